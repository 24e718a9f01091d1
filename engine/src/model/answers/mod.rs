//! What questions and changes tell the caller.

pub(crate) mod difference;
pub(crate) mod fate;
pub(crate) mod finding;
pub(crate) mod flow;
pub(crate) mod impact;
pub(crate) mod loops;
pub(crate) mod shadowed;
pub(crate) mod stats;
pub(crate) mod trace;
pub(crate) mod uncertainty;
pub(crate) mod verdict;
pub(crate) mod violation;
