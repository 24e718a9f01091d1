//! A file that is read whole.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use memchr::{memchr_iter, memrchr};

use super::line_ends::LineEnds;
use super::{lines, stream};
use crate::error::{Error, Place};
use crate::limits;

/// The text of a file, with LF line ends. Its lines may have any length.
pub(crate) fn read_document(path: &Path) -> Result<String, Error> {
    read_at_most(path, limits::DOCUMENT_BYTES)
}

/// [`read_document`] for a file that may hold `limit` bytes once decoded.
pub(crate) fn read_at_most(path: &Path, limit: usize) -> Result<String, Error> {
    let (file, mut bytes) = (Place::of(path), Vec::new());
    let text = File::open(path).and_then(|stored| stream::decode(Box::new(stored)));
    let text = text.map_err(|error| file.io(&error))?;
    let read = text.take(limit as u64 + 1).read_to_end(&mut bytes);
    if bytes.len() > limit {
        return Err(file.limit(format!("the file holds over {limit} bytes")));
    }
    let length = LineEnds::default().normalize(&mut bytes);
    bytes.truncate(length);
    let after = |before: &[u8]| file.at(memchr_iter(b'\n', before).count() as u64 + 1);
    read.map_err(|error| after(&bytes).io(&error))?;
    String::from_utf8(bytes).map_err(|error| {
        let (valid, _) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
        let start = memrchr(b'\n', valid).map_or(0, |end| end + 1);
        let line = error.as_bytes()[start..].iter().take_while(|&&byte| byte != b'\n');
        let line: Vec<u8> = line.take(limits::NAME_BYTES).copied().collect();
        lines::not_utf8(&line).at(&after(valid))
    })
}

/// Up to `limit` bytes of a file's text, as far as it can be read at all.
pub(crate) fn read_start(path: &Path, limit: u64) -> String {
    let mut bytes = Vec::new();
    let text = File::open(path).and_then(|stored| stream::decode(Box::new(stored)));
    // What was read before an error is kept, and the reader of the file reports the error.
    let _ = text.and_then(|text| text.take(limit).read_to_end(&mut bytes));
    String::from_utf8_lossy(&bytes).into_owned()
}
