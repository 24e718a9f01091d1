//! JSON as routers print it. An object may repeat a key, and Junos leaves a comma before a closing bracket.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::error::{Error, Place};

#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::routers) enum Json<'a> {
    #[default]
    Null,
    Bool(bool),
    /// A fraction is cut off, and a larger number is the largest.
    Number(i64),
    Text(Cow<'a, str>),
    List(Vec<Json<'a>>),
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &Self)> {
        let pairs: &[(Cow<'a, str>, Self)] =
            if let Self::Object(pairs) = self { pairs } else { &[] };
        pairs.iter().map(|(key, value)| (&**key, value))
    }

    /// The first value of a key.
    pub fn get(&self, key: &str) -> Option<&Self> {
        self.pairs().find(|(own, _)| *own == key).map(|(_, value)| value)
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// A list's items, or else the value alone.
    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { std::slice::from_ref(self) }
    }

    /// The items under each occurrence of a key.
    pub fn each(&self, key: &'static str) -> impl Iterator<Item = &Self> {
        self.pairs().filter(move |(own, _)| *own == key).flat_map(|(_, value)| value.items())
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// A number, which may be in quotes.
    pub fn as_number(&self) -> Option<i64> {
        if let Self::Number(number) = self { Some(*number) } else { self.as_text()?.parse().ok() }
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_text()
    }

    pub fn number<T: TryFrom<i64>>(&self, key: &str) -> Option<T> {
        self.get(key)?.as_number()?.try_into().ok()
    }

    /// Whether a key is `true`, in quotes or not.
    pub fn is(&self, key: &str) -> bool {
        self.get(key).is_some_and(|value| {
            *value == Self::Bool(true)
                || value.as_text().is_some_and(|text| text.eq_ignore_ascii_case("true"))
        })
    }
}

impl<'a> From<&'a str> for Json<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.into())
    }
}

/// In short, for a message.
impl fmt::Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(value) => value.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => f.write_str(&crate::error::quote(text)),
            Self::List(_) => f.write_str("a list"),
            Self::Object(_) => f.write_str("an object"),
        }
    }
}

