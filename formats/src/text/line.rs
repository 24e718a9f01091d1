//! What one line means.

use std::borrow::Cow;

use deltanet_engine::{Action, InvalidHeader, Operation, Priority, Rule};
use ipnet::IpNet;

use super::fields::{Field, Fields};
use crate::decode::name::{self, trim};
use crate::decode::prefix::{parse_prefix, whole_number};
use crate::error::{Fault, quote};
use crate::limits;

const SHAPE: &str = "expected prefix,node,next hop,priority such as +10.0.0.0/8,a,b,100";

/// A line that is in order.
#[derive(Debug, PartialEq)]
pub(super) enum Line<'a> {
    /// A blank row or a comment.
    Blank,
    /// `]a,b`, which changes no rule.
    Link,
    Operation(Entry<Cow<'a, str>>),
    /// An operation with conditions or rewrites.
    WithFields(Operation),
}

/// An operation whose names are still text.
#[derive(Debug, PartialEq)]
pub(super) struct Entry<T> {
    pub is_removal: bool,
    pub prefix: IpNet,
    pub node: T,
    /// The whole field, for [`action`].
    pub hops: T,
    pub priority: Priority,
}

pub(super) fn parse(line: &str) -> Result<Line<'_>, Fault> {
    let line = trim(line);
    if line.is_empty() || line.starts_with('#') {
        return Ok(Line::Blank);
    }
    if let Some(ends) = line.strip_prefix(']') {
        let mut fields = Fields::new(ends);
        return link(&fields.next_or_empty()?.text, fields);
    }
    let mut fields = Fields::new(line);
    let first = fields.next_or_empty()?.text;
    match first.chars().next() {
        // A spreadsheet quotes a comment that holds its separator.
        Some('#') => Ok(Line::Blank),
        Some(']') => link(trim(&first[1..]), fields),
        Some(_) => operation(&first, fields),
        None => match surplus(fields)? {
            None => Ok(Line::Blank),
            Some(_) => Err(missing("prefix")),
        },
    }
}

/// The action that a field of next hops stands for.
pub(super) fn action(hops: &str) -> Result<Action, Fault> {
    match &*hops.strip_prefix('@').unwrap_or_default().to_ascii_lowercase() {
        "drop" => return Ok(Action::drop()),
        "lost" => return Ok(Action::lost()),
        "local" => return Ok(Action::local()),
        _ => {}
    }
    let names = || hops.split('|').map(trim);
    if names().nth(limits::NEXT_HOPS).is_some() {
        return Err(Fault::limit(format!("the rule has over {} next hops", limits::NEXT_HOPS)));
    }
    for hop in names() {
        if hop.is_empty() || hop.starts_with('@') {
            return Err(Fault::invalid(format!(
                "found the next hops {}; expected nodes separated by |, or @drop or @local alone",
                quote(hops)
            )));
        }
        name::check(hop)?;
    }
    Action::multipath(names()).ok_or_else(|| missing("next hop"))
}

fn link(from: &str, mut fields: Fields<'_>) -> Result<Line<'static>, Fault> {
    let to = fields.next_or_empty()?.text;
    if from.is_empty() || to.is_empty() || surplus(fields)?.is_some() {
        return Err(Fault::invalid("a line that starts with ] names one link, as in ]a,b"));
    }
    name::check(from)?;
    name::check(&to)?;
    Ok(Line::Link)
}

fn operation<'a>(first: &str, mut fields: Fields<'a>) -> Result<Line<'a>, Fault> {
    let (node, hops, priority) =
        (fields.next_or_empty()?.text, fields.next_or_empty()?, fields.next_or_empty()?);
    let prefix = parse_prefix(trim(first.strip_prefix(['+', '-']).unwrap_or(first)));
    let prefix = prefix.map_err(|error| match (node.is_empty(), hops.text.is_empty()) {
        (true, true) => Fault::invalid(format!("found {}; {SHAPE}", quote(first))),
        _ => Fault::invalid(error.to_string()),
    })?;
    if node.is_empty() {
        return Err(missing("node"));
    }
    if hops.text.is_empty() {
        return Err(missing("next hop"));
    }
    let [conditions, rewrites] = header_columns(fields)?;
    name::check(&node)?;
    let is_plain = conditions.is_empty() && rewrites.is_empty();
    if !is_plain && priority.text.contains('#') {
        return Err(Fault::invalid(format!(
            "the priority {} holds a comment, but more fields follow it",
            quote(&priority.text)
        )));
    }
    let priority = if priority.text.is_empty() {
        check_last_field(&hops)?;
        Priority(prefix.prefix_len().into())
    } else {
        parse_priority(&priority.text)?
    };
    let is_removal = first.starts_with('-');
    if is_plain {
        return Ok(Line::Operation(Entry { is_removal, prefix, node, hops: hops.text, priority }));
    }
    let rule = Rule::new(&*node, prefix, action(&hops.text)?).with_priority(priority);
    let with_fields = || -> Result<Rule, InvalidHeader> {
        rule.with_conditions(conditions.parse()?)?.with_rewrites(rewrites.parse()?)
    };
    let rule = with_fields().map_err(|error| Fault::invalid(error.to_string()))?;
    Ok(Line::WithFields(if is_removal { Operation::Remove(rule) } else { Operation::Insert(rule) }))
}

