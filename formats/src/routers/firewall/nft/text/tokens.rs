//! The words of nft's language, with includes and variables put in.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use wildmatch::WildMatch;

use super::expression::is_selector;
use crate::error::{Error, Place, quote};
use crate::limits;
use crate::routers::firewall::Text;

/// Variables and includes may add this many words.
const MOST_ADDED: usize = 4_000_000;

/// Stands for a comment in which an old nft prints an extension of iptables, and the rest of the rule with it.
pub(super) const HIDDEN: &str = "#xt";

#[derive(Clone)]
pub(super) struct Token<'a> {
    /// The end of a line is `\n`.
    pub text: &'a str,
    pub is_quoted: bool,
    pub file: &'a Place,
    pub number: u32,
    pub line: &'a str,
    /// Where in the line it is, or the variable that it came from.
    pub span: Range<usize>,
}

impl Token<'_> {
    pub fn is(&self, word: &str) -> bool {
        !self.is_quoted && self.text == word
    }

    pub fn place(&self) -> Place {
        self.file.at(self.number.into())
    }

    pub fn invalid(&self, cause: &str) -> Error {
        self.place()
            .invalid(format!("the line {} is not understood: {cause}", quote(self.line.trim())))
    }

    /// By how much it changes the depth of braces.
    pub fn nesting(&self) -> isize {
        isize::from(self.is("{")) - isize::from(self.is("}"))
    }
}

/// How many tokens come before the end of the statement that `tokens` start with.
pub(super) fn statement_length(tokens: &[Token<'_>]) -> usize {
    let mut depth = 0;
    let is_end = |token: &Token<'_>| {
        depth += token.nesting();
        depth < 0 || depth == 0 && (token.is("\n") || token.is(";"))
    };
    tokens.iter().position(is_end).unwrap_or(tokens.len())
}

pub(super) fn split(source: &Text) -> Result<Vec<Token<'_>>, Error> {
    let mut tokens = Vec::new();
    'lines: for (number, line) in &source.lines {
        let token = |text, is_quoted, span| Token {
            text,
            is_quoted,
            file: &source.place,
            number: *number,
            line,
            span,
        };
        let mut rest = line.trim_start();
        while !rest.is_empty() {
            let start = line.len() - rest.len();
            let malformed = |cause: &str| token("", false, 0..0).invalid(cause);
            let (text, length) = match rest.as_bytes()[0] {
                b'\\' if rest.len() == 1 => continue 'lines,
                b'#' if hides_extension(&line[..start], &rest[1..]) => (HIDDEN, rest.len()),
                b'#' => break,
                b'"' => {
                    let (inner, _) = rest[1..]
                        .split_once('"')
                        .ok_or_else(|| malformed("a quote is not closed"))?;
                    (inner, inner.len() + 2)
                }
                _ => {
                    let word = &rest[..word_length(rest)];
                    let is_dotted = word.split('.').count() == 4
                        && word.bytes().all(|own| own == b'.' || own.is_ascii_digit());
                    if is_dotted && word.parse::<Ipv4Addr>().is_err() {
                        return Err(malformed(&format!("{} is no address", quote(word))));
                    }
                    (word, word.len())
                }
            };
            tokens.push(token(text, rest.starts_with('"'), start..start + length));
            rest = rest[length..].trim_start();
        }
        tokens.push(token("\n", false, line.len()..line.len()));
    }
    Ok(tokens)
}

/// iptables gives each rule a counter, which comes after its matches and before its target.
fn hides_extension(before: &str, comment: &str) -> bool {
    let first = comment.split_whitespace().next().unwrap_or("handle");
    let is_rule = || first == "counter" || !comment.starts_with(' ') || is_selector(first);
    let is_match =
        comment.contains(" counter packets ") && !(before.trim().is_empty() && is_rule());
    let is_target = before.split_whitespace().rev().nth(4) == Some("counter")
        && before.split_whitespace().rev().nth(1) == Some("bytes")
        && first != "handle";
    before.starts_with("\t\t") && (is_match || is_target)
}

