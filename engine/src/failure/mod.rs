//! What happens when links and nodes fail.
//!
//! A [`what_if`] tries one [`scenario`]: by a [`scan`] and its [`spread`], or with rule changes by a [`comparison`].
//! A [`sweep`] tries many, in a [`pass`] that takes each failure's [`effect`] [`alone`] on a block of classes, with a
//! fast path for [`dense`] ones, and holds [`trials`] of the policies.

pub(crate) mod alone;
pub(crate) mod comparison;
pub(crate) mod dense;
pub(crate) mod effect;
pub(crate) mod element;
pub(crate) mod impact;
pub(crate) mod inquiry;
pub(crate) mod pass;
pub(crate) mod plan;
pub(crate) mod scan;
pub(crate) mod scenario;
pub(crate) mod spread;
pub(crate) mod sweep;
pub(crate) mod trials;
pub(crate) mod what_if;
