//! Takes the words of a line one by one, so that none can be passed over unseen.

use crate::error::quote;
use crate::routers::model::{Hop, parse_net};
use crate::routers::show::Json;

/// The words that are left of a line. Blanks and commas part them. A round bracket is a word, and so is a text in
/// double quotes.
///
/// A *phrase* is a run of words, each of them a choice such as `up|down`, or one of:
///
/// | | |
/// | --- | --- |
/// | `<n>` | a number |
/// | `<age>` | a time |
/// | `<ip>` | an address or a prefix |
/// | `<name>` | any one word |
/// | `<text>` | the rest of the line |
#[derive(Clone, Copy, Debug)]
pub(super) struct Words<'a>(&'a str);

impl<'a> Iterator for Words<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let length = match self.0.as_bytes() {
            [] => return None,
            [b'(' | b')', ..] => Some(1),
            [b'"', rest @ ..] => rest.iter().position(|&byte| byte == b'"').map(|at| at + 2),
            all => all.iter().position(|&byte| is_gap(byte) || matches!(byte, b'(' | b')')),
        };
        let (word, rest) = self.0.split_at(length.unwrap_or(self.0.len()));
        *self = Self::of(rest);
        Some(word)
    }
}

fn is_gap(byte: u8) -> bool {
    matches!(byte, b' ' | b',' | b'\t')
}

impl<'a> Words<'a> {
    pub fn of(text: &'a str) -> Self {
        Self(&text[text.bytes().take_while(|&byte| is_gap(byte)).count()..])
    }

    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    pub fn peek(mut self) -> Option<&'a str> {
        self.next()
    }

    /// Takes the next word if `parse` makes something of it.
    pub fn parse<T>(&mut self, parse: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
        let mut rest = *self;
        let value = parse(rest.next()?)?;
        *self = rest;
        Some(value)
    }

    /// Takes `phrase` if it comes next, and gives the words that stood for its first `N` placeholders.
    pub fn capture<const N: usize>(&mut self, phrase: &str) -> Option<[&'a str; N]> {
        let (mut rest, mut found, mut count) = (*self, [""; N], 0);
        for wanted in Words(phrase) {
            let word = if wanted == "<text>" { std::mem::take(&mut rest.0) } else { rest.next()? };
            let fits = match wanted {
                "<n>" => is_number(word),
                "<age>" => is_age(word),
                "<ip>" => parse_net(word).is_some(),
                "<name>" => !matches!(word, "(" | ")"),
                "<text>" => true,
                _ => {
                    wanted.as_bytes().split(|&byte| byte == b'|').any(|own| own == word.as_bytes())
                }
            };
            fits.then_some(())?;
            if count < N && wanted.starts_with('<') {
                (found[count], count) = (word, count + 1);
            }
        }
        *self = rest;
        Some(found)
    }

    pub fn accept(&mut self, phrase: &str) -> bool {
        !self.is_empty() && self.capture::<0>(phrase).is_some()
    }

    /// Takes the first of `phrases` that comes next.
    pub fn accept_any(&mut self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.accept(phrase))
    }

    /// Whether all that is left is one of `phrases`.
    pub fn is_any(self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| {
            let mut rest = self;
            rest.accept(phrase) && rest.is_empty()
        })
    }

    /// Takes one of the `harmless` phrases, or else one word as unknown.
    pub fn pass(&mut self, harmless: &[&str], unknown: &mut Unknown) {
        if !self.accept_any(harmless) {
            self.next().into_iter().for_each(|word| unknown.word(word));
        }
    }

    /// The same for all that is left.
    pub fn finish(mut self, harmless: &[&str], unknown: &mut Unknown) {
        while !self.is_empty() {
            self.pass(harmless, unknown);
        }
    }

    /// Takes a stack of MPLS labels, and counts those that are put on a packet. Cisco writes a path's label and
    /// its backup's as `[16|17]`, and the router's own label after it, as `-(local:18)`.
    pub fn labels(&mut self) -> usize {
        let is_null = |label: &str| {
            ["implicit-null", "imp-null", "explicit-null", "exp-null", "none", "None"]
                .contains(&label)
        };
        let count = |word: &str| {
            let word = word.trim_matches(['[', ']', '-']);
            let is_stack = word.split(['|', '/']).all(|own| is_null(own) || is_number(own));
            let in_use = word.split('|').next()?.split('/').filter(|own| is_number(own));
            (is_stack || word.is_empty()).then(|| in_use.count())
        };
        let mut total = 0;
        while let Some(more) = self.parse(count) {
            total += more;
            let mut rest = *self;
            while let Some([note]) = rest.capture("(<name>)")
                && (note == "elc" || is_number(note.trim_start_matches("local:")))
            {
                *self = rest;
            }
        }
        total
    }
}

