//! Junos with `| display json`, where every value is a list of objects with `data`.

use std::net::IpAddr;

use super::junos::{Destination, Next, Offer, least_listed, table};
use super::junos_interfaces::address;
use super::junos_text::operations;
use super::parts::Fact;
use super::tables::{Rank, Tables};
use super::words::{Unknown, Words};
use crate::routers::draft::Draft;
use crate::routers::model::{
    DEFAULT_VRF, Interface, Name, Sighting, System, Tunnel, parse_mac, parse_net,
};
use crate::routers::show::{Json, Section};

const ROUTE_KEYS: &str = "rt-destination rt-entry attributes rt-prefix-length rt-entry-count rt-announced-count rt-state tsi";
/// With `detail`, newer versions put the keys about the next hop under `nhh`.
const ENTRY_KEYS: &str = "active-tag current-active last-active protocol-name preference age metric nh nh-type med \
    local-preference learned-from as-path validation-state attributes preference2 metric2 rt-tag rt-tag2 color color2 nhh \
    nh-index nh-address nh-reference-count nh-kernel-id gateway protocol-nh rt-entry-state inactive-reason local-as peer-as \
    peer-id peer-type task-name announce-bits announce-tasks bgp-path-attributes bgp-rt-flag communities rt-ospf-area \
    rt-isis-level route-label vpn-label primary-routing-table secondary-tables route-distinguisher import-information \
    aggregate thread-name rt-entry-thread indirect-nh-count accepted aigp-metric route-nexthop-information-flags";
const NEXT_HOP_KEYS: &str = "to via selected-next-hop nh-local-interface nh-table mpls-label lsp-name attributes nh-string \
    session session-id weight balance label-ttl-action load-balance-label label-element label-element-parent \
    label-element-refcount label-element-childcount label-element-lspid nh-index";

fn data<'a>(object: &'a Json<'a>, key: &'static str) -> Option<&'a str> {
    object.each(key).find_map(|value| value.text("data")).map(str::trim)
}

fn ip(object: &Json<'_>, key: &'static str) -> Result<Option<IpAddr>, String> {
    data(object, key)
        .map(|text| text.parse().map_err(|_| format!("`{key}` is {text:?}: expected an address")))
        .transpose()
}

/// The objects at the end of a path of keys.
fn under<'a>(object: &'a Json<'a>, path: &[&'static str]) -> Vec<&'a Json<'a>> {
    path.iter().fold(vec![object], |objects, key| {
        objects.into_iter().flat_map(|object| object.each(key)).collect()
    })
}

pub(super) fn read(
    document: &Json<'_>,
    section: &Section<'_>,
    draft: &mut Draft,
) -> Result<bool, String> {
    match document.pairs().next().map(|(key, _)| key) {
        Some("route-information") => routes(document, section, draft)?,
        Some("interface-information") => interfaces(document, draft),
        Some("instance-information") => {
            for instance in under(document, &["instance-information", "instance-core"]) {
                let Some(vrf) =
                    data(instance, "instance-name").filter(|name| !name.starts_with("__"))
                else {
                    continue;
                };
                let vrf: Name = if vrf == "master" { DEFAULT_VRF } else { vrf }.into();
                let names = instance
                    .each("instance-interface")
                    .filter_map(|own| data(own, "interface-name"));
                draft
                    .vendor
                    .facts
                    .extend(names.map(|name| (name.to_owned(), Fact::Vrf(vrf.clone()))));
            }
        }
        Some("lldp-neighbors-information") => {
            draft.router.sightings.extend(
                under(document, &["lldp-neighbors-information", "lldp-neighbor-information"])
                    .into_iter()
                    .filter_map(|row| {
                        let names = ["lldp-remote-port-id", "lldp-remote-port-description"]
                            .into_iter()
                            .filter_map(|key| Some(data(row, key)?.to_owned()))
                            .collect();
                        Some(Sighting {
                            port: data(row, "lldp-local-interface")
                                .or(data(row, "lldp-local-port-id"))?
                                .into(),
                            device: data(row, "lldp-remote-system-name")?.into(),
                            names,
                        })
                    }),
            );
        }
        Some("evpn-ip-prefix-database-information") => tunnels(document, draft),
        _ => return Ok(false),
    }
    draft.vendor.system = Some(System::Junos);
    Ok(true)
}

fn routes(document: &Json<'_>, section: &Section<'_>, draft: &mut Draft) -> Result<(), String> {
    let all = under(document, &["route-information", "route-table"]);
    let is_detail = all
        .iter()
        .flat_map(|own| own.each("rt"))
        .flat_map(|route| route.each("rt-entry"))
        .any(is_detailed);
    let mut tables =
        Tables::new(&section.place, if is_detail { Rank::Detail } else { Rank::Json }, draft);
    for own in all {
        let Some((family, vrf)) =
            table(data(own, "table-name").ok_or("a table has no `table-name`")?)
        else {
            continue;
        };
        tables.open(family, &vrf);
        let count = |key| data(own, key).and_then(|text| text.parse().ok()).unwrap_or(0);
        let promised = least_listed(
            count("destination-count"),
            count("holddown-route-count"),
            count("hidden-route-count"),
        );
        tables.expect(family, &vrf, 0, promised, own.each("rt").count());
        for route in own.each("rt") {
            let text = data(route, "rt-destination").ok_or("a route has no `rt-destination`")?;
            let text = data(route, "rt-prefix-length")
                .filter(|_| !text.contains('/'))
                .map_or(text.to_owned(), |length| format!("{text}/{length}"));
            let about = |cause: String| format!("the route to {text:?} in VRF {vrf}: {cause}");
            let prefix = parse_net(&text).ok_or_else(|| about("that is no prefix".into()))?;
            let mut unknown = Unknown::default();
            keys(route, ROUTE_KEYS, &mut unknown);
            let offers = route.each("rt-entry").map(|entry| offer(entry, &mut unknown));
            let offers = offers.collect::<Result<_, _>>().map_err(about)?;
            Destination { offers, unknown }.add(&mut tables, &vrf, prefix, None).map_err(about)?;
        }
    }
    tables.commit(System::Junos, draft);
    Ok(())
}

