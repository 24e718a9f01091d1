//! Following sets of headers through rules with conditions and rewrites.
//!
//! A packet in flight is its original header with some constants written over it. So a node and those constants make a
//! vertex of a finite graph of [`states`], whose edges test the original header, and one set of algorithms serves with and
//! without rewrites. Destinations stay the first dimension: each graph is that of one [`region`], which lies in one class.

pub(crate) mod changes;
pub(crate) mod cycles;
pub(crate) mod decision;
pub(crate) mod forwarding;
pub(crate) mod loop_precheck;
pub(crate) mod region;
pub(crate) mod states;
pub(crate) mod witness;
pub(crate) mod workers;
