//! The Linux and Open vSwitch readers, on folders written here.

mod folder;
mod linux;
mod mutation;
mod ovs;
