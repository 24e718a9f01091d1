//! Bringing into cache what the operations of a batch are about to touch.
//!
//! An operation reads a slice, its table, a row and a few cells, and each is found through the one
//! before. Each step asks for one link of that chain, for a few dozen operations, and the next step
//! finds it there.

use crate::model::address::Address;
use crate::model::rules::hop::NodeId;
use crate::model::rules::packed::Op;
use crate::store::prefetch::{prefetch, prefetch_all};
use crate::store::row::{ROOT, Row};
use crate::store::slice::Slice;
use crate::store::tuning::Tuning;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Prefetch {
    Table,
    Rows,
    Cells,
}

impl Prefetch {
    pub const ALL: [Self; 3] = [Self::Table, Self::Rows, Self::Cells];

    #[inline]
    pub fn ask<A: Address>(self, slice: &Slice<A>, ops: &[Op<A>]) {
        let table = slice.table();
        let row_of = |op: &Op<A>| usize::from(table.index.guess(op.prefix()));
        match self {
            // With this many operations, the first few warm the slice for the others.
            _ if ops.len() > Tuning::PREFETCHED_OPERATIONS * table.rows.len() => {}
            Self::Table => {
                slice.prefetch_table();
                ops.iter()
                    .take(Tuning::PREFETCHED_OPERATIONS)
                    .for_each(|op| table.index.prefetch(op.prefix()));
            }
            Self::Rows if ops.len() > Tuning::PREFETCHED_OPERATIONS / 2 => {
                prefetch_all(&table.prefixes);
                prefetch_all(&table.rows);
            }
            Self::Rows => ops.iter().map(row_of).for_each(|row| {
                prefetch(&table.prefixes, row);
                (0..3).for_each(|before| prefetch(&table.rows, row.saturating_sub(before)));
            }),
            Self::Cells => {
                ops.iter().for_each(|op| ask_for_cells(&table.rows, row_of(op), op.node))
            }
        }
    }
}

/// Asks for a node's cells in a row, and in those around and inside it.
#[inline(always)]
fn ask_for_cells(rows: &[Row], position: usize, node: NodeId) {
    let Some(row) = rows.get(position) else { return };
    row.cells.prefetch(node);
    row.cells.prefetch_count();
    if (row.parent != ROOT) | (row.descendants > 0) {
        ask_for_relatives(rows, position, node);
    }
}

#[inline(never)]
fn ask_for_relatives(rows: &[Row], position: usize, node: NodeId) {
    let row = &rows[position];
    let inside = &rows[position + 1..][..usize::from(row.descendants).min(Tuning::PREFETCHED_ROWS)];
    inside.iter().for_each(|row| row.cells.prefetch(node));
    let mut parent = row.parent;
    while let Some(row) = rows.get(usize::from(parent)) {
        row.cells.prefetch(node);
        parent = row.parent;
    }
}
