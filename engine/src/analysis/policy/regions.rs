//! Judging sets of headers by a policy.

use foldhash::HashMap;

use super::bound::Bound;
use super::judgement::Judgement;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::analysis::outage::Outage;
use crate::analysis::regions::forwarding::Forwarding;
use crate::analysis::regions::region::{Region, Work};
use crate::analysis::regions::states::{Outcomes, States};
use crate::analysis::regions::witness::{PacketGraph, with_forwarding_of};
use crate::analysis::regions::workers::fold_regions;
use crate::model::answers::violation::{Violation, Witness};
use crate::model::headers::diagrams::{Diagrams, Set};
use crate::model::headers::packet::Packet;
use crate::model::limit::TooComplex;
use crate::model::packets::collector::{Gathered, finished};
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::NodeId;
use crate::store::data_plane::DataPlane;

/// One policy in one version, perhaps with links down.
#[derive(Clone, Copy)]
pub(crate) struct RegionCase<'a> {
    pub network: &'a DataPlane,
    pub bound: &'a Bound<'a>,
    pub outage: Option<&'a Outage>,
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
    let opposed = bound.is_against_forks.then(|| graph.against_forks(forwarding.names)).flatten();
    let (judgement, mut ways) =
        (Judgement::new(bound, opposed.as_ref().unwrap_or(&graph), &mut work.sets), Vec::new());
    let mut broken =
        Vec::from_iter(graph.sources().map(|source| judgement.broken_from(&mut work.sets, source)));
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

impl RegionCase<'_> {
    /// The violations of `packets`, in no order.
    pub fn violations(self, packets: &PacketSet) -> Result<Vec<Violation>, TooComplex> {
        self.witnessed(self.offenders(packets, None)?)
    }

    /// Those that `other` does not have, given that the two forward all but the `touched` packets alike.
    pub fn violations_beyond(
        self,
        other: Self,
        packets: &PacketSet,
        touched: &PacketSet,
    ) -> Result<Vec<Violation>, TooComplex> {
        let touched = touched.try_intersection(packets)?;
        let mut found = self.offenders(&touched, None)?;
        if !found.is_empty() {
            for (source, excused) in other.offenders(&touched, None)? {
                if let Some(own) = found.get_mut(&source) {
                    *own = own.try_difference(&excused)?;
                }
            }
        }
        let joined = self.bound.sources_beyond(other.bound);
        if !joined.is_empty() {
            found.extend(self.offenders(packets, Some(&joined))?);
        }
        self.witnessed(found)
    }

    /// The part of `packets` with which each source, or each of `sources`, breaks the policy.
    fn offenders(
        self,
        packets: &PacketSet,
        sources: Option<&[NodeId]>,
    ) -> Result<HashMap<NodeId, PacketSet>, TooComplex> {
        let found = fold_regions(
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
        )?;
        Ok(finished(found)?.into_iter().collect())
    }

    fn witnessed(
        self,
        offenders: HashMap<NodeId, PacketSet>,
    ) -> Result<Vec<Violation>, TooComplex> {
        let mut violations: Vec<Violation> = Vec::new();
        for (source, packets) in offenders {
            let Some(example) = packets.example() else { continue };
            let (witness, source) =
                (self.witness(source, example)?, self.network.names.node(source));
            violations.extend(Violation::new(self.bound.policy, source, packets, witness));
        }
        Ok(violations)
    }

    /// A path of `packet` that breaks the policy from `source`.
    fn witness(self, source: NodeId, packet: Packet) -> Result<Witness, TooComplex> {
        with_forwarding_of(self.network, packet, |forwarding| {
            PacketGraph::from(&forwarding.during(self.outage), packet, source, |mut found| {
                let opposed = self
                    .bound
                    .is_against_forks
                    .then(|| found.states.against_forks(forwarding.names))
                    .flatten();
                let missing = opposed
                    .map(|graph| broken_after_each(self.bound, &graph, &mut found.work.sets));
                let may_miss =
                    |vertex: Vertex| missing.as_ref().is_none_or(|all| !all[vertex].is_empty());
                let (path, cause) =
                    Judgement::of_class(self.bound, &found.graph).witness(0, may_miss);
                let mut rules = found.rules(&path);
                rules.extend(
                    path.last()
                        .filter(|_| cause.is_ruled())
                        .and_then(|&last| found.rule(last, None)),
                );
                let path =
                    self.network.names.nodes(path.iter().map(|&vertex| found.graph.node(vertex)));
                Witness { path, rules, cause }
            })
        })
    }
}

/// For each vertex, the packets that break the policy once they have arrived there.
fn broken_after_each(bound: &Bound<'_>, graph: &States, sets: &mut Diagrams) -> Vec<Set> {
    let judgement = Judgement::new(bound, graph, sets);
    graph.vertices().map(|vertex| judgement.broken_after(sets, vertex)).collect()
}
