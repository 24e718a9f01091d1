//! Cells that many slices share, with the changes that one of them has made since.

use super::cell::Cell;
use super::cells::{Cells, Entry};
use crate::model::rules::hop::NodeId;

#[derive(Clone, Debug)]
pub(crate) struct Patch {
    /// Dense or sparse.
    pub base: Cells,
    /// Sorted by node. They override the base, also where they are empty.
    pub entries: Vec<Entry>,
    /// How many rules the row had in its shadow when it was shared.
    pub shadowed: usize,
}

impl Patch {
    fn position(&self, node: NodeId) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&node, |entry| entry.0)
    }

    #[inline(never)]
    pub fn get(&self, node: NodeId) -> Cell {
        self.position(node).map_or_else(|_| self.base.get(node), |at| self.entries[at].1)
    }

    pub fn set(&mut self, node: NodeId, cell: Cell) {
        match self.position(node) {
            Ok(at) => self.entries[at].1 = cell,
            Err(at) => self.entries.insert(at, (node, cell)),
        }
    }

    /// Visits each node's rule, in the order of their ids.
    #[inline(never)]
    pub fn for_each(&self, visit: &mut dyn FnMut(NodeId, Cell)) {
        let mut entries = self.entries.iter().peekable();
        let mut visit = |(node, cell): Entry| (!cell.is_empty()).then(|| visit(node, cell));
        self.base.for_each(|node, cell| {
            while let Some(&entry) = entries.next_if(|entry| entry.0 < node) {
                visit(entry);
            }
            visit(entries.next_if(|entry| entry.0 == node).map_or((node, cell), |&entry| entry));
        });
        entries.for_each(|&entry| _ = visit(entry));
    }

    /// The same rules in cells of their own.
    pub fn flattened(&self, nodes: usize) -> Cells {
        let mut cells = self.base.clone();
        self.entries.iter().for_each(|&(node, cell)| cells.set(node, cell, nodes));
        cells
    }
}
