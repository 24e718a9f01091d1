//! Devices, ports and cables as nodes and links: the paper's section 4.1.
//!
//! A device is the node `device`, and a node `device:port` for each ingress port where that port can
//! change a packet's way. A rule of the device becomes one rule at each of those nodes.

mod failures;
mod forwarding;
mod map;
mod topology;

pub use failures::{Failures, UnknownFailure};
pub(crate) use forwarding::{DeviceRule, Output};
pub use map::Devices;
pub(crate) use map::{Port, Role};
pub(crate) use topology::Topology;
