//! Counters of the writer's work.

use std::time::Duration;

/// Counters since the verifier started. A *batch* is what the writer takes from the queue at once.
/// They include a submission by the time its receipt resolves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Metrics {
    /// Submissions in the queue now.
    pub queue_depth: usize,
    /// Versions published.
    pub versions: u64,
    /// Submissions committed.
    pub committed: u64,
    /// Submissions refused, for any reason.
    pub refused: u64,
    /// Batches taken. One that is wholly refused makes no version.
    pub batches: u64,
    /// Operations in all batches, refused ones included.
    pub operations: u64,
    /// Operations in the last batch.
    pub last_batch: usize,
    /// Operations in the largest batch.
    pub max_batch: usize,
    /// How long the last batch took to apply, judge and publish.
    pub last_commit_time: Duration,
    /// The longest such time.
    pub max_commit_time: Duration,
    /// The sum of those times.
    pub total_commit_time: Duration,
}

impl Metrics {
    pub(crate) fn record<T, E>(
        &mut self,
        verdicts: &[Result<T, E>],
        operations: usize,
        time: Duration,
    ) {
        let committed = verdicts.iter().filter(|verdict| verdict.is_ok()).count();
        self.versions += u64::from(committed > 0);
        self.committed += committed as u64;
        self.refused += (verdicts.len() - committed) as u64;
        self.batches += 1;
        self.operations += operations as u64;
        self.last_batch = operations;
        self.max_batch = self.max_batch.max(operations);
        self.last_commit_time = time;
        self.max_commit_time = self.max_commit_time.max(time);
        self.total_commit_time += time;
    }
}
