//! Parses a block of whole lines into a chunk.

use deltanet_engine::{Action, Batch, Next};
use foldhash::HashMap;
use memchr::memchr;

use super::clean;
use super::line::{self, Entry, Line};
use crate::decode::name;
use crate::decode::utf8_line;
use crate::error::{Error, Fault, Place};
use crate::stream::chunk::Chunk;

/// Appends the operations of `block`, which starts at `first_line` of `file`, up to its first bad line.
pub(super) fn parse(
    block: &[u8],
    file: &Place,
    first_line: u64,
    chunk: &mut Chunk,
) -> Result<(), Error> {
    chunk.count_from(first_line);
    let mut parser = Parser {
        chunk,
        line: first_line,
        actions: HashMap::default(),
        plain_actions: HashMap::default(),
    };
    let result = match str::from_utf8(block) {
        Ok(text) => parser.text(text),
        Err(_) => parser.bytes(block),
    };
    result.map_err(|fault| fault.at(&file.at(parser.line)))
}

struct Parser<'a> {
    chunk: &'a mut Chunk,
    line: u64,
    /// Fields of several next hops repeat, and building an action allocates.
    actions: HashMap<String, Action>,
    /// The same for clean lines, by the field as it is written.
    plain_actions: HashMap<String, Action>,
}

impl Parser<'_> {
    fn text(&mut self, text: &str) -> Result<(), Fault> {
        let mut at = 0;
        while at < text.len() {
            if let Some((entry, has_several, next_line)) = clean::parse(text, at)
                && if has_several {
                    self.several(&entry)
                } else {
                    single_hop(entry.hops).map(|next| push(&mut self.chunk.batch, &entry, next))
                }
                .is_some()
            {
                (at, self.line) = (next_line, self.line + 1);
            } else {
                let rest = &text[at..];
                let length = memchr(b'\n', rest.as_bytes()).unwrap_or(rest.len());
                self.any_line(&rest[..length])?;
                at += length + 1;
            }
        }
        Ok(())
    }

    /// Appends a clean line with several next hops, unless it takes the general parser.
    #[inline(never)]
    fn several(&mut self, entry: &Entry<&str>) -> Option<()> {
        let action = match self.plain_actions.get(entry.hops) {
            Some(action) => action,
            None => {
                let action = clean::is_plain(entry.hops).then(|| line::action(entry.hops))?.ok()?;
                self.plain_actions.entry(entry.hops.to_owned()).or_insert(action)
            }
        };
        push(&mut self.chunk.batch, entry, Next::Action(action));
        Some(())
    }

    /// A block that is not all UTF-8. That does no harm in a line that is only a comment.
    #[cold]
    fn bytes(&mut self, block: &[u8]) -> Result<(), Fault> {
        for bytes in block.split_inclusive(|&byte| byte == b'\n') {
            let bytes = bytes.trim_ascii_end();
            let is_blank = || line::parse(&String::from_utf8_lossy(bytes)) == Ok(Line::Blank);
            let text =
                utf8_line(bytes).or_else(|fault| if is_blank() { Ok("") } else { Err(fault) });
            self.any_line(text?)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn any_line(&mut self, text: &str) -> Result<(), Fault> {
        match line::parse(text)? {
            Line::Blank | Line::Link => self.chunk.count_from(self.line + 1),
            Line::WithFields(operation) => self.chunk.batch.push(&operation),
            Line::Operation(entry) => {
                let hops: &str = &entry.hops;
                let next = match single_hop(hops) {
                    Some(Next::Node(hop)) if name::check(hop).is_err() => None,
                    next => next,
                };
                if next.is_none() && !self.actions.contains_key(hops) {
                    self.actions.insert(hops.to_owned(), line::action(hops)?);
                }
                let next = next.unwrap_or_else(|| Next::Action(&self.actions[hops]));
                push(&mut self.chunk.batch, &entry, next);
            }
        }
        self.line += 1;
        Ok(())
    }
}

#[inline(always)]
fn single_hop(hops: &str) -> Option<Next<'_>> {
    match hops {
        _ if !hops.starts_with('@') => Some(Next::Node(hops)),
        "@drop" => Some(Next::Drop),
        "@local" => Some(Next::Local),
        _ => None,
    }
}

#[inline(always)]
fn push(batch: &mut Batch, entry: &Entry<impl AsRef<str>>, next: Next<'_>) {
    if entry.is_removal {
        batch.push_remove(entry.node.as_ref(), entry.prefix, entry.priority, next);
    } else {
        batch.push_insert(entry.node.as_ref(), entry.prefix, entry.priority, next);
    }
}
