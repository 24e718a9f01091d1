//! The files of routers: a sub-folder or some files for each, at any depth, or a log or a CSV file with several.
//!
//! [`owners`] says whose each file is, and [`drafts`] hands its outputs to each [`device`]. What is left [`unread`]
//! makes the result approximate.

mod detect;
mod device;
mod drafts;
mod names;
mod owners;
mod unread;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use deltanet_engine::PacketSet;
pub(crate) use detect::{
    detect, detect_anywhere, holds_output, is_named_in, is_output, starts_output,
};
pub(super) use drafts::Drafts;
pub(crate) use names::NAMELESS;

use self::drafts::{Key, Owner};
use self::unread::Stray;
use super::model::{Router, Sighting};
use super::vendors::layer1;
use crate::decode::holds::Holds;
use crate::decode::{archive, folder, read_loosely, read_start};
use crate::devices::cables::Cables;
use crate::error::{Error, Notice, Place, quote};
use crate::stream::import::Import;

/// Whether `folder` holds the outputs of one router, each in a file that is named after it.
pub(crate) fn is_of_one_router(folder: &Path) -> bool {
    folder::files(folder).is_ok_and(|entries| owners::is_one_device(&entries) && detect(&entries))
}

/// The routers of one folder.
#[cfg(all(test, has_data))]
pub(super) fn read(path: &Path, import: &mut Import) -> Result<(Vec<Router>, Cables), Error> {
    read_all(&[path], import)
}

/// The routers of some files and folders, sorted by name, and the cable list.
pub(super) fn read_all(
    paths: &[&Path],
    import: &mut Import,
) -> Result<(Vec<Router>, Cables), Error> {
    let (mut files, mut tops) = (Vec::new(), BTreeSet::new());
    for &path in paths {
        let is_folder = path.is_dir();
        files.extend(if is_folder { folder::walk(path)? } else { vec![path.to_owned()] });
        tops.extend(if is_folder { Some(path) } else { path.parent() });
    }
    let cables = Cables::among(&files)?;
    files.retain(|file| !Cables::is_list(file));
    let owned = match paths {
        [file] if !file.is_dir() => vec![(*file, owners::of_lone_file(file))],
        _ => owners::of_files(&files, &tops),
    };
    let is_named = |(file, owner): &(&Path, Owner)| {
        (owner.has_folder || names::is_capture_name(&names::file_name(file)))
            && Holds::of(file) == Holds::Capture
    };
    let (sightings, strays, empty_objects) = Default::default();
    let drafts = Drafts::new(import.options().keep_entries);
    let mut reading = Reading {
        drafts,
        cables: &cables,
        goes_by_names: owned.iter().any(is_named),
        sightings,
        strays,
        empty_objects,
    };
    for (file, owner) in &owned {
        reading.add(file, owner)?;
    }
    let routers = reading.finish(&Place::of(paths[0]), import)?;
    Ok((routers, cables))
}

struct Reading<'a> {
    drafts: Drafts,
    cables: &'a Cables,
    /// Whether some of Linux's captures have proper names.
    goes_by_names: bool,
    sightings: Vec<(String, Sighting)>,
    strays: Vec<(Key, Place, Left)>,
    /// Files named as outputs of `ip`, with an object in place of a list.
    empty_objects: Vec<(Key, Place)>,
}

