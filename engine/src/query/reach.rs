//! Which packets get from one node to another.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;
use foldhash::HashMap;

use super::block::Mask;
use super::delta_graph::DeltaGraph;
use super::error::QueryError;
use super::scope::Query;
use crate::graph::forwarding::Graph;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::packets::tally::{Detail, Tally, TallyBuilder};
use crate::rules::hop::{LinkId, NodeId};
use crate::rules::node::{Link, Node};
use crate::states::merge::merged;
use crate::states::reach;

/// The packets that, starting at one node, visit another after one or more hops on some path.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Reach {
    /// Where they start.
    pub from: Node,
    /// What they visit. It is `from` itself for packets that loop through it.
    pub to: Node,
    /// The packets.
    pub packets: Tally,
}

impl Query<'_> {
    /// The packets that, starting at one of `from`, visit one of `to` after one or more hops on some
    /// path. Several nodes on a side stand for a device with a node for each port. The packets are given as
    /// they start.
    ///
    /// # Errors
    ///
    /// If a node is unknown.
    pub fn reach(&self, from: &[Node], to: &[Node]) -> Result<PacketSet, QueryError> {
        let names = &self.network.names;
        let sources = names.resolve_all(from)?;
        let goals: FixedBitSet = names.resolve_all(to)?.into_iter().map(NodeId::index).collect();
        let (plain, others) = self.split();
        let mut packets =
            plain.fold(|packets: &mut PacketSetBuilder, graph: &mut Graph, class, spans| {
                graph.load(class, &sources, None);
                let mut entered = graph.vertices().flat_map(|vertex| graph.next(vertex));
                if entered.any(|&vertex| goals.contains(graph.node(vertex).index())) {
                    packets.extend(spans);
                }
            });
        others
            .iter()
            .for_each(|others| packets.add(&reach::reach(self.network, others, &sources, &goals)));
        Ok(packets.finish())
    }

    /// Algorithm 3 of the paper: the reachability of all pairs, sorted, without the empty ones.
    ///
    /// The result is that of the paper's Floyd–Warshall loop over labels. That loop is cubic in the
    /// nodes whatever the graph, so this spreads labels outward from each source instead, 64 classes of
    /// packets in a word, and pays only for the links that the source reaches.
    pub fn reach_all(&self, detail: Detail) -> Vec<Reach> {
        type Pairs = HashMap<LinkId, TallyBuilder>;
        let ((plain, others), names) = (self.split(), &self.network.names);
        let pairs =
            plain.fold_blocks(detail.into(), |pairs: &mut Pairs, closure: &mut Closure, block| {
                closure.load(block.labels(), names.len());
                closure.for_each_pair(|pair, mask| block.add(mask, pairs.entry(pair).or_default()));
            });
        let mut all: Vec<Reach> = Vec::with_capacity(pairs.len());
        for (pair, tally) in pairs {
            let (from, to) = (names.node(pair.from).clone(), names.node(pair.to).clone());
            all.push(Reach { from, to, packets: tally.finish(detail) });
        }
        all.sort_unstable_by(|a, b| (&a.from, &a.to).cmp(&(&b.from, &b.to)));
        let others =
            others.into_iter().flat_map(|packets| reach::reach_all(self.network, &packets));
        let others = others.map(|(pair, set)| {
            let Link { from, to } = names.link(pair);
            Reach { from, to, packets: Tally::of(set, detail) }
        });
        merged(
            all,
            others,
            |pair| (pair.from.clone(), pair.to.clone()),
            |kept, other| kept.packets.absorb(other.packets),
        )
    }
}

impl DeltaGraph {
    /// Algorithm 3 on the delta-graph: [`Query::reach_all`] after the change, for the packets that moved.
    pub fn reach_all(&self, detail: Detail) -> Vec<Reach> {
        self.after().query().within(self.packets()).reach_all(detail)
    }
}

/// The transitive closure of one block's labelled graph.
#[derive(Debug, Default)]
struct Closure {
    /// Sorted by link.
    labels: Vec<(LinkId, Mask)>,
    /// By node id. All default between sources, apart from `links`.
    nodes: Vec<Progress>,
    reached: Vec<NodeId>,
    queue: VecDeque<NodeId>,
}

#[derive(Clone, Debug, Default)]
struct Progress {
    /// The node's part of `labels`.
    links: std::ops::Range<usize>,
    /// The classes that get here from the current source.
    arrived: Mask,
    /// Those of them that have not been passed on yet.
    pending: Mask,
}

impl Closure {
    fn load(&mut self, labels: HashMap<LinkId, Mask>, nodes: usize) {
        self.nodes.resize(nodes, Progress::default());
        self.labels.drain(..).for_each(|(link, _)| self.nodes[link.from.index()].links = 0..0);
        self.labels.extend(labels);
        self.labels.sort_unstable_by_key(|(link, _)| *link);
        let mut start: usize = 0;
        for links in self.labels.chunk_by(|a, b| a.0.from == b.0.from) {
            self.nodes[links[0].0.from.index()].links = start..start + links.len();
            start += links.len();
        }
    }

    fn for_each_pair(&mut self, mut visit: impl FnMut(LinkId, Mask)) {
        let mut start: usize = 0;
        while let Some(&(LinkId { from, .. }, _)) = self.labels.get(start) {
            self.pass_on(from, Mask::MAX);
            while let Some(node) = self.queue.pop_front() {
                let pending = std::mem::take(&mut self.nodes[node.index()].pending);
                self.pass_on(node, pending);
            }
            for to in self.reached.drain(..) {
                visit(LinkId { from, to }, std::mem::take(&mut self.nodes[to.index()].arrived));
            }
            start = self.nodes[from.index()].links.end;
        }
    }

    fn pass_on(&mut self, node: NodeId, classes: Mask) {
        for &(link, label) in &self.labels[self.nodes[node.index()].links.clone()] {
            let next = &mut self.nodes[link.to.index()];
            let new = classes & label & !next.arrived;
            if new != 0 {
                self.reached.extend((next.arrived == 0).then_some(link.to));
                self.queue.extend((next.pending == 0).then_some(link.to));
                next.arrived |= new;
                next.pending |= new;
            }
        }
    }
}
