//! Finds the outputs of commands in a file, which may be one output or a whole terminal log.
//!
//! An output is known by its content. It runs up to the next prompt, JSON document or output of another kind.

mod ansible;
mod command;
mod cut;
mod json;
mod prompt;
mod tidy;

pub(super) use ansible::answers;
pub(super) use command::{Request, Subject};
pub(super) use cut::{Log, Origin};
pub(super) use json::{Fields, Json, documents};
pub(super) use prompt::is_factory_name;

use super::draft::Draft;
use super::model::parse_net;
use crate::error::{Error, Place, quote};

#[derive(Clone, Copy, Debug)]
pub(super) struct Line<'a> {
    pub number: u32,
    /// Without blanks at its end, and not empty.
    pub text: &'a str,
}

/// A reader of one kind of text.
pub(super) struct Reader {
    /// Whether an output starts with a line, given the text after it.
    pub starts: fn(&str, &str) -> bool,
    /// For a table in which every line counts: whether a line is surely one of its entries.
    pub owns: Option<fn(&str) -> bool>,
    pub read: fn(&Section<'_>, &mut Draft) -> Result<(), Error>,
}

pub(super) enum Body<'a> {
    Text(&'static Reader, Vec<Line<'a>>),
    Json(&'a str),
    /// Lines that no reader knows.
    Unread(Vec<Line<'a>>),
}

pub(super) struct Section<'a> {
    /// With the line that it starts at.
    pub place: Place,
    pub host: Option<&'a str>,
    /// What was typed, or else the file's name, which is often made of it.
    pub command: &'a str,
    pub request: Request,
    /// How many prompts came before it.
    pub turn: usize,
    /// How often the log has shown before it that the device or its context may have changed.
    pub session: usize,
    /// The VRF that its prompt shows.
    pub prompt_vrf: Option<&'a str>,
    /// Whether it was broken off at a pager.
    pub is_cut: bool,
    pub body: Body<'a>,
}

impl<'a> Section<'a> {
    pub fn lines(&self) -> &[Line<'a>] {
        if let Body::Text(_, lines) | Body::Unread(lines) = &self.body { lines } else { &[] }
    }

    pub fn not_understood(&self, line: Line<'_>, cause: &str) -> Error {
        self.place
            .at(line.number.into())
            .invalid(format!("the line {} is not understood: {cause}", quote(line.text.trim())))
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.command.split([' ', '_', '.'])
    }

    /// Whether the command is about IPv6.
    pub fn is_ipv6(&self) -> bool {
        self.words().any(|word| {
            ["-6", "ipv6", "inet6", "rule6", "rules6", "route6", "routes6"]
                .iter()
                .any(|own| word == *own || own.starts_with('r') && word.ends_with(own))
        })
    }

    /// The one VRF that the command names, or else its prompt.
    pub fn vrf(&self) -> Option<&str> {
        let typed = self
            .command
            .split_once(" vrf ")
            .and_then(|(_, rest)| rest.split([' ', '|', '"', '\'']).next());
        let named = || {
            Some(
                self.command
                    .split_once("_vrf_")?
                    .1
                    .split("_|")
                    .next()?
                    .trim_end_matches("_json")
                    .trim_end_matches("_ipv6"),
            )
        };
        typed
            .or_else(named)
            .or(self.prompt_vrf)
            .filter(|name| !matches!(*name, "" | "all" | "*" | "json"))
    }
}

fn numbers(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_ascii_hexdigit() && !".:/".contains(c));
    words.filter(|word| word.len() > 3).map(|word| word.trim_end_matches('.'))
}

/// Whether `text` has an address with a length or a mask.
pub(super) fn has_prefix(text: &str) -> bool {
    numbers(text)
        .any(|word| (word.contains('/') || word.starts_with("255.")) && parse_net(word).is_some())
}

pub(super) fn mentions_address(text: &str) -> bool {
    numbers(text)
        .any(|word| word.contains(|c: char| c.is_ascii_digit()) && parse_net(word).is_some())
}

/// The first line of `text` that is not blank.
pub(super) fn next_line(text: &str) -> &str {
    text.lines().take(8).map(str::trim).find(|line| !line.is_empty()).unwrap_or_default()
}

/// Whether `line` starts with these words, however they are spaced.
pub(super) fn starts_with_words(line: &str, words: &str) -> bool {
    let mut own = line.split_whitespace();
    words.split(' ').all(|word| own.next() == Some(word))
}
