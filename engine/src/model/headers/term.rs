//! One `field=value`, read and written.

use std::fmt;
use std::net::IpAddr;

use super::field::{Field, Notation};
use crate::model::address::{Family, Span};
use crate::model::suggestions::{hint, nearest};

/// The names that IANA gives to protocols, and other common spellings. The first of a number is written.
const PROTOCOLS: [(&str, u128); 21] = [
    ("icmp", 1),
    ("igmp", 2),
    ("ipip", 4),
    ("tcp", 6),
    ("egp", 8),
    ("udp", 17),
    ("dccp", 33),
    ("rsvp", 46),
    ("gre", 47),
    ("esp", 50),
    ("ah", 51),
    ("icmpv6", 58),
    ("icmp6", 58),
    ("ipv6-icmp", 58),
    ("eigrp", 88),
    ("ospf", 89),
    ("pim", 103),
    ("vrrp", 112),
    ("l2tp", 115),
    ("sctp", 132),
    ("udplite", 136),
];

/// Conditions or rewrites that cannot be read, or do not fit their rule. It says what was found, and what
/// was expected.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidHeader(pub(crate) String);

/// Some values of a field. Each set of values has one form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Values {
    Masked {
        value: u128,
        mask: u128,
    },
    /// One that no mask gives.
    Range {
        low: u128,
        high: u128,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Term {
    pub field: Field,
    /// For an address.
    pub family: Option<Family>,
    pub values: Values,
}

impl Term {
    pub fn masked(field: Field, family: Option<Family>, value: u128, mask: u128) -> Self {
        let (family, mask) = (family.filter(|_| field.is_address()), mask & field.bits_in(family));
        Self { field, family, values: Values::Masked { value: value & mask, mask } }
    }

    pub fn range(field: Field, family: Option<Family>, low: u128, high: u128) -> Self {
        let high = high | field.all_ones() & !field.bits_in(family);
        let range =
            Self { values: Values::Range { low, high }, ..Self::masked(field, family, 0, 0) };
        let (value, mask) = range.common_bits();
        let is_block = low == value && high == value | !mask & field.all_ones();
        if is_block { Self::masked(field, family, value, mask) } else { range }
    }

    /// The value and mask of the bits that all of the values have alike.
    pub fn common_bits(&self) -> (u128, u128) {
        match self.values {
            Values::Masked { value, mask } => (value, mask),
            Values::Range { low, high } => {
                let mask = !u128::MAX.unbounded_shr((low ^ high).leading_zeros());
                (low & mask, mask & self.field.all_ones())
            }
        }
    }

    /// The one value, if there is just one.
    pub fn single(&self) -> Option<u128> {
        let (value, mask) = self.common_bits();
        (mask == self.field.bits_in(self.family)).then_some(value)
    }

    /// Terms separated by blanks, sorted by field.
    pub fn parse_all(text: &str) -> Result<Vec<Self>, InvalidHeader> {
        let mut terms: Vec<Self> = Vec::new();
        for word in text.split_whitespace() {
            let term = Self::parse(word)?;
            if terms.iter().any(|earlier| earlier.field == term.field) {
                return Err(InvalidHeader(format!("the field {} is given twice", term.field)));
            }
            if terms.iter().filter_map(|t| t.family.zip(term.family)).any(|(a, b)| a != b) {
                return Err(InvalidHeader("src and dst are of different address families".into()));
            }
            terms.push(term);
        }
        terms.sort_unstable();
        Ok(terms)
    }

    fn parse(word: &str) -> Result<Self, InvalidHeader> {
        let Some((name, text)) = word.split_once('=') else {
            let expected = "expected field=value, such as dport=22";
            return Err(InvalidHeader(format!("found {}; {expected}", quoted(word))));
        };
        let Some(&field) = Field::ALL.iter().find(|field| field.name().eq_ignore_ascii_case(name))
        else {
            let names: Vec<&str> = Field::ALL.iter().map(|field| field.name()).collect();
            let near = nearest(&name.chars().take(64).collect::<String>(), &names);
            let (name, names, near) =
                (quoted(name), names.join(", "), hint(&near[..near.len().min(1)]));
            return Err(InvalidHeader(format!("{name} is not a field ({names}){near}")));
        };
        Self::parse_values(field, text).ok_or_else(|| {
            let (found, expected) = (quoted(text), expected(field));
            InvalidHeader(format!("{found} is not a value of {field}: expected {expected}"))
        })
    }

    fn parse_values(field: Field, text: &str) -> Option<Self> {
        if let Some((value, family)) = parse_value(field, text) {
            return Some(Self::masked(field, family, value, u128::MAX));
        }
        if let Some((value, mask)) = text.split_once('/') {
            let (value, family) = parse_value(field, value)?;
            let length =
                family.and_then(|family| decimal(mask).filter(|&n| n <= family.bits().into()));
            let mask = match length {
                Some(length) => !u128::MAX.unbounded_shr(length as u32),
                None => parse_value(field, mask).filter(|(_, of)| *of == family)?.0,
            };
            return Some(Self::masked(field, family, value, mask));
        }
        let (low, high) = text.split_once('-')?;
        let ((low, family), (high, other)) = (parse_value(field, low)?, parse_value(field, high)?);
        (low <= high && family == other).then(|| Self::range(field, family, low, high))
    }

    /// The text after `=`.
    pub fn text(&self) -> String {
        let show = |value: u128| show_value(self.field, self.family, value);
        let (value, mask) = match self.values {
            Values::Range { low, high } => return format!("{}-{}", show(low), show(high)),
            Values::Masked { value, mask } => (value, mask),
        };
        let free = !mask & self.field.all_ones();
        let is_block = free & free.wrapping_add(1) == 0;
        match self.field.notation() {
            _ if self.single().is_some() => show(value),
            Notation::Address if is_block => format!("{}/{}", show(value), mask.count_ones()),
            Notation::Address | Notation::Mac => {
                format!("{}/{}", show(value), show(mask))
            }
            _ => format!("{value:#x}/{mask:#x}"),
        }
    }

    /// [`Self::text`] for a condition, where a block of ports reads best as a range.
    pub fn condition_text(&self) -> String {
        let (value, mask) = self.common_bits();
        let free = !mask & self.field.all_ones();
        let counts = self.field.notation() == Notation::Counting;
        match self.values {
            Values::Masked { .. } if counts && free != 0 && free & (free + 1) == 0 => {
                format!("{value}-{}", value | free)
            }
            _ => self.text(),
        }
    }
}

/// Writes `field=value` for each term, with spaces between.
pub(crate) fn write_terms(
    f: &mut fmt::Formatter<'_>,
    terms: impl IntoIterator<Item = Term>,
    text: fn(&Term) -> String,
) -> fmt::Result {
    let words: Vec<String> =
        terms.into_iter().map(|t| format!("{}={}", t.field, text(&t))).collect();
    f.pad(&words.join(" "))
}

fn parse_value(field: Field, text: &str) -> Option<(u128, Option<Family>)> {
    let value = match field.notation() {
        Notation::Address => {
            let Span { family, first, .. } = text.parse::<IpAddr>().ok()?.into();
            return Some((family.align(first), Some(family)));
        }
        Notation::Mac => mac_address(text),
        Notation::Protocol => {
            let named = PROTOCOLS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
            named.map(|&(_, number)| number).or_else(|| number(text))
        }
        _ => number(text),
    };
    value.filter(|&value| value <= field.all_ones()).map(|value| (value, None))
}

fn show_value(field: Field, family: Option<Family>, value: u128) -> String {
    match (field.notation(), family) {
        (_, Some(family)) => family.address(family.unalign(value)).to_string(),
        (Notation::Mac, _) => {
            let bytes = value.to_be_bytes().map(|byte| format!("{byte:02x}"));
            bytes[bytes.len() - 6..].join(":")
        }
        (Notation::Hexadecimal, _) => format!("{value:#06x}"),
        (Notation::Protocol, _) => {
            protocol_name(value).map_or_else(|| value.to_string(), str::to_owned)
        }
        _ => value.to_string(),
    }
}

pub(crate) fn protocol_name(number: u128) -> Option<&'static str> {
    PROTOCOLS.iter().find(|(_, known)| *known == number).map(|(name, _)| *name)
}

