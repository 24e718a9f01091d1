//! The nodes and links that rules name.

use fixedbitset::FixedBitSet;
use foldhash::HashSet;

use super::class::View;
use super::hop_slots::HopSlots;
use super::slice::Shape;
use crate::model::packets::collector::Merge;
use crate::model::rules::hop::{Hop, LinkId, NodeId};

#[derive(Debug, Default)]
pub(crate) struct Topology {
    /// By node id.
    nodes: FixedBitSet,
    pub links: HashSet<LinkId>,
}

impl Topology {
    pub fn of(views: &[View<'_>], shape: Shape) -> Self {
        let (mut slots, mut hops) = (HopSlots::default(), vec![Hop::NO_ROUTE; shape.nodes]);
        slots.prepare(shape);
        for view in views {
            for row in view.home_rows() {
                view.prefetch_row(row + 2);
                let is_plain =
                    view.row(row).cells.is_dense(shape.nodes) && !view.row(row).has_shadow();
                match view.compact(row).filter(|_| is_plain) {
                    Some(cells) => {
                        cells.copy_hops(&mut hops);
                        slots.import(view, &mut hops);
                        slots.for_each(&hops, |_| ());
                    }
                    None => {
                        view.for_each_rule(row, |node, cell| _ = slots.slot(view, node, cell.hop()))
                    }
                }
            }
        }
        let mut all =
            Self { nodes: FixedBitSet::with_capacity(shape.nodes), links: HashSet::default() };
        for (from, hop) in
            (0..slots.len()).map(|slot| slots.pair(slot)).filter(|pair| pair.1 != Hop::NO_ROUTE)
        {
            all.add(from, &slots.targets(hop));
        }
        all
    }

    fn add(&mut self, from: NodeId, hops: &[NodeId]) {
        self.nodes.extend(hops.iter().chain([&from]).map(|node| node.index()));
        self.links.extend(hops.iter().map(|&to| LinkId { from, to }));
    }

    /// With more rules, each as its node and its next hops.
    pub fn with<'a>(mut self, rules: impl Iterator<Item = (NodeId, &'a [NodeId])>) -> Self {
        rules.for_each(|(from, hops)| self.add(from, hops));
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
