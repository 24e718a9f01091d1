//! Addresses as integers. Storage is generic over their width, so IPv4 never pays for 128 bits.

use std::fmt::Debug;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::{Add, BitAnd, BitOr, Not, RangeInclusive, Sub};

use ipnet::IpNet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Family {
    V4,
    V6,
}

impl Family {
    pub fn bits(self) -> u32 {
        match self {
            Self::V4 => u32::BITS,
            Self::V6 => u128::BITS,
        }
    }

    /// An address as a header holds it: at the top of a word.
    pub fn align(self, address: u128) -> u128 {
        address << (u128::BITS - self.bits())
    }

    pub fn unalign(self, word: u128) -> u128 {
        word >> (u128::BITS - self.bits())
    }

    pub fn whole(self) -> Span {
        Span { family: self, first: 0, last: self.unalign(u128::MAX) }
    }

    pub fn address(self, value: u128) -> IpAddr {
        match self {
            Self::V4 => Ipv4Addr::from_bits(value as u32).into(),
            Self::V6 => Ipv6Addr::from_bits(value).into(),
        }
    }
}

pub(crate) trait Address:
    Copy
    + Debug
    + Default
    + Ord
    + Send
    + Sync
    + Into<u128>
    + Add<Output = Self>
    + Sub<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + Not<Output = Self>
    + 'static
{
    const FAMILY: Family;
    const ZERO: Self;
    const ONE: Self;
    const MAX: Self;

    /// The low bits of `value`.
    fn narrow(value: u128) -> Self;

    /// The bits that a prefix of this length leaves free.
    fn host_mask(length: u8) -> Self;

    /// Hides the width, so that code off the write path is compiled once.
    fn erase(prefixes: &[Prefix<Self>]) -> Prefixes<'_>;
}

macro_rules! address {
    ($integer:ty, $family:ident) => {
        impl Address for $integer {
            const FAMILY: Family = Family::$family;
            const ZERO: Self = 0;
            const ONE: Self = 1;
            const MAX: Self = <$integer>::MAX;

            #[inline]
            fn narrow(value: u128) -> Self {
                value as Self
            }

            #[inline]
            fn host_mask(length: u8) -> Self {
                <$integer>::MAX.unbounded_shr(length.into())
            }

            #[inline]
            fn erase(prefixes: &[Prefix<Self>]) -> Prefixes<'_> {
                Prefixes::$family(prefixes)
            }
        }
    };
}

address!(u32, V4);
address!(u128, V6);

/// A prefix with no host bits. In the derived order, a prefix comes just before those inside it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Prefix<A> {
    pub first: A,
    pub length: u8,
}

impl<A: Address> Prefix<A> {
    /// A quick hash, whose high bits are the good ones.
    #[inline(always)]
    pub fn scrambled(self) -> u64 {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let first: u128 = self.first.into();
        let high = ((first >> 64) as u64).wrapping_mul(ODD).swap_bytes();
        ((first as u64).wrapping_add(high) ^ u64::from(self.length) << 32).wrapping_mul(ODD)
    }

    #[inline]
    pub fn new(address: A, length: u8) -> Self {
        Self { first: address & !A::host_mask(length), length }
    }

    #[inline]
    pub fn last(self) -> A {
        self.first | A::host_mask(self.length)
    }

    /// `self < other`, without a branch.
    #[inline]
    pub fn precedes(self, other: Self) -> bool {
        (self.first < other.first) | ((self.first == other.first) & (self.length < other.length))
    }

    pub fn span(self) -> Span {
        Span::new(self.first, self.last())
    }

    pub fn net(self) -> IpNet {
        IpNet::new_assert(A::FAMILY.address(self.first.into()), self.length)
    }
}

/// A list of prefixes of either family.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Prefixes<'a> {
    V4(&'a [Prefix<u32>]),
    V6(&'a [Prefix<u128>]),
}

impl Prefixes<'_> {
    #[inline]
    pub fn span(self, index: usize) -> Span {
        match self {
            Self::V4(prefixes) => prefixes[index].span(),
            Self::V6(prefixes) => prefixes[index].span(),
        }
    }

    pub fn net(self, index: usize) -> IpNet {
        match self {
            Self::V4(prefixes) => prefixes[index].net(),
            Self::V6(prefixes) => prefixes[index].net(),
        }
    }
}

/// Consecutive addresses of either family. Both ends belong to it, so the top of the address space
/// needs no extra bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Span {
    pub family: Family,
    pub first: u128,
    pub last: u128,
}

impl Span {
    #[inline]
    pub fn new<A: Address>(first: A, last: A) -> Self {
        Self { family: A::FAMILY, first: first.into(), last: last.into() }
    }

    /// The addresses in both spans, which are of one family.
    #[inline]
    pub fn overlap(self, other: Self) -> Option<Self> {
        let (first, last) = (self.first.max(other.first), self.last.min(other.last));
        (first <= last).then_some(Self { first, last, ..self })
    }

    /// The longest prefix that covers the span.
    pub fn hull(self) -> Self {
        let host_mask = u128::MAX.unbounded_shr((self.first ^ self.last).leading_zeros());
        Self { first: self.first & !host_mask, last: self.first | host_mask, ..self }
    }

    /// The prefix that a span is.
    pub fn net(self) -> IpNet {
        let length = self.family.bits() - (self.first ^ self.last).count_ones();
        IpNet::new_assert(self.family.address(self.first), length as u8)
    }

    pub fn addresses(self) -> RangeInclusive<IpAddr> {
        self.family.address(self.first)..=self.family.address(self.last)
    }

    /// The shortest list of prefixes that covers the span exactly.
    pub fn prefixes(self) -> impl Iterator<Item = IpNet> {
        let mut next: Option<u128> = Some(self.first);
        std::iter::from_fn(move || {
            let first = next?;
            let fits = (self.last - first).checked_add(1).map_or(u128::BITS, u128::ilog2);
            let host_bits = first.trailing_zeros().min(fits);
            let last = first | u128::MAX.unbounded_shr(u128::BITS - host_bits);
            next = (last < self.last).then(|| last + 1);
            let length = (self.family.bits() - host_bits) as u8;
            Some(IpNet::new_assert(self.family.address(first), length))
        })
    }
}

impl From<IpNet> for Span {
    fn from(net: IpNet) -> Self {
        match net {
            IpNet::V4(net) => Prefix::new(net.addr().to_bits(), net.prefix_len()).span(),
            IpNet::V6(net) => Prefix::new(net.addr().to_bits(), net.prefix_len()).span(),
        }
    }
}

impl From<IpAddr> for Span {
    fn from(address: IpAddr) -> Self {
        IpNet::from(address).into()
    }
}
