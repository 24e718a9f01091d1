//! The subscribers' role: following versions in order.

use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel::{RecvTimeoutError, TryRecvError};
use deltanet_engine::DeltaGraph;

use crate::board::{Backlog, Board, WaitError};
use crate::snapshot::Snapshot;

/// A new version, and how it differs from the last one that the subscription delivered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Update {
    /// The new version.
    pub snapshot: Snapshot,
    /// The exact change since the last one. It is lazy, so its cost falls on the thread that asks.
    pub delta: DeltaGraph,
    /// How many versions in between were passed over. The delta holds their net effect.
    pub skipped: u64,
}

impl Update {
    /// Whether the subscriber fell too far behind, and skipped to the newest version.
    pub fn lagged(&self) -> bool {
        self.skipped > 0
    }
}

/// Delivers versions in order. The writer never waits for it.
///
/// As an iterator it blocks for each update, and ends after the verifier's last version.
#[derive(Debug)]
pub struct Subscription {
    board: Arc<Board>,
    backlog: Backlog,
    last: Snapshot,
}

impl Subscription {
    pub(crate) fn new(board: Arc<Board>, capacity: usize) -> Self {
        let (last, backlog) = board.subscribe(capacity);
        Self { board, backlog, last }
    }

    /// The version that the next update's delta starts from.
    pub fn snapshot(&self) -> &Snapshot {
        &self.last
    }

    /// Blocks until the next update.
    pub fn recv(&mut self) -> Result<Update, WaitError> {
        let next = self.backlog.recv().map_err(|_| WaitError::Closed)?;
        Ok(self.advance(next))
    }

    /// The next update, if there is one now.
    pub fn try_recv(&mut self) -> Result<Update, WaitError> {
        let next = self.backlog.try_recv().map_err(|error| match error {
            TryRecvError::Empty => WaitError::NotYet,
            TryRecvError::Disconnected => WaitError::Closed,
        })?;
        Ok(self.advance(next))
    }

    /// Blocks for at most `timeout` until the next update.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<Update, WaitError> {
        let next = self.backlog.recv_timeout(timeout).map_err(|error| match error {
            RecvTimeoutError::Timeout => WaitError::NotYet,
            RecvTimeoutError::Disconnected => WaitError::Closed,
        })?;
        Ok(self.advance(next))
    }

    fn advance(&mut self, mut next: Snapshot) -> Update {
        let expected = self.last.version().next();
        if next.version() != expected {
            // Bounded by the length, so that a fast writer cannot keep the subscriber here.
            next = (0..self.backlog.len())
                .map_while(|_| self.backlog.try_recv().ok())
                .last()
                .unwrap_or(next);
        }
        let delta = DeltaGraph::between(&self.last, &next);
        self.last = next.clone();
        Update { skipped: next.version().0 - expected.0, snapshot: next, delta }
    }
}

impl Iterator for Subscription {
    type Item = Update;

    fn next(&mut self) -> Option<Update> {
        self.recv().ok()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.board.unsubscribe(&self.backlog);
    }
}
