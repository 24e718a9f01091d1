//! Recent writes to a table that older versions still share.

use super::cell::Cell;
use super::prefetch::prefetch_all;
use super::row::RowId;
use crate::rules::hop::NodeId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Edit {
    pub row: RowId,
    pub node: NodeId,
    pub cell: Cell,
}

impl Edit {
    #[inline]
    fn key(row: RowId, node: NodeId) -> u64 {
        u64::from(row) << u32::BITS | u64::from(node.0)
    }
}

/// Cells that override those of a table.
///
/// A table runs to tens of kilobytes, and a version often changes one cell of it. Copying this short
/// list instead spreads the table's copy over many versions, with no reference count for each row.
#[derive(Debug, Default)]
pub(crate) struct Edits {
    /// Sorted by row, then node.
    edits: Vec<Edit>,
    /// A filter: bit `row % 128` is set if the row has an edit.
    rows: [u64; 2],
}

impl Clone for Edits {
    /// A copy is made in order to be written to, so it gets room for that.
    fn clone(&self) -> Self {
        let mut edits: Vec<Edit> = Vec::with_capacity(self.edits.len() + 2);
        edits.extend_from_slice(&self.edits);
        Self { edits, rows: self.rows }
    }
}

impl Edits {
    #[inline]
    pub fn len(&self) -> usize {
        self.edits.len()
    }

    #[inline]
    pub fn prefetch(&self) {
        if !self.edits.is_empty() {
            prefetch_all(&self.edits);
        }
    }

    #[inline]
    fn may_touch(&self, row: RowId) -> bool {
        !self.edits.is_empty() && self.rows[usize::from(row / 64 % 2)] >> (row % 64) & 1 != 0
    }

    #[inline]
    fn search(&self, row: RowId, node: NodeId) -> Result<usize, usize> {
        self.edits
            .binary_search_by_key(&Edit::key(row, node), |edit| Edit::key(edit.row, edit.node))
    }

    #[inline]
    pub fn get(&self, row: RowId, node: NodeId) -> Option<Cell> {
        if self.may_touch(row) { self.look_up(row, node) } else { None }
    }

    #[inline(never)]
    fn look_up(&self, row: RowId, node: NodeId) -> Option<Cell> {
        self.search(row, node).ok().map(|position| self.edits[position].cell)
    }

    #[inline]
    pub fn of_row(&self, row: RowId) -> &[Edit] {
        if !self.may_touch(row) {
            return &[];
        }
        let rest = &self.edits[self.edits.partition_point(|edit| edit.row < row)..];
        &rest[..rest.iter().take_while(|edit| edit.row == row).count()]
    }

    pub fn set(&mut self, row: RowId, node: NodeId, cell: Cell) {
        self.rows[usize::from(row / 64 % 2)] |= 1 << (row % 64);
        match self.search(row, node) {
            Ok(position) => self.edits[position].cell = cell,
            Err(position) => self.edits.insert(position, Edit { row, node, cell }),
        }
    }

    pub fn take(&mut self) -> Vec<Edit> {
        std::mem::take(self).edits
    }
}
