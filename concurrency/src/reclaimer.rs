//! Frees replaced versions off the writer's thread.

use std::io;
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use crossbeam::channel::{Sender, unbounded};

use crate::snapshot::Snapshot;

/// Freeing a version costs a fraction of the commit that replaced it. After a commit shorter than
/// this, freeing is cheaper than waking a thread, and leaves the memory in the writer's cache for the next.
const WORTH_A_WAKE_UP: Duration = Duration::from_millis(2);

#[derive(Debug)]
pub(crate) struct Reclaimer(Option<Worker>);

#[derive(Debug)]
struct Worker {
    /// Only the writer sends, so it can keep to `capacity` without the room being set aside.
    backlog: Sender<Vec<Snapshot>>,
    capacity: usize,
    thread: JoinHandle<()>,
}

impl Reclaimer {
    pub(crate) fn start(capacity: usize) -> io::Result<Self> {
        if capacity == 0 {
            return Ok(Self(None));
        }
        let (backlog, retired) = unbounded();
        let builder = Builder::new().name("deltanet-free".to_owned());
        let thread = builder.spawn(move || while retired.recv().is_ok() {})?;
        Ok(Self(Some(Worker { backlog, capacity, thread })))
    }

    /// Lets go of the versions that a commit displaced. What the thread has no room for is freed
    /// here, so garbage cannot pile up.
    pub(crate) fn retire(&self, retired: Vec<Snapshot>, commit_time: Duration) {
        if let Some(worker) = &self.0
            && commit_time >= WORTH_A_WAKE_UP
            && !retired.is_empty()
            && worker.backlog.len() < worker.capacity
        {
            drop(worker.backlog.send(retired));
        }
    }

    /// Returns once everything retired has been let go.
    pub(crate) fn finish(self) {
        if let Some(Worker { backlog, thread, .. }) = self.0 {
            drop(backlog);
            drop(thread.join());
        }
    }
}
