//! The readers against Genie's values for its samples of routes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use ipnet::IpNet;
use serde_json::Value;

use super::{Routes, assert_known, folders, name, vendors};
use crate::decode::folder::files;
use crate::routers::model::{Hop, Router, is_routed, parse_net};
use crate::routers::vendors::full_name;
use crate::stream::import::Import;
use crate::stream::options::Options;

/// The keys under which Genie's schemas give a gateway or an interface, as a value or as the keys of an object.
const HOPS: [&str; 8] = [
    "next_hop",
    "nexthop",
    "to",
    "outgoing_interface",
    "outgoing_interface_name",
    "interface",
    "via",
    "nh-local-interface",
];

fn members(value: &Value) -> Vec<(&str, &Value)> {
    match value {
        Value::Object(all) => all.iter().map(|(key, value)| (&**key, value)).collect(),
        Value::Array(all) => all.iter().map(|value| ("", value)).collect(),
        _ => Vec::new(),
    }
}

/// Leaves out the paths that Genie itself marks as not in use.
fn add_hops(route: &Value, is_nxos: bool, words: &mut BTreeSet<String>) {
    let is_idle = route.get("protocol-name").is_some() && route.get("active-tag").is_none()
        || is_nxos && route.get("index").is_some() && route.get("best_ucast_nexthop").is_none()
        || is_nxos && route.get("best_route").is_some_and(|best| best.get("unicast").is_none());
    for (key, value) in members(route)
        .into_iter()
        .filter(|(key, _)| !is_idle && !["update", "multicast", "routes"].contains(key))
    {
        if HOPS.contains(&key) {
            let named = members(value).into_iter().map(|(key, _)| key).chain(value.as_str());
            let named = named.filter(|word| {
                !word.is_empty() && !word.contains("next_hop") && !HOPS.contains(word)
            });
            words.extend(named.map(|word| word.split('%').next().unwrap().to_owned()));
        }
        add_hops(value, is_nxos, words);
    }
}

fn add_routes(value: &Value, vrf: Option<&str>, is_nxos: bool, routes: &mut Routes) {
    let of_table = |table: &str| {
        let instance = table.strip_suffix("inet.0").or(table.strip_suffix("inet6.0"))?;
        Some(instance.strip_suffix('.').unwrap_or("default").to_owned())
    };
    let own = value.get("table-name").map(|table| of_table(table.as_str().unwrap()));
    let vrf = own.as_ref().map_or(vrf, Option::as_deref);
    let mut add = |prefix: &str, route: &Value| {
        if let Some((vrf, prefix)) = vrf.zip(parse_net(prefix)) {
            add_hops(route, is_nxos, routes.entry((vrf.into(), prefix.trunc())).or_default());
        }
    };
    if let Some(prefix) = value["rt-destination"].as_str() {
        return add(prefix, value);
    }
    for (key, inner) in members(value) {
        match key {
            "routes" | "prefix" | "entry" | "ip" if inner.is_object() => {
                members(inner).into_iter().for_each(|(prefix, route)| add(prefix, route));
            }
            _ => {}
        }
    }
    for (key, inner) in members(value) {
        match key {
            "vrf" => members(inner)
                .into_iter()
                .for_each(|(vrf, own)| add_routes(own, Some(vrf), is_nxos, routes)),
            "table_name" => members(inner).into_iter().for_each(|(table, own)| {
                add_routes(own, of_table(table).as_deref(), is_nxos, routes)
            }),
            _ => add_routes(inner, vrf, is_nxos, routes),
        }
    }
}

/// The hops of each prefix, backups included. Many samples do not name their VRF, so VRFs are not told apart.
fn hops(router: &Router) -> BTreeMap<IpNet, Vec<&Hop>> {
    let mut all: BTreeMap<IpNet, Vec<&Hop>> = BTreeMap::new();
    for (prefix, routes) in router.tables.values().flat_map(|table| &table.routes) {
        all.entry(*prefix).or_default().extend(routes.iter().flat_map(|route| route.via.iter()));
    }
    all
}

/// Genie gives a tunnel's first hop, and the router's own address where a route has no gateway.
fn agrees(router: &Router, hops: &[&Hop], expected: &BTreeSet<String>) -> bool {
    let plain = |word: &String| match parse_net(word) {
        Some(net) => Some(net.addr().to_canonical())
            .filter(|own| !own.is_unspecified())
            .map(|own| own.to_string()),
        None if ["null0", "drop", "discard"].contains(&&*word.to_lowercase()) => None,
        None if ["attached", "receive", "no route", "vrf default"].contains(&&**word) => None,
        None => Some(full_name(router, word).map_or(word.clone(), ToString::to_string)),
    };
    let expected: BTreeSet<String> = expected.iter().filter_map(plain).collect();
    let ours = hops.iter().flat_map(|hop| match hop {
        Hop::Link { interface, gateway, .. } => {
            [Some(interface.to_string()), gateway.map(|own| own.to_string())]
        }
        Hop::Recursive { gateway, .. } => [None, Some(gateway.to_canonical().to_string())],
        Hop::Tunnel(tunnel) => [None, tunnel.end.map(|own| own.to_string())],
        Hop::Accept(interface) => [interface.as_deref().map(str::to_owned), None],
        _ => [None, None],
    });
    let ours: BTreeSet<String> = ours.flatten().filter_map(|word| plain(&word)).collect();
    let says_less = |hop: &&Hop| match hop {
        Hop::Link { gateway: None, .. } => router.system == crate::routers::model::System::Nxos,
        other => matches!(other, Hop::Accept(_) | Hop::Tunnel(_)),
    };
    // The samples of one prefix may have an interface's short name alone.
    let is_same = |own: &String, other: &String| {
        let number = |name: &str| name.trim_start_matches(|c: char| !c.is_ascii_digit()).to_owned();
        own == other
            || parse_net(own).is_none()
                && own[..2].eq_ignore_ascii_case(&other[..2])
                && number(own) == number(other)
    };
    let covers = |all: &BTreeSet<String>, some: &BTreeSet<String>| {
        some.iter().all(|word| all.iter().any(|own| is_same(word, own)))
    };
    covers(&expected, &ours) && (covers(&ours, &expected) || hops.iter().any(says_less))
}

