//! Labels and reachability.

use fixedbitset::FixedBitSet;
use foldhash::HashMap;

use super::forwarding::Way;
use super::graph::States;
use super::merge::{Gathered, finished, fold};
use super::region::Written;
use crate::headers::diagrams::Set;
use crate::network::Network;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::rules::hop::{LinkId, NodeId};

/// The part of `packets` on each link, or on each from one node, as they arrive at its start.
pub(crate) fn labels(
    network: &Network,
    packets: &PacketSet,
    from: Option<NodeId>,
) -> impl Iterator<Item = (LinkId, PacketSet)> + use<> {
    finished(fold(network, packets, |labels: &mut Gathered<LinkId>, work, forwarding, region| {
        let (mut nodes, mut ways): (Vec<NodeId>, Vec<Way>) =
            (from.map_or_else(|| forwarding.holders(region), |node| vec![node]), Vec::new());
        nodes.sort_unstable();
        nodes.dedup();
        for from in nodes {
            forwarding.ways(work, region, (from, Written::NOTHING), &mut ways);
            for (to, set) in ways.iter().filter_map(|way| Some((way.hop.node()?, way.set))) {
                work.add(labels.entry(LinkId { from, to }).or_default(), region, set);
            }
        }
    }))
}

/// The part of `packets` that, starting at one of `sources`, visits a goal after one or more hops.
pub(crate) fn reach(
    network: &Network,
    packets: &PacketSet,
    sources: &[NodeId],
    goals: &FixedBitSet,
) -> PacketSet {
    let found = fold(network, packets, |found: &mut PacketSetBuilder, work, forwarding, region| {
        let graph = States::explore(&forwarding, work, region, sources);
        let (reached, mut set) =
            (graph.reached(&mut work.sets, graph.sources(), Set::ALL), Set::NONE);
        for vertex in graph.vertices().filter(|&vertex| goals.contains(graph.node(vertex).index()))
        {
            set = work.sets.or(set, reached[vertex]);
        }
        work.add(found, region, set);
    });
    found.finish()
}

/// The same for each pair of nodes.
pub(crate) fn reach_all(
    network: &Network,
    packets: &PacketSet,
) -> impl Iterator<Item = (LinkId, PacketSet)> + use<> {
    finished(fold(network, packets, |pairs: &mut Gathered<LinkId>, work, forwarding, region| {
        let graph = States::explore(&forwarding, work, region, &forwarding.holders(region));
        let mut by_node: HashMap<NodeId, Set> = HashMap::default();
        for source in graph.sources() {
            let reached = graph.reached(&mut work.sets, source..source + 1, Set::ALL);
            for (vertex, &set) in reached.iter().enumerate().filter(|(_, set)| !set.is_empty()) {
                work.sets.add_common(by_node.entry(graph.node(vertex)).or_default(), set, Set::ALL);
            }
            for (to, set) in by_node.drain() {
                work.add(
                    pairs.entry(LinkId { from: graph.node(source), to }).or_default(),
                    region,
                    set,
                );
            }
        }
    }))
}
