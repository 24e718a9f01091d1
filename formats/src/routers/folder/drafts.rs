//! Hands each output to its device.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::device::Device;
use super::{names, unread};
use crate::error::{Error, Place, quote};
use crate::routers::draft::{Draft, READERS};
use crate::routers::show::{
    Body, Log, Origin, Request, Section, Subject, answers, has_prefix, is_factory_name,
};
use crate::routers::vendors::csv;

/// A device's name, and the site within which that is unique.
pub(super) type Key = (String, PathBuf);

/// The device that a file's name and folder point to. Its prompts may show others.
#[derive(Clone)]
pub(super) struct Owner {
    pub key: Key,
    /// Whether the file is in a folder of that device's own.
    pub has_folder: bool,
    /// Whether the user named just this file. Then its prompt names the device.
    pub is_whole_input: bool,
}

impl Owner {
    pub fn new(name: &str, site: &Path, has_folder: bool) -> Self {
        Self { key: (name.to_owned(), site.to_owned()), has_folder, is_whole_input: false }
    }
}

pub(in crate::routers) struct Drafts {
    pub(super) all: BTreeMap<Key, Device>,
    /// That of the file at hand.
    site: PathBuf,
    keeps_text: bool,
}

impl Drafts {
    pub(super) fn new(keeps_text: bool) -> Self {
        Self { all: BTreeMap::new(), site: PathBuf::new(), keeps_text }
    }

    /// The draft of a router that is known to exist.
    pub fn of(&mut self, name: &str, place: &Place) -> &mut Draft {
        let device = self.device((name.to_owned(), self.site.clone()), place);
        device.is_read = true;
        &mut device.draft
    }

    pub(super) fn device(&mut self, key: Key, place: &Place) -> &mut Device {
        self.all.entry(key).or_insert_with_key(|key| Device::new(&key.0, place, self.keeps_text))
    }

    pub(super) fn hostnames(&self) -> impl Iterator<Item = &str> {
        self.all.values().filter_map(|device| device.draft.router.hostname.as_deref())
    }

    /// How many devices have the name that their prompts show.
    pub(super) fn named_by_prompt(&self) -> usize {
        let is_named = |(key, device): &(&Key, &Device)| {
            device.draft.router.hostname.as_ref().is_some_and(|host| is_same(host, &key.0))
        };
        self.all.iter().filter(is_named).count()
    }

    /// How many devices have both routes and interfaces.
    pub(super) fn complete(&self) -> usize {
        let has_interfaces =
            |draft: &Draft| draft.linux.has_addresses || draft.vendor.has_interfaces();
        self.all
            .values()
            .filter(|device| device.has_routes() && has_interfaces(&device.draft))
            .count()
    }

    /// Reads a file. Returns whether anything in it counts.
    pub(super) fn read(&mut self, text: &str, file: &Path, owner: &Owner) -> Result<bool, Error> {
        let (place, stem) = (Place::of(file), names::stem(file));
        self.site.clone_from(&owner.key.1);
        if csv::is_table(text) {
            return csv::read(text, &place, &owner.key.0, self).map(|()| true);
        }
        let log = Log::new(text, &READERS);
        let outer = log.sections(Origin::file(&place, &stem))?;
        let mut inner = Vec::new();
        let mut sections: Vec<Section<'_>> = Vec::new();
        for section in outer {
            let found =
                if let Body::Json(text) = section.body { answers(text) } else { Vec::new() };
            let (line, host) = (section.place.line().unwrap_or(1), section.host);
            sections.extend(found.is_empty().then_some(section));
            inner.extend(
                found
                    .into_iter()
                    .map(|answer| (place.at(line + u64::from(answer.offset)), host, answer)),
            );
        }
        let logs: Vec<Log<'_>> =
            inner.iter().map(|(_, _, answer)| Log::new(&answer.text, &READERS)).collect();
        for (log, (place, host, answer)) in logs.iter().zip(&inner) {
            let (command, request) = (&*answer.command, Request::typed(&answer.command));
            let (host, is_one_line) = (answer.host.as_deref().or(*host), !answer.is_spread);
            sections.extend(log.sections(Origin { place, is_one_line, host, command, request })?);
        }
        self.hand_out(&sections, owner, names::names_output(file))
    }

