//! Reads an input to its end, for the other modules to look at.

use std::io::{self, Cursor, Read, Write};
use std::path::Path;

use deltanet_engine::{Check, Counts, Network, Operation};
use deltanet_formats::{Devices, Error, Input, Options};
use proptest::prelude::ProptestConfig;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

/// Everything that an input delivered.
#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    pub operations: Vec<Operation>,
    pub lines: Vec<u64>,
    pub notices: Vec<String>,
    pub error: Option<Error>,
}

impl Reading {
    pub fn of(input: impl Iterator<Item = Result<deltanet_formats::Chunk, Error>>) -> Self {
        let mut reading = Self::default();
        for chunk in input {
            assert_eq!(reading.error, None, "the stream went on after an error");
            match chunk {
                Ok(chunk) => {
                    reading.operations.extend(chunk.batch().iter());
                    reading.lines.extend((0..chunk.batch().len()).map(|index| chunk.line(index)));
                    reading.notices.extend(chunk.notices().iter().map(ToString::to_string));
                }
                Err(error) => reading.error = Some(error),
            }
        }
        reading
    }

    pub fn of_text(bytes: impl AsRef<[u8]>) -> Self {
        Self::in_pieces(bytes, usize::MAX)
    }

    /// Through a pipe that gives at most `piece` bytes at a time.
    pub fn in_pieces(bytes: impl AsRef<[u8]>, piece: usize) -> Self {
        let pipe = Pieces { bytes: Cursor::new(bytes.as_ref().to_vec()), piece };
        Self::of(Input::from_reader("in", pipe, &Options::new()).unwrap())
    }

    pub fn of_path(path: &Path, options: &Options) -> Self {
        Input::open(path, options).map_or_else(|error| Self::of([Err(error)].into_iter()), Self::of)
    }

    /// The operations as clean text. There must be no error.
    #[track_caller]
    pub fn texts(&self) -> Vec<String> {
        assert_eq!(self.error, None);
        self.operations.iter().map(ToString::to_string).collect()
    }

    #[track_caller]
    pub fn assert_error(&self, line: Option<u64>, cause: &str) -> &Error {
        let error = self.error.as_ref().unwrap_or_else(|| panic!("no {cause:?} in {self:?}"));
        assert_says(error, line, cause);
        error
    }
}

#[track_caller]
pub fn assert_says(error: &Error, line: Option<u64>, cause: &str) {
    assert!(error.message().contains(cause), "expected {cause:?} in: {error}");
    assert_eq!(error.place().line(), line, "{error}");
}

struct Pieces {
    bytes: Cursor<Vec<u8>>,
    piece: usize,
}

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(self.piece);
        self.bytes.read(&mut buffer[..length])
    }
}

/// An input applied to an empty network.
pub struct Loaded {
    pub network: Network,
    pub devices: Devices,
    pub counts: Counts,
    pub looping_lines: Vec<u64>,
}

pub fn load(path: &Path, options: &Options) -> Loaded {
    let input = Input::open(path, options).unwrap();
    let devices = input.devices().clone();
    let (mut network, mut counts, mut looping_lines) = (Network::new(), Counts::default(), vec![]);
    for chunk in input.map(Result::unwrap) {
        let report = network.apply_batch(chunk.batch(), Check::Detect);
        counts += report.counts();
        looping_lines.extend(report.looping().map(|index| chunk.line(index)));
    }
    Loaded { network, devices, counts, looping_lines }
}

pub fn folder(files: &[(&str, impl AsRef<[u8]>)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    folder
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(bytes.as_ref(), 1).unwrap()
}

pub fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

/// `text` in each encoding, with each kind of line end, and compressed.
pub fn encodings(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let (head, tail) = text.as_bytes().split_at(text.len() / 2);
    let skippable_frame = vec![0x50, 0x2a, 0x4d, 0x18, 1, 0, 0, 0, 7];
    vec![
        ("CR LF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("no last line end", text.trim_end().into()),
        ("UTF-8 with a mark", windows.clone().into()),
        ("UTF-16LE", utf16(&windows, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&windows, u16::to_be_bytes)),
        ("UTF-16LE without a mark", utf16(text, u16::to_le_bytes)),
        ("UTF-16BE without a mark", utf16(text, u16::to_be_bytes)),
        ("gzip", gzip(text)),
        ("two gzip members", [gzip(head), gzip(tail)].concat()),
        ("gzip of UTF-16", gzip(utf16(&windows, u16::to_le_bytes))),
        ("zstd", zstd(text)),
        ("several zstd frames", [skippable_frame, zstd(head), zstd(tail)].concat()),
    ]
}

pub fn seeded(cases: u32) -> ProptestConfig {
    let config = ProptestConfig::with_cases(cases);
    ProptestConfig { rng_seed: RngSeed::Fixed(2017), failure_persistence: None, ..config }
}
