//! The forwarding graph of one class of packets.

use std::collections::VecDeque;
use std::ops::Range;

use fixedbitset::FixedBitSet;

use super::vertices::Vertices;
use crate::analysis::fixed_points::paths::{ForwardingGraph, Paths};
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::analysis::fixed_points::sets::OneClass;
use crate::analysis::outage::Outage;
use crate::model::answers::fate::Fate;
use crate::model::rules::hop::{Ends, Hop, LinkId, NodeId};
use crate::model::rules::rule::Rule;
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::names::Names;
use crate::store::row::{ROOT, RowId};

const ABSENT: Vertex = Vertex::MAX;

/// The length of a path that never ends.
pub(crate) const ENDLESS: usize = usize::MAX;

#[derive(Clone, Debug)]
struct Entry {
    node: NodeId,
    row: RowId,
    cell: Cell,
    edges: Range<usize>,
}

/// Reusable: loading a class replaces the last one. Vertices are in breadth-first order from the
/// sources, and each one's edges are in the order of their names.
#[derive(Debug, Default)]
pub(crate) struct Graph {
    vertices: Vertices,
    entries: Vec<Entry>,
    edges: Vec<Vertex>,
    sources: usize,
}

impl Graph {
    /// Loads the part of a class's graph that `sources` can reach.
    pub fn load(&mut self, class: Class<'_>, sources: &[NodeId], outage: Option<&Outage>) {
        self.clear();
        for &node in sources {
            self.add(node);
        }
        self.explore(class, outage);
    }

    /// Loads every node with a matching rule, and what those reach.
    pub fn load_all(&mut self, class: Class<'_>, outage: Option<&Outage>) {
        self.clear();
        class.for_each_node(|node| _ = self.add(node));
        self.explore(class, outage);
    }

    /// Loads what `sources` reach in any graph of nodes. It has no rules.
    pub fn load_with(
        &mut self,
        sources: &[NodeId],
        mut add_hops: impl FnMut(NodeId, &mut Vec<NodeId>),
    ) {
        self.clear();
        sources.iter().for_each(|&node| _ = self.add(node));
        self.sources = self.len();
        let (mut vertex, mut hops): (Vertex, Vec<NodeId>) = Default::default();
        while vertex < self.len() {
            add_hops(self.node(vertex), &mut hops);
            let start = self.edges.len();
            for to in hops.drain(..) {
                let next = self.add(to);
                self.edges.push(next);
            }
            self.entries[vertex].edges = start..self.edges.len();
            vertex += 1;
        }
    }

    /// A graph that may have several vertices for a node, each with its hop and its edges. The hop is an end
    /// if some path ends there, edges or not. It has no rules, and cannot be searched by node.
    pub fn of_vertices(vertices: impl Iterator<Item = (NodeId, Hop, Vec<Vertex>)>) -> Self {
        let mut graph = Self::default();
        for (node, hop, mut next) in vertices {
            let edges = graph.edges.len()..graph.edges.len() + next.len();
            graph.edges.append(&mut next);
            graph.entries.push(Entry { node, row: ROOT, cell: Cell::new(0, hop), edges });
        }
        graph
    }

    fn clear(&mut self) {
        self.vertices.clear(self.entries.drain(..).map(|entry| entry.node));
        self.edges.clear();
    }

    #[inline]
    fn add(&mut self, node: NodeId) -> Vertex {
        self.vertices.get(node).unwrap_or_else(|| {
            self.vertices.insert(node, self.entries.len());
            self.entries.push(Entry { node, row: ROOT, cell: Cell::EMPTY, edges: 0..0 });
            self.entries.len() - 1
        })
    }

