//! Sets of headers that a few comparisons can intersect and compare, without a diagram.

use super::bits::Bits;
use super::conditions::Conditions;
use super::field::{Field, WORDS};
use super::term::{Term, Values};
use crate::model::address::{Family, Span};

/// A field, and its lowest and highest value.
type Limit = (Field, u128, u128);

/// The headers that have some bits, and fields within some limits.
///
/// Where a mask with gaps meets a limit, a block can be empty without knowing it. So `meets` may err toward
/// yes, and `lies_within` toward no.
#[derive(Clone, Debug)]
pub(crate) struct HeaderBlock {
    bits: Bits,
    limits: Vec<Limit>,
}

impl HeaderBlock {
    /// `bits` include the common bits of `conditions`.
    pub fn new(bits: Bits, conditions: &Conditions) -> Self {
        let limit = |term: &Term| match term.values {
            Values::Range { low, high } => Some((term.field, low, high)),
            Values::Masked { .. } => None,
        };
        Self { bits, limits: conditions.terms().iter().filter_map(limit).collect() }
    }

    pub fn bits(&self) -> &Bits {
        &self.bits
    }

    /// The lowest and the highest value that `field` may have.
    fn extent(&self, field: Field) -> (u128, u128) {
        let (value, mask) = self.bits.get(field);
        let limits = self.limits.iter().filter(|limit| limit.0 == field);
        limits.fold((value, value | !mask & field.all_ones()), |(low, high), limit| {
            (low.max(limit.1), high.min(limit.2))
        })
    }

    #[inline]
    pub fn meets(&self, other: &Self) -> bool {
        let admits = |block: &Self, limits: &[Limit]| {
            limits.iter().all(|&(field, low, high)| {
                let own = block.extent(field);
                own.0 <= high && low <= own.1
            })
        };
        self.bits.agrees_with(&other.bits)
            && admits(self, &other.limits)
            && admits(other, &self.limits)
    }

    /// Whether `other`, which this block meets, has all of it.
    #[inline]
    pub fn lies_within(&self, other: &Self) -> bool {
        (0..WORDS).all(|w| other.bits.mask[w] & !self.bits.mask[w] == 0)
            && self.overhang(other).is_none()
    }

    /// How many more bits `other` gives. The fewer, the more of this block it has.
    pub fn bits_short_of(&self, other: &Self) -> u32 {
        other.bits.without(&self.bits).mask.iter().map(|mask| mask.count_ones()).sum()
    }

    /// A field's values in two parts, of which the first is outside a limit of `other`.
    fn overhang(&self, other: &Self) -> Option<[Limit; 2]> {
        other.limits.iter().find_map(|&(field, low, high)| match self.extent(field) {
            (first, last) if first < low => Some([(field, first, low - 1), (field, low, last)]),
            (first, last) if last > high => Some([(field, high + 1, last), (field, first, high)]),
            _ => None,
        })
    }

    /// The headers of both, unless there is clearly none.
    pub fn and(&self, other: &Self) -> Option<Self> {
        let bits = self.bits.agrees_with(&other.bits).then(|| self.bits.then(&other.bits))?;
        let mut limits = self.limits.iter().chain(&other.limits);
        limits.try_fold(Self { bits, limits: Vec::new() }, |block, &limit| block.limited(limit))
    }

    fn limited(mut self, limit @ (field, ..): Limit) -> Option<Self> {
        self.limits.push(limit);
        let (low, high) = Some(self.extent(field)).filter(|(low, high)| low <= high)?;
        self.limits.retain(|limit| limit.0 != field);
        self.limits.push((field, low, high));
        let (mut common, values) = (Bits::NONE, Values::Range { low, high });
        let (value, mask) = Term { field, family: None, values }.common_bits();
        common.set(field, value, mask);
        self.bits.agrees_with(&common).then(|| Self { bits: self.bits.then(&common), ..self })
    }

    /// Two parts that make up the block. The first does not meet `other`, which has some of it but not all.
    pub fn split(&self, other: &Self) -> [Option<Self>; 2] {
        let missing = other.bits.without(&self.bits);
        let Some(word) = missing.mask.iter().position(|&mask| mask != 0) else {
            return self.overhang(other).map_or([None, Some(self.clone())], |parts| {
                parts.map(|part| self.clone().limited(part))
            });
        };
        let position = word as u32 * u128::BITS + missing.mask[word].leading_zeros();
        let is_one = missing.bit(position) == Some(true);
        [!is_one, is_one].map(|value| {
            let mut bit = Self { bits: Bits::NONE, limits: Vec::new() };
            bit.bits.set_bit(position, value);
            self.and(&bit)
        })
    }

    /// The block's destinations, and conditions that only its lowest header meets.
    pub fn corner(&self, family: Family) -> (Span, Conditions) {
        let (first, last) = self.extent(Field::Dst);
        let lowest =
            |&field: &Field| Term::masked(field, Some(family), self.extent(field).0, u128::MAX);
        let span = Span { family, first: family.unalign(first), last: family.unalign(last) };
        (span, Conditions::of(Field::ALL[1..].iter().map(lowest).collect()))
    }
}
