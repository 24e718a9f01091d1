//! Which part of an answer holds whatever the unknowns are.
//!
//! Every other question lets a packet take any next hop of a [fork](Node::fork), and so finds all that is
//! possible. Here the same fixed point is worked out again with the forks as an opponent: a property holds at
//! a fork only if it holds after each of its next hops. What the two answers share is certain.

use std::collections::BTreeSet;

use fixedbitset::FixedBitSet;

use super::forwarding::Forwarding;
use super::graph::States;
use super::merge::fold;
use super::policies::{Case, breaking, from_source};
use super::region::{Region, Work};
use crate::graph::forwarding::Vertex;
use crate::graph::loops::Loop;
use crate::graph::outage::Outage;
use crate::headers::diagrams::Set;
use crate::network::Network;
use crate::packets::collector::Merge;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::policy::violations::Violation;
use crate::query::error::QueryError;
use crate::query::scope::Query;
use crate::rules::hop::NodeId;
use crate::rules::node::Node;
use crate::rules::uncertainty::Uncertainty;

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
    /// Adds `packets`, which start at the sources of `graph`. A fork decides if they get to it, and its next
    /// hops differ in one of `properties`. If none does, as with a count of hops, any that they meet may.
    fn add(
        &mut self,
        work: &mut Work,
        region: &Region<'_>,
        [graph, opposed]: [&States; 2],
        packets: Set,
        properties: &[Vec<Set>],
    ) {
        if !work.has_packets(region, packets) {
            return;
        }
        work.add(&mut self.packets, region, packets);
        let mut arrived = graph.reached(&mut work.sets, graph.sources(), packets);
        arrived[graph.sources()].fill(packets);
        let met: Vec<Vertex> =
            opposed.opponents().filter(|&fork| work.has_packets(region, arrived[fork])).collect();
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

    /// Of an answer that has the packets `all`.
    fn finish(self, network: &Network, all: &PacketSet) -> Option<Uncertainty> {
        let (packets, mut depends_on) = (self.packets.finish(), network.names.nodes(self.forks));
        depends_on.sort_unstable();
        (!packets.is_empty()).then(|| Uncertainty { certain: all.difference(&packets), depends_on })
    }
}

/// Visits each region of `packets` that meets a fork from `sources`, with its graph in both readings.
fn for_each_forked(
    (network, outage): (&Network, Option<&Outage>),
    packets: &PacketSet,
    sources: &[NodeId],
    visit: impl Fn(&mut Undecided, &mut Work, &Region<'_>, [&States; 2]) + Sync,
) -> Option<Uncertainty> {
    if !network.names.has_forks() {
        return None;
    }
    let each =
        |found: &mut Undecided, work: &mut Work, all: Forwarding<'_>, region: &Region<'_>| {
            let graph = States::explore(&all.during(outage), work, region, sources);
            if let Some(opposed) = graph.against_forks(&network.names) {
                visit(found, work, region, [&graph, &opposed]);
            }
        };
    fold(network, packets, each).finish(network, packets)
}

/// The packets that are in `possible` at some source, and in `certain` at none.
fn only_possible(
    work: &mut Work,
    sources: impl Iterator<Item = Vertex>,
    [possible, certain]: [&dyn Fn(&mut Work, Vertex) -> Set; 2],
) -> Set {
    let (mut some, mut sure) = (Set::NONE, Set::NONE);
    for source in sources {
        let (may, must) = (possible(work, source), certain(work, source));
        (some, sure) = (work.sets.or(some, may), work.sets.or(sure, must));
    }
    work.sets.minus(some, sure)
}

impl Undecided {
    /// Adds the packets for which forks decide whether a source has a property, given by vertex for each graph.
    fn add_property(
        &mut self,
        work: &mut Work,
        region: &Region<'_>,
        graphs: [&States; 2],
        property: [Vec<Set>; 2],
    ) {
        let [possible, certain] = &property;
        let packets =
            only_possible(work, graphs[0].sources(), [&|_, v| possible[v], &|_, v| certain[v]]);
        self.add(work, region, graphs, packets, &property);
    }

    /// The same for a visit to one of `goals` after one or more hops.
    fn add_visit(
        &mut self,
        work: &mut Work,
        region: &Region<'_>,
        graphs: [&States; 2],
        is_goal: impl Fn(NodeId) -> bool,
    ) {
        let at =
            |vertex: Vertex| if is_goal(graphs[0].node(vertex)) { Set::ALL } else { Set::NONE };
        let goals: Vec<Set> = graphs[0].vertices().map(at).collect();
        let arriving = graphs.map(|g| g.leading_to(&mut work.sets, goals.clone(), |_| true));
        let packets = only_possible(
            work,
            graphs[0].sources(),
            [&|work, v| graphs[0].step(&mut work.sets, v, &arriving[0]), &|work, v| {
                graphs[1].step(&mut work.sets, v, &arriving[1])
            }],
        );
        self.add(work, region, graphs, packets, &arriving);
    }
}

/// Narrows the uncertainty of each loop to the packets that some choice at its forks lets out.
pub(crate) fn settle_loops(network: &Network, outage: Option<&Outage>, loops: &mut [Loop]) {
    for found in loops.iter_mut().filter(|found| found.uncertainty.is_some()) {
        let names = &network.names;
        let nodes: Vec<NodeId> =
            found.nodes.iter().filter_map(|node| names.find(node.as_str())).collect();
        let inside: FixedBitSet = nodes.iter().map(|node| node.index()).collect();
        found.uncertainty = for_each_forked(
            (network, outage),
            &found.packets,
            &nodes,
            |all, work, region, graphs| {
                let leaves = |vertex: Vertex| !inside.contains(graphs[0].node(vertex).index());
                let looping = graphs.map(|graph| graph.endless(&mut work.sets, leaves));
                all.add_property(work, region, graphs, looping);
            },
        );
        if let Some(uncertainty) = &mut found.uncertainty {
            uncertainty.depends_on.retain(|fork| found.nodes.contains(fork));
        }
    }
}

impl Case<'_> {
    /// Notes on a violation of this policy what forks leave open.
    pub fn settle(self, violation: &mut Violation) {
        let (network, bound) = (self.network, self.bound);
        let sources = Vec::from_iter(network.names.find(violation.source.as_str()));
        let packets = &violation.packets;
        violation.uncertainty = for_each_forked(
            (network, self.outage),
            packets,
            &sources,
            |all, work, region, graphs| {
                // A policy that needs a path is broken at worst when the forks are against that path.
                let readings = if bound.needs_path() { [graphs[1], graphs[0]] } else { graphs };
                let broken = readings.map(|graph| breaking(bound, graph, &mut work.sets));
                let packets = only_possible(
                    work,
                    graphs[0].sources(),
                    [
                        &|work, v| from_source(bound, readings[0], &mut work.sets, &broken[0], v),
                        &|work, v| from_source(bound, readings[1], &mut work.sets, &broken[1], v),
                    ],
                );
                all.add(work, region, graphs, packets, &broken);
            },
        );
    }
}

