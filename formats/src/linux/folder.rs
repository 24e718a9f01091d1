//! Imports a folder of captures: `r1.json`, or `r1.addr.json` and `r1.route.json`, or `r1/*.json`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::capture;
use super::forwarding::Forwarding;
use super::lookup;
use super::router::Router;
use super::wiring::Wiring;
use crate::cables::Cables;
use crate::decode::read_document;
use crate::devices::{Devices, Port, Topology};
use crate::error::{Error, Place, quote};
use crate::folder;
use crate::holds::{self, Holds};
use crate::import::Import;

/// What may follow a router's name in a file's name, with or without a `4` or a `6`.
const PARTS: [&str; 11] = [
    "addr",
    "addrs",
    "address",
    "addresses",
    "route",
    "routes",
    "rule",
    "rules",
    "nexthop",
    "nexthops",
    "netconf",
];

/// Whether a file has the name of a capture, and may be one.
pub(crate) fn is_named_in(files: &[PathBuf]) -> bool {
    let captures = files.iter().filter_map(|entry| captures_in(entry).ok()).flatten();
    captures.into_iter().any(|(_, file)| Holds::of(&file) != Holds::OtherJson)
}

/// Whether a file holds a capture.
pub(crate) fn detect(files: &[PathBuf]) -> bool {
    let nested =
        files.iter().filter(|entry| entry.is_dir()).filter_map(|entry| captures_in(entry).ok());
    let nested = nested.flatten().map(|(_, file)| file);
    files.iter().cloned().chain(nested).any(|file| Holds::of(&file) == Holds::Capture)
}

pub(crate) fn read(path: &Path, import: &mut Import) -> Result<Devices, Error> {
    let files = folder::files(path)?;
    let cables = Cables::among(&files)?;
    let Captured { routers, places } = read_captures(&files, &cables, import)?;
    if routers.is_empty() {
        return Err(Place::of(path)
            .invalid("no router found: expected a ROUTER.json with the output of `ip -j`"));
    }
    let wiring = Wiring::new(&routers, &cables);
    wiring.check_cables()?;

    let forwarding: BTreeMap<_, _> = routers
        .iter()
        .map(|(name, router)| (name.as_str(), lookup::forwarding(name, router, &wiring)))
        .collect();
    let devices = topology(&forwarding, &cables).finish(&Place::of(path))?;
    for ((name, forwarding), place) in forwarding.iter().zip(places.values()) {
        for entry in &forwarding.unsupported {
            import.unsupported(place, entry)?;
        }
        if let Some(notice) = forwarding.edge_notice() {
            import.notice(place.notice(notice));
        }
        import.insert(place, forwarding.rules(name, &devices));
    }
    Ok(devices)
}

/// Both maps have the same keys.
#[derive(Default)]
struct Captured {
    routers: BTreeMap<String, Router>,
    /// The first file with routes, or else the first file.
    places: BTreeMap<String, Place>,
}

fn read_captures(
    files: &[PathBuf],
    cables: &Cables,
    import: &mut Import,
) -> Result<Captured, Error> {
    let mut captured = Captured::default();
    // How many lists each router's files hold. A router without routes prints `[]`.
    let mut lists = BTreeMap::<String, usize>::new();
    // Beside captures with proper names, one with another is more likely a backup than a router.
    let goes_by_names = is_named_in(files);
    for entry in files.iter().filter(|file| !Cables::is_list(file)) {
        let mut captures = captures_in(entry)?;
        if !goes_by_names && captures.is_empty() && Holds::of(entry) == Holds::Capture {
            captures.push((holds::stem(entry), entry.clone()));
        }
        if captures.is_empty()
            && !entry.extension().is_some_and(|kind| kind == "toml" || kind == "md")
        {
            import.notice(
                Place::of(entry).notice("not read: a router's capture is named ROUTER.json"),
            );
        }
        for (name, file) in captures {
            let place = Place::of(&file);
            let stem = holds::stem(&file);
            let is_expected = || {
                is_part(stem.rsplit(['.', '-', '_']).next().unwrap_or_default())
                    || cables.ends().any(|(port, _)| port.device == name)
            };
            if Holds::of(&file) == Holds::OtherJson && !is_expected() {
                import.notice(place.notice("not read: this JSON is not the output of `ip -j`"));
                continue;
            }
            let router = captured.routers.entry(name.clone()).or_default();
            let had_routes = !router.routes.is_empty();
            let count = capture::read(&read_document(&file)?, router)
                .map_err(|error| invalid_json(&place, &error))?;
            *lists.entry(name.clone()).or_default() += count;
            if !captured.places.contains_key(&name) || !had_routes && !router.routes.is_empty() {
                captured.places.insert(name, place);
            }
        }
    }
    for (((name, router), place), &lists) in
        captured.routers.iter().zip(captured.places.values()).zip(lists.values())
    {
        let missing = match (router.interfaces.is_empty(), router.routes.is_empty() && lists < 2) {
            (true, _) => "ip -j addr",
            (_, true) => "ip -j route show table all",
            _ => continue,
        };
        return Err(
            place.invalid(format!("router {} lacks the output of `{missing}`", quote(name)))
        );
    }
    Ok(captured)
}

