//! One address family, cut into slices.

use std::ops::RangeInclusive;

use im::ordmap::DiffItem;
use triomphe::Arc;

use super::slice::{Shape, Slice};
use crate::packets::address::{Address, Prefix};

/// A slice that versions share. Two are equal if they are the same one, so a diff reads no rules.
#[derive(Clone, Debug)]
pub(crate) struct Shared<A>(Arc<Slice<A>>);

impl<A> PartialEq for Shared<A> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<A: Address> Shared<A> {
    pub fn new(slice: Slice<A>) -> Self {
        Self(Arc::new(slice))
    }

    #[inline]
    pub fn make_mut(&mut self) -> &mut Slice<A> {
        Arc::make_mut(&mut self.0)
    }
}

/// Slices that cover the address space without a gap. A slice is known by its *position* in address
/// order, which holds until the next split or merge.
#[derive(Clone, Debug)]
pub(crate) struct Space<A: Address> {
    /// By first address.
    slices: im::OrdMap<A, Shared<A>>,
    /// The keys of `slices`, flat for fast routing. Only a split or a merge copies them.
    firsts: Arc<Vec<A>>,
}

impl<A: Address> Default for Space<A> {
    fn default() -> Self {
        let slices = im::OrdMap::unit(A::ZERO, Shared::new(Slice::whole()));
        Self { slices, firsts: Arc::new(vec![A::ZERO]) }
    }
}

impl<A: Address> Space<A> {
    pub fn len(&self) -> usize {
        self.firsts.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Slice<A>> {
        self.slices.values().map(|shared| &*shared.0)
    }

    #[inline]
    pub fn position(&self, address: A) -> usize {
        self.firsts.partition_point(|&first| first <= address) - 1
    }

    /// The positions of the slices that `prefix` overlaps.
    #[inline]
    pub fn positions(&self, prefix: Prefix<A>) -> RangeInclusive<usize> {
        let (start, last) = (self.position(prefix.first), prefix.last());
        let is_wide = self.firsts.get(start + 1).is_some_and(|&next| next <= last);
        start..=if is_wide { self.position(last) } else { start }
    }

    pub fn get(&self, position: usize) -> &Slice<A> {
        &self.slices[&self.firsts[position]].0
    }

    #[inline]
    pub fn get_mut(&mut self, position: usize) -> &mut Shared<A> {
        &mut self.slices[&self.firsts[position]]
    }

    /// The slices that `older` does not share. Skips the parts of the map that both have.
    pub fn changed_since<'a>(&'a self, older: &'a Self) -> impl Iterator<Item = &'a Slice<A>> {
        older.slices.diff(&self.slices).filter_map(|item| match item {
            DiffItem::Add(_, new) | DiffItem::Update { new: (_, new), .. } => Some(&*new.0),
            DiffItem::Remove(..) => None,
        })
    }

    /// Adds a slice that was split off one of these.
    pub fn insert(&mut self, slice: Slice<A>) {
        let position = self.position(slice.first) + 1;
        Arc::make_mut(&mut self.firsts).insert(position, slice.first);
        self.slices.insert(slice.first, Shared::new(slice));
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
        let first = Arc::make_mut(&mut self.firsts).remove(position + 1);
        let next = self.slices.remove(&first).expect("`firsts` holds the keys of `slices`");
        self.get_mut(position).make_mut().absorb(Arc::unwrap_or_clone(next.0), shape);
        true
    }
}
