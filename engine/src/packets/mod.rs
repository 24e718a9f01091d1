//! Addresses, and sets of packets told apart by them.

pub(crate) mod address;
pub(crate) mod builder;
pub(crate) mod collector;
pub(crate) mod count;
pub(crate) mod intervals;
pub(crate) mod partial;
pub(crate) mod set;
pub(crate) mod tally;
