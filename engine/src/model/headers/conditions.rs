//! What a rule asks of a packet, beside its prefix.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;
use std::sync::Arc;

use ipnet::Ipv6Subnets;

use super::bits::Bits;
use super::diagrams::{Diagrams, Set};
use super::field::Field;
use super::term::{InvalidHeader, Term, Values, write_terms};
use crate::model::address::Family;

/// Conditions on a packet's [fields](crate::Field), at most one for each. Cloning is O(1).
///
/// Each is a value, a range `A-B`, `VALUE/MASK`, or for an address a prefix. Two lists are equal if they
/// allow the same values of the same fields, however they were spelt.
///
/// ```
/// use deltanet_engine::Conditions;
///
/// let conditions: Conditions = "dport=0/0xfc00 proto=6 src=10.1.2.3/8".parse()?;
/// assert_eq!(conditions.to_string(), "src=10.0.0.0/8 proto=tcp dport=0-1023");
/// # Ok::<(), deltanet_engine::InvalidHeader>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Conditions(Option<Arc<Vec<Term>>>);

impl Conditions {
    /// Whether there is no condition.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The values of `field` that are allowed, as disjoint pairs of a value and a mask. The numbers are those of
    /// [`Packet::get`](crate::Packet::get). Empty if there is no condition on the field.
    #[doc(hidden)]
    pub fn masks(&self, field: Field) -> Vec<(u128, u128)> {
        let Some(term) = self.terms().iter().find(|term| term.field == field) else {
            return Vec::new();
        };
        let number = |bits: u128| term.family.map_or(bits, |family| family.unalign(bits));
        match term.values {
            Values::Masked { value, mask } => vec![(number(value), number(mask))],
            Values::Range { low, high } => {
                let ends = [low, high].map(|end| Ipv6Addr::from_bits(number(end)));
                let blocks = Ipv6Subnets::new(ends[0], ends[1], 0);
                let all = number(field.all_ones());
                blocks.map(|net| (net.addr().to_bits(), net.netmask().to_bits() & all)).collect()
            }
        }
    }

    /// `terms` are sorted by field.
    pub(crate) fn of(terms: Vec<Term>) -> Self {
        Self((!terms.is_empty()).then(|| Arc::new(terms)))
    }

    pub(crate) fn terms(&self) -> &[Term] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }

    pub(crate) fn family(&self) -> Option<Family> {
        self.terms().iter().find_map(|term| term.family)
    }

    /// The bits that every packet which meets the conditions has.
    pub(crate) fn common_bits(&self) -> Bits {
        let mut bits = Bits::NONE;
        for term in self.terms() {
            let (value, mask) = term.common_bits();
            bits.set(term.field, value, mask);
        }
        bits
    }

    /// Those of the packets with the `known` bits that meet the conditions, as a set that does not test
    /// those bits. `bits` are [`Self::common_bits`] and any more, and agree with `known`.
    pub(crate) fn set(&self, bits: &Bits, known: &Bits, sets: &mut Diagrams) -> Set {
        let mut set = sets.cube(&bits.without(known));
        for term in self.terms() {
            if let Values::Range { low, high } = term.values {
                let range = sets.range(term.field, low, high, known);
                set = sets.and(set, range);
            }
        }
        set
    }

    pub(crate) fn whole_set(&self, sets: &mut Diagrams) -> Set {
        self.set(&self.common_bits(), &Bits::NONE, sets)
    }
}

impl FromStr for Conditions {
    type Err = InvalidHeader;

    fn from_str(text: &str) -> Result<Self, InvalidHeader> {
        Term::parse_all(text).map(Self::of)
    }
}

/// The text that [`FromStr`] reads.
impl fmt::Display for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_terms(f, self.terms().iter().copied(), Term::condition_text)
    }
}

impl fmt::Debug for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{self}}}")
    }
}
