//! Following sets of headers through rules with conditions and rewrites.
//!
//! A packet in flight is its original header with some constants written over it. So a node and those
//! constants make a vertex of a finite [`graph`], whose edges test the original header, and one set of
//! algorithms serves with and without rewrites. Destinations stay the first dimension: each graph is that of
//! one [`region`], which lies in one class.
//!
//! Only the destinations that such a rule is for come here. Every question puts the others to the plain
//! algorithms, and [`merge`]s the two answers.

pub(crate) mod certainty;
pub(crate) mod changes;
pub(crate) mod failures;
pub(crate) mod first_step;
pub(crate) mod forwarding;
pub(crate) mod graph;
pub(crate) mod loops;
pub(crate) mod merge;
pub(crate) mod policies;
pub(crate) mod reach;
pub(crate) mod region;
pub(crate) mod trace;
pub(crate) mod witness;
