//! The readers of routers and of Open vSwitch, on folders written here.

mod firewall;
pub mod folder;
mod kernel;
mod layouts;
mod linux;
mod logs;
mod mutation;
mod ovs;
mod pipelines;
mod rulesets;
mod unknown_flows;
mod unknown_words;
mod vendor_forms;
mod vendor_routes;
mod vendors;
mod wiring;
