//! Linux routers, from what `ip` prints. Its [`text`] is turned into the entries of its [`json`].

mod assumed;
mod json;
mod neighbours;
mod parts;
mod routes;
mod rules;
pub(super) mod sysctl;
pub(super) mod text;
mod words;

pub(super) use assumed::assume_routes;
pub(super) use json::List;
pub(super) use neighbours::doubt_static_neighbours;
pub(super) use parts::{Link, Parts, kind_of};
pub(super) use routes::{RouteEntry, obstacle, table_name};
pub(super) use rules::rule;
