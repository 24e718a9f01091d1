//! Changing rules. Every plain rule is changed by [`rule_change`], which holds Algorithms 1 and 2, and then gets its
//! loop [`check`]. Three callers lead there, once names have been [`encode`]d as ids:
//!
//! - a [`lone`] operation goes straight to its slice;
//! - a [`batch`] is [`sort`]ed by slice, and a [`worker`] applies each slice's share in order;
//! - a guard's [`monitor`] applies lone operations, and undoes on a clone the few that need a review.
//!
//! Rules with conditions or rewrites are not held in slices. [`headers`] changes those, between the others.
//! The [`shortcuts`] change no answer.

mod batch;
mod check;
mod encode;
mod findings;
mod headers;
mod headers_check;
mod job;
mod lone;
pub(crate) mod monitor;
mod net_effect;
mod renumber;
mod rule_change;
mod shortcuts;
mod sort;
mod worker;
