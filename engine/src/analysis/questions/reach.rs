//! Which packets get from one node to another: Algorithm 3 of the paper.
//!
//! The paper runs Floyd–Warshall over labels, which is cubic in the nodes whatever the graph. This passes the labels outward
//! from each source instead, and pays only for the links that the source reaches.

use std::ops::Range;

use fixedbitset::FixedBitSet;
use foldhash::HashMap;

use crate::analysis::classes::block::{Block, Mask};
use crate::analysis::classes::graph::Graph;
use crate::analysis::fixed_points::propagation::{Labelled, Propagation, Vertex, reached};
use crate::analysis::fixed_points::sets::{Masks, Sets};
use crate::analysis::regions::states::States;
use crate::analysis::regions::workers::fold_regions;
use crate::analysis::scope::Scope;
use crate::model::answers::finding::united;
use crate::model::answers::flow::Reach;
use crate::model::error::QueryError;
use crate::model::headers::diagrams::{Diagrams, Set};
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::{Gathered, finished};
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::{Detail, Tally, TallyBuilder};
use crate::model::rules::hop::{LinkId, NodeId};
use crate::model::rules::node::{Link, Node};
use crate::store::data_plane::DataPlane;

/// For each pair of nodes, the packets that get from the first to the second. Sorted, without the empty ones.
pub(crate) fn reach_all(scope: Scope<'_>, detail: Detail) -> Result<Vec<Reach>, TooComplex> {
    let reach = |pair: LinkId, packets: Tally| {
        let Link { from, to } = scope.network.names.link(pair);
        Reach { from, to, packets }
    };
    united(scope.answer(
        |plain| {
            let pairs = pairs_by_block(plain, detail).into_iter();
            pairs.map(|(pair, tally)| reach(pair, tally.finish(detail))).collect()
        },
        |packets| {
            let pairs = finished(pairs_by_region(scope.network, packets)?)?.into_iter();
            Ok(Vec::from_iter(pairs.map(|(pair, set)| reach(pair, Tally::of(set, detail)))))
        },
    )?)
}

/// The packets that, starting at one of `from`, visit one of `to` after one or more hops.
pub(crate) fn reach(scope: Scope<'_>, from: &[Node], to: &[Node]) -> Result<PacketSet, QueryError> {
    let sources = scope.network.names.resolve_all(from)?;
    let goals =
        FixedBitSet::from_iter(scope.network.names.resolve_all(to)?.into_iter().map(NodeId::index));
    let packets = scope.answer(
        |plain| {
            plain.fold(|found: &mut PacketSetBuilder, graph: &mut Graph, class, spans| {
                // All packets of a class take every edge, so they reach whatever was loaded.
                graph.load(class, &sources, None);
                let mut entered = graph.vertices().flat_map(|vertex| graph.next(vertex));
                if entered.any(|&vertex| goals.contains(graph.node(vertex).index())) {
                    found.extend(spans);
                }
            })
        },
        |packets| {
            fold_regions(scope.network, packets, |found, work, forwarding, region| {
                let graph = States::explore(&forwarding, work, region, &sources);
                let arrived = reached(&graph, &mut work.sets, graph.sources(), Set::ALL);
                let at_goals =
                    graph.vertices().filter(|&vertex| goals.contains(graph.node(vertex).index()));
                let set =
                    at_goals.fold(Set::NONE, |all, vertex| work.sets.or(all, arrived[vertex]));
                work.add(found, region, set);
            })
        },
    );
    Ok(packets?.try_finish()?)
}