fn invalid_json(place: &Place, error: &serde_json::Error) -> Error {
    let text = error.to_string();
    let cause = text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause);
    let hint = if error.is_data() { "" } else { "; expected the JSON that `ip -j` prints" };
    place
        .at(error.line().max(1) as u64)
        .invalid(format!("column {}: {cause:.300}{hint}", error.column()))
}

/// The capture files that a folder's entry stands for, each with its router's name.
fn captures_in(entry: &Path) -> Result<Vec<(String, PathBuf)>, Error> {
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    if !entry.is_dir() {
        return Ok(Vec::from_iter(
            router_name(&name(entry)).map(|router| (router.to_owned(), entry.to_owned())),
        ));
    }
    let is_capture =
        |file: &PathBuf| file.is_file() && router_name(&format!("router.{}", name(file))).is_some();
    Ok(folder::files(entry)?
        .into_iter()
        .filter(is_capture)
        .map(|file| (name(entry), file))
        .collect())
}

fn is_part(word: &str) -> bool {
    PARTS.contains(&word.trim_end_matches(['4', '6']))
}

fn router_name(file: &str) -> Option<&str> {
    let file = folder::uncompressed(file);
    let json = file.strip_suffix(".json");
    let stem = json.or(file.strip_suffix(".txt")).unwrap_or(file);
    match stem.rsplit_once(['.', '-', '_']) {
        Some((router, part)) if is_part(part) => Some(router),
        _ => json,
    }
}

/// Gives parallel cables ingress nodes, so that one can fail alone. That takes knowing which ends
/// belong together: they are listed, or each router's routes lead to the other's end.
fn topology(forwarding: &BTreeMap<&str, Forwarding<'_>>, listed: &Cables) -> Topology {
    let mut topology = Topology::default();
    let mut seen = BTreeSet::new();
    for (&name, forwarding) in forwarding {
        topology.add_device(name);
        let cables: BTreeSet<_> = forwarding.cables().collect();
        seen.extend(
            cables
                .iter()
                .map(|c| (Port::new(name, c.interface), Port::new(c.peer, c.peer_interface))),
        );
    }
    seen.extend(
        listed
            .ends()
            .flat_map(|(port, end)| end.peers.iter().map(|peer| (port.clone(), peer.clone()))),
    );

    let mut between = BTreeMap::<_, BTreeSet<_>>::new();
    for (a, b) in seen.iter().flat_map(|(a, b)| [(a, b), (b, a)]) {
        between.entry((&a.device, &b.device)).or_default().insert((a.clone(), b.clone()));
    }
    for cables in between.into_values() {
        let certain = cables.iter().all(|(a, b)| {
            seen.contains(&(a.clone(), b.clone())) && seen.contains(&(b.clone(), a.clone()))
        });
        let parallel = certain && cables.len() > 1;
        for (from, to) in cables {
            if parallel {
                topology.split(to.clone());
            }
            topology.add_cable(from, to);
        }
    }
    topology
}
