//! What the user should know about a verdict on routers.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::lower::Plan;
use super::model::{Family, Kind, Router, System, fits, is_routed};
use crate::error::{quote, some};
use crate::stream::options::Options;

/// The names of the routers that pass `test`, if any does.
fn those(routers: &[Router], test: impl Fn(&Router) -> bool) -> Option<String> {
    let names: Vec<&str> =
        routers.iter().filter(|router| test(router)).map(|router| router.name.as_str()).collect();
    (!names.is_empty()).then(|| some(names))
}

/// What no answer covers.
pub(super) fn scope(routers: &[Router], is_live: bool) -> Vec<String> {
    let lacks_ipv6 = |router: &Router| {
        let mut addresses =
            router.interfaces.values().filter(|own| !own.is_ignored).flat_map(|own| &own.addresses);
        addresses.any(|own| own.local.is_ipv6() && is_routed(own.local.into()))
            && !router.tables.keys().any(|(family, _)| *family == Family::V6)
    };
    let filters = |router: &Router| router.firewall.as_ref().is_some_and(|own| own.has_effect());
    let has_bridge =
        |router: &Router| router.interfaces.values().any(|own| own.kind == Kind::Bridge);
    let parts = [
        those(routers, |router| router.system == System::Linux && router.firewall.is_none())
            .map(|names| format!("routing alone on {names}: no nftables ruleset was read")),
        those(routers, |router| router.firewall.as_ref().is_some_and(|own| own.is_by_table)).map(
            |names| {
                format!("only the listed tables of iptables on {names}: `iptables-save` shows all")
            },
        ),
        those(routers, |router| router.system != System::Linux).map(|names| {
            format!("routing alone on {names}: vendor ACLs, NAT and policy routes are not read")
        }),
        those(routers, lacks_ipv6)
            .map(|names| format!("IPv4 alone on {names}: no IPv6 routes were read")),
        those(routers, |router| router.has_assumed_routes).map(|names| {
            format!("a ruleset alone on {names}: routes are assumed, so any packet may be for it or leave by any interface")
        }),
        those(routers, |router| is_live && router.checks_sources())
            .map(|names| format!("rp_filter on {names} is not modelled")),
        those(routers, |router| filters(router) && router.interfaces.values().any(|own| !own.addresses.is_empty())).map(|names| {
            format!("valid sources on {names}: a martian one is dropped only where NAT or rp_filter shows it, and no packet from outside is for 127.0.0.0/8 unless route_localnet was captured on")
        }),
        those(routers, |router| router.filters_bridges && filters(router) && has_bridge(router)).map(|names| {
            format!("routed packets on {names}: frames that only cross a bridge meet its chains too, and are not judged")
        }),
    ];
    parts.into_iter().flatten().collect()
}

/// Tells where the known network ends, since a router left out looks just like an upstream one.
pub(super) fn on_edge<'a>(gateways: impl Iterator<Item = &'a IpAddr>) -> Option<String> {
    let gateways: BTreeSet<&IpAddr> = gateways.collect();
    (!gateways.is_empty()).then(|| {
        format!("packets sent via {} leave the network: no known router is there", some(gateways))
    })
}

pub(super) fn on_folder(routers: &[Router], plan: &Plan, options: &Options) -> Vec<String> {
    let tracks = those(routers, |router| {
        router.firewall.as_ref().is_some_and(|own| own.tracks_connections())
    });
    let mut remarks =
        Vec::from_iter(on_edge(plan.layouts.iter().flat_map(|layout| &layout.strangers)));
    remarks.extend(tracks.map(|names| {
        format!("connections are tracked on {names}: the first packet of a new one is judged")
    }));
    remarks.extend(plan.remarks.iter().cloned());
    let unmatched =
        |globs: &[String], what: &str, has: &dyn Fn(&Router, &str) -> bool| -> Vec<String> {
            let idle = globs.iter().filter(|glob| !routers.iter().any(|router| has(router, glob)));
            idle.map(|glob| format!("{} fits no {what}, so it leaves nothing out", quote(glob)))
                .collect()
        };
    remarks.extend(unmatched(&options.ignored_interfaces, "interface", &|router, glob| {
        router.interfaces.keys().any(|name| fits(glob, &router.name, name))
    }));
    remarks.extend(unmatched(&options.ignored_vrfs, "VRF", &|router, glob| {
        router.vrfs.keys().any(|name| fits(glob, &router.name, name))
    }));
    remarks
}
