//! The title and header rows above the first operation.
//!
//! Skipping a mistyped operation would give a verdict on the wrong network, so a row is skipped only if
//! nothing in it resembles one.

use std::net::Ipv6Addr;

use super::fields::Fields;
use super::line::{self, Line};
use crate::decode::name::{is_blank, trim};
use crate::error::{Error, Notice, Place, quote};

/// A title and a header.
const MOST_ROWS: usize = 2;

/// Words that head a column of prefixes.
const PREFIX_WORDS: [&str; 12] = [
    "address",
    "cidr",
    "dest",
    "destination",
    "dst",
    "ip",
    "match",
    "net",
    "network",
    "prefix",
    "route",
    "subnet",
];

/// Words that head a column of next hops.
const HOP_WORDS: [&str; 7] = ["gateway", "next", "nexthop", "nexthops", "target", "to", "via"];

/// Words that head a column of priorities.
const PRIORITY_WORDS: [&str; 3] = ["metric", "prio", "priority"];

/// Words that head a column of conditions.
const CONDITION_WORDS: [&str; 3] = ["condition", "conditions", "match"];

/// Words that head a column of rewrites.
const REWRITE_WORDS: [&str; 3] = ["rewrite", "rewrites", "set"];

/// Words that head a column in which the lowest number wins.
const COST_WORDS: [&str; 3] = ["cost", "distance", "metric"];

/// Follows the start of a file until its first operation.
#[derive(Default)]
pub(super) struct Heading {
    rows: usize,
    has_ended: bool,
    /// The error to give if no operation follows: the file is then no empty table, but something else.
    lone_title: Option<Error>,
}

impl Heading {
    /// Takes heading rows off the start of `block`, and moves `line` past them.
    pub fn skip(
        &mut self,
        block: &mut &[u8],
        file: &Place,
        line: &mut u64,
        notices: &mut Vec<Notice>,
    ) -> Result<(), Error> {
        while !self.has_ended
            && let Some(length) = memchr::memchr(b'\n', block)
        {
            let text = String::from_utf8_lossy(&block[..length]);
            let (text, place) = (trim(&text), file.at(*line));
            match line::parse(text) {
                Ok(Line::Blank) => {}
                Ok(_) => break,
                Err(fault) => {
                    check_other_formats(text, &place)?;
                    let Some(kind) = row_kind(text).filter(|_| self.rows < MOST_ROWS) else {
                        break;
                    };
                    if kind == "header" {
                        notices.extend(check_columns(text, &place)?);
                    }
                    self.rows += 1;
                    notices.push(place.notice(format!("skipped the {kind} row {}", quote(text))));
                    let earlier = self.lone_title.take();
                    self.lone_title =
                        (kind == "title").then(|| earlier.unwrap_or(fault.at(&place)));
                }
            }
            (*block, *line) = (&block[length + 1..], *line + 1);
        }
        self.has_ended |= !block.is_empty();
        Ok(())
    }

    /// The verdict at the end of the file.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.lone_title.take().filter(|_| !self.has_ended).map_or(Ok(()), Err)
    }
}

/// Whether `start` has an operation, or a mistyped one, where Delta-net text must. `None` if it is too short to tell.
pub(crate) fn starts_as_text(start: &str) -> Option<bool> {
    let rows = start.lines().map(trim).filter(|row| !matches!(line::parse(row), Ok(Line::Blank)));
    let is_signed = |row: &str| {
        row.strip_prefix(['+', '-'])
            .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
    };
    rows.enumerate().find_map(|(index, row)| {
        let is_operation =
            is_signed(row) || line::parse(row).is_ok() || row.starts_with(']') && row.len() > 1;
        (is_operation || index == MOST_ROWS).then_some(is_operation)
    })
}

/// Points the user to the folder, when given one file of a format that needs several.
fn check_other_formats(text: &str, place: &Place) -> Result<(), Error> {
    let starts = |marks: &[&str]| marks.iter().any(|mark| text.starts_with(mark));
    let found = if starts(&["[{", "[ {"]) || text == "[" {
        "JSON; for Linux routers, name the folder that holds each router's `ip -j` output"
    } else if starts(&["NXST_FLOW", "OFPST_FLOW", "cookie=", "priority="]) {
        "a flow table; name the folder that holds each switch's flows and the cable list"
    } else if starts(&["+ fwd ", "+ acl ", "+ nat "]) {
        "APKeep's updates; name the folder that holds it and topo.txt"
    } else {
        return Ok(());
    };
    Err(place.invalid(format!("this is not Delta-net text, but looks like {found}")))
}

