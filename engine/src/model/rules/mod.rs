//! What callers say to the engine, and the compact codes that stand for it inside.

pub(crate) mod action;
pub(crate) mod batch;
pub(crate) mod hop;
pub(crate) mod indexes;
pub(crate) mod name_table;
pub(crate) mod node;
pub(crate) mod packed;
pub(crate) mod rule;