/// A name may hold `-`, `/` and `.`, while a number or an address ends at a `-`, a `/` or a port's `:`.
fn word_length(text: &str) -> usize {
    let run = |from: usize, is_part: &dyn Fn(char) -> bool| {
        text[from..].find(|c| !is_part(c)).map_or(text.len(), |length| from + length)
    };
    let hexadecimal = &text[..run(0, &|c| c.is_ascii_hexdigit() || c == ':' || c == '.')];
    let is_address = |own: &str| {
        own.parse::<Ipv6Addr>().is_ok()
            || own.len() == 17 && own.split(':').all(|byte| byte.len() == 2)
    };
    let address = [hexadecimal, hexadecimal.strip_suffix(':').unwrap_or_default()];
    if let Some(address) = address.into_iter().find(|own| is_address(own)) {
        return address.len();
    }
    match text.chars().next() {
        Some('0'..='9') => run(0, &|c| c.is_alphanumeric() || c == '.' || c == '_'),
        Some(first) if first.is_alphabetic() || "_$@".contains(first) => {
            run(first.len_utf8(), &|c| c.is_alphanumeric() || "_-/.*".contains(c))
        }
        _ if ["==", "!=", "<=", ">=", "<<", ">>"].iter().any(|own| text.starts_with(own)) => 2,
        first => first.map_or(0, char::len_utf8),
    }
}

/// The files that `include "pattern"` names, which are known by their last part.
pub(super) fn included<'f>(
    pattern: &str,
    files: &'f [Vec<Token<'_>>],
) -> impl Iterator<Item = usize> + 'f {
    let last = |path: &str| path.rsplit(['/', '\\']).next().unwrap_or_default().to_owned();
    let pattern = WildMatch::new(&last(pattern));
    let is_named = move |&at: &usize| {
        files[at].first().is_some_and(|own| pattern.matches(&last(own.file.file())))
    };
    (0..files.len()).filter(is_named)
}

pub(super) struct Expansion<'f, 'a> {
    files: &'f [Vec<Token<'a>>],
    variables: BTreeMap<&'a str, Vec<Token<'a>>>,
    /// The files that are being read.
    open: Vec<usize>,
    room: usize,
    pub tokens: Vec<Token<'a>>,
    pub doubts: Vec<String>,
}

impl<'f, 'a> Expansion<'f, 'a> {
    pub fn of(file: usize, files: &'f [Vec<Token<'a>>]) -> Result<Self, Error> {
        let room = MOST_ADDED + files.iter().map(Vec::len).sum::<usize>();
        let (variables, open, tokens, doubts) = Default::default();
        let mut expansion = Self { files, variables, open, room, tokens, doubts };
        expansion.add(file).map(|()| expansion)
    }

    fn add(&mut self, file: usize) -> Result<(), Error> {
        self.open.push(file);
        let (mut rest, mut starts) = (&self.files[file][..], true);
        while let Some(first) = rest.first() {
            let is_directive = starts
                && ["include", "define", "redefine", "undefine"].iter().any(|own| first.is(own));
            let (now, later) = rest.split_at(if is_directive { statement_length(rest) } else { 1 });
            match now {
                [_] if !is_directive => {
                    let tokens = self.substituted(now)?;
                    self.tokens.extend(tokens);
                }
                [_, path] if first.is("include") => self.include(path)?,
                [_, name] if first.is("undefine") => _ = self.variables.remove(name.text),
                [_, name, equals, value @ ..] if equals.is("=") && !first.is("include") => {
                    let value = self.substituted(value)?;
                    self.variables.insert(name.text, value);
                }
                _ => {
                    return Err(
                        first.invalid("expected `include \"FILE\"` or `define NAME = VALUE`")
                    );
                }
            }
            (rest, starts) = (later, ["\n", ";", "{"].iter().any(|own| first.is(own)));
        }
        self.open.pop();
        Ok(())
    }

    fn include(&mut self, path: &Token<'a>) -> Result<(), Error> {
        let found: Vec<usize> =
            included(path.text, self.files).filter(|own| !self.open.contains(own)).collect();
        if found.is_empty() || self.open.len() > limits::NESTING {
            let (place, name) = (path.place(), quote(path.text));
            self.doubts.push(format!(
                "{place} includes {name}, which was not read; use `nft list ruleset`"
            ));
            return Ok(());
        }
        found.into_iter().try_for_each(|file| self.add(file))
    }

    /// A variable that is not defined stays, as a value that is not known.
    fn substituted(&mut self, tokens: &[Token<'a>]) -> Result<Vec<Token<'a>>, Error> {
        let mut all = Vec::new();
        for token in tokens {
            let name = token.text.strip_prefix('$').filter(|_| !token.is_quoted);
            let value = name.and_then(|name| self.variables.get(name));
            let value = value.map_or(std::slice::from_ref(token), Vec::as_slice);
            self.room = (self.room.checked_sub(value.len())).ok_or_else(|| {
                token.place().limit(format!("variables and includes add over {MOST_ADDED} words"))
            })?;
            all.extend(value.iter().map(|own| Token {
                text: own.text,
                is_quoted: own.is_quoted,
                ..token.clone()
            }));
        }
        Ok(all)
    }
}
