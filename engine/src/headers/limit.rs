//! The limit on the work that conditions and rewrites can ask for.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// The most nodes that one worker's decision diagrams may have: about a gigabyte.
pub(crate) const DIAGRAM_NODES: usize = if cfg!(test) { 1 << 18 } else { 1 << 25 };

/// The most states of one class of packets, and the most pieces that masks may cut destinations into.
pub(crate) const PIECES: usize = if cfg!(test) { 1 << 14 } else { 1 << 22 };

const MESSAGE: &str = "the conditions and rewrites are too intricate: one class of packets needs over \
                       33,554,432 decision nodes, or over 4,194,304 states or ranges of destinations";

/// A few dozen masks can describe a set that no memory holds. A call that meets such a set gives up at a
/// fixed size, and unwinds with this error as the payload.
///
/// Networks without conditions and rewrites never do that. For those from untrusted input, use
/// [`Network::try_apply_batch`](crate::Network::try_apply_batch), and [`Self::catch`] around queries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{MESSAGE}")]
#[non_exhaustive]
pub struct TooComplex;

impl TooComplex {
    /// Runs `work`, and returns this error if a call in it meets the limit. A network that it was changing
    /// is then of no more use, so change a clone.
    ///
    /// # Errors
    ///
    /// As said. Any other panic goes on unwinding.
    pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, Self> {
        catch_unwind(AssertUnwindSafe(work)).map_err(|payload| match payload.downcast::<Self>() {
            Ok(error) => *error,
            Err(other) => resume_unwind(other),
        })
    }

    /// This is no bug, so it goes past the panic hook.
    #[cold]
    pub(crate) fn raise() -> ! {
        resume_unwind(Box::new(Self))
    }
}
