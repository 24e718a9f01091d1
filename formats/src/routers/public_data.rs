//! The readers against other programs' values for the output of real routers.

mod genie;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{env, fs};

use ipnet::IpNet;
use serde_json::Value;

use super::model::{Hop, Router, is_host, is_routed, parse_net};
use super::vendors::full_name;
use super::wiring::Wiring;
use crate::decode::{folder::files, read_loosely};
use crate::stream::import::Import;
use crate::stream::options::Options;

fn vendors() -> PathBuf {
    Path::new(&env::var_os("DELTANET_DATA").unwrap()).join("vendors")
}

fn folders(parent: &Path) -> Vec<PathBuf> {
    files(parent).unwrap().into_iter().filter(|entry| entry.is_dir()).collect()
}

fn name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

fn json(lab: &Path, file: &str) -> Option<Value> {
    let path = [file.to_owned(), format!("{file}.gz")]
        .map(|file| lab.join(file))
        .into_iter()
        .find(|path| path.exists())?;
    Some(serde_json::from_str(&read_loosely(&path).unwrap()).unwrap())
}

/// The routers of a folder that has just these files, each under the given device.
fn read(outputs: impl IntoIterator<Item = (String, PathBuf)>) -> Vec<Router> {
    let folder = tempfile::tempdir().unwrap();
    for (device, file) in outputs {
        fs::create_dir_all(folder.path().join(&device)).unwrap();
        fs::copy(&file, folder.path().join(device).join(name(&file))).unwrap();
    }
    super::folder::read(folder.path(), &mut Import::new(&Options::new())).unwrap().0
}

fn read_lab(lab: &Path, wanted: impl Fn(&str) -> bool) -> Vec<Router> {
    let of_device = |device: PathBuf| {
        files(&device).unwrap().into_iter().map(move |file| (name(&device).to_owned(), file))
    };
    read(folders(lab).into_iter().flat_map(of_device).filter(|(_, file)| wanted(name(file))))
}

/// The gateways and the interfaces of the routes in use, by VRF and prefix.
type Routes = BTreeMap<(String, IpNet), BTreeSet<String>>;

fn routes(router: &Router) -> Routes {
    let mut all = Routes::new();
    for ((_, table), routes) in &router.tables {
        let vrf = router.vrfs.iter().find(|(_, own)| own.table == *table).map(|(name, _)| name);
        let vrf = vrf.map_or(
            if ["main", "local"].contains(&&**table) { "default" } else { table },
            |name| name,
        );
        for &prefix in routes.routes.keys() {
            let words = routes.best(prefix).unwrap().via.iter().flat_map(|hop| match hop {
                Hop::Link { interface, gateway, .. } => {
                    [Some(interface.to_string()), gateway.map(|own| own.to_string())]
                }
                Hop::Recursive { gateway, .. } => [None, Some(gateway.to_string())],
                Hop::Tunnel(tunnel) => {
                    [Some("tunnel".into()), tunnel.end.map(|own| own.to_string())]
                }
                Hop::Accept(_) => [Some("local".into()), None],
                Hop::Discard => [Some("discard".into()), None],
                Hop::Either(_) => [None, None],
                other => [Some(format!("{other:?}")), None],
            });
            all.entry((vrf.to_owned(), prefix)).or_default().extend(words.flatten());
        }
    }
    all
}