/// Checks the keys of `object`, and those that stand beside the `data` of its values.
fn keys(object: &Json<'_>, known: &str, unknown: &mut Unknown) {
    unknown.keys(object, known);
    let values = object.pairs().flat_map(|(_, values)| values.items());
    values
        .filter(|value| value.has("data"))
        .for_each(|value| unknown.keys(value, "data attributes"));
}

fn is_detailed(entry: &Json<'_>) -> bool {
    ["protocol-nh", "rt-entry-state", "nh-index", "nhh"].iter().any(|key| entry.has(key))
}

fn offer<'a>(entry: &'a Json<'a>, unknown: &mut Unknown) -> Result<Offer<'a>, String> {
    let parts = || [entry].into_iter().chain(entry.each("nhh"));
    parts().for_each(|part| keys(part, ENTRY_KEYS, unknown));
    let next = parts().flat_map(|part| part.each("nh")).map(|own| {
        keys(own, NEXT_HOP_KEYS, unknown);
        let mut labels = Words::of(data(own, "mpls-label").unwrap_or_default());
        let has_label = operations(&mut labels);
        labels.finish(&[], unknown);
        let weight = data(own, "weight").map(|text| {
            let number = text
                .strip_prefix("0x")
                .map_or(text.parse(), |digits| u32::from_str_radix(digits, 16));
            number.map_err(|_| format!("`weight` is {text:?}: expected a number"))
        });
        Ok(Next {
            gateway: ip(own, "to")?,
            interface: data(own, "via").or(data(own, "nh-local-interface")),
            table: data(own, "nh-table"),
            has_label,
            is_named_path: own.has("lsp-name"),
            weight: weight.transpose()?,
        })
    });
    let ends = parts().flat_map(|part| part.each("protocol-nh"));
    Ok(Offer {
        tag: data(entry, "active-tag").unwrap_or_default(),
        protocol: data(entry, "protocol-name").ok_or("an entry has no `protocol-name`")?,
        from: ip(entry, "learned-from").ok().flatten(),
        kind: parts().find_map(|part| data(part, "nh-type")),
        next: next.collect::<Result<_, String>>()?,
        ends: ends.filter_map(|own| ip(own, "to").transpose()).collect::<Result<_, _>>()?,
        is_detailed: is_detailed(entry),
    })
}

fn interfaces(document: &Json<'_>, draft: &mut Draft) {
    let is_up = |own: &Json<'_>| {
        let is_flagged = own.each("if-config-flags").any(|flags| {
            ["iff-down", "iff-device-down", "iff-hardware-down"].iter().any(|flag| flags.has(flag))
        });
        !is_flagged
            && ["admin-status", "oper-status"].into_iter().all(|key| data(own, key) != Some("down"))
    };
    for physical in under(document, &["interface-information", "physical-interface"]) {
        let base = Interface {
            up: is_up(physical),
            mac: data(physical, "current-physical-address").and_then(parse_mac),
            ..Interface::default()
        };
        for logical in physical.each("logical-interface") {
            let Some(name) = data(logical, "name") else { continue };
            let mut interface = Interface { up: base.up && is_up(logical), ..base.clone() };
            for family in logical.each("address-family") {
                let own = family.each("interface-address").filter(|_| {
                    matches!(data(family, "address-family-name"), Some("inet" | "inet6"))
                });
                interface.addresses.extend(own.filter_map(|own| {
                    address(data(own, "ifa-local")?, data(own, "ifa-destination"))
                }));
                let donor = family
                    .each("address-family-unnumbered")
                    .find_map(|own| data(own, "unnumbered-family-donor-interface-name"));
                draft
                    .vendor
                    .facts
                    .extend(donor.map(|other| (name.to_owned(), Fact::Borrows(other.into()))));
                let bundle = data(family, "ae-bundle-name")
                    .and_then(|bundle| bundle.split('.').next())
                    .zip(data(physical, "name"));
                draft.vendor.facts.extend(
                    bundle.map(|(bundle, member)| (member.to_owned(), Fact::Master(bundle.into()))),
                );
            }
            draft.vendor.add_interface(name, interface);
        }
        data(physical, "name")
            .into_iter()
            .for_each(|name| draft.vendor.add_interface(name, base.clone()));
    }
}

/// `show evpn ip-prefix-database`, which has the end points that `show route` leaves out.
fn tunnels(document: &Json<'_>, draft: &mut Draft) {
    for context in
        under(document, &["evpn-ip-prefix-database-information", "evpn-pfxdb-l3-context"])
    {
        for entry in under(context, &["evpn-pfxdb-evpn-ip-table", "evpn-pfxdb-evpn-ip-entry"]) {
            let tunnel = |own: &Json<'_>| {
                Some(Tunnel {
                    end: Some(ip(own, "adv-bgp-nexthop").ok()??),
                    vni: data(own, "adv-vni").and_then(|vni| vni.parse().ok()),
                    ..Tunnel::default()
                })
            };
            let ends: Vec<Tunnel> =
                entry.each("evpn-pfxdb-evpn-ip-adv").filter_map(tunnel).collect();
            let key = data(context, "context-name")
                .map(Name::from)
                .zip(data(entry, "entry-prefix").and_then(parse_net));
            draft.vendor.tunnels.extend(key.filter(|_| !ends.is_empty()).map(|key| (key, ends)));
        }
    }
}
