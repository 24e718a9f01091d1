//! The engine against a brute-force model. These live in the crate so that they can shrink its tuning
//! until slices split and merge all the time.

pub(crate) mod cases;
mod failures;
mod fields;
mod forks;
mod memory;
mod model;
mod monitor;
mod nodes;
mod packets;
mod paper;
mod policies;
mod queries;
mod shortcuts;
mod updates;
