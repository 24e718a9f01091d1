//! A system under measurement, and what records its answers.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use hdrhistogram::Histogram;

use super::measurement::{Census, SweepTimes, Verdicts};

/// How many operations are generated ahead when they are applied one at a time.
pub const SINGLE_BLOCK: u64 = 1 << 16;

/// A verifier, with the trace that it is fed.
pub trait Subject {
    /// Applies some of the trace, and returns how long that took. Operations are put into the
    /// verifier's own input form a block at a time, off the clock.
    fn apply(&mut self, indexes: Range<u64>, recorder: &mut Recorder) -> Result<Duration>;

    fn census(&self) -> Census;

    /// Fails each directed link in turn, with fallback and loop checks.
    fn sweep(&mut self) -> Result<SweepTimes>;

    /// How many versions were published, by a verifier that does so.
    fn versions(&self) -> Option<u64> {
        None
    }
}

/// Gathers verdicts, and in the latency mode the time of each operation.
#[derive(Debug)]
pub struct Recorder {
    pub verdicts: Verdicts,
    pub latencies: Option<Histogram<u64>>,
}

impl Recorder {
    /// Times `introduces_loop` on each of `inputs`, the first of which has the index `first`.
    pub fn one_at_a_time<T>(
        &mut self,
        first: u64,
        inputs: &[T],
        mut introduces_loop: impl FnMut(&T) -> bool,
    ) -> Duration {
        let start = Instant::now();
        for (index, input) in (first..).zip(inputs) {
            let before = self.latencies.is_some().then(Instant::now);
            let loops = introduces_loop(input);
            if let (Some(before), Some(latencies)) = (before, &mut self.latencies) {
                latencies.saturating_record(before.elapsed().as_nanos() as u64);
            }
            if loops {
                self.verdicts.add(index);
            }
        }
        start.elapsed()
    }
}
