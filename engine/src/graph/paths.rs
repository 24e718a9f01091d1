//! Questions about where paths lead, answered for every vertex of a graph at once.

use fixedbitset::FixedBitSet;

use super::forwarding::{Graph, Vertex};

/// The length of a path that never ends.
pub(crate) const ENDLESS: usize = usize::MAX;

/// A graph with its edges reversed. Each question takes linear time.
#[derive(Debug)]
pub(crate) struct Paths<'a> {
    pub graph: &'a Graph,
    /// Where each vertex's predecessors start in `previous`.
    starts: Vec<usize>,
    previous: Vec<Vertex>,
}

impl<'a> Paths<'a> {
    pub fn of(graph: &'a Graph) -> Self {
        let mut starts: Vec<usize> = vec![0; graph.len() + 1];
        graph.vertices().flat_map(|from| graph.next(from)).for_each(|&to| starts[to] += 1);
        for vertex in 1..starts.len() {
            starts[vertex] += starts[vertex - 1];
        }
        let mut previous: Vec<Vertex> = vec![0; starts[graph.len()]];
        for from in graph.vertices() {
            for &to in graph.next(from) {
                starts[to] -= 1;
                previous[starts[to]] = from;
            }
        }
        Self { graph, starts, previous }
    }

    fn previous(&self, vertex: Vertex) -> &[Vertex] {
        &self.previous[self.starts[vertex]..self.starts[vertex + 1]]
    }

    /// The vertices from which some path of zero or more hops leads to a goal, over allowed vertices.
    pub fn leading_to(
        &self,
        is_goal: impl Fn(Vertex) -> bool,
        is_allowed: impl Fn(Vertex) -> bool,
    ) -> FixedBitSet {
        let mut found = FixedBitSet::with_capacity(self.graph.len());
        let mut open: Vec<Vertex> = self.graph.vertices().filter(|&v| is_goal(v)).collect();
        while let Some(vertex) = open.pop() {
            if is_allowed(vertex) && !found.put(vertex) {
                open.extend(self.previous(vertex));
            }
        }
        found
    }

    /// For each vertex, the hops of its longest path, which ends at the first vertex that `stops` it or
    /// has no next hop. [`ENDLESS`] if a path can loop. A step to a vertex counts as `hops_to` it.
    pub fn longest(
        &self,
        stops: impl Fn(Vertex) -> bool,
        hops_to: impl Fn(Vertex) -> usize,
    ) -> Vec<usize> {
        let graph = self.graph;
        let waits = |vertex: Vertex| if stops(vertex) { 0 } else { graph.next(vertex).len() };
        let mut waiting: Vec<usize> = graph.vertices().map(waits).collect();
        let mut lengths: Vec<usize> = vec![0; graph.len()];
        let mut complete: Vec<Vertex> = graph.vertices().filter(|&v| waiting[v] == 0).collect();
        let mut visited: usize = 0;
        while let Some(&vertex) = complete.get(visited) {
            for &previous in self.previous(vertex) {
                if waiting[previous] > 0 {
                    lengths[previous] = lengths[previous].max(lengths[vertex] + hops_to(vertex));
                }
                if waiting[previous] == 1 {
                    complete.push(previous);
                }
                waiting[previous] = waiting[previous].saturating_sub(1);
            }
            visited += 1;
        }
        graph.vertices().filter(|&v| waiting[v] > 0).for_each(|v| lengths[v] = ENDLESS);
        lengths
    }

    /// The path from `start` that takes the hop which `choose` picks each time. It ends with no hop to
    /// pick, or with the first vertex that it visits twice.
    pub fn follow(&self, start: Vertex, choose: impl Fn(Vertex) -> Option<Vertex>) -> Vec<Vertex> {
        let mut seen = FixedBitSet::with_capacity(self.graph.len());
        let step = |&vertex: &Vertex| if seen.put(vertex) { None } else { choose(vertex) };
        std::iter::successors(Some(start), step).collect()
    }
}
