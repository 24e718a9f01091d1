//! The bounded queue from submitters to the writer, and the question of who the writer is.
//!
//! One thread at a time has the writer's *turn*. That is the writer's own thread, or a caller that found
//! the queue empty and the turn free.

use std::sync::Arc;
use std::time::Duration;

use crate::receipt::Promise;
use crate::signal::Signal;
use crate::submission::Submission;
use crate::sync::{Condvar, SegQueue, ThreadId, current_thread};

/// A submission on its way to the writer.
#[derive(Debug)]
pub(crate) struct Job {
    pub(crate) submission: Arc<Submission>,
    pub(crate) promise: Promise,
    /// Whether it is conditional on a version that had not been published when it was submitted.
    pub(crate) looks_ahead: bool,
}

/// Why a job was not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Denial {
    Full,
    Closed,
}

/// Jobs are pushed under the lock of `state`, which counts them, and popped without it. Memory follows
/// the jobs that wait, not the capacity.
#[derive(Debug)]
pub(crate) struct Queue {
    jobs: SegQueue<Job>,
    /// Its waiters are submitters that want room.
    state: Signal<State>,
    has_work: Condvar,
    capacity: usize,
}

#[derive(Debug, Default)]
struct State {
    waiting: Waiting,
    /// Submitters that were blocked before the queue closed. They still get in.
    blocked: usize,
    closed: bool,
    /// Whether the writer has ended, so that nothing gets in.
    abandoned: bool,
    turn: Option<ThreadId>,
}

/// The jobs that are in no round yet.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Waiting {
    pub(crate) jobs: usize,
    /// How many of the first are ahead of one that looks ahead. Each of them gets a version of its own,
    /// so that the number which that one names does not depend on how they are grouped.
    pub(crate) ungrouped: usize,
}

/// A caller's turn as the writer, until this is dropped.
pub(crate) struct Turn<'a>(&'a Queue);

impl Queue {
    pub(crate) fn new(capacity: usize) -> Self {
        let (jobs, state, has_work) = Default::default();
        Self { jobs, state, has_work, capacity }
    }

    /// Takes the job out of `job` if there is room within `timeout`.
    pub(crate) fn push(
        &self,
        job: &mut Option<Job>,
        timeout: Option<Duration>,
    ) -> Result<(), Denial> {
        let may_block = timeout != Some(Duration::ZERO);
        let at_once = self.state.with(|state| {
            let answer = self.offer(state, job, state.closed);
            state.blocked += usize::from(answer.is_none() && may_block);
            answer
        });
        if at_once.is_some() || !may_block {
            return at_once.unwrap_or(Err(Denial::Full));
        }
        let answer = self.state.wait(timeout, |state| self.offer(state, job, state.abandoned));
        self.state.with(|state| state.blocked -= 1);
        self.has_work.notify_all();
        answer.unwrap_or(Err(Denial::Full))
    }

    /// A future may never be polled again, so shutdown does not wait for one.
    pub(crate) async fn push_async(&self, job: &mut Option<Job>) -> Result<(), Denial> {
        self.state.until(|state| self.offer(state, job, state.closed)).await
    }

    /// `None` if the queue is full.
    fn offer(
        &self,
        state: &mut State,
        job: &mut Option<Job>,
        is_late: bool,
    ) -> Option<Result<(), Denial>> {
        let waiting = &mut state.waiting;
        if is_late {
            return Some(Err(Denial::Closed));
        }
        let job = job.take_if(|_| waiting.jobs < self.capacity)?;
        if job.looks_ahead {
            waiting.ungrouped = waiting.jobs;
        }
        waiting.jobs += 1;
        self.jobs.push(job);
        if state.turn.is_none() {
            self.has_work.notify_all();
        }
        Some(Ok(()))
    }

    /// The turn, if it is free and no job is ahead of the caller's.
    pub(crate) fn borrow_turn(&self) -> Option<Turn<'_>> {
        self.state.with(|state| {
            let is_free = state.turn.is_none() && state.waiting.jobs + state.blocked == 0;
            (is_free && !state.closed).then(|| {
                state.turn = Some(current_thread());
                Turn(self)
            })
        })
    }

    /// For the writer's thread: gives up the turn, sleeps until there are jobs, and takes it again. No
    /// job means that there will never be another.
    pub(crate) fn await_turn(&self) -> Waiting {
        let writer = current_thread();
        let waiting = self.state.wait_on(&self.has_work, None, |state| {
            state.turn.take_if(|holder| *holder == writer);
            let is_due = state.waiting.jobs > 0 || state.closed && state.blocked == 0;
            (is_due && state.turn.is_none()).then(|| {
                state.turn = Some(writer);
                state.waiting
            })
        });
        waiting.unwrap_or_default()
    }

    pub(crate) fn pop(&self) -> Option<Job> {
        self.jobs.pop()
    }

    /// Frees the places of `jobs` that have joined a round.
    pub(crate) fn make_room(&self, jobs: usize) {
        self.state.change(|State { waiting, .. }| {
            waiting.jobs -= jobs;
            waiting.ungrouped = waiting.ungrouped.saturating_sub(jobs);
        });
    }

    /// Returns whether the calling thread has the turn.
    pub(crate) fn close(&self) -> bool {
        let turn = self.state.change(|state| {
            state.closed = true;
            state.turn
        });
        self.has_work.notify_all();
        turn == Some(current_thread())
    }

    /// Turns every submitter away. What is in the queue then stays there for [`Self::pop`].
    pub(crate) fn abandon(&self) {
        self.state.change(|state| (state.closed, state.abandoned) = (true, true));
    }

    pub(crate) fn waiting(&self) -> Waiting {
        self.state.with(|state| state.waiting)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let is_due = self.0.state.with(|state| {
            state.turn = None;
            state.waiting.jobs > 0 || state.closed
        });
        if is_due {
            self.0.has_work.notify_all();
        }
    }
}
