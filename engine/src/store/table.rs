//! A slice's prefixes, as a forest laid out in preorder.

use super::groups::Groups;
use super::row::{ROOT, Row, RowId};
use crate::packets::address::{Address, Prefix};

/// Prefixes nest or are disjoint, so sorting them puts each right before those inside it. This stands
/// in for both the paper's tree of bounds and its owner trees.
#[derive(Clone, Debug, Default)]
pub(crate) struct Table<A> {
    /// Sorted, and apart from `rows` so that a search touches few cache lines.
    pub prefixes: Vec<Prefix<A>>,
    pub rows: Vec<Row>,
    pub groups: Groups,
    /// How many groups were in use when the table was built.
    pub groups_when_built: usize,
}

impl<A: Address> Table<A> {
    /// The row of `prefix`, or where it belongs.
    #[inline]
    pub fn find(&self, prefix: Prefix<A>) -> Result<RowId, RowId> {
        let position = self.prefixes.partition_point(|other| other.precedes(prefix));
        if self.prefixes.get(position) == Some(&prefix) {
            Ok(position as RowId)
        } else {
            Err(position as RowId)
        }
    }

    /// Adds an empty row where [`Self::find`] said that it belongs. This is the paper's `CREATE_ATOMS`:
    /// the new atoms inherit their owners through the parent, so nothing is copied.
    pub fn insert_row(&mut self, id: RowId, prefix: Prefix<A>) {
        let position = usize::from(id);
        let mut parent = id.checked_sub(1).unwrap_or(ROOT);
        while parent != ROOT && self.prefixes[usize::from(parent)].last() < prefix.first {
            parent = self.rows[usize::from(parent)].parent;
        }
        let last = prefix.last();
        let inside = self.prefixes[position..].iter().take_while(|p| p.first <= last).count();
        for (offset, row) in self.rows[position..].iter_mut().enumerate() {
            if offset < inside && row.parent == parent {
                row.parent = id;
            } else if (id..ROOT).contains(&row.parent) {
                row.parent += 1;
            }
        }
        self.prefixes.insert(position, prefix);
        self.rows.insert(position, Row::new(parent, inside as RowId));
        self.resize_ancestors(parent, 1);
    }

    /// Reclaims a row, and with it the atoms that only its prefix needed.
    pub fn remove_row(&mut self, id: RowId) {
        let position = usize::from(id);
        self.prefixes.remove(position);
        let parent = self.rows.remove(position).parent;
        for row in &mut self.rows[position..] {
            if row.parent == id {
                row.parent = parent;
            } else if (id..ROOT).contains(&row.parent) {
                row.parent -= 1;
            }
        }
        self.resize_ancestors(parent, -1);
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
        let position = self.rows.len();
        self.insert_row(position as RowId, prefix);
        (row.parent, row.descendants) = (self.rows[position].parent, 0);
        self.rows[position] = row;
    }
}