impl<'de> Deserialize<'de> for Json<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Json<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json<'de>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json<'de>, E> {
        Ok(Json::Bool(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value.try_into().unwrap_or(i64::MAX)))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Json<'de>, E> {
        Ok(Json::Number(value as i64))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Json<'de>, E> {
        Ok(text.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'de>, E> {
        Ok(Json::Text(text.to_owned().into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json<'de>, A::Error> {
        let mut list = Vec::new();
        while let Some(item) = items.next_element()? {
            list.push(item);
        }
        list.shrink_to_fit();
        Ok(Json::List(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut pairs: A) -> Result<Json<'de>, A::Error> {
        let mut object = Vec::new();
        while let Some((Json::Text(key), value)) = pairs.next_entry()? {
            object.push((key, value));
        }
        object.shrink_to_fit();
        Ok(Json::Object(object))
    }
}

/// The bytes of `text` that are outside strings, with their positions.
fn outside_strings(text: &str) -> impl Iterator<Item = (usize, u8)> {
    let (mut is_inside, mut is_escaped) = (false, false);
    text.bytes().enumerate().filter(move |&(_, byte)| {
        let was_inside = is_inside;
        is_inside = byte != b'\n' && is_inside != (byte == b'"' && !is_escaped);
        is_escaped = was_inside && byte == b'\\' && !is_escaped;
        !was_inside || byte == b'\n'
    })
}

/// The JSON document that `text` starts with, if it does, and what follows. One that is cut off ends at a prompt.
pub(super) fn split_off(text: &str, is_prompt: impl Fn(&str) -> bool) -> Option<(&str, &str)> {
    let text = text.trim_start_matches([' ', '\t']);
    let text = match (text.as_bytes().first()?, text.get(1..)?) {
        (b'[' | b'{', after) => match (text.as_bytes()[0], after.trim_start().bytes().next()) {
            // When the kernel lacks a table, `ip -j` prints only the opening bracket.
            (b'[', Some(b'[')) => return Some(("[]", after)),
            (b'[', Some(b'{' | b']') | None) | (b'{', Some(b'"' | b'}') | None) => text,
            _ => return None,
        },
        _ => return None,
    };
    let mut depth = 0_usize;
    let end = outside_strings(text).find(|&(at, byte)| {
        depth = depth + usize::from(matches!(byte, b'[' | b'{'))
            - usize::from(matches!(byte, b']' | b'}'));
        let next_line = || text[at + 1..].split('\n').next().unwrap_or_default();
        depth == 0
            || byte == b'\n'
                && text[at + 1..].starts_with(char::is_alphanumeric)
                && is_prompt(next_line())
    });
    Some(text.split_at(end.map_or(text.len(), |(at, _)| at + 1)))
}

/// Visits a document, or each item of one that is a list, with its line. So a long list is never held whole.
pub(in crate::routers) fn documents(
    text: &str,
    start: &Place,
    mut visit: impl FnMut(&Json<'_>, u64) -> Result<(), Error>,
) -> Result<(), Error> {
    let (mut text, mut previous) = (Cow::from(text), (0, b' '));
    let commas: Vec<usize> = (outside_strings(&text)
        .filter(|(_, byte)| !byte.is_ascii_whitespace()))
    .filter_map(|next| {
        Some(std::mem::replace(&mut previous, next))
            .filter(|last| last.1 == b',' && matches!(next.1, b']' | b'}'))
    })
    .map(|(at, _)| at)
    .collect();
    commas.into_iter().for_each(|at| text.to_mut().replace_range(at..=at, " "));
    let (is_list, mut line) = (text.starts_with('['), start.line().unwrap_or(1));
    let mut rest = &text[usize::from(is_list)..];
    while !(is_list && rest.trim_start().starts_with(']')) {
        let mut values = serde_json::Deserializer::from_str(rest).into_iter::<Json<'_>>();
        let invalid = |line: u64, cause: &str| {
            start.at(line).invalid(format!("the JSON is damaged: {cause:.300}"))
        };
        let value = values
            .next()
            .ok_or_else(|| invalid(line, "EOF, as if it was cut off"))?
            .map_err(|error| {
                let text = error.to_string();
                invalid(
                    line + error.line().max(1) as u64 - 1,
                    text.rsplit_once(" at line ").map_or(&text, |(cause, _)| cause),
                )
            })?;
        let (read, after) = rest.split_at(values.byte_offset());
        let lines = |text: &str| text.matches('\n').count() as u64;
        visit(&value, line + lines(&read[..read.len() - read.trim_start().len()]))?;
        let next = after.trim_start();
        line += lines(read) + lines(&after[..after.len() - next.len()]);
        rest = match next.strip_prefix(',') {
            _ if !is_list => return Ok(()),
            Some(rest) => rest,
            None if next.starts_with(']') || next.is_empty() => next,
            None => return Err(invalid(line, "expected `,` or `]`")),
        };
    }
    Ok(())
}

/// Typed access to an object's keys. A key of the wrong type is an error, never a default.
#[derive(Clone, Copy)]
pub(in crate::routers) struct Fields<'a>(pub &'a Json<'a>);

impl<'a> Fields<'a> {
    pub fn has(self, key: &str) -> bool {
        self.0.has(key)
    }

    pub fn get<T>(
        self,
        key: &str,
        expected: &str,
        convert: impl FnOnce(&'a Json<'a>) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let Some(value) = self.0.get(key) else { return Ok(None) };
        convert(value).map(Some).ok_or_else(|| format!("`{key}` is {value}: expected {expected}"))
    }

    pub fn text(self, key: &str) -> Result<Option<&'a str>, String> {
        self.get(key, "a string", Json::as_text)
    }

    /// Decimal, or hexadecimal in a string.
    pub fn number<T: TryFrom<i64>>(self, key: &str) -> Result<Option<T>, String> {
        let hexadecimal =
            |value: &Json<'_>| i64::from_str_radix(value.as_text()?.strip_prefix("0x")?, 16).ok();
        self.get(key, "a number in its range", |value| {
            value.as_number().or_else(|| hexadecimal(value))?.try_into().ok()
        })
    }

    pub fn switch(self, key: &str) -> Result<Option<bool>, String> {
        self.get(key, "true or false", |value| match value {
            Json::Bool(value) => Some(*value),
            other => other
                .as_text()
                .filter(|text| matches!(*text, "on" | "off"))
                .map(|text| text == "on"),
        })
    }

    pub fn address(self, key: &str) -> Result<Option<IpAddr>, String> {
        self.get(key, "an IP address", |value| value.as_text()?.parse().ok())
    }

    pub fn objects(self, key: &str) -> Result<Vec<Self>, String> {
        let object = |item: &'a Json<'a>| matches!(item, Json::Object(_)).then_some(Self(item));
        Ok(self
            .get(key, "a list of objects", |value| value.items().iter().map(object).collect())?
            .unwrap_or_default())
    }

    pub fn flag(self, name: &str) -> bool {
        self.0.each("flags").any(|flag| flag.as_text() == Some(name))
    }
}
