//! Hints that start loading memory early. They change no result.
//!
//! A large network is far larger than the caches, and one operation follows a chain of pointers. Asking
//! for the same link of many chains at once makes their waits overlap.

use prefetch_index::prefetch_index;

const CACHE_LINE: usize = 64;

/// Asks for the first cache line of `items[index]`, which need not exist.
#[inline]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    prefetch_index(items, index);
}

/// Asks for the cache line at any address.
#[inline(always)]
pub(crate) fn prefetch_address(address: usize) {
    let origin: &[u8] = &[];
    prefetch_index(origin, address.wrapping_sub(origin.as_ptr().addr()));
}

/// Asks for the items' cache lines.
#[inline]
pub(crate) fn prefetch_all<T>(items: &[T]) {
    let step = (CACHE_LINE / size_of::<T>()).max(1);
    let mut index: usize = 0;
    while index < items.len() {
        prefetch(items, index);
        index += step;
    }
    prefetch(items, items.len().saturating_sub(1));
}

/// Asks for `bytes` bytes, from `first` on.
#[inline]
pub(crate) fn prefetch_from<T>(first: &T, bytes: usize) {
    for line in 0..bytes.div_ceil(CACHE_LINE) {
        prefetch(std::slice::from_ref(first), line * CACHE_LINE / size_of::<T>());
    }
}
