//! Bringing into cache what operations are about to touch.
//!
//! An operation reads a slice, its table, a row and a few cells, and each is found through the one
//! before. Each stage asks for one link of that chain, for a few dozen operations, and the next stage
//! finds it there.

use crate::model::address::Address;
use crate::model::rules::hop::NodeId;
use crate::model::rules::packed::Op;
use crate::store::prefetch::{prefetch, prefetch_all};
use crate::store::row::{ROOT, Row};
use crate::store::slice::Slice;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Stage {
    Table,
    Rows,
    Cells,
}

/// How many rows inside a prefix are asked for.
const DESCENDANTS: usize = 32;

impl Stage {
    pub const ALL: [Self; 3] = [Self::Table, Self::Rows, Self::Cells];

    #[inline]
    pub fn warm<A: Address>(self, slice: &Slice<A>, ops: &[Op<A>]) {
        let table = slice.table();
        let row_of = |op: &Op<A>| usize::from(table.index.guess(op.prefix()));
        match self {
            // With this many operations, the first few warm the slice for the others.
            _ if ops.len() > 16 * table.rows.len() => {}
            Self::Table => {
                slice.prefetch_table();
                ops.iter().take(16).for_each(|op| table.index.prefetch(op.prefix()));
            }
            Self::Rows if ops.len() > 8 => {
                prefetch_all(&table.prefixes);
                prefetch_all(&table.rows);
            }
            Self::Rows => ops.iter().map(row_of).for_each(|row| {
                prefetch(&table.prefixes, row);
                (0..3).for_each(|before| prefetch(&table.rows, row.saturating_sub(before)));
            }),
            Self::Cells => ops.iter().for_each(|op| warm_cells(&table.rows, row_of(op), op.node)),
        }
    }
}

/// Asks for a node's cells in a row, and in those around and inside it.
#[inline(always)]
pub(crate) fn warm_cells(rows: &[Row], position: usize, node: NodeId) {
    let Some(row) = rows.get(position) else { return };
    row.cells.prefetch(node);
    row.cells.prefetch_count();
    if (row.parent != ROOT) | (row.descendants > 0) {
        warm_relatives(rows, position, node);
    }
}

#[inline(never)]
fn warm_relatives(rows: &[Row], position: usize, node: NodeId) {
    let row = &rows[position];
    let inside = &rows[position + 1..][..usize::from(row.descendants).min(DESCENDANTS)];
    inside.iter().for_each(|row| row.cells.prefetch(node));
    let mut parent = row.parent;
    while let Some(row) = rows.get(usize::from(parent)) {
        row.cells.prefetch(node);
        parent = row.parent;
    }
}
