//! The states that the packets of a region can be in.

use std::ops::Range;

use fixedbitset::FixedBitSet;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::forwarding::{Forwarding, Way};
use super::region::{Region, Work, Written};
use crate::analysis::fixed_points::paths::{ForwardingGraph, Paths};
use crate::analysis::fixed_points::propagation::{Labelled, Vertex, Worklist};
use crate::analysis::fixed_points::sets::Sets;
use crate::model::headers::diagrams::{Diagrams, Set};
use crate::model::rules::hop::{Ends, Hop, LinkId, NodeId};
use crate::store::names::Names;

/// A node, and the constants that have been written over the packets that arrive there. Two of them can be
/// the same state for one packet, if what is written is what the packet already had.
pub(crate) type State = (NodeId, Written);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub from: Vertex,
    pub to: Vertex,
    /// The packets that take it, as they were at the start.
    pub set: Set,
}

/// What becomes of the packets in one state. Where rules tie, a packet can be in several of the sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Outcomes {
    pub forwarded: Set,
    pub delivered: Set,
    pub dropped: Set,
    /// The part of `dropped` that meets `@lost`.
    pub lost: Set,
}

impl Outcomes {
    pub fn of(sets: &mut Diagrams, ways: &[Way]) -> Self {
        let mut all = Self::default();
        for way in ways {
            if way.hop == Hop::LOST {
                all.lost = sets.or(all.lost, way.set);
            }
            let total = match way.hop {
                Hop::DROP | Hop::LOST => &mut all.dropped,
                Hop::LOCAL => &mut all.delivered,
                _ => &mut all.forwarded,
            };
            *total = sets.or(*total, way.set);
        }
        all
    }

    /// The packets that go on, or are delivered.
    pub fn kept(self, sets: &mut Diagrams) -> Set {
        sets.or(self.forwarded, self.delivered)
    }

    pub fn no_route(self, sets: &mut Diagrams) -> Set {
        let kept = self.kept(sets);
        let routed = sets.or(kept, self.dropped);
        sets.not(routed)
    }
}

/// Vertices are in breadth-first order from the sources.
#[derive(Clone, Debug, Default)]
pub(crate) struct States {
    states: IndexSet<State, RandomState>,
    pub outcomes: Vec<Outcomes>,
    /// Sorted by where they start.
    pub edges: Vec<Edge>,
    /// Where each vertex's edges end in that list.
    ends: Vec<usize>,
    sources: usize,
    /// Empty unless the graph is read [against its forks](Self::against_forks).
    opponents: FixedBitSet,
}

impl States {
    /// What the packets of the region can reach from `sources`, where nothing is written yet.
    pub fn explore(
        forwarding: &Forwarding<'_>,
        work: &mut Work,
        region: &Region<'_>,
        sources: &[NodeId],
    ) -> Self {
        Self::explore_from(
            forwarding,
            work,
            region,
            sources.iter().map(|&node| (node, Written::NOTHING)),
        )
    }

    pub fn explore_from(
        forwarding: &Forwarding<'_>,
        work: &mut Work,
        region: &Region<'_>,
        sources: impl Iterator<Item = State>,
    ) -> Self {
        let states: IndexSet<State, RandomState> = sources.collect();
        let (mut graph, mut ways) =
            (Self { sources: states.len(), states, ..Self::default() }, Vec::new());
        while let Some(&state) = graph.states.get_index(graph.ends.len()) {
            if graph.states.len() > work.sets.limits.pieces {
                work.sets.exceed();
            }
            match work.sets.check() {
                Ok(()) => forwarding.ways(work, region, state, &mut ways),
                Err(_) => ways.clear(),
            }
            for &Way { hop, written, set } in &ways {
                let is_followed =
                    || forwarding.network.is_some() || !work.constants(written).has_dst();
                if let Some(next) = hop.node().filter(|_| is_followed()) {
                    let to = graph.states.insert_full((next, written)).0;
                    graph.edges.push(Edge { from: graph.ends.len(), to, set });
                }
            }
            graph.outcomes.push(Outcomes::of(&mut work.sets, &ways));
            graph.ends.push(graph.edges.len());
        }
        graph
    }

    /// The same graph, in which a path counts only if there is one whichever way each fork goes. `None` if it has
    /// no fork.
    pub fn against_forks(&self, names: &Names) -> Option<Self> {
        let opponents: FixedBitSet =
            self.vertices().filter(|&vertex| names.node(self.node(vertex)).is_fork()).collect();
        (!opponents.is_clear()).then(|| Self { opponents, ..self.clone() })
    }

    pub fn sources(&self) -> Range<Vertex> {
        0..self.sources
    }

    pub fn state(&self, vertex: Vertex) -> State {
        self.states[vertex]
    }

    pub fn vertex(&self, state: State) -> Option<Vertex> {
        self.states.get_index_of(&state)
    }

    pub fn link(&self, edge: &Edge) -> LinkId {
        LinkId { from: self.node(edge.from), to: self.node(edge.to) }
    }

