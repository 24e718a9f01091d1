//! The second step of the loop check: which headers get round a cycle.

use std::collections::BTreeMap;
use std::hash::Hash;

use foldhash::HashMap;

use super::first_step::Loose;
use super::forwarding::{Forwarding, Way};
use super::graph::{States, partition};
use super::merge::{Gathered, finished, fold};
use super::region::{Region, Work, Written, extent};
use super::witness;
use crate::graph::forwarding::Vertex;
use crate::graph::loops::Loop;
use crate::headers::bits::Bits;
use crate::headers::diagrams::Set;
use crate::headers::packet::Packet;
use crate::network::Network;
use crate::packets::collector::Merge;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::rules::hop::NodeId;
use crate::rules::rule::Rule;
use crate::store::names::Names;

impl<'a> Forwarding<'a> {
    pub fn loose(&self, region: &Region<'_>) -> Loose<'a> {
        Loose {
            class: self.class,
            outline: self.fields.map(|all| &all.outline),
            span: extent(region.spans),
        }
    }

    /// Whether the first step knows of every cycle that the region can be on.
    fn is_outlined(&self, region: &Region<'_>) -> bool {
        self.outage.is_none()
            && self.fields.is_none_or(|all| !all.outline.written.overlaps_any(region.spans))
    }
}

/// The packets that the constants `a` and `b` make the same.
fn alike_under(work: &mut Work, region: &Region<'_>, a: Written, b: Written) -> Set {
    if a == b {
        return Set::ALL;
    }
    let (a, b) = (work.constants(a), work.constants(b));
    let unchanged: Bits = a.without(&b).then(&b.without(&a));
    let is_possible = a.agrees_with(&b) && unchanged.agrees_with(&region.known);
    if is_possible { work.sets.cube(&unchanged.without(&region.known)) } else { Set::NONE }
}

/// The ways to other nodes in `new`, for just the packets that `old` does not take to the same state.
pub(crate) fn gained(work: &mut Work, region: &Region<'_>, old: &[Way], new: &[Way]) -> Vec<Way> {
    let mut gained: Vec<Way> = new.iter().filter(|way| !way.hop.is_end()).copied().collect();
    gained.retain_mut(|way| {
        for had in old.iter().filter(|had| had.hop == way.hop) {
            let alike = alike_under(work, region, had.written, way.written);
            let kept = work.sets.and(had.set, alike);
            way.set = work.sets.minus(way.set, kept);
        }
        work.has_packets(region, way.set)
    });
    gained
}

/// The cycles through one vertex at which nothing is written yet.
struct Cycles<'a> {
    graph: &'a States,
    start: Vertex,
    /// By vertex, the packets that get from there to the very state that they started in.
    returning: Vec<Set>,
}

impl<'a> Cycles<'a> {
    fn through(graph: &'a States, start: Vertex, work: &mut Work, region: &Region<'_>) -> Self {
        let is_start = |vertex: Vertex| match graph.state(vertex) {
            (node, written) if node == graph.node(start) => {
                alike_under(work, region, written, Written::NOTHING)
            }
            _ => Set::NONE,
        };
        let goals = graph.vertices().map(is_start).collect();
        Self { graph, start, returning: graph.leading_to(&mut work.sets, goals, |_| true) }
    }

