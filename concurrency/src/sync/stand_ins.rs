//! What the pipeline assumes of arc-swap, crossbeam's channel, parking_lot and rayon, written with
//! loom's mutex and condition variable. loom has no clock, so every timeout expires at once.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel::{
    RecvError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
};

/// parking_lot's mutex: no poisoning.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

/// Empty only during a wait, since loom's condition variable takes its guard by value.
pub(crate) struct MutexGuard<'a, T>(Option<loom::sync::MutexGuard<'a, T>>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard(self.0.lock().ok())
    }
}

impl<T> std::ops::Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("the lock is held")
    }
}

impl<T> std::ops::DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("the lock is held")
    }
}

/// parking_lot's condition variable.
#[derive(Debug, Default)]
pub(crate) struct Condvar(loom::sync::Condvar);

impl Condvar {
    pub(crate) fn wait_while<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) {
        while condition(guard) {
            guard.0 = guard.0.take().and_then(|held| self.0.wait(held).ok());
        }
    }

    pub(crate) fn wait_while_for<T>(
        &self,
        _: &mut MutexGuard<'_, T>,
        _: impl FnMut(&mut T) -> bool,
        _: Duration,
    ) {
    }

    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }
}

/// arc-swap's cell: each load and each swap is one atomic step.
#[derive(Debug)]
pub(crate) struct ArcSwap<T>(Mutex<Arc<T>>);

impl<T> ArcSwap<T> {
    pub(crate) fn new(value: Arc<T>) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn load_full(&self) -> Arc<T> {
        Arc::clone(&self.0.lock())
    }

    pub(crate) fn swap(&self, value: Arc<T>) -> Arc<T> {
        std::mem::replace(&mut self.0.lock(), value)
    }
}

/// crossbeam's bounded channel, for one `Sender` that its receivers outlive.
#[derive(Debug)]
struct Channel<T> {
    buffer: Mutex<Buffer<T>>,
    changed: Condvar,
    capacity: usize,
}

#[derive(Debug)]
struct Buffer<T> {
    messages: VecDeque<T>,
    disconnected: bool,
}

#[derive(Debug)]
pub(crate) struct Sender<T>(Arc<Channel<T>>);

#[derive(Debug)]
pub(crate) struct Receiver<T>(Arc<Channel<T>>);

pub(crate) fn bounded<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let buffer = Mutex::new(Buffer { messages: VecDeque::new(), disconnected: false });
    let channel = Arc::new(Channel { buffer, changed: Condvar::default(), capacity });
    (Sender(Arc::clone(&channel)), Receiver(channel))
}

impl<T> Sender<T> {
    pub(crate) fn send(&self, message: T) -> Result<(), SendError<T>> {
        let mut buffer = self.0.buffer.lock();
        self.0.changed.wait_while(&mut buffer, |buffer| buffer.messages.len() == self.0.capacity);
        buffer.messages.push_back(message);
        self.0.changed.notify_all();
        Ok(())
    }

    pub(crate) fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        let mut buffer = self.0.buffer.lock();
        if buffer.messages.len() == self.0.capacity {
            return Err(TrySendError::Full(message));
        }
        buffer.messages.push_back(message);
        self.0.changed.notify_all();
        Ok(())
    }

    pub(crate) fn send_timeout(&self, message: T, _: Duration) -> Result<(), SendTimeoutError<T>> {
        self.try_send(message).map_err(|error| SendTimeoutError::Timeout(error.into_inner()))
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.0.buffer.lock().disconnected = true;
        self.0.changed.notify_all();
    }
}

impl<T> Receiver<T> {
    pub(crate) fn recv(&self) -> Result<T, RecvError> {
        let mut buffer = self.0.buffer.lock();
        self.0
            .changed
            .wait_while(&mut buffer, |buffer| buffer.messages.is_empty() && !buffer.disconnected);
        self.take(&mut buffer).map_err(|_| RecvError)
    }

    pub(crate) fn try_recv(&self) -> Result<T, TryRecvError> {
        self.take(&mut self.0.buffer.lock())
    }

    pub(crate) fn recv_timeout(&self, _: Duration) -> Result<T, RecvTimeoutError> {
        self.try_recv().map_err(|error| match error {
            TryRecvError::Empty => RecvTimeoutError::Timeout,
            TryRecvError::Disconnected => RecvTimeoutError::Disconnected,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.0.buffer.lock().messages.len()
    }

    fn take(&self, buffer: &mut Buffer<T>) -> Result<T, TryRecvError> {
        let missing =
            if buffer.disconnected { TryRecvError::Disconnected } else { TryRecvError::Empty };
        let message = buffer.messages.pop_front().ok_or(missing)?;
        self.0.changed.notify_all();
        Ok(message)
    }
}

/// rayon's pool: `install` returns once the work is done, as if the caller had done it.
#[derive(Clone, Debug)]
pub(crate) struct ThreadPool;

impl ThreadPool {
    pub(crate) fn install<R>(&self, work: impl FnOnce() -> R) -> R {
        work()
    }

    pub(crate) fn current_thread_index(&self) -> Option<usize> {
        None
    }
}

pub(crate) fn thread_pool(_: Option<Arc<rayon::ThreadPool>>, _: usize) -> io::Result<ThreadPool> {
    Ok(ThreadPool)
}
