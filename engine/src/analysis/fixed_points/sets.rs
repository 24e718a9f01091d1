//! The operations on sets of packets that the fixed points need, and the three kinds of set that have them.

use crate::model::headers::diagrams::{Diagrams, Set};

pub(crate) trait Sets {
    /// Equal sets are equal values.
    type Set: Copy + Eq;

    const NONE: Self::Set;
    const ALL: Self::Set;

    fn and(&mut self, a: Self::Set, b: Self::Set) -> Self::Set;
    fn or(&mut self, a: Self::Set, b: Self::Set) -> Self::Set;
    fn minus(&mut self, a: Self::Set, b: Self::Set) -> Self::Set;

    /// Whether results mean nothing any more, so that a fixed point might never be reached.
    #[inline]
    fn is_exceeded(&self) -> bool {
        false
    }
}

/// The packets of one class, which are all in a set or all outside it.
#[derive(Debug)]
pub(crate) struct OneClass;

/// Up to 64 classes, a bit for each.
#[derive(Debug)]
pub(crate) struct Masks;

macro_rules! bitwise {
    ($sets:ty, $set:ty, $none:literal) => {
        impl Sets for $sets {
            type Set = $set;

            const NONE: $set = $none;
            const ALL: $set = !$none;

            #[inline]
            fn and(&mut self, a: $set, b: $set) -> $set {
                a & b
            }

            #[inline]
            fn or(&mut self, a: $set, b: $set) -> $set {
                a | b
            }

            #[inline]
            fn minus(&mut self, a: $set, b: $set) -> $set {
                a & !b
            }
        }
    };
}

bitwise!(OneClass, bool, false);
bitwise!(Masks, u64, 0);

/// Any headers.
impl Sets for Diagrams {
    type Set = Set;

    const NONE: Set = Set::NONE;
    const ALL: Set = Set::ALL;

    #[inline]
    fn and(&mut self, a: Set, b: Set) -> Set {
        Self::and(self, a, b)
    }

    #[inline]
    fn or(&mut self, a: Set, b: Set) -> Set {
        Self::or(self, a, b)
    }

    #[inline]
    fn minus(&mut self, a: Set, b: Set) -> Set {
        Self::minus(self, a, b)
    }

    #[inline]
    fn is_exceeded(&self) -> bool {
        self.check().is_err()
    }
}
