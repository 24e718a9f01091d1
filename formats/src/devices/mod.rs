//! Devices, ports and cables as nodes and links: the paper's section 4.1.
//!
//! A device is the node `device`, and a node `device:port` for each ingress port where that port can
//! change a packet's way. A rule of the device becomes one rule at each of those nodes. A device that works
//! in [`stages`] has further nodes inside it.

mod any_value;
pub(crate) mod cables;
mod delivery;
mod entries;
mod failures;
mod forwarding;
mod map;
mod names;
mod paths;
mod stages;
mod topology;
mod unknowns;

pub(crate) use any_value::{AnyValue, Choice, Samples};
pub use delivery::{Delivery, Undelivered};
pub(crate) use entries::Entries;
pub use entries::{Disposition, Entry};
pub use failures::{Failures, UnknownFailure};
pub(crate) use forwarding::DeviceRule;
pub use map::Devices;
pub(crate) use map::{Port, Role};
pub use names::UnknownSource;
pub(crate) use stages::{DEFAULT_VRF, Stages};
pub(crate) use topology::Topology;
pub use unknowns::Unknown;
