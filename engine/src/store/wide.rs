//! Holding the row of a wide prefix once.
//!
//! Each slice has a row for every prefix that overlaps it, so that a worker needs nothing else. With a
//! default route at each of 100,000 hosts, those copies would outweigh the network many times over. So the
//! slices of such a prefix share its cells, each notes its later writes in a [`Patch`], and when the patches
//! grow long they make way for new shared cells.

use triomphe::Arc;

use super::cells::Cells;
use super::groups::Groups;
use super::patch::Patch;
use super::row::Row;
use super::slice::{Shape, Slice};
use super::space::Space;
use super::table::Table;
use crate::model::address::{Address, Prefix};

/// A row as all its slices will hold it.
pub(crate) struct SharedRow {
    pub row: Row,
    /// What its hops point to. Each of the slices starts its own groups with these.
    pub groups: Groups,
}

impl<A: Address> Space<A> {
    /// Lets the slices of `prefix` share its row anew, if their copies have grown large enough.
    pub fn share_row(&mut self, prefix: Prefix<A>, shape: Shape) {
        let positions = self.positions_from(self.position(prefix.first), prefix);
        let (home, most) = (self.get(*positions.start()), shape.tuning.shared_cells);
        let Ok(id) = home.table().find(prefix) else { return };
        let row = home.view().row(id);
        let is_due = match row.cells.patch() {
            Some(patch) => {
                patch.entries.len() + patch.shadowed.abs_diff(row.shadowed_count()) > most / 4
            }
            None => {
                let size = row.cells.count() + row.shadowed_count();
                let own_cells =
                    || positions.clone().map(|at| self.get(at).inner_cells()).sum::<usize>();
                size > most && size * (positions.end() - positions.start()) > own_cells()
            }
        };
        if is_due {
            let shared =
                SharedRow::of(Slice::unshared(self.get_mut(*positions.start())), prefix, shape);
            positions.for_each(|position| {
                Slice::unshared(self.get_mut(position)).adopt_shared(prefix, &shared, shape)
            });
        }
    }
}

impl SharedRow {
    fn of<A: Address>(home: &mut Slice<A>, prefix: Prefix<A>, shape: Shape) -> Self {
        // Numbered as in a table that is built from the top, the groups keep their codes when a slice splits.
        let (table, mut top) = (&*home.table_mut(shape), Table::default());
        let rows = table.prefixes.iter().zip(&table.rows);
        for (&wider, row) in
            rows.filter(|(other, _)| **other <= prefix && other.last() >= prefix.last())
        {
            let mut row = row.clone();
            if let Some(patch) = row.cells.patch().filter(|_| wider == prefix) {
                row.cells = patch.flattened(shape.nodes);
            }
            top.adopt_row(wider, row, &table.groups);
        }
        let mut row = top.rows.pop().expect("the prefix has a row");
        let patch =
            Patch { base: row.cells.clone(), entries: Vec::new(), shadowed: row.shadowed_count() };
        row.cells = Cells::Patched { count: row.cells.count() as u32, patch: Arc::new(patch) };
        Self { row, groups: std::mem::take(&mut top.groups) }
    }
}
