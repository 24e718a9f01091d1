//! The way of one concrete packet.

use super::forwarding::{Forwarding, Way};
use super::graph::{Outcomes, State, States};
use super::policies::breaking;
use super::region::{Region, Work};
use crate::graph::forwarding::{Graph, Vertex};
use crate::graph::loops::Components;
use crate::headers::diagrams::Set;
use crate::headers::packet::Packet;
use crate::network::Network;
use crate::policy::bound::Bound;
use crate::policy::judge::Judgement;
use crate::policy::violations::Witness;
use crate::rules::hop::{Hop, NodeId};
use crate::rules::rule::Rule;

/// The states that one packet reaches from one node. Every bit counts as written from the start, so each
/// vertex is one concrete state, and the plain algorithms apply.
struct Walk<'a> {
    forwarding: &'a Forwarding<'a>,
    region: &'a Region<'a>,
    packet: Packet,
    work: Work,
    states: States,
    graph: Graph,
}

impl Walk<'_> {
    fn from<T>(
        forwarding: &Forwarding<'_>,
        packet: Packet,
        node: NodeId,
        visit: impl FnOnce(Walk<'_>) -> T,
    ) -> T {
        let (spans, bits, mut work) = ([packet.span()], packet.bits(), Work::default());
        let region = Region::new(&spans, Set::ALL, &bits);
        let written =
            work.number(&if forwarding.network.is_some() { bits } else { bits.without_dst() });
        let states =
            States::explore_from(forwarding, &mut work, &region, [(node, written)].into_iter());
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
        visit(Walk { forwarding, region: &region, packet, work, states, graph })
    }

    /// The first rule that takes the packet from `vertex` to `next`, or ends its path there.
    fn rule(&mut self, vertex: Vertex, next: Option<Vertex>) -> Option<Rule> {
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

    fn rules(&mut self, path: &[Vertex]) -> Vec<Rule> {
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
pub(crate) fn cycle(
    forwarding: &Forwarding<'_>,
    before: Option<&Forwarding<'_>>,
    (start, packet): (NodeId, Packet),
    nodes: &[NodeId],
) -> Option<Vec<Rule>> {
    Walk::from(forwarding, packet, start, |mut walk| {
        let old: Vec<State> =
            before.map(|before| walk.successors_under(before)).unwrap_or_default();
        let (graph, mut path) = (&walk.graph, None);
        Components::default().for_each_cyclic(graph, |members, is_member| {
            let mut own = graph.sorted_nodes(members);
            own.dedup();
            let is_new = |&&to: &&Vertex| is_member(to) && !old.contains(&walk.states.state(to));
            if let Some(&first) =
                graph.next(0).iter().find(is_new).filter(|_| is_member(0) && own == nodes)
            {
                path = Some(
                    [vec![0], graph.shortest_path(first, |vertex| vertex == 0, is_member)].concat(),
                );
            }
        });
        path.map(|path| walk.rules(&path))
    })
}

/// A path of `packet` that breaks the policy from `source`.
pub(crate) fn violation(
    forwarding: &Forwarding<'_>,
    bound: &Bound<'_>,
    source: NodeId,
    packet: Packet,
) -> Witness {
    Walk::from(forwarding, packet, source, |mut walk| {
        let opposed = bound.is_against_forks.then(|| walk.states.against_forks(forwarding.names));
        let missing = opposed.flatten().map(|graph| breaking(bound, &graph, &mut walk.work.sets));
        let may_miss = |vertex: Vertex| missing.as_ref().is_none_or(|all| !all[vertex].is_empty());
        let (path, cause) = Judgement::new(bound, &walk.graph).witness_among(0, may_miss);
        let mut rules = walk.rules(&path);
        rules.extend(
            path.last().filter(|_| cause.is_ruled()).and_then(|&last| walk.rule(last, None)),
        );
        Witness {
            path: forwarding.names.nodes(path.iter().map(|&v| walk.graph.node(v))),
            rules,
            cause,
        }
    })
}

/// Visits the forwarding of the class that `packet` is in.
pub(crate) fn at<T>(
    network: &Network,
    packet: Packet,
    visit: impl FnOnce(Forwarding<'_>) -> T,
) -> T {
    let view = network.view_at(packet.span());
    visit(Forwarding::of(network, view.class_at(packet.span().first)))
}
