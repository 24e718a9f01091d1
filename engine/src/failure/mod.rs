//! What happens when links and nodes fail: one scenario in depth, or a sweep over many.

pub(crate) mod effect;
pub(crate) mod element;
pub(crate) mod pass;
pub(crate) mod plan;
pub(crate) mod single_hops;
pub(crate) mod slots;
pub(crate) mod sweep;
pub(crate) mod what_if;
