//! Gathering the loops of classes, each with a witness.

use super::components::Components;
use super::graph::Graph;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::model::address::Span;
use crate::model::answers::loops::Loop;
use crate::model::packets::collector::{Collector, Merge};
use crate::model::rules::hop::NodeId;
use crate::model::rules::rule::Rule;
use crate::store::class::Class;
use crate::store::names::Names;

/// Which packets a graph was loaded for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subject<'a> {
    pub class: Class<'a>,
    pub spans: &'a [Span],
    pub names: &'a Names,
}

/// Gathers the loops of many classes. A tag, such as the index of an operation, keeps lists apart.
#[derive(Debug)]
pub(crate) struct Loops<T = ()> {
    found: Collector<(T, Vec<NodeId>), Vec<Rule>>,
    components: Components,
}

impl<T> Default for Loops<T> {
    fn default() -> Self {
        Self { found: Collector::default(), components: Components::default() }
    }
}

impl<T: Copy + Ord + std::hash::Hash> Loops<T> {
    /// Adds the loops of `graph` that hold a link which is `wanted`. Returns whether there was one.
    pub fn add(
        &mut self,
        tag: T,
        graph: &Graph,
        subject: Subject<'_>,
        wanted: impl Fn(NodeId, NodeId) -> bool,
    ) -> bool {
        let mut any = false;
        self.components.for_each_cyclic(graph, |members, is_member| {
            let exit = |&from: &Vertex| {
                let fits =
                    |&&to: &&Vertex| is_member(to) && wanted(graph.node(from), graph.node(to));
                graph.next(from).iter().find(fits).map(|&to| (from, to))
            };
            let name = |&(from, _): &(Vertex, Vertex)| subject.names.node(graph.node(from));
            let Some((from, to)) = members.iter().filter_map(exit).min_by_key(name) else { return };
            self.found.add((tag, graph.sorted_nodes(members)), subject.spans, || {
                let mut cycle = graph.shortest_path(to, |vertex| vertex == from, is_member);
                cycle.rotate_right(1);
                cycle.iter().filter_map(|&v| graph.rule(v, subject.class, subject.names)).collect()
            });
            any = true;
        });
        any
    }

    /// The loops, sorted by tag and then by their nodes.
    pub fn finish_tagged(self, names: &Names) -> Vec<(T, Loop)> {
        let mut loops: Vec<(T, Loop)> = Vec::new();
        for ((tag, ids), packets, rules) in self.found.finish() {
            loops.extend(
                packets
                    .example()
                    .map(|example| (tag, Loop::new(names.nodes(ids), packets, example, rules))),
            );
        }
        loops.sort_unstable_by(|a, b| (a.0, &a.1.nodes).cmp(&(b.0, &b.1.nodes)));
        loops
    }

    /// The loops without their tags.
    pub fn finish(self, names: &Names) -> Vec<Loop> {
        self.finish_tagged(names).into_iter().map(|(_, found)| found).collect()
    }
}

impl<T: Eq + std::hash::Hash + Send> Merge for Loops<T> {
    fn merge(&mut self, other: Self) {
        self.found.merge(other.found);
    }
}