#[test]
fn routes_agree_with_genie() {
    let (mut found, [mut samples, mut read, mut compared, mut unknown]) = (Vec::new(), [0; 4]);
    for system in folders(&vendors().join("more/genieparser")) {
        let commands = folders(&system)
            .into_iter()
            .filter(|own| ["Rout", "Cef"].iter().any(|word| name(own).contains(word)));
        let all = commands.flat_map(|command| files(&command).unwrap());
        for file in all.filter(|file| name(file).ends_with(".txt")) {
            let label =
                format!("{}/{}/{}", name(&system), name(file.parent().unwrap()), name(&file));
            let (folder, mut values) = (tempfile::tempdir().unwrap(), Routes::new());
            fs::copy(&file, folder.path().join("r.txt")).unwrap();
            let text = fs::read_to_string(file.with_extension("expected.json")).unwrap();
            add_routes(
                &serde_json::from_str(&text).unwrap(),
                Some("default"),
                name(&system) == "nxos",
                &mut values,
            );
            let mut expected: BTreeMap<IpNet, BTreeSet<String>> = BTreeMap::new();
            values
                .into_iter()
                .for_each(|((_, prefix), words)| expected.entry(prefix).or_default().extend(words));
            samples += 1;
            let router = match crate::routers::folder::read(
                folder.path(),
                &mut Import::new(&Options::new()),
            ) {
                Ok((mut routers, _)) => routers.remove(0),
                Err(error) => {
                    found.push(format!("{label} is not read: {error}"));
                    continue;
                }
            };
            let ours = hops(&router);
            for prefix in BTreeSet::from_iter(ours.keys().chain(expected.keys())) {
                let (hops, words) =
                    (ours.get(prefix).map_or(&[][..], |own| own), expected.get(prefix));
                let is_right = match words {
                    Some(words) => agrees(&router, hops, words),
                    None => matches!(hops, [Hop::Accept(_)]),
                };
                found.extend(
                    (!is_right && is_routed(*prefix))
                        .then(|| format!("{label} {prefix}: {hops:?} against {words:?}")),
                );
                unknown += usize::from(hops.iter().any(|hop| matches!(hop, Hop::Unknown(_))));
                compared += 1;
            }
            read += 1;
        }
    }
    println!(
        "{read} of {samples} samples read, {compared} prefixes compared, {unknown} with an unknown"
    );
    assert!(compared > 1000);
    assert!(unknown <= 68);
    let known = [
        // These hold only `inet.3` or `mpls.0`, in which no packet's destination is looked up.
        "junos/ShowRouteTable/golden_output_1.txt is not read",
        "junos/ShowRouteTable/golden_output_2.txt is not read",
        "junos/ShowRouteTable/golden_output_3.txt is not read",
        "junos/ShowRouteTable/golden_output_4.txt is not read",
        "junos/ShowRouteTable/golden_output_5.txt is not read",
        "junos/ShowRouteTable/golden_output_6.txt is not read",
        "junos/ShowRouteTable/golden_output_7.txt is not read",
        // It ends between a prefix and its path.
        "nxos/ShowIpv6Route/golden_output_2.txt is not read",
        // Genie loses a gateway, one of two interfaces, and one of two default routes.
        "asa/ShowRoute/golden_output.txt 10.0.0.0/24",
        "asa/ShowRoute/golden_output3.txt 10.0.0.0/24",
        "asa/ShowRoute/golden_output.txt 10.10.1.3/32",
        "asa/ShowRoute/golden_output3.txt 10.10.1.3/32",
        "asa/ShowRoute/golden_output_4.txt 0.0.0.0/0",
        // A route into a VPN is an unknown here, and has an interface there.
        "asa/ShowRoute/golden_output.txt 10.10.1.4/32",
        "asa/ShowRoute/golden_output3.txt 10.10.1.4/32",
        // Genie keeps a repair path as text, and it is a backup here.
        "iosxe/ShowIpCef/golden_output_5.txt",
        "iosxe/ShowIpCef/golden_output_6.txt",
        "iosxe/ShowIpCef/golden_output_10.txt",
        // It takes a default gateway for no route.
        "iosxe/ShowIpRouteWord/golden_output4.txt",
        // It finds neither of two paths.
        "iosxr/ShowRouteIpv6/golden_outpu_8.txt",
    ];
    assert_known(found, &known);
}
