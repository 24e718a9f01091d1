//! Every path of one packet.

use std::net::IpAddr;

use super::error::QueryError;
use super::fate::Fate;
use super::scope::{Query, narrow};
use crate::graph::forwarding::Graph;
use crate::graph::loops::{Loop, Loops, Subject};
use crate::network::Network;
use crate::packets::address::Span;
use crate::packets::set::PacketSet;
use crate::rules::node::Node;
use crate::rules::rule::Rule;
use crate::states;
use crate::states::certainty::settle_loops;
use crate::states::merge::Split;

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

impl Network {
    /// Short for `self.query().trace(from, destination)`.
    ///
    /// # Errors
    ///
    /// If a node is unknown.
    pub fn trace(&self, from: &[Node], destination: IpAddr) -> Result<Trace, QueryError> {
        self.query().trace(from, destination)
    }
}

impl Query<'_> {
    /// Follows the packets in scope to `destination` from each of `from`. Linear in the links that they visit.
    ///
    /// # Errors
    ///
    /// If a node is unknown.
    pub fn trace(&self, from: &[Node], destination: IpAddr) -> Result<Trace, QueryError> {
        let (names, span) = (&self.network.names, Span::from(destination));
        let (sources, packets) =
            (names.resolve_all(from)?, narrow(self.scope().cloned(), PacketSet::of_spans([span])));
        if packets.is_empty()
            || Split::of(&[self.network], Some(&packets)).is_some_and(|all| all.plain.is_empty())
        {
            let (steps, mut loops) = states::trace::trace(self.network, &packets, &sources);
            settle_loops(self.network, None, &mut loops);
            return Ok(Trace { destination, steps, loops });
        }
        let view = self.network.view_at(span);
        let class = view.class_at(span.first);
        let mut graph = Graph::default();
        graph.load(class, &sources, None);

        let step = |(vertex, fate): (usize, Fate)| {
            let node = names.node(graph.node(vertex)).clone();
            Step { node, rule: graph.rule(vertex, class, names), fate, packets: packets.clone() }
        };
        let steps = Fate::of_all(&graph).into_iter().enumerate().map(step).collect();
        let mut loops: Loops = Loops::default();
        loops.add((), &graph, Subject { class, spans: &[span], names }, |_, _| true);
        let mut loops = loops.finish(names);
        settle_loops(self.network, None, &mut loops);
        Ok(Trace { destination, steps, loops })
    }
}
