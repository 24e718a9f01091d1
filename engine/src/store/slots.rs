//! The persistent array that holds a space's slices.

use arrayvec::ArrayVec;
use triomphe::Arc;

use super::tuning::Tuning;

const HELD: &str = "the directory points to slots that hold a slice";

/// A slot is empty if it is free, or while its item is with a worker.
///
/// Copying a path of the array counts a reference to each of some hundred items, which costs more than
/// changing a rule. So a version that changes one item holds it beside the array that it shares, and a
/// few versions pay for their paths together.
#[derive(Debug)]
pub(crate) struct Slots<T> {
    array: Arc<im::Vector<Option<Arc<T>>>>,
    /// They override the array.
    recent: ArrayVec<(usize, Arc<T>), { Tuning::RECENT_SLICES }>,
}

impl<T> Clone for Slots<T> {
    fn clone(&self) -> Self {
        Self { array: self.array.clone(), recent: self.recent.clone() }
    }
}

impl<T> Slots<T> {
    pub fn of(item: T) -> Self {
        Self { array: Arc::new(im::Vector::unit(Some(Arc::new(item)))), recent: ArrayVec::new() }
    }

    #[inline]
    fn find(&self, slot: usize) -> Option<&Arc<T>> {
        let recent = self.recent.iter().find(|(at, _)| *at == slot);
        recent.map(|(_, item)| item).or_else(|| self.array.get(slot)?.as_ref())
    }

    #[inline]
    pub fn get(&self, slot: usize) -> &T {
        self.find(slot).expect(HELD)
    }

    /// For a lone change.
    #[inline]
    pub fn get_mut(&mut self, slot: usize) -> &mut Arc<T> {
        match (!self.array.is_unique()).then(|| self.make_recent(slot)).flatten() {
            Some(position) => &mut self.recent[position].1,
            None => self.array_mut()[slot].as_mut().expect(HELD),
        }
    }

    #[inline(never)]
    fn make_recent(&mut self, slot: usize) -> Option<usize> {
        self.recent.iter().position(|(at, _)| *at == slot).or_else(|| {
            let item = (!self.recent.is_full()).then(|| self.array[slot].clone())??;
            self.recent.push((slot, item));
            Some(self.recent.len() - 1)
        })
    }

    #[inline]
    fn array_mut(&mut self) -> &mut im::Vector<Option<Arc<T>>> {
        let array = Arc::make_mut(&mut self.array);
        while let Some((slot, item)) = self.recent.pop() {
            array[slot] = Some(item);
        }
        array
    }

    pub fn take(&mut self, slot: usize) -> Arc<T> {
        self.array_mut()[slot].take().expect(HELD)
    }

    pub fn put(&mut self, slot: usize, item: Arc<T>) {
        self.array_mut()[slot] = Some(item);
    }

    /// Adds an empty slot.
    pub fn grow(&mut self) -> usize {
        self.array_mut().push_back(None);
        self.array.len() - 1
    }

    /// The items that `older` does not hold in the same slot. Skips the leaves that both share.
    pub fn changed_since<'a>(&'a self, older: &'a Self) -> impl Iterator<Item = &'a T> {
        let mut slots: Vec<usize> = self.recent.iter().chain(&older.recent).map(|r| r.0).collect();
        if !Arc::ptr_eq(&self.array, &older.array) {
            let (mut old_leaves, mut offset) = (older.array.leaves(), 0);
            for leaf in self.array.leaves() {
                if !old_leaves.next().is_some_and(|old| std::ptr::eq(old, leaf)) {
                    slots.extend(offset..offset + leaf.len());
                }
                offset += leaf.len();
            }
        }
        slots.sort_unstable();
        slots.dedup();
        slots.into_iter().filter_map(move |slot| {
            let new = self.find(slot)?;
            older.find(slot).is_none_or(|old| !Arc::ptr_eq(old, new)).then_some(&**new)
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::tests::cases::config(100))]

        #[test]
        fn every_version_reads_like_a_list(writes in vec((0..3 * Tuning::RECENT_SLICES, any::<bool>()), 1..60)) {
            let (mut slots, mut list) = (Slots::of(0), vec![0; 3 * Tuning::RECENT_SLICES]);
            for _ in 1..list.len() {
                let slot = slots.grow();
                slots.put(slot, Arc::new(0));
            }
            let mut versions = Vec::new();
            for (value, (slot, is_kept)) in (1_usize..).zip(writes) {
                versions.extend(is_kept.then(|| (slots.clone(), list.clone())));
                (*slots.get_mut(slot), list[slot]) = (Arc::new(value), value);
            }
            for (older, old_list) in versions {
                prop_assert!((0..list.len()).all(|slot| (*older.get(slot), *slots.get(slot)) == (old_list[slot], list[slot])));
                let changed = list.iter().zip(&old_list).filter(|(new, old)| new != old).map(|(new, _)| new);
                prop_assert!(slots.changed_since(&older).eq(changed));
            }
        }
    }
}