/// How a router's routes differ from `expected`. The other programs list a router's own addresses in ways of their
/// own, and give the router's address or zeros where a route has no gateway.
fn differences(router: &Router, expected: Routes) -> Vec<String> {
    let (ours, mut found) = (routes(router), Vec::new());
    for (key @ (vrf, prefix), words) in
        expected.iter().filter(|((_, prefix), _)| is_routed(*prefix))
    {
        let is_own = |word: &str| {
            word.parse().is_ok_and(|address: std::net::IpAddr| {
                address.is_unspecified() || router.addresses(vrf).any(|own| own == address)
            })
        };
        let words = words
            .iter()
            .filter(|word| !is_own(word))
            .map(|word| full_name(router, word).map_or(word.clone(), |own| own.to_string()));
        let words: BTreeSet<String> = words.collect();
        let agrees = ours.get(key).is_some_and(|own| {
            let addresses = |all: &BTreeSet<String>| {
                all.iter().filter(|word| parse_net(word).is_some()).cloned().collect::<Vec<_>>()
            };
            let is_to_itself = is_host(*prefix)
                && addresses(&words) == [prefix.addr().to_string()]
                && own.is_subset(&words);
            *own == words
                || own.contains("local")
                || own.contains("tunnel") && addresses(own) == addresses(&words)
                || is_to_itself
        });
        found.extend((!agrees).then(|| {
            format!("{} {vrf} {prefix}: {:?} against {words:?}", router.name, ours.get(key))
        }));
    }
    let extra =
        ours.iter().filter(|(key, words)| !expected.contains_key(key) && !words.contains("local"));
    found.extend(extra.map(|((vrf, prefix), words)| {
        format!("{} {vrf} {prefix}: {words:?} against nothing", router.name)
    }));
    found
}

/// The records of one of ntc-templates' files, whose values are strings or lists of them.
fn records(yaml: &str) -> Vec<BTreeMap<String, Vec<String>>> {
    let (mut all, mut key): (Vec<BTreeMap<String, Vec<String>>>, String) = Default::default();
    for line in yaml.lines().filter(|line| line.starts_with("  ")) {
        all.extend(line.starts_with("  - ").then(BTreeMap::new));
        let line = line.trim_start_matches([' ', '-']);
        let line = line
            .strip_prefix('"')
            .and_then(|rest| rest.split_once("\": "))
            .map_or(line.to_owned(), |(key, value)| format!("{key}: {value}"));
        let value = line.split('"').nth(1).filter(|value| !value.is_empty());
        key = if line.starts_with('"') { key } else { line.split(':').next().unwrap().to_owned() };
        all.last_mut().unwrap().entry(key.clone()).or_default().extend(value.map(str::to_owned));
    }
    all
}

#[test]
fn routes_agree_with_ntc_templates() {
    let (mut found, mut compared) = (Vec::new(), 0);
    let all = folders(&vendors().join("ntc-templates"))
        .into_iter()
        .flat_map(|system| folders(&system))
        .flat_map(|command| files(&command).unwrap());
    for file in all.filter(|file| name(file).ends_with(".raw") && !name(file).contains("disabled"))
    {
        let copy = tempfile::tempdir().unwrap();
        fs::copy(&file, copy.path().join("output")).unwrap();
        let (router, mut expected) =
            (read([(name(&file).to_owned(), copy.path().join("output"))]).remove(0), Routes::new());
        for record in records(&fs::read_to_string(file.with_extension("yml")).unwrap()) {
            let values = |keys: &[&str]| {
                keys.iter()
                    .filter_map(|key| record.get(*key))
                    .flatten()
                    .cloned()
                    .collect::<Vec<String>>()
            };
            let Some(prefix) =
                parse_net(&values(&["network", "ip_address", "prefix", "prefix_length"]).join("/"))
            else {
                continue;
            };
            let words = values(&["next_hop", "nexthop_ip", "nexthop", "nexthop_if", "interface"])
                .into_iter()
                .filter_map(|word| match word.to_lowercase().as_str() {
                    "null0" | "drop" => Some("discard".to_owned()),
                    "attached" | "receive" | "connected" | "no route" => None,
                    _ => Some(parse_net(&word).map_or(word, |net| net.addr().to_string())),
                });
            let words: Vec<String> = words.collect();
            if !words.is_empty()
                || router.tables.values().any(|table| table.routes.contains_key(&prefix))
            {
                expected
                    .entry((values(&["vrf"]).pop().unwrap_or("default".into()), prefix.trunc()))
                    .or_default()
                    .extend(words);
            }
        }
        compared += expected.len();
        found.extend(differences(&router, expected));
    }
    println!("{compared} prefixes compared");
    assert!(compared > 400);
    let known = [
        // The template puts a tunnel's description into the name of its interface.
        "arista_eos_show_ip_route4.raw default 162.220.49.1",
        "arista_eos_show_ip_route5.raw default 162.220.49.1",
        // The sample's gateway is the router's own address, which the comparison takes for none.
        "cisco_ios_show_ip_route_wildcard.raw CODE-DAVE-OUTSIDE 0.0.0.0/0",
        // The table names no interface for these subnets.
        "cisco_nxos_show_forwarding_ipv4_route.raw default 10.1.90.0/24",
        "cisco_nxos_show_forwarding_ipv4_route.raw default 172.116.190.0/30",
        // The template gives the router's own address as the gateway of a connected subnet.
        "cisco_nxos_show_ip_route_vrf.raw RED 10.10.",
        // The templates list next hops that are not in use: NX-OS's without a `*`, and IOS XR's with a `(!)`.
        "cisco_nxos_show_ip_route_vrf3.raw",
        "cisco_nxos_show_ip_route_vrf4.raw",
        "cisco_xr_show_ip_route.raw",
        "cisco_xr_show_ip_route_vrf.raw example555",
        // The template keeps only the first of two next hops.
        "cisco_xr_show_ip_route_qaud_zero.raw",
        // It takes the VRF of a next hop for an interface.
        "cisco_xr_show_ip_route_vrf.raw ThirdExample 10.3.",
    ];
    assert_known(found, &known);
}

