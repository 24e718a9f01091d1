//! Exact numbers of addresses.

use std::fmt;

use crate::model::address::{Family, Span};

/// How many destination addresses a set of packets has, by family.
///
/// Counts are ordered by their IPv4 part first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Count {
    ipv4: u64,
    ipv6: Ipv6Count,
}

impl Count {
    /// The number of IPv4 addresses.
    pub fn ipv4(self) -> u64 {
        self.ipv4
    }

    /// The number of IPv6 addresses.
    pub fn ipv6(self) -> Ipv6Count {
        self.ipv6
    }

    /// Whether there is no address of either family.
    pub fn is_zero(self) -> bool {
        self == Self::default()
    }

    #[inline]
    pub(crate) fn of_ipv4(ipv4: u64) -> Self {
        Self { ipv4, ..Self::default() }
    }

    pub(crate) fn of_spans(spans: impl IntoIterator<Item = Span>) -> Self {
        spans.into_iter().fold(Self::default(), |total, span| total.plus(Self::of_span(span)))
    }

    fn of_span(span: Span) -> Self {
        let (low, full) = (span.last - span.first).overflowing_add(1);
        match span.family {
            Family::V4 => Self::of_ipv4(low as u64),
            Family::V6 => Self { ipv4: 0, ipv6: Ipv6Count { full, low } },
        }
    }

    /// The size of the union of two disjoint sets.
    #[inline]
    pub(crate) fn plus(self, other: Self) -> Self {
        let (low, carry) = self.ipv6.low.overflowing_add(other.ipv6.low);
        let full = self.ipv6.full | other.ipv6.full | carry;
        Self { ipv4: self.ipv4 + other.ipv4, ipv6: Ipv6Count { full, low } }
    }
}

/// A number of IPv6 addresses, from 0 to 2<sup>128</sup>, which is one more than a `u128` holds.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ipv6Count {
    /// Bit 128. When it is set, `low` is zero.
    full: bool,
    low: u128,
}

impl Ipv6Count {
    /// The number, or `None` for the whole address space.
    pub fn to_u128(self) -> Option<u128> {
        (!self.full).then_some(self.low)
    }

    /// The nearest `f64`.
    pub fn to_f64(self) -> f64 {
        self.to_u128().unwrap_or(u128::MAX) as f64
    }
}

impl fmt::Display for Ipv6Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_u128() {
            Some(count) => fmt::Display::fmt(&count, f),
            None => f.pad_integral(true, "", "340282366920938463463374607431768211456"),
        }
    }
}

impl fmt::Debug for Ipv6Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
