//! Loops: the strongly connected sets of a forwarding graph, each with a witness.

use std::fmt;

use super::forwarding::{Graph, Vertex};
use crate::headers::packet::Packet;
use crate::packets::address::Span;
use crate::packets::collector::{Collector, Merge};
use crate::packets::set::PacketSet;
use crate::rules::hop::NodeId;
use crate::rules::node::Node;
use crate::rules::rule::Rule;
use crate::rules::uncertainty::Uncertainty;
use crate::store::class::Class;
use crate::store::names::Names;

/// A strongly connected set of nodes with a cycle, and the packets for which it is exactly that set.
/// With single next hops it is one cycle.
///
/// Under rewrites it is a set of states, each a node and a packet as it arrives there, and has their nodes
/// and packets. A packet that passes a node twice with different headers does not loop.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Loop {
    /// The nodes, sorted by name.
    pub nodes: Vec<Node>,
    /// One cycle that `example` can take, in forwarding order. A node is in it once for each header that
    /// it sees. In a loop that a change introduces, it starts with a hop that the change added.
    pub cycle: Vec<Node>,
    /// The packets.
    pub packets: PacketSet,
    /// The winning rule at each node of the cycle, with the conditions that were met and the rewrites.
    pub rules: Vec<Rule>,
    /// The lowest packet that enters the cycle, as it arrives at the first node.
    pub example: Packet,
    /// Set if [forks](Node::fork) decide whether some of the packets loop. The verdict on an operation counts
    /// each fork among the nodes as deciding all; queries and [`DeltaGraph`](crate::DeltaGraph) work that out.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub uncertainty: Option<Uncertainty>,
}

impl Loop {
    /// `nodes` are sorted, and `rules` are those of the cycle.
    pub(crate) fn new(
        nodes: Vec<Node>,
        packets: PacketSet,
        example: Packet,
        rules: Vec<Rule>,
    ) -> Self {
        let cycle = rules.iter().map(|rule| rule.node().clone()).collect();
        Self { uncertainty: Uncertainty::among(&nodes), nodes, cycle, packets, rules, example }
    }

    /// Whether the loop is only possible: no packet is in it whichever way the forks go.
    pub fn is_possible(&self) -> bool {
        self.uncertainty.as_ref().is_some_and(|own| own.certain.is_empty())
    }
}

/// The cycle, as `a -> b -> a`.
impl fmt::Display for Loop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cycle.iter().try_for_each(|node| write!(f, "{node} -> "))?;
        self.cycle.first().map_or(Ok(()), |node| write!(f, "{node}"))
    }
}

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
            let mut nodes = names.nodes(ids);
            nodes.sort_unstable();
            loops.extend(
                packets.example().map(|example| (tag, Loop::new(nodes, packets, example, rules))),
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

impl Loops {
    /// Adds packets to the loop of these sorted nodes, if it already has a witness for a lower one. Returns whether it has.
    #[inline]
    pub fn extend_known(&mut self, nodes: &[NodeId], spans: &[Span]) -> bool {
        self.found.extend_known(&((), nodes.to_vec()), spans)
    }
}

impl<T: Eq + std::hash::Hash + Send> Merge for Loops<T> {
    fn merge(&mut self, other: Self) {
        self.found.merge(other.found);
    }
}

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
