//! Which files hold which switch's outputs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::bridges::Bridge;
use super::outputs::{self, Kind, Output};
use super::records::Records;
use crate::decode::holds::{self, Holds};
use crate::decode::{clean, folder, read_at_most, read_start};
use crate::devices::cables::Cables;
use crate::error::{Error, Notice, Place, quote};
use crate::limits;
use crate::stream::import::Import;

/// What may follow a switch's name in a file's name.
const PARTS: [&str; 10] = [
    "dump-flows",
    "dump-groups",
    "dump-ports-desc",
    "dump-tables",
    "ports-desc",
    "flows",
    "groups",
    "ports",
    "tables",
    "show",
];

#[derive(Default)]
pub(super) struct Dumps {
    pub flows: Option<Output>,
    pub groups: Option<Output>,
    pub ports: Vec<Output>,
    pub tables: Option<Output>,
    pub bridge: Option<Bridge>,
}

/// What a folder holds.
#[derive(Default)]
pub(super) struct Found {
    pub switches: BTreeMap<String, Dumps>,
    pub records: Records,
    /// Those that are about no one switch.
    pub doubts: Vec<Notice>,
}

/// Whether a file holds flows.
pub(crate) fn detect(files: &[PathBuf]) -> bool {
    let holds = |file: &PathBuf| Holds::of(file) == Holds::Flows;
    files.iter().any(|entry| {
        holds(entry)
            || entry.is_dir() && folder::walk(entry).is_ok_and(|inner| inner.iter().any(holds))
    })
}

/// Whether a file that is given alone holds flows, and not Delta-net text with such a word in a name.
pub(crate) fn is_dump(file: &Path) -> bool {
    let is_operation = |line: &str| {
        line.split([',', ';', '\t']).next().is_some_and(|first| {
            crate::parse_prefix(first.trim_matches(['+', '-', '"', ' '])).is_ok()
        })
    };
    Holds::of(file) == Holds::Flows && !read_start(file, 64 << 10).lines().any(is_operation)
}

/// Whether a file has the name of a dump.
pub(crate) fn is_named_in(files: &[PathBuf]) -> bool {
    let has_json = files.iter().any(|file| file.extension().is_some_and(|kind| kind == "json"));
    let has_cables = files.iter().any(|file| Cables::is_list(file));
    files
        .iter()
        .any(|file| dump_name(file).is_some() && (says_flows(file) || has_cables && !has_json))
}

