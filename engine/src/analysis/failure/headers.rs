//! What failures do to sets of headers.

use fixedbitset::FixedBitSet;
use foldhash::HashMap;

use super::delivery::lost_delivery;
use crate::analysis::fixed_points::propagation::Labelled;
use crate::analysis::outage::Outage;
use crate::analysis::policy::bound::Bound;
use crate::analysis::policy::regions::offences;
use crate::analysis::regions::changes::{Comparison, Touched};
use crate::analysis::regions::cycles::{Introduced, introduces_loop};
use crate::analysis::regions::forwarding::{Forwarding, Way};
use crate::analysis::regions::region::{Region, Work, Written};
use crate::analysis::regions::states::{Outcomes, States};
use crate::analysis::regions::workers::fold_regions;
use crate::analysis::scope::Versions;
use crate::model::headers::diagrams::Set;
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::{Gathered, Merge};
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::{LinkId, NodeId};
use crate::store::data_plane::DataPlane;

/// What a scenario does at the nodes whose links fail or whose rules change, with the packets as they
/// arrive there.
#[derive(Debug, Default)]
pub(crate) struct Damage {
    pub affected: PacketSetBuilder,
    pub stranded: Gathered<NodeId>,
    pub looping: PacketSetBuilder,
    pub loops: Introduced,
}

impl Merge for Damage {
    fn merge(&mut self, other: Self) {
        self.affected.merge(other.affected);
        self.stranded.merge(other.stranded);
        self.looping.merge(other.looping);
        self.loops.merge(other.loops);
    }
}

/// The packets that `ways` send from `node` over a link that is down.
fn cut_off(work: &mut Work, ways: &[Way], from: NodeId, outage: &Outage) -> Set {
    let is_cut = |way: &&Way| way.hop.node().is_some_and(|to| outage.cuts(LinkId { from, to }));
    ways.iter().filter(is_cut).fold(Set::NONE, |all, way| work.sets.or(all, way.set))
}

impl Damage {
    /// Adds the packets that `node` forwarded, and now has no hop or only `@drop` for.
    fn add_stranded(
        &mut self,
        work: &mut Work,
        region: &Region<'_>,
        node: NodeId,
        ways: &Comparison,
        outage: &Outage,
    ) {
        let forwarded = Outcomes::of(&mut work.sets, &ways.old).forwarded;
        let kept = Outcomes::of(&mut work.sets, &ways.new).kept(&mut work.sets);
        let stranded = work.sets.minus(forwarded, kept);
        if !stranded.is_empty() && !outage.nodes.contains(&node) {
            work.add(self.stranded.entry(node).or_default(), region, stranded);
        }
    }
}

/// One scenario on `packets`. `senders` are the nodes where the failed links start.
pub(crate) fn damage(
    versions: Versions<'_>,
    packets: &PacketSet,
    outage: &Outage,
    senders: &[NodeId],
) -> Result<Damage, TooComplex> {
    let Touched { mut nodes, packets: touched } = versions.touched(packets)?;
    nodes.extend(senders);
    nodes.sort_unstable();
    nodes.dedup();
    let packets = if senders.is_empty() { &touched } else { packets };
    versions.fold_regions(packets, |damage: &mut Damage, work, [before, after], region| {
        let degraded = after.during(Some(outage).filter(|outage| !outage.is_empty()));
        for &node in &nodes {
            let mut ways = Comparison::at(work, [before, after], region, node);
            let (moved, cut) = (ways.moved(work, region), cut_off(work, &ways.old, node, outage));
            let affected = work.sets.or(moved, cut);
            if affected.is_empty() {
                continue;
            }
            work.add(&mut damage.affected, region, affected);
            degraded.ways(work, region, (node, Written::NOTHING), &mut ways.new);
            damage.add_stranded(work, region, node, &ways, outage);
            let looping = damage.loops.add((), work, [before, &degraded], region, node);
            work.add(&mut damage.looping, region, looping);
        }
    })
}

