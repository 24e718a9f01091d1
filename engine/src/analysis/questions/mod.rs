//! One question, one file. Its first function is the algorithm, and the rest are its steps.

pub(crate) mod certainty;
pub(crate) mod difference;
pub(crate) mod failures;
pub(crate) mod labels;
pub(crate) mod loops;
pub(crate) mod policies;
pub(crate) mod reach;
pub(crate) mod shadowed;
pub(crate) mod stats;
pub(crate) mod trace;
