//! UTF-16 to UTF-8, as the bytes arrive.

use std::io::{self, ErrorKind, Read};

const BUFFER_BYTES: usize = 256 << 10;

/// Reads UTF-16 as UTF-8. Bad input is an error after the text before it, never a replacement mark.
pub(super) struct Utf16<R> {
    source: R,
    unit: fn([u8; 2]) -> u16,
    raw: Box<[u8]>,
    /// The bytes at the start of `raw` that make only part of a character.
    partial: usize,
    text: String,
    delivered: usize,
    is_broken: bool,
}

impl<R: Read> Utf16<R> {
    pub fn new(source: R, unit: fn([u8; 2]) -> u16) -> Self {
        let raw = vec![0; BUFFER_BYTES].into();
        Self { source, unit, raw, partial: 0, text: String::new(), delivered: 0, is_broken: false }
    }

    fn convert(&mut self, filled: usize) {
        let (mut units, _) = self.raw[..filled].as_chunks::<2>();
        if let [whole @ .., last] = units
            && (0xd800..0xdc00).contains(&(self.unit)(*last))
        {
            units = whole;
        }
        self.text.clear();
        self.delivered = 0;
        for decoded in char::decode_utf16(units.iter().copied().map(self.unit)) {
            let Ok(character) = decoded else {
                self.is_broken = true;
                return;
            };
            self.text.push(character);
        }
        let used = units.len() * 2;
        self.raw.copy_within(used..filled, 0);
        self.partial = filled - used;
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.delivered == self.text.len() {
            if self.is_broken {
                let message = "the file starts as UTF-16, but has a broken or cut-off character";
                return Err(io::Error::new(ErrorKind::InvalidData, message));
            }
            match self.source.read(&mut self.raw[self.partial..])? {
                0 if self.partial == 0 => return Ok(0),
                0 => self.is_broken = true,
                count => self.convert(self.partial + count),
            }
        }
        let count = (&self.text.as_bytes()[self.delivered..]).read(buffer)?;
        self.delivered += count;
        Ok(count)
    }
}
