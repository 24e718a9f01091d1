//! Models of `deltanet-concurrency`, driven through its public API under every schedule that loom
//! can tell apart, up to a bound on preemptions. Without `--cfg loom` the crate is empty.
//!
//! ```text
//! RUSTFLAGS="--cfg loom" cargo test --release -p deltanet-loom-tests
//! ```
#![cfg(all(test, loom))]

mod guards;
mod model;
mod snapshots;
mod submissions;
mod subscriptions;
mod turns;
mod wake_ups;
