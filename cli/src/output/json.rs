//! The JSON shapes that several commands share. Scripts depend on every name here.

use std::fmt::Display;

use deltanet_engine::{
    Action, Conditions, Count, Counts, Fate, Field, Node, Packet, PacketSet, Rewrites, Stats,
    Tally, Uncertainty,
};
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::causes::Causes;
use super::wording;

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
        [] if action.is_drop() => vec![Action::drop().to_string()],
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
    #[serde(flatten)]
    partial: Option<Partial>,
}

/// What a set gains if it lacks some packet to one of its destinations.
#[derive(Serialize)]
struct Partial {
    only_some: bool,
    example: Example,
}

impl<'a> Packets<'a> {
    fn new(count: Count, set: Option<&'a PacketSet>, example: Option<Packet>) -> Self {
        let partial = example.map(|packet| Partial { only_some: true, example: Example(packet) });
        Self {
            ipv4: count.ipv4(),
            ipv6: count.ipv6().to_string(),
            prefixes: set.map(Prefixes),
            partial,
        }
    }
}

impl<'a> From<&'a PacketSet> for Packets<'a> {
    fn from(set: &'a PacketSet) -> Self {
        Self::new(set.count(), Some(set), set.partial_example())
    }
}

/// A packet as an object of all its fields: addresses as text, and the others as numbers.
struct Example(Packet);

impl Example {
    /// The packet of a witness, unless its destination says all.
    fn of_witness(
        packet: Packet,
        packets: &PacketSet,
        rules: &[deltanet_engine::Rule],
    ) -> Option<Self> {
        wording::needs_example(packets, rules).then_some(Self(packet))
    }
}

impl Serialize for Example {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_map(Some(Field::ALL.len()))?;
        for &field in Field::ALL.iter() {
            if matches!(field, Field::Dst | Field::Src | Field::EthSrc | Field::EthDst) {
                fields.serialize_entry(&Text(field), &self.0.text(field))?;
            } else {
                fields.serialize_entry(&Text(field), &(self.0.get(field) as u64))?;
            }
        }
        fields.end()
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
    /// Whether its `@drop` is one that nobody meant.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    black_hole: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    r#match: Option<Text<&'a Conditions>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    set: Option<Text<&'a Rewrites>>,
}

impl<'a> From<&'a deltanet_engine::Rule> for Rule<'a> {
    fn from(rule: &'a deltanet_engine::Rule) -> Self {
        Self {
            node: rule.node().as_str(),
            prefix: Text(rule.prefix()),
            priority: rule.priority().0,
            next_hops: next_hops(rule.action()),
            black_hole: rule.action().is_lost(),
            r#match: Some(rule.conditions()).filter(|all| !all.is_empty()).map(Text),
            set: rule.action().rewrites().map(Text),
        }
    }
}

/// What a line gains if unknowns decide it.
#[derive(Serialize)]
pub struct Uncertain<'a> {
    /// Whether they decide it for all of its packets.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    possible: bool,
    /// Otherwise, the packets for which it holds all the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    certain: Option<Packets<'a>>,
    depends_on: Vec<String>,
}

impl<'a> Uncertain<'a> {
    /// The fields for an answer with this uncertainty, if it has one.
    pub fn of(uncertainty: Option<&'a Uncertainty>, causes: &Causes) -> Option<Self> {
        let uncertainty = uncertainty?;
        let possible = uncertainty.certain.is_empty();
        let certain = (!possible).then(|| Packets::from(&uncertainty.certain));
        Some(Self { possible, certain, depends_on: causes.places([uncertainty]) })
    }

    /// The fields for a line that stands for all these findings. It is possible if each of them is.
    pub fn of_all(
        loops: &[deltanet_engine::Loop],
        violations: &[deltanet_engine::Violation],
        causes: &Causes,
    ) -> Option<Self> {
        let of_loops = loops.iter().map(|found| found.uncertainty.as_ref());
        let all: Vec<_> =
            of_loops.chain(violations.iter().map(|found| found.uncertainty.as_ref())).collect();
        let possible = all.iter().all(|own| own.is_some_and(|own| own.certain.is_empty()));
        let depends_on = causes.places(all.into_iter().flatten());
        (!depends_on.is_empty()).then_some(Self { possible, certain: None, depends_on })
    }

    /// Whether nothing of the line is certain.
    pub fn is_possible(&self) -> bool {
        self.possible
    }
}

/// A loop with its witness.
#[derive(Serialize)]
pub struct Loop<'a> {
    nodes: Vec<&'a str>,
    cycle: Vec<&'a str>,
    packets: Packets<'a>,
    rules: Vec<Rule<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    example: Option<Example>,
    #[serde(flatten)]
    uncertain: Option<Uncertain<'a>>,
}

impl<'a> Loop<'a> {
    /// The shape of each of `loops`.
    pub fn all(loops: &'a [deltanet_engine::Loop], causes: &Causes) -> Vec<Self> {
        loops.iter().map(|found| Self::new(found, causes)).collect()
    }

    /// The shape of one loop.
    pub fn new(found: &'a deltanet_engine::Loop, causes: &Causes) -> Self {
        Self {
            nodes: names(&found.nodes),
            cycle: names(&found.cycle),
            packets: Packets::from(&found.packets),
            rules: each(&found.rules),
            example: Example::of_witness(found.example, &found.packets, &found.rules),
            uncertain: Uncertain::of(found.uncertainty.as_ref(), causes),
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
    #[serde(skip_serializing_if = "Option::is_none")]
    example: Option<Example>,
    #[serde(flatten)]
    uncertain: Option<Uncertain<'a>>,
}

impl<'a> Violation<'a> {
    /// The shape of each of `violations`.
    pub fn all(violations: &'a [deltanet_engine::Violation], causes: &Causes) -> Vec<Self> {
        violations.iter().map(|found| Self::new(found, causes)).collect()
    }

    /// The shape of one violation.
    pub fn new(violation: &'a deltanet_engine::Violation, causes: &Causes) -> Self {
        Self {
            policy: &violation.policy,
            source: violation.source.as_str(),
            cause: violation.cause.name(),
            packets: Packets::from(&violation.packets),
            path: names(&violation.path),
            rules: each(&violation.rules),
            example: Example::of_witness(violation.example, &violation.packets, &violation.rules),
            uncertain: Uncertain::of(violation.uncertainty.as_ref(), causes),
        }
    }
}

impl<'a> From<&'a Tally> for Packets<'a> {
    fn from(tally: &'a Tally) -> Self {
        Self::new(tally.count, tally.set.as_ref(), tally.partial_example)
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
