//! Sets of packets, as sorted intervals of destination addresses.

use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::address::{Address, Family, Span};
use super::count::Count;

/// A set of packets of both address families.
///
/// A set stands alone: it stays valid when the network it came from changes, and sets from
/// different networks combine. Operations take time linear in the number of [`ranges`](Self::ranges).
/// [`Network::atoms`](crate::Network::atoms) cuts a set into a network's atoms.
///
/// ```
/// use deltanet_engine::{IpNet, PacketSet};
///
/// let wide = PacketSet::from("10.0.0.0/22".parse::<IpNet>()?);
/// let narrow = PacketSet::from("10.0.1.0/24".parse::<IpNet>()?);
/// let rest = wide.difference(&narrow);
/// assert_eq!(rest.count().ipv4(), 768);
/// assert_eq!(rest.to_string(), "10.0.0.0/24, 10.0.2.0/23");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct PacketSet {
    v4: Intervals<u32>,
    v6: Intervals<u128>,
}

impl PacketSet {
    /// The empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Every packet.
    pub fn all() -> Self {
        Self { v4: Intervals::default().complement(), v6: Intervals::default().complement() }
    }

    /// The packets in either set.
    pub fn union(&self, other: &Self) -> Self {
        let mut both = PacketSetBuilder(self.clone());
        both.append(PacketSetBuilder(other.clone()));
        both.finish()
    }

    /// The packets in both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        Self { v4: self.v4.intersection(&other.v4), v6: self.v6.intersection(&other.v6) }
    }

    /// The packets in this set but not in `other`.
    pub fn difference(&self, other: &Self) -> Self {
        self.intersection(&Self { v4: other.v4.complement(), v6: other.v6.complement() })
    }

    /// Whether the set has no packet. O(1).
    pub fn is_empty(&self) -> bool {
        self.v4.0.is_empty() && self.v6.0.is_empty()
    }

    /// Whether the set has a packet to this destination. Logarithmic.
    pub fn contains(&self, destination: IpAddr) -> bool {
        self.overlaps(destination.into())
    }

    /// The lowest destination, IPv4 first. Paths and cycles in witnesses are those of this packet.
    pub fn first(&self) -> Option<IpAddr> {
        self.ranges().next().map(|range| *range.start())
    }

    /// The number of destination addresses.
    pub fn count(&self) -> Count {
        Count::of_spans(self.spans())
    }

    /// The shortest list of CIDR prefixes for the set, in address order, IPv4 first.
    pub fn prefixes(&self) -> impl Iterator<Item = IpNet> + '_ {
        self.spans().flat_map(Span::prefixes)
    }

    /// The longest runs of consecutive destinations, in address order, IPv4 first.
    pub fn ranges(&self) -> impl Iterator<Item = RangeInclusive<IpAddr>> + '_ {
        self.spans().map(Span::addresses)
    }

    pub(crate) fn spans(&self) -> impl Iterator<Item = Span> + '_ {
        self.v4.0.iter().map(Interval::span).chain(self.v6.0.iter().map(Interval::span))
    }

    pub(crate) fn overlaps(&self, span: Span) -> bool {
        let mut found = false;
        self.clip(span, |_| found = true);
        found
    }

    /// Visits the parts of `span` that are in the set, in address order.
    pub(crate) fn clip(&self, span: Span, visit: impl FnMut(Span)) {
        match span.family {
            Family::V4 => self.v4.clip(span).for_each(visit),
            Family::V6 => self.v6.clip(span).for_each(visit),
        }
    }
}

impl From<IpNet> for PacketSet {
    fn from(prefix: IpNet) -> Self {
        Self::from_iter([prefix])
    }
}

impl FromIterator<IpNet> for PacketSet {
    fn from_iter<I: IntoIterator<Item = IpNet>>(prefixes: I) -> Self {
        let mut builder = PacketSetBuilder::default();
        prefixes.into_iter().for_each(|prefix| builder.push(prefix.into()));
        builder.finish()
    }
}

/// The prefixes, separated by commas.
impl fmt::Display for PacketSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, prefix) in self.prefixes().enumerate() {
            write!(f, "{}{prefix}", if position == 0 { "" } else { ", " })?;
        }
        Ok(())
    }
}

impl fmt::Debug for PacketSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{self}}}")
    }
}

/// Gathers spans in any order.
#[derive(Clone, Debug, Default)]
pub(crate) struct PacketSetBuilder(PacketSet);

impl PacketSetBuilder {
    #[inline]
    pub fn push(&mut self, span: Span) {
        match span.family {
            Family::V4 => self.0.v4.push(span),
            Family::V6 => self.0.v6.push(span),
        }
    }

    pub fn extend(&mut self, spans: &[Span]) {
        spans.iter().for_each(|&span| self.push(span));
    }

    pub fn append(&mut self, mut other: Self) {
        self.0.v4.0.append(&mut other.0.v4.0);
        self.0.v6.0.append(&mut other.0.v6.0);
    }

    pub fn finish(mut self) -> PacketSet {
        self.0.v4.normalize();
        self.0.v6.normalize();
        self.0
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Interval<A> {
    first: A,
    last: A,
}

impl<A: Address> Interval<A> {
    fn span(&self) -> Span {
        Span::new(self.first, self.last)
    }

    /// Takes in `next` if it starts inside this interval or right after it.
    #[inline]
    fn absorb(&mut self, next: Self) -> bool {
        let touches =
            next.first >= self.first && (self.last == A::MAX || next.first <= self.last + A::ONE);
        if touches {
            self.last = self.last.max(next.last);
        }
        touches
    }
}

/// Sorted, with a gap between any two, except inside a builder.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Intervals<A>(Vec<Interval<A>>);

impl<A: Address> Intervals<A> {
    #[inline]
    fn push(&mut self, span: Span) {
        let next = Interval { first: A::narrow(span.first), last: A::narrow(span.last) };
        if !self.0.last_mut().is_some_and(|last| last.absorb(next)) {
            self.0.push(next);
        }
    }

    fn normalize(&mut self) {
        // The stable sort merges runs that are already in order, which is what builders hold.
        self.0.sort_by_key(|interval| interval.first);
        self.0.dedup_by(|next, kept| kept.absorb(*next));
    }

    fn clip(&self, span: Span) -> impl Iterator<Item = Span> + '_ {
        let start = self.0.partition_point(|interval| interval.last.into() < span.first);
        self.0[start..].iter().map_while(move |interval| interval.span().overlap(span))
    }

    fn intersection(&self, other: &Self) -> Self {
        let mut common: Vec<Interval<A>> = Vec::new();
        let (mut left, mut right) = (0, 0);
        while let (Some(a), Some(b)) = (self.0.get(left), other.0.get(right)) {
            let (first, last) = (a.first.max(b.first), a.last.min(b.last));
            if first <= last {
                common.push(Interval { first, last });
            }
            *(if a.last < b.last { &mut left } else { &mut right }) += 1;
        }
        Self(common)
    }

    fn complement(&self) -> Self {
        let mut gaps: Vec<Interval<A>> = Vec::new();
        let mut first = A::ZERO;
        for interval in &self.0 {
            if interval.first > first {
                gaps.push(Interval { first, last: interval.first - A::ONE });
            }
            if interval.last == A::MAX {
                return Self(gaps);
            }
            first = interval.last + A::ONE;
        }
        gaps.push(Interval { first, last: A::MAX });
        Self(gaps)
    }
}
