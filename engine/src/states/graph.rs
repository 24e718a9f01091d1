//! The states that the packets of a region can be in, and questions about all their paths at once.

use std::collections::VecDeque;
use std::ops::Range;

use fixedbitset::FixedBitSet;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::forwarding::{Forwarding, Way};
use super::region::{Region, Work, Written};
use crate::graph::forwarding::Vertex;
use crate::headers::diagrams::{Diagrams, Set};
use crate::headers::limit::{PIECES, TooComplex};
use crate::rules::hop::{Hop, LinkId, NodeId};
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

/// Vertices are in breadth-first order from the sources. Every answer has a set for each vertex.
#[derive(Clone, Debug, Default)]
pub(crate) struct States {
    states: IndexSet<State, RandomState>,
    pub outcomes: Vec<Outcomes>,
    /// Sorted by where they start.
    pub edges: Vec<Edge>,
    /// Where each vertex's edges end in that list.
    ends: Vec<usize>,
    sources: usize,
    /// The vertices at which all next hops must lead somewhere, where elsewhere one is enough.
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
            forwarding.ways(work, region, state, &mut ways);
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
            if graph.states.len() > PIECES {
                TooComplex::raise();
            }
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

    pub fn opponents(&self) -> impl Iterator<Item = Vertex> {
        self.opponents.ones()
    }

    pub fn vertices(&self) -> Range<Vertex> {
        0..self.states.len()
    }

    pub fn sources(&self) -> Range<Vertex> {
        0..self.sources
    }

    pub fn state(&self, vertex: Vertex) -> State {
        self.states[vertex]
    }

    pub fn node(&self, vertex: Vertex) -> NodeId {
        self.states[vertex].0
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

    /// The packets with a next hop from `vertex` for which they are in `onward`. At an opponent they must
    /// have no other.
    pub fn step(&self, sets: &mut Diagrams, vertex: Vertex, onward: &[Set]) -> Set {
        let mut total = Set::NONE;
        self.edges_of(vertex)
            .iter()
            .for_each(|edge| _ = sets.add_common(&mut total, edge.set, onward[edge.to]));
        if self.opponents.contains(vertex) {
            for edge in self.edges_of(vertex) {
                let astray = sets.minus(edge.set, onward[edge.to]);
                total = sets.minus(total, astray);
            }
        }
        total
    }

    /// The packets that some path of zero or more hops takes to a state whose `goal` they are in, over
    /// allowed vertices.
    pub fn leading_to(
        &self,
        sets: &mut Diagrams,
        goals: Vec<Set>,
        is_allowed: impl Fn(Vertex) -> bool,
    ) -> Vec<Set> {
        self.settle(sets, vec![Set::NONE; goals.len()], |sets, vertex, found| {
            if !is_allowed(vertex) {
                return Set::NONE;
            }
            let onward = self.step(sets, vertex, found);
            sets.or(goals[vertex], onward)
        })
    }

    /// The packets with a path that never ends.
    pub fn endless(&self, sets: &mut Diagrams, stops: impl Fn(Vertex) -> bool) -> Vec<Set> {
        self.ending_or_endless(sets, &vec![Set::NONE; self.states.len()], stops)
    }

    /// The packets with a path that gets to a state whose `ends` they are in, or never ends. Paths do not count
    /// past a vertex that `stops` them.
    pub fn ending_or_endless(
        &self,
        sets: &mut Diagrams,
        ends: &[Set],
        stops: impl Fn(Vertex) -> bool,
    ) -> Vec<Set> {
        self.settle(sets, vec![Set::ALL; self.states.len()], |sets, vertex, found| {
            if stops(vertex) {
                return Set::NONE;
            }
            let onward = self.step(sets, vertex, found);
            sets.or(ends[vertex], onward)
        })
    }

    /// The packets with a path of more than `hops` hops.
    /// A step to a vertex that `is_inner` is no hop.
    pub fn longer_than(
        &self,
        sets: &mut Diagrams,
        hops: u32,
        is_inner: impl Fn(Vertex) -> bool,
    ) -> Vec<Set> {
        let mut longer: Vec<Set> = vec![Set::ALL; self.states.len()];
        for _ in 0..=hops {
            // What a path must have left on arrival: one hop less than before the step, unless that is inner.
            let onward = |sets: &mut Diagrams, vertex: Vertex, left: &[Set]| {
                if is_inner(vertex) { self.step(sets, vertex, left) } else { left[vertex] }
            };
            let left = if self.vertices().any(&is_inner) {
                self.settle(sets, longer.clone(), onward)
            } else {
                longer.clone()
            };
            let next: Vec<Set> =
                self.vertices().map(|vertex| self.step(sets, vertex, &left)).collect();
            if std::mem::replace(&mut longer, next) == longer {
                break;
            }
        }
        longer
    }

    /// Applies a monotone `rule` to each vertex until nothing changes.
    fn settle(
        &self,
        sets: &mut Diagrams,
        mut found: Vec<Set>,
        rule: impl Fn(&mut Diagrams, Vertex, &[Set]) -> Set,
    ) -> Vec<Set> {
        let mut reversed: Vec<(Vertex, Vertex)> =
            self.edges.iter().map(|edge| (edge.to, edge.from)).collect();
        reversed.sort_unstable();
        let (mut open, mut is_open) =
            (VecDeque::from_iter(self.vertices().rev()), vec![true; found.len()]);
        while let Some(vertex) = open.pop_front() {
            is_open[vertex] = false;
            let set = rule(sets, vertex, &found);
            if std::mem::replace(&mut found[vertex], set) != set {
                let arriving = reversed[reversed.partition_point(|edge| edge.0 < vertex)..].iter();
                let previous = arriving.take_while(|edge| edge.0 == vertex).map(|edge| edge.1);
                open.extend(previous.filter(|&from| !std::mem::replace(&mut is_open[from], true)));
            }
        }
        found
    }

    /// Those of the packets of `set`, starting at `sources`, that get to each vertex in one or more hops.
    pub fn reached(&self, sets: &mut Diagrams, sources: Range<Vertex>, set: Set) -> Vec<Set> {
        let mut arrived: Vec<Set> = vec![Set::NONE; self.states.len()];
        let mut open: VecDeque<Vertex> = sources.clone().collect();
        while let Some(vertex) = open.pop_front() {
            let here = if sources.contains(&vertex) { set } else { arrived[vertex] };
            let edges = self.edges_of(vertex).iter();
            open.extend(
                edges
                    .filter(|edge| sets.add_common(&mut arrived[edge.to], here, edge.set))
                    .map(|edge| edge.to),
            );
        }
        arrived
    }

    /// The packets with a path that is delivered, is dropped, has no route, and never ends.
    pub fn fates(&self, sets: &mut Diagrams) -> [Vec<Set>; 4] {
        let mut ending = |end: fn(Outcomes, &mut Diagrams) -> Set| {
            let goals = self.outcomes.iter().map(|&outcomes| end(outcomes, sets)).collect();
            self.leading_to(sets, goals, |_| true)
        };
        let (delivered, dropped) = (ending(|all, _| all.delivered), ending(|all, _| all.dropped));
        let no_route = ending(Outcomes::no_route);
        [delivered, dropped, no_route, self.endless(sets, |_| false)]
    }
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
        if parts.len() > PIECES {
            TooComplex::raise();
        }
    }
    parts
}
