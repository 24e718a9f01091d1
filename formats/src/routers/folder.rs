//! A folder of routers: a sub-folder or some files for each, or a log or a CSV file with several.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use deltanet_engine::PacketSet;

use super::draft::{Draft, READERS};
use super::model::{Router, parse_net};
use super::show::{Body, Section, sections};
use super::vendors::{csv, layer1};
use crate::decode::holds::{self, Holds};
use crate::decode::{clean, folder, read_loosely, read_start};
use crate::devices::cables::Cables;
use crate::error::{Error, Place, quote};
use crate::stream::import::Import;

/// What may follow a router's name in a file's name, with or without a `4` or a `6`.
const PARTS: &str = "addr addrs address addresses route routes rule rules nexthop nexthops netconf neigh link nft nftables ruleset \
    iptables ip6tables interfaces lldp vrf";
const ENDINGS: [&str; 9] = ["json", "txt", "log", "out", "raw", "text", "csv", "cap", "output"];
const BACKUPS: [&str; 6] = [".bak", ".old", ".orig", ".save", ".swp", "~"];

/// Keys by which a vendor's JSON is known at its start.
const VENDOR_KEYS: [&str; 8] = [
    "nftables",
    "route-information",
    "interface-information",
    "routeAction",
    "interfaceAddress",
    "ipprefix",
    "TABLE_intf",
    "nexthops",
];

/// Whether a file has the name of a capture, and may be one.
pub(crate) fn is_named_in(files: &[PathBuf]) -> bool {
    let is_named = |(device, file): &(Option<String>, PathBuf)| {
        let name = file_name(file);
        is_capture_name(&if device.is_some() { format!("router.{name}") } else { name })
            && Holds::of(file) != Holds::OtherJson
    };
    outputs(files).is_ok_and(|all| all.iter().any(is_named))
}

/// Whether the start of some file holds a router's routes or interfaces.
pub(crate) fn detect(files: &[PathBuf]) -> bool {
    holds_outputs(files, 64 << 10)
}

/// The same for logs in which much else comes first.
pub(crate) fn detect_anywhere(files: &[PathBuf]) -> bool {
    holds_outputs(files, 64 << 20)
}

fn holds_outputs(files: &[PathBuf], bytes: u64) -> bool {
    let holds = |file: &Path| {
        let text = read_start(file, bytes);
        let counts = |section: &Section<'_>| match section.body {
            Body::Json(text) if text.starts_with('[') => {
                ["\"ifname\"", "\"dst\""].iter().any(|key| text.contains(key))
            }
            Body::Json(text) => VENDOR_KEYS.iter().any(|key| text.contains(&format!("\"{key}\""))),
            Body::Text(reader, _) => reader.owns.is_some(),
            Body::Partial => true,
        };
        csv::is_table(&text)
            || sections(&clean(&text), &Place::of(file), "", &READERS)
                .map_or(true, |all| all.iter().any(counts))
    };
    outputs(files).is_ok_and(|all| all.iter().any(|(_, file)| holds(file)))
}

/// Every file, with the name of its sub-folder if it is in one.
fn outputs(entries: &[PathBuf]) -> Result<Vec<(Option<String>, PathBuf)>, Error> {
    let mut all = Vec::new();
    for entry in entries.iter().filter(|entry| !Cables::is_list(entry)) {
        if entry.is_dir() {
            all.extend(folder::walk(entry)?.into_iter().map(|file| (Some(file_name(entry)), file)));
        } else {
            all.push((None, entry.clone()));
        }
    }
    // Opening a pipe could wait for ever. A broken link is kept, to be an error.
    all.retain(|(_, file)| file.is_file() || !file.exists());
    Ok(all)
}

