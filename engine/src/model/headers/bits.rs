//! Headers of which only some bits are given.

use std::array::from_fn;

use super::field::{Field, Position, WORDS};
use crate::model::address::{Family, Span};

/// The bits under `mask` have the values in `value`, which is zero elsewhere. This stands for what a
/// rewrite writes, and for what is known about a set of packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Bits {
    pub mask: [u128; WORDS],
    pub value: [u128; WORDS],
}

impl Bits {
    pub const NONE: Self = Self { mask: [0; WORDS], value: [0; WORDS] };

    /// The bits that all addresses of `span` have in common.
    pub fn of_span(span: Span) -> Self {
        let (Span { family, first, last }, mut bits) = (span.hull(), Self::NONE);
        bits.set(Field::Dst, family.align(first), family.align(!(first ^ last)));
        bits
    }

    /// A field's value and mask.
    pub fn get(&self, field: Field) -> (u128, u128) {
        let (word, shift) = field.place();
        let cut = |words: &[u128; WORDS]| words[word] >> shift & field.all_ones();
        (cut(&self.value), cut(&self.mask))
    }

    /// Gives more bits of a field.
    pub fn set(&mut self, field: Field, value: u128, mask: u128) {
        let (word, shift) = field.place();
        self.mask[word] |= mask << shift;
        self.value[word] = self.value[word] & !(mask << shift) | (value & mask) << shift;
    }

    #[inline]
    pub fn bit(&self, position: Position) -> Option<bool> {
        let (word, bit) = ((position / u128::BITS) as usize, 1 << 127 >> (position % u128::BITS));
        (self.mask[word] & bit != 0).then_some(self.value[word] & bit != 0)
    }

    pub fn set_bit(&mut self, position: Position, value: bool) {
        let (word, bit) = ((position / u128::BITS) as usize, 1 << 127 >> (position % u128::BITS));
        self.mask[word] |= bit;
        self.value[word] |= if value { bit } else { 0 };
    }

    /// Whether some header has the bits of both.
    #[inline]
    pub fn agrees_with(&self, other: &Self) -> bool {
        (0..WORDS).all(|w| (self.value[w] ^ other.value[w]) & self.mask[w] & other.mask[w] == 0)
    }

    /// These bits, with `later` written over them.
    pub fn then(&self, later: &Self) -> Self {
        let value = from_fn(|w| self.value[w] & !later.mask[w] | later.value[w]);
        Self { mask: from_fn(|w| self.mask[w] | later.mask[w]), value }
    }

    /// Those of the bits that `other` does not give.
    pub fn without(&self, other: &Self) -> Self {
        self.masked(from_fn(|w| !other.mask[w]))
    }

    /// The bits that both give alike.
    pub fn common(&self, other: &Self) -> Self {
        self.masked(from_fn(|w| other.mask[w] & !(self.value[w] ^ other.value[w])))
    }

    pub fn without_dst(&self) -> Self {
        self.masked(from_fn(|w| if w == Field::Dst.place().0 { 0 } else { u128::MAX }))
    }

    /// Without the bits that addresses of this family lack.
    pub fn in_family(&self, family: Family) -> Self {
        self.masked(Self::whole(family).mask)
    }

    /// Every bit of every field, all zero.
    pub fn whole(family: Family) -> Self {
        let mut bits = Self::NONE;
        Field::ALL.iter().for_each(|&field| bits.set(field, 0, field.bits_in(Some(family))));
        bits
    }

    fn masked(&self, keep: [u128; WORDS]) -> Self {
        Self {
            mask: from_fn(|w| self.mask[w] & keep[w]),
            value: from_fn(|w| self.value[w] & keep[w]),
        }
    }

    pub fn has_dst(&self) -> bool {
        self.get(Field::Dst).1 != 0
    }

    /// From the lowest destination with these bits to the highest.
    pub fn dst_span(&self, family: Family) -> Span {
        let (value, mask) = self.get(Field::Dst);
        Span { family, first: family.unalign(value), last: family.unalign(value | !mask) }
    }
}

/// The [`Bits`] that most often tell ACL entries apart, small enough to lie beside each in a list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sketch {
    mask: u64,
    value: u64,
}

impl Sketch {
    /// The protocol, the ports and the first 24 bits of the source.
    pub fn of(bits: &Bits) -> Self {
        let (ports, source) = (Field::Proto.place().0, Field::Src.place().0);
        let cut = |words: &[u128; WORDS]| (words[ports] >> 88 << 24 | words[source] >> 104) as u64;
        Self { mask: cut(&bits.mask), value: cut(&bits.value) }
    }

    #[inline]
    pub fn agrees_with(self, other: Self) -> bool {
        (self.value ^ other.value) & self.mask & other.mask == 0
    }
}
