//! The answer to one submission: a slot that the writer fills once.

use std::cell::Cell;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use deltanet_engine::Report;
use prefetch_index::prefetch_index;

use crate::refusal::Refusal;
use crate::signal::{Signal, Ticket, WakeUps};
use crate::snapshot::{Snapshot, Version};
use crate::submission::Submission;
use crate::sync::thread_local;

/// A committed submission.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Commit {
    /// The first version that holds it. Every snapshot taken from now on is at least this new.
    pub version: Version,
    /// The verdict on each of its operations, against the state just before that operation.
    pub report: Report,
}

/// A commit with its version's snapshot, if that was asked for. A receipt does not keep a version alive.
pub(crate) type Answer = Result<(Commit, Option<Snapshot>), Refusal>;

/// The answer to a submission, to be waited on, polled or awaited under any executor.
///
/// Every receipt resolves, however the writer ends. Dropping one does not cancel its submission.
#[derive(Debug)]
#[must_use = "the submission may be refused, and only its receipt says so"]
pub struct Receipt {
    slot: Arc<Signal<State>>,
    ticket: Ticket,
    /// A small submission, kept so that the thread which made it also frees it. That spares the writer
    /// most of its traffic with that thread's cache.
    _submission: Option<Arc<Submission>>,
}

/// The writer's end of a [`Receipt`]. Dropping it resolves the receipt too.
#[derive(Debug)]
pub(crate) struct Promise {
    slot: Option<Arc<Signal<State>>>,
    pub(crate) wants_snapshot: bool,
}

#[derive(Debug)]
enum State {
    Pending,
    Resolved(Answer),
    Taken,
}

impl State {
    fn is_ready(&self) -> bool {
        !matches!(self, Self::Pending)
    }

    fn take(&mut self) -> Option<Answer> {
        self.is_ready().then(|| match mem::replace(self, Self::Taken) {
            Self::Resolved(answer) => answer,
            _ => panic!("a receipt was used after it had been awaited to completion"),
        })
    }
}

thread_local! {
    /// The address of the last receipt that this thread got, or zero once the thread has blocked on it.
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no const form")]
    static OUTSTANDING: Cell<usize> = Cell::new(usize::MAX);
}

/// Whether this thread waited for its last submission, and so is likely to wait for its next.
pub(crate) fn caller_waits() -> bool {
    OUTSTANDING.with(Cell::get) == 0
}

impl Promise {
    pub(crate) fn new(submission: &Arc<Submission>, wants_snapshot: bool) -> (Self, Receipt) {
        let is_small = submission.batch.len() <= 1 && submission.is_native();
        let (slot, _submission) =
            (Signal::new(State::Pending), is_small.then(|| submission.clone()));
        let receipt = Receipt { slot: Arc::new(slot), ticket: None, _submission };
        OUTSTANDING.with(|outstanding| outstanding.set(receipt.address()));
        (Self { slot: Some(Arc::clone(&receipt.slot)), wants_snapshot }, receipt)
    }

    pub(crate) fn prefetch(&self) {
        self.slot.iter().for_each(|slot| prefetch_index(std::slice::from_ref(&**slot), 0));
    }

    pub(crate) fn resolve(&mut self, answer: Answer) -> WakeUps {
        let fill = |state: &mut State| *state = State::Resolved(answer);
        self.slot.take().map(|slot| slot.change_and_defer(fill).1).unwrap_or_default()
    }
}

impl Drop for Promise {
    fn drop(&mut self) {
        if self.slot.is_some() {
            self.resolve(Err(Refusal::Aborted("it has ended".to_owned())));
        }
    }
}

impl Receipt {
    /// Blocks until the submission is committed or refused.
    ///
    /// # Panics
    ///
    /// If the receipt has already given its answer as a future.
    pub fn wait(self) -> Result<Commit, Refusal> {
        self.answer().map(|(commit, _)| commit)
    }

    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_ready(&self) -> bool {
        self.slot.with(|state| state.is_ready())
    }

    /// Blocks for at most `timeout`, and says whether the receipt [is ready](Self::is_ready).
    #[must_use]
    pub fn wait_timeout(&self, timeout: Duration) -> bool {
        self.slot.wait(Some(timeout), |state| state.is_ready().then_some(())).is_some()
    }

    pub(crate) fn answer(self) -> Answer {
        OUTSTANDING
            .with(|last| last.set(if last.get() == self.address() { 0 } else { usize::MAX }));
        self.slot.wait(None, State::take).expect("the wait has no timeout")
    }

    pub(crate) fn poll_answer(&mut self, context: &Context<'_>) -> Poll<Answer> {
        self.slot.poll(&mut self.ticket, context, State::take)
    }

    fn address(&self) -> usize {
        Arc::as_ptr(&self.slot).addr()
    }
}

impl Future for Receipt {
    type Output = Result<Commit, Refusal>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.poll_answer(context).map_ok(|(commit, _)| commit)
    }
}
