//! Where the writer posts versions, and where readers find them and wait for them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::signal::{Signal, WakeUps};
use crate::snapshot::{Published, Snapshot, Version};
use crate::sync::ArcSwap;

/// Why a wait for a version ended without one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WaitError {
    /// It was not published in the time allowed.
    #[error("the version has not been published yet")]
    NotYet,
    /// The verifier has shut down, so it never will be.
    #[error("the verifier has shut down")]
    Closed,
}

/// `newest` is read without a lock, but written only under the lock of `audience`. So whoever holds
/// that lock can look at the version and then wait, or subscribe, without missing the next one.
#[derive(Debug)]
pub(crate) struct Board {
    newest: ArcSwap<Published>,
    pub(crate) audience: Signal<Audience>,
}

#[derive(Debug, Default)]
pub(crate) struct Audience {
    version: Version,
    closed: bool,
    backlogs: BTreeMap<SubscriberId, Backlog>,
    subscribers: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SubscriberId(u64);

/// The versions that a subscription has yet to take.
#[derive(Debug)]
struct Backlog {
    versions: VecDeque<Snapshot>,
    capacity: usize,
}

impl Board {
    pub(crate) fn new(first: Snapshot) -> Self {
        let audience = Signal::new(Audience { version: first.version(), ..Audience::default() });
        Self { newest: ArcSwap::new(first.0), audience }
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        Snapshot(self.newest.load_full())
    }

    /// Posts the next version. Returns the old ones that this displaces, so that none is freed
    /// under the lock, and the tasks to wake.
    pub(crate) fn publish(&self, snapshot: &Snapshot) -> (Vec<Snapshot>, WakeUps) {
        self.audience.change_and_defer(|audience| {
            let mut retired = vec![Snapshot(self.newest.swap(Arc::clone(&snapshot.0)))];
            audience.version = snapshot.version();
            // A full backlog loses its oldest version, so the newest is always there to catch up with.
            for Backlog { versions, capacity } in audience.backlogs.values_mut() {
                retired
                    .extend((versions.len() >= *capacity).then(|| versions.pop_front()).flatten());
                versions.push_back(snapshot.clone());
            }
            retired
        })
    }

    /// Says that no version will follow. Subscribers still get their backlogs.
    pub(crate) fn close(&self) {
        self.audience.change(|audience| audience.closed = true);
    }

    /// How a wait for `version` ends, if it does now.
    pub(crate) fn arrival(
        &self,
        audience: &Audience,
        version: Version,
    ) -> Option<Result<Snapshot, WaitError>> {
        if audience.version >= version {
            Some(Ok(self.snapshot()))
        } else {
            audience.closed.then_some(Err(WaitError::Closed))
        }
    }

    /// The newest version, and a subscriber that gets each later one.
    pub(crate) fn subscribe(&self, capacity: usize) -> (Snapshot, SubscriberId) {
        self.audience.with(|audience| {
            audience.subscribers += 1;
            let id = SubscriberId(audience.subscribers);
            audience.backlogs.insert(id, Backlog { versions: VecDeque::new(), capacity });
            (self.snapshot(), id)
        })
    }

    pub(crate) fn unsubscribe(&self, id: SubscriberId) {
        drop(self.audience.with(|audience| audience.backlogs.remove(&id)));
    }
}

impl Audience {
    /// Takes the version after `last` from a backlog or, if that was lost, all that are there. `None` if
    /// the subscriber has to wait, and empty if no version will follow.
    pub(crate) fn take(&mut self, id: SubscriberId, last: Version) -> Option<Vec<Snapshot>> {
        let versions = &mut self.backlogs.get_mut(&id)?.versions;
        let is_next = versions.front().is_some_and(|first| first.version() == last.next());
        let taken: Vec<Snapshot> =
            versions.drain(..if is_next { 1 } else { versions.len() }).collect();
        (self.closed || !taken.is_empty()).then_some(taken)
    }
}