/// Why a file was left out.
enum Left {
    /// A backup, or an output by its name. Neither does harm if its device was read.
    Backup,
    Output,
    Unreadable(&'static str),
    Unknown(Stray),
}

impl Reading<'_> {
    fn add(&mut self, file: &Path, owner: &Owner) -> Result<(), Error> {
        let (name, place) = (names::file_name(file), Place::of(file));
        // Beside captures with proper names, one with another is more likely a backup than a router.
        let is_copy = || {
            !owner.has_folder
                && self.goes_by_names
                && !names::is_capture_name(&name)
                && Holds::of(file) == Holds::Capture
        };
        let mut key = owner.key.clone();
        let left = if owner.is_whole_input {
            return self.drafts.read(&read_loosely(file)?, file, owner).map(drop);
        } else if file.is_dir() {
            Left::Unreadable(
                "the folder is empty, as after a failed capture; collect its device again",
            )
        } else if !file.is_file() && file.exists() {
            // Opening a pipe could wait for ever. A broken link goes on, to be an error.
            Left::Unreadable("it is a pipe or a device file; save its text as a file")
        } else if names::original(&name).is_some() || is_copy() {
            key.0.truncate(key.0.rfind(".json").unwrap_or(key.0.len()));
            Left::Backup
        } else if unread::is_paperwork(file) {
            if !unread::hides_table(&read_start(file, 1 << 20)) {
                return Ok(());
            }
            Left::Unreadable("it is a document, but holds a table; save that as DEVICE.txt")
        } else if archive::is_archive(file) {
            Left::Unreadable("it is an archive or a workbook; unpack it")
        } else {
            let Some(left) = self.read(file, owner)? else { return Ok(()) };
            left
        };
        self.strays.push((key, place, left));
        Ok(())
    }

    /// `None` if anything in the file was read.
    fn read(&mut self, file: &Path, owner: &Owner) -> Result<Option<Left>, Error> {
        let (text, place) = (read_loosely(file)?, Place::of(file));
        if let Some(found) = layer1::read(&text) {
            self.sightings.extend(found);
            return Ok(None);
        }
        if self.drafts.read(&text, file, owner)? {
            return Ok(None);
        }
        // These are surely routers, and will be refused for what they lack.
        let is_damaged = !owner.has_folder
            && names::has_ending(file, "json")
            && !text.trim_start().starts_with(['[', '{']);
        if is_damaged || self.cables.ends().any(|(port, _)| port.device == owner.key.0) {
            self.drafts.device(owner.key.clone(), &place).is_read = true;
        }
        let stem = names::stem(file);
        if [".addr", ".route", ".rule", ".nexthop", ".netconf"]
            .iter()
            .any(|part| stem.ends_with(part))
            && text.trim_start().starts_with('{')
        {
            self.empty_objects.push((owner.key.clone(), place));
        }
        Ok(Some(match Stray::of(file, &text) {
            stray @ Stray::About(_) if !owner.has_folder => Left::Unknown(stray),
            _ if names::names_output(file) => Left::Output,
            stray => Left::Unknown(stray),
        }))
    }

