//! A loop, with its witness.

use std::cmp::Ordering;
use std::fmt;

use super::finding::Finding;
use super::uncertainty::Uncertainty;
use crate::model::headers::packet::Packet;
use crate::model::limit::TooComplex;
use crate::model::packets::set::PacketSet;
use crate::model::rules::node::Node;
use crate::model::rules::rule::Rule;

/// A strongly connected set of nodes with a cycle, and the packets for which it is exactly that set.
/// With single next hops it is one cycle.
///
/// Under rewrites it is a set of states, each a node and a packet as it arrives there, and has their nodes
/// and packets. A packet that passes a node twice with different headers does not loop.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Loop {
    /// The nodes, sorted by name.
    pub nodes: Vec<Node>,
    /// One cycle that `example` can take, in forwarding order. A node is in it once for each header that
    /// it sees. In a loop that a change introduces, it starts with a hop that the change added.
    pub cycle: Vec<Node>,
    /// The packets.
    pub packets: PacketSet,
    /// The winning rule at each node of the cycle, with the conditions that were met and the rewrites.
    pub rules: Vec<Rule>,
    /// The lowest packet that enters the cycle, as it arrives at the first node.
    pub example: Packet,
    /// Set if [forks](Node::fork) decide whether some of the packets loop. The verdict on an operation counts
    /// each fork among the nodes as deciding all; queries and [`DeltaGraph`](crate::DeltaGraph) work that out.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub uncertainty: Option<Uncertainty>,
}

/// The cycle, as `a -> b -> a`.
impl fmt::Display for Loop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cycle.iter().try_for_each(|node| write!(f, "{node} -> "))?;
        self.cycle.first().map_or(Ok(()), |node| write!(f, "{node}"))
    }
}

impl Loop {
    /// Whether the loop is only possible: no packet is in it whichever way the forks go.
    pub fn is_possible(&self) -> bool {
        self.uncertainty.as_ref().is_some_and(|own| own.certain.is_empty())
    }

    /// `rules` are those of a cycle that `example` takes.
    pub(crate) fn new(
        mut nodes: Vec<Node>,
        packets: PacketSet,
        example: Packet,
        rules: Vec<Rule>,
    ) -> Self {
        nodes.sort_unstable();
        let cycle = rules.iter().map(|rule| rule.node().clone()).collect();
        Self { uncertainty: Uncertainty::among(&nodes), nodes, cycle, packets, rules, example }
    }
}

impl Finding for Loop {
    fn order(&self, other: &Self) -> Ordering {
        self.nodes.cmp(&other.nodes)
    }

    fn absorb(&mut self, other: Self) -> Result<(), TooComplex> {
        let packets = self.packets.try_union(&other.packets)?;
        if (other.example, &other.cycle, &other.rules) < (self.example, &self.cycle, &self.rules) {
            *self = other;
        }
        self.packets = packets;
        Ok(())
    }
}
