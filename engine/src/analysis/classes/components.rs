//! The strongly connected sets of a graph.

use super::graph::Graph;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::model::rules::hop::NodeId;

/// Tarjan's algorithm with an explicit stack.
#[derive(Debug, Default)]
pub(crate) struct Components {
    /// By vertex: `UNSEEN`, `DONE`, or the lowest position in `open` that it is known to reach.
    low: Vec<usize>,
    /// Vertices whose component is not complete.
    open: Vec<Vertex>,
    path: Vec<Frame>,
}

#[derive(Clone, Copy, Debug)]
struct Frame {
    vertex: Vertex,
    /// Where the vertex is in `open`.
    position: usize,
    /// How many of its edges have been followed.
    edge: usize,
}

impl Components {
    const UNSEEN: usize = usize::MAX - 1;
    const DONE: usize = usize::MAX;

    /// Visits each component that has a cycle, with its members and a test for membership.
    pub fn for_each_cyclic(
        &mut self,
        graph: &Graph,
        mut visit: impl FnMut(&[Vertex], &dyn Fn(Vertex) -> bool),
    ) {
        self.low.clear();
        self.low.resize(graph.len(), Self::UNSEEN);
        for root in graph.vertices() {
            if self.low[root] == Self::UNSEEN {
                self.enter(root);
            }
            while let Some(frame) = self.path.last_mut() {
                let Frame { vertex, position, edge } = *frame;
                match graph.next(vertex).get(edge) {
                    Some(&next) if self.low[next] == Self::UNSEEN => self.enter(next),
                    Some(&next) => {
                        self.low[vertex] = self.low[vertex].min(self.low[next]);
                        frame.edge += 1;
                    }
                    None => {
                        self.path.pop();
                        if self.low[vertex] == position {
                            self.close(graph, position, &mut visit);
                        }
                    }
                }
            }
        }
    }

    /// The nodes of all those components.
    pub fn cyclic_nodes(&mut self, graph: &Graph) -> Vec<NodeId> {
        let mut nodes: Vec<NodeId> = Vec::new();
        self.for_each_cyclic(graph, |members, _| {
            nodes.extend(members.iter().map(|&v| graph.node(v)))
        });
        nodes
    }

    fn enter(&mut self, vertex: Vertex) {
        let position = self.open.len();
        self.low[vertex] = position;
        self.open.push(vertex);
        self.path.push(Frame { vertex, position, edge: 0 });
    }

    /// Completes the component that starts at `position` in `open`.
    fn close(
        &mut self,
        graph: &Graph,
        position: usize,
        visit: &mut impl FnMut(&[Vertex], &dyn Fn(Vertex) -> bool),
    ) {
        let members = &self.open[position..];
        if members.len() > 1 || graph.next(members[0]).contains(&members[0]) {
            visit(members, &|vertex| (position..Self::UNSEEN).contains(&self.low[vertex]));
        }
        self.open.drain(position..).for_each(|vertex| self.low[vertex] = Self::DONE);
    }
}
