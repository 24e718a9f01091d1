//! Conditions and rewrites against a model that follows concrete packets.

mod cases;
mod examples;
mod firewall;
mod model;
mod queries;
mod sets;
mod updates;
