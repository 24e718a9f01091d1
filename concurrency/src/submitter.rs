//! The producers' role: handing submissions to the writer.

use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel::{SendTimeoutError, TrySendError};

use crate::queue::{Job, Queue};
use crate::receipt::{Promise, Receipt};
use crate::submission::Submission;
use crate::sync::Sender;

/// Hands submissions to the writer. Clone it into any number of threads.
///
/// Submissions are applied in the order in which the queue accepts them, so those of one thread
/// keep their order.
#[derive(Clone, Debug)]
pub struct Submitter {
    queue: Arc<Queue>,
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

    fn full(job: Job) -> Self {
        Self::Full(Box::new(job.submission))
    }

    fn closed(job: Job) -> Self {
        Self::Closed(Box::new(job.submission))
    }
}

impl Submitter {
    pub(crate) fn new(queue: Arc<Queue>) -> Self {
        Self { queue }
    }

    /// Queues a submission, blocking while the queue is full.
    pub fn submit(&self, submission: impl Into<Submission>) -> Result<Receipt, SubmitError> {
        self.enqueue(submission.into(), |sender, job| {
            sender.send(job).map_err(|error| SubmitError::closed(error.0))
        })
    }

    /// Queues a submission if there is room now.
    pub fn try_submit(&self, submission: impl Into<Submission>) -> Result<Receipt, SubmitError> {
        self.enqueue(submission.into(), |sender, job| {
            sender.try_send(job).map_err(|error| match error {
                TrySendError::Full(job) => SubmitError::full(job),
                TrySendError::Disconnected(job) => SubmitError::closed(job),
            })
        })
    }

    /// Queues a submission, blocking for at most `timeout` while the queue is full.
    pub fn submit_timeout(
        &self,
        submission: impl Into<Submission>,
        timeout: Duration,
    ) -> Result<Receipt, SubmitError> {
        self.enqueue(submission.into(), |sender, job| {
            sender.send_timeout(job, timeout).map_err(|error| match error {
                SendTimeoutError::Timeout(job) => SubmitError::full(job),
                SendTimeoutError::Disconnected(job) => SubmitError::closed(job),
            })
        })
    }

    fn enqueue(
        &self,
        submission: Submission,
        send: impl FnOnce(&Sender<Job>, Job) -> Result<(), SubmitError>,
    ) -> Result<Receipt, SubmitError> {
        let (promise, receipt) = Promise::new();
        let job = Job { submission, promise };
        match &*self.queue.entrance() {
            Some(sender) => send(sender, job).map(|()| receipt),
            None => Err(SubmitError::closed(job)),
        }
    }
}
