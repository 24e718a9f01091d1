//! Judging sets of headers by a policy.

use foldhash::HashMap;

use super::forwarding::{Forwarding, Way};
use super::graph::{Outcomes, States};
use super::merge::{Gathered, Split, finished, fold};
use super::region::{Region, Work};
use super::witness;
use crate::graph::forwarding::Vertex;
use crate::graph::outage::Outage;
use crate::headers::diagrams::{Diagrams, Set};
use crate::network::Network;
use crate::packets::set::PacketSet;
use crate::policy::bound::Bound;
use crate::policy::requirement::{Demand, Role};
use crate::policy::violations::Violation;
use crate::query::scope::narrow;
use crate::rules::hop::NodeId;
use crate::store::names::Names;

/// One policy in one version, perhaps with links down.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Case<'a> {
    pub network: &'a Network,
    pub bound: &'a Bound<'a>,
    pub outage: Option<&'a Outage>,
}

/// The policy's packets in `scope` that the plain algorithms leave out. `None` if there are none.
pub(crate) fn packets_with_fields(
    networks: &[&Network],
    scope: Option<&PacketSet>,
    bound: &Bound<'_>,
) -> Option<PacketSet> {
    let own = bound.policy.packets();
    if bound.is_against_forks {
        return Some(narrow(scope.cloned(), own.clone())).filter(|all| !all.is_empty());
    }
    let of_scope = Split::of(networks, scope).map(|split| split.with_fields);
    if of_scope.is_none() && !own.is_partial() {
        return None;
    }
    let of_policy = narrow(scope.cloned(), own.partial_destinations());
    Some(of_policy.union(&of_scope.unwrap_or_default()).intersection(own))
        .filter(|all| !all.is_empty())
}

/// For each vertex, the packets that break the policy once they have arrived there.
pub(crate) fn breaking(bound: &Bound<'_>, graph: &States, sets: &mut Diagrams) -> Vec<Set> {
    let has = |vertex: Vertex, role: Role| bound.has_role(graph.node(vertex), role);
    let at_targets =
        || graph.vertices().map(|v| if has(v, Role::To) { Set::ALL } else { Set::NONE }).collect();
    let elsewhere = |sets: &mut Diagrams, end: fn(Outcomes, &mut Diagrams) -> Set| -> Vec<Set> {
        graph
            .vertices()
            .map(|v| if has(v, Role::To) { Set::NONE } else { end(graph.outcomes[v], sets) })
            .collect()
    };
    match bound.demand {
        Demand::Reachable => {
            let arriving = graph.leading_to(sets, at_targets(), |_| true);
            arriving.into_iter().map(|set| sets.not(set)).collect()
        }
        Demand::AlwaysReachable => {
            let ends = elsewhere(sets, |all, sets| {
                let (stuck, ended) = (sets.not(all.forwarded), sets.or(all.delivered, all.dropped));
                sets.or(stuck, ended)
            });
            graph.ending_or_endless(sets, &ends, |v| has(v, Role::To))
        }
        Demand::Delivered => {
            let ends = graph.vertices().map(|v| {
                let all = graph.outcomes[v];
                let (stuck, astray) =
                    (all.no_route(sets), if has(v, Role::To) { Set::NONE } else { all.delivered });
                let undelivered = sets.or(stuck, all.dropped);
                sets.or(undelivered, astray)
            });
            let ends: Vec<Set> = ends.collect();
            graph.ending_or_endless(sets, &ends, |_| false)
        }
        Demand::Isolated | Demand::Waypoint => {
            graph.leading_to(sets, at_targets(), |v| !has(v, Role::Via))
        }
        Demand::NoBlackHole => {
            let holes = elsewhere(sets, |all, sets| {
                let unrouted = all.no_route(sets);
                sets.or(unrouted, all.lost)
            });
            graph.leading_to(sets, holes, |_| true)
        }
        Demand::HopLimit(limit) => graph.longer_than(sets, limit, |v| has(v, Role::Inner)),
    }
}

