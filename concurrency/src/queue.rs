//! The bounded queue from submitters to the writer.

use std::sync::Arc;

use crate::receipt::Promise;
use crate::submission::Submission;
use crate::sync::{ArcSwap, Receiver, Sender, bounded};

/// A submission on its way to the writer.
#[derive(Debug)]
pub(crate) struct Job {
    pub(crate) submission: Submission,
    pub(crate) promise: Promise,
}

/// The channel has one sender, which each call borrows for as long as it takes to send. Closing
/// takes the sender away, so the channel disconnects just when the last send in flight has ended.
/// A writer that receives until then has seen every job that was accepted.
#[derive(Debug)]
pub(crate) struct Queue {
    entrance: ArcSwap<Option<Sender<Job>>>,
    exit: Receiver<Job>,
}

impl Queue {
    pub(crate) fn new(capacity: usize) -> Self {
        let (sender, exit) = bounded(capacity);
        Self { entrance: ArcSwap::new(Arc::new(Some(sender))), exit }
    }

    /// The sender, or `None` once closed.
    pub(crate) fn entrance(&self) -> Arc<Option<Sender<Job>>> {
        self.entrance.load_full()
    }

    pub(crate) fn close(&self) {
        self.entrance.swap(Arc::new(None));
    }

    /// Sleeps until there is a job. `None` means that there will never be another.
    pub(crate) fn wait(&self) -> Option<Job> {
        self.exit.recv().ok()
    }

    pub(crate) fn poll(&self) -> Option<Job> {
        self.exit.try_recv().ok()
    }

    pub(crate) fn depth(&self) -> usize {
        self.exit.len()
    }
}
