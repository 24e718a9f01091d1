//! Policies: what the paths of some packets from some nodes must do, beyond being free of loops.
//!
//! A kind of policy is defined in [`requirement`] alone, in the terms of [`meaning`].

pub(crate) mod cause;
pub(crate) mod meaning;
pub(crate) mod pattern;
pub(crate) mod requirement;
