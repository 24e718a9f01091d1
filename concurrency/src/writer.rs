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
    pub(crate) workers: Mutex<Option<Workers>>,
    pub(crate) config: Config,
}

/// The other threads of a verifier.
#[derive(Debug)]
pub(crate) struct Workers {
    pub(crate) pool: ThreadPool,
    pub(crate) reclaimer: Reclaimer,
}

impl Writer {
    /// The writer's thread. Returns when the queue is closed and empty.
    pub(crate) fn run(&self) {
        let _end = End(self);
        let (mut round, mut held_over): (Vec<Job>, Option<Job>) = Default::default();
        while let waiting @ Waiting { jobs: 1.., .. } = self.queue.await_turn() {
            self.gather(waiting, &mut round, &mut held_over);
            self.queue.make_room(round.len());
            let base = self.board.snapshot();
            let is_light = self.is_light(&base, &round);
            self.commit(base, &mut round, is_light);
            round.drain(..).for_each(|job| drop(contain(|| drop(job))));
        }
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
            self.commit(base, round, true);
        }
        is_light
    }

    /// Fills a round from what is waiting. The job that did not fit is held over.
    fn gather(&self, waiting: Waiting, round: &mut Vec<Job>, held_over: &mut Option<Job>) {
        let mut room = self.config.version_operations;
        for _ in 0..if waiting.ungrouped > 0 { 1 } else { waiting.jobs } {
            let Some(job) = held_over.take().or_else(|| self.queue.pop()) else { break };
            // An empty submission takes room too, or a stream of them would never end the round.
            let size = job.submission.batch.len().max(1);
            if size > room && !round.is_empty() {
                return *held_over = Some(job);
            }
            room = room.saturating_sub(size);
            round.push(job);
        }
    }

    /// Whether the round needs no pool, and runs no code of the caller's.
    fn is_light(&self, base: &Snapshot, round: &[Job]) -> bool {
        let is_light = |Submission { batch, edit, guards, .. }: &Submission| {
            let mut guards = self.config.guards.iter().chain(guards);
            edit.is_none()
                && guards.all(|guard: &Guard| batch.len() == 1 && guard.is_built_in())
                && base.is_light(batch)
        };
        operations(round) <= LIGHT_OPERATIONS && round.iter().all(|job| is_light(&job.submission))
    }

    /// Foreign code runs only inside `contain`, so every promise gets its true answer. The pool is entered
    /// only to make the version: it is free while the writer sleeps, and while wakers run.
    fn commit(&self, base: Snapshot, round: &mut [Job], is_light: bool) {
        let (started, operations) = (Instant::now(), operations(round));
        let pool = (!is_light).then(|| Some(self.workers.lock().as_ref()?.pool.clone())).flatten();
        let make = || {
            let Draft { network, version, verdicts, .. } = self.prepare(&base, round, operations);
            let newest = (version > base.version()).then(|| Snapshot::new(version, network));
            drop(base);
            let published = newest.as_ref().map(|newest| self.board.publish(newest));
            (version, verdicts, newest, published.unwrap_or_default())
        };
        let (version, verdicts, newest, (retired, wake_ups)) = match pool {
            Some(pool) => pool.install(make),
            None => make(),
        };
        let commit_time = started.elapsed();
        self.metrics.lock().record(&verdicts, operations, commit_time);

        for (Job { promise, .. }, verdict) in round.iter_mut().zip(verdicts) {
            let snapshot = newest.as_ref().filter(|_| promise.wants_snapshot).cloned();
            let answer = verdict.map(|report| (Commit { version, report }, snapshot));
            drop(contain(|| promise.resolve(answer)));
        }
        drop(wake_ups);
        if let Some(workers) = &*self.workers.lock() {
            workers.reclaimer.retire(retired, commit_time);
        }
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
        let Writer { queue, board, workers, .. } = self.0;
        queue.abandon();
        std::iter::from_fn(|| queue.pop()).for_each(|job| drop(contain(|| drop(job))));
        board.close();
        let workers = workers.lock().take();
        workers.into_iter().for_each(|workers| workers.reclaimer.finish());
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
            workers: Mutex::default(),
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
