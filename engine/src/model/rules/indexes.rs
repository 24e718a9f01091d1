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
        self.insert_from(index, 1);
    }

    /// Inserts `start` plus the position of each of `bits`, which are not zero and end within one word.
    #[inline]
    fn insert_from(&mut self, start: usize, bits: u64) {
        let bits = bits << (start % 64);
        let Some(word) = (start / 64).checked_sub(1) else { return self.first |= bits };
        if word >= self.rest.len() {
            self.rest.resize(word + 1, 0);
        }
        self.rest[word] |= bits;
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

/// Indexes in no order. Neighbours that come in turn share an entry, so that a reroute of many prefixes takes no
/// large buffer.
#[derive(Debug, Default)]
pub(crate) struct IndexList {
    /// A multiple of 32, and a bit for each of the indexes from there.
    entries: Vec<(u32, u32)>,
}

impl IndexList {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline]
    pub fn push(&mut self, index: u32) {
        let (start, bit): (u32, u32) = (index - index % u32::BITS, 1 << (index % u32::BITS));
        match self.entries.last_mut() {
            Some(last) if last.0 == start => last.1 |= bit,
            _ => self.entries.push((start, bit)),
        }
    }

    pub fn append(&mut self, mut other: Self) {
        self.entries.append(&mut other.entries);
    }

    pub fn to_set(&self) -> Indexes {
        let mut set = Indexes::NONE;
        self.entries.iter().for_each(|&(start, bits)| set.insert_from(start as usize, bits.into()));
        set
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        let indexes =
            |&(start, bits): &(u32, u32)| members(bits.into()).map(move |bit| start + bit as u32);
        self.entries.iter().flat_map(indexes)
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
