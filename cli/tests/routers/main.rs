//! Agreement with real software: the kernel, BIRD and Open vSwitch. Tests that need them are
//! ignored by default, and make and remove their own namespaces and daemons.
#![cfg(target_os = "linux")]

#[path = "../../../bench-harness/src/openflow/bridges.rs"]
mod bridges;
#[path = "../../../bench-harness/src/openflow/controller.rs"]
mod controller;
mod firewall;
mod hosts;
mod kernel;
mod lab;
mod live;
mod ospf;
mod ovs;
mod ovs_agreement;
mod packets;
mod policy;
mod program;
mod proxy;
mod rulesets;
mod watch;
