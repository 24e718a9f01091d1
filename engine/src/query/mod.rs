//! Questions about one version, or about the difference of two. One question, one file.

pub(crate) mod block;
pub(crate) mod delta_graph;
pub(crate) mod error;
pub(crate) mod fate;
pub(crate) mod kinds;
pub(crate) mod label;
pub(crate) mod loops;
pub(crate) mod reach;
pub(crate) mod scope;
pub(crate) mod shadowed;
pub(crate) mod sizes;
pub(crate) mod stats;
pub(crate) mod trace;
