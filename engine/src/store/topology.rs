//! The nodes and links that rules name.

use fixedbitset::FixedBitSet;
use foldhash::HashSet;

use super::class::View;
use super::link_map::LinkMap;
use super::slice::Shape;
use crate::packets::collector::Merge;
use crate::rules::hop::{LinkId, NodeId};

#[derive(Debug, Default)]
pub(crate) struct Topology {
    /// By node id.
    nodes: FixedBitSet,
    pub links: HashSet<LinkId>,
}

impl Topology {
    pub fn of(views: &[View<'_>], shape: Shape) -> Self {
        let mut nodes = FixedBitSet::with_capacity(shape.nodes);
        let mut used: LinkMap<bool> = LinkMap::new(shape);
        for view in views {
            for row in view.home_rows() {
                view.prefetch_row(row + 2);
                view.for_each_rule(row, |from, cell| match cell.hop().node() {
                    Some(to) => *used.get_mut(LinkId { from, to }) = true,
                    None => {
                        nodes.insert(from.index());
                        for &to in view.groups.targets(cell.hop()).iter() {
                            *used.get_mut(LinkId { from, to }) = true;
                        }
                    }
                });
            }
        }
        let links: HashSet<LinkId> = used.links().into_iter().collect();
        nodes.extend(links.iter().flat_map(|link| [link.from.index(), link.to.index()]));
        Self { nodes, links }
    }

    /// With more rules, each as its node and its next hops.
    pub fn with<'a>(mut self, rules: impl Iterator<Item = (NodeId, &'a [NodeId])>) -> Self {
        for (from, hops) in rules {
            self.nodes.extend(hops.iter().chain([&from]).map(|node| node.index()));
            self.links.extend(hops.iter().map(|&to| LinkId { from, to }));
        }
        self
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.nodes.ones().map(NodeId::at)
    }

    pub fn node_count(&self) -> usize {
        self.nodes.count_ones(..)
    }
}

impl Merge for Topology {
    fn merge(&mut self, other: Self) {
        self.nodes.union_with(&other.nodes);
        self.links.extend(other.links);
    }
}
