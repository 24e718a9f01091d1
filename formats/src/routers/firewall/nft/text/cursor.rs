//! A place in a run of tokens.

use super::tokens::{Token, statement_length};
use crate::limits;
use crate::routers::firewall::names::{integer, is_among};
use crate::routers::firewall::nft::shape::{Value, text};
use crate::routers::show::Json;

#[derive(Clone, Copy)]
pub(super) struct Cursor<'t> {
    pub rest: &'t [Token<'t>],
    depth: usize,
}

impl<'t> Cursor<'t> {
    pub fn new(rest: &'t [Token<'t>]) -> Self {
        Self { rest, depth: 0 }
    }

    pub fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    /// The keyword or sign that is `ahead` tokens on. A string in quotes is none.
    pub fn peek_at(&self, ahead: usize) -> &'t str {
        self.rest.get(ahead).filter(|own| !own.is_quoted).map_or("", |own| own.text)
    }

    pub fn peek(&self) -> &'t str {
        self.peek_at(0)
    }

    pub fn skip(&mut self, count: usize) {
        self.rest = self.rest.get(count..).unwrap_or_default();
    }

    /// Takes the next token if it is one of `words`.
    pub fn take_any(&mut self, words: &str) -> Option<&'t str> {
        let word = Some(self.peek()).filter(|own| is_among(own, words))?;
        self.skip(1);
        Some(word)
    }

    pub fn take(&mut self, word: &str) -> bool {
        self.take_any(word).is_some()
    }

    pub fn expect(&mut self, word: &str) -> Option<()> {
        self.take(word).then_some(())
    }

    /// A name, a number, an address or a string.
    pub fn word(&mut self) -> Option<&'t str> {
        let is_word = |own: &&Token<'_>| {
            own.is_quoted
                || own.text.starts_with("::")
                || own.text.starts_with(|c: char| c.is_alphanumeric() || "_$@*".contains(c))
        };
        let word = self.rest.first().filter(is_word)?.text;
        self.skip(1);
        Some(word)
    }

    pub fn name(&mut self) -> Option<Value> {
        self.word().map(text)
    }

    pub fn number(&mut self) -> Option<Value> {
        let number = integer(self.peek())?.try_into().ok()?;
        self.skip(1);
        Some(Json::Number(number))
    }

    /// A number, with a unit or without, such as `1h30m`.
    pub fn amount(&mut self) -> Option<()> {
        self.peek().starts_with(|c: char| c.is_ascii_digit()).then(|| self.skip(1))
    }

    /// One or more items, with `sign` between them.
    pub fn separated<T>(
        &mut self,
        sign: &str,
        item: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take(sign) {
            items.push(item(self)?);
        }
        Some(items)
    }

    pub fn skip_line_ends(&mut self) {
        while self.peek() == "\n" {
            self.skip(1);
        }
    }

    /// Reads something that can hold its own kind.
    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.depth += 1;
        let found = (self.depth <= limits::NESTING).then(|| read(self)).flatten();
        self.depth -= 1;
        found
    }

    /// Takes `{ ... }`, and returns what is inside.
    pub fn block(&mut self) -> Option<Self> {
        let mut depth = 0;
        let closes = |token: &Token<'_>| {
            depth += token.nesting();
            depth <= 0
        };
        let end = self.rest.iter().position(closes).filter(|_| self.peek() == "{")?;
        let inner = Self { rest: &self.rest[1..end], depth: self.depth + 1 };
        self.skip(end + 1);
        (inner.depth <= limits::NESTING).then_some(inner)
    }

    /// Takes the next statement that is not empty. A stray `}` is one of its own.
    pub fn statement(&mut self) -> Option<Self> {
        while matches!(self.peek(), "\n" | ";") {
            self.skip(1);
        }
        let rest = self.rest.get(..statement_length(self.rest).max(1))?;
        self.skip(rest.len());
        Some(Self { rest, ..*self })
    }

    /// What is left, as it was written.
    pub fn written(&self) -> String {
        let lines = self.rest.chunk_by(|one, other| std::ptr::eq(one.line, other.line));
        let parts =
            lines.filter_map(|own| own[0].line.get(own[0].span.start..own[own.len() - 1].span.end));
        parts.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
    }
}
