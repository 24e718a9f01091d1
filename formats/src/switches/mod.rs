//! Readers of devices that forward by ports and flows.

pub(crate) mod apkeep;
pub(crate) mod ovs;
