//! Writing a value that is not known into a header field.
//!
//! A rule can write only constants. But two values that meet the same conditions everywhere in the network share
//! their fate, so one *sample* of each kind stands for all.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, Ipv6Addr};

use deltanet_engine::{Action, Field, Node, Rule};
use ipnet::{IpNet, Ipv6Subnets};

use crate::limits;

/// The values that may be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Choice {
    /// These bits get any values, and the others stay. Bits that the field lacks do not count.
    Bits(u128),
    /// The whole field gets a value between these two, both included.
    Range(u128, u128),
}

/// A node that writes any of some values, and then does `next`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct AnyValue {
    /// A fork if the value is unknown. Any other node if the device picks one anew each time.
    pub node: Node,
    /// The default route's prefix of the packets' family.
    pub everything: IpNet,
    pub field: Field,
    pub choice: Choice,
    /// It has next hops, and no rewrites.
    pub next: Action,
}

/// The values whose bits under the mask are those of the value.
type Block = (u128, u128);

/// A field, and whether the packets are IPv6.
type Key = (Field, bool);

/// What rules ask of some fields.
#[derive(Debug, Default)]
pub(crate) struct Samples {
    tests: BTreeMap<Key, BTreeSet<Block>>,
}

impl Samples {
    /// Starts to collect the tests of the field that `any` writes. Returns whether that is new, in which case every
    /// rule so far has to be [observed](Self::observe) again.
    pub fn watch(&mut self, any: &AnyValue) -> bool {
        let is_new = !self.tests.contains_key(&any.key());
        self.tests.entry(any.key()).or_default();
        is_new
    }

    /// Notes what `rule` tests. Returns whether that may call for further samples.
    pub fn observe(&mut self, rule: &Rule) -> bool {
        let news: Vec<(Key, Block)> = self.news(rule).collect();
        news.iter().for_each(|&(key, block)| _ = self.tests.entry(key).or_default().insert(block));
        !news.is_empty()
    }

    /// A watched field whose values `rule` tells apart in a way that no observed rule does.
    pub fn unsampled(&self, rule: &Rule) -> Option<Field> {
        self.news(rule).next().map(|((field, _), _)| field)
    }

    fn news<'a>(&'a self, rule: &'a Rule) -> impl Iterator<Item = (Key, Block)> + 'a {
        let of_family =
            self.tests.iter().filter(|(key, _)| key.1 == rule.prefix().addr().is_ipv6());
        of_family.flat_map(|(&key, known)| {
            let prefix = (key.0 == Field::Dst).then(|| block_of(rule.prefix()));
            let blocks = rule.conditions().masks(key.0).into_iter().chain(prefix);
            blocks
                .filter(|block| block.1 != 0 && !known.contains(block))
                .map(move |block| (key, block))
        })
    }

    /// The rule of `any.node`, and one for a further inner node for each sample. `None` if there are more samples
    /// than a rule can have next hops.
    pub fn rules(&self, any: &AnyValue) -> Option<Vec<Rule>> {
        let (all, tests) = (any.all_bits(), self.tests.get(&any.key()));
        let (written, domain): (u128, Vec<Block>) = match any.choice {
            Choice::Bits(bits) => (bits & all, vec![(0, 0)]),
            Choice::Range(low, high) => {
                let blocks = Ipv6Subnets::new(low.into(), high.into(), 0).map(IpNet::V6);
                (all, blocks.map(block_of).map(|(value, mask)| (value, mask & all)).collect())
            }
        };
        let tests: Vec<Block> = (tests.into_iter().flatten())
            .map(|&(value, mask)| (value & written, mask & written))
            .filter(|&(_, mask)| mask != 0)
            .collect();
        let mut kinds = Kinds { samples: BTreeMap::new(), budget: 256 * limits::NEXT_HOPS };
        domain.into_iter().try_for_each(|block| kinds.split(block, tests.clone()))?;
        let step = |&value: &u128| {
            // The name of a fork has a `?`, which its steps must not have.
            let (device, label) = any.node.as_str().rsplit_once(":@").unwrap_or_default();
            let node = format!("{device}:@write~{}~{value:x}", label.trim_start_matches('?'));
            let rewrites = format!("{}={}/{}", any.field, any.text(value), any.text(written));
            Rule::new(node, any.everything, any.next.clone())
                .with_rewrites(rewrites.parse().ok()?)
                .ok()
        };
        let mut rules: Vec<Rule> = kinds.samples.values().map(step).collect::<Option<_>>()?;
        let steps = Action::multipath(rules.iter().map(Rule::node))?;
        rules.push(Rule::new(&any.node, any.everything, steps));
        Some(rules)
    }
}

fn block_of(prefix: IpNet) -> Block {
    match prefix {
        IpNet::V4(net) => (net.addr().to_bits().into(), net.netmask().to_bits().into()),
        IpNet::V6(net) => (net.addr().to_bits(), net.netmask().to_bits()),
    }
}

