//! The words, numbers and values of `ovs-ofctl`.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::super::model::field::OTHER;
use super::super::model::{Bits, Slot, Spec, Syntax};
use crate::error::quote;

/// Splits at commas and spaces that are outside quotes and parentheses.
pub(super) fn split(line: &str) -> Result<Vec<&str>, String> {
    let mut words = Vec::new();
    let (mut start, mut depth, mut quoted, mut escaped) = (0, 0_usize, false, false);
    for (at, byte) in line.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            _ if quoted => {}
            b'(' if depth >= crate::limits::NESTING => {
                return Err(format!("parentheses nest over {depth} deep"));
            }
            b'(' => depth += 1,
            b')' => depth = depth.checked_sub(1).ok_or("a `)` has no `(`")?,
            b',' | b' ' | b'\t' if depth == 0 => {
                words.push(&line[start..at]);
                start = at + 1;
            }
            _ => {}
        }
    }
    if quoted || depth > 0 {
        return Err("a quote or a parenthesis is not closed".into());
    }
    words.push(&line[start..]);
    words.retain(|word| !word.is_empty());
    Ok(words)
}

/// A name, and what follows its `:` or `=` or stands in its parentheses.
pub(super) fn call(word: &str) -> (&str, &str) {
    match word.find([':', '=', '(']).map(|at| word.split_at(at)) {
        Some((name, rest)) if rest.starts_with('(') => {
            (name, rest[1..].strip_suffix(')').unwrap_or(rest))
        }
        Some((name, rest)) => (name, &rest[1..]),
        None => (word, ""),
    }
}

/// A name without its quotes, if it has any.
pub(super) fn unquoted(text: &str) -> Option<String> {
    if text.starts_with('"') { serde_json::from_str(text).ok() } else { Some(text.to_owned()) }
        .filter(|name| !name.is_empty())
}

fn integer(text: &str) -> Option<u128> {
    let (digits, radix) = text.strip_prefix("0x").map_or((text, 10), |hex| (hex, 16));
    u128::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))
}

pub(super) fn is_integer(text: &str) -> bool {
    integer(text).is_some()
}

/// Whether it is a name of some kind, and so no misspelt number or address.
pub(super) fn is_word(text: &str) -> bool {
    let is_name = |name: &str| name.chars().all(|c| c.is_alphanumeric() || "_+-|".contains(c));
    text.trim_start_matches(['+', '-']).starts_with(char::is_alphabetic) && is_name(text)
}

/// `list` has spaces between its words.
pub(super) fn listed(list: &str, word: &str) -> bool {
    list.split(' ').any(|own| own == word)
}

/// Whether each of `words` is one of `flags`, or one of `keys` with a number.
pub(super) fn are_all(words: &[&str], flags: &str, keys: &str) -> bool {
    words.iter().all(|word| match word.split_once('=') {
        Some((key, value)) => listed(keys, key) && is_integer(value),
        None => !word.is_empty() && listed(flags, word),
    })
}

pub(super) fn number<T: TryFrom<u128>>(what: &str, text: &str) -> Result<T, String> {
    let most = u128::MAX >> (128 - 8 * size_of::<T>());
    integer(text)
        .and_then(|number| number.try_into().ok())
        .ok_or_else(|| format!("{what} is {}: expected a number from 0 to {most}", quote(text)))
}

