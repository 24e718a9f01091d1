//! Every path of the packets to one destination.

use std::collections::BTreeMap;

use super::graph::States;
use super::loops::{looping_packets, witnessed};
use super::merge::{fold, merged_loops};
use crate::graph::loops::Loop;
use crate::headers::diagrams::Set;
use crate::network::Network;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::query::fate::Fate;
use crate::query::trace::Step;
use crate::rules::hop::NodeId;

/// A step for each state that `packets` can be in, and each rule that wins there for some of them.
/// They have one destination, and so make one region.
pub(crate) fn trace(
    network: &Network,
    packets: &PacketSet,
    sources: &[NodeId],
) -> (Vec<Step>, Vec<Loop>) {
    let names = &network.names;
    let steps: Vec<Step> =
        fold(network, packets, |steps: &mut Vec<Step>, work, forwarding, region| {
            let graph = States::explore(&forwarding, work, region, sources);
            let fates = graph.fates(&mut work.sets);
            let mut arrived = graph.reached(&mut work.sets, graph.sources(), Set::ALL);
            arrived[graph.sources()].fill(Set::ALL);
            for vertex in breadth_first(&graph, |vertex| names.node(graph.node(vertex))) {
                let ((node, written), unrouted) =
                    (graph.state(vertex), graph.outcomes[vertex].no_route(&mut work.sets));
                let mut winners = forwarding.winners(work, region, (node, written));
                winners.sort_by_key(|(rule, _)| {
                    std::cmp::Reverse((rule.priority(), rule.prefix().prefix_len()))
                });
                for (rule, set) in winners
                    .into_iter()
                    .map(|(rule, set)| (Some(rule), set))
                    .chain([(None, unrouted)])
                {
                    let set = work.sets.and(set, arrived[vertex]);
                    if !work.has_packets(region, set) {
                        continue;
                    }
                    let action = rule.as_ref().map(|rule| rule.action());
                    let mut ends = [
                        action.is_some_and(|a| a.is_local()),
                        action.is_some_and(|a| a.is_drop()),
                        rule.is_none(),
                        false,
                    ];
                    let writes = action
                        .and_then(|action| action.rewrites())
                        .map(|all| all.bits().in_family(region.family()));
                    let leaving =
                        work.number(&work.constants(written).then(&writes.unwrap_or_default()));
                    let hops = action.into_iter().flat_map(|action| action.hops());
                    for next in
                        hops.filter_map(|hop| graph.vertex((names.find(hop.as_str())?, leaving)))
                    {
                        for (end, sets) in ends.iter_mut().zip(&fates) {
                            let ending = work.sets.and(set, sets[next]);
                            *end |= work.has_packets(region, ending);
                        }
                    }
                    let mut here = PacketSetBuilder::default();
                    work.add_written(&mut here, region, set, written);
                    steps.push(Step {
                        node: names.node(node).clone(),
                        rule,
                        fate: Fate::of(ends),
                        packets: here.finish(),
                    });
                }
            }
        });
    let loops = loops_among(network, &steps);
    (steps, loops)
}

/// The vertices from the sources on, with each one's next hops in the order of their names.
fn breadth_first<K: Ord>(graph: &States, name: impl Fn(usize) -> K) -> Vec<usize> {
    let mut order: indexmap::IndexSet<usize, foldhash::fast::RandomState> =
        graph.sources().collect();
    for position in graph.vertices() {
        let mut next: Vec<usize> =
            graph.edges_of(order[position]).iter().map(|edge| edge.to).collect();
        next.sort_by_key(|&vertex| name(vertex));
        order.extend(next);
    }
    order.into_iter().collect()
}

/// The loops that the steps are states of, with just their packets.
fn loops_among(network: &Network, steps: &[Step]) -> Vec<Loop> {
    let mut by_node: BTreeMap<NodeId, PacketSet> = BTreeMap::new();
    for step in steps.iter().filter(|step| step.fate.loops) {
        let node = network.names.find(step.node.as_str());
        node.into_iter().for_each(|node| by_node.entry(node).or_default().absorb(&step.packets));
    }
    let of_node = |(node, packets): (NodeId, PacketSet)| {
        looping_packets(network, &packets, Some(node))
            .into_iter()
            .filter_map(|found| witnessed(network, found))
    };
    merged_loops(Vec::new(), by_node.into_iter().flat_map(of_node))
}
