//! Graph algorithms on the forwarding of one class of packets. None recurses on the length of a path.

pub(crate) mod closure;
pub(crate) mod forwarding;
pub(crate) mod labels;
pub(crate) mod levels;
pub(crate) mod loops;
pub(crate) mod outage;
pub(crate) mod paths;
mod planes;
pub(crate) mod vertices;
pub(crate) mod walk;
