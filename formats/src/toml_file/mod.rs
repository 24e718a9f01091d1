//! The files that users write in TOML: policies and shared-risk groups.

mod entry;
mod groups;
mod policies;

pub use groups::read_groups;
pub use policies::{parse_policies, read_policies};
