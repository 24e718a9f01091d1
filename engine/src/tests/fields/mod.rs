//! Conditions and rewrites against a model that follows concrete packets.

mod cases;
mod examples;
mod firewall;
mod limit;
mod model;
mod queries;
mod sets;
mod ties;
mod updates;
