//! A file that is read whole.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use memchr::{memchr_iter, memrchr};

use super::line_ends::LineEnds;
use super::{lines, stream};
use crate::error::{Error, Place};
use crate::limits;

/// [`read_at_most`] for a terminal's output, where a banner or a description may be in any code page. What is
/// not UTF-8 becomes U+FFFD.
pub(crate) fn read_loosely(path: &Path) -> Result<String, Error> {
    let bytes = read_bytes(path, limits::DOCUMENT_BYTES)?;
    Ok(String::from_utf8(bytes)
        .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
}

/// The text of a file, with LF line ends, if it holds at most `limit` bytes. Its lines may have any length.
pub(crate) fn read_at_most(path: &Path, limit: usize) -> Result<String, Error> {
    String::from_utf8(read_bytes(path, limit)?).map_err(|error| {
        let (valid, _) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
        let start = memrchr(b'\n', valid).map_or(0, |end| end + 1);
        let line = error.as_bytes()[start..].iter().take_while(|&&byte| byte != b'\n');
        let line: Vec<u8> = line.take(limits::NAME_BYTES).copied().collect();
        lines::not_utf8(&line).at(&after(path, valid))
    })
}

fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>, Error> {
    let (file, mut bytes) = (Place::of(path), Vec::new());
    let text = File::open(path).and_then(|stored| stream::decode(Box::new(stored)));
    let text = text.map_err(|error| file.io(&error))?;
    let read = text.take(limit as u64 + 1).read_to_end(&mut bytes);
    if bytes.len() > limit {
        return Err(file.limit(format!("the file holds over {limit} bytes")));
    }
    let length = LineEnds::default().normalize(&mut bytes);
    bytes.truncate(length);
    read.map_err(|error| after(path, &bytes).io(&error))?;
    Ok(bytes)
}

/// The line that follows the text `before`.
fn after(path: &Path, before: &[u8]) -> Place {
    Place::of(path).at(memchr_iter(b'\n', before).count() as u64 + 1)
}

/// Up to `limit` bytes of a file's text, as far as it can be read at all.
pub(crate) fn read_start(path: &Path, limit: u64) -> String {
    let mut bytes = Vec::new();
    let text = File::open(path).and_then(|stored| stream::decode(Box::new(stored)));
    // What was read before an error is kept, and the reader of the file reports the error.
    let _ = text.and_then(|text| text.take(limit).read_to_end(&mut bytes));
    let length = LineEnds::default().normalize(&mut bytes);
    bytes.truncate(length);
    String::from_utf8_lossy(&bytes).into_owned()
}
