//! Finds the outputs of commands in a file, which may be one output or a whole terminal log.
//!
//! An output is known by its content. It runs up to the next prompt, JSON document or output of another kind.

mod json;
mod prompt;

pub(super) use json::{Fields, Json, documents};

use self::prompt::Prompt;
use super::draft::Draft;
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
    /// The answer to a command that shows only some of the routes.
    Partial,
}

pub(super) struct Section<'a> {
    /// With the line that it starts at.
    pub place: Place,
    pub host: Option<&'a str>,
    /// What was typed, or else the file's name, which is often made of it.
    pub command: &'a str,
    /// How many prompts came before it.
    pub turn: usize,
    pub body: Body<'a>,
}

impl<'a> Section<'a> {
    pub fn lines(&self) -> &[Line<'a>] {
        if let Body::Text(_, lines) = &self.body { lines } else { &[] }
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

    /// The one VRF that the command names.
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
        typed.or_else(named).filter(|name| !matches!(*name, "" | "all" | "*" | "json"))
    }
}

/// Cuts `text`, which is clean, into the outputs that one of `readers` knows. The first that fits wins.
pub(super) fn sections<'a>(
    text: &'a str,
    place: &Place,
    name: &'a str,
    readers: &[&'static Reader],
) -> Result<Vec<Section<'a>>, Error> {
    let mut all: Vec<Section<'a>> = Vec::new();
    let (mut rest, mut number, mut turn) = (text, 1_u32, 0_usize);
    let mut prompt = Prompt { host: None, command: name };
    let mut shows_all: Option<bool> = None;
    // Whether the last section is still open, and the last line if it is in none.
    let (mut is_open, mut stray): (bool, Option<Line<'a>>) = (false, None);
    while !rest.is_empty() {
        let new = |body: Body<'a>, prompt: Prompt<'a>| Section {
            place: place.at(number.into()),
            host: prompt.host,
            command: prompt.command,
            turn,
            body,
        };
        let is_partial = shows_all == Some(false);
        if let Some((document, after)) = json::split_off(rest, |line| Prompt::of(line).is_some()) {
            all.push(new(if is_partial { Body::Partial } else { Body::Json(document) }, prompt));
            number += rest[..rest.len() - after.len()].matches('\n').count() as u32;
            (rest, is_open, stray) = (after, false, None);
            continue;
        }
        let (text, after) = rest.split_once('\n').unwrap_or((rest, ""));
        let line = Line { number, text: text.trim_end() };
        let open = all.last().filter(|_| is_open).and_then(|last| {
            if let Body::Text(reader, _) = last.body { Some(reader) } else { None }
        });
        let is_owned = open.and_then(|reader| reader.owns).is_some_and(|owns| owns(line.text));
        if line.text.is_empty() || !is_owned && prompt::is_chatter(line.text) {
            stray = None;
        } else if let Some(found) = Prompt::of(line.text).filter(|_| !is_owned) {
            (prompt, turn, is_open, stray) =
                (Prompt { host: found.host.or(prompt.host), ..found }, turn + 1, false, None);
            shows_all = prompt.shows_all_routes();
        } else {
            let starting =
                readers.iter().find(|reader| !is_owned && (reader.starts)(line.text, after));
            if let Some(&reader) =
                starting.filter(|&&reader| !open.is_some_and(|open| std::ptr::eq(open, reader)))
            {
                let section = new(
                    if is_partial { Body::Partial } else { Body::Text(reader, Vec::new()) },
                    prompt,
                );
                // A table that has no heading may have started a line earlier.
                if let Some(before) = stray.filter(|before| {
                    reader.owns.is_some_and(|owns| owns(line.text)) && resembles_entry(before.text)
                }) {
                    return Err(section.not_understood(
                        before,
                        "it comes just before a table, and looks like one of its entries",
                    ));
                }
                all.push(section);
                is_open = !is_partial;
            }
            match all.last_mut().map(|last| &mut last.body) {
                Some(Body::Text(_, lines)) if is_open => lines.push(line),
                _ if shows_all == Some(true) && has_prefix(line.text) => {
                    let cause = "it is in no known form of a routing table; other forms can be given as routes.csv";
                    return Err(new(Body::Partial, prompt).not_understood(line, cause));
                }
                _ => stray = Some(line).filter(|_| !is_partial),
            }
        }
        (rest, number) = (after, number.saturating_add(1));
    }
    Ok(all)
}

fn has_prefix(line: &str) -> bool {
    line.split([' ', '\t', ','])
        .any(|word| word.contains('/') && super::model::parse_net(word).is_some())
}

fn resembles_entry(line: &str) -> bool {
    let is_keyword =
        |word: &str| matches!(word, "via" | "dev" | "default" | "lookup" | "blackhole");
    has_prefix(line) || line.split_whitespace().any(is_keyword)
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
