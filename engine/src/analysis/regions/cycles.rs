//! The exact loop check, after the [precheck](super::loop_precheck): which headers get round a cycle.

use std::collections::BTreeMap;
use std::hash::Hash;

use foldhash::HashMap;

use super::forwarding::{Forwarding, Way};
use super::loop_precheck::PossibleHops;
use super::region::{Region, Work, Written, extent};
use super::states::{States, partition};
use super::witness::cycle_of;
use crate::analysis::fixed_points::paths::Paths;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex, reached};
use crate::model::answers::loops::Loop;
use crate::model::headers::bits::Bits;
use crate::model::headers::diagrams::Set;
use crate::model::headers::packet::Packet;
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::Merge;
use crate::model::rules::hop::NodeId;
use crate::model::rules::rule::Rule;
use crate::store::names::Names;

impl<'a> Forwarding<'a> {
    pub fn possible_hops(&self, region: &Region<'_>) -> PossibleHops<'a> {
        PossibleHops {
            class: self.class,
            outline: self.fields.map(|all| &all.outline),
            span: extent(region.spans),
        }
    }

    /// Whether the precheck knows of every cycle that the region can be on.
    pub fn is_outlined(&self, region: &Region<'_>) -> bool {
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
pub(crate) struct Cycles<'a> {
    graph: &'a States,
    start: Vertex,
    /// By vertex, the packets that get from there to the very state that they started in.
    pub returning: Vec<Set>,
}

impl<'a> Cycles<'a> {
    pub fn through(
        paths: &Paths<'a, States>,
        start: Vertex,
        work: &mut Work,
        region: &Region<'_>,
    ) -> Self {
        let graph = paths.graph;
        let is_start = |vertex: Vertex| match graph.state(vertex) {
            (node, written) if node == graph.node(start) => {
                alike_under(work, region, written, Written::NOTHING)
            }
            _ => Set::NONE,
        };
        let goals: Vec<Set> = graph.vertices().map(is_start).collect();
        Self {
            graph,
            start,
            returning: paths.leading_to(&mut work.sets, |_, vertex| goals[vertex], |_| true),
        }
    }

    /// Cuts the packets of `looping` by the nodes of their loop. `visit` gets those nodes, sorted, the
    /// packets, and the vertices of the loop, each with the packets for which it is part of it.
    pub fn for_each_loop(
        &self,
        work: &mut Work,
        region: &Region<'_>,
        looping: Set,
        mut visit: impl FnMut(&mut Work, Vec<NodeId>, Set, &[(Vertex, Set)]),
    ) {
        let arrived = reached(self.graph, &mut work.sets, self.start..self.start + 1, looping);
        let mut by_node: BTreeMap<NodeId, Set> = BTreeMap::new();
        let mut members: Vec<(Vertex, Set)> = vec![(self.start, looping)];
        for vertex in self.graph.vertices() {
            let set = work.sets.and(arrived[vertex], self.returning[vertex]);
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

/// The packets that gain a successor at `node` from which they get back to the same state. `visit` gets
/// their cycles, if there are any.
fn closing(
    work: &mut Work,
    [before, after]: [&Forwarding<'_>; 2],
    region: &Region<'_>,
    node: NodeId,
    visit: impl FnOnce(&mut Work, Cycles<'_>, Set),
) -> Set {
    if after.is_outlined(region)
        && !work.loop_precheck.is_on_cycle(after.possible_hops(region), node)
    {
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
    let (cycles, mut looping) = (Cycles::through(&Paths::of(&graph), 0, work, region), Set::NONE);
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
pub(crate) struct Introduced<T = ()>(HashMap<(T, Vec<NodeId>), Witnessed>);

#[derive(Debug, Default)]
struct Witnessed {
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
                    match work
                        .sets
                        .check()
                        .and_then(|()| cycle_of(after, Some(before), (node, packet), &nodes))
                    {
                        Ok(rules) => {
                            found.witness =
                                Some((packet, rules.expect("the packet gains a hop of this loop")))
                        }
                        Err(TooComplex) => work.sets.exceed(),
                    }
                }
            });
        })
    }

    /// In no order.
    pub fn finish(self, names: &Names) -> Result<Vec<(T, Loop)>, TooComplex> {
        let witnessed = self
            .0
            .into_iter()
            .filter_map(|(key, found)| Some((key, found.packets, found.witness?)));
        witnessed
            .map(|((tag, nodes), packets, (example, rules))| {
                Ok((tag, Loop::new(names.nodes(nodes), packets.try_finish()?, example, rules)))
            })
            .collect()
    }
}

impl Merge for Witnessed {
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