/// A value and its mask, which count from the lowest bit of a field that has `ones`.
pub(super) fn masked(
    name: &str,
    syntax: Syntax,
    ones: u128,
    text: &str,
) -> Result<(u128, u128), String> {
    let one = |text: &str| {
        let special = match syntax {
            Syntax::Mac => mac(text),
            Syntax::Ipv4 => text.parse().ok().map(|address: Ipv4Addr| address.to_bits().into()),
            Syntax::Ipv6 => text.parse().ok().map(Ipv6Addr::to_bits),
            _ => return integer(text),
        };
        special.or_else(|| integer(text).filter(|_| text.starts_with("0x")))
    };
    let mask = |text: &str| match (syntax, text.parse::<u32>()) {
        (Syntax::Ipv4 | Syntax::Ipv6, Ok(length)) => {
            (length <= ones.count_ones()).then(|| ones & !ones.unbounded_shr(length))
        }
        _ => one(text),
    };
    let plain = || {
        text.split_once('/')
            .map_or(one(text).zip(Some(ones)), |(value, rest)| one(value).zip(mask(rest)))
    };
    let found = plain().or_else(|| match (syntax, text) {
        (Syntax::Flags(names), _) => flags(names, text, ones),
        (Syntax::Frag, "no") => Some((0, 3)),
        (Syntax::Frag, "yes") => Some((1, 1)),
        (Syntax::Frag, "first") => Some((1, 3)),
        (Syntax::Frag, "later") => Some((3, 3)),
        (Syntax::Frag, "not_later") => Some((0, 2)),
        _ => None,
    });
    let expected = match syntax {
        Syntax::Mac => "a MAC address",
        Syntax::Ipv4 => "an IPv4 prefix",
        Syntax::Ipv6 => "an IPv6 prefix",
        _ => "one of its values",
    };
    found
        .filter(|(value, _)| value & !ones == 0)
        .map(|(value, mask)| (value, mask & ones))
        .ok_or_else(|| format!("{name} is {}: expected {expected}", quote(text)))
}

pub(super) fn mac(text: &str) -> Option<u128> {
    let bytes: Vec<u8> =
        text.split(':').map(|part| u8::from_str_radix(part, 16).ok()).collect::<Option<_>>()?;
    (bytes.len() == 6).then(|| bytes.into_iter().fold(0, |all, byte| all << 8 | u128::from(byte)))
}

/// `+syn-ack` is about two flags, and `syn|ack` about all.
fn flags(names: &[&str], text: &str, ones: u128) -> Option<(u128, u128)> {
    let bit = |name: &str| {
        names.iter().position(|own| *own == name).map(|at| 1 << at).or_else(|| integer(name))
    };
    if !text.starts_with(['+', '-']) {
        return Some((text.split('|').try_fold(0, |all, name| Some(all | bit(name)?))?, ones));
    }
    let mut each = text.matches(['+', '-']).zip(text[1..].split(['+', '-']));
    each.try_fold((0, 0), |(value, mask), (sign, name)| {
        bit(name).map(|bit| (if sign == "+" { value | bit } else { value }, mask | bit))
    })
}

/// `FIELD`, `FIELD[]`, `FIELD[BIT]` or `FIELD[FIRST..LAST]`. `None` for a field that is not known.
pub(super) fn subfield(text: &str) -> Result<Option<(Spec, Bits)>, String> {
    let (name, range) =
        text.strip_suffix(']').and_then(|rest| rest.split_once('[')).unwrap_or((text, ""));
    let Some(spec) = Spec::named(name) else { return Ok(None) };
    let (first, last) = range.split_once("..").unwrap_or((range, range));
    let is_range = is_integer(first) && is_integer(last);
    if range.is_empty() || is_range && !spec.bits.slot.is_tracked() {
        return Ok(Some((spec, spec.bits)));
    }
    // An option of a tunnel may be longer than any slot.
    if spec.bits.slot == Slot::TunMetadata && integer(last).is_some_and(|last| last >= 128) {
        return Ok(None);
    }
    let part =
        |first: u8, last: u8| spec.bits.part(first.into(), u32::from(last.checked_sub(first)?) + 1);
    let bits =
        first.parse().ok().zip(last.parse().ok()).and_then(|(first, last)| part(first, last));
    Ok(Some((spec, bits.ok_or_else(|| format!("{} is no part of that field", quote(text)))?)))
}

/// The same for a field that is only read.
pub(super) fn source(text: &str) -> Result<Bits, String> {
    Ok(subfield(text)?.map_or(OTHER.bits, |(_, bits)| bits))
}
