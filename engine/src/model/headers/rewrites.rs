//! What a rule writes into a packet.

use std::fmt;
use std::str::FromStr;

use super::bits::Bits;
use super::conditions::Conditions;
use super::term::{InvalidHeader, Term, Values, write_terms};
use crate::model::address::Family;

/// Constants to write over all or some bits of a packet's [fields](crate::Field). Cloning is O(1).
///
/// The text is that of [`Conditions`] without ranges: `dst=10.0.0.9 mark=0x1/0x1`. A prefix writes its
/// leading bits, and leaves the others as they are.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rewrites(Conditions);

impl Rewrites {
    /// Whether nothing is written.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn family(&self) -> Option<Family> {
        self.0.family()
    }

    pub(crate) fn bits(&self) -> Bits {
        self.0.common_bits()
    }
}

impl FromStr for Rewrites {
    type Err = InvalidHeader;

    fn from_str(text: &str) -> Result<Self, InvalidHeader> {
        let terms = Term::parse_all(text)?;
        // A range that happens to be a block has become a mask by now, so it is known by its text.
        let is_range = |term: &&Term| {
            let is_its = |word: &&str| word.to_lowercase().starts_with(&format!("{}=", term.field));
            let word = text.split_whitespace().find(is_its).unwrap_or_default();
            matches!(term.values, Values::Range { .. })
                || term.single().is_none() && !word.contains('/')
        };
        match terms.iter().find(is_range) {
            Some(Term { field, .. }) => Err(InvalidHeader(format!(
                "the rewrite of {field} is a range; expected a value or VALUE/MASK"
            ))),
            None => Ok(Self(Conditions::of(terms))),
        }
    }
}

/// The text that [`FromStr`] reads.
impl fmt::Display for Rewrites {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_terms(f, self.0.terms().iter().copied(), Term::text)
    }
}

impl fmt::Debug for Rewrites {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{{{self}}}")
    }
}