/// The routers, sorted by name, and the cable list.
pub(super) fn read(path: &Path, import: &mut Import) -> Result<(Vec<Router>, Cables), Error> {
    let entries = folder::files(path)?;
    let (cables, files) = (Cables::among(&entries)?, outputs(&entries)?);
    let mut drafts = Drafts { all: BTreeMap::new(), keeps_text: import.options().keep_entries };
    let (goes_by_names, mut sightings, mut unread) =
        (is_named_in(&entries), Vec::new(), BTreeMap::new());
    let [mut foreign, mut failed, mut silent]: [Vec<(String, Place)>; 3] = Default::default();
    for (device, file) in &files {
        let (name, place) = (file_name(file), Place::of(file));
        // Beside captures with proper names, one with another is more likely a backup than a router.
        let is_stray = device.is_none()
            && goes_by_names
            && !is_capture_name(&name)
            && Holds::of(file) == Holds::Capture;
        if is_stray || BACKUPS.iter().any(|ending| name.ends_with(ending)) {
            import.notice(place.notice(
                "not read: it has the name of a backup; a router's capture is named ROUTER.json",
            ));
            continue;
        }
        if [".toml", ".md", ".html"].iter().any(|ending| name.ends_with(ending)) {
            continue;
        }
        let (text, router) =
            (read_loosely(file)?, device.clone().unwrap_or_else(|| router_name(file)));
        if let Some(found) = layer1::read(&text).filter(|_| device.is_none()) {
            sightings.extend(found);
        } else if !drafts.read(&text, &place, (&router, without_ending(&name)), import)? {
            // A router that is left out would look like the edge of the network.
            let is_damaged = device.is_none()
                && is_capture_name(&name)
                && !text.trim_start().starts_with(['[', '{']);
            if is_damaged && folder::uncompressed(&name).ends_with(".json")
                || cables.ends().any(|(port, _)| port.device == router)
            {
                drafts.of(&router, &place);
            }
            let stem = without_ending(&name);
            let is_of_ip = [".addr", ".route", ".rule", ".nexthop", ".netconf"]
                .iter()
                .any(|part| stem.ends_with(part));
            failed.extend(
                (is_of_ip && text.trim_start().starts_with('{'))
                    .then(|| (router.clone(), place.clone())),
            );
            let was_asked = name.starts_with("show")
                || ["#show ", "# show ", "> show "].iter().any(|prompt| text.contains(prompt));
            let is_empty = device.is_none() && !goes_by_names && text.trim().is_empty();
            silent.extend((was_asked || is_empty).then(|| (router.clone(), place.clone())));
            foreign.extend(resembles_table(&text).then(|| (router.clone(), place.clone())));
            unread.entry(router).or_insert_with(|| {
                if device.is_some() { Place::of(file.parent().unwrap_or(file)) } else { place }
            });
        }
    }
    let is_linux = |router: &String| drafts.all.get(router).is_some_and(|own| own.linux.has_routes);
    if let Some((_, place)) = failed.iter().find(|(router, _)| is_linux(router)) {
        return Err(place.invalid("expected the output of `ip -j`, which is a list"));
    }
    for (_, place) in foreign.iter().filter(|(router, _)| !drafts.all.contains_key(router)) {
        import.unsupported(
            place,
            "a routing table in an unknown form, which could be given as routes.csv,",
        )?;
    }
    silent.dedup_by(|a, b| a.0 == b.0);
    for (router, place) in silent.iter().filter(|(router, _)| !drafts.all.contains_key(router)) {
        let doubt = format!(
            "{} has no routes or interfaces here, as after a failed capture; collect them, or remove its files",
            quote(router)
        );
        import.doubt(place.notice(doubt), router, PacketSet::all());
        unread.remove(router);
    }
    for (_, place) in unread.iter().filter(|(router, _)| !drafts.all.contains_key(*router)) {
        import.notice(place.notice("not read: it holds no output that is known as a router's"));
    }
    if drafts.all.is_empty() {
        return Err(Place::of(path).invalid("no router found: expected each router's routes and interfaces, as `ip -j` or `show` prints them"));
    }
    for (device, sighting) in sightings {
        let draft = drafts.all.iter_mut().find(|(name, _)| name.eq_ignore_ascii_case(&device));
        draft.into_iter().for_each(|(_, draft)| draft.router.sightings.push(sighting.clone()));
    }
    let is_alone = drafts.all.len() == 1;
    let routers = drafts.all.into_values().map(|draft| draft.finish(is_alone, import));
    Ok((routers.collect::<Result<_, _>>()?, cables))
}