    /// `is_named` says that the file's name tells what it holds.
    fn hand_out(
        &mut self,
        sections: &[Section<'_>],
        owner: &Owner,
        is_named: bool,
    ) -> Result<bool, Error> {
        let answered =
            || sections.iter().filter(|section| !matches!(section.body, Body::Unread(_)));
        let hosts: BTreeSet<&str> = answered().filter_map(|section| section.host).collect();
        let read_turns: BTreeSet<usize> = answered().map(|section| section.turn).collect();
        // Of a command that was run twice, the later answer stands.
        let last: BTreeMap<_, &Section<'_>> = answered()
            .map(|section| ((section.host, section.prompt_vrf, section.command), section))
            .collect();
        let (mut counts, mut left) = (false, Vec::new());
        for section in sections {
            let key = self.key_of(section, &hosts, owner);
            let device = self.device(key.clone(), &section.place);
            let later = last
                .get(&(section.host, section.prompt_vrf, section.command))
                .filter(|later| later.turn > section.turn && !section.command.is_empty());
            if let Some(later) = later {
                if may_be_anothers(section, later) {
                    let doubt = format!(
                        "{} is answered again below, under a prompt that may be another device's; give each device a file of its own, or remove one answer",
                        quote(section.command)
                    );
                    device.doubts.push(section.place.notice(doubt));
                }
            } else if !matches!(section.body, Body::Unread(_))
                && section.request.subject != Subject::Summary
                && device.read(section)?
            {
                counts = true;
                note_swallowed(section, device);
            } else {
                left.push((key, section));
            }
        }
        for (key, section) in left {
            // A file without a prompt, of which nothing was read, is judged as a whole.
            if counts || section.turn > 0 || section.request.is_table() {
                let is_beside_read =
                    !matches!(section.body, Body::Json(_)) && read_turns.contains(&section.turn);
                note_unread(section, self.device(key, &section.place), is_named, is_beside_read)?;
            }
        }
        Ok(counts)
    }

    fn key_of(&self, section: &Section<'_>, hosts: &BTreeSet<&str>, owner: &Owner) -> Key {
        let known = self.all.get(&owner.key).and_then(|own| own.draft.router.hostname.as_deref());
        let is_another = |host: &&str| {
            hosts.len() > 1
                || !hosts.is_empty() && !hosts.contains(host)
                || !is_factory_name(host)
                    && (owner.is_whole_input
                        || known
                            .is_some_and(|known| !is_same(known, host) && !is_factory_name(known)))
        };
        section
            .host
            .filter(is_another)
            .map_or(owner.key.clone(), |host| (host.to_owned(), owner.key.1.clone()))
    }
}

/// A device may show its name with or without its domain.
fn is_same(a: &str, b: &str) -> bool {
    let is_short_for = |short: &str, long: &str| {
        long.split('.').next().is_some_and(|first| first.eq_ignore_ascii_case(short))
    };
    a.eq_ignore_ascii_case(b) || is_short_for(a, b) || is_short_for(b, a)
}

/// Whether `later`, which answers the same command, may come from another device or context than `section`.
fn may_be_anothers(section: &Section<'_>, later: &Section<'_>) -> bool {
    let addresses = |section: &Section<'_>| {
        let mut draft = Draft::new("", section.place.whole(), false);
        // An answer that is replaced need not be sound, and what can be read of it serves.
        _ = draft.read(section);
        draft.into_addresses()
    };
    // One device may gain or lose an address between two answers.
    let has_other_addresses = || {
        let (before, after) = (addresses(section), addresses(later));
        !before.is_subset(&after) && !after.is_subset(&before)
    };
    let may_have_moved =
        section.session != later.session || section.host.is_none_or(is_factory_name);
    !has_same_text(section, later)
        && (section.request.is_table() && may_have_moved || has_other_addresses())
}

fn has_same_text(a: &Section<'_>, b: &Section<'_>) -> bool {
    match (&a.body, &b.body) {
        (Body::Json(a), Body::Json(b)) => a == b,
        _ => a.lines().iter().map(|line| line.text).eq(b.lines().iter().map(|line| line.text)),
    }
}

/// A list such as that of the interfaces passes over lines, and without a prompt nothing ends it.
fn note_swallowed(section: &Section<'_>, device: &mut Device) {
    if matches!(section.body, Body::Text(reader, _) if reader.owns.is_none())
        && unread::embeds_table(section.lines().iter().map(|line| line.text))
    {
        device.doubts.push(section.place.notice("this output seems to run on into a routing table in no known form; give that as routes.csv, or remove it"));
    }
}

fn note_unread(
    section: &Section<'_>,
    device: &mut Device,
    is_named: bool,
    is_beside_read: bool,
) -> Result<(), Error> {
    let subject = section.request.subject;
    let entry = section.lines().iter().find(|line| has_prefix(line.text));
    let is_document = matches!(section.body, Body::Json(_)) && section.host.is_some();
    if section.turn > 0 && (subject != Subject::Unknown || is_document) {
        device.trace.get_or_insert_with(|| section.place.clone());
    }
    if !unread::may_be_table(section, is_named && section.turn == 0) {
        return Ok(());
    }
    match entry {
        Some(&line)
            if is_beside_read && subject == Subject::Routes && !section.request.is_filtered =>
        {
            return Err(section.not_understood(
                line,
                "it is in no known form of a routing table; other forms can be given as routes.csv",
            ));
        }
        _ if section.request.is_filtered || subject != Subject::Unknown && !is_beside_read => {
            device.note_gap(section)
        }
        _ => {
            let line = entry.or(section.lines().iter().find(|line| !line.text.starts_with('#')));
            let place =
                line.map_or(section.place.clone(), |line| section.place.at(line.number.into()));
            let text = line.map_or("the JSON".to_owned(), |line| quote(line.text.trim()));
            device.trace.get_or_insert_with(|| place.clone());
            device.doubts.push(place.notice(format!("not read: {text} may be part of a table in no known form; give routes as routes.csv, or remove these lines")));
        }
    }
    Ok(())
}
