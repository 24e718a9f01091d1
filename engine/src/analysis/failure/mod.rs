//! The ways to find what happens when links and nodes fail.
//!
//! A what-if tries one [`scenario`]: by a [`scan`] and its [`spread`], or with rule changes by a [`comparison`].
//! A [`sweep`] tries many, in a [`pass`] that takes each failure's [`effect`] [`alone`] on a block of classes, with a
//! fast path for [`dense`] ones, and holds [`trials`] of the policies. Both leave sets of [`headers`] to one way.

pub(crate) mod alone;
pub(crate) mod closure;
pub(crate) mod comparison;
pub(crate) mod delivery;
pub(crate) mod dense;
pub(crate) mod effect;
pub(crate) mod element;
pub(crate) mod headers;
pub(crate) mod inquiry;
pub(crate) mod labels;
pub(crate) mod levels;
pub(crate) mod pass;
pub(crate) mod plan;
mod planes;
pub(crate) mod scan;
pub(crate) mod scenario;
pub(crate) mod spread;
pub(crate) mod sweep;
pub(crate) mod trials;
