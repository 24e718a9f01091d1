//! Devices that forward by ports and flows.
//!
//! [`ovs`] reads dumps, and [`live`] follows changes as they come. Both fill the one [`model`], which
//! [`lower`] turns into rules. [`apkeep`] is a stream of changes to single tables, and makes its rules directly.

pub(crate) mod apkeep;
pub mod live;
mod lower;
mod model;
pub(crate) mod ovs;
mod remarks;

#[cfg(target_os = "linux")]
pub use ovs::collect::capture_switches;
