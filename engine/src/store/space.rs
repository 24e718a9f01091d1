//! One address family, cut into slices.

use std::hint::select_unpredictable;
use std::ops::RangeInclusive;

use triomphe::Arc;

use super::slice::{Shape, Slice};
use super::slots::Slots;
use super::tuning::Tuning;
use crate::model::address::{Address, Prefix, Span};

/// Slices that cover the address space without a gap. A slice is known by its *position* in address
/// order, which holds until the next split or merge.
///
/// Finding a slice is apart from holding it: the search runs on a flat array that changes rarely, and
/// the persistent structure is only indexed.
#[derive(Clone, Debug)]
pub(crate) struct Space<A: Address> {
    /// In no order.
    slots: Slots<Slice<A>>,
    directory: Arc<Directory<A>>,
}

/// Only a split or a merge copies this.
#[derive(Clone, Debug)]
struct Directory<A> {
    /// By position, the first address and the slot of each slice.
    firsts: Vec<A>,
    slots: Vec<u32>,
    free: Vec<u32>,
}

impl<A: Address> Default for Space<A> {
    fn default() -> Self {
        let directory = Directory { firsts: vec![A::ZERO], slots: vec![0], free: Vec::new() };
        Self { slots: Slots::of(Slice::whole()), directory: Arc::new(directory) }
    }
}

impl<A: Address> Space<A> {
    pub fn len(&self) -> usize {
        self.directory.firsts.len()
    }

    /// In address order.
    pub fn iter(&self) -> impl Iterator<Item = &Slice<A>> {
        (0..self.len()).map(|position| self.get(position))
    }

    /// The slices that overlap those of `spans` that are of this family. Both are in address order.
    pub fn overlapping(
        &self,
        spans: impl Iterator<Item = Span>,
    ) -> impl Iterator<Item = &Slice<A>> {
        let mut next: usize = 0;
        let positions = spans.filter(|span| span.family == A::FAMILY).flat_map(move |span| {
            let [first, last] = self.position_of_each([span.first, span.last].map(A::narrow));
            first.max(std::mem::replace(&mut next, last + 1))..=last
        });
        positions.map(|position| self.get(position))
    }

    #[inline]
    pub fn position(&self, address: A) -> usize {
        let firsts = &self.directory.firsts;
        if firsts.len() <= Tuning::COMPARED_SLICES {
            return firsts.iter().map(|&first| u32::from(first <= address)).sum::<u32>() as usize
                - 1;
        }
        firsts.partition_point(|&first| first <= address) - 1
    }

    /// Whether `prefix`, which starts in the slice at `position`, goes on beyond it.
    #[inline(always)]
    pub fn is_wide(&self, position: usize, prefix: Prefix<A>) -> bool {
        self.directory.firsts.get(position + 1).is_some_and(|&next| next <= prefix.last())
    }

    /// [`Self::position`] for each address. The binary searches run in lockstep, so that the processor overlaps them.
    #[inline(always)]
    pub fn position_of_each<const N: usize>(&self, addresses: [A; N]) -> [usize; N] {
        let firsts = &self.directory.firsts[..];
        let (mut positions, mut size) = ([0; N], firsts.len());
        while size > 1 {
            let half = size / 2;
            for (position, &address) in positions.iter_mut().zip(&addresses) {
                let middle = *position + half;
                *position = select_unpredictable(firsts[middle] <= address, middle, *position);
            }
            size -= half;
        }
        positions
    }

    /// The positions of the slices that `prefix` overlaps, given the first of them.
    #[inline]
    pub fn positions_from(&self, start: usize, prefix: Prefix<A>) -> RangeInclusive<usize> {
        start..=if self.is_wide(start, prefix) { self.position(prefix.last()) } else { start }
    }

    #[inline]
    fn slot(&self, position: usize) -> usize {
        self.directory.slots[position] as usize
    }

    pub fn get(&self, position: usize) -> &Slice<A> {
        self.slots.get(self.slot(position))
    }

    /// The slice, which is asked for and not yet read. To write to it, make it [unshared](Slice::unshared).
    #[inline(always)]
    pub fn get_mut(&mut self, position: usize) -> &mut Arc<Slice<A>> {
        let slice = self.slots.get_mut(self.slot(position));
        slice.prefetch_head();
        slice
    }

    /// Lends a slice to a worker. It must come back through [`Self::put`].
    pub fn take(&mut self, position: usize) -> Arc<Slice<A>> {
        self.slots.take(self.slot(position))
    }

    pub fn put(&mut self, position: usize, slice: Arc<Slice<A>>) {
        self.slots.put(self.slot(position), slice);
    }

    /// The slices that `older` does not share, in no order.
    pub fn changed_since<'a>(&'a self, older: &'a Self) -> impl Iterator<Item = &'a Slice<A>> {
        self.slots.changed_since(&older.slots)
    }

    /// Adds a slice that was split off one of these.
    pub fn add_piece(&mut self, slice: Arc<Slice<A>>) {
        let position = self.position(slice.first) + 1;
        let directory = Arc::make_mut(&mut self.directory);
        let slot = directory.free.pop().unwrap_or_else(|| self.slots.grow() as u32);
        directory.firsts.insert(position, slice.first);
        directory.slots.insert(position, slot);
        self.put(position, slice);
    }

    /// Merges the slice at `address` with its neighbours for as long as they are small.
    pub fn merge_around(&mut self, address: A, shape: Shape) {
        let mut position = self.position(address);
        while position > 0 && self.merge_with_next(position - 1, shape) {
            position -= 1;
        }
        while position + 1 < self.len() && self.merge_with_next(position, shape) {}
    }

    fn merge_with_next(&mut self, position: usize, shape: Shape) -> bool {
        if !self.get(position).should_merge(self.get(position + 1), shape.tuning) {
            return false;
        }
        let next = self.take(position + 1);
        let directory = Arc::make_mut(&mut self.directory);
        directory.firsts.remove(position + 1);
        directory.free.push(directory.slots.remove(position + 1));
        Slice::unshared(self.get_mut(position)).absorb(Arc::unwrap_or_clone(next), shape);
        true
    }
}
