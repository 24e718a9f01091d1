//! The pipeline on the real primitives, through its public API.

mod controller;
mod fixtures;
mod grouping;
mod guards;
mod headers;
mod panics;
mod policies;
mod queueing;
mod readme;
mod receipts;
mod stress;
mod subscriptions;
mod sweeps;
mod tasks;
mod workers;
