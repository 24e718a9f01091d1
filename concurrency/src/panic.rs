//! Keeps a panic in a guard, a waker, a destructor or the engine from ending the writer.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

use deltanet_engine::TooComplex;

use crate::refusal::Refusal;

/// Runs `work`, and turns a panic into its message.
///
/// Unwind safety holds because work in progress is always a clone, which is then dropped.
pub(crate) fn contain<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let message = formatted.or(payload.downcast_ref::<&str>().copied());
        let message = message.unwrap_or("no message").to_owned();
        // The payload's destructor is foreign code too. What that throws is leaked, or this would not end.
        catch_unwind(AssertUnwindSafe(|| drop(payload))).unwrap_or_else(mem::forget);
        message
    })
}

/// Runs a guard or an edit, and turns a panic into a refusal. So too the engine's limit, if the caller's code meets it in a
/// call that has a `try_` twin.
pub(crate) fn refuse_on_panic<T>(work: impl FnOnce() -> T) -> Result<T, Refusal> {
    contain(|| TooComplex::catch(work))
        .map_err(Refusal::GuardPanicked)?
        .map_err(Refusal::TooComplex)
}
