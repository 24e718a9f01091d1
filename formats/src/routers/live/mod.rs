//! Follows the routing tables of live network namespaces.
//!
//! The kernel announces each route that comes or goes, and the [`mirror`] lowers just that prefix again. What it
//! does not announce, such as the routes that vanish with a link, has the router read whole. [`order`] decides
//! when the announcements so far add up to a state that really was.

mod decode;
mod kernel;
mod mirror;
mod namespaces;
mod netlink;
mod order;
mod routes;
mod watched;

pub use namespaces::{Namespaces, RoutingChange};
