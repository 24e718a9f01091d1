//! What only makes a what-if or a sweep faster. `docs/performance.md` has the measured gain of each.
//!
//! - A what-if without rule changes looks at the [`senders_only`], and finds its [`subgraph_by_block`].
//! - A sweep takes [`dense_classes`] together. Whether a fallback leads back is told by the [`closure`] of the
//!   links, or where that costs too much by [`levels`].
//! - Both read the [`labels`] of 64 classes at once, in a small network from [`bit_planes`].

mod bit_planes;
pub(super) mod closure;
pub(super) mod dense_classes;
mod labels;
mod levels;
pub(crate) mod senders_only;
mod subgraph_by_block;
