//! Every path of one packet.

use std::net::IpAddr;

use super::fate::Fate;
use super::loops::Loop;
use crate::model::packets::set::PacketSet;
use crate::model::rules::node::Node;
use crate::model::rules::rule::Rule;

/// The paths of one packet, as a graph. Paths share their common hops, so its size is linear in the
/// nodes visited however many paths there are.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Trace {
    /// The packet's destination.
    pub destination: IpAddr,
    /// Each node that the packet can visit, once: the sources, then breadth first. A node has more steps
    /// where it sees several rewrites of the packet, or several rules win for different headers or tie.
    pub steps: Vec<Step>,
    /// The loops that it can enter.
    pub loops: Vec<Loop>,
}

impl Trace {
    /// How all the paths end, from all sources. With no step, that is no route.
    pub fn fate(&self) -> Fate {
        self.steps.iter().map(|step| step.fate).reduce(Fate::or).unwrap_or(Fate::NO_ROUTE)
    }
}

/// What happens to a packet at one node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Step {
    /// The node.
    pub node: Node,
    /// The winning rule, whose action has the next hops. `None` is no route.
    pub rule: Option<Rule>,
    /// How the paths from here end.
    pub fate: Fate,
    /// The packets that take this step, as they arrive.
    pub packets: PacketSet,
}
