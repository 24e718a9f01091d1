//! One concrete packet.

use std::fmt;
use std::net::IpAddr;

use super::bits::Bits;
use super::field::{Field, WORDS};
use super::rewrites::Rewrites;
use super::term::{Term, write_terms};
use crate::model::address::{Family, Span};

/// A packet, with a value for every [field](Field). Packets are ordered by their destination first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Packet {
    family: Family,
    words: [u128; WORDS],
}

impl Packet {
    /// The packet to `destination` whose other fields are zero.
    pub fn to(destination: IpAddr) -> Self {
        Self::first_of(destination.into())
    }

    /// The destination.
    pub fn destination(&self) -> IpAddr {
        self.family.address(self.span().first)
    }

    /// A field's value. That of an address is its bits as a number.
    pub fn get(&self, field: Field) -> u128 {
        let value = self.bits().get(field).0;
        if field.is_address() { self.family.unalign(value) } else { value }
    }

    /// A field's value as conditions spell it, such as `tcp` or `10.0.0.1`.
    pub fn text(&self, field: Field) -> String {
        self.term(field).text()
    }

    /// The packet after `rewrites`.
    #[must_use]
    pub fn rewritten(&self, rewrites: &Rewrites) -> Self {
        self.with(&rewrites.bits().in_family(self.family))
    }

    pub(crate) fn first_of(span: Span) -> Self {
        let zero = Self { family: span.family, words: [0; WORDS] };
        zero.with(&Bits::of_span(Span { last: span.first, ..span }))
    }

    pub(crate) fn with(&self, bits: &Bits) -> Self {
        let own = Bits { mask: [u128::MAX; WORDS], value: self.words };
        Self { words: own.then(bits).value, ..*self }
    }

    pub(crate) fn bits(&self) -> Bits {
        Bits { value: self.words, ..Bits::whole(self.family) }
    }

    /// The destination alone.
    pub(crate) fn span(&self) -> Span {
        self.bits().dst_span(self.family)
    }

    pub(crate) fn term(&self, field: Field) -> Term {
        Term::masked(field, Some(self.family), self.bits().get(field).0, u128::MAX)
    }
}

/// The destination and each field that is not zero, as conditions: `dst=10.0.0.1 proto=tcp dport=22`.
impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = Field::ALL.iter().filter(|&&field| field == Field::Dst || self.get(field) != 0);
        write_terms(f, shown.map(|&field| self.term(field)), Term::text)
    }
}

impl fmt::Debug for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{self}}}")
    }
}
