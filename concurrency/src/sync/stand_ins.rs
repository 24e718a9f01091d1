//! What the pipeline assumes of arc-swap, crossbeam's queue, parking_lot and rayon, written with
//! loom's mutex and condition variable. loom has no clock, so every timeout expires at once.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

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
    ) -> bool {
        true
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

/// crossbeam's queue: first in, first out, and each push and pop is one atomic step. A pop never races the
/// push of its own item, since the pipeline counts items under a lock, so loom need not see inside.
#[derive(Debug)]
pub(crate) struct SegQueue<T>(parking_lot::Mutex<VecDeque<T>>);

impl<T> Default for SegQueue<T> {
    fn default() -> Self {
        Self(parking_lot::Mutex::default())
    }
}

impl<T> SegQueue<T> {
    pub(crate) fn push(&self, item: T) {
        self.0.lock().push_back(item);
    }

    pub(crate) fn pop(&self) -> Option<T> {
        self.0.lock().pop_front()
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
