//! The fields of a packet, and what rules say about them.

pub(crate) mod bits;
pub(crate) mod block;
pub(crate) mod conditions;
pub(crate) mod description;
pub(crate) mod diagrams;
pub(crate) mod field;
pub(crate) mod packet;
pub(crate) mod rewrites;
pub(crate) mod term;
