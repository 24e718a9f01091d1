//! Every path of one packet.

use std::net::IpAddr;

use super::error::QueryError;
use super::fate::Fate;
use crate::graph::forwarding::Graph;
use crate::graph::loops::{Loop, Loops, Subject};
use crate::network::Network;
use crate::packets::address::Span;
use crate::rules::node::Node;
use crate::rules::rule::Rule;

/// The paths of one packet, as a graph. Paths share their common hops, so its size is linear in the
/// nodes visited however many paths there are.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Trace {
    /// The packet's destination.
    pub destination: IpAddr,
    /// Each node that the packet can visit, once: the sources, then breadth first.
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
}

impl Network {
    /// Follows a packet to `destination` from each of `from`. Linear in the links that it visits.
    ///
    /// # Errors
    ///
    /// If a node is unknown.
    pub fn trace(&self, from: &[Node], destination: IpAddr) -> Result<Trace, QueryError> {
        let (names, span) = (&self.names, Span::from(destination));
        let view = self.view_at(span);
        let class = view.class_at(span.first);
        let mut graph = Graph::default();
        graph.load(class, &names.resolve_all(from)?, None);

        let step = |(vertex, fate): (usize, Fate)| {
            let node = names.node(graph.node(vertex)).clone();
            Step { node, rule: graph.rule(vertex, class, names), fate }
        };
        let steps = Fate::of_all(&graph).into_iter().enumerate().map(step).collect();
        let mut loops: Loops = Loops::default();
        loops.add((), &graph, Subject { class, spans: &[span], names }, |_, _| true);
        Ok(Trace { destination, steps, loops: loops.finish(names) })
    }
}
