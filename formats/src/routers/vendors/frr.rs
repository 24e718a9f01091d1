//! FRR's `show ip route json` and `show ipv6 route json`.

use std::net::IpAddr;

use super::tables::{Entry, Rank, Tables, hop};
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Hop, Name, Origin, System, Tunnel, describe, parse_net};
use crate::routers::show::{Json, Section};

fn is_table(object: &Json<'_>) -> bool {
    object.pairs().next().is_some_and(|(key, routes)| {
        key.contains('/')
            && routes.items().iter().any(|route| route.has("prefix") || route.has("nexthops"))
    })
}

pub(super) fn read(
    document: &Json<'_>,
    section: &Section<'_>,
    draft: &mut Draft,
) -> Result<bool, String> {
    let all: Vec<(Option<&str>, &Json<'_>)> = document
        .pairs()
        .map(|(vrf, table)| (Some(vrf), table))
        .chain([(None, document)])
        .filter(|(_, table)| is_table(table))
        .collect();
    if all.is_empty() {
        return Ok(false);
    }
    let mut tables = Tables::new(&section.place, Rank::Json, draft);
    for (named, table) in all {
        for (key, route) in table
            .pairs()
            .flat_map(|(key, routes)| routes.items().iter().map(move |route| (key, route)))
        {
            let about = |cause: String| format!("the route to {key:?}: {cause}");
            // Some versions escape the slash twice.
            let prefix = parse_net(&key.replace('\\', ""))
                .ok_or_else(|| about("that is no prefix".into()))?;
            let numbered =
                route.number::<u32>("vrfId").filter(|&id| id != 0).map(|id| format!("#{id}"));
            let vrf: Name = route
                .text("vrfName")
                .or(named)
                .or(numbered.as_deref())
                .or(section.vrf())
                .unwrap_or(DEFAULT_VRF)
                .into();
            let (hops, protocol) =
                (hops(route, &vrf).map_err(about)?, route.text("protocol").unwrap_or_default());
            let text = || format!("{} ({protocol})", describe(prefix, &hops));
            tables.add(
                &vrf,
                Entry {
                    prefix,
                    hops: &hops,
                    metric: u32::from(!route.is("selected")),
                    is_connected: protocol == "connected",
                    line: 0,
                    text: &text,
                },
            );
        }
    }
    tables.commit(System::Frr, draft);
    Ok(true)
}

/// The hops that are in the kernel's table.
fn hops(route: &Json<'_>, vrf: &str) -> Result<Vec<Hop>, String> {
    let (mut hops, mut is_in_tunnel) = (Vec::new(), false);
    for next in route.get("nexthops").ok_or("it has no `nexthops`")?.items() {
        let gateway = next
            .text("ip")
            .map(|text| text.parse::<IpAddr>().map_err(|_| format!("{text:?} is no address")))
            .transpose()?;
        let is_vpn =
            next.has("labels") && vrf != DEFAULT_VRF && next.text("vrf") == Some(DEFAULT_VRF);
        let follows_tunnel = is_in_tunnel && !next.is("recursive");
        is_in_tunnel = follows_tunnel || next.is("recursive") && is_vpn;
        hops.push(match route.text("protocol") {
            _ if follows_tunnel => continue,
            _ if is_vpn && route.is("selected") => {
                Hop::Tunnel(Tunnel { end: gateway, ..Tunnel::default() })
            }
            _ if !next.is("fib") || next.is("recursive") => continue,
            _ if next.has("seg6") || next.has("seg6local") => {
                Hop::Unknown("it encapsulates packets".into())
            }
            _ if next.is("unreachable") || next.is("blackhole") => Hop::Discard,
            Some("local") => Hop::Accept(next.text("interfaceName").map(Name::from)),
            _ => hop(next.text("interfaceName"), gateway, next.text("vrf"), Origin::Other)?,
        });
    }
    hops.dedup();
    Ok(hops)
}
