//! Sets of packets: sorted intervals of destinations, some of them with only some headers.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use ipnet::IpNet;

use super::builder::PacketSetBuilder;
use super::count::Count;
use super::intervals::Intervals;
use super::partial::{Importer, Partial, Piece, combine, cut};
use crate::model::address::{Family, Span};
use crate::model::headers::conditions::Conditions;
use crate::model::headers::description::describe;
use crate::model::headers::diagrams::{Diagrams, Set};
use crate::model::headers::packet::Packet;
use crate::model::limit::{TooComplex, or_panic};

/// A set of packets of both address families.
///
/// A set stands alone: it stays valid when the network it came from changes, and sets from
/// different networks combine. Operations take time linear in the number of [`ranges`](Self::ranges).
/// [`Network::atoms`](crate::Network::atoms) cuts a set into a network's atoms.
///
/// A set may hold only some of the packets to a destination, told apart by their other
/// [fields](crate::Field). Its counts, prefixes and ranges are the destinations that it has any packet to.
/// An operation can be [too complex](TooComplex) only if it subtracts such a partial set, or combines two.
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
    /// The destinations with any packet.
    v4: Intervals<u32>,
    v6: Intervals<u128>,
    /// Those of them that lack some packet.
    partial: Option<Arc<Partial>>,
}

impl PacketSet {
    /// The empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Every packet.
    pub fn all() -> Self {
        Self::of_destinations(Intervals::default().complement(), Intervals::default().complement())
    }

    /// The packets that meet `conditions`. With one on an address, they are of that family.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_matching`] returns an error.
    pub fn matching(conditions: &Conditions) -> Self {
        or_panic(Self::try_matching(conditions))
    }

    /// [`Self::matching`], or an error past the limit.
    pub fn try_matching(conditions: &Conditions) -> Result<Self, TooComplex> {
        let families = [Family::V4, Family::V6].map(Family::whole);
        let fitting =
            families.into_iter().filter(|all| conditions.family().is_none_or(|f| f == all.family));
        Self::meeting(fitting, conditions)
    }

    /// The packets in either set.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_union`] returns an error.
    pub fn union(&self, other: &Self) -> Self {
        or_panic(self.try_union(other))
    }

    /// [`Self::union`], or an error past the limit.
    pub fn try_union(&self, other: &Self) -> Result<Self, TooComplex> {
        PacketSetBuilder::union([self, other])
    }

    /// The packets in both sets.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_intersection`] returns an error.
    pub fn intersection(&self, other: &Self) -> Self {
        or_panic(self.try_intersection(other))
    }

    /// [`Self::intersection`], or an error past the limit.
    pub fn try_intersection(&self, other: &Self) -> Result<Self, TooComplex> {
        let common =
            Self::of_destinations(self.v4.intersection(&other.v4), self.v6.intersection(&other.v6));
        let is_whole = common.is_empty() || !(self.is_partial() || other.is_partial());
        if is_whole { Ok(common) } else { self.combined(other, Diagrams::and) }
    }

    /// The packets in this set but not in `other`.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_difference`] returns an error.
    pub fn difference(&self, other: &Self) -> Self {
        or_panic(self.try_difference(other))
    }

    /// [`Self::difference`], or an error past the limit.
    pub fn try_difference(&self, other: &Self) -> Result<Self, TooComplex> {
        if other.is_partial() {
            return self.combined(other, Diagrams::minus);
        }
        self.try_intersection(&Self::of_destinations(other.v4.complement(), other.v6.complement()))
    }

    /// Whether the set has no packet. O(1).
    pub fn is_empty(&self) -> bool {
        self.range_count() == 0
    }

    /// Whether the set lacks some packet to one of its destinations. O(1).
    #[inline]
    pub fn is_partial(&self) -> bool {
        self.partial.is_some()
    }

    /// Every packet to the set's destinations.
    pub fn destinations(&self) -> Self {
        Self::of_destinations(self.v4.clone(), self.v6.clone())
    }

    /// The lowest packet. Paths and cycles in witnesses are those of this packet.
    pub fn example(&self) -> Option<Packet> {
        let first = self.spans().next()?;
        let is_first = |packet: &Packet| packet.span() == Span { last: first.first, ..first };
        Some(self.partial_example().filter(is_first).unwrap_or(Packet::first_of(first)))
    }

    /// The lowest packet to a destination for which the set lacks another. `None` unless it is partial.
    pub fn partial_example(&self) -> Option<Packet> {
        self.partial().map(|partial| partial.lowest(partial.pieces[0]))
    }

    /// Which headers a partial set has, in a few words: `tcp to port 22 from 10.0.0.0/8`, `all but udp`, or
    /// else `some packets, such as ...`. The words are for people, and may change.
    pub fn describe_headers(&self) -> Option<String> {
        let (partial, mut sets) = (self.partial()?, Diagrams::default());
        let (span, headers) = partial.pieces[0];
        let is_whole =
            partial.pieces.iter().all(|piece| piece.1 == headers) && self.whole().is_empty();
        let headers = Importer::default().import(&mut sets, &partial.branches, headers);
        let words = describe(&mut sets, headers, span.family, is_whole);
        let instance = |_| format!("some packets, such as {}", partial.lowest(partial.pieces[0]));
        Some(sets.check().map_or_else(instance, |()| words))
    }

