//! NX-OS with `| json` or `| json native`.

use super::nxos::{CLIENTS, Path, TYPES, distinct, with_vrf};
use super::parts::Fact;
use super::tables::{Rank, Tables};
use super::words::Unknown;
use crate::routers::draft::Draft;
use crate::routers::model::{
    Address, Family, Interface, Name, Sighting, System, parse_mac, parse_net,
};
use crate::routers::show::{Fields, Json, Section};

const ROUTE_KEYS: &str = "ipprefix ucast-nhops mcast-nhops attached TABLE_path pending";
const PATH_KEYS: &str = "ipnexthop ipv6nexthop ifname uptime pref metric clientname type tag ubest mbest nexthop-vrf-name \
    segid tunnelid encap mpls-vpn mpls evpn hidden stale stale-label asymmetric";

/// The rows of `TABLE_name`.
fn rows<'a>(parent: &'a Json<'a>, name: &'a str) -> impl Iterator<Item = &'a Json<'a>> {
    let tables = parent
        .pairs()
        .filter(move |(key, _)| key.strip_prefix("TABLE_") == Some(name))
        .flat_map(|(_, table)| table.items());
    tables
        .flat_map(Json::pairs)
        .filter(|(key, _)| key.starts_with("ROW_"))
        .flat_map(|(_, rows)| rows.items())
}

pub(super) fn read(
    document: &Json<'_>,
    section: &Section<'_>,
    draft: &mut Draft,
) -> Result<bool, String> {
    let has_routes = rows(document, "vrf").any(|vrf| {
        vrf.has("vrf-name-out") && rows(vrf, "addrf").any(|family| !family.has("TABLE_summary"))
    });
    if has_routes {
        routes(document, section, draft)?;
    }
    let before = (draft.vendor.facts.len(), draft.router.sightings.len());
    let has_interfaces = interfaces(document, draft);
    for vrf in rows(document, "vrf") {
        draft.vendor.vnis.extend(
            vrf.text("vrf_name").map(str::to_owned).zip(vrf.number("vni").filter(|&vni| vni != 0)),
        );
    }
    for row in rows(document, "if") {
        draft.vendor.facts.extend(
            row.text("if_name")
                .zip(row.text("vrf_name"))
                .map(|(name, vrf)| (name.to_owned(), Fact::Vrf(vrf.into()))),
        );
    }
    let lists = [
        ("nbor", "l_port_id", "chassis_id"),
        ("nbor_detail", "l_port_id", "sys_name"),
        ("cdp_neighbor_brief_info", "intf_id", "device_id"),
        ("cdp_neighbor_detail_info", "intf_id", "device_id"),
    ];
    for (table, port, device) in lists {
        draft.router.sightings.extend(rows(document, table).filter_map(|row| {
            let names = ["port_id", "port_desc"]
                .iter()
                .filter_map(|key| row.text(key))
                .map(str::to_owned)
                .collect();
            Some(Sighting { port: row.text(port)?.into(), device: row.text(device)?.into(), names })
        }));
    }
    let is_known = has_routes
        || has_interfaces
        || before != (draft.vendor.facts.len(), draft.router.sightings.len());
    draft.vendor.system = is_known.then_some(System::Nxos).or(draft.vendor.system);
    Ok(is_known)
}

fn routes(document: &Json<'_>, section: &Section<'_>, draft: &mut Draft) -> Result<(), String> {
    let mut tables = Tables::new(&section.place, Rank::Json, draft);
    for vrf in rows(document, "vrf") {
        let name: Name = vrf.text("vrf-name-out").ok_or("a VRF has no `vrf-name-out`")?.into();
        for family in rows(vrf, "addrf") {
            tables.open(
                if family.text("addrf") == Some("ipv6") { Family::V6 } else { Family::V4 },
                &name,
            );
            for route in rows(family, "prefix") {
                let prefix = route
                    .text("ipprefix")
                    .and_then(parse_net)
                    .ok_or_else(|| format!("a route of VRF {name} has no prefix in `ipprefix`"))?;
                let about = |cause: String| format!("the route to {prefix} in VRF {name}: {cause}");
                let mut unknown = Unknown::default();
                unknown.keys(route, ROUTE_KEYS);
                route.each("TABLE_path").for_each(|table| unknown.keys(table, "ROW_path"));
                for row in rows(route, "path") {
                    unknown.keys(row, PATH_KEYS);
                    unknown.value(row, "type", TYPES);
                    unknown.value(row, "encap", "VXLAN vxlan");
                    unknown.switches(row, &["ubest", "mpls", "mpls-vpn"]);
                }
                let paths = rows(route, "path")
                    .filter(|path| path.is("ubest"))
                    .map(path)
                    .collect::<Result<Vec<Path<'_>>, _>>()
                    .map_err(about)?;
                if paths.is_empty() && route.number::<u32>("ucast-nhops") != Some(0) {
                    return Err(about("it has no path with `ubest`".into()));
                }
                let promised = Fields(route).number("ucast-nhops").map_err(about)?.unwrap_or(0);
                tables.expect(Family::of(prefix.addr()), &name, 0, promised, paths.len());
                paths.iter().for_each(|path| unknown.unless_among(path.protocol(), CLIENTS));
                let hops = paths
                    .iter()
                    .map(|path| path.hop(prefix, draft))
                    .collect::<Result<_, _>>()
                    .map_err(about)?;
                tables.add_hops(
                    &name,
                    prefix,
                    &Vec::from_iter(distinct(hops).into_iter().chain(unknown.hop())),
                    paths.first().map_or("", |path| path.client),
                    paths.iter().any(|path| path.client == "direct"),
                );
            }
        }
    }
    tables.commit(System::Nxos, draft);
    Ok(())
}

