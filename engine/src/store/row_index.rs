//! Finds the row of a prefix in one cache line.

use super::prefetch::prefetch;
use super::row::RowId;
use crate::model::address::{Address, Prefix};

const BUCKETS: usize = 64;

/// A hash table that only guesses: a full bucket leaves a row out, and a tag is a few bits.
/// An entry is a tag that is not zero, above the low byte of a row.
#[derive(Clone, Debug)]
pub(crate) struct RowIndex([[u16; 4]; BUCKETS]);

impl Default for RowIndex {
    fn default() -> Self {
        Self([[0; 4]; BUCKETS])
    }
}

/// The bucket and the tag.
#[inline(always)]
fn place<A: Address>(prefix: Prefix<A>) -> (usize, u16) {
    let hash = prefix.scrambled();
    ((hash >> 58) as usize, (hash >> 42) as u16 & 0xff00 | 0x100)
}

impl RowIndex {
    #[inline(always)]
    pub fn prefetch<A: Address>(&self, prefix: Prefix<A>) {
        prefetch(&self.0, place(prefix).0);
    }

    /// A row past the end of nearly every table if there is no guess.
    #[inline(always)]
    pub fn guess<A: Address>(&self, prefix: Prefix<A>) -> RowId {
        let (bucket, tag) = place(prefix);
        let [a, b, c, d] = self.0[bucket];
        (a ^ tag).min(b ^ tag).min((c ^ tag).min(d ^ tag))
    }

    /// Notes a new row. The later ones must have [moved](Self::make_room).
    pub fn add<A: Address>(&mut self, prefix: Prefix<A>, row: RowId) {
        let (bucket, tag) = place(prefix);
        if let Some(entry) = self.0[bucket].iter_mut().find(|entry| **entry == 0) {
            *entry = tag | row & 0xff;
        }
    }

    pub fn make_room(&mut self, row: RowId) {
        for entry in self.0.as_flattened_mut() {
            *entry = entry.wrapping_add(u16::from((*entry != 0) & (*entry & 0xff >= row)));
        }
    }

    pub fn remove(&mut self, row: RowId) {
        for entry in self.0.as_flattened_mut() {
            *entry = if *entry & 0xff == row { 0 } else { *entry - u16::from(*entry & 0xff > row) };
        }
    }
}