/// The kinds of value found so far.
struct Kinds {
    /// By the tests that they pass, the lowest of them.
    samples: BTreeMap<Vec<Block>, u128>,
    /// How many more blocks may be looked at. A few masks can tell very many apart.
    budget: usize,
}

impl Kinds {
    /// Halves `block` until each of `tests` holds for all of a part, or for none.
    fn split(&mut self, (value, mask): Block, mut tests: Vec<Block>) -> Option<()> {
        self.budget = self.budget.checked_sub(1)?;
        tests.retain(|test| (test.0 ^ value) & test.1 & mask == 0);
        let open = tests.iter().fold(0, |bits, test| bits | test.1) & !mask;
        let Some(bit) = open.checked_ilog2().map(|position| 1_u128 << position) else {
            self.samples.entry(tests).or_insert(value);
            return (self.samples.len() <= limits::NEXT_HOPS).then_some(());
        };
        self.split((value, mask | bit), tests.clone())?;
        self.split((value | bit, mask | bit), tests)
    }
}

impl AnyValue {
    fn key(&self) -> Key {
        (self.field, self.everything.addr().is_ipv6())
    }

    fn all_bits(&self) -> u128 {
        let width = match self.field {
            Field::Dst | Field::Src => self.everything.max_prefix_len().into(),
            other => other.width(),
        };
        u128::MAX >> (u128::BITS - width)
    }

    /// A value as rewrites spell it.
    fn text(&self, value: u128) -> String {
        match (self.field, self.everything) {
            (Field::Dst | Field::Src, IpNet::V4(_)) => {
                Ipv4Addr::from_bits(value as u32).to_string()
            }
            (Field::Dst | Field::Src, IpNet::V6(_)) => Ipv6Addr::from_bits(value).to_string(),
            (Field::EthDst | Field::EthSrc, _) => {
                Vec::from_iter(value.to_be_bytes()[10..].iter().map(|byte| format!("{byte:02x}")))
                    .join(":")
            }
            _ => value.to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use deltanet_engine::{Packet, PacketSet};
    use proptest::prelude::*;

    use super::*;

    fn written(any: &AnyValue, conditions: &[String]) -> Vec<Packet> {
        let mut samples = Samples::default();
        samples.watch(any);
        for text in conditions {
            let rule = Rule::new("b", any.everything, Action::drop());
            samples.observe(&rule.with_conditions(text.parse().unwrap()).unwrap());
        }
        let (rules, packet) = (samples.rules(any).unwrap(), Packet::to(any.everything.addr()));
        rules
            .iter()
            .filter_map(|rule| rule.action().rewrites())
            .map(|all| packet.rewritten(all))
            .collect()
    }

    fn any(field: Field, choice: Choice) -> AnyValue {
        let (node, next) = (Node::fork("a", 1), Action::forward("b"));
        AnyValue { node, everything: IpNet::default(), field, choice, next }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 40,
            failure_persistence: None,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn samples_pass_just_the_sets_of_tests_that_the_values_do(
            tests in proptest::collection::vec((0..64_u8, 0..64_u8, proptest::bool::ANY), 0..5),
            (a, b) in (0..64_u128, 0..64_u128),
        ) {
            let text = |&(a, b, is_range): &(u8, u8, bool)| match is_range {
                true => format!("dscp={}-{}", a.min(b), a.max(b)),
                false => format!("dscp={}/{b}", a & b),
            };
            let conditions: Vec<String> = tests.iter().map(text).collect();
            let sets = Vec::from_iter(conditions.iter().map(|own| PacketSet::matching(&own.parse().unwrap())));
            let passed = |packet: Packet| Vec::from_iter(sets.iter().map(|set| set.contains_packet(&packet)));
            let any = any(Field::Dscp, Choice::Range(a.min(b), a.max(b)));
            let with = |value| Packet::to(any.everything.addr()).rewritten(&format!("dscp={value}").parse().unwrap());
            let expected: BTreeSet<_> = (a.min(b)..=a.max(b)).map(with).map(passed).collect();
            prop_assert_eq!(BTreeSet::from_iter(written(&any, &conditions).into_iter().map(passed)), expected);
        }
    }

    #[test]
    fn addresses_are_sampled_in_their_own_spelling() {
        let texts = |field: Field, condition: &str| {
            let packets = written(&any(field, Choice::Bits(u128::MAX)), &[condition.to_owned()]);
            Vec::from_iter(packets.iter().map(|packet| packet.text(field)))
        };
        assert_eq!(texts(Field::Src, "src=10.0.0.1-10.0.0.2"), ["0.0.0.0", "10.0.0.1", "10.0.0.2"]);
        assert_eq!(
            texts(Field::EthDst, "eth_dst=02:00:00:00:00:09"),
            ["00:00:00:00:00:00", "02:00:00:00:00:09"]
        );
    }
}
