//! The writer's role: take what is waiting, apply it, publish it, and only then answer.

use std::sync::Arc;
use std::time::Instant;

use crate::board::Board;
use crate::config::Config;
use crate::draft::Draft;
use crate::guard::Guard;
use crate::metrics::Metrics;
use crate::panic::contain;
use crate::queue::{Job, Queue, Waiting};
use crate::receipt::Commit;
use crate::reclaimer::Reclaimer;
use crate::signal::WakeUps;
use crate::snapshot::Snapshot;
use crate::submission::Submission;
use crate::sync::{Mutex, ThreadPool, is_pool_worker};

/// A round of more operations than this goes to the pool, whatever they are.
const LIGHT_OPERATIONS: usize = 256;

/// Everything that the thread with the writer's turn works with.
#[derive(Debug)]
pub(crate) struct Writer {
    pub(crate) queue: Queue,
    pub(crate) board: Arc<Board>,
    pub(crate) metrics: Mutex<Metrics>,
    /// Gone once the writer has ended, since handles may outlive that by long.
    pub(crate) reclaimer: Mutex<Option<Reclaimer>>,
    pub(crate) config: Config,
    pub(crate) owns_pool: bool,
}

/// The jobs that share a version, and the one that did not fit.
#[derive(Default)]
struct Round {
    jobs: Vec<Job>,
    held_over: Option<Job>,
}

impl Writer {
    /// The writer's thread. Returns when the queue is closed and empty.
    pub(crate) fn run(&self, pool: &ThreadPool) {
        let (_end, mut round) = (End(self), Round::default());
        while self.gather(self.queue.await_turn(), &mut round) {
            // Wakers run here and not on the pool, where what they spawn would wait for the writer.
            let _wake_ups = if self.is_light(&self.board.snapshot(), &round.jobs) {
                self.commit_and_clear(&mut round)
            } else {
                pool.install(|| self.commit_while_busy(&mut round))
            };
        }
    }

    /// Staying on the pool saves two thread switches a version. The writer leaves it whenever other work
    /// may be waiting there, and before it sleeps.
    fn commit_while_busy(&self, round: &mut Round) -> WakeUps {
        loop {
            let is_private = self.owns_pool && round.jobs.iter().all(|job| self.is_native(job));
            let wake_ups = self.commit_and_clear(round);
            if !(is_private && wake_ups.is_empty() && self.gather(self.queue.waiting(), round)) {
                return wake_ups;
            }
        }
    }

    fn commit_and_clear(&self, round: &mut Round) -> WakeUps {
        let wake_ups = self.commit(self.board.snapshot(), &mut round.jobs);
        round.jobs.drain(..).for_each(|job| drop(contain(|| drop(job))));
        wake_ups
    }

    /// Commits a light job on the calling thread if the writer is idle, which saves two thread switches.
    /// A rayon worker may pick up another caller's task meanwhile, so it never has the turn.
    pub(crate) fn commit_here(&self, job: &mut Job) -> bool {
        let round = std::slice::from_mut(job);
        let Some(_turn) = (!is_pool_worker()).then(|| self.queue.borrow_turn()).flatten() else {
            return false;
        };
        let base = self.board.snapshot();
        let is_light = self.is_light(&base, round);
        if is_light {
            drop(self.commit(base, round));
        }
        is_light
    }

    /// Fills a round from what is waiting, and returns whether there was anything.
    fn gather(&self, waiting: Waiting, Round { jobs, held_over }: &mut Round) -> bool {
        let mut room = self.config.version_operations;
        for _ in 0..if waiting.ungrouped > 0 { 1 } else { waiting.jobs } {
            let Some(job) = held_over.take().or_else(|| self.queue.pop()) else { break };
            // An empty submission takes room too, or a stream of them would never end the round.
            let size = job.submission.batch.len().max(1);
            if size > room && !jobs.is_empty() {
                *held_over = Some(job);
                break;
            }
            room = room.saturating_sub(size);
            jobs.push(job);
        }
        self.queue.make_room(jobs.len());
        !jobs.is_empty()
    }

    /// Whether the job runs no code of the caller's.
    fn is_native(&self, job: &Job) -> bool {
        job.submission.is_native() && self.config.guards.iter().all(Guard::is_built_in)
    }

