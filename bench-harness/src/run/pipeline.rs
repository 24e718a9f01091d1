//! Drives the engine through the concurrent pipeline, with readers that hold snapshots.

use std::ops::Range;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use deltanet_concurrency::{Config, Reader, Verifier};
use deltanet_engine::{Check, Network};

use super::encoder::{Encoder, Part};
use super::job::{DEFAULT_BATCH, Job};
use super::measurement::{Census, SweepTimes};
use super::queries;
use super::subject::{Recorder, Subject};
use crate::trace::{Trace, blocks};

const HOLD: Duration = Duration::from_millis(1);
/// The most submissions that are generated ahead.
const SUBMISSIONS: u64 = 1 << 12;

pub struct PipelineSubject<'a> {
    job: Job,
    encoder: Encoder<'a>,
    verifier: Verifier,
}

impl<'a> PipelineSubject<'a> {
    pub fn start(job: Job, trace: &'a Trace) -> Result<Self> {
        let config = Config::default()
            .version_operations(job.batch() as usize)
            .check(Check::Detect)
            .threads(job.threads.into());
        let verifier = Verifier::with_config(Network::new(), config)?;
        Ok(Self { job, encoder: Encoder::new(trace), verifier })
    }

    /// Times from the first submission to the last receipt.
    fn submit(&self, parts: Vec<Part>, recorder: &mut Recorder) -> Result<Duration> {
        let submitter = self.verifier.submitter();
        let mut receipts = Vec::with_capacity(parts.len());
        let start = Instant::now();
        for Part { first, batch } in parts {
            receipts.push((first, submitter.submit(batch)?));
        }
        // Receipts resolve in order, so waiting for the last one first sleeps only once.
        for (first, receipt) in receipts.into_iter().rev() {
            let commit = receipt.wait()?;
            commit.report.looping().for_each(|offset| recorder.verdicts.add(first + offset as u64));
        }
        Ok(start.elapsed())
    }
}

/// Always holds a snapshot, until the other end of `stop` is dropped.
fn hold_snapshots(reader: &Reader, stop: &Receiver<()>) {
    let mut held = reader.snapshot();
    while stop.recv_timeout(HOLD) == Err(RecvTimeoutError::Timeout) {
        std::hint::black_box(held.rule_count());
        held = reader.snapshot();
    }
}

impl Subject for PipelineSubject<'_> {
    fn apply(&mut self, indexes: Range<u64>, recorder: &mut Recorder) -> Result<Duration> {
        let len = self.job.batch();
        let block = DEFAULT_BATCH.next_multiple_of(len).min(SUBMISSIONS * len);
        thread::scope(|scope| {
            let mut running = Vec::new();
            for _ in 0..self.job.readers {
                let (reader, (keep_going, stop)) = (self.verifier.reader(), mpsc::channel());
                scope.spawn(move || hold_snapshots(&reader, &stop));
                running.push(keep_going);
            }
            let mut time = Duration::ZERO;
            for indexes in blocks(indexes, block) {
                let mut parts = Vec::new();
                self.encoder.batches(indexes, len, &mut parts);
                time += self.submit(parts, recorder)?;
            }
            Ok(time)
        })
    }

    fn census(&self) -> Census {
        queries::census(&self.verifier.reader().snapshot())
    }

    fn sweep(&mut self) -> Result<SweepTimes> {
        queries::sweep(&self.verifier.reader().snapshot(), self.job.by_link)
    }

    fn versions(&self) -> Option<u64> {
        Some(self.verifier.reader().snapshot().version().0)
    }
}
