//! Recognises compression and encoding by a stream's first bytes.

use std::io::{self, BufReader, Cursor, ErrorKind, Read};

use flate2::bufread::MultiGzDecoder;

use super::utf16::Utf16;

pub(super) type Stream = Box<dyn Read + Send>;

const BUFFER_BYTES: usize = 256 << 10;

/// The text of `stored` as UTF-8 without a byte-order mark. The caller validates it.
pub(super) fn decode(stored: Stream) -> io::Result<Stream> {
    to_utf8(decompress(stored)?)
}

pub(super) fn decompress(stream: Stream) -> io::Result<Stream> {
    let (head, stream) = peek(stream)?;
    let buffered = |stream| BufReader::with_capacity(BUFFER_BYTES, stream);
    match head[..] {
        [0x1f, 0x8b, ..] => Ok(Box::new(Decompressor {
            name: "gzip",
            inner: MultiGzDecoder::new(buffered(stream)),
        })),
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            let inner = zstd::Decoder::with_buffer(buffered(stream))?;
            Ok(Box::new(Decompressor { name: "zstd", inner }))
        }
        [0xfd, b'7', b'z', b'X'] => refuse("the file is compressed with xz; use gzip or zstd"),
        [b'B', b'Z', b'h', b'1'..=b'9'] => {
            refuse("the file is compressed with bzip2; use gzip or zstd")
        }
        [b'P', b'K', 3, 4] => refuse(
            "the file is a zip archive or a workbook; name it as an input of its own, or save it as CSV",
        ),
        _ => Ok(stream),
    }
}

fn to_utf8(stream: Stream) -> io::Result<Stream> {
    let (head, mut stream) = peek(stream)?;
    match head[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => {
            return refuse("the file is UTF-32; save it as UTF-8 or UTF-16");
        }
        [0xef, 0xbb, 0xbf, ..] => stream.read_exact(&mut [0; 3])?,
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => stream.read_exact(&mut [0; 2])?,
        _ => {}
    }
    // No text holds NUL, so without a mark the zero halves of two Latin characters tell.
    Ok(match head[..] {
        [0xff, 0xfe, ..] | [1..=0xff, 0, 1..=0xff, 0] => {
            Box::new(Utf16::new(stream, u16::from_le_bytes))
        }
        [0xfe, 0xff, ..] | [0, 1..=0xff, 0, 1..=0xff] => {
            Box::new(Utf16::new(stream, u16::from_be_bytes))
        }
        _ => stream,
    })
}

/// The first four bytes, and the whole stream again. No operation is that short, so waiting for them
/// holds back no line of a slow pipe.
pub(super) fn peek(mut stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    const HEAD_BYTES: usize = 4;
    let mut head = Vec::new();
    stream.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut head)?;
    let start = Cursor::new(head.clone());
    // A terminal reports its end once, so a stream that has ended is not read again.
    let whole: Stream =
        if head.len() < HEAD_BYTES { Box::new(start) } else { Box::new(start.chain(stream)) };
    Ok((head, whole))
}

fn refuse(message: &str) -> io::Result<Stream> {
    Err(io::Error::new(ErrorKind::InvalidData, message))
}

/// Words a decompressor's errors for the user.
struct Decompressor<R> {
    name: &'static str,
    inner: R,
}

impl<R: Read> Read for Decompressor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).map_err(|error| {
            let message = match error.kind() {
                ErrorKind::Interrupted => return error,
                _ if error.raw_os_error().is_some() => return error,
                ErrorKind::UnexpectedEof => format!("the {} data is cut off", self.name),
                _ => format!("the {} data cannot be decompressed: {error}", self.name),
            };
            io::Error::new(ErrorKind::InvalidData, message)
        })
    }
}
