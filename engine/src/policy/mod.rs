//! Policies: what the paths of some packets from some nodes must do, beyond being free of loops.

pub(crate) mod bound;
pub(crate) mod judge;
pub(crate) mod pattern;
pub(crate) mod requirement;
pub(crate) mod standings;
pub(crate) mod transitions;
pub(crate) mod violations;
