//! Cuts a stream into blocks of whole lines.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use memchr::{memchr, memchr_iter, memrchr};

use super::line_ends::LineEnds;
use super::stream::{self, Stream};
use crate::error::{Error, Place};
use crate::limits::LINE_BYTES;

/// How far a file has been read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Progress {
    /// As stored, before decompression.
    pub bytes: u64,
    pub lines: u64,
}

/// A stream of blocks. Each holds whole lines that end in LF, not yet validated as UTF-8.
pub(crate) struct Blocks {
    file: Place,
    stream: Stream,
    /// Recognising the encoding takes a read, which may block, so it waits for the first block.
    is_decoded: bool,
    stored_bytes: Arc<AtomicU64>,
    line_ends: LineEnds,
    /// The start of a line that the last read cut.
    rest: Vec<u8>,
    read_bytes: usize,
    lines: u64,
    last_line: u64,
    has_ended: bool,
}

impl Blocks {
    /// Reads `stored` up to `last_line`, at most `read_bytes` at a time.
    pub fn new(file: &Place, stored: Stream, read_bytes: usize, last_line: u64) -> Self {
        let stored_bytes = Arc::new(AtomicU64::new(0));
        Self {
            file: file.clone(),
            stream: Box::new(Counted { inner: stored, bytes: stored_bytes.clone() }),
            is_decoded: false,
            stored_bytes,
            line_ends: LineEnds::default(),
            rest: Vec::new(),
            // So only the first line of a block can be too long.
            read_bytes: read_bytes.min(LINE_BYTES),
            lines: 0,
            last_line,
            has_ended: false,
        }
    }

    pub fn progress(&self) -> Progress {
        Progress { bytes: self.stored_bytes.load(Ordering::Relaxed), lines: self.lines }
    }

    /// The next block, as soon as one line is whole, at the start of `buffer`. Empty at the end.
    pub fn next<'a>(&mut self, buffer: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        if self.has_ended || self.lines >= self.last_line {
            return Ok(&[]);
        }
        if !self.is_decoded {
            let stored = std::mem::replace(&mut self.stream, Box::new(io::empty()));
            self.stream = stream::decode(stored).map_err(|error| self.file.io(&error))?;
            self.is_decoded = true;
        }
        let length = self.read_lines(buffer)?;
        let block = &buffer[..length];
        if memchr(b'\n', block).is_some_and(|first_end| first_end > LINE_BYTES) {
            return Err(self.long_line());
        }
        Ok(self.count_lines(block))
    }

    /// Fills `buffer`, and gives the length of its whole lines. The buffer keeps its size between blocks
    /// so that it is zeroed only once.
    fn read_lines(&mut self, buffer: &mut Vec<u8>) -> Result<usize, Error> {
        let mut filled = self.rest.len();
        buffer.resize(buffer.len().max(filled), 0);
        buffer[..filled].copy_from_slice(&self.rest);
        self.rest.clear();
        while filled <= LINE_BYTES {
            let start = filled;
            buffer.resize(buffer.len().max(start + self.read_bytes), 0);
            match self.stream.read(&mut buffer[start..start + self.read_bytes]) {
                Ok(0) => {
                    self.has_ended = true;
                    buffer[filled] = b'\n';
                    return Ok(filled + usize::from(filled > 0));
                }
                Ok(count) => filled += self.line_ends.normalize(&mut buffer[start..start + count]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(self.file.at(self.lines + 1).io(&error)),
            }
            if let Some(last_end) = memrchr(b'\n', &buffer[start..filled]) {
                let length = start + last_end + 1;
                self.rest.extend_from_slice(&buffer[length..filled]);
                return Ok(length);
            }
        }
        Err(self.long_line())
    }

    /// Counts the lines of `block`, and cuts it after the last line wanted.
    fn count_lines<'a>(&mut self, block: &'a [u8]) -> &'a [u8] {
        let lines = memchr_iter(b'\n', block).count() as u64;
        let wanted = lines.min(self.last_line - self.lines);
        self.lines += wanted;
        if wanted == lines {
            return block;
        }
        memchr_iter(b'\n', block).nth(wanted as usize - 1).map_or(block, |end| &block[..=end])
    }

    fn long_line(&self) -> Error {
        self.file.at(self.lines + 1).limit(format!("the line is over {LINE_BYTES} bytes long"))
    }
}

struct Counted {
    inner: Stream,
    bytes: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.bytes.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}
