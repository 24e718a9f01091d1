//! Random rules over a universe of packets that is small enough to list, and closed under their rewrites.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::model::{Header, Model};
use crate::tests::cases::{Setup, rule};
use crate::*;

pub const NODES: [&str; 4] = ["b", "a2", "a1", "c"];

/// Positions in `UNIVERSE`.
pub type Members = BTreeSet<usize>;

/// One packet for each way in which the rules below can tell packets apart.
pub static UNIVERSE: LazyLock<Vec<Header>> = LazyLock::new(|| {
    let v4 = [
        "10.0.0.0", "10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.1.0", "10.0.1.1", "10.0.1.2",
        "10.0.1.3",
    ];
    let mut all = Vec::new();
    for dst in v4.into_iter().chain(["2001:db8::1"]).map(|text| text.parse().unwrap()) {
        for dport in [0, 22, 1500] {
            all.extend((0..4).map(|mark| Header { dst, dport, mark }));
        }
    }
    all.sort();
    all
});

/// The packets that the universe stands for. Every other one is left out of the questions.
pub fn known() -> PacketSet {
    let prefixes = ["10.0.0.0/30", "10.0.1.0/30", "2001:db8::1/128"]
        .map(|text| text.parse::<IpNet>().unwrap());
    PacketSet::from_iter(prefixes)
}

pub fn matching(text: &str) -> PacketSet {
    PacketSet::matching(&text.parse().unwrap())
}

static PACKETS: LazyLock<Vec<Packet>> = LazyLock::new(|| {
    let packet = |Header { dst, dport, mark }| {
        Packet::to(dst).rewritten(&format!("dport={dport} mark={mark}").parse().unwrap())
    };
    UNIVERSE.iter().copied().map(packet).collect()
});

pub fn members(set: &PacketSet) -> Members {
    (0..PACKETS.len()).filter(|&at| set.contains_packet(&PACKETS[at])).collect()
}

pub fn position(header: Header) -> usize {
    UNIVERSE.binary_search(&header).unwrap()
}

/// A list of answers as a map, after checking that it is sorted and has each key once. Those about other
/// packets than the universe's are left out.
pub fn by_key<'a, K: Ord + std::fmt::Debug>(
    answers: impl IntoIterator<Item = (K, &'a PacketSet)>,
) -> BTreeMap<K, Members> {
    let answers: Vec<_> = answers
        .into_iter()
        .inspect(|(_, set)| assert!(!set.is_empty()))
        .map(|(k, set)| (k, members(set)))
        .collect();
    assert!(answers.is_sorted_by(|a, b| a.0 < b.0), "{answers:?}");
    answers.into_iter().filter(|(_, members)| !members.is_empty()).collect()
}

pub fn loop_map(loops: &[Loop]) -> BTreeMap<Vec<Node>, Members> {
    by_key(loops.iter().map(|found| (found.nodes.clone(), &found.packets)))
}

/// `prefix,node,hops,priority,conditions,rewrites`.
pub fn parse(line: &str) -> Rule {
    let parts: Vec<&str> = line.split(',').chain(["", ""]).collect();
    let plain = rule(parts[1], parts[0], parts[2], parts[3].parse().unwrap());
    plain
        .with_conditions(parts[4].parse().unwrap())
        .unwrap()
        .with_rewrites(parts[5].parse().unwrap())
        .unwrap()
}

/// The chances of conditions and of rewrites differ from network to network, and may be none.
fn any_rule(conditional: u32, rewriting: u32) -> impl Strategy<Value = Rule> {
    let prefixes = [
        "10.0.0.0/30",
        "10.0.0.0/30",
        "10.0.0.0/31",
        "10.0.0.1/32",
        "10.0.0.2/32",
        "10.0.1.0/30",
        "10.0.1.2/31",
        "10.0.1.3/32",
        "2001:db8::1/128",
    ];
    let hops =
        ["a1", "a2", "b", "c", "a1", "a2", "b", "c", "a1|b", "b|c", "@drop", "@lost", "@local"];
    let conditions = [
        "dport=22",
        "dport=0-1023",
        "dport=22-2000",
        "mark=0x1/0x1",
        "mark=0x2/0x3",
        "dport=22 mark=0x0/0x2",
        "dst=0.0.0.1/0.0.0.1",
    ];
    let rewrites = [
        "dport=22",
        "dport=1500",
        "mark=0x1/0x1",
        "mark=0x0/0x3",
        "dst=10.0.0.1",
        "dst=10.0.1.3 mark=0x2/0x2",
        "dst=10.0.1.0/24",
        "dst=0.0.0.2/0.0.0.2",
    ];
    let parts = (select(prefixes.to_vec()), select(&NODES[..]), select(hops.to_vec()), 0..3u32);
    (parts, (0..10u32, select(conditions.to_vec())), (0..10u32, select(rewrites.to_vec())))
        .prop_map(move |((prefix, node, hops, priority), conditions, rewrites)| {
            let pick = |(roll, text): (u32, &'static str), chance| {
                if roll < chance && !(prefix.contains(':') && text.contains("dst")) {
                    text
                } else {
                    ""
                }
            };
            let rewrites = pick(rewrites, if hops.starts_with('@') { 0 } else { rewriting });
            parse(&format!(
                "{prefix},{node},{hops},{priority},{},{rewrites}",
                pick(conditions, conditional)
            ))
        })
}

/// Operations in which most removals hit.
pub fn operations(most: usize) -> impl Strategy<Value = Vec<Operation>> {
    let steps = (select(&[1, 5, 8][..]), select(&[0, 1, 4][..])).prop_flat_map(
        move |(conditional, rewriting)| {
            prop::collection::vec(
                (0..100u32, any_rule(conditional, rewriting), any::<Index>()),
                0..most,
            )
        },
    );
    steps.prop_map(|steps| {
        let mut live: Vec<Rule> = Vec::new();
        let operation = |(kind, rule, pick): (u32, Rule, Index)| match kind {
            0..4 => Operation::Remove(rule),
            4..30 if !live.is_empty() => {
                Operation::Remove(live.swap_remove(pick.index(live.len())))
            }
            _ => {
                live.push(rule.clone());
                Operation::Insert(rule)
            }
        };
        steps.into_iter().map(operation).collect()
    })
}

pub fn scope() -> impl Strategy<Value = PacketSet> {
    let texts = ["", "", "", "dport=0-1023", "mark=0x1/0x1 dst=10.0.0.0/30", "dst=10.0.1.2/31"];
    select(texts.to_vec()).prop_map(|text| matching(text).intersection(&known()))
}

/// The first part is checked, so that the network remembers where it has no cycle.
pub fn build(setup: Setup, operations: &[Operation]) -> (Network, Model) {
    let (mut network, mut model) = (setup.build(&[]).0, Model::default());
    NODES.into_iter().for_each(|node| _ = network.declare_node(node));
    let (early, late) = operations.split_at(operations.len() * 3 / 4);
    for (part, check) in [(early, Check::Detect), (late, Check::Skip)] {
        let _kept = network.clone();
        setup.pool.install(|| network.apply_batch(&part.iter().cloned().collect(), check));
    }
    operations.iter().for_each(|operation| _ = model.apply(operation));
    (network, model)
}
