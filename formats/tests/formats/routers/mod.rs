//! The Linux and Open vSwitch readers, on folders written here.

pub mod folder;
mod linux;
mod mutation;
mod ovs;
