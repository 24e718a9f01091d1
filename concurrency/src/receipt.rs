//! The answer to one submission: a slot that the writer fills once.

use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use deltanet_engine::Report;

use crate::refusal::Refusal;
use crate::snapshot::Version;
use crate::sync::{Condvar, Mutex};

/// A committed submission.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Commit {
    /// The first version that holds it. Every snapshot taken from now on is at least this new.
    pub version: Version,
    /// The verdict on each of its operations, against the state just before that operation.
    pub report: Report,
}

/// The answer to a submission, to be waited on, polled or awaited under any executor.
///
/// Every receipt resolves, also on shutdown or a panic. Dropping one does not cancel its submission.
#[derive(Debug)]
pub struct Receipt(Arc<Slot>);

/// The writer's end of a [`Receipt`].
#[derive(Debug)]
pub(crate) struct Promise(Arc<Slot>);

#[derive(Debug)]
struct Slot {
    state: Mutex<State>,
    resolved: Condvar,
}

#[derive(Debug)]
enum State {
    Pending(Option<Waker>),
    Resolved(Result<Commit, Refusal>),
    Taken,
}

impl State {
    fn is_pending(&self) -> bool {
        matches!(self, Self::Pending(_))
    }

    fn take(&mut self) -> Result<Commit, Refusal> {
        match mem::replace(self, Self::Taken) {
            Self::Resolved(answer) => answer,
            _ => panic!("a receipt was used after it had been awaited to completion"),
        }
    }
}

impl Promise {
    pub(crate) fn new() -> (Self, Receipt) {
        let slot = Arc::new(Slot {
            state: Mutex::new(State::Pending(None)),
            resolved: Condvar::default(),
        });
        (Self(Arc::clone(&slot)), Receipt(slot))
    }

    /// The waker runs last and outside the lock: it is foreign code, and may poll or panic.
    pub(crate) fn resolve(self, answer: Result<Commit, Refusal>) {
        let before = mem::replace(&mut *self.0.state.lock(), State::Resolved(answer));
        self.0.resolved.notify_all();
        if let State::Pending(Some(waker)) = before {
            waker.wake();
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
        let mut state = self.0.state.lock();
        self.0.resolved.wait_while(&mut state, |state| state.is_pending());
        state.take()
    }

    /// Whether [`wait`](Self::wait) would return at once.
    pub fn is_ready(&self) -> bool {
        !self.0.state.lock().is_pending()
    }

    /// Blocks for at most `timeout`, and says whether the receipt [is ready](Self::is_ready).
    #[must_use]
    pub fn wait_timeout(&self, timeout: Duration) -> bool {
        let mut state = self.0.state.lock();
        self.0.resolved.wait_while_for(&mut state, |state| state.is_pending(), timeout);
        !state.is_pending()
    }
}

impl Future for Receipt {
    type Output = Result<Commit, Refusal>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let mut state = self.0.state.lock();
        match &mut *state {
            State::Pending(waker) => {
                *waker = Some(context.waker().clone());
                Poll::Pending
            }
            _ => Poll::Ready(state.take()),
        }
    }
}
