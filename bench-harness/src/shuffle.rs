//! Seeded randomness that is addressed by index, so that a trace needs no stored order.
//!
//! The arithmetic is spelled out here because a seed must name the same trace for good, which
//! the generators of a random-number library do not promise across versions.

const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// Scrambles a number, one to one: the output function of SplitMix64.
pub fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(GOLDEN_RATIO);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// Scrambles a text.
pub fn mix_text(text: &str) -> u64 {
    text.bytes().fold(0, |hash, byte| mix(hash ^ u64::from(byte)))
}

/// An endless sequence of random numbers.
#[derive(Clone, Copy, Debug)]
pub struct Draws(u64);

impl Draws {
    /// Sequences of one seed and different purposes are independent.
    pub fn new(seed: u64, purpose: &str) -> Self {
        Self(mix(mix(seed) ^ mix_text(purpose)))
    }

    /// The number at `index`.
    pub fn at(self, index: u64) -> u64 {
        mix(self.0.wrapping_add(index.wrapping_mul(GOLDEN_RATIO)))
    }

    /// The number at `index`, scaled to `0..bound`.
    pub fn below(self, index: u64, bound: u32) -> u32 {
        ((u128::from(self.at(index)) * u128::from(bound)) >> 64) as u32
    }
}

/// A random order of `0..len`, in constant memory.
#[derive(Clone, Debug)]
pub struct Permutation {
    len: u64,
    bits: u32,
    keys: [u64; 4],
}

impl Permutation {
    /// The order that `draws` picks.
    pub fn new(len: u64, draws: Draws) -> Self {
        let bits = len.next_power_of_two().trailing_zeros().max(2);
        Self { len, bits, keys: [0, 1, 2, 3].map(|round| draws.at(round)) }
    }

    /// The number at position `index`, which must be below `len`.
    pub fn at(&self, index: u64) -> u64 {
        // Following a permutation of a larger range until it comes back permutes the smaller one.
        let mut value = self.scramble(index);
        while value >= self.len {
            value = self.scramble(value);
        }
        value
    }

    /// Permutes `0..2^bits`: adding, multiplying by an odd number and a xor-shift are each one to one.
    fn scramble(&self, value: u64) -> u64 {
        let mask = u64::MAX >> (64 - self.bits);
        self.keys.iter().fold(value, |value, &key| {
            let value = value.wrapping_add(key).wrapping_mul((key >> 24) | 1) & mask;
            value ^ (value >> (self.bits / 2))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn order(len: u64, seed: u64) -> Vec<u64> {
        let permutation = Permutation::new(len, Draws::new(seed, "test"));
        (0..len).map(|index| permutation.at(index)).collect()
    }

    #[test]
    fn a_permutation_holds_each_number_once() {
        for len in [0, 1, 2, 3, 64, 65, 1000, 4097] {
            let mut numbers = order(len, 7);
            numbers.sort_unstable();
            assert_eq!(numbers, (0..len).collect::<Vec<_>>());
        }
    }

    #[test]
    fn neighbours_in_a_permutation_are_unrelated() {
        let numbers = order(30_000, 1);
        let total: u64 = numbers.windows(2).map(|pair| pair[0].abs_diff(pair[1])).sum();
        // Two independent draws lie a third of the range apart on average.
        assert!((9_700..10_300).contains(&(total / 29_999)), "{total}");
        assert_ne!(numbers, order(30_000, 2));
    }
}
