//! Bringing into cache what operations are about to touch.
//!
//! An operation reads a slice, its table, a row and a few cells, and each is found through the one
//! before. Each stage asks for one link of that chain, for a few dozen operations, and the next stage
//! finds it there. Only the row hints outlive this, and they are checked before use.

use crate::packets::address::Address;
use crate::rules::packed::Op;
use crate::store::prefetch::prefetch_all;
use crate::store::slice::Slice;
use crate::store::table::Table;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Stage {
    Table,
    Rows,
    Cell,
    /// The same node's cells in the rows around and inside the operation's.
    Relatives,
}

/// How many rows inside a prefix are asked for.
const DESCENDANTS: usize = 32;

impl Stage {
    pub const ALL: [Self; 4] = [Self::Table, Self::Rows, Self::Cell, Self::Relatives];

    #[inline]
    pub fn warm<A: Address>(self, slice: &Slice<A>, ops: &mut [Op<A>]) {
        let table = slice.table();
        match self {
            Self::Table => slice.prefetch_table(),
            // With this many operations, the first few warm the slice for the others.
            _ if ops.len() > 16 * table.rows.len() => {}
            Self::Rows if ops.len() > 8 => {
                prefetch_all(&table.prefixes);
                prefetch_all(&table.rows);
            }
            Self::Rows => {
                ops.iter().for_each(|op| table.prefetch_vicinity(&table.vicinity(op.prefix())))
            }
            Self::Cell => {
                let mut previous = None;
                for op in ops {
                    let known = previous.filter(|&(prefix, _)| prefix == op.prefix());
                    let row = known.map_or_else(|| table.find(op.prefix()), |(_, row)| row);
                    previous = Some((op.prefix(), row));
                    warm_cell(table, op, row.ok());
                }
            }
            Self::Relatives => ops.iter().for_each(|op| warm_relatives(table, op)),
        }
    }

    /// For one operation, the gain is that its own misses overlap.
    #[inline]
    pub fn warm_one<A: Address>(slice: &Slice<A>, op: &mut Op<A>) {
        let table = slice.table();
        slice.prefetch_table();
        let vicinity = table.vicinity(op.prefix());
        table.prefetch_vicinity(&vicinity);
        warm_cell(table, op, table.find_in(vicinity, op.prefix()).ok());
        warm_relatives(table, op);
    }
}

#[inline]
fn warm_cell<A: Address>(table: &Table<A>, op: &mut Op<A>, row: Option<u16>) {
    op.row_hint = u8::MAX;
    if let Some(row) = row {
        op.row_hint = u8::try_from(row).unwrap_or(u8::MAX);
        let cells = &table.rows[usize::from(row)].cells;
        cells.prefetch(op.node);
        cells.prefetch_count();
    }
}

#[inline]
fn warm_relatives<A: Address>(table: &Table<A>, op: &Op<A>) {
    let position = usize::from(op.row_hint);
    let Some(row) = table.rows.get(position) else { return };
    let inside = &table.rows[position + 1..][..usize::from(row.descendants).min(DESCENDANTS)];
    inside.iter().for_each(|row| row.cells.prefetch(op.node));
    let mut parent = row.parent;
    while let Some(row) = table.rows.get(usize::from(parent)) {
        row.cells.prefetch(op.node);
        parent = row.parent;
    }
}