/// The fifth and sixth fields, which are the last. A field that starts with `#` begins a comment.
fn header_columns(mut fields: Fields<'_>) -> Result<[Cow<'_, str>; 2], Fault> {
    let mut columns: [Cow<'_, str>; 2] = Default::default();
    for (column, name) in columns.iter_mut().zip(["fifth", "sixth"]) {
        let text = fields.next_or_empty()?.text;
        if text.starts_with('#') {
            return Ok(columns);
        }
        if !text.is_empty() && !text.contains('=') {
            return Err(Fault::invalid(format!(
                "found a {name} field, {}, that is no list such as proto=tcp dport=22; {SHAPE} \
                 (quote a name that holds the separator)",
                quote(&text)
            )));
        }
        *column = text;
    }
    surplus(fields)?.map_or(Ok(columns), |field| {
        Err(Fault::invalid(format!(
            "found {} after the sixth field; separate conditions, and rewrites, by spaces",
            quote(&field)
        )))
    })
}

fn parse_priority(field: &str) -> Result<Priority, Fault> {
    let digits = field.split_once('#').map_or(field, |(digits, _)| trim(digits));
    // A column with gaps comes out of a data frame as `16.0`. `16.000` may mean sixteen thousand.
    let digits = digits.strip_suffix(".0").or(digits.strip_suffix(".00")).unwrap_or(digits);
    whole_number(digits).or_else(|| scientific(digits)).map(Priority).ok_or_else(|| {
        let (found, most) = (quote(field), u32::MAX);
        Fault::invalid(format!(
            "{found} is not a priority: expected a whole number from 0 to {most}"
        ))
    })
}

/// A spreadsheet's `4.0E+01`, if it is exactly a whole number. In `4.29E+09` the last digits were rounded off.
fn scientific(text: &str) -> Option<u32> {
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let fraction = fraction.trim_end_matches('0');
    let digits: u64 = whole_number(&format!("{whole}{fraction}"))?;
    let shift = exponent.parse::<i32>().ok()?.checked_sub(fraction.len().try_into().ok()?)?;
    if shift > 0 && fraction.len() > 1 {
        return None;
    }
    let scale = 10_u64.checked_pow(shift.unsigned_abs())?;
    let value = if shift < 0 {
        digits.is_multiple_of(scale).then(|| digits / scale)
    } else {
        digits.checked_mul(scale)
    };
    value?.try_into().ok()
}

/// With no priority after it, `b;5` or `b#note` could be a name, or a name and something else.
fn check_last_field(hops: &Field<'_>) -> Result<(), Fault> {
    match hops.text.chars().find(|c| !hops.is_quoted && [',', ';', '#'].contains(c)) {
        None => Ok(()),
        Some(mark) => Err(Fault::invalid(format!(
            "the next hop {} holds {mark:?}; quote it if that is its name, use one separator in a \
             line, and put a space before a comment",
            quote(&hops.text)
        ))),
    }
}

/// The first of the remaining fields that is neither empty nor part of a comment.
fn surplus(fields: Fields<'_>) -> Result<Option<Cow<'_, str>>, Fault> {
    for field in fields {
        let text = field?.text;
        if !text.is_empty() {
            return Ok((!text.starts_with('#')).then_some(text));
        }
    }
    Ok(None)
}

fn missing(what: &str) -> Fault {
    Fault::invalid(format!("the {what} is missing; {SHAPE}"))
}
