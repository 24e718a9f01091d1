//! Sets of packets, and their sizes.

pub(crate) mod builder;
pub(crate) mod collector;
pub(crate) mod count;
pub(crate) mod intervals;
pub(crate) mod partial;
pub(crate) mod set;
pub(crate) mod tally;
