//! Reads and parses ahead of the caller.
//!
//! Workers take turns at the stream. Each reads a block, books that block's place in a bounded queue,
//! and parses it while it is still in the cache and the next worker reads. So chunks leave in order, and
//! a full queue stops the reading.

use std::io::{self, Read};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use deltanet_engine::Batch;

use super::block;
use super::heading::Heading;
use crate::decode::{Blocks, Progress};
use crate::error::{Error, Place};
use crate::stream::chunk::Chunk;
use crate::stream::options::Options;

const FILE_BLOCK_BYTES: usize = 1 << 20;
/// All that a pipe holds at once.
const PIPE_BLOCK_BYTES: usize = 64 << 10;
const TYPICAL_LINE_BYTES: usize = 64;
const SHORTEST_LINE_BYTES: usize = "::,a,b\n".len();
const MOST_WORKERS: usize = 8;
const MOST_QUEUED_BLOCKS: usize = 4096;

/// One parsed block.
pub(crate) struct Part {
    pub chunk: Chunk,
    pub progress: Progress,
    /// What follows the chunk: more, the end, or an error.
    pub has_more: Result<bool, Error>,
}

/// The receiving end of the workers.
pub(crate) struct Reader {
    file: Place,
    queue: Receiver<Receiver<Part>>,
    /// The oldest block, if the last wait for it timed out.
    awaited: Option<Receiver<Part>>,
}

impl Reader {
    /// Starts the workers. A stream without a known size is read as a pipe.
    pub fn start(
        file: &Place,
        stream: Box<dyn Read + Send>,
        size: Option<u64>,
        options: &Options,
    ) -> Result<Self, Error> {
        let is_large = size.is_some_and(|size| size > PIPE_BLOCK_BYTES as u64);
        let block_bytes = if is_large { FILE_BLOCK_BYTES } else { PIPE_BLOCK_BYTES };
        let workers = if is_large || size.is_none() { rayon::current_num_threads() } else { 1 };
        let workers = workers.min(MOST_WORKERS);
        let blocks_ahead = options.read_ahead / (block_bytes / TYPICAL_LINE_BYTES);
        let (bookings, queue) = mpsc::sync_channel(blocks_ahead.clamp(workers, MOST_QUEUED_BLOCKS));
        let source = Arc::new(Mutex::new(Some(Source {
            file: file.clone(),
            blocks: Blocks::new(file, stream, block_bytes, options.last_line),
            heading: Heading::default(),
            last_line: options.last_line,
            bookings,
        })));
        for _ in 0..workers {
            let (source, place) = (source.clone(), file.clone());
            let worker = thread::Builder::new().name("deltanet-parser".into());
            worker.spawn(move || work(&source, &place)).map_err(|error| file.io(&error))?;
        }
        Ok(Self { file: file.clone(), queue, awaited: None })
    }

    /// The next part. `None` if no block arrives within `patience`.
    pub fn next(&mut self, patience: Option<Duration>) -> Option<Part> {
        let booking = self.awaited.take().map_or_else(|| receive(&self.queue, patience), Ok);
        let part = booking.and_then(|booking| {
            receive(&booking, patience).inspect_err(|_| self.awaited = Some(booking))
        });
        match part {
            Ok(part) => Some(part),
            Err(RecvTimeoutError::Timeout) => None,
            // The end is always announced, so silence means that a worker or the stream panicked.
            Err(RecvTimeoutError::Disconnected) => Some(Part {
                chunk: Chunk::new(&self.file, Batch::new()),
                progress: Progress::default(),
                has_more: Err(self.file.io(&io::Error::other("a reading thread stopped"))),
            }),
        }
    }
}

fn receive<T>(channel: &Receiver<T>, patience: Option<Duration>) -> Result<T, RecvTimeoutError> {
    match patience {
        Some(patience) => channel.recv_timeout(patience),
        None => Ok(channel.recv()?),
    }
}

/// What the workers take turns at.
struct Source {
    file: Place,
    blocks: Blocks,
    heading: Heading,
    last_line: u64,
    bookings: SyncSender<Receiver<Part>>,
}

/// A block that has been read and has its place in the queue.
struct Job<'a> {
    block: &'a [u8],
    first_line: u64,
    part: Part,
    delivery: SyncSender<Part>,
}

fn work(source: &Mutex<Option<Source>>, file: &Place) {
    let mut buffer = Vec::new();
    while let Some(Job { block, first_line, mut part, delivery }) = take_turn(source, &mut buffer) {
        let lines = (part.progress.lines + 1 - first_line) as usize;
        part.chunk.batch = Batch::with_capacity(lines.min(block.len() / SHORTEST_LINE_BYTES));
        if let Err(error) = block::parse(block, file, first_line, &mut part.chunk) {
            part.has_more = Err(error);
        }
        if delivery.send(part).is_err() {
            return;
        }
    }
}

/// `None` once the stream has ended or the caller has left.
fn take_turn<'a>(source: &Mutex<Option<Source>>, buffer: &'a mut Vec<u8>) -> Option<Job<'a>> {
    let mut turn = source.lock().ok()?;
    let job = turn.as_mut()?.read(buffer);
    if !job.as_ref().is_some_and(|job| job.part.has_more == Ok(true)) {
        *turn = None;
    }
    job
}

impl Source {
    fn read<'a>(&mut self, buffer: &'a mut Vec<u8>) -> Option<Job<'a>> {
        let mut chunk = Chunk::new(&self.file, Batch::new());
        let mut first_line = self.blocks.progress().lines + 1;
        let block = self.blocks.next(buffer).and_then(|mut block| {
            if block.is_empty() {
                let is_cut = first_line > self.last_line;
                return if is_cut { Ok(None) } else { self.heading.finish().map(|()| None) };
            }
            self.heading.skip(&mut block, &self.file, &mut first_line, &mut chunk.notices)?;
            Ok(Some(block))
        });
        let (block, has_more) = match block {
            Ok(block) => (block.unwrap_or_default(), Ok(block.is_some())),
            Err(error) => (&[][..], Err(error)),
        };
        let (delivery, booking) = mpsc::sync_channel(1);
        self.bookings.send(booking).ok()?;
        let part = Part { chunk, progress: self.blocks.progress(), has_more };
        Some(Job { block, first_line, part, delivery })
    }
}
