//! What a path or a pipe holds, as far as its start shows.

use std::fs::{self, File};
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use crate::decode::scratch::Scratch;
use crate::decode::{Blocks, archive, read_start};
use crate::devices::cables::Cables;
use crate::error::{Error, Place};
use crate::switches::ovs;
use crate::{limits, routers, text};

/// How much of a file or a pipe is searched for its first operation.
const START_BYTES: usize = 64 << 10;
/// How much of a pipe may come before a device's first output.
const PREAMBLE_BYTES: usize = 4 << 20;

/// What an input holds. It tells a program when to open it, and with which others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// Delta-net text, or nothing that is known.
    Text,
    /// Standard input or another pipe, which cannot be looked at without waiting.
    Pipe,
    /// A file of routers' outputs, one router's folder or a cable list. Several of these make one network, so
    /// open them with [`Input::open_all`](crate::Input::open_all).
    Routers,
    /// Any other folder, an archive, or a file of flows.
    Devices,
}

impl Content {
    /// Looks at the start of a file, or the names in a folder.
    pub fn of(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        match fs::metadata(path) {
            _ if path.as_os_str() == "-" => Self::Pipe,
            Err(_) => Self::Text,
            Ok(own) if own.is_dir() && routers::is_of_one_router(path) => Self::Routers,
            Ok(own) if own.is_dir() || archive::is_archive(path) => Self::Devices,
            Ok(own) if !own.is_file() => Self::Pipe,
            Ok(_) if is_text(&read_start(path, START_BYTES as u64)) == Some(true) => Self::Text,
            Ok(_) if ovs::is_dump(path) => Self::Devices,
            Ok(_) if Cables::is_list(path) || routers::is_output(path) => Self::Routers,
            Ok(_) => Self::Text,
        }
    }
}

/// `None` while too few lines have come to tell.
fn is_text(start: &str) -> Option<bool> {
    // A route of NX-OS has the commas of an operation.
    let is_route = || {
        start
            .lines()
            .find(|line| line.contains(',') && !line.starts_with('#'))
            .is_some_and(routers::starts_output)
    };
    text::starts_as_text(start).map(|is_text| is_text && !is_route())
}

pub(super) enum Piped {
    /// The whole stream again.
    Text(Box<dyn Read + Send>),
    /// A file with all that came.
    Saved(Scratch),
}

/// Reads a pipe up to its first operation. If it has devices' outputs instead, saves them all.
pub(super) fn sort_out(place: &Place, pipe: Box<dyn Read + Send>) -> Result<Piped, Error> {
    let tap = Tap(Arc::new(Mutex::new((Vec::new(), Some(pipe)))));
    let mut blocks = Blocks::new(place, Box::new(tap.clone()), START_BYTES, u64::MAX);
    let (mut start, mut buffer, mut verdict) = (String::new(), Vec::new(), None);
    // An error comes up again when the stream is read in earnest.
    while verdict != Some(true)
        && start.len() < if verdict.is_some() { PREAMBLE_BYTES } else { START_BYTES }
        && let Ok(block @ [_, ..]) = blocks.next(&mut buffer)
    {
        start.push_str(&String::from_utf8_lossy(block));
        verdict = verdict.or_else(|| is_text(&start));
    }
    let (seen, rest) = std::mem::take(&mut *tap.0.lock().unwrap_or_else(PoisonError::into_inner));
    let has_flows = || start.contains("actions=") || start.contains("ST_FLOW reply");
    let holds_devices = archive::starts_archive(&seen)
        || verdict != Some(true) && (has_flows() || routers::holds_output(&start));
    let whole = Cursor::new(seen).chain(rest.unwrap_or_else(|| Box::new(io::empty())));
    if !holds_devices {
        return Ok(Piped::Text(Box::new(whole)));
    }
    let limit = limits::DOCUMENT_BYTES as u64;
    let save = || -> io::Result<(u64, Scratch)> {
        let scratch = Scratch::new(routers::NAMELESS, place.file())?;
        Ok((io::copy(&mut whole.take(limit + 1), &mut File::create_new(scratch.path())?)?, scratch))
    };
    match save().map_err(|error| place.io(&error))? {
        (bytes, _) if bytes > limit => Err(place.limit(format!("it holds over {limit} bytes"))),
        (_, scratch) => Ok(Piped::Saved(scratch)),
    }
}

/// Keeps what is read from a pipe. A terminal reports its end only once, so the pipe is let go then.
#[derive(Clone)]
struct Tap(Arc<Mutex<Tapped>>);

type Tapped = (Vec<u8>, Option<Box<dyn Read + Send>>);

impl Read for Tap {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (seen, pipe) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let count = pipe.as_mut().map_or(Ok(0), |pipe| pipe.read(buffer))?;
        seen.extend_from_slice(&buffer[..count]);
        pipe.take_if(|_| count == 0 && !buffer.is_empty());
        Ok(count)
    }
}