/// Visits each source with each vertex that it reaches, and the packets that do. `arrived` is empty before and after.
#[inline]
fn for_each_pair<G: Labelled>(
    graph: &G,
    sets: &mut G::Sets,
    sources: impl Iterator<Item = Vertex>,
    arrived: &mut Propagation<G::Set>,
    mut visit: impl FnMut(LinkId, G::Set),
) {
    let mut visited: Vec<Vertex> = Vec::new();
    for source in sources {
        arrived.run_from((graph, sets), source..source + 1, G::Sets::ALL, |vertex| {
            visited.push(vertex)
        });
        for vertex in visited.drain(..) {
            let packets = std::mem::replace(&mut arrived.found[vertex], G::Sets::NONE);
            visit(LinkId { from: graph.node(source), to: graph.node(vertex) }, packets);
        }
    }
}

fn pairs_by_block(scope: Scope<'_>, detail: Detail) -> HashMap<LinkId, TallyBuilder> {
    let nodes = scope.network.names.len();
    scope.fold_blocks(detail.into(), |pairs: &mut HashMap<_, _>, scratch: &mut Option<_>, block| {
        let (graph, arrived) = scratch
            .get_or_insert_with(|| (BlockGraph::new(nodes), Propagation::new::<Masks>(nodes)));
        graph.load(block);
        for_each_pair(graph, &mut Masks, graph.senders(), arrived, |pair, mask| {
            block.add(mask, pairs.entry(pair).or_default())
        });
    })
}

fn pairs_by_region(
    network: &DataPlane,
    packets: &PacketSet,
) -> Result<Gathered<LinkId>, TooComplex> {
    fold_regions(network, packets, |pairs: &mut Gathered<LinkId>, work, forwarding, region| {
        let graph = States::explore(&forwarding, work, region, &forwarding.holders(region));
        let (mut arrived, mut found) =
            (Propagation::new::<Diagrams>(graph.vertices().end), Vec::new());
        for source in graph.sources() {
            for_each_pair(
                &graph,
                &mut work.sets,
                std::iter::once(source),
                &mut arrived,
                |pair, set| found.push((pair, set)),
            );
            // A node can have many states.
            found.sort_unstable();
            for states in found.chunk_by(|a, b| a.0 == b.0) {
                let set = states.iter().fold(Set::NONE, |all, &(_, set)| work.sets.or(all, set));
                work.add(pairs.entry(states[0].0).or_default(), region, set);
            }
            found.clear();
        }
    })
}

/// The paper's edge-labelled graph, for the classes of one block. A vertex is a node's id.
#[derive(Debug)]
struct BlockGraph {
    /// Sorted by link.
    labels: Vec<(LinkId, Mask)>,
    /// Each node's part of `labels`.
    links: Vec<Range<u32>>,
}

impl BlockGraph {
    fn new(nodes: usize) -> Self {
        Self { labels: Vec::new(), links: vec![0..0; nodes] }
    }

    fn load(&mut self, block: &Block<'_>) {
        self.labels.drain(..).for_each(|(link, _)| self.links[link.from.index()] = 0..0);
        self.labels.extend(block.labels());
        self.labels.sort_unstable_by_key(|(link, _)| *link);
        let mut start: u32 = 0;
        for own in self.labels.chunk_by(|a, b| a.0.from == b.0.from) {
            self.links[own[0].0.from.index()] = start..start + own.len() as u32;
            start += own.len() as u32;
        }
    }

    fn senders(&self) -> impl Iterator<Item = Vertex> {
        self.labels.chunk_by(|a, b| a.0.from == b.0.from).map(|own| own[0].0.from.index())
    }
}

impl Labelled for BlockGraph {
    type Set = Mask;
    type Sets = Masks;

    fn vertices(&self) -> Range<Vertex> {
        0..self.links.len()
    }

    #[inline]
    fn node(&self, vertex: Vertex) -> NodeId {
        NodeId(vertex as u32)
    }

    #[inline]
    fn edges(&self, vertex: Vertex) -> impl Iterator<Item = (Vertex, Mask)> {
        let Range { start, end } = self.links[vertex];
        self.labels[start as usize..end as usize]
            .iter()
            .map(|&(link, mask)| (link.to.index(), mask))
    }
}
