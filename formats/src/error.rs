//! Errors and notices, and the places that they point to.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

/// A file, or one line of it. Displays as `rules.csv:12`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    file: Arc<str>,
    line: Option<u64>,
}

impl Place {
    /// The file's path, or another name such as `standard input`.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    pub(crate) fn of(path: &Path) -> Self {
        Self::named(&crate::decode::scratch::shown(path))
    }

    pub(crate) fn named(name: &str) -> Self {
        Self { file: printable(name.to_owned()).into(), line: None }
    }

    pub(crate) fn whole(&self) -> Self {
        Self { file: self.file.clone(), line: None }
    }

    pub(crate) fn at(&self, line: u64) -> Self {
        Self { file: self.file.clone(), line: Some(line) }
    }

    pub(crate) fn invalid(&self, message: impl Into<String>) -> Error {
        Fault::invalid(message).at(self)
    }

    pub(crate) fn unsupported(&self, message: impl Into<String>) -> Error {
        Fault { kind: ErrorKind::Unsupported, message: message.into() }.at(self)
    }

    pub(crate) fn limit(&self, message: impl Into<String>) -> Error {
        Fault::limit(message).at(self)
    }

    pub(crate) fn io(&self, error: &io::Error) -> Error {
        // The decoders report bad content through `io::Error`.
        if error.kind() == io::ErrorKind::InvalidData {
            return self.invalid(error.to_string());
        }
        Fault { kind: ErrorKind::Io, message: format!("cannot read: {error}") }.at(self)
    }

    #[cfg(target_os = "linux")]
    pub(crate) fn failed(&self, message: String) -> Error {
        Fault { kind: ErrorKind::Io, message }.at(self)
    }

    pub(crate) fn notice(&self, message: impl Into<String>) -> Notice {
        Notice { place: self.clone(), message: printable(message.into()) }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}", self.file),
            None => f.write_str(&self.file),
        }
    }
}

/// Why an input was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// It could not be opened or read.
    Io,
    /// It breaks the rules of its format.
    Invalid,
    /// It holds an entry that cannot be modelled exactly, such as an ACL.
    Unsupported,
    /// It is past one of the [`limits`](crate::limits).
    Limit,
}

/// A refused input. Displays as `rules.csv:12: cause`, with control characters escaped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {message}")]
pub struct Error {
    place: Place,
    kind: ErrorKind,
    message: String,
    option: Option<&'static str>,
}

impl Error {
    /// Where the fault is.
    pub fn place(&self) -> &Place {
        &self.place
    }

    /// The kind of fault.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The method of [`Options`](crate::Options) that would get past the fault, if one would: `"format"`
    /// or `"skip_unsupported"`. A program can word that as its own flag or setting.
    pub fn option(&self) -> Option<&'static str> {
        self.option
    }

    pub(crate) fn settled_by(self, option: &'static str) -> Self {
        Self { option: Some(option), ..self }
    }
}

/// Something that the user should know about an input that was accepted, such as a skipped header row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    place: Place,
    message: String,
}

impl Notice {
    /// What it is about.
    pub fn place(&self) -> &Place {
        &self.place
    }

    /// The text, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.message)
    }
}

/// An error that does not know its place yet.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    pub kind: ErrorKind,
    pub message: String,
}

impl Fault {
    pub fn invalid(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Invalid, message: message.into() }
    }

    pub fn limit(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Limit, message: message.into() }
    }

    pub fn at(self, place: &Place) -> Error {
        Error {
            place: place.clone(),
            kind: self.kind,
            message: printable(self.message),
            option: None,
        }
    }
}

/// A user's text as a message shows it: quoted, escaped, and cut if it is long.
pub(crate) fn quote(text: &str) -> String {
    const SHOWN: usize = 120;
    match text.char_indices().nth(SHOWN) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The end of a message that offers the nearest of the `known` words, if one is near.
pub(crate) fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    if word.len() > crate::limits::NAME_BYTES {
        return String::new();
    }
    let near = deltanet_engine::UnknownNode::among(word, known).suggestions;
    near.first().map(|word| format!("; did you mean {}?", quote(word))).unwrap_or_default()
}

fn printable(text: String) -> String {
    if !text.contains(char::is_control) {
        return text;
    }
    let escape =
        |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.to_string() };
    text.chars().map(escape).collect()
}

/// The first few of `items`, and how many more there are.
pub(crate) fn some(items: impl IntoIterator<Item = impl fmt::Display>) -> String {
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(4).map(|item| item.to_string()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
