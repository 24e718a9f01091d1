//! One long ACL on a cycle, where ranges and masks overlap in every way.

use std::ops::RangeInclusive;

use proptest::prelude::*;
use proptest::sample::Index;

use super::cases::parse;
use crate::tests::cases::config;
use crate::*;

/// The last two bits of the destination, the last three of the source, and the port.
type Point = (u8, u8, u8);

/// Every rule keeps to ports 0 to 7, or has no condition on them. So 8 stands for all the others.
fn points() -> impl Iterator<Item = Point> {
    (0..4).flat_map(|dst| (0..9).flat_map(move |src| (0..9).map(move |port| (dst, src, port))))
}

#[derive(Clone, Debug)]
struct Entry {
    rule: Rule,
    matches: Vec<bool>,
}

/// The text of a condition, and the values that meet it.
fn values(spell: fn(u8) -> String, full: u8) -> impl Strategy<Value = (String, Vec<u8>)> {
    let range = move |ends: RangeInclusive<u8>| {
        (format!("{}-{}", spell(*ends.start()), spell(*ends.end())), ends.collect())
    };
    let masked = move |(value, mask): (u8, u8)| {
        let text = if full == 0 {
            format!("{value}/{}", 0xfff8 | u16::from(mask))
        } else {
            format!("{}/255.255.255.{}", spell(value), full | mask)
        };
        (text, (0..8).filter(|other| other & mask == value).collect())
    };
    prop_oneof![
        Just((String::new(), (0..9).collect())),
        (0..8u8, 0..8u8).prop_map(move |(a, b)| range(a.min(b)..=a.max(b))),
        (0..8u8, 0..8u8).prop_map(|(value, mask)| (value & mask, mask)).prop_map(masked),
    ]
}

fn entry() -> impl Strategy<Value = Entry> {
    let conditions =
        (values(|last| format!("9.0.0.{last}"), 0xf8), values(|port| port.to_string(), 0));
    (0..4u8, prop_oneof![Just(0), 30..33u8], conditions, 0..12u32, 0..5usize).prop_map(
        |(dst, length, (src, port), priority, hops)| {
            let named = |name, text: &str| {
                if text.is_empty() { String::new() } else { format!("{name}={text} ") }
            };
            let (hops, conditions) = (
                ["back", "back", "@drop", "@drop", "out"][hops],
                named("src", &src.0) + &named("dport", &port.0),
            );
            let matches = |at: Point| {
                (at.0 ^ dst).unbounded_shr(u32::from(32 - length)) == 0
                    && src.1.contains(&at.1)
                    && port.1.contains(&at.2)
            };
            let rule = parse(&format!("10.0.0.{dst}/{length},fw,{hops},{priority},{conditions}"));
            Entry { rule, matches: points().map(matches).collect() }
        },
    )
}

/// For each point, whether a winner sends it back.
fn looping(live: &[Entry]) -> Vec<bool> {
    let rank =
        |rule: &Rule| (rule.priority(), rule.prefix().prefix_len(), !rule.conditions().is_empty());
    let loops = |at: usize| {
        let rules = || live.iter().filter(|entry| entry.matches[at]).map(|entry| &entry.rule);
        let best = rules().map(rank).max();
        rules().any(|rule| Some(rank(rule)) == best && *rule.action() == Action::forward("back"))
    };
    (0..points().count()).map(loops).collect()
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn a_change_loops_if_some_packet_is_newly_sent_back(steps in prop::collection::vec((entry(), 0..3u8, any::<Index>()), 0..60)) {
        let (mut network, mut live) = (Network::new(), Vec::<Entry>::new());
        network.insert(parse("10.0.0.0/30,back,fw,0"));
        for (entry, kind, pick) in steps {
            let before = looping(&live);
            let operation = if kind == 0 && !live.is_empty() {
                Operation::Remove(live.swap_remove(pick.index(live.len())).rule)
            } else {
                live.retain(|other| other.rule.cmp_key(&entry.rule).is_ne());
                live.push(entry.clone());
                Operation::Insert(entry.rule)
            };
            let expected = looping(&live).into_iter().zip(before).any(|(is, was)| is && !was);
            prop_assert_eq!(network.clone().apply(&operation, Check::Witness).loops.len(), usize::from(expected), "{}", operation);
            prop_assert_eq!(network.apply(&operation, Check::Detect).introduces_loop, expected, "{}", operation);
        }
    }
}
