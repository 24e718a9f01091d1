//! The subscribers' role: following versions in order.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use deltanet_engine::DeltaGraph;

use crate::board::{Board, SubscriberId, WaitError};
use crate::signal::Ticket;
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
#[must_use = "a dropped subscription delivers nothing"]
pub struct Subscription {
    board: Arc<Board>,
    id: SubscriberId,
    ticket: Ticket,
    last: Snapshot,
}

impl Subscription {
    pub(crate) fn new(board: Arc<Board>, capacity: usize) -> Self {
        let (last, id) = board.subscribe(capacity);
        Self { board, id, ticket: None, last }
    }

    /// The version that the next update's delta starts from.
    pub fn snapshot(&self) -> &Snapshot {
        &self.last
    }

    /// Blocks until the next update.
    pub fn recv(&mut self) -> Result<Update, WaitError> {
        self.wait(None)
    }

    /// The next update, if there is one now.
    pub fn try_recv(&mut self) -> Result<Update, WaitError> {
        let taken =
            self.board.audience.with(|audience| audience.take(self.id, self.last.version()));
        self.advance(taken.ok_or(WaitError::NotYet)?)
    }

    /// Blocks for at most `timeout` until the next update.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<Update, WaitError> {
        self.wait(Some(timeout))
    }

    /// [`recv`](Self::recv) as a future, for any executor. Dropping it loses no update.
    pub async fn recv_async(&mut self) -> Result<Update, WaitError> {
        poll_fn(|context| self.poll_recv(context)).await
    }

    /// Polls for the next update, as an implementation of `Stream` would.
    pub fn poll_recv(&mut self, context: &mut Context<'_>) -> Poll<Result<Update, WaitError>> {
        let (id, last) = (self.id, self.last.version());
        let taken = self.board.audience.poll(&mut self.ticket, context, |all| all.take(id, last));
        taken.map(|taken| self.advance(taken))
    }

    fn wait(&mut self, timeout: Option<Duration>) -> Result<Update, WaitError> {
        let taken = self.board.audience.wait(timeout, |all| all.take(self.id, self.last.version()));
        self.advance(taken.ok_or(WaitError::NotYet)?)
    }

    fn advance(&mut self, mut taken: Vec<Snapshot>) -> Result<Update, WaitError> {
        let next = taken.pop().ok_or(WaitError::Closed)?;
        let skipped = next.version().0 - self.last.version().next().0;
        let delta = DeltaGraph::between(&self.last, &next);
        self.last = next.clone();
        Ok(Update { snapshot: next, delta, skipped })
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
        self.board.audience.cancel(self.ticket);
        self.board.unsubscribe(self.id);
    }
}