/// The part of `packets` that each live source no longer delivers.
pub(crate) fn lost(
    versions: Versions<'_>,
    packets: &PacketSet,
    outage: &Outage,
) -> Result<Gathered<NodeId>, TooComplex> {
    versions.fold_regions(packets, |lost: &mut Gathered<NodeId>, work, [before, after], region| {
        let (nodes, mut ways): (Vec<NodeId>, Vec<Way>) = (before.holders(region), Vec::new());
        let old = States::explore(before, work, region, &nodes);
        let new = States::explore(&after.during(Some(outage)), work, region, &nodes);
        let exits = [&old, &new].map(|graph| {
            let mut exits: Vec<Set> =
                graph.outcomes.iter().map(|all| all.no_route(&mut work.sets)).collect();
            // Only a state that had no route to begin with marks delivery.
            for (vertex, set) in exits.iter_mut().enumerate().filter(|(_, set)| !set.is_empty()) {
                before.ways(work, region, graph.state(vertex), &mut ways);
                let unrouted = Outcomes::of(&mut work.sets, &ways).no_route(&mut work.sets);
                *set = work.sets.and(*set, unrouted);
            }
            exits
        });
        let sets = lost_delivery([&old, &new], &mut work.sets, exits, old.sources());
        for source in old.sources().filter(|&source| !outage.nodes.contains(&old.node(source))) {
            work.add(lost.entry(old.node(source)).or_default(), region, sets[source]);
        }
    })
}

/// The scenarios of one pass of a sweep. Each outage lists every link that it takes down.
#[derive(Debug)]
pub(crate) struct Scenarios<'a> {
    outages: &'a [Outage],
    by_link: HashMap<LinkId, Vec<usize>>,
}

impl<'a> Scenarios<'a> {
    pub fn new(outages: &'a [Outage]) -> Self {
        let mut by_link: HashMap<LinkId, Vec<usize>> = HashMap::default();
        for (scenario, outage) in outages.iter().enumerate() {
            outage.links.iter().for_each(|&link| by_link.entry(link).or_default().push(scenario));
        }
        Self { outages, by_link }
    }

    /// The scenarios that take down one of `links`, sorted.
    fn cutting(&self, links: impl Iterator<Item = LinkId>) -> Vec<usize> {
        let mut found: Vec<usize> =
            links.filter_map(|link| self.by_link.get(&link)).flatten().copied().collect();
        found.sort_unstable();
        found.dedup();
        found
    }

    /// By scenario, the damage to `packets`, without the loops themselves.
    pub fn damage(
        &self,
        network: &DataPlane,
        packets: &PacketSet,
        goes_on: impl Fn() -> bool + Sync,
    ) -> Result<HashMap<usize, Damage>, TooComplex> {
        fold_regions(network, packets, |all: &mut HashMap<usize, Damage>, work, healthy, region| {
            let (mut nodes, mut ways) = (healthy.holders(region), Comparison::default());
            nodes.sort_unstable();
            nodes.dedup();
            for from in nodes.into_iter().take_while(|_| goes_on()) {
                healthy.ways(work, region, (from, Written::NOTHING), &mut ways.old);
                let links =
                    ways.old.iter().filter_map(|way| Some(LinkId { from, to: way.hop.node()? }));
                for scenario in self.cutting(links) {
                    let (outage, damage) =
                        (&self.outages[scenario], all.entry(scenario).or_default());
                    let degraded: Forwarding<'_> = healthy.during(Some(outage));
                    let affected = cut_off(work, &ways.old, from, outage);
                    work.add(&mut damage.affected, region, affected);
                    degraded.ways(work, region, (from, Written::NOTHING), &mut ways.new);
                    damage.add_stranded(work, region, from, &ways, outage);
                    let looping = introduces_loop(work, [&healthy, &degraded], region, from);
                    work.add(&mut damage.looping, region, looping);
                }
            }
        })
    }

    /// The scenarios in which a source breaks the policy with more of `packets`.
    pub fn breaking(
        &self,
        network: &DataPlane,
        bound: &Bound<'_>,
        packets: &PacketSet,
        goes_on: impl Fn() -> bool + Sync,
    ) -> Result<FixedBitSet, TooComplex> {
        fold_regions(network, packets, |found: &mut FixedBitSet, work, healthy, region| {
            let (graph, excused) = offences(work, healthy, region, bound, None);
            for scenario in self.cutting(graph.edges.iter().map(|edge| graph.link(edge))) {
                if found.contains(scenario) || !goes_on() {
                    continue;
                }
                let (_, broken) = offences(
                    work,
                    healthy.during(Some(&self.outages[scenario])),
                    region,
                    bound,
                    None,
                );
                let is_new = |(&broken, &excused): (&Set, &Set)| {
                    let new = work.sets.minus(broken, excused);
                    work.has_packets(region, new)
                };
                if broken.iter().zip(&excused).any(is_new) {
                    found.grow_and_insert(scenario);
                }
            }
        })
    }
}
