//! The readers' role: taking snapshots.

use std::sync::Arc;
use std::time::Duration;

use crate::board::{Board, WaitError};
use crate::snapshot::{Snapshot, Version};
use crate::subscription::Subscription;

/// Takes snapshots. Clone it into any number of threads; it keeps working after shutdown.
#[derive(Clone, Debug)]
pub struct Reader {
    board: Arc<Board>,
}

impl Reader {
    pub(crate) fn new(board: Arc<Board>) -> Self {
        Self { board }
    }

    /// The newest version. Costs O(1), takes no lock and never waits for the writer.
    pub fn snapshot(&self) -> Snapshot {
        self.board.snapshot()
    }

    /// Blocks until `version` is published, and returns it or a later one.
    pub fn wait_for(&self, version: Version) -> Result<Snapshot, WaitError> {
        self.wait(version, None)
    }

    /// [`wait_for`](Self::wait_for) as a future, for any executor. It can be dropped at any time.
    pub async fn wait_for_async(&self, version: Version) -> Result<Snapshot, WaitError> {
        self.board.audience.until(|audience| self.board.arrival(audience, version)).await
    }

    /// Like [`wait_for`](Self::wait_for), but blocks for at most `timeout`.
    pub fn wait_for_timeout(
        &self,
        version: Version,
        timeout: Duration,
    ) -> Result<Snapshot, WaitError> {
        self.wait(version, Some(timeout))
    }

    /// Follows every version after the newest one, which is [`Subscription::snapshot`].
    ///
    /// Up to `backlog` versions (at least one) wait for the subscriber, and stay in memory
    /// meanwhile. If it falls further behind than that, it [lags](crate::Update::lagged).
    pub fn subscribe(&self, backlog: usize) -> Subscription {
        Subscription::new(Arc::clone(&self.board), backlog.max(1))
    }

    fn wait(&self, version: Version, timeout: Option<Duration>) -> Result<Snapshot, WaitError> {
        let arrival =
            self.board.audience.wait(timeout, |audience| self.board.arrival(audience, version));
        arrival.unwrap_or(Err(WaitError::NotYet))
    }
}
