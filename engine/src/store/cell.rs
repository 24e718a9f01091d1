//! One rule in one word.

use crate::model::rules::hop::Hop;

/// A rule's priority plus one in the high 33 bits, and its hop in the rest. Zero is no rule, which so
/// loses to every rule and reads as no route.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Cell(u64);

impl Cell {
    pub const EMPTY: Self = Self(0);
    const HOP_MASK: u64 = (1 << Hop::BITS) - 1;

    #[inline]
    pub fn new(priority: u32, hop: Hop) -> Self {
        Self((u64::from(priority) + 1) << Hop::BITS | u64::from(hop.0))
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    /// The priority of a cell that is not empty.
    #[inline]
    pub fn priority(self) -> u32 {
        ((self.0 >> Hop::BITS) as u32).wrapping_sub(1)
    }

    #[inline]
    pub fn hop(self) -> Hop {
        Hop((self.0 & Self::HOP_MASK) as u32)
    }

    /// Whether this has a strictly higher priority.
    #[inline]
    pub fn outranks(self, other: Self) -> bool {
        self.0 > other.0 | Self::HOP_MASK
    }

    /// The winner between this rule and one for a `wider` prefix, which loses a tie.
    #[inline]
    pub fn over(self, wider: Self) -> Self {
        std::hint::select_unpredictable(wider.outranks(self), wider, self)
    }
}