fn number(text: &str) -> Option<u128> {
    text.strip_prefix("0x").or(text.strip_prefix("0X")).map_or_else(|| decimal(text), hexadecimal)
}

/// Programs disagree on leading zeros, so those are refused.
fn decimal(text: &str) -> Option<u128> {
    let is_plain =
        text.bytes().all(|b| b.is_ascii_digit()) && (text == "0" || !text.starts_with('0'));
    text.parse().ok().filter(|_| is_plain)
}

fn hexadecimal(digits: &str) -> Option<u128> {
    u128::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
}

/// `00:11:22:33:44:55`, with `-` for `:`, or `0011.2233.4455`.
fn mac_address(text: &str) -> Option<u128> {
    [(':', 6), ('-', 6), ('.', 3)].into_iter().find_map(|(separator, count)| {
        let parts: Vec<&str> = text.split(separator).collect();
        let is_shaped = parts.len() == count && parts.iter().all(|part| part.len() == 12 / count);
        is_shaped.then(|| hexadecimal(&parts.concat())).flatten()
    })
}

fn expected(field: Field) -> String {
    match field.notation() {
        Notation::Address => "an address, a prefix, a range A-B or ADDRESS/MASK".into(),
        Notation::Mac => "a MAC address such as 02:00:00:00:00:01, or ADDRESS/MASK".into(),
        Notation::Protocol => {
            "a name such as tcp, a number from 0 to 255, a range A-B or VALUE/MASK".into()
        }
        _ => format!("a number from 0 to {}, a rising range A-B or VALUE/MASK", field.all_ones()),
    }
}

fn quoted(text: &str) -> String {
    const SHOWN: usize = 120;
    let shown: String = text.chars().take(SHOWN).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "..." } else { "" })
}
