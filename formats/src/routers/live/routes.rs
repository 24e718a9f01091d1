//! What an announcement does to a routing table.

use crate::routers::linux::RouteEntry;
use crate::routers::model::{Hop, Route, Router};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum How {
    /// Before the routes with its metric.
    Prepend,
    Append,
    Replace,
    Remove,
}

#[derive(Clone, Debug)]
pub(super) struct RouteEvent {
    pub how: How,
    pub entry: RouteEntry,
}

/// Whether two hops are the same but for the state of their link, which changes unannounced.
fn is_same(a: &Hop, b: &Hop) -> bool {
    match (a, b) {
        (
            Hop::Link { interface, gateway, .. },
            Hop::Link { interface: other, gateway: theirs, .. },
        ) => (interface, gateway) == (other, theirs),
        _ => a == b,
    }
}

impl RouteEvent {
    /// Applies it as the kernel did. Doing so twice changes nothing.
    pub fn apply(&self, router: &mut Router) {
        let (entry, place) = (&self.entry, router.place.clone());
        let table = entry.table(router, &place);
        let mut routes = table.routes.remove(&entry.prefix).unwrap_or_default();
        let mut route =
            |hops: &[Hop]| entry.complete(Route::new(table.via(entry.prefix, hops)), "");
        let probe = entry.complete(Route::new([].into()), "");
        let is_equal = |own: &Route| {
            own.is_rival(&probe)
                && own.has_siblings == probe.has_siblings
                && own.via.len() == entry.hops.len()
                && own.via.iter().zip(&entry.hops).all(|(a, b)| is_same(a, b))
        };
        let (equal, sibling) =
            (routes.iter().position(is_equal), routes.iter().position(|own| entry.joins(own)));
        let rival = sibling.or(routes.iter().position(|own| own.is_rival(&probe)));
        match (self.how, equal, sibling) {
            (How::Remove, Some(at), _) => _ = routes.remove(at),
            // IPv6 adds and removes the hops of a multipath route one by one.
            (How::Remove | How::Prepend | How::Append, None, Some(at)) => {
                let mut hops = routes[at].via.to_vec();
                hops.retain(|own| !entry.hops.iter().any(|hop| is_same(own, hop)));
                hops.extend(entry.hops.iter().filter(|_| self.how != How::Remove).cloned());
                if hops.is_empty() {
                    _ = routes.remove(at)
                } else {
                    routes[at].via = route(&hops).via
                }
            }
            (How::Remove, None, None) => {}
            (How::Replace, ..) if rival.is_some() => {
                routes[rival.unwrap_or(0)] = route(&entry.hops)
            }
            (_, Some(at), _) => routes[at] = route(&entry.hops),
            (How::Prepend, None, None) if entry.prefix.addr().is_ipv4() => {
                routes.insert(rival.unwrap_or(routes.len()), route(&entry.hops))
            }
            _ => routes.push(route(&entry.hops)),
        }
        // The kernel lists them in this order.
        routes.sort_by_key(|own| (own.selector().dscp.is_none(), own.metric));
        table.routes.extend((!routes.is_empty()).then_some((entry.prefix, routes)));
    }
}
