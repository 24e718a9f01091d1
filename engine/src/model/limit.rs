//! The limit on the work that conditions and rewrites can ask for.
//!
//! Decision diagrams that meet it set a flag that stays, and give empty sets from then on. Whoever takes an answer out
//! of them looks at the flag, and returns [`TooComplex`]. Only [`or_panic`] turns that into a panic.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// The most nodes that one worker's decision diagrams may have.
    pub diagram_nodes: usize,
    /// The most states of one class of packets, and the most pieces that masks may cut destinations into.
    pub pieces: usize,
}

impl Limits {
    /// About a gigabyte of diagrams.
    pub const DEFAULT: Self = Self { diagram_nodes: 1 << 25, pieces: 1 << 22 };
}

const MESSAGE: &str = "the conditions and rewrites are too intricate: one class of packets needs over \
    33,554,432 decision nodes, or over 4,194,304 states or ranges of destinations";

/// A few dozen masks can describe a set that no memory holds. A call that meets such a set gives up at a
/// fixed size. Networks without conditions and rewrites never do.
///
/// A call that returns [`QueryError`](crate::QueryError) returns this as one. Any other that can meet the limit panics
/// with this message, and has a twin named `try_...` that returns it. Use the twins for rules from untrusted input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{MESSAGE}")]
#[non_exhaustive]
pub struct TooComplex;

thread_local! {
    /// Inside [`TooComplex::catch`], whether a query has returned the limit as a `QueryError`.
    static CATCHING: Cell<Option<bool>> = const { Cell::new(None) };
}

impl TooComplex {
    /// Runs `work`, and returns this error if a call in it meets the limit, other than one named `try_...`. A
    /// network that it was changing is then of no more use, so change a clone.
    ///
    /// This relies on unwinding. The twins also work with `panic = "abort"`.
    ///
    /// # Errors
    ///
    /// As said. Any other panic goes on unwinding.
    pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, Self> {
        let outer = CATCHING.replace(Some(false));
        let result = catch_unwind(AssertUnwindSafe(work));
        let was_returned = CATCHING.replace(outer) == Some(true);
        match result {
            Ok(answer) if !was_returned => Ok(answer),
            Err(other) if other.downcast_ref::<&str>() != Some(&MESSAGE) => resume_unwind(other),
            _ => Err(Self),
        }
    }

    /// Tells a [`Self::catch`] around the call, whose caller may take any `QueryError` for an unknown name.
    pub(crate) fn tell_catch(self) {
        CATCHING.set(CATCHING.get().map(|_| true));
    }

    #[cold]
    #[track_caller]
    fn panic(self) -> ! {
        if cfg!(panic = "unwind") && CATCHING.get().is_some() {
            // The caller expects it, so it goes past the panic hook.
            resume_unwind(Box::new(MESSAGE));
        }
        std::panic::panic_any(MESSAGE)
    }
}

/// For the public calls that cannot return the error.
#[inline(always)]
#[track_caller]
pub(crate) fn or_panic<T>(result: Result<T, TooComplex>) -> T {
    match result {
        Ok(answer) => answer,
        Err(error) => error.panic(),
    }
}
