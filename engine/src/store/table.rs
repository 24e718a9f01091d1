//! A slice's prefixes, as a forest laid out in preorder.

use std::hint::select_unpredictable;

use super::cells::Cells;
use super::groups::Groups;
use super::prefetch::prefetch_all;
use super::row::{ROOT, Row, RowId};
use super::row_index::RowIndex;
use crate::model::address::{Address, Prefix};

/// Prefixes nest or are disjoint, so sorting them puts each right before those inside it. This stands
/// in for both the paper's tree of bounds and its owner trees.
#[derive(Debug)]
#[repr(C)] // What a search reads comes first.
pub(crate) struct Table<A> {
    /// Sorted, and apart from `rows` so that a search touches few cache lines.
    pub prefixes: Vec<Prefix<A>>,
    pub rows: Vec<Row>,
    pub groups: Groups,
    /// How many groups were in use when the table was built.
    pub groups_when_built: usize,
    pub index: RowIndex,
}

impl<A: Address> Default for Table<A> {
    fn default() -> Self {
        let (prefixes, rows, groups, index) = Default::default();
        Self { prefixes, rows, groups, index, groups_when_built: 0 }
    }
}

impl<A: Clone> Clone for Table<A> {
    fn clone(&self) -> Self {
        self.rows.iter().for_each(|row| row.cells.prefetch_count());
        // A copy is made in order to be written to, so it gets room for that.
        fn roomy<T: Clone>(items: &[T]) -> Vec<T> {
            let mut copy: Vec<T> = Vec::with_capacity(items.len() + 1);
            copy.extend_from_slice(items);
            copy
        }
        let (prefixes, rows, groups) =
            (roomy(&self.prefixes), roomy(&self.rows), self.groups.clone());
        Self { prefixes, rows, groups, index: self.index.clone(), ..*self }
    }
}

impl<A> Drop for Table<A> {
    fn drop(&mut self) {
        self.rows.iter().for_each(|row| row.cells.prefetch_count());
    }
}

impl<A: Address> Table<A> {
    /// The row of `prefix`, or where it belongs.
    #[inline(always)]
    pub fn find(&self, prefix: Prefix<A>) -> Result<RowId, RowId> {
        let guess = self.index.guess(prefix);
        if self.holds_at(guess, prefix) { Ok(guess) } else { self.search(prefix) }
    }

    #[inline(never)]
    fn search(&self, prefix: Prefix<A>) -> Result<RowId, RowId> {
        prefetch_all(&self.prefixes);
        let row = self.prefixes.partition_point(|other| other.precedes(prefix)) as RowId;
        if self.holds_at(row, prefix) { Ok(row) } else { Err(row) }
    }

    #[inline(always)]
    fn holds_at(&self, row: RowId, prefix: Prefix<A>) -> bool {
        self.prefixes.get(usize::from(row)) == Some(&prefix)
    }

    /// Adds an empty row, in the form that the row before it suggests.
    pub fn create_row(&mut self, id: RowId, prefix: Prefix<A>, nodes: usize) {
        self.prefetch_tail(id);
        let neighbour = self.rows.get(usize::from(id.saturating_sub(1)));
        let expected = neighbour.map_or(0, |row| row.cells.count());
        self.index.make_room(id);
        self.insert_row(id, prefix, Row::new(Cells::new(expected, nodes)));
    }

    /// Asks for what adding or removing the row `id` will move.
    fn prefetch_tail(&self, id: RowId) {
        prefetch_all(&self.rows[usize::from(id)..]);
        prefetch_all(&self.prefixes[usize::from(id)..]);
    }

    /// Adds a row where [`Self::find`] said that it belongs. This is the paper's `CREATE_ATOMS`:
    /// the new atoms inherit their owners through the parent, so nothing is copied.
    fn insert_row(&mut self, id: RowId, prefix: Prefix<A>, mut row: Row) {
        let position = usize::from(id);
        let mut parent = id.checked_sub(1).unwrap_or(ROOT);
        while parent != ROOT && self.prefixes[usize::from(parent)].last() < prefix.first {
            parent = self.rows[usize::from(parent)].parent;
        }
        let last = prefix.last();
        let inside = self.prefixes[position..].iter().take_while(|p| p.first <= last).count();
        for (offset, row) in self.rows[position..].iter_mut().enumerate() {
            let moved = row.parent + RowId::from((id <= row.parent) & (row.parent != ROOT));
            row.parent =
                select_unpredictable((offset < inside) & (row.parent == parent), id, moved);
        }
        if self.rows.len() == self.rows.capacity() {
            // Doubling would leave a third of all rows unused.
            let more = self.rows.len() / 4 + 8;
            self.rows.reserve_exact(more);
            self.prefixes.reserve_exact(more);
        }
        self.prefixes.insert(position, prefix);
        self.index.add(prefix, id);
        (row.parent, row.descendants) = (parent, inside as RowId);
        self.rows.insert(position, row);
        self.resize_ancestors(parent, 1);
    }

    /// Reclaims a row, and with it the atoms that only its prefix needed.
    pub fn remove_row(&mut self, id: RowId) {
        self.prefetch_tail(id);
        let position = usize::from(id);
        self.prefixes.remove(position);
        let parent = self.rows.remove(position).parent;
        for row in &mut self.rows[position..] {
            let moved = row.parent - RowId::from((id < row.parent) & (row.parent != ROOT));
            row.parent = select_unpredictable(row.parent == id, parent, moved);
        }
        self.resize_ancestors(parent, -1);
        self.index.remove(id);
    }

    fn resize_ancestors(&mut self, mut ancestor: RowId, change: i16) {
        while let Some(row) = self.rows.get_mut(usize::from(ancestor)) {
            row.descendants = row.descendants.wrapping_add_signed(change);
            ancestor = row.parent;
        }
    }

    /// Appends a row of another table, whose prefix sorts after all that are here. Only the groups
    /// that it uses come along.
    pub fn adopt_row(&mut self, prefix: Prefix<A>, mut row: Row, groups: &Groups) {
        if groups.len() > 0 {
            row.map_hops(|hop| self.groups.import(hop, groups));
            self.groups_when_built = self.groups.len();
        }
        self.insert_row(self.rows.len() as RowId, prefix, row);
    }

    /// Takes the table apart, for [`Self::adopt_row`].
    pub fn take_rows(&mut self) -> (impl Iterator<Item = (Prefix<A>, Row)> + use<A>, Groups) {
        let (prefixes, rows) = (std::mem::take(&mut self.prefixes), std::mem::take(&mut self.rows));
        self.index = RowIndex::default();
        (prefixes.into_iter().zip(rows), std::mem::take(&mut self.groups))
    }
}