    fn explore(&mut self, class: Class<'_>, outage: Option<&Outage>) {
        self.sources = self.len();
        let mut vertex: Vertex = 0;
        while let Some(&Entry { node, .. }) = self.entries.get(vertex) {
            let (row, cell) = match outage {
                Some(outage) => {
                    outage.reactions.at(node).survivor(class, node, |link| outage.cuts(link))
                }
                None => class.best(node, |_| true),
            };
            let start = self.edges.len();
            for &to in class.view.groups.targets(cell.hop()).iter() {
                if outage.is_none_or(|outage| !outage.cuts(LinkId { from: node, to })) {
                    let next = self.add(to);
                    self.edges.push(next);
                }
            }
            self.entries[vertex] = Entry { node, row, cell, edges: start..self.edges.len() };
            vertex += 1;
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The vertices that the graph was loaded from.
    #[inline]
    pub fn sources(&self) -> Range<Vertex> {
        0..self.sources
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.entries.iter().map(|entry| entry.node)
    }

    #[inline]
    pub fn vertex(&self, node: NodeId) -> Option<Vertex> {
        self.vertices.get(node)
    }

    /// A set of vertices in a form that means the same in every graph.
    pub fn sorted_nodes(&self, vertices: &[Vertex]) -> Vec<NodeId> {
        let mut nodes: Vec<NodeId> = vertices.iter().map(|&vertex| self.node(vertex)).collect();
        nodes.sort_unstable();
        nodes
    }

    /// The hop of the rule in force. Under an outage, [`Self::next`] may hold fewer nodes.
    #[inline]
    pub fn hop(&self, vertex: Vertex) -> Hop {
        self.entries[vertex].cell.hop()
    }

    #[inline]
    pub fn next(&self, vertex: Vertex) -> &[Vertex] {
        &self.edges[self.entries[vertex].edges.clone()]
    }

    /// The rule in force, given the class that was loaded.
    pub fn rule(&self, vertex: Vertex, class: Class<'_>, names: &Names) -> Option<Rule> {
        let Entry { node, row, cell, .. } = self.entries[vertex];
        class.view.rule(row, node, cell, names)
    }

    /// The fate from each vertex.
    pub fn fates(&self) -> impl Fn(Vertex) -> Fate + use<> {
        let fates = Paths::of(self).fates(&mut OneClass);
        move |vertex| Fate::of(fates.each_ref().map(|ends| ends[vertex]))
    }

    /// The path from `start` that takes the hop which `choose` picks each time. It ends with no hop to
    /// pick, or with the first vertex that it visits twice.
    pub fn follow(&self, start: Vertex, choose: impl Fn(Vertex) -> Option<Vertex>) -> Vec<Vertex> {
        let mut seen = FixedBitSet::with_capacity(self.len());
        let step = |&vertex: &Vertex| if seen.put(vertex) { None } else { choose(vertex) };
        std::iter::successors(Some(start), step).collect()
    }

    /// A shortest path from `start` to a goal over allowed vertices, with both ends. Empty if there is
    /// none.
    pub fn shortest_path(
        &self,
        start: Vertex,
        is_goal: impl Fn(Vertex) -> bool,
        is_allowed: impl Fn(Vertex) -> bool,
    ) -> Vec<Vertex> {
        let mut previous: Vec<Vertex> = vec![ABSENT; self.len()];
        previous[start] = start;
        let mut queue: VecDeque<Vertex> = VecDeque::from([start]);
        while let Some(vertex) = queue.pop_front() {
            if is_goal(vertex) {
                let back = |&step: &Vertex| (step != start).then(|| previous[step]);
                let mut path: Vec<Vertex> = std::iter::successors(Some(vertex), back).collect();
                path.reverse();
                return path;
            }
            for &next in self.next(vertex) {
                if previous[next] == ABSENT && is_allowed(next) {
                    previous[next] = vertex;
                    queue.push_back(next);
                }
            }
        }
        Vec::new()
    }
}

impl Labelled for Graph {
    type Set = bool;
    type Sets = OneClass;

    #[inline]
    fn vertices(&self) -> Range<Vertex> {
        0..self.len()
    }

    #[inline]
    fn node(&self, vertex: Vertex) -> NodeId {
        self.entries[vertex].node
    }

    #[inline]
    fn edges(&self, vertex: Vertex) -> impl Iterator<Item = (Vertex, bool)> {
        self.next(vertex).iter().map(|&to| (to, true))
    }
}

impl ForwardingGraph for Graph {
    /// The hops, or [`ENDLESS`].
    type Longest = usize;

    #[inline]
    fn ending(&self, _: &mut OneClass, vertex: Vertex, ends: Ends) -> bool {
        ends.contains(self.hop(vertex))
    }

    fn longest(
        paths: &Paths<'_, Self>,
        _: &mut OneClass,
        _: Option<u32>,
        _: &[bool],
        stops: impl Fn(Vertex) -> bool,
        is_inner: impl Fn(Vertex) -> bool,
    ) -> Vec<usize> {
        let graph = paths.graph;
        let waits = |vertex: Vertex| if stops(vertex) { 0 } else { graph.next(vertex).len() };
        let mut waiting: Vec<usize> = graph.vertices().map(waits).collect();
        let mut lengths: Vec<usize> = vec![0; graph.len()];
        let mut complete: Vec<Vertex> = graph.vertices().filter(|&v| waiting[v] == 0).collect();
        let mut visited: usize = 0;
        while let Some(&vertex) = complete.get(visited) {
            for (previous, _) in paths.previous(vertex) {
                if waiting[previous] > 0 {
                    lengths[previous] =
                        lengths[previous].max(lengths[vertex] + usize::from(!is_inner(vertex)));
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

    #[inline]
    fn exceeding(longest: usize, most: Option<u32>) -> bool {
        most.map_or(longest == ENDLESS, |most| longest > most as usize)
    }
}
