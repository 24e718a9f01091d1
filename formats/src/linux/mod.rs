//! Linux routers, from a folder of `ip -j` output or live over netlink.
//!
//! `capture` and `kernel` fill the same `router` model. `wiring` finds the links between routers,
//! and `lookup` turns each router's routes into its `forwarding`, from which the rules follow.

mod capture;
mod folder;
mod forwarding;
#[cfg(target_os = "linux")]
mod kernel;
mod lookup;
#[cfg(target_os = "linux")]
mod namespaces;
#[cfg(target_os = "linux")]
mod netlink;
mod router;
mod wiring;

pub(crate) use folder::{detect, is_named_in, read};
#[cfg(target_os = "linux")]
pub use namespaces::{Namespaces, RoutingChange};