    /// Cuts the packets of `looping` by the nodes of their loop. `visit` gets those nodes, sorted, the
    /// packets, and the vertices of the loop, each with the packets for which it is part of it.
    fn for_each_loop(
        &self,
        work: &mut Work,
        region: &Region<'_>,
        looping: Set,
        mut visit: impl FnMut(&mut Work, Vec<NodeId>, Set, &[(Vertex, Set)]),
    ) {
        let reached = self.graph.reached(&mut work.sets, self.start..self.start + 1, looping);
        let mut by_node: BTreeMap<NodeId, Set> = BTreeMap::new();
        let mut members: Vec<(Vertex, Set)> = vec![(self.start, looping)];
        for vertex in self.graph.vertices() {
            let set = work.sets.and(reached[vertex], self.returning[vertex]);
            if !set.is_empty() {
                members.push((vertex, set));
                work.sets.add_common(
                    by_node.entry(self.graph.node(vertex)).or_default(),
                    set,
                    Set::ALL,
                );
            }
        }
        let nodes: Vec<NodeId> = by_node.keys().copied().collect();
        for (set, inside) in partition(work, region, looping, by_node.into_values()) {
            visit(
                work,
                inside.into_iter().map(|position| nodes[position]).collect(),
                set,
                &members,
            );
        }
    }

    /// Adds the packets of `set` as they are in each state of their loop.
    fn add_states(
        &self,
        work: &mut Work,
        region: &Region<'_>,
        packets: &mut PacketSetBuilder,
        set: Set,
        members: &[(Vertex, Set)],
    ) {
        let mut by_written: BTreeMap<Written, Set> = BTreeMap::new();
        for &(vertex, own) in members {
            work.sets.add_common(
                by_written.entry(self.graph.state(vertex).1).or_default(),
                own,
                set,
            );
        }
        by_written
            .into_iter()
            .for_each(|(written, set)| work.add_written(packets, region, set, written));
    }
}

/// The part of `packets` in each loop of `network`, by its sorted nodes. With `at`, only the states of
/// that node count.
pub(crate) fn looping_packets(
    network: &Network,
    packets: &PacketSet,
    at: Option<NodeId>,
) -> HashMap<Vec<NodeId>, PacketSet> {
    let found = fold(
        network,
        &network.may_loop(packets),
        |found: &mut Gathered<_>, work, forwarding, region| {
            let mut nodes = at.map_or_else(|| forwarding.holders(region), |node| vec![node]);
            if at.is_none() && forwarding.is_outlined(region) {
                nodes = work.first_step.cyclic_nodes(forwarding.loose(region), &nodes);
            }
            let graph = States::explore(&forwarding, work, region, &nodes);
            // By vertex, the packets that may loop, and whose loop has not been found from another.
            let mut open = graph.endless(&mut work.sets, |_| false);
            for start in graph.sources() {
                if !work.has_packets(region, open[start]) {
                    continue;
                }
                let cycles = Cycles::through(&graph, start, work, region);
                let looping = graph.step(&mut work.sets, start, &cycles.returning);
                let looping = work.sets.and(looping, open[start]);
                cycles.for_each_loop(work, region, looping, |work, nodes, set, members| {
                    // Its states with other packets are found from where they are.
                    work.add(found.entry(nodes).or_default(), region, set);
                    for &(vertex, own) in members {
                        open[vertex] = work.sets.minus(open[vertex], own);
                    }
                });
            }
        },
    );
    finished(found).collect()
}

/// The loop of `network` among `nodes`, with a witness for the lowest of `packets`.
pub(crate) fn witnessed(
    network: &Network,
    (nodes, packets): (Vec<NodeId>, PacketSet),
) -> Option<Loop> {
    let (names, example) = (&network.names, packets.example()?);
    let mut starts = nodes.clone();
    starts.sort_by_key(|&node| names.node(node));
    let rules = witness::at(network, example, |forwarding| {
        starts
            .into_iter()
            .find_map(|start| witness::cycle(&forwarding, None, (start, example), &nodes))
    });
    Some(assemble(names, nodes, packets, (example, rules.expect("the packet is in this loop"))))
}

fn assemble(
    names: &Names,
    nodes: Vec<NodeId>,
    packets: PacketSet,
    (example, rules): (Packet, Vec<Rule>),
) -> Loop {
    let mut nodes = names.nodes(nodes);
    nodes.sort_unstable();
    Loop::new(nodes, packets, example, rules)
}