#[track_caller]
fn assert_known(found: Vec<String>, known: &[&str]) {
    let unknown: Vec<&String> =
        found.iter().filter(|line| !known.iter().any(|start| line.starts_with(start))).collect();
    assert!(unknown.is_empty(), "{} differences: {unknown:#?}", unknown.len());
    assert!(
        known.iter().all(|start| found.iter().any(|line| line.starts_with(start))),
        "{found:#?}"
    );
}

#[test]
fn routes_agree_with_suzieq() {
    let (mut found, mut compared) = (Vec::new(), 0);
    for lab in folders(&vendors().join("suzieq")) {
        let Some(Value::Array(rows)) = json(&lab, "expected_route.json") else { continue };
        for router in read_lab(&lab, |_| true) {
            let mut expected = Routes::new();
            for row in
                rows.iter().filter(|row| row["hostname"] == *router.name && row["vrf"] != "mpls")
            {
                let words = ["nexthopIps", "oifs"]
                    .into_iter()
                    .flat_map(|key| row[key].as_array().unwrap())
                    .filter_map(Value::as_str);
                let words = words.filter(|word| {
                    !word.is_empty() && !word.starts_with("_nexthopVrf") && *word != "Null0"
                });
                let discards = ["blackhole", "unreachable", "drop", "discard", "reject"]
                    .contains(&row["action"].as_str().unwrap());
                let key = (
                    row["vrf"].as_str().unwrap().to_owned(),
                    parse_net(row["prefix"].as_str().unwrap()).unwrap().trunc(),
                );
                expected.entry(key).or_default().extend(
                    words
                        .filter(|_| !discards)
                        .chain(discards.then_some("discard"))
                        .map(str::to_owned),
                );
            }
            compared += expected.len();
            found.extend(
                differences(&router, expected)
                    .into_iter()
                    .map(|line| format!("{} {line}", name(&lab))),
            );
        }
    }
    println!("{compared} prefixes compared");
    assert!(compared > 1500);
    // SuzieQ leaves out Linux's discard routes, the default route of `mgmt` and some IPv6 subnets.
    found.retain(|line| {
        let is_left_out = line.contains("{\"discard\"}")
            || line.contains(" mgmt 0.0.0.0/0")
            || line.contains(" 2001:db8:0:");
        !(line.starts_with("cumulus") && line.ends_with("against nothing") && is_left_out)
    });
    // For Junos, it lists the internal table `:vxlan`. It shows the underlay's next hops for a tunnel, and puts the
    // EVPN database's end point on that prefix in other tables, which `show route` does not.
    found.retain(|line| !line.contains(" :vxlan "));
    let known = [
        "junos exit01 evpn-vrf 172.16.",
        "junos exit01 internet-vrf 172.16.",
        "junos leaf01 evpn-vrf 172.16.3.0/24",
        "junos leaf02 evpn-vrf 172.16.3.0/24",
    ];
    assert_known(found, &known);
}