/// Decimal, with dots as in an AS number, or hexadecimal after `0x`.
pub(super) fn is_number(word: &str) -> bool {
    match word.strip_prefix("0x") {
        Some(digits) => !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit()),
        None => {
            word.starts_with(|c: char| c.is_ascii_digit())
                && word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
                && word.matches('.').nth(1).is_none()
        }
    }
}

/// How long a route has been there: `00:12:01`, `1d18h`, `01w2d03h` or `0.000000`.
pub(super) fn is_age(word: &str) -> bool {
    let is_unit = |byte: u8| matches!(byte, b':' | b'.' | b'y' | b'w' | b'd' | b'h' | b'm' | b's');
    word.starts_with(|c: char| c.is_ascii_digit())
        && word.bytes().all(|byte| byte.is_ascii_digit() || is_unit(byte))
        && word.bytes().any(is_unit)
        && word.bytes().filter(|&byte| byte == b'.').count() < 2
        && word.bytes().filter(|&byte| byte == b':').count() < 3
        && !word.as_bytes().windows(2).any(|pair| pair == b"::")
}

/// Takes a distance and a metric, as in `[110/20]`, and gives the distance.
pub(super) fn distance(word: &str) -> Option<u32> {
    let mut numbers = word.strip_prefix('[')?.strip_suffix(']')?.split('/');
    let first = numbers.next()?.parse().ok()?;
    numbers.all(|number| number.parse::<u64>().is_ok()).then_some(first)
}

/// The first thing about a route that is not known.
#[derive(Debug, Default)]
pub(super) struct Unknown(Option<String>);

impl Unknown {
    pub fn word(&mut self, word: &str) {
        self.because(|| format!("{} is not known", quote(word)));
    }

    pub fn because(&mut self, cause: impl FnOnce() -> String) {
        self.0.get_or_insert_with(cause);
    }

    /// `word` is unknown unless it is one of `known`, which blanks part.
    pub fn unless_among(&mut self, word: &str, known: &str) {
        if !is_among(word, known) {
            self.word(word);
        }
    }

    /// The same for each key of `object`.
    pub fn keys(&mut self, object: &Json<'_>, known: &str) {
        object.pairs().for_each(|(key, _)| self.unless_among(key, known));
    }

    /// The same for the value of `key`, if `object` has it.
    pub fn value(&mut self, object: &Json<'_>, key: &str, known: &str) {
        match object.get(key) {
            Some(Json::Text(text)) => self.unless_among(text, known),
            Some(other) => self.because(|| format!("`{key}` is {other}, which is not known")),
            None => {}
        }
    }

    /// Each of `keys` that `object` has is true or false, in quotes or not.
    pub fn switches(&mut self, object: &Json<'_>, keys: &[&str]) {
        for key in keys.iter().filter(|key| !matches!(object.get(key), Some(Json::Bool(_)))) {
            self.value(object, key, "true false TRUE FALSE True False");
        }
    }

    /// What stands for it among the route's next hops.
    pub fn hop(self) -> Option<Hop> {
        self.0.map(|cause| unknown_hop(&cause))
    }
}

pub(super) fn unknown_hop(cause: &str) -> Hop {
    Hop::Unknown(format!("{cause}; giving the table as routes.csv would settle it").into())
}

/// Whether `word` is one of `known`, which single blanks part.
pub(super) fn is_among(word: &str, known: &str) -> bool {
    known.as_bytes().split(|&byte| byte == b' ').any(|own| own == word.as_bytes())
}