    /// Whether the set has this packet. Logarithmic.
    pub fn contains_packet(&self, packet: &Packet) -> bool {
        let lacks = |partial: &Partial| {
            let piece = partial
                .from(packet.span())
                .first()
                .filter(|piece| piece.0 <= Span { last: u128::MAX, ..packet.span() });
            piece.is_some_and(|&(_, headers)| !partial.contains(headers, packet))
        };
        self.overlaps(packet.span()) && !self.partial().is_some_and(lacks)
    }

    /// Whether the set has a packet to this destination. Logarithmic.
    pub fn contains(&self, destination: IpAddr) -> bool {
        self.overlaps(destination.into())
    }

    /// The lowest destination, IPv4 first.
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
        self.v4.spans().chain(self.v6.spans())
    }

    /// Adds destinations to a set that is not partial.
    pub(crate) fn insert(&mut self, span: Span) {
        match span.family {
            Family::V4 => self.v4.insert(span),
            Family::V6 => self.v6.insert(span),
        }
    }

    pub(crate) fn range_count(&self) -> usize {
        self.v4.len() + self.v6.len()
    }

    pub(crate) fn of_destinations(v4: Intervals<u32>, v6: Intervals<u128>) -> Self {
        Self { v4, v6, partial: None }
    }

    pub(crate) fn of_spans(spans: impl IntoIterator<Item = Span>) -> Self {
        let mut builder = PacketSetBuilder::default();
        spans.into_iter().for_each(|span| builder.push(span));
        builder.finish()
    }

    /// The packets to `spans`, which are in order, that meet `conditions`.
    pub(crate) fn meeting(
        spans: impl IntoIterator<Item = Span>,
        conditions: &Conditions,
    ) -> Result<Self, TooComplex> {
        let (mut sets, mut pieces) = (Diagrams::default(), Vec::new());
        let set = conditions.whole_set(&mut sets);
        spans.into_iter().for_each(|span| cut(&mut sets, set, span, &mut pieces));
        Self::of_pieces(&sets, pieces)
    }

    /// `pieces` are as [`push`] leaves them.
    pub(crate) fn of_pieces(sets: &Diagrams, mut pieces: Vec<Piece>) -> Result<Self, TooComplex> {
        sets.check()?;
        let destinations = Self::of_spans(pieces.iter().map(|piece| piece.0));
        pieces.retain(|piece| piece.1 != Set::ALL);
        let partial = (!pieces.is_empty()).then(|| Arc::new(Partial::export(sets, pieces)));
        Ok(Self { partial, ..destinations })
    }

    pub(crate) fn partial(&self) -> Option<&Partial> {
        self.partial.as_deref()
    }

    /// Every packet to the destinations for which the set lacks some.
    pub(crate) fn partial_destinations(&self) -> Self {
        Self::of_spans(self.partial().into_iter().flat_map(|partial| &partial.pieces).map(|p| p.0))
    }

    /// The packets to the destinations for which the set has all.
    pub(crate) fn whole(&self) -> Cow<'_, Self> {
        match self.partial {
            Some(_) => Cow::Owned(self.destinations().difference(&self.partial_destinations())),
            None => Cow::Borrowed(self),
        }
    }

    /// The whole set as pieces, in address order.
    pub(crate) fn pieces(&self, sets: &mut Diagrams) -> Vec<Piece> {
        let mut pieces: Vec<Piece> = self.whole().spans().map(|span| (span, Set::ALL)).collect();
        if let Some(Partial { pieces: own, branches }) = self.partial() {
            let mut importer = Importer::default();
            pieces.extend(
                own.iter().map(|&(span, set)| (span, importer.import(sets, branches, set))),
            );
            pieces.sort();
        }
        pieces
    }

    fn combined(
        &self,
        other: &Self,
        operator: fn(&mut Diagrams, Set, Set) -> Set,
    ) -> Result<Self, TooComplex> {
        let mut sets = Diagrams::default();
        let (ours, theirs) = (self.pieces(&mut sets), other.pieces(&mut sets));
        let pieces = combine(&mut sets, [&ours, &theirs], operator);
        Self::of_pieces(&sets, pieces)
    }

    /// Takes in the packets of `other`.
    pub(crate) fn absorb(&mut self, other: &Self) -> Result<(), TooComplex> {
        self.try_union(other).map(|both| *self = both)
    }

    /// The part of the set that is in `scope`, if there is one.
    pub(crate) fn within(self, scope: Option<&Self>) -> Result<Self, TooComplex> {
        scope.map(|scope| scope.try_intersection(&self)).unwrap_or(Ok(self))
    }

    pub(crate) fn overlaps(&self, span: Span) -> bool {
        let mut found = false;
        self.clip(span, |_| found = true);
        found
    }

    /// Visits the parts of `span` that are destinations of the set, in address order.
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
        Self::of_spans(prefixes.into_iter().map(Span::from))
    }
}

/// The prefixes, separated by commas. A partial set adds [its headers](PacketSet::describe_headers) in
/// brackets.
impl fmt::Display for PacketSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, prefix) in self.prefixes().enumerate() {
            write!(f, "{}{prefix}", if position == 0 { "" } else { ", " })?;
        }
        self.describe_headers().map_or(Ok(()), |headers| write!(f, " ({headers})"))
    }
}

impl fmt::Debug for PacketSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{self}}}")
    }
}