    /// Whether the round is native and needs no pool.
    fn is_light(&self, base: &Snapshot, round: &[Job]) -> bool {
        let is_light = |job: &Job| {
            let Submission { batch, guards, .. } = &*job.submission;
            let is_guarded = !(guards.is_empty() && self.config.guards.is_empty());
            self.is_native(job) && (batch.len() == 1 || !is_guarded) && base.is_light(batch)
        };
        operations(round) <= LIGHT_OPERATIONS && round.iter().all(is_light)
    }

    /// Foreign code runs only inside `contain`, so every promise gets its true answer.
    fn commit(&self, base: Snapshot, round: &mut [Job]) -> WakeUps {
        let (started, operations) = (Instant::now(), operations(round));
        let Draft { network, version, verdicts, .. } = self.prepare(&base, round, operations);
        let newest = (version > base.version()).then(|| Snapshot::new(version, network));
        drop(base);
        let published = newest.as_ref().map(|newest| self.board.publish(newest));
        let ((retired, mut wake_ups), commit_time) =
            (published.unwrap_or_default(), started.elapsed());
        self.metrics.lock().record(&verdicts, operations, commit_time);

        // Each lock waits for its cache line, which another core wrote. Asking for all first overlaps that.
        round.iter().for_each(|job| job.promise.prefetch());
        for (Job { promise, .. }, verdict) in round.iter_mut().zip(verdicts) {
            let snapshot = newest.as_ref().filter(|_| promise.wants_snapshot).cloned();
            let answer = verdict.map(|report| (Commit { version, report }, snapshot));
            wake_ups.append(contain(|| promise.resolve(answer)).unwrap_or_default());
        }
        if let Some(reclaimer) = &*self.reclaimer.lock() {
            reclaimer.retire(retired, commit_time);
        }
        wake_ups
    }

    fn prepare(&self, base: &Snapshot, round: &[Job], operations: usize) -> Draft<'_> {
        let prepare = || {
            let (version, submissions) = (base.version().0, round.len());
            let span = tracing::debug_span!("commit", base = version, submissions, operations);
            span.in_scope(|| Draft::prepare(base, round, &self.config))
        };
        contain(prepare).unwrap_or_else(|why| Draft::aborted(base, round.len(), &self.config, &why))
    }
}

fn operations(round: &[Job]) -> usize {
    round.iter().map(|job| job.submission.batch.len()).sum()
}

/// Leaves nobody waiting, however the writer's thread ends.
struct End<'a>(&'a Writer);

impl Drop for End<'_> {
    fn drop(&mut self) {
        let Writer { queue, board, reclaimer, .. } = self.0;
        queue.abandon();
        std::iter::from_fn(|| queue.pop()).for_each(|job| drop(contain(|| drop(job))));
        board.close();
        let reclaimer = reclaimer.lock().take();
        reclaimer.into_iter().for_each(Reclaimer::finish);
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use deltanet_engine::{Batch, Network};

    use super::*;
    use crate::{Reader, Refusal, SubmitError, Submitter, Version, WaitError};

    #[test]
    fn a_writer_that_unwinds_leaves_nobody_waiting() {
        let writer = Arc::new(Writer {
            queue: Queue::new(1),
            board: Board::new(Snapshot::new(Version(0), Network::new())).into(),
            metrics: Mutex::default(),
            reclaimer: Mutex::default(),
            owns_pool: true,
            config: Config::default(),
        });
        let (submitter, reader) =
            (Submitter::new(writer.clone()), Reader::new(writer.board.clone()));
        let queued = submitter.submit(Batch::new()).unwrap();
        std::thread::scope(|scope| {
            let blocked = scope.spawn(|| submitter.submit(Batch::new()));
            let waiter = scope.spawn(|| reader.wait_for(Version(1)));
            let dying = scope.spawn(|| {
                let _end = End(&writer);
                std::panic::resume_unwind(Box::new(()));
            });
            assert!(dying.join().is_err());
            assert!(matches!(blocked.join().unwrap(), Err(SubmitError::Closed(_))));
            assert_eq!(waiter.join().unwrap().unwrap_err(), WaitError::Closed);
        });
        assert!(matches!(queued.wait(), Err(Refusal::Aborted(_))));
    }
}