fn file_name(file: &Path) -> String {
    file.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn says_flows(file: &Path) -> bool {
    file_name(file).contains(".flows")
}

fn dump_name(file: &Path) -> Option<String> {
    let name = Some(file_name(file)).filter(|_| !Cables::is_list(file))?;
    [".flows", ".flows.txt", ".txt"]
        .iter()
        .find_map(|ending| folder::uncompressed(&name).strip_suffix(ending))
        .map(str::to_owned)
}

/// `s1` from `s1.groups` or `s1-ports`.
fn before_part(stem: &str) -> Option<&str> {
    PARTS.iter().find_map(|part| stem.strip_suffix(part)?.strip_suffix(['.', '-', '_']))
}

/// Whether a file or a folder in which no output was found may be meant as a switch's.
fn may_be_switch(path: &Path) -> bool {
    if path.is_dir() {
        return folder::walk(path)
            .is_ok_and(|all| all.iter().any(|own| !own.is_dir() && may_be_switch(own)));
    }
    let text = if path.is_file() { read_start(path, 64 << 10) } else { String::new() };
    says_flows(path)
        || ["ovs-ofctl", "actions=", "cookie=", "n_packets="].iter().any(|word| text.contains(word))
}

/// The outputs among `entries`, by switch.
pub(super) fn read(
    entries: &[PathBuf],
    cables: &Cables,
    import: &mut Import,
) -> Result<Found, Error> {
    let is_cabled = |name: &str| cables.ends().any(|(port, _)| port.device == name);
    let is_named = |file: &PathBuf| {
        dump_name(file).is_some_and(|name| {
            says_flows(file)
                || is_cabled(&name)
                || matches!(Holds::of(file), Holds::Flows | Holds::Nothing)
        })
    };
    // Beside dumps with proper names, one with another is more likely a backup than a switch.
    let goes_by_names = entries.iter().any(|file| !file.is_dir() && is_named(file));
    let mut files: Vec<(Option<String>, PathBuf)> = Vec::new();
    for entry in entries.iter().filter(|entry| !Cables::is_list(entry)) {
        match entry.is_dir() && !goes_by_names {
            true => {
                let owner = |file: &Path| file_name(file.parent().unwrap_or(entry));
                files.extend(
                    folder::walk(entry)?.into_iter().map(|file| (Some(owner(&file)), file)),
                );
            }
            false => files.push((None, entry.clone())),
        }
    }
    let (Found { mut switches, mut records, mut doubts }, mut bridges) =
        (Found::default(), Vec::new());
    for (owner, file) in &files {
        let (place, is_dump) =
            (Place::of(file), owner.is_none() && !file.is_dir() && is_named(file));
        if file.extension().is_some_and(|kind| kind == "toml" || kind == "md") {
            continue;
        }
        let is_part = file.extension().is_some_and(|kind| PARTS.iter().any(|part| kind == *part));
        let is_backup = goes_by_names && !is_part && Holds::of(file) == Holds::Flows;
        if !is_dump
            && (is_backup
                || !file.is_file()
                || !outputs::are_in(&clean(&read_start(file, 1 << 20))))
        {
            if may_be_switch(file) {
                doubts.push(place.notice("not read, and may be a switch; name a switch's dump SWITCH.flows, or move this out of the folder"));
            } else {
                import.notice(place.notice("not read: a switch's dump is named SWITCH.flows"));
            }
            continue;
        }
        let text = read_at_most(file, limits::DOCUMENT_BYTES)?;
        let mut found = outputs::find(&clean(&text), &place, import.last_line())?;
        super::refuse(std::mem::take(&mut found.malformed), import)?;
        if found.is_empty() {
            found.without_flows(&text, &place, import.last_line())?;
        }
        let stem = dump_name(file).unwrap_or_else(|| holds::stem(file));
        let has_flows = found.all.keys().any(|(_, kind)| *kind == Kind::Flows);
        let shorter = before_part(&stem)
            .filter(|short| !is_cabled(&stem) && (is_cabled(short) || !has_flows));
        let own = owner.clone().unwrap_or_else(|| shorter.unwrap_or(&stem).to_owned());
        // One bridge may have the same name on many hosts, so a file that is named after its switch keeps that name.
        let is_one = found
            .all
            .keys()
            .all(|(name, _)| Some(name) == found.all.keys().next().map(|first| &first.0));
        let keeps_name =
            is_one && (owner.is_some() || is_part || says_flows(file) || is_cabled(&own));
        for ((name, kind), output) in found.all {
            let name = name.filter(|_| !keeps_name).unwrap_or_else(|| own.clone());
            let dumps = switches.entry(name.clone()).or_default();
            let earlier = match kind {
                Kind::Flows => dumps.flows.replace(output),
                Kind::Groups => dumps.groups.replace(output),
                Kind::Tables => dumps.tables.replace(output),
                Kind::Ports => {
                    dumps.ports.push(output);
                    None
                }
            };
            if earlier.is_some() {
                return Err(
                    place.invalid(format!("this is a second dump of switch {}", quote(&name)))
                );
            }
        }
        bridges.append(&mut found.show.bridges);
        doubts.append(&mut found.doubts);
        records.add(found.records, &mut doubts);
    }
    doubts.extend(records.strays(&Vec::from_iter(&bridges)));
    for bridge in bridges {
        match switches.get_mut(&bridge.name) {
            Some(Dumps { bridge: Some(_), .. }) => {
                return Err(bridge
                    .place
                    .invalid(format!("this is a second bridge {}", quote(&bridge.name))));
            }
            Some(dumps) => dumps.bridge = Some(bridge),
            None => doubts.push(bridge.place.notice(format!(
                "bridge {} has no dump, so the network ends there; add the output of `ovs-ofctl dump-flows`",
                quote(&bridge.name)
            ))),
        }
    }
    Ok(Found { switches, records, doubts })
}
