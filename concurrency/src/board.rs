//! Where the writer posts versions, and where readers find them and wait for them.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use crate::snapshot::{Published, Snapshot, Version};
use crate::sync::{ArcSwap, Condvar, Mutex, Receiver, Sender, bounded};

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
    audience: Mutex<Audience>,
    posted: Condvar,
}

#[derive(Debug, Default)]
struct Audience {
    version: Version,
    closed: bool,
    subscribers: Vec<Subscriber>,
}

/// The versions that a subscription has yet to take.
pub(crate) type Backlog = Arc<Receiver<Snapshot>>;

#[derive(Debug)]
struct Subscriber {
    sender: Sender<Snapshot>,
    backlog: Backlog,
}

impl Subscriber {
    /// A full backlog loses its oldest version, so the newest is always there to catch up with.
    fn offer(&self, snapshot: &Snapshot, retired: &mut Vec<Snapshot>) {
        while self.sender.try_send(snapshot.clone()).is_err() {
            retired.extend(self.backlog.try_recv());
        }
    }
}

impl Board {
    pub(crate) fn new(first: Snapshot) -> Self {
        let audience = Mutex::new(Audience { version: first.version(), ..Audience::default() });
        Self { newest: ArcSwap::new(first.0), audience, posted: Condvar::default() }
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        Snapshot(self.newest.load_full())
    }

    /// Posts the next version. Returns the old ones that this displaces, so that none is freed
    /// under the lock.
    pub(crate) fn publish(&self, snapshot: &Snapshot) -> Vec<Snapshot> {
        let mut audience = self.audience.lock();
        let mut retired = vec![Snapshot(self.newest.swap(Arc::clone(&snapshot.0)))];
        audience.version = snapshot.version();
        for subscriber in &audience.subscribers {
            subscriber.offer(snapshot, &mut retired);
        }
        drop(audience);
        self.posted.notify_all();
        retired
    }

    /// Says that no version will follow. Subscribers still get their backlogs.
    pub(crate) fn close(&self) {
        let mut audience = self.audience.lock();
        audience.closed = true;
        let subscribers = mem::take(&mut audience.subscribers);
        drop(audience);
        drop(subscribers);
        self.posted.notify_all();
    }

    pub(crate) fn wait_for(
        &self,
        version: Version,
        timeout: Option<Duration>,
    ) -> Result<Snapshot, WaitError> {
        let is_early = |audience: &mut Audience| audience.version < version && !audience.closed;
        let mut audience = self.audience.lock();
        if let Some(timeout) = timeout {
            self.posted.wait_while_for(&mut audience, is_early, timeout);
        } else {
            self.posted.wait_while(&mut audience, is_early);
        }
        if audience.version >= version {
            Ok(self.snapshot())
        } else {
            Err(if audience.closed { WaitError::Closed } else { WaitError::NotYet })
        }
    }

    /// The newest version, and a backlog that receives each later one.
    pub(crate) fn subscribe(&self, capacity: usize) -> (Snapshot, Backlog) {
        let (sender, receiver) = bounded(capacity);
        let backlog = Arc::new(receiver);
        let mut audience = self.audience.lock();
        if !audience.closed {
            audience.subscribers.push(Subscriber { sender, backlog: Arc::clone(&backlog) });
        }
        (self.snapshot(), backlog)
    }

    pub(crate) fn unsubscribe(&self, backlog: &Backlog) {
        self.audience
            .lock()
            .subscribers
            .retain(|subscriber| !Arc::ptr_eq(&subscriber.backlog, backlog));
    }
}
