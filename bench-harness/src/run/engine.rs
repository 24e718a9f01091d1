//! Drives the engine directly, on the current rayon pool.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use deltanet_engine::{Check, Network, Operation};

use super::encoder::{Encoder, Part};
use super::job::{DEFAULT_BATCH, Job, Mode};
use super::measurement::{Census, SweepTimes};
use super::queries;
use super::subject::{Recorder, SINGLE_BLOCK, Subject};
use crate::trace::{Trace, blocks};

pub struct EngineSubject<'a> {
    job: Job,
    encoder: Encoder<'a>,
    parts: Vec<Part>,
    network: Network,
}

impl<'a> EngineSubject<'a> {
    pub fn new(job: Job, trace: &'a Trace) -> Self {
        Self { job, encoder: Encoder::new(trace), parts: Vec::new(), network: Network::new() }
    }

    fn one_at_a_time(&mut self, indexes: Range<u64>, recorder: &mut Recorder) -> Duration {
        let mut time = Duration::ZERO;
        for indexes in blocks(indexes, SINGLE_BLOCK) {
            let operations = self.encoder.operations(indexes.clone());
            let apply = |operation: &Operation| {
                self.network.apply(operation, Check::Detect).introduces_loop
            };
            time += recorder.one_at_a_time(indexes.start, &operations, apply);
        }
        time
    }

    fn in_batches(&mut self, indexes: Range<u64>, len: u64, recorder: &mut Recorder) -> Duration {
        let mut time = Duration::ZERO;
        for indexes in blocks(indexes, SINGLE_BLOCK.next_multiple_of(len)) {
            self.encoder.batches(indexes, len, &mut self.parts);
            let start = Instant::now();
            for Part { first, batch } in &self.parts {
                let previous = (self.job.mode == Mode::Kept).then(|| self.network.clone());
                let report = self.network.apply_batch(batch, Check::Detect);
                drop(previous);
                report.looping().for_each(|offset| recorder.verdicts.add(first + offset as u64));
            }
            time += start.elapsed();
        }
        time
    }

    /// Times single operations throughout a long trace, and hurries over the stretches between.
    fn sampling(&mut self, indexes: Range<u64>, recorder: &mut Recorder) -> Duration {
        let mut time = Duration::ZERO;
        for Range { start, end } in blocks(indexes, SINGLE_BLOCK * u64::from(self.job.sample)) {
            let sampled = end.saturating_sub(SINGLE_BLOCK).max(start);
            time += self.in_batches(start..sampled, DEFAULT_BATCH, recorder);
            time += self.one_at_a_time(sampled..end, recorder);
        }
        time
    }
}

impl Subject for EngineSubject<'_> {
    fn apply(&mut self, indexes: Range<u64>, recorder: &mut Recorder) -> Result<Duration> {
        Ok(match self.job.mode {
            Mode::Single => self.one_at_a_time(indexes, recorder),
            Mode::Latency => self.sampling(indexes, recorder),
            _ => self.in_batches(indexes, self.job.batch(), recorder),
        })
    }

    fn census(&self) -> Census {
        queries::census(&self.network)
    }

    fn sweep(&mut self) -> Result<SweepTimes> {
        queries::sweep(&self.network, self.job.by_link)
    }
}
