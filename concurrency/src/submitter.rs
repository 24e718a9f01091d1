//! The producers' role: handing submissions to the writer.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use deltanet_engine::Report;

use crate::queue::{Denial, Job};
use crate::receipt::{Answer, Promise, Receipt, caller_waits};
use crate::refusal::Refusal;
use crate::snapshot::Snapshot;
use crate::submission::Submission;
use crate::writer::Writer;

/// Hands submissions to the writer. Clone it into any number of threads.
///
/// Submissions are applied in the order in which the queue accepts them, so those of one thread
/// keep their order.
#[derive(Clone, Debug)]
pub struct Submitter {
    writer: Arc<Writer>,
}

/// The queue did not accept a submission, which comes back unharmed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SubmitError {
    /// There was no room in the time allowed.
    #[error("the verifier's queue is full")]
    Full(Box<Submission>),
    /// The verifier is shutting down, or has shut down.
    #[error("the verifier has shut down")]
    Closed(Box<Submission>),
}

impl SubmitError {
    /// The submission, to try again.
    pub fn into_submission(self) -> Submission {
        match self {
            Self::Full(submission) | Self::Closed(submission) => *submission,
        }
    }
}

impl Submitter {
    pub(crate) fn new(writer: Arc<Writer>) -> Self {
        Self { writer }
    }

    /// Queues a submission, blocking while the queue is full.
    ///
    /// A thread that waited for its last receipt is expected to wait for this one. So if the writer is
    /// idle and the change takes microseconds, it is committed before this returns.
    pub fn submit(&self, submission: impl Into<Submission>) -> Result<Receipt, SubmitError> {
        let will_wait = caller_waits();
        self.send(self.job(submission.into(), false), will_wait, None)
    }

    /// Queues a submission if there is room now.
    pub fn try_submit(&self, submission: impl Into<Submission>) -> Result<Receipt, SubmitError> {
        self.submit_timeout(submission, Duration::ZERO)
    }

    /// Queues a submission, blocking for at most `timeout` while the queue is full.
    pub fn submit_timeout(
        &self,
        submission: impl Into<Submission>,
        timeout: Duration,
    ) -> Result<Receipt, SubmitError> {
        self.send(self.job(submission.into(), false), false, Some(timeout))
    }

    /// [`submit`](Self::submit) as a future, for any executor. If it is dropped before it completes,
    /// nothing is submitted.
    pub async fn submit_async(
        &self,
        submission: impl Into<Submission>,
    ) -> Result<Receipt, SubmitError> {
        self.send_async(self.job(submission.into(), false)).await
    }

    /// Submits, waits, and hands back the first version that holds the submission, with its report.
    pub fn commit(&self, submission: impl Into<Submission>) -> Result<(Snapshot, Report), Refusal> {
        let receipt = self.send(self.job(submission.into(), true), true, None);
        with_snapshot(receipt.map_err(|_| Refusal::Closed)?.answer())
    }

    /// [`commit`](Self::commit) as a future, for any executor.
    pub async fn commit_async(
        &self,
        submission: impl Into<Submission>,
    ) -> Result<(Snapshot, Report), Refusal> {
        let receipt = self.send_async(self.job(submission.into(), true)).await;
        let mut receipt = receipt.map_err(|_| Refusal::Closed)?;
        with_snapshot(poll_fn(|context| receipt.poll_answer(context)).await)
    }

    /// Read, modify, commit: commits what `decide` makes of the newest snapshot, and starts over if
    /// anything else was committed meanwhile. So `decide` may run several times, on this thread.
    ///
    /// Beside a steady stream of commits it may never get through. [`Submission::edit`] always does.
    pub fn update<S: Into<Submission>>(
        &self,
        mut decide: impl FnMut(&Snapshot) -> S,
    ) -> Result<(Snapshot, Report), Refusal> {
        loop {
            let snapshot = self.writer.board.snapshot();
            let submission = decide(&snapshot).into().if_version(snapshot.version());
            drop(snapshot);
            match self.commit(submission) {
                Err(Refusal::Stale { .. }) => {}
                answer => return answer,
            }
        }
    }

    fn job(&self, submission: Submission, wants_snapshot: bool) -> (Job, Receipt) {
        let submission = Arc::new(submission);
        let (promise, receipt) = Promise::new(&submission, wants_snapshot);
        let looks_ahead = (submission.expected)
            .is_some_and(|expected| expected > self.writer.board.snapshot().version());
        (Job { submission, promise, looks_ahead }, receipt)
    }

    fn send(
        &self,
        (mut job, receipt): (Job, Receipt),
        will_wait: bool,
        timeout: Option<Duration>,
    ) -> Result<Receipt, SubmitError> {
        if will_wait && self.writer.commit_here(&mut job) {
            return Ok(receipt);
        }
        let mut job = Some(job);
        let pushed = self.writer.queue.push(&mut job, timeout);
        accepted(pushed, job).map(|()| receipt)
    }

    async fn send_async(&self, (job, receipt): (Job, Receipt)) -> Result<Receipt, SubmitError> {
        let mut job = Some(job);
        let pushed = self.writer.queue.push_async(&mut job).await;
        accepted(pushed, job).map(|()| receipt)
    }
}

/// `left` is the job, if the queue did not take it.
fn accepted(pushed: Result<(), Denial>, left: Option<Job>) -> Result<(), SubmitError> {
    match (pushed, left.map(|job| Box::new(Arc::unwrap_or_clone(job.submission)))) {
        (Err(Denial::Full), Some(submission)) => Err(SubmitError::Full(submission)),
        (_, Some(submission)) => Err(SubmitError::Closed(submission)),
        (_, None) => Ok(()),
    }
}

fn with_snapshot(answer: Answer) -> Result<(Snapshot, Report), Refusal> {
    answer.map(|(commit, snapshot)| (snapshot.expect("the promise asked for one"), commit.report))
}
