//! Frees replaced versions off the writer's thread.

use std::io;
use std::time::Duration;

use crate::snapshot::Snapshot;
use crate::sync::{self, JoinHandle, Sender};

/// Freeing a version costs a fraction of the commit that replaced it. After a commit shorter than
/// this, freeing is cheaper than waking a thread.
const WORTH_A_WAKE_UP: Duration = Duration::from_micros(100);

#[derive(Debug)]
pub(crate) struct Reclaimer(Option<Worker>);

#[derive(Debug)]
struct Worker {
    backlog: Sender<Vec<Snapshot>>,
    thread: JoinHandle<()>,
}

impl Reclaimer {
    pub(crate) fn start(capacity: usize) -> io::Result<Self> {
        if capacity == 0 {
            return Ok(Self(None));
        }
        let (backlog, retired) = sync::bounded(capacity);
        let thread = sync::spawn("deltanet-free", move || while retired.recv().is_ok() {})?;
        Ok(Self(Some(Worker { backlog, thread })))
    }

    /// Lets go of the versions that a commit displaced. What the thread has no room for is freed
    /// here, so garbage cannot pile up.
    pub(crate) fn retire(&self, retired: Vec<Snapshot>, commit_time: Duration) {
        if let Some(worker) = &self.0
            && commit_time >= WORTH_A_WAKE_UP
            && !retired.is_empty()
        {
            drop(worker.backlog.try_send(retired));
        }
    }

    /// Returns once everything retired has been let go.
    pub(crate) fn finish(self) {
        if let Some(Worker { backlog, thread }) = self.0 {
            drop(backlog);
            drop(thread.join());
        }
    }
}
