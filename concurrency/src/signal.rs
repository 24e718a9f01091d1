//! A value that threads and tasks wait on.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::mem;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use crate::panic::contain;
use crate::sync::{Condvar, Mutex};

/// Waiters look at the value and go to sleep under one lock, so none can miss a change. Wakers are foreign
/// code, which may poll or panic, so they are cloned, woken and dropped outside it.
#[derive(Debug, Default)]
pub(crate) struct Signal<T> {
    state: Mutex<State<T>>,
    changed: Condvar,
}

#[derive(Debug, Default)]
struct State<T> {
    value: T,
    wakers: BTreeMap<u64, Waker>,
    tickets: u64,
}

/// Which waker is a future's own.
pub(crate) type Ticket = Option<u64>;

/// Tasks that are woken when this is dropped.
#[derive(Debug, Default)]
pub(crate) struct WakeUps(Vec<Waker>);

impl WakeUps {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }
}

impl Drop for WakeUps {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|waker| drop(contain(|| waker.wake())));
    }
}

impl<T> Signal<T> {
    pub(crate) fn new(value: T) -> Self {
        let state = Mutex::new(State { value, wakers: BTreeMap::new(), tickets: 0 });
        Self { state, changed: Condvar::default() }
    }

    /// Reads the value, or makes a change that no waiter cares about.
    pub(crate) fn with<R>(&self, visit: impl FnOnce(&mut T) -> R) -> R {
        visit(&mut self.state.lock().value)
    }

    /// Changes the value, and wakes every waiter.
    pub(crate) fn change<R>(&self, change: impl FnOnce(&mut T) -> R) -> R {
        self.change_and_defer(change).0
    }

    /// [`Self::change`], for a caller that chooses the thread on which wakers run.
    pub(crate) fn change_and_defer<R>(&self, change: impl FnOnce(&mut T) -> R) -> (R, WakeUps) {
        let mut state = self.state.lock();
        let (result, mut wake_ups) = (change(&mut state.value), WakeUps::default());
        if !state.wakers.is_empty() {
            wake_ups.0.extend(mem::take(&mut state.wakers).into_values());
        }
        drop(state);
        self.changed.notify_all();
        (result, wake_ups)
    }

    /// Blocks until `ready` has an answer. `None` if `timeout` passes first.
    pub(crate) fn wait<R>(
        &self,
        timeout: Option<Duration>,
        ready: impl FnMut(&mut T) -> Option<R>,
    ) -> Option<R> {
        self.wait_on(&self.changed, timeout, ready)
    }

    /// [`Self::wait`] for a waiter that is woken through its own `condition`.
    pub(crate) fn wait_on<R>(
        &self,
        condition: &Condvar,
        timeout: Option<Duration>,
        mut ready: impl FnMut(&mut T) -> Option<R>,
    ) -> Option<R> {
        let mut state = self.state.lock();
        let mut answer: Option<R> = None;
        let mut is_early = |state: &mut State<T>| {
            answer = answer.take().or_else(|| ready(&mut state.value));
            answer.is_none()
        };
        match timeout {
            Some(timeout) => _ = condition.wait_while_for(&mut state, &mut is_early, timeout),
            None => condition.wait_while(&mut state, &mut is_early),
        }
        is_early(&mut state);
        answer
    }

    /// The answer of `ready`, or else a promise to wake this task, in place of the ticket's last one.
    pub(crate) fn poll<R>(
        &self,
        ticket: &mut Ticket,
        context: &Context<'_>,
        ready: impl FnOnce(&mut T) -> Option<R>,
    ) -> Poll<R> {
        let waker = context.waker().clone();
        let mut state = self.state.lock();
        if let Some(answer) = ready(&mut state.value) {
            return Poll::Ready(answer);
        }
        state.tickets += 1;
        let ticket = *ticket.get_or_insert(state.tickets);
        let replaced = state.wakers.insert(ticket, waker);
        drop(state);
        drop(replaced);
        Poll::Pending
    }

    /// Drops the waker of a future that will not be polled again.
    pub(crate) fn cancel(&self, ticket: Ticket) {
        let waker = ticket.and_then(|ticket| self.state.lock().wakers.remove(&ticket));
        drop(waker);
    }

    /// [`Self::wait`] as a future. Dropping it leaves nothing behind.
    pub(crate) async fn until<R>(&self, mut ready: impl FnMut(&mut T) -> Option<R>) -> R {
        let mut waiter = Waiter { signal: self, ticket: None };
        poll_fn(|context| self.poll(&mut waiter.ticket, context, &mut ready)).await
    }
}

struct Waiter<'a, T> {
    signal: &'a Signal<T>,
    ticket: Ticket,
}

impl<T> Drop for Waiter<'_, T> {
    fn drop(&mut self) {
        self.signal.cancel(self.ticket);
    }
}
