//! The labels of one class, written out by node.

use super::cell::Cell;
use super::class::Class;
use crate::model::rules::hop::NodeId;

/// Worth its cost where a class is walked many times over. Reusable: loading replaces the last class.
#[derive(Debug, Default)]
pub(crate) struct LabelRow {
    /// By node id, the winning rule and whether another one matches.
    cells: Vec<(Cell, bool)>,
    /// The nodes with a matching rule.
    nodes: Vec<NodeId>,
}

impl LabelRow {
    pub fn load(&mut self, class: Class<'_>, nodes: usize) {
        self.nodes.drain(..).for_each(|node| self.cells[node.index()] = Default::default());
        self.cells.resize(nodes, Default::default());
        for row in class.chain() {
            class.view.for_each_rule(row, |node, cell| {
                let (best, has_runner_up) = &mut self.cells[node.index()];
                *has_runner_up = !best.is_empty();
                self.nodes.extend(best.is_empty().then_some(node));
                *best = best.over(cell);
            });
        }
    }

    #[inline]
    pub fn nodes(&self) -> &[NodeId] {
        &self.nodes
    }

    #[inline]
    pub fn best(&self, node: NodeId) -> Cell {
        self.cells[node.index()].0
    }

    #[inline]
    pub fn has_runner_up(&self, node: NodeId) -> bool {
        self.cells[node.index()].1
    }
}
