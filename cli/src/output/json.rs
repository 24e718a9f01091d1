//! The JSON shapes that several commands share. Scripts depend on every name here.

use std::fmt::Display;

use deltanet_engine::{Action, Count, Counts, Fate, Node, PacketSet, Stats, Tally};
use serde::{Serialize, Serializer};

/// Serializes a value as the string that it displays as.
pub struct Text<T>(pub T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

/// Nodes as an array of names.
pub fn names(nodes: &[Node]) -> Vec<&str> {
    nodes.iter().map(Node::as_str).collect()
}

/// An action as an array: its next hops, `["@drop"]` or `["@local"]`.
pub fn next_hops(action: &Action) -> Vec<String> {
    match action.hops() {
        [] => vec![action.to_string()],
        hops => hops.iter().map(Node::to_string).collect(),
    }
}

/// A set of packets: two address counts and, where wanted, the shortest CIDR list.
#[derive(Serialize)]
pub struct Packets<'a> {
    ipv4: u64,
    ipv6: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    prefixes: Option<Prefixes<'a>>,
}

impl<'a> Packets<'a> {
    /// The counts, with prefixes if there is a `set`.
    pub fn new(count: Count, set: Option<&'a PacketSet>) -> Self {
        Self { ipv4: count.ipv4(), ipv6: count.ipv6().to_string(), prefixes: set.map(Prefixes) }
    }
}

impl<'a> From<&'a PacketSet> for Packets<'a> {
    fn from(set: &'a PacketSet) -> Self {
        Self::new(set.count(), Some(set))
    }
}

struct Prefixes<'a>(&'a PacketSet);

impl Serialize for Prefixes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.prefixes().map(Text))
    }
}

/// A forwarding rule.
#[derive(Serialize)]
pub struct Rule<'a> {
    node: &'a str,
    prefix: Text<ipnet::IpNet>,
    priority: u32,
    next_hops: Vec<String>,
}

impl<'a> From<&'a deltanet_engine::Rule> for Rule<'a> {
    fn from(rule: &'a deltanet_engine::Rule) -> Self {
        Self {
            node: rule.node().as_str(),
            prefix: Text(rule.prefix()),
            priority: rule.priority().0,
            next_hops: next_hops(rule.action()),
        }
    }
}

/// A loop with its witness.
#[derive(Serialize)]
pub struct Loop<'a> {
    nodes: Vec<&'a str>,
    cycle: Vec<&'a str>,
    packets: Packets<'a>,
    rules: Vec<Rule<'a>>,
}

impl<'a> From<&'a deltanet_engine::Loop> for Loop<'a> {
    fn from(found: &'a deltanet_engine::Loop) -> Self {
        Self {
            nodes: names(&found.nodes),
            cycle: names(&found.cycle),
            packets: Packets::from(&found.packets),
            rules: each(&found.rules),
        }
    }
}

/// The JSON shape of each item.
pub fn each<'a, T, Shape: From<&'a T>>(items: &'a [T]) -> Vec<Shape> {
    items.iter().map(Shape::from).collect()
}

/// The counts that every `summary` line holds.
#[derive(Serialize)]
pub struct Summary {
    operations: u64,
    inserted: u64,
    replaced: u64,
    removed: u64,
    absent: u64,
    rules: u64,
    nodes: u64,
    links: u64,
    atoms: u64,
}

impl Summary {
    /// What the operations did, and the size of the network that they left.
    pub fn new(counts: Counts, stats: &Stats) -> Self {
        let Counts { operations, inserted, replaced, removed, absent, .. } = counts;
        let &Stats { rules, nodes, links, atoms, .. } = stats;
        Self { operations, inserted, replaced, removed, absent, rules, nodes, links, atoms }
    }
}

/// A broken policy with its witness.
#[derive(Serialize)]
pub struct Violation<'a> {
    policy: &'a str,
    source: &'a str,
    cause: &'a str,
    packets: Packets<'a>,
    path: Vec<&'a str>,
    rules: Vec<Rule<'a>>,
}

impl<'a> From<&'a deltanet_engine::Violation> for Violation<'a> {
    fn from(violation: &'a deltanet_engine::Violation) -> Self {
        Self {
            policy: &violation.policy,
            source: violation.source.as_str(),
            cause: violation.cause.name(),
            packets: Packets::from(&violation.packets),
            path: names(&violation.path),
            rules: each(&violation.rules),
        }
    }
}

impl<'a> From<&'a Tally> for Packets<'a> {
    fn from(tally: &'a Tally) -> Self {
        Self::new(tally.count, tally.set.as_ref())
    }
}

/// The ways in which the paths from a node end.
pub fn endings(fate: &Fate) -> Vec<&'static str> {
    let all = [
        (fate.delivered, "delivered"),
        (fate.dropped, "dropped"),
        (fate.no_route, "no_route"),
        (fate.loops, "loop"),
    ];
    all.into_iter().filter_map(|(occurs, name)| occurs.then_some(name)).collect()
}
