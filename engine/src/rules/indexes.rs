//! Sets of the operations of a batch.

/// A bit for each operation. The first 64 are inline, so small batches and their reports allocate nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Indexes {
    first: u64,
    /// Never ends with zero, so equal sets are equal here.
    rest: Vec<u64>,
}

impl Indexes {
    pub const NONE: Self = Self { first: 0, rest: Vec::new() };

    #[inline]
    pub fn of_first(is_member: bool) -> Self {
        Self { first: is_member.into(), rest: Vec::new() }
    }

    #[inline]
    pub fn insert(&mut self, index: usize) {
        let bit = 1 << (index % 64);
        let Some(word) = (index / 64).checked_sub(1) else { return self.first |= bit };
        if word >= self.rest.len() {
            self.rest.resize(word + 1, 0);
        }
        self.rest[word] |= bit;
    }

    pub fn remove(&mut self, index: usize) {
        let word =
            (index / 64).checked_sub(1).map_or(Some(&mut self.first), |w| self.rest.get_mut(w));
        word.into_iter().for_each(|word| *word &= !(1 << (index % 64)));
        while self.rest.pop_if(|word| *word == 0).is_some() {}
    }

    #[inline]
    pub fn contains(&self, index: usize) -> bool {
        let word =
            (index / 64).checked_sub(1).map_or(Some(&self.first), |word| self.rest.get(word));
        word.is_some_and(|word| word >> (index % 64) & 1 != 0)
    }

    pub fn count(&self) -> u64 {
        self.words().map(|word| u64::from(word.count_ones())).sum()
    }

    /// How many are in `other` too.
    pub fn count_among(&self, other: &Self) -> u64 {
        self.words().zip(other.words()).map(|(a, b)| u64::from((a & b).count_ones())).sum()
    }

    /// In order.
    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        self.words().enumerate().flat_map(|(at, word)| members(word).map(move |bit| 64 * at + bit))
    }

    fn words(&self) -> impl Iterator<Item = u64> + '_ {
        std::iter::once(self.first).chain(self.rest.iter().copied())
    }
}

/// The positions of the bits of a word that are set.
#[inline]
pub(crate) fn members(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        position
    })
}