/// `"title"` or `"header"`, or `None` for what may be a mistyped operation.
fn row_kind(text: &str) -> Option<&'static str> {
    let fields = cells(text)?;
    let mut words = text.split(|c| is_blank(c) || ",;\"".contains(c));
    let is_binary = text.contains(|c: char| c.is_control() && c != '\t');
    if is_binary || words.any(|word| word.starts_with('@') || resembles_address(word)) {
        return None;
    }
    let first = fields.first()?;
    let is_column_name = has_word(first, &PREFIX_WORDS);
    let is_number = |field: &str| field.bytes().all(|byte| byte.is_ascii_digit());
    let starts_like_operation =
        first.starts_with(|c: char| c.is_ascii_digit() || "+-]".contains(c));
    match &fields[..] {
        [_] if !starts_like_operation || is_phrase(first) => Some("title"),
        [_, _, _, priority, ..] if is_number(priority) => None,
        [_, _, _, ..] if is_column_name => Some("header"),
        _ if starts_like_operation => None,
        [_, _, _, _, ..] => Some("header"),
        [_, _] => Some("title"),
        _ => is_phrase(first).then_some("title"),
    }
}

/// Columns go by position. Under `prefix,next hop,node` every line would parse, with its link reversed.
fn check_columns(header: &str, place: &Place) -> Result<Vec<Notice>, Error> {
    let cells = cells(header).unwrap_or_default();
    let says = |column: usize, words| cells.get(column).is_some_and(|cell| has_word(cell, words));
    let swaps_headers = says(4, &REWRITE_WORDS) && says(5, &CONDITION_WORDS);
    if says(1, &HOP_WORDS) || says(1, &PRIORITY_WORDS) || says(2, &PRIORITY_WORDS) || swaps_headers
    {
        let header = quote(header);
        return Err(place.invalid(format!(
            "the header {header} has its columns in another order; expected prefix, node, next hop, \
             priority, and then any conditions and rewrites"
        )));
    }
    let warning =
        "the fourth column is read as a priority, so the highest number wins, not the lowest";
    let on_fifth = "the fifth column is read as conditions; rewrites go in the sixth";
    let warnings = [(says(3, &COST_WORDS), warning), (says(4, &REWRITE_WORDS), on_fifth)];
    Ok(warnings
        .into_iter()
        .filter(|(applies, _)| *applies)
        .map(|(_, text)| place.notice(text))
        .collect())
}

/// The first fields of a row, without empty ones at the end.
fn cells(text: &str) -> Option<Vec<String>> {
    let cells = Fields::new(text).take(64).map(|field| Some(field.ok()?.text.into_owned()));
    let mut cells: Vec<String> = cells.collect::<Option<_>>()?;
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    Some(cells)
}

fn has_word(cell: &str, words: &[&str]) -> bool {
    cell.to_lowercase().split(|c: char| !c.is_alphanumeric()).any(|word| words.contains(&word))
}

/// Several words, as in `2024 backbone routes` or `--- Backbone ---`, and not led by a bare sign.
fn is_phrase(field: &str) -> bool {
    let first_word = field.split_once(' ').map(|(word, _)| word);
    let is_plain = |word: &str| {
        word.chars().all(char::is_alphanumeric)
            || (word.len() > 1 && !word.contains(char::is_alphanumeric))
    };
    first_word.is_some_and(is_plain) && field.contains(char::is_alphabetic)
}

/// Looser than an address, to catch `1O.0.0.0/8`, `10.0.0/8` and `x2001:db8::/32`. A date such as
/// `18.12.2024` or `12/18/2024`, or a time of day, is none.
fn resembles_address(word: &str) -> bool {
    let numbers =
        word.split('.').filter(|part| part.contains(|c: char| c.is_ascii_digit())).count();
    let has_length = word.split_once('/').is_some_and(|(address, length)| {
        address.contains(['.', ':']) && length.starts_with(|c: char| c.is_ascii_digit())
    });
    numbers >= 4 || has_length || word.contains("::") || word.parse::<Ipv6Addr>().is_ok()
}
