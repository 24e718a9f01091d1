//! Passing sets of packets along edges until none grows. Every question about where paths lead comes down to this.

use std::ops::Range;

use super::sets::Sets;
use crate::model::rules::hop::NodeId;

/// A node's position in one graph. Vertices are numbered densely, so an algorithm costs what the class
/// touches and not what the network holds.
pub(crate) type Vertex = usize;

/// A graph whose edges are each taken by a set of packets.
pub(crate) trait Labelled {
    type Set: Copy + Eq;
    type Sets: Sets<Set = Self::Set>;

    fn vertices(&self) -> Range<Vertex>;

    fn node(&self, vertex: Vertex) -> NodeId;

    /// Where each edge of `vertex` leads, and the packets that take it.
    fn edges(&self, vertex: Vertex) -> impl Iterator<Item = (Vertex, Self::Set)>;

    /// Whether a path from `vertex` counts only if there is one by each of its edges, where elsewhere one is enough.
    #[inline]
    fn is_opponent(&self, _vertex: Vertex) -> bool {
        false
    }

    /// The packets with an edge from `vertex` to one for which they are in `onward`. At an opponent they have no other.
    #[inline]
    fn step(&self, sets: &mut Self::Sets, vertex: Vertex, onward: &[Self::Set]) -> Self::Set {
        let mut total = Self::Sets::NONE;
        for (to, label) in self.edges(vertex) {
            let taking = sets.and(label, onward[to]);
            total = sets.or(total, taking);
        }
        if self.is_opponent(vertex) {
            for (to, label) in self.edges(vertex) {
                let astray = sets.minus(label, onward[to]);
                total = sets.minus(total, astray);
            }
        }
        total
    }
}

/// Vertices to look at, first in and first out. None is in it twice.
#[derive(Debug, Default)]
pub(crate) struct Worklist {
    /// A ring, with a head at the last place. Each place holds the next, or `ABSENT`.
    next: Vec<u32>,
    last: usize,
}

impl Worklist {
    const ABSENT: u32 = u32::MAX;

    /// Empty, with room for this many vertices.
    #[inline]
    pub fn new(vertices: usize) -> Self {
        let mut next: Vec<u32> = vec![Self::ABSENT; vertices + 1];
        next[vertices] = vertices as u32;
        Self { next, last: vertices }
    }

    #[inline]
    pub fn push(&mut self, vertex: Vertex) {
        if self.next[vertex] == Self::ABSENT {
            self.next[vertex] = std::mem::replace(&mut self.next[self.last], vertex as u32);
            self.last = vertex;
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Vertex> {
        let head = self.next.len() - 1;
        let first = Some(self.next[head] as usize).filter(|&first| first != head)?;
        self.next[head] = std::mem::replace(&mut self.next[first], Self::ABSENT);
        self.last = if self.last == first { head } else { self.last };
        Some(first)
    }
}

/// A set for each vertex, on its way to the least fixed point.
#[derive(Debug, Default)]
pub(crate) struct Propagation<T> {
    pub found: Vec<T>,
    /// The vertices whose set has grown since it was passed on.
    open: Worklist,
}

impl<T: Copy + Eq> Propagation<T> {
    #[inline]
    pub fn new<S: Sets<Set = T>>(vertices: usize) -> Self {
        Self { found: vec![S::NONE; vertices], open: Worklist::new(vertices) }
    }

    /// Adds packets at a vertex. Returns whether they are its first.
    #[inline(always)]
    pub fn add<S: Sets<Set = T>>(&mut self, sets: &mut S, vertex: Vertex, packets: T) -> bool {
        let old = self.found[vertex];
        let new = sets.or(old, packets);
        if new == old {
            return false;
        }
        self.found[vertex] = new;
        self.open.push(vertex);
        old == S::NONE
    }

    /// A vertex whose set has grown, with that set, to be passed on. `None` at the fixed point.
    #[inline(always)]
    pub fn next<S: Sets<Set = T>>(&mut self, sets: &S) -> Option<(Vertex, T)> {
        self.open.pop().filter(|_| !sets.is_exceeded()).map(|vertex| (vertex, self.found[vertex]))
    }

    /// Adds those of `packets`, starting at `sources`, that get to each vertex in one or more hops. `on_first` is told
    /// when a vertex gets its first.
    #[inline(always)]
    pub fn run_from<G: Labelled<Set = T>>(
        &mut self,
        (graph, sets): (&G, &mut G::Sets),
        mut sources: Range<Vertex>,
        packets: T,
        mut on_first: impl FnMut(Vertex),
    ) {
        while let Some((from, here)) =
            sources.next().map(|source| (source, packets)).or_else(|| self.next(sets))
        {
            for (to, label) in graph.edges(from) {
                let taking = sets.and(here, label);
                if self.add(sets, to, taking) {
                    on_first(to);
                }
            }
        }
    }
}

/// For each vertex, those of `packets` that get there from `sources` in one or more hops.
pub(crate) fn reached<G: Labelled>(
    graph: &G,
    sets: &mut G::Sets,
    sources: Range<Vertex>,
    packets: G::Set,
) -> Vec<G::Set> {
    let mut arrived = Propagation::new::<G::Sets>(graph.vertices().end);
    arrived.run_from((graph, sets), sources, packets, |_| ());
    arrived.found
}