pub(super) struct Drafts {
    all: BTreeMap<String, Draft>,
    keeps_text: bool,
}

impl Drafts {
    pub fn of(&mut self, name: &str, place: &Place) -> &mut Draft {
        self.all
            .entry(name.to_owned())
            .or_insert_with(|| Draft::new(name, place.whole(), self.keeps_text))
    }

    /// Reads a file of `router`, unless its prompts show several. Returns whether anything in it counts.
    fn read(
        &mut self,
        text: &str,
        place: &Place,
        (router, stem): (&str, &str),
        import: &mut Import,
    ) -> Result<bool, Error> {
        if csv::is_table(text) {
            return csv::read(text, place, router, self).map(|()| true);
        }
        let text = clean(text);
        let all = sections(&text, place, stem, &READERS)?;
        let has_table = |section: &&Section<'_>| !matches!(section.body, Body::Text(reader, _) if reader.owns.is_none());
        let hosts: BTreeSet<&str> =
            all.iter().filter(has_table).filter_map(|section| section.host).collect();
        // Of a command that was run twice, the later answer stands.
        let last_turns: BTreeMap<_, usize> =
            all.iter().map(|section| ((section.host, section.command), section.turn)).collect();
        let mut counts = false;
        for section in all
            .iter()
            .filter(|section| last_turns[&(section.host, section.command)] == section.turn)
        {
            let name = section.host.filter(|_| hosts.len() > 1).unwrap_or(router);
            let is_new = !self.all.contains_key(name);
            let draft = self.of(name, place);
            let is_known = draft.read(section, import)?;
            if is_new && !is_known && draft.linux.empty_lists == 0 {
                self.all.remove(name);
            }
            counts |= is_known;
        }
        Ok(counts)
    }
}

/// Whether text has the heading of some vendor's routing table, and prefixes.
fn resembles_table(text: &str) -> bool {
    let start = text[..text.floor_char_boundary(64 << 10)].to_lowercase();
    let has_heading = ["destination", "routing table", "route table", "dst-address"]
        .iter()
        .any(|word| start.contains(word));
    has_heading
        && !start.trim_start().starts_with(['[', '{'])
        && start.split_whitespace().any(|word| word.contains('/') && parse_net(word).is_some())
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn without_ending(name: &str) -> &str {
    let name = folder::uncompressed(name);
    name.rsplit_once('.')
        .filter(|(_, ending)| ENDINGS.iter().any(|own| own.eq_ignore_ascii_case(ending)))
        .map_or(name, |(stem, _)| stem)
}

/// `r1` from `r1.addr` or `r1_show_ip_route`.
fn part_of(stem: &str) -> Option<&str> {
    let before_command = ["_show_", ".show_", "-show-", "_show-", ".show-", " show ", "_sh_"]
        .iter()
        .find_map(|mark| Some(stem.split_once(mark)?.0));
    let is_part =
        |word: &str| PARTS.split_whitespace().any(|part| part == word.trim_end_matches(['4', '6']));
    before_command.or_else(|| {
        stem.rsplit_once(['.', '-', '_'])
            .filter(|(_, word)| is_part(word))
            .map(|(router, _)| router)
    })
}

fn is_capture_name(name: &str) -> bool {
    folder::uncompressed(name).ends_with(".json") || part_of(without_ending(name)).is_some()
}

fn router_name(file: &Path) -> String {
    let name = file_name(file);
    match part_of(without_ending(&name)) {
        Some(router) => router.to_owned(),
        None if Holds::of(file) == Holds::Capture => holds::stem(file),
        None => without_ending(&name).to_owned(),
    }
}