impl Query<'_> {
    /// What [forks](Node::fork) leave open about [`Self::reach`]. `None` if that answer is the same whichever
    /// way they go. Free in a network without forks.
    ///
    /// # Errors
    ///
    /// If a node is unknown.
    pub fn uncertainty_of_reach(
        &self,
        from: &[Node],
        to: &[Node],
    ) -> Result<Option<Uncertainty>, QueryError> {
        let names = &self.network.names;
        let (sources, goals) = (names.resolve_all(from)?, names.resolve_all(to)?);
        if !names.has_forks() {
            return Ok(None);
        }
        let packets = self.reach(from, to)?;
        Ok(for_each_forked(
            (self.network, None),
            &packets,
            &sources,
            |all, work, region, graphs| {
                all.add_visit(work, region, graphs, |node| goals.contains(&node))
            },
        ))
    }

    /// What [forks](Node::fork) leave open about the paths from `from`: for which packets they decide how a path
    /// can end, or whether one of `watched` can be visited. `None` if for none. Free in a network without forks.
    ///
    /// # Errors
    ///
    /// If a node is unknown.
    pub fn uncertainty_of_paths(
        &self,
        from: &[Node],
        watched: &[Node],
    ) -> Result<Option<Uncertainty>, QueryError> {
        let names = &self.network.names;
        let sources = names.resolve_all(from)?;
        let watched: BTreeSet<NodeId> = names.resolve_all(watched)?.into_iter().collect();
        let packets = self.scope().cloned().unwrap_or_else(PacketSet::all);
        let mut each = sources.iter().filter_map(|&source| {
            for_each_forked(
                (self.network, None),
                &packets,
                &[source],
                |all, work, region, graphs| {
                    let [possible, certain] = graphs.map(|graph| graph.fates(&mut work.sets));
                    for ending in possible.into_iter().zip(certain) {
                        all.add_property(work, region, graphs, ending.into());
                    }
                    let visited: BTreeSet<NodeId> =
                        graphs[0].vertices().map(|vertex| graphs[0].node(vertex)).collect();
                    for &goal in visited.intersection(&watched) {
                        all.add_visit(work, region, graphs, |node| node == goal);
                    }
                },
            )
        });
        Ok(each.next().map(|first| each.fold(first, Uncertainty::and)))
    }
}