/// The packets that gain a successor at `node` from which they get back to the same state. `visit` gets
/// their cycles, if there are any.
fn closing(
    work: &mut Work,
    [before, after]: [&Forwarding<'_>; 2],
    region: &Region<'_>,
    node: NodeId,
    visit: impl FnOnce(&mut Work, Cycles<'_>, Set),
) -> Set {
    if after.is_outlined(region) && !work.first_step.is_on_cycle(after.loose(region), node) {
        return Set::NONE;
    }
    let (mut old, mut new): (Vec<Way>, Vec<Way>) = Default::default();
    after.ways(work, region, (node, Written::NOTHING), &mut new);
    if new.iter().any(|way| !way.hop.is_end()) {
        before.ways(work, region, (node, Written::NOTHING), &mut old);
    }
    let gained = gained(work, region, &old, &new);
    if gained.is_empty() {
        return Set::NONE;
    }
    let graph = States::explore(after, work, region, &[node]);
    let (cycles, mut looping) = (Cycles::through(&graph, 0, work, region), Set::NONE);
    for way in gained {
        if let Some(next) = way.hop.node().and_then(|next| graph.vertex((next, way.written))) {
            work.sets.add_common(&mut looping, way.set, cycles.returning[next]);
        }
    }
    if !work.has_packets(region, looping) {
        return Set::NONE;
    }
    visit(work, cycles, looping);
    looping
}

/// The packets for which a change introduces a loop at `node`, as they arrive there.
pub(crate) fn introduces_loop(
    work: &mut Work,
    versions: [&Forwarding<'_>; 2],
    region: &Region<'_>,
    node: NodeId,
) -> Set {
    closing(work, versions, region, node, |_, _, _| ())
}

/// Gathers the loops that changes introduce. A tag, such as the index of an operation, keeps lists apart.
#[derive(Debug)]
pub(crate) struct Introduced<T = ()>(HashMap<(T, Vec<NodeId>), Found>);

#[derive(Debug, Default)]
struct Found {
    packets: PacketSetBuilder,
    /// That of the lowest packet, and then of the first node by name.
    witness: Option<(Packet, Vec<Rule>)>,
}

impl<T> Default for Introduced<T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<T: Copy + Ord + Hash> Introduced<T> {
    /// [`introduces_loop`], which also notes the loops.
    pub fn add(
        &mut self,
        tag: T,
        work: &mut Work,
        versions: [&Forwarding<'_>; 2],
        region: &Region<'_>,
        node: NodeId,
    ) -> Set {
        let ([before, after], name) = (versions, versions[1].names.node(node));
        closing(work, versions, region, node, |work, cycles, looping| {
            cycles.for_each_loop(work, region, looping, |work, nodes, set, members| {
                let found = self.0.entry((tag, nodes.clone())).or_default();
                cycles.add_states(work, region, &mut found.packets, set, members);
                let known =
                    found.witness.as_ref().map(|(packet, rules)| (*packet, rules[0].node()));
                if let Some(packet) = work
                    .lowest(region, set)
                    .filter(|&p| known.is_none_or(|known| (p, name) < known))
                {
                    let rules = witness::cycle(after, Some(before), (node, packet), &nodes);
                    found.witness =
                        Some((packet, rules.expect("the packet gains a hop of this loop")));
                }
            });
        })
    }

    /// In no order.
    pub fn finish(self, names: &Names) -> impl Iterator<Item = (T, Loop)> {
        self.0.into_iter().filter_map(move |((tag, nodes), found)| {
            Some((tag, assemble(names, nodes, found.packets.finish(), found.witness?)))
        })
    }
}

impl Merge for Found {
    fn merge(&mut self, other: Self) {
        self.packets.append(other.packets);
        self.witness = self.witness.take().into_iter().chain(other.witness).min();
    }
}

impl<T: Eq + Hash + Send> Merge for Introduced<T> {
    fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
    }
}
