//! Lists of answers, put together from parts.

use std::cmp::Ordering;

use crate::model::limit::TooComplex;

/// One entry of a list, about some packets.
pub(crate) trait Finding: Sized {
    /// The order of the list. Entries that are equal in it are about the same thing.
    fn order(&self, other: &Self) -> Ordering;

    /// Takes in the packets of an equal entry. The witness of the lowest packet stands, whichever entry comes first.
    fn absorb(&mut self, other: Self) -> Result<(), TooComplex>;
}

/// A tag, such as the index of an operation or of a policy, keeps lists apart.
impl<K: Ord, T: Finding> Finding for (K, T) {
    fn order(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0).then_with(|| self.1.order(&other.1))
    }

    fn absorb(&mut self, other: Self) -> Result<(), TooComplex> {
        self.1.absorb(other.1)
    }
}

/// The list in its order, with one entry for each thing.
pub(crate) fn united<T: Finding>(mut all: Vec<T>) -> Result<Vec<T>, TooComplex> {
    all.sort_unstable_by(T::order);
    if all.is_sorted_by(|a, b| a.order(b).is_lt()) {
        return Ok(all);
    }
    let mut result: Vec<T> = Vec::with_capacity(all.len());
    for entry in all {
        match result.last_mut().filter(|last| last.order(&entry).is_eq()) {
            Some(kept) => kept.absorb(entry)?,
            None => result.push(entry),
        }
    }
    Ok(result)
}
