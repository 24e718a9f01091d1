//! Devices that forward by ports and flows.
//!
//! [`ovs`] reads dumps, and [`live`] follows the messages that [`wire`] decodes. Both fill the one [`model`], which
//! [`lower`] turns into rules. [`apkeep`] is a stream of changes to single tables, and makes its rules directly.

pub(crate) mod apkeep;
mod live;
mod lower;
mod model;
pub(crate) mod ovs;
mod remarks;
mod wire;

pub use live::{Change, Fabric, Judge, Peer, Session};
#[cfg(target_os = "linux")]
pub use ovs::collect::capture_switches;