    fn finish(mut self, place: &Place, import: &mut Import) -> Result<Vec<Router>, Error> {
        let is_linux =
            |key: &Key| self.drafts.all.get(key).is_some_and(|own| own.draft.linux.has_routes);
        if let Some((_, place)) = self.empty_objects.iter().find(|(key, _)| is_linux(key)) {
            return Err(place.invalid("expected the output of `ip -j`, which is a list"));
        }
        self.drafts.all.values_mut().for_each(device::Device::read_excerpts);
        let (read, missed): (BTreeMap<_, _>, BTreeMap<_, _>) =
            self.drafts.all.into_iter().partition(|(_, own)| own.is_read && !own.lacks_routes());
        let mut doubts: Vec<(String, Notice)> = Vec::new();
        let known: BTreeSet<String> = read
            .iter()
            .flat_map(|(key, own)| [Some(&key.0), own.draft.router.hostname.as_ref()])
            .flatten()
            .map(|name| name.to_lowercase())
            .collect();
        let is_about_known = |place: &Place| {
            let mut own = self.strays.iter().filter(|(_, stray, _)| stray.file() == place.file());
            own.any(|(.., left)| matches!(left, Left::Unknown(Stray::About(names)) if names.is_subset(&known)))
        };
        for ((name, _), device) in &missed {
            let message = format!(
                "no routes of {} were read: they are missing, or in no known form; collect them, give them as routes.csv, or remove this",
                quote(name)
            );
            doubts.extend(
                device
                    .trace
                    .as_ref()
                    .filter(|place| !is_about_known(place))
                    .map(|place| (name.clone(), place.notice(message))),
            );
        }
        for (key, place, left) in &self.strays {
            let is_told = doubts.iter().any(|(name, doubt)| {
                doubt.place().file() == place.file()
                    || *name == key.0 && matches!(left, Left::Output)
            });
            match left.judge(read.contains_key(key), &known) {
                _ if is_told => {}
                Ok(None) => {}
                Ok(Some(remark)) => import.notice(place.notice(format!("not read: {remark}"))),
                Err(doubt) => doubts.push((
                    // A doubt about no device that was read bears on every path.
                    if read.contains_key(key) { String::new() } else { key.0.clone() },
                    place.notice(format!("not read, and may be a device: {doubt}, or move it out")),
                )),
            }
        }
        if read.is_empty() {
            let place = doubts.first().map_or(place, |(_, doubt)| doubt.place());
            return Err(place.invalid("no router found: expected each router's routes and interfaces, as `ip -j` or `show` prints them; other forms can be given as routes.csv"));
        }
        let (names, is_alone, mut routers) =
            (unique_names(read.keys()), read.len() == 1, Vec::new());
        for (name, mut device) in names.into_iter().zip(read.into_values()) {
            let seen = self.sightings.iter().filter(|(own, _)| own.eq_ignore_ascii_case(&name));
            device.draft.router.sightings.extend(seen.map(|(_, sighting)| sighting.clone()));
            device.draft.router.name.clone_from(&name);
            doubts.extend(device.doubts.drain(..).map(|doubt| (String::new(), doubt)));
            let (router, own) = device.finish(is_alone, import)?;
            // A vendor's routes show some of its addresses, and one that is missed may be any path's next hop.
            let about = if is_alone || router.system == crate::routers::model::System::Linux {
                name
            } else {
                String::new()
            };
            doubts.extend(own.into_iter().map(|doubt| (about.clone(), doubt)));
            routers.push(router);
        }
        doubts.into_iter().for_each(|(name, doubt)| import.doubt(doubt, &name, PacketSet::all()));
        routers.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(routers)
    }
}

impl Left {
    /// A remark if the file cannot matter, or else a doubt. `known` holds the names of all devices that were read.
    fn judge(
        &self,
        is_owner_read: bool,
        known: &BTreeSet<String>,
    ) -> Result<Option<&'static str>, &'static str> {
        const UNKNOWN: &str = "it holds no output that is known as a router's";
        const BACKUP: &str = "it has the name of a backup; a router's capture is named ROUTER.json";
        match self {
            Self::Backup if is_owner_read => Ok(Some(BACKUP)),
            Self::Backup => Err(BACKUP),
            Self::Output | Self::Unknown(Stray::Harmless) if is_owner_read => Ok(None),
            Self::Unknown(Stray::Harmless) => Ok(Some(UNKNOWN)),
            Self::Unknown(Stray::About(names)) if names.is_subset(known) => Ok(Some(UNKNOWN)),
            Self::Output | Self::Unknown(_) => Err(
                "it holds no output that is known as a router's; collect it again, give its routes as routes.csv",
            ),
            Self::Unreadable(doubt) => Err(doubt),
        }
    }
}

/// A name that several sites use gets as much of its path as tells them apart, as in `north/r1`.
fn unique_names<'a>(keys: impl Iterator<Item = &'a Key>) -> Vec<String> {
    let keys: Vec<&Key> = keys.collect();
    let name = |namesakes: &[&Key]| -> Vec<String> {
        let mut around = namesakes[0].1.ancestors();
        let common = around.find(|outer| namesakes.iter().all(|key| key.1.starts_with(outer)));
        let path = |key: &&Key| -> PathBuf {
            common.and_then(|common| key.1.strip_prefix(common).ok()).unwrap_or(&key.1).join(&key.0)
        };
        namesakes.iter().map(|key| path(key).to_string_lossy().into_owned()).collect()
    };
    keys.chunk_by(|a, b| a.0 == b.0).flat_map(name).collect()
}
