//! A device of which only the firewall is known.

use crate::error::{Error, quote};
use crate::routers::model::Router;

/// Completes `router`, which has a firewall but neither interfaces nor routes.
pub(in crate::routers) fn assume_routes(router: &mut Router) -> Result<(), Error> {
    let name = quote(&router.name);
    Err(router.place.invalid(format!("router {name} lacks the output of `ip -j addr`")))
}
