//! Questions about where paths lead and how they end, answered for every vertex of a graph at once.

use super::propagation::{Labelled, Propagation, Vertex};
use super::sets::Sets;
use crate::model::rules::hop::Ends;

/// A graph that also says where paths end.
pub(crate) trait ForwardingGraph: Labelled + Sized {
    /// What is known about the longest path from a vertex. One class has a number, which takes one pass to find. Sets of
    /// headers have the packets that exceed a limit, which takes a pass for each hop.
    type Longest: Copy;

    /// The packets with a path that has one of `ends` at `vertex`.
    fn ending(&self, sets: &mut Self::Sets, vertex: Vertex, ends: Ends) -> Self::Set;

    /// For each vertex, enough to tell which packets exceed `most` hops, or without that which loop. A path is cut at the
    /// first vertex that `stops` it, and a step to one that `is_inner` is no hop.
    ///
    /// At an opponent, a path that comes to be among the `failing` packets of a vertex is as good as one that loops.
    /// That list may be empty.
    fn longest(
        paths: &Paths<'_, Self>,
        sets: &mut Self::Sets,
        most: Option<u32>,
        failing: &[Self::Set],
        stops: impl Fn(Vertex) -> bool,
        is_inner: impl Fn(Vertex) -> bool,
    ) -> Vec<Self::Longest>;

    /// Those packets, given the same `most`.
    fn exceeding(longest: Self::Longest, most: Option<u32>) -> Self::Set;
}

/// A graph with its edges reversed.
pub(crate) struct Paths<'a, G: Labelled> {
    pub graph: &'a G,
    /// Where each vertex's predecessors start in `previous`.
    starts: Vec<usize>,
    previous: Vec<(u32, G::Set)>,
}

impl<'a, G: ForwardingGraph> Paths<'a, G> {
    pub fn of(graph: &'a G) -> Self {
        let vertices = graph.vertices().end;
        let mut starts: Vec<usize> = vec![0; vertices + 1];
        graph.vertices().flat_map(|from| graph.edges(from)).for_each(|(to, _)| starts[to] += 1);
        for vertex in 1..starts.len() {
            starts[vertex] += starts[vertex - 1];
        }
        let mut previous = vec![(0, G::Sets::NONE); starts[vertices]];
        for from in graph.vertices() {
            for (to, label) in graph.edges(from) {
                starts[to] -= 1;
                previous[starts[to]] = (from as u32, label);
            }
        }
        Self { graph, starts, previous }
    }

    /// Where each edge to `vertex` starts, and the packets that take it.
    #[inline]
    pub fn previous(&self, vertex: Vertex) -> impl Iterator<Item = (Vertex, G::Set)> {
        let edges = &self.previous[self.starts[vertex]..self.starts[vertex + 1]];
        edges.iter().map(|&(from, label)| (from as Vertex, label))
    }

    /// The packets that some path of zero or more hops, over allowed vertices, takes to one whose `goal` they are in.
    #[inline]
    pub fn leading_to(
        &self,
        sets: &mut G::Sets,
        mut goal: impl FnMut(&mut G::Sets, Vertex) -> G::Set,
        is_allowed: impl Fn(Vertex) -> bool,
    ) -> Vec<G::Set> {
        let mut leading = Propagation::new::<G::Sets>(self.graph.vertices().end);
        // Vertices are in breadth-first order, so from the last one most sets are complete when they are passed on.
        for vertex in self.graph.vertices().rev() {
            let packets = goal(sets, vertex);
            if packets != G::Sets::NONE && is_allowed(vertex) {
                leading.add(sets, vertex, packets);
            }
        }
        while let Some((to, onward)) = leading.next(sets) {
            for (from, label) in self.previous(to).filter(|&(from, _)| is_allowed(from)) {
                let packets = if self.graph.is_opponent(from) {
                    self.graph.step(sets, from, &leading.found)
                } else {
                    sets.and(label, onward)
                };
                leading.add(sets, from, packets);
            }
        }
        leading.found
    }

    /// The packets with a path that has one of `ends`.
    pub fn ending(&self, sets: &mut G::Sets, ends: Ends) -> Vec<G::Set> {
        self.leading_to(sets, |sets, vertex| self.graph.ending(sets, vertex, ends), |_| true)
    }

    /// The packets with a path that never ends, and meets no vertex that `stops` it.
    pub fn looping(&self, sets: &mut G::Sets, stops: impl Fn(Vertex) -> bool) -> Vec<G::Set> {
        let longest = G::longest(self, sets, None, &[], stops, |_| false);
        longest.into_iter().map(|longest| G::exceeding(longest, None)).collect()
    }

    /// The packets with a path that is delivered, is dropped, has no route, and never ends.
    pub fn fates(&self, sets: &mut G::Sets) -> [Vec<G::Set>; 4] {
        let [delivered, dropped, no_route] =
            [Ends::DELIVERED, Ends::DROPPED, Ends::NO_ROUTE].map(|ends| self.ending(sets, ends));
        [delivered, dropped, no_route, self.looping(sets, |_| false)]
    }
}
