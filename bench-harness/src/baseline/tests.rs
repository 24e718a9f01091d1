//! Both baselines against a model that tries every address.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::{Address, DeltaNet, Impact, Links, Verifier, Veriflow};
use crate::shuffle::Draws;
use crate::trace::{Hop, Update};

const NODES: u32 = 4;
/// Prefixes differ only in this many bits, so that few addresses stand for all.
const BITS: u8 = 4;

/// Where those bits lie in an address.
#[derive(Clone, Copy)]
struct Space {
    is_ipv6: bool,
    /// The bits above them, which are all set.
    offset: u8,
}

impl Space {
    fn cell_bits(self) -> u8 {
        (if self.is_ipv6 { 128 } else { 32 }) - self.offset - BITS
    }

    fn address(self, cell: u32) -> IpAddr {
        let bits = (u128::MAX << BITS | u128::from(cell)) << self.cell_bits();
        if self.is_ipv6 { Ipv6Addr::from(bits).into() } else { Ipv4Addr::from(bits as u32).into() }
    }

    fn addresses(self) -> impl Iterator<Item = IpAddr> {
        (0..1 << BITS).map(move |cell| self.address(cell))
    }
}

#[derive(Clone, Default)]
struct Model(Vec<Update>);

impl Model {
    fn apply(&mut self, update: Update) {
        let key = |rule: &Update| (rule.node, rule.prefix, rule.priority);
        self.0
            .retain(|rule| key(rule) != key(&update) || (update.removal && rule.hop != update.hop));
        self.0.extend((!update.removal).then_some(update));
    }

    fn hop(&self, node: u32, address: IpAddr) -> Option<Hop> {
        let rules =
            self.0.iter().filter(|rule| rule.node == node && rule.prefix.contains(&address));
        rules.max_by_key(|rule| (rule.priority, rule.prefix.prefix_len())).map(|rule| rule.hop)
    }

    fn path(&self, node: u32, address: IpAddr) -> impl Iterator<Item = u32> {
        let next = move |&node: &u32| match self.hop(node, address) {
            Some(Hop::Node(next)) => Some(next),
            _ => None,
        };
        std::iter::successors(next(&node), next).take(NODES as usize)
    }

    fn gains_loop(&self, before: &Self, node: u32, address: IpAddr) -> bool {
        self.hop(node, address) != before.hop(node, address)
            && self.path(node, address).any(|visited| visited == node)
    }

    fn fail(&self, from: u32, to: u32, space: Space) -> Impact {
        let mut after = self.clone();
        after.0.retain(|rule| (rule.node, rule.hop) != (from, Hop::Node(to)));
        let count = |holds: &dyn Fn(IpAddr) -> bool| {
            let affected =
                space.addresses().filter(|&at| self.hop(from, at) == Some(Hop::Node(to)));
            (affected.filter(|&at| holds(at)).count() as u128)
                .saturating_mul(1 << space.cell_bits())
        };
        Impact {
            affected: count(&|_| true),
            stranded: count(&|at| matches!(after.hop(from, at), None | Some(Hop::Drop))),
            looping: count(&|at| after.gains_loop(self, from, at)),
        }
    }

    fn subgraph_links(&self, from: u32, to: u32, space: Space) -> usize {
        let affected = space.addresses().filter(|&at| self.hop(from, at) == Some(Hop::Node(to)));
        let used = affected
            .flat_map(|at| (0..NODES).filter_map(move |node| Some((node, self.hop(node, at)?))));
        used.collect::<BTreeSet<_>>().len()
    }
}

/// Few priorities and prefixes make ties, replacements and absent removals common.
fn random_update(draws: Draws, step: u64, space: Space, model: &Model) -> Update {
    let draw = |field: u64, bound: u32| draws.below(8 * step + field, bound);
    let hop = match draw(0, NODES + 2) {
        NODES => Hop::Drop,
        node if node > NODES => Hop::Local,
        node => Hop::Node(node),
    };
    let length = space.offset + draw(1, u32::from(BITS) + 1) as u8;
    let prefix = IpNet::new_assert(space.address(draw(2, 1 << BITS)), length).trunc();
    let fresh = Update { removal: false, node: draw(3, NODES), prefix, priority: draw(4, 3), hop };
    let live = model.0.get(draw(5, 40) as usize).copied();
    match (draw(6, 8), live) {
        (0, _) => Update { removal: true, ..fresh },
        (1, Some(live)) => Update { removal: true, hop, ..live },
        (2, Some(live)) => Update { hop, ..live },
        (_, Some(live)) => Update { removal: true, ..live },
        (_, None) => fresh,
    }
}

fn assert_failures_match<A>(
    verifier: &mut impl Verifier<A>,
    links: &Links,
    model: &Model,
    space: Space,
) {
    for from in 0..NODES {
        for exit in links.exits(from) {
            assert_eq!(verifier.fail(exit.link, links), model.fail(from, exit.to, space));
            if let Some(size) = verifier.affected_subgraph(exit.link) {
                assert_eq!(size, model.subgraph_links(from, exit.to, space));
            }
        }
    }
}

fn assert_matches_model<A: Address, V: Verifier<A>>() {
    let mut looping = [0, 0];
    for seed in 0..12 {
        let offset = if seed % 2 == 0 { 0 } else { A::BITS - BITS };
        let (space, draws) = (Space { is_ipv6: A::BITS == 128, offset }, Draws::new(seed, "test"));
        let mut verifier = V::new(NODES as usize);
        let (mut links, mut model) = (Links::new(NODES as usize), Model::default());
        for step in 0..300 {
            let update = random_update(draws, step, space, &model);
            let before = model.clone();
            model.apply(update);
            let loops = space.addresses().any(|at| model.gains_loop(&before, update.node, at));
            let change = links.encode(update).unwrap();
            assert_eq!(verifier.apply(&change, &links), loops, "seed {seed}, step {step}");
            assert_eq!(verifier.rules(), model.0.len() as u64);
            looping[usize::from(update.removal)] += u32::from(loops);
            if step % 20 == 3 {
                assert_failures_match(&mut verifier, &links, &model, space);
            }
        }
    }
    assert!(looping.iter().all(|&count| count > 50), "too few loops to tell: {looping:?}");
}

#[test]
fn delta_net_matches_the_model_on_ipv4() {
    assert_matches_model::<u32, DeltaNet<u32>>();
}

#[test]
fn delta_net_matches_the_model_on_ipv6() {
    assert_matches_model::<u128, DeltaNet<u128>>();
}

#[test]
fn veriflow_matches_the_model_on_ipv4() {
    assert_matches_model::<u32, Veriflow<u32>>();
}

#[test]
fn veriflow_matches_the_model_on_ipv6() {
    assert_matches_model::<u128, Veriflow<u128>>();
}
