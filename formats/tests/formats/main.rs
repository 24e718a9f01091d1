//! The readers and the writer, through the public API.

mod apkeep;
mod apkeep_filters;
mod apkeep_model;
mod detection;
mod failures;
mod fuzz;
mod header_fields;
mod limits;
mod policies;
mod public_data;
mod reading;
mod routers;
mod saved_forms;
mod saved_network;
mod streaming;
mod text;
mod writer;
