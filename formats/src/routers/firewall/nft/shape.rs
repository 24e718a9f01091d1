//! The shapes of nft's JSON. Each key is read or known to be harmless, and any other makes its object unknown.

use crate::error::quote;
use crate::routers::firewall::names::is_among;
use crate::routers::show::Json;

/// A ruleset is kept until all of a router's files are read.
pub(super) type Value = Json<'static>;

pub(super) fn owned(value: &Json<'_>) -> Value {
    match value {
        Json::Null => Json::Null,
        Json::Bool(value) => Json::Bool(*value),
        Json::Number(number) => Json::Number(*number),
        Json::Text(own) => text(own),
        Json::List(items) => Json::List(items.iter().map(owned).collect()),
        Json::Object(_) => Json::Object(
            value.pairs().map(|(key, value)| (key.to_owned().into(), owned(value))).collect(),
        ),
    }
}

pub(super) fn text(text: &str) -> Value {
    Json::Text(text.to_owned().into())
}

pub(super) fn object(pairs: impl IntoIterator<Item = (&'static str, Value)>) -> Value {
    Json::Object(pairs.into_iter().map(|(key, value)| (key.into(), value)).collect())
}

pub(super) fn tag(kind: &str, value: Value) -> Value {
    Json::Object(vec![(kind.to_owned().into(), value)])
}

/// The one key of an object such as `{"meta": ...}`, and its value.
pub(super) fn tagged(value: &Value) -> Option<(&str, &Value)> {
    value.pairs().next().filter(|_| value.pairs().count() == 1)
}

pub(super) fn inside<'a>(value: &'a Value, kind: &str) -> Option<&'a Value> {
    tagged(value).filter(|own| own.0 == kind).map(|own| own.1)
}

/// Fails if `value` has a key that is not among `keys`, or has one twice.
pub(super) fn known<'a>(value: &'a Value, keys: &str) -> Result<&'a Value, String> {
    let is_odd = |&(at, (key, _)): &(usize, (&str, _))| {
        !is_among(key, keys) || value.pairs().take(at).any(|own| own.0 == key)
    };
    match value.pairs().enumerate().find(is_odd) {
        Some((_, (key, _))) => Err(format!("it has the unknown key {}", quote(key))),
        None => Ok(value),
    }
}

/// An element without its timeout, its comment and its counter.
pub(super) fn bare(element: &Value) -> Result<&Value, String> {
    let Some(notes) = inside(element, "elem") else { return Ok(element) };
    notes.get("counter").map(|counter| known(counter, "packets bytes")).transpose()?;
    known(notes, "val timeout expires comment counter last")?
        .get("val")
        .ok_or_else(|| "an element has no value".into())
}

/// An expression in a few words, for a message.
pub(super) fn name_of(expression: &Value) -> String {
    let Json::Object(_) = expression else { return expression.to_string() };
    let mut words = Vec::new();
    for (kind, value) in expression.pairs() {
        words.extend((kind != "payload").then_some(kind));
        let keys = ["base", "protocol", "name", "field", "dir", "key", "result"];
        words.extend(keys.iter().filter_map(|key| value.text(key)));
    }
    quote(&words.join(" "))
}
