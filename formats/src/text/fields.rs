//! Splits a line into fields: separators, quotes, spaces and comments.

use std::borrow::Cow;

use crate::decode::name::{is_blank, trim};
use crate::error::{Fault, quote};

/// One field, without its quotes and the spaces around it.
#[derive(Debug, Default)]
pub(super) struct Field<'a> {
    pub text: Cow<'a, str>,
    pub is_quoted: bool,
}

/// The fields of a line, up to its end or its comment.
pub(super) struct Fields<'a> {
    rest: Option<&'a str>,
    separator: char,
}

impl<'a> Fields<'a> {
    pub fn new(line: &'a str) -> Self {
        let line = trim(line);
        Self { rest: Some(line), separator: separator(line) }
    }

    /// The next field, or an empty one past the end.
    pub fn next_or_empty(&mut self) -> Result<Field<'a>, Fault> {
        self.next().unwrap_or_else(|| Ok(Field::default()))
    }

    fn skip_blanks(&self, text: &'a str) -> &'a str {
        text.trim_start_matches(|c| c != self.separator && is_blank(c))
    }

    /// A `#` starts a comment only after a blank, so that `sw#1` is a name and a spreadsheet's `#N/A` is
    /// not taken for a missing field.
    fn unquoted(&mut self, text: &'a str) -> Field<'a> {
        let (mut field, rest) = match text.split_once(self.separator) {
            Some((field, rest)) => (field, Some(rest)),
            None => (text, None),
        };
        self.rest = rest;
        let mut heads = field.match_indices('#').map(|(at, _)| &field[..at]);
        if let Some(head) = heads.find(|head| head.ends_with(is_blank)) {
            (field, self.rest) = (head, None);
        }
        Field { text: trim(field).into(), is_quoted: false }
    }

    /// `text` follows the opening quote. Two quotes stand for one.
    fn quoted(&mut self, text: &'a str) -> Result<Field<'a>, Fault> {
        let mut end = 0;
        loop {
            let unclosed =
                || Fault::invalid(format!("the quote before {} is not closed", quote(text)));
            end += text[end..].find('"').ok_or_else(unclosed)?;
            if !text[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        let (field, after) = (trim(&text[..end]), self.skip_blanks(&text[end + 1..]));
        self.rest = after.strip_prefix(self.separator);
        if self.rest.is_none() && !after.is_empty() && !after.starts_with('#') {
            let (after, field) = (quote(after), quote(field));
            let separator = self.separator;
            return Err(Fault::invalid(format!(
                "found {after} after {field}; expected {separator:?}"
            )));
        }
        let text =
            if field.contains('"') { field.replace("\"\"", "\"").into() } else { field.into() };
        Ok(Field { text, is_quoted: true })
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Result<Field<'a>, Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        let text = self.rest.take()?;
        if self.separator == '\t' && text.starts_with("# ") {
            return None;
        }
        Some(match self.skip_blanks(text).strip_prefix('"') {
            Some(text) => self.quoted(text),
            None => Ok(self.unquoted(text)),
        })
    }
}

/// The separator that ends the first field. A tab beside a comma or semicolon is only padding.
fn separator(line: &str) -> char {
    let (mut is_quoted, mut after_tab) = (false, false);
    for c in line.chars() {
        match c {
            ',' | ';' if !is_quoted => return c,
            '\t' if !is_quoted => after_tab = true,
            _ if after_tab && !is_blank(c) => return '\t',
            '"' => is_quoted = !is_quoted,
            _ => {}
        }
    }
    ','
}