#[test]
fn text_agrees_with_json() {
    let mut compared = 0;
    for device in folders(&vendors().join("lab-validation"))
        .iter()
        .chain([&vendors().join("unsorted")])
        .flat_map(|lab| folders(lab))
    {
        let outputs = files(&device).unwrap();
        let has = |ending: &str| {
            outputs
                .iter()
                .any(|file| name(file).starts_with("show_ip_route") && name(file).contains(ending))
        };
        if has(".txt") && has(".json") {
            let [text, json] = [".txt", ".json"].map(|ending| {
                let has_json = |file: &Path| {
                    outputs.iter().any(|other| {
                        name(other).contains(".json") && name(other)[..8] == name(file)[..8]
                    })
                };
                let own = outputs.iter().filter(|file| {
                    name(file).contains(ending) || ending == ".json" && !has_json(file)
                });
                read(own.map(|file| ("r".to_owned(), file.clone()))).remove(0)
            });
            let addresses = |router: &Router| {
                router
                    .interfaces
                    .iter()
                    .map(|(name, own)| {
                        (name.clone(), own.up, own.vrf.clone(), own.addresses.clone())
                    })
                    .collect::<Vec<_>>()
            };
            assert_eq!(
                (routes(&text), addresses(&text)),
                (routes(&json), addresses(&json)),
                "{device:?}"
            );
            compared += 1;
        }
    }
    assert!(compared > 10);
}

#[test]
fn inferred_cables_agree_with_the_listed_ones() {
    let (mut found, mut compared) = (Vec::new(), 0);
    for lab in folders(&vendors().join("lab-validation")) {
        let Some(topology) = json(&lab, "layer1_topology.json") else { continue };
        let mut routers = read_lab(&lab, |_| true);
        super::resolve::next_hops(&mut routers);
        let wiring = Wiring::new(&routers, &Default::default(), true).unwrap();
        for edge in topology["edges"].as_array().unwrap() {
            let end = |key: &str| {
                let owner = routers.iter().position(|own| {
                    own.name.eq_ignore_ascii_case(edge[key]["hostname"].as_str().unwrap())
                });
                Some((owner?, edge[key]["interfaceName"].as_str()?))
            };
            let socket = |(owner, name): (usize, &str)| {
                wiring
                    .ports
                    .find(owner, full_name(&routers[owner], name)?)
                    .map(|id| wiring.ports.socket(id))
            };
            let Some((a, b)) = end("node1").zip(end("node2")) else { continue };
            let peers = |id: usize| {
                wiring
                    .ports
                    .carried(id)
                    .into_iter()
                    .flat_map(|own| wiring.neighbours(own))
                    .map(|own| wiring.ports.socket(own))
                    .collect::<Vec<_>>()
            };
            let is_routed = |id: &usize| {
                wiring.ports.carried(*id).iter().any(|&own| {
                    wiring.ports.socket(own) == *id && wiring.ports.get(own).interface.up
                })
            };
            let agrees = match (socket(a), socket(b)) {
                (Some(near), Some(far)) if is_routed(&near) && is_routed(&far) => {
                    peers(near).contains(&far)
                }
                // A cable between switch ports is no link of the routing, and some ports go by the emulator's names.
                (Some(_), Some(_)) => continue,
                _ => wiring
                    .ports
                    .of(a.0)
                    .flat_map(peers)
                    .any(|far| wiring.ports.get(far).owner == b.0),
            };
            compared += 1;
            found.extend((!agrees).then(|| {
                format!(
                    "{} {}:{} {}:{}",
                    name(&lab),
                    routers[a.0].name,
                    a.1,
                    routers[b.0].name,
                    b.1
                )
            }));
        }
    }
    println!("{compared} cables compared");
    assert!(compared > 40);
    assert_known(found, &[]);
}
