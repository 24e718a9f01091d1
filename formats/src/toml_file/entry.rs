//! A TOML file as a list of named entries, each value with its line.

use std::ops::Range;
use std::path::Path;

use foldhash::HashSet;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::decode::read_at_most;
use crate::error::{Error, Place, quote, suggestion};
use crate::limits;

/// The text of a file, and where it is from.
pub(super) fn load(path: &Path) -> Result<(Place, String), Error> {
    Ok((Place::of(path), read_at_most(path, limits::TOML_BYTES)?))
}

/// Reads each `[[heading]]` of the file with `read`. Every entry has a `name` of its own and no key
/// beyond `keys`, and the file holds nothing else.
pub(super) fn read_entries<T>(
    place: Place,
    text: &str,
    heading: &str,
    keys: &[&str],
    read: impl Fn(&Entry<'_>) -> Result<T, Error>,
) -> Result<Vec<T>, Error> {
    let line_ends = memchr::memchr_iter(b'\n', text.as_bytes()).collect();
    let file = &File { place, line_ends };
    let root = DeTable::parse(text).map_err(|error| {
        let place = error.span().map_or_else(|| file.place.clone(), |span| file.place_of(&span));
        place.invalid(format!("not valid TOML: {}", error.message()))
    })?;
    let root = Table { file, table: root.get_ref(), span: root.span() };
    if let Some((key, place)) = root.first_key_beyond(&[heading]) {
        let key = quote(key);
        return Err(
            place.invalid(format!("found {key}; expected entries that start with [[{heading}]]"))
        );
    }
    let entries = root.get(heading).map(Value::items).unwrap_or_default();
    if entries.is_empty() {
        return Err(file.place.invalid(format!("the file has no [[{heading}]]")));
    }
    let mut names = HashSet::default();
    let read_one = |value: Value<'_>| {
        let entry = Entry::new(value, heading, keys)?;
        if !names.insert(entry.name.to_owned()) {
            return Err(entry.invalid("an earlier entry has the same name"));
        }
        read(&entry)
    };
    entries.into_iter().map(read_one).collect()
}

struct File {
    place: Place,
    line_ends: Vec<usize>,
}

impl File {
    fn place_of(&self, span: &Range<usize>) -> Place {
        self.place.at(self.line_ends.partition_point(|&end| end < span.start) as u64 + 1)
    }
}

struct Table<'a> {
    file: &'a File,
    table: &'a DeTable<'a>,
    span: Range<usize>,
}

impl<'a> Table<'a> {
    fn get(&self, key: &str) -> Option<Value<'a>> {
        let (key, value) = self.table.get_key_value(key)?;
        Some(Value { file: self.file, key: key.get_ref(), value })
    }

    fn first_key_beyond(&self, keys: &[&str]) -> Option<(&'a str, Place)> {
        let others = self.table.keys().filter(|key| !keys.contains(&key.get_ref().as_ref()));
        let first = others.min_by_key(|key| key.span().start)?;
        Some((first.get_ref(), self.file.place_of(&first.span())))
    }
}

/// One `[[heading]]`.
pub(super) struct Entry<'a> {
    pub name: &'a str,
    heading: &'a str,
    table: Table<'a>,
}

impl<'a> Entry<'a> {
    fn new(value: Value<'a>, heading: &'a str, keys: &[&str]) -> Result<Self, Error> {
        let table = value.value.get_ref().as_table();
        let table = table
            .ok_or_else(|| value.mismatch(&format!("entries that start with [[{heading}]]")))?;
        let table = Table { file: value.file, table, span: value.value.span() };
        if let Some((key, place)) = table.first_key_beyond(keys) {
            let (near, keys) = (suggestion(key, keys.iter().copied()), keys.join(", "));
            let key = quote(key);
            return Err(place.invalid(format!("{key} is not a key of a {heading} ({keys}){near}")));
        }
        let unnamed = || value.place().invalid(format!("the {heading} has no name"));
        let name = table.get("name").ok_or_else(unnamed)?.text()?;
        if name.len() > limits::NAME_BYTES {
            let most = limits::NAME_BYTES;
            return Err(value
                .place()
                .limit(format!("the {heading}'s name is over {most} bytes long")));
        }
        Ok(Self { name, heading, table })
    }

    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        self.table.get(key)
    }

    pub fn require(&self, key: &str) -> Result<Value<'a>, Error> {
        self.get(key).ok_or_else(|| self.invalid(&format!("the key {} is missing", quote(key))))
    }

    /// The first key of this entry that is not among `keys`, and where it stands.
    pub fn first_key_beyond(&self, keys: &[&str]) -> Option<(&'a str, Place)> {
        self.table.first_key_beyond(keys)
    }

    /// An error about the entry as a whole.
    pub fn invalid(&self, cause: &str) -> Error {
        let place = self.table.file.place_of(&self.table.span);
        place.invalid(format!("{} {}: {cause}", self.heading, quote(self.name)))
    }
}

/// The value of a key, or one item of it.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    file: &'a File,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub fn place(self) -> Place {
        self.file.place_of(&self.value.span())
    }

    /// A string that is not empty.
    pub fn text(self) -> Result<&'a str, Error> {
        let text = self.value.get_ref().as_str().filter(|text| !text.trim().is_empty());
        text.ok_or_else(|| self.mismatch("text in quotes, not empty"))
    }

    pub fn number(self) -> Result<u32, Error> {
        let integer = self.value.get_ref().as_integer();
        let number =
            integer.and_then(|digits| u32::from_str_radix(digits.as_str(), digits.radix()).ok());
        number.ok_or_else(|| self.mismatch(&format!("a whole number from 0 to {}", u32::MAX)))
    }

    /// The items of a list, or a lone value as the only item.
    pub fn items(self) -> Vec<Self> {
        match self.value.get_ref().as_array() {
            Some(items) => items.iter().map(|value| Self { value, ..self }).collect(),
            None => vec![self],
        }
    }

    /// [`Self::items`], where an empty list would make the entry say nothing.
    pub fn some_items(self) -> Result<Vec<Self>, Error> {
        let items = self.items();
        if items.is_empty() {
            return Err(self.place().invalid(format!("{} is an empty list", quote(self.key))));
        }
        Ok(items)
    }

    pub fn mismatch(self, expected: &str) -> Error {
        let found = match self.value.get_ref() {
            DeValue::String(text) => quote(text),
            DeValue::Integer(number) => format!("the number {}", quote(&number.to_string())),
            DeValue::Array(items) => format!("a list of {}", items.len()),
            other => format!("a {}", other.type_str()),
        };
        self.place().invalid(format!("found {found} in {}; expected {expected}", quote(self.key)))
    }
}
