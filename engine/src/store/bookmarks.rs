//! Where in memory the parts of each prefix were last seen.
//!
//! In a large network a lone operation waits for memory three times in turn: for its slice, its row and its cells.
//! A bookmark arrives together with the slice, and lets all the rest arrive at once. It is only ever prefetched, so
//! one that is stale or for another prefix costs time and nothing else.

use super::compact::Layout;
use super::prefetch::{prefetch, prefetch_address};
use super::row::{Row, RowId};
use super::table::Table;
use super::tuning::Tuning;
use crate::model::address::{Address, Prefix};
use crate::model::rules::hop::NodeId;

/// A row's prefix, the row, its cells and those of its parent, each as its distance from the first mark in words. A part
/// that is too far away is not found again. Arrays of zeros are allocated without a write, which would stall one operation.
type Mark = [i32; 4];

const WORD: usize = 8;

/// No part of a network's value: a clone starts without any.
#[derive(Debug, Default)]
pub(crate) struct Bookmarks {
    /// By the hash of a prefix.
    marks: Vec<Mark>,
    /// That of the last row marked. Those of one network are much alike.
    layout: Option<Layout>,
    /// How many operations found the marks too few.
    wishes: usize,
}

impl Clone for Bookmarks {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Bookmarks {
    /// The place of the mark for `prefix`, which is asked for. `None` while there are no marks: a space with this
    /// many `slices` may fit the caches, or has not yet had the operations to pay for them.
    #[inline(always)]
    pub fn find<A: Address>(
        &mut self,
        prefix: Prefix<A>,
        slices: usize,
        tuning: &Tuning,
    ) -> Option<usize> {
        if slices < tuning.bookmarked_slices {
            return None;
        }
        let rows = slices * tuning.slice_rows;
        if self.marks.len() < rows {
            self.wishes += 1;
            if self.wishes > rows / 8 {
                (self.marks, self.wishes) = (vec![[0; 4]; 2 * rows], 0);
            }
        }
        let place =
            ((u128::from(prefix.scrambled()) * self.marks.len() as u128) >> u64::BITS) as usize;
        prefetch(&self.marks, place);
        (place < self.marks.len()).then_some(place)
    }

    /// Asks for what an operation at `node` will touch.
    #[inline(always)]
    pub fn follow(&self, place: usize, node: NodeId) {
        let Some(layout) = self.layout else { return };
        let [prefix, row, own_cells, wider_cells] = self.marks[place];
        let start = self.marks.as_ptr().addr();
        let ask = |part: i32, byte: usize| {
            prefetch_address(
                start.wrapping_add((part as usize).wrapping_mul(WORD)).wrapping_add(byte),
            )
        };
        ask(prefix, 0);
        ask(row, 0);
        ask(row, size_of::<Row>() - 1);
        ask(own_cells, 0);
        for cells in [own_cells, wider_cells] {
            layout.for_each_place(node, |byte| ask(cells, byte));
        }
    }

    /// Marks where the parts of a row are, if it exists.
    #[inline(always)]
    pub fn mark<A: Address>(&mut self, place: usize, table: &Table<A>, row: RowId) {
        let Some((prefix, row)) =
            table.prefixes.get(usize::from(row)).zip(table.rows.get(usize::from(row)))
        else {
            return;
        };
        let Some(cells) = row.cells.compact() else { return };
        let wider = table.rows.get(usize::from(row.parent)).and_then(|row| row.cells.compact());
        let start = self.marks.as_ptr().addr();
        let distance = |part: *const u8| (part.addr().wrapping_sub(start) / WORD) as i32;
        let (prefix, row) = (std::ptr::from_ref(prefix).cast(), std::ptr::from_ref(row).cast());
        let parts = [prefix, row, cells.bytes.as_ptr(), wider.unwrap_or(cells).bytes.as_ptr()];
        self.marks[place] = parts.map(distance);
        self.layout = Some(cells.layout);
    }
}

#[cfg(test)]
mod tests {
    use crate::tests::cases::{TINY, rule};
    use crate::*;

    #[test]
    fn only_many_lone_operations_take_memory_for_marks() {
        let rules = || (0..200).map(|n| rule("a", &format!("10.0.{n}.0/24"), "b", 1));
        let mut network = Network::tuned(&TINY);
        network.apply_batch(&rules().map(Operation::Insert).collect(), Check::Skip);
        rules().take(5).for_each(|rule| _ = network.insert(rule));
        assert!(network.plane.bookmarks.marks.is_empty());
        rules().for_each(|rule| _ = network.insert(rule));
        assert!(network.plane.bookmarks.marks.iter().any(|mark| *mark != [0; 4]));
        assert!(network.clone().plane.bookmarks.marks.is_empty());
    }
}
