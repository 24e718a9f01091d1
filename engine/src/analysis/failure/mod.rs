//! The ways to find what happens when links and nodes fail.
//!
//! A what-if tries one [`scenario`], by a [`comparison`] of each affected class's graphs before and after.
//! A [`sweep`] tries many in one [`pass`]. For each block of classes, that finds the [`effect`] of all [`single_failures`],
//! combines those, and looks for [`broken_policies`]. Both leave sets of [`headers`] to one way.
//! The [`shortcuts`] change no answer.

mod broken_policies;
pub(crate) mod comparison;
mod delivery;
mod effect;
pub(crate) mod element;
pub(crate) mod headers;
pub(crate) mod inquiry;
pub(crate) mod pass;
pub(crate) mod plan;
pub(crate) mod scenario;
pub(crate) mod shortcuts;
mod single_failures;
pub(crate) mod sweep;
