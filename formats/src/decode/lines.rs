//! A file, one line at a time.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use memchr::memchr;

use super::blocks::{Blocks, Progress};
use crate::decode::name::trim;
use crate::error::{Error, Fault, Place, quote};

/// The lines of a file, trimmed, without blank lines and `#` comments.
pub(crate) struct Lines {
    file: Place,
    blocks: Blocks,
    buffer: Vec<u8>,
    unread: Range<usize>,
    line: u64,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::open_until(path, u64::MAX)
    }

    pub fn open_until(path: &Path, last_line: u64) -> Result<Self, Error> {
        const READ_BYTES: usize = 64 << 10;
        let file = Place::of(path);
        let stored = File::open(path).map_err(|error| file.io(&error))?;
        let blocks = Blocks::new(&file, Box::new(stored), READ_BYTES, last_line);
        Ok(Self { file, blocks, buffer: Vec::new(), unread: 0..0, line: 0 })
    }

    pub fn progress(&self) -> Progress {
        Progress { lines: self.line, ..self.blocks.progress() }
    }

    pub fn next_line(&mut self) -> Result<Option<(Place, &str)>, Error> {
        while let Some(range) = self.next_range()? {
            let text = String::from_utf8_lossy(&self.buffer[range.clone()]);
            if trim(&text).chars().next().is_some_and(|first| first != '#') {
                let place = self.file.at(self.line);
                let text = utf8_line(&self.buffer[range]).map_err(|fault| fault.at(&place))?;
                return Ok(Some((place, trim(text))));
            }
        }
        Ok(None)
    }

    fn next_range(&mut self) -> Result<Option<Range<usize>>, Error> {
        if self.unread.is_empty() {
            self.unread = 0..self.blocks.next(&mut self.buffer)?.len();
        }
        let start = self.unread.start;
        Ok(memchr(b'\n', &self.buffer[self.unread.clone()]).map(|length| {
            self.unread.start += length + 1;
            self.line += 1;
            start..start + length
        }))
    }
}

/// A line as text. Nothing marks a legacy code page, so one is refused instead of guessed.
pub(crate) fn utf8_line(line: &[u8]) -> Result<&str, Fault> {
    str::from_utf8(line).map_err(|_| not_utf8(line))
}

pub(super) fn not_utf8(line: &[u8]) -> Fault {
    let shown = quote(&String::from_utf8_lossy(line));
    Fault::invalid(format!("the line {shown} is not valid UTF-8; save the file as UTF-8 or UTF-16"))
}