    pub fn edges_of(&self, vertex: Vertex) -> &[Edge] {
        &self.edges[vertex.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[vertex]]
    }
}

impl Labelled for States {
    type Set = Set;
    type Sets = Diagrams;

    fn vertices(&self) -> Range<Vertex> {
        0..self.states.len()
    }

    fn node(&self, vertex: Vertex) -> NodeId {
        self.states[vertex].0
    }

    #[inline]
    fn edges(&self, vertex: Vertex) -> impl Iterator<Item = (Vertex, Set)> {
        self.edges_of(vertex).iter().map(|edge| (edge.to, edge.set))
    }

    #[inline]
    fn is_opponent(&self, vertex: Vertex) -> bool {
        self.opponents.contains(vertex)
    }
}

impl ForwardingGraph for States {
    /// The packets that exceed the limit.
    type Longest = Set;

    fn ending(&self, sets: &mut Diagrams, vertex: Vertex, ends: Ends) -> Set {
        let all = self.outcomes[vertex];
        let unrouted = if ends.contains(Hop::NO_ROUTE) { all.no_route(sets) } else { Set::NONE };
        let ruled = [(Hop::DROP, all.dropped), (Hop::LOST, all.lost), (Hop::LOCAL, all.delivered)];
        let wanted = ruled.into_iter().filter(|&(end, _)| ends.contains(end));
        wanted.fold(unrouted, |total, (_, set)| sets.or(total, set))
    }

    fn longest(
        paths: &Paths<'_, Self>,
        sets: &mut Diagrams,
        most: Option<u32>,
        failing: &[Set],
        stops: impl Fn(Vertex) -> bool,
        is_inner: impl Fn(Vertex) -> bool,
    ) -> Vec<Set> {
        let graph = paths.graph;
        let step = |sets: &mut Diagrams, vertex: Vertex, onward: &[Set]| {
            if stops(vertex) { Set::NONE } else { graph.step(sets, vertex, onward) }
        };
        let mut longer: Vec<Set> = vec![Set::ALL; graph.states.len()];
        let Some(most) = most else {
            return shrink(paths, sets, longer, |sets, vertex, found| {
                let onward = step(sets, vertex, found);
                failing
                    .get(vertex)
                    .filter(|_| !graph.opponents.is_empty())
                    .map_or(onward, |&own| sets.or(own, onward))
            });
        };
        let has_inner = graph.vertices().any(&is_inner);
        for _ in 0..=most {
            // What a path must have left on arrival: one hop less than before the step, unless that is inner.
            let onward = |sets: &mut Diagrams, vertex: Vertex, left: &[Set]| {
                if is_inner(vertex) { step(sets, vertex, left) } else { left[vertex] }
            };
            let left = if has_inner {
                shrink(paths, sets, longer.clone(), onward)
            } else {
                longer.clone()
            };
            let next: Vec<Set> = graph.vertices().map(|vertex| step(sets, vertex, &left)).collect();
            if std::mem::replace(&mut longer, next) == longer || sets.is_exceeded() {
                break;
            }
        }
        longer
    }

    fn exceeding(longest: Set, _: Option<u32>) -> Set {
        longest
    }
}

/// The greatest fixed point below `found` of a monotone `rule`, which reads the sets of a vertex and its successors.
fn shrink(
    paths: &Paths<'_, States>,
    sets: &mut Diagrams,
    mut found: Vec<Set>,
    rule: impl Fn(&mut Diagrams, Vertex, &[Set]) -> Set,
) -> Vec<Set> {
    let mut open = Worklist::new(found.len());
    paths.graph.vertices().rev().for_each(|vertex| open.push(vertex));
    while let Some(vertex) = open.pop().filter(|_| !sets.is_exceeded()) {
        let set = rule(sets, vertex, &found);
        if std::mem::replace(&mut found[vertex], set) != set {
            paths.previous(vertex).for_each(|(from, _)| open.push(from));
        }
    }
    found
}

/// Cuts `set` by each of `tests`. Every part comes with the positions of the tests that it is in.
pub(crate) fn partition(
    work: &mut Work,
    region: &Region<'_>,
    set: Set,
    tests: impl IntoIterator<Item = Set>,
) -> Vec<(Set, Vec<usize>)> {
    let mut parts: Vec<(Set, Vec<usize>)> =
        Vec::from_iter(work.has_packets(region, set).then(|| (set, Vec::new())));
    for (position, test) in tests.into_iter().enumerate() {
        for part in 0..parts.len() {
            let (inside, outside) =
                (work.sets.and(parts[part].0, test), work.sets.minus(parts[part].0, test));
            if work.has_packets(region, inside) {
                if work.has_packets(region, outside) {
                    parts.push((outside, parts[part].1.clone()));
                }
                parts[part].0 = inside;
                parts[part].1.push(position);
            }
        }
        if parts.len() > work.sets.limits.pieces {
            work.sets.exceed();
        }
        if work.sets.check().is_err() {
            return Vec::new();
        }
    }
    parts
}
