//! The answers of a what-if.

use std::cmp::Ordering;

use super::finding::Finding;
use super::flow::Flow;
use super::loops::Loop;
use super::verdict::Counts;
use super::violation::Violation;
use crate::model::limit::TooComplex;
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::Tally;
use crate::model::rules::node::{Link, Node};

/// What a [`Scenario`](crate::Scenario) does to a network. Packets are given as they arrive at the node concerned, and in
/// `lost` and `violations` as they start.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Impact {
    /// The directed links that go down, sorted.
    pub failed: Vec<Link>,
    /// What the rule changes did. They are not checked one by one, so `looping` is zero.
    pub applied: Counts,
    /// The packets that used a failed link, or whose next hops a rule change alters.
    pub affected: PacketSet,
    /// Those of them left with no hop, or only `@drop`, at a live node that forwarded them.
    pub stranded: PacketSet,
    /// Those for which the scenario introduces a loop.
    pub looping: PacketSet,
    /// Those loops.
    pub loops: Vec<Loop>,
    /// The paper's query: every link that carried affected packets before the scenario, with those
    /// packets.
    pub subgraph: Vec<Flow>,
    /// Where the stranded packets stop, sorted by node.
    pub stranded_at: Vec<Loss>,
    /// The live sources that lose delivery, sorted by node: some path from there delivered the packets,
    /// and now none does. A path delivers at `@local`. For a source that had no such path, it also does by
    /// ending at a node that had no route to begin with, which is how the paper's data sets mark delivery.
    pub lost: Vec<Loss>,
    /// The violations that the scenario starts. A failed node is no source.
    pub violations: Vec<Violation>,
}

/// Packets that are lost at a node, or from it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Loss {
    /// The node.
    pub node: Node,
    /// The packets.
    pub packets: PacketSet,
}

/// The verdict of a [`Scenario`](crate::Scenario): an [`Impact`] with its packets counted, and without the parts
/// that take a look at every node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct BriefImpact {
    /// See [`Impact::failed`].
    pub failed: Vec<Link>,
    /// See [`Impact::applied`].
    pub applied: Counts,
    /// See [`Impact::affected`].
    pub affected: Tally,
    /// See [`Impact::stranded`].
    pub stranded: Tally,
    /// See [`Impact::looping`].
    pub looping: Tally,
    /// See [`Impact::loops`].
    pub loops: Vec<Loop>,
    /// See [`Impact::violations`].
    pub violations: Vec<Violation>,
}

impl Finding for Loss {
    fn order(&self, other: &Self) -> Ordering {
        self.node.cmp(&other.node)
    }

    fn absorb(&mut self, other: Self) -> Result<(), TooComplex> {
        self.packets.absorb(&other.packets)
    }
}

/// How a sweep ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Completion {
    /// Every combination was reported.
    Finished,
    /// The caller stopped it. The results so far are exact.
    Cancelled,
}
