//! Which part of an answer holds whatever the unknowns are.
//!
//! Every other question lets a packet take any next hop of a [fork](Node::fork), and so finds all that is
//! possible. Here the same fixed point is worked out again with the forks as an opponent: a property holds at
//! a fork only if it holds after each of its next hops. What the two answers share is certain.

use std::collections::BTreeSet;
use std::ops::Range;

use fixedbitset::FixedBitSet;

use super::reach::reach;
use crate::analysis::fixed_points::paths::Paths;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex, reached};
use crate::analysis::outage::Outage;
use crate::analysis::policy::judgement::Judgement;
use crate::analysis::policy::regions::RegionCase;
use crate::analysis::regions::region::{Region, Work};
use crate::analysis::regions::states::States;
use crate::analysis::regions::workers::fold_regions;
use crate::analysis::scope::Scope;
use crate::model::answers::loops::Loop;
use crate::model::answers::uncertainty::Uncertainty;
use crate::model::answers::violation::Violation;
use crate::model::error::QueryError;
use crate::model::headers::diagrams::{Diagrams, Set};
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::Merge;
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::NodeId;
use crate::model::rules::node::Node;
use crate::store::data_plane::DataPlane;

/// Reads the graph of each region of `packets` from `sources` both ways, the second against its forks. `visit` notes where
/// the two differ. `None` if they never do.
fn uncertainty(
    (network, outage): (&DataPlane, Option<&Outage>),
    packets: &PacketSet,
    sources: &[NodeId],
    visit: impl Fn(&mut Undecided, &mut Work, &Region<'_>, [&States; 2]) + Sync,
) -> Result<Option<Uncertainty>, TooComplex> {
    if !network.names.has_forks() {
        return Ok(None);
    }
    let found =
        fold_regions(network, packets, |found: &mut Undecided, work, forwarding, region| {
            let graph = States::explore(&forwarding.during(outage), work, region, sources);
            if let Some(opposed) = graph.against_forks(&network.names) {
                visit(found, work, region, [&graph, &opposed]);
            }
        })?;
    let (undecided, mut depends_on) =
        (found.packets.try_finish()?, network.names.nodes(found.forks));
    if undecided.is_empty() {
        return Ok(None);
    }
    depends_on.sort_unstable();
    Ok(Some(Uncertainty { certain: packets.try_difference(&undecided)?, depends_on }))
}

/// Narrows the uncertainty of each loop to the packets that some choice at its forks lets out.
pub(crate) fn settled(
    network: &DataPlane,
    outage: Option<&Outage>,
    mut loops: Vec<Loop>,
) -> Result<Vec<Loop>, TooComplex> {
    for found in loops.iter_mut().filter(|found| found.uncertainty.is_some()) {
        let nodes =
            Vec::from_iter(found.nodes.iter().filter_map(|node| network.names.find(node.as_str())));
        let inside: FixedBitSet = nodes.iter().map(|node| node.index()).collect();
        found.uncertainty =
            uncertainty((network, outage), &found.packets, &nodes, |all, work, region, graphs| {
                let leaves = |vertex: Vertex| !inside.contains(graphs[0].node(vertex).index());
                let looping = graphs.map(|graph| Paths::of(graph).looping(&mut work.sets, leaves));
                all.add_property(work, region, graphs, &[graphs[0].sources()], looping);
            })?;
        if let Some(uncertainty) = &mut found.uncertainty {
            uncertainty.depends_on.retain(|fork| found.nodes.contains(fork));
        }
    }
    Ok(loops)
}

/// What forks leave open about a violation of the policy of `case`.
pub(crate) fn of_violation(
    case: RegionCase<'_>,
    violation: &Violation,
) -> Result<Option<Uncertainty>, TooComplex> {
    let RegionCase { network, bound, outage } = case;
    let source = network.names.find(violation.source.as_str());
    uncertainty(
        (network, outage),
        &violation.packets,
        source.as_slice(),
        |all, work, region, graphs| {
            // A policy that needs a path is broken at worst when the forks are against that path.
            let readings = if bound.meaning.is_wanted { [graphs[1], graphs[0]] } else { graphs };
            let judgements = readings.map(|graph| Judgement::new(bound, graph, &mut work.sets));
            let packets =
                only_possible(&mut work.sets, graphs[0].sources(), |sets, reading, source| {
                    judgements[reading].broken_from(sets, source)
                });
            let broken = judgements.map(|own| {
                Vec::from_iter(
                    own.graph.vertices().map(|vertex| own.broken_after(&mut work.sets, vertex)),
                )
            });
            all.add(work, region, graphs, (graphs[0].sources(), packets), &broken);
        },
    )
}

/// What they leave open about [`reach`].
pub(crate) fn of_reach(
    scope: Scope<'_>,
    from: &[Node],
    to: &[Node],
) -> Result<Option<Uncertainty>, QueryError> {
    let names = &scope.network.names;
    let (sources, goals) = (names.resolve_all(from)?, names.resolve_all(to)?);
    if !names.has_forks() {
        return Ok(None);
    }
    Ok(uncertainty(
        (scope.network, None),
        &reach(scope, from, to)?,
        &sources,
        |all, work, region, graphs| {
            all.add_visit(work, region, graphs, &[graphs[0].sources()], |node| {
                goals.contains(&node)
            });
        },
    )?)
}

/// The packets for which they decide how a path from one of `from` can end, or whether it can visit one of `watched`.
pub(crate) fn of_paths(
    scope: Scope<'_>,
    from: &[Node],
    watched: &[Node],
) -> Result<Option<Uncertainty>, QueryError> {
    let names = &scope.network.names;
    let (sources, watched) =
        (names.resolve_all(from)?, BTreeSet::from_iter(names.resolve_all(watched)?));
    let packets = scope.packets.cloned().unwrap_or_else(PacketSet::all);
    Ok(uncertainty((scope.network, None), &packets, &sources, |all, work, region, graphs| {
        let each = Vec::from_iter(graphs[0].sources().map(|source| source..source + 1));
        let [possible, certain] = graphs.map(|graph| Paths::of(graph).fates(&mut work.sets));
        for ending in possible.into_iter().zip(certain) {
            all.add_property(work, region, graphs, &each, ending.into());
        }
        let visited =
            BTreeSet::from_iter(graphs[0].vertices().map(|vertex| graphs[0].node(vertex)));
        for &goal in visited.intersection(&watched) {
            all.add_visit(work, region, graphs, &each, |node| node == goal);
        }
    })?)
}

/// The packets for which a property can go either way, and the forks that decide it.
#[derive(Debug, Default)]
struct Undecided {
    packets: PacketSetBuilder,
    forks: BTreeSet<NodeId>,
}

impl Merge for Undecided {
    fn merge(&mut self, other: Self) {
        self.packets.merge(other.packets);
        self.forks.extend(other.forks);
    }
}

impl Undecided {
    /// Adds `packets`, which start at `sources`. A fork decides if they get to it, and its next
    /// hops differ in one of `properties`. If none does, as with a count of hops, any that they meet may.
    fn add(
        &mut self,
        work: &mut Work,
        region: &Region<'_>,
        [graph, opposed]: [&States; 2],
        (sources, packets): (Range<Vertex>, Set),
        properties: &[Vec<Set>],
    ) {
        if !work.has_packets(region, packets) {
            return;
        }
        work.add(&mut self.packets, region, packets);
        let mut arrived = reached(graph, &mut work.sets, sources.clone(), packets);
        arrived[sources].fill(packets);
        let met: Vec<Vertex> = graph
            .vertices()
            .filter(|&fork| opposed.is_opponent(fork) && work.has_packets(region, arrived[fork]))
            .collect();
        let mut decides = |&fork: &Vertex| {
            properties.iter().any(|onward| {
                let [some, every] = [graph, opposed].map(|g| g.step(&mut work.sets, fork, onward));
                let differing = work.sets.minus(some, every);
                let differing = work.sets.and(differing, arrived[fork]);
                work.has_packets(region, differing)
            })
        };
        let deciding: Vec<Vertex> = met.iter().copied().filter(&mut decides).collect();
        let forks = if deciding.is_empty() { met } else { deciding };
        self.forks.extend(forks.into_iter().map(|fork| graph.node(fork)));
    }

    /// Adds the packets for which forks decide whether some source of a group has a property, for each of `groups`. The
    /// property is given by vertex for each graph.
    fn add_property(
        &mut self,
        work: &mut Work,
        region: &Region<'_>,
        graphs: [&States; 2],
        groups: &[Range<Vertex>],
        property: [Vec<Set>; 2],
    ) {
        for sources in groups {
            let packets = only_possible(&mut work.sets, sources.clone(), |_, reading, source| {
                property[reading][source]
            });
            self.add(work, region, graphs, (sources.clone(), packets), &property);
        }
    }

    /// The same for a visit to a goal after one or more hops.
    fn add_visit(
        &mut self,
        work: &mut Work,
        region: &Region<'_>,
        graphs: [&States; 2],
        groups: &[Range<Vertex>],
        is_goal: impl Fn(NodeId) -> bool,
    ) {
        let at =
            |vertex: Vertex| if is_goal(graphs[0].node(vertex)) { Set::ALL } else { Set::NONE };
        let arriving = graphs.map(|graph| {
            Paths::of(graph).leading_to(&mut work.sets, |_, vertex| at(vertex), |_| true)
        });
        for sources in groups {
            let packets =
                only_possible(&mut work.sets, sources.clone(), |sets, reading, source| {
                    graphs[reading].step(sets, source, &arriving[reading])
                });
            self.add(work, region, graphs, (sources.clone(), packets), &arriving);
        }
    }
}

/// The packets that some source `has` in reading 0, and none in reading 1.
fn only_possible(
    sets: &mut Diagrams,
    sources: Range<Vertex>,
    has: impl Fn(&mut Diagrams, usize, Vertex) -> Set,
) -> Set {
    let [possible, certain] = [0, 1].map(|reading| {
        sources.clone().fold(Set::NONE, |all, source| {
            let own = has(sets, reading, source);
            sets.or(all, own)
        })
    });
    sets.minus(possible, certain)
}
