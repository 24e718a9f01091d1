//! The way of one concrete packet.

use super::forwarding::{Forwarding, Way};
use super::region::{Region, Work};
use super::states::{Outcomes, State, States};
use crate::analysis::classes::components::Components;
use crate::analysis::classes::graph::Graph;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::model::headers::diagrams::Set;
use crate::model::headers::packet::Packet;
use crate::model::limit::TooComplex;
use crate::model::rules::hop::{Hop, NodeId};
use crate::model::rules::rule::Rule;
use crate::store::data_plane::DataPlane;

/// The states that one packet reaches from one node. Every bit counts as written from the start, so each
/// vertex is one concrete state, and the algorithms for one class apply.
pub(crate) struct PacketGraph<'a> {
    forwarding: &'a Forwarding<'a>,
    region: &'a Region<'a>,
    packet: Packet,
    pub work: Work,
    pub states: States,
    pub graph: Graph,
}

impl PacketGraph<'_> {
    pub fn from<T>(
        forwarding: &Forwarding<'_>,
        packet: Packet,
        node: NodeId,
        visit: impl FnOnce(PacketGraph<'_>) -> T,
    ) -> Result<T, TooComplex> {
        let (spans, bits, mut work) = ([packet.span()], packet.bits(), Work::default());
        let region = Region::new(&spans, Set::ALL, &bits);
        let written =
            work.number(&if forwarding.network.is_some() { bits } else { bits.without_dst() });
        let states =
            States::explore_from(forwarding, &mut work, &region, [(node, written)].into_iter());
        work.sets.check()?;
        let vertex = |vertex: Vertex| {
            let mut next: Vec<Vertex> =
                states.edges_of(vertex).iter().map(|edge| edge.to).collect();
            next.sort_by_key(|&to| {
                (forwarding.names.node(states.node(to)), work.constants(states.state(to).1))
            });
            next.dedup();
            let Outcomes { forwarded, delivered, dropped, lost } = states.outcomes[vertex];
            let hops = [
                (lost, Hop::LOST),
                (dropped, Hop::DROP),
                (delivered, Hop::LOCAL),
                (forwarded, Hop::to_node(node)),
            ];
            let hop = hops
                .into_iter()
                .find(|(set, _)| !set.is_empty())
                .map_or(Hop::NO_ROUTE, |(_, hop)| hop);
            (states.node(vertex), hop, next)
        };
        let graph = Graph::of_vertices(states.vertices().map(vertex));
        Ok(visit(PacketGraph { forwarding, region: &region, packet, work, states, graph }))
    }

    /// The first rule that takes the packet from `vertex` to `next`, or ends its path there.
    pub fn rule(&mut self, vertex: Vertex, next: Option<Vertex>) -> Option<Rule> {
        let winners =
            self.forwarding.winners(&mut self.work, self.region, self.states.state(vertex));
        let packet_at = |v: Vertex| self.packet.with(&self.work.constants(self.states.state(v).1));
        let fits = |rule: &Rule| match (next, rule.action()) {
            (None, action) => action.hops().is_empty() && action.end() == self.graph.hop(vertex),
            (Some(next), action) => {
                let here = packet_at(vertex);
                action.hops().contains(self.forwarding.names.node(self.states.node(next)))
                    && action.rewrites().map_or(here, |all| here.rewritten(all)) == packet_at(next)
            }
        };
        winners.into_iter().map(|(rule, _)| rule).find(fits)
    }

    pub fn rules(&mut self, path: &[Vertex]) -> Vec<Rule> {
        path.windows(2).filter_map(|hop| self.rule(hop[0], Some(hop[1]))).collect()
    }

    /// The states that the packet goes to from the start under `other`.
    fn successors_under(&mut self, other: &Forwarding<'_>) -> Vec<State> {
        let mut ways: Vec<Way> = Vec::new();
        other.ways(&mut self.work, self.region, self.states.state(0), &mut ways);
        ways.iter().filter_map(|way| Some((way.hop.node()?, way.written))).collect()
    }
}

/// The rules of a cycle that `packet` takes from `start`, if it is in a loop with exactly `nodes` there. With
/// a version `before`, the cycle starts with a hop that this lacks.
pub(crate) fn cycle_of(
    forwarding: &Forwarding<'_>,
    before: Option<&Forwarding<'_>>,
    (start, packet): (NodeId, Packet),
    nodes: &[NodeId],
) -> Result<Option<Vec<Rule>>, TooComplex> {
    PacketGraph::from(forwarding, packet, start, |mut found| {
        let old: Vec<State> =
            before.map(|before| found.successors_under(before)).unwrap_or_default();
        let (graph, mut path) = (&found.graph, None);
        Components::default().for_each_cyclic(graph, |members, is_member| {
            let mut own = graph.sorted_nodes(members);
            own.dedup();
            let is_new = |&&to: &&Vertex| is_member(to) && !old.contains(&found.states.state(to));
            if let Some(&first) =
                graph.next(0).iter().find(is_new).filter(|_| is_member(0) && own == nodes)
            {
                path = Some(
                    [vec![0], graph.shortest_path(first, |vertex| vertex == 0, is_member)].concat(),
                );
            }
        });
        path.map(|path| found.rules(&path))
    })
}

/// Visits the forwarding of the class that `packet` is in.
pub(crate) fn with_forwarding_of<T>(
    network: &DataPlane,
    packet: Packet,
    visit: impl FnOnce(Forwarding<'_>) -> T,
) -> T {
    let view = network.view_at(packet.span());
    visit(Forwarding::of(network, view.class_at(packet.span().first)))
}