/// The packets that break the policy if they start at `source`, given [`breaking`]. To start at a forbidden node
/// is not to reach it.
pub(crate) fn from_source(
    bound: &Bound<'_>,
    graph: &States,
    sets: &mut Diagrams,
    breaking: &[Set],
    source: Vertex,
) -> Set {
    match bound.demand {
        Demand::Isolated | Demand::Waypoint if bound.has_role(graph.node(source), Role::Via) => {
            Set::NONE
        }
        Demand::Isolated | Demand::Waypoint => graph.step(sets, source, breaking),
        _ => breaking[source],
    }
}

/// For each source, the packets that may break the policy.
fn judge(bound: &Bound<'_>, graph: &States, names: &Names, sets: &mut Diagrams) -> Vec<Set> {
    let opposed = bound.is_against_forks.then(|| graph.against_forks(names)).flatten();
    let graph = opposed.as_ref().unwrap_or(graph);
    let breaking = breaking(bound, graph, sets);
    graph.sources().map(|source| from_source(bound, graph, sets, &breaking, source)).collect()
}

/// The graph of a region from the policy's sources, or from just `sources`, and for each of those the
/// packets with which it breaks the policy. A failed node sends nothing.
pub(crate) fn offences(
    work: &mut Work,
    forwarding: Forwarding<'_>,
    region: &Region<'_>,
    bound: &Bound<'_>,
    sources: Option<&[NodeId]>,
) -> (States, Vec<Set>) {
    let everywhere = bound.policy.requirement().is_from_everywhere();
    let holders = if everywhere { forwarding.holders(region) } else { Vec::new() };
    let sources = sources.unwrap_or_else(|| if everywhere { &holders } else { bound.sources() });
    let graph = States::explore(&forwarding, work, region, sources);
    let (mut broken, mut ways): (Vec<Set>, Vec<Way>) =
        (judge(bound, &graph, forwarding.names, &mut work.sets), Vec::new());
    for (source, set) in broken.iter_mut().enumerate().filter(|(_, set)| !set.is_empty()) {
        let node = graph.node(source);
        if forwarding.outage.is_some_and(|outage| outage.nodes.contains(&node))
            || bound.passes_over(node)
        {
            *set = Set::NONE;
        } else if everywhere {
            forwarding.during(None).ways(work, region, graph.state(source), &mut ways);
            let unruled = Outcomes::of(&mut work.sets, &ways).no_route(&mut work.sets);
            *set = work.sets.minus(*set, unruled);
        }
    }
    (graph, broken)
}

impl Case<'_> {
    /// The part of `packets` with which each source, or each of `sources`, breaks the policy.
    pub fn offenders(
        self,
        packets: &PacketSet,
        sources: Option<&[NodeId]>,
    ) -> HashMap<NodeId, PacketSet> {
        let found = fold(
            self.network,
            packets,
            |found: &mut Gathered<NodeId>, work, forwarding, region| {
                let (graph, broken) =
                    offences(work, forwarding.during(self.outage), region, self.bound, sources);
                for (source, set) in
                    broken.into_iter().enumerate().filter(|(_, set)| !set.is_empty())
                {
                    work.add(found.entry(graph.node(source)).or_default(), region, set);
                }
            },
        );
        finished(found).collect()
    }

    /// The violations of `packets` here that `other` does not have, given that the two forward all but the
    /// `touched` packets alike.
    pub fn violations_beyond(
        self,
        other: Self,
        packets: &PacketSet,
        touched: &PacketSet,
    ) -> Vec<Violation> {
        let touched = touched.intersection(packets);
        let mut found = self.offenders(&touched, None);
        if !found.is_empty() {
            for (source, excused) in other.offenders(&touched, None) {
                found.entry(source).and_modify(|own| *own = own.difference(&excused));
            }
        }
        let joined = self.bound.sources_beyond(other.bound);
        if !joined.is_empty() {
            found.extend(self.offenders(packets, Some(&joined)));
        }
        self.witnessed(found)
    }

    pub fn witnessed(self, offenders: HashMap<NodeId, PacketSet>) -> Vec<Violation> {
        let violation = |(source, packets): (NodeId, PacketSet)| {
            let example = packets.example()?;
            let witness = witness::at(self.network, example, |forwarding| {
                witness::violation(&forwarding.during(self.outage), self.bound, source, example)
            });
            Violation::new(self.bound.policy, self.network.names.node(source), packets, witness)
        };
        offenders.into_iter().filter_map(violation).collect()
    }
}
