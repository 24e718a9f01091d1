//! The writer's role: take what is waiting, apply it, publish it, and only then answer.

use std::sync::Arc;
use std::time::Instant;

use deltanet_engine::Check;

use crate::board::Board;
use crate::draft::Draft;
use crate::metrics::Metrics;
use crate::panic::contain;
use crate::queue::{Job, Queue};
use crate::receipt::{Commit, Promise};
use crate::reclaimer::Reclaimer;
use crate::snapshot::Snapshot;
use crate::submission::Submission;
use crate::sync::{Mutex, ThreadPool};

pub(crate) struct Writer {
    pub(crate) queue: Arc<Queue>,
    pub(crate) board: Arc<Board>,
    pub(crate) metrics: Arc<Mutex<Metrics>>,
    pub(crate) reclaimer: Reclaimer,
    pub(crate) check: Check,
    pub(crate) version_operations: usize,
}

/// The jobs that share a version, each submission at the index of its promise.
#[derive(Default)]
struct Round {
    submissions: Vec<Submission>,
    promises: Vec<Promise>,
}

impl Writer {
    /// Returns when the queue is closed and empty.
    pub(crate) fn run(self, pool: &ThreadPool) {
        let mut held_over = None;
        while let Some(first) = held_over.take().or_else(|| self.queue.wait()) {
            let mut round = Round::default();
            held_over = self.gather(first, &mut round);
            pool.install(|| self.commit(round));
        }
        self.board.close();
        self.reclaimer.finish();
    }

    /// Fills a round from what is waiting now, and returns the job that did not fit, if any.
    fn gather(&self, mut job: Job, round: &mut Round) -> Option<Job> {
        // An empty submission takes room too, or a stream of them would never end the round.
        let size = |job: &Job| job.submission.batch.len().max(1);
        let mut room = self.version_operations;
        loop {
            room = room.saturating_sub(size(&job));
            round.submissions.push(job.submission);
            round.promises.push(job.promise);
            if room == 0 {
                return None;
            }
            job = self.queue.poll()?;
            if size(&job) > room {
                return Some(job);
            }
        }
    }

    /// Foreign code runs only inside `contain`, so every promise gets its true answer.
    fn commit(&self, Round { submissions, promises }: Round) {
        let started = Instant::now();
        let operations = submissions.iter().map(|submission| submission.batch.len()).sum();
        let base = self.board.snapshot();
        let Draft { network, version, verdicts } = self.prepare(&base, &submissions, operations);

        let changed = version > base.version();
        drop(base);
        let retired =
            if changed { self.board.publish(&Snapshot::new(version, network)) } else { Vec::new() };
        let commit_time = started.elapsed();
        self.metrics.lock().record(&verdicts, operations, commit_time);

        for (promise, verdict) in promises.into_iter().zip(verdicts) {
            drop(contain(|| promise.resolve(verdict.map(|report| Commit { version, report }))));
        }
        self.reclaimer.retire(retired, commit_time);
        for submission in submissions {
            drop(contain(|| drop(submission)));
        }
    }

    fn prepare(&self, base: &Snapshot, submissions: &[Submission], operations: usize) -> Draft {
        let prepare = || {
            let span = tracing::debug_span!(
                "commit",
                base = base.version().0,
                submissions = submissions.len(),
                operations
            );
            span.in_scope(|| Draft::prepare(base, submissions, self.check))
        };
        contain(prepare).unwrap_or_else(|message| Draft::aborted(base, submissions, &message))
    }
}
