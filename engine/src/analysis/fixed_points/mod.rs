//! What is worked out for all paths of a graph at once, written once for every kind of [set](sets).
//!
//! None recurses on the length of a path.

pub(crate) mod paths;
pub(crate) mod propagation;
pub(crate) mod sets;