fn path<'a>(row: &'a Json<'a>) -> Result<Path<'a>, String> {
    let next = row.text("ipnexthop").or(row.text("ipv6nexthop"));
    let (next, vrf) = next.map(with_vrf).unzip();
    let vni = row.number("segid");
    Ok(Path {
        gateway: next
            .map(|text| {
                parse_net(text)
                    .map(|net| net.addr())
                    .ok_or_else(|| format!("{text:?} is no next hop"))
            })
            .transpose()?,
        vrf: row.text("nexthop-vrf-name").or(vrf.flatten()),
        interface: row.text("ifname"),
        client: row.text("clientname").ok_or("a path has no `clientname`")?,
        is_internal: row.text("type") == Some("internal"),
        is_tunnel: vni.is_some() || row.has("encap") || row.has("tunnelid") || row.is("mpls-vpn"),
        has_label: row.is("mpls"),
        vni,
    })
}

/// `show interface`, `show ip interface` and `show ipv6 interface`.
fn interfaces(document: &Json<'_>, draft: &mut Draft) -> bool {
    let net = |row: &Json<'_>, address: &str, length: &str| {
        ipnet::IpNet::new(row.text(address)?.parse().ok()?, row.number(length)?).ok()
    };
    let mut found = false;
    // Some versions list the VRFs beside the interfaces, in the same order.
    let vrfs: Vec<&str> =
        rows(document, "vrf").filter_map(|vrf| vrf.text("vrf-name-out")).collect();
    for (index, row) in rows(document, "intf").enumerate() {
        let Some(name) = row.text("intf-name") else { continue };
        let vrf = row
            .text("vrf-name-out")
            .or(vrfs.get(index).copied().filter(|_| vrfs.len() == rows(document, "intf").count()));
        let secondary = rows(row, "secondary_address").flat_map(|own| {
            (1..=255).filter_map(|n| net(own, &format!("prefix{n}"), &format!("masklen{n}")))
        });
        let listed = rows(row, "addr").chain(rows(row, "sec_addr")).chain([row]).flat_map(|own| {
            ["addr", "sec-prefix", "linklocal-addr"].map(|key| own.text(key).and_then(parse_net))
        });
        let primary = net(row, "prefix", "masklen")
            .or(row.text("prefix").and_then(parse_net).filter(|_| !row.has("addr")));
        let addresses =
            primary.into_iter().chain(secondary).chain(listed.flatten()).map(Address::of).collect();
        let up = ["proto-state", "link-state", "admin-state"]
            .iter()
            .all(|key| row.text(key) != Some("down"));
        draft.vendor.add_interface(
            name,
            Interface { up, vrf: vrf.map(Name::from), addresses, ..Interface::default() },
        );
        draft.vendor.facts.extend(
            row.text("unnum-intf").map(|other| (name.to_owned(), Fact::Borrows(other.into()))),
        );
        draft
            .vendor
            .facts
            .push((name.to_owned(), Fact::Proxies(row.text("proxy-arp") == Some("enabled"))));
        found = true;
    }
    for row in rows(document, "interface").filter(|row| {
        ["eth_hw_desc", "svi_mac", "eth_mtu", "svi_line_proto"].iter().any(|key| row.has(key))
    }) {
        let Some(name) = row.text("interface") else { continue };
        let addresses = net(row, "eth_ip_addr", "eth_ip_mask")
            .or(net(row, "svi_ip_addr", "svi_ip_mask"))
            .map(Address::of)
            .into_iter()
            .collect();
        let (up, mac) = (
            row.text("state").or(row.text("svi_line_proto")) == Some("up"),
            row.text("eth_hw_addr").or(row.text("svi_mac")).and_then(|mac| parse_mac(mac.trim())),
        );
        draft.vendor.add_interface(name, Interface { up, mac, addresses, ..Interface::default() });
        found = true;
    }
    found
}
