//! FRR's `show ip route json` and `show ipv6 route json`.

use std::net::IpAddr;

use super::tables::{Entry, Rank, Tables, hop, tunnel_to};
use super::words::Unknown;
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Hop, Name, Origin, System, Tunnel, describe, parse_net};
use crate::routers::show::{Json, Section};

const ROUTE_KEYS: &str = "prefix prefixLen protocol vrfId vrfName selected destSelected distance metric installed table \
    internalStatus internalFlags internalNextHopNum internalNextHopActiveNum nexthopGroupId installedNexthopGroupId uptime \
    nexthops receivedNexthopGroupId backupNexthops instance tag mtu queued failed offloaded trapped asPath communities \
    largeCommunities selectionReason internalNextHopFibInstalledNum nexthopGroupFlags nexthopGroupValid";
const NEXT_HOP_KEYS: &str = "flags fib ip afi interfaceIndex interfaceName active weight directlyConnected onLink \
    recursive resolver duplicate unreachable blackhole reject admin-prohibited adminProhibited vrf labels source rmapSource \
    backupIndex linkDown srteColor";
const PROTOCOLS: &str = "bgp ospf connected local kernel static ospf6 isis rip ripng eigrp nhrp babel openfabric table sharp system";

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
    let (mut hops, mut unknown) = (Vec::new(), Unknown::default());
    unknown.keys(route, ROUTE_KEYS);
    unknown.value(route, "protocol", PROTOCOLS);
    unknown.switches(route, &["selected"]);
    if vrf == DEFAULT_VRF
        && route.number::<u32>("table").is_some_and(|table| !matches!(table, 0 | 254))
    {
        unknown.because(|| "it is in a table that only policy rules lead to".into());
    }
    // The gateway that the next hops resolve, and whether it is the end of a VPN's tunnel.
    let (mut resolving, mut is_in_tunnel) = (None, false);
    for next in route.get("nexthops").ok_or("it has no `nexthops`")?.items() {
        unknown.keys(next, NEXT_HOP_KEYS);
        unknown.switches(next, &["fib", "recursive", "unreachable", "blackhole"]);
        let gateway = next
            .text("ip")
            .map(|text| text.parse::<IpAddr>().map_err(|_| format!("{text:?} is no address")))
            .transpose()?;
        // 3 is the implicit null, and 0 and 2 are taken off by the next router.
        let has_label =
            next.each("labels").any(|label| !matches!(label.as_number(), Some(0 | 2 | 3)));
        let is_vpn = has_label && vrf != DEFAULT_VRF && next.text("vrf") == Some(DEFAULT_VRF);
        let follows_tunnel = is_in_tunnel && !next.is("recursive");
        is_in_tunnel = follows_tunnel || next.is("recursive") && is_vpn;
        resolving = if next.is("recursive") { gateway } else { resolving };
        hops.push(match (route.text("protocol"), resolving) {
            _ if follows_tunnel => continue,
            _ if is_vpn && route.is("selected") => {
                Hop::Tunnel(Tunnel { end: gateway, ..Tunnel::default() })
            }
            _ if !next.is("fib") || next.is("recursive") => continue,
            _ if next.is("unreachable") || next.is("blackhole") => Hop::Discard,
            (_, Some(end)) if has_label => tunnel_to(end),
            (Some("local"), _) => Hop::Accept(next.text("interfaceName").map(Name::from)),
            (protocol, _) => {
                if has_label && protocol == Some("static") {
                    unknown.because(|| "the outputs do not say where its labels lead".into());
                }
                hop(next.text("interfaceName"), gateway, next.text("vrf"), Origin::Other)?
            }
        });
    }
    hops.dedup();
    hops.extend(unknown.hop());
    Ok(hops)
}
