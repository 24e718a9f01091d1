//! Whether files hold routers' outputs.

use std::path::{Path, PathBuf};

use super::names;
use crate::decode::holds::Holds;
use crate::decode::{folder, read_start};
use crate::devices::cables::Cables;
use crate::error::Place;
use crate::routers::draft::READERS;
use crate::routers::show::{Body, Log, Origin, Section, Subject, answers, has_prefix};
use crate::routers::vendors::csv;

const START_BYTES: u64 = 64 << 10;
/// How much else may come first in a log.
const LOG_BYTES: u64 = 64 << 20;

/// Keys by which a device's JSON is known at its start.
const KEYS: [&str; 8] = [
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
pub(crate) fn is_named_in(entries: &[PathBuf]) -> bool {
    any_file(entries, |file| {
        let name = names::file_name(file);
        let is_inner = entries.binary_search_by(|entry| entry.as_path().cmp(file)).is_err();
        names::is_capture_name(&if is_inner { format!("router.{name}") } else { name })
            && Holds::of(file) != Holds::OtherJson
    })
}

/// Whether the start of some file holds a router's table.
pub(crate) fn detect(entries: &[PathBuf]) -> bool {
    any_file(entries, |file| holds_table(&read_start(file, START_BYTES)))
}

/// The same for logs in which much else comes first.
pub(crate) fn detect_anywhere(entries: &[PathBuf]) -> bool {
    any_file(entries, |file| holds_table(&read_start(file, LOG_BYTES)))
}

/// Whether a file that is given alone has any place in a folder of routers.
pub(crate) fn is_output(file: &Path) -> bool {
    let holds = |bytes: u64| holds_output(&read_start(file, bytes));
    holds(START_BYTES) || holds(LOG_BYTES)
}

pub(crate) fn holds_output(text: &str) -> bool {
    holds(text, &|section| matches!(section.body, Body::Text(..)) || is_table(section))
}

/// Whether some router's output starts with `line`.
pub(crate) fn starts_output(line: &str) -> bool {
    READERS.iter().any(|reader| (reader.starts)(line, ""))
}

pub(super) fn holds_table(text: &str) -> bool {
    holds(text, &is_table)
}

fn any_file(entries: &[PathBuf], test: impl Fn(&Path) -> bool) -> bool {
    // Opening a pipe could wait for ever.
    let passes =
        |file: &PathBuf| !Cables::is_list(file) && (file.is_file() || !file.exists()) && test(file);
    entries.iter().any(|entry| match entry.is_dir() {
        true => folder::walk(entry).is_ok_and(|files| files.iter().any(passes)),
        false => passes(entry),
    })
}

fn holds(text: &str, counts: &dyn Fn(&Section<'_>) -> bool) -> bool {
    let is_inside = |section: &Section<'_>| matches!(section.body, Body::Json(document) if answers(document).iter().any(|answer| holds(&answer.text, counts)));
    csv::is_table(text)
        || Log::new(text, &READERS)
            .sections(Origin::file(&Place::named(""), ""))
            .map_or(true, |all| all.iter().any(|section| counts(section) || is_inside(section)))
}

fn is_table(section: &Section<'_>) -> bool {
    match &section.body {
        Body::Json(text) if text.starts_with('[') => {
            ["\"ifname\"", "\"dst\""].iter().any(|key| text.contains(key))
        }
        Body::Json(text) => KEYS.iter().any(|key| text.contains(&format!("\"{key}\""))),
        Body::Text(reader, _) => reader.owns.is_some(),
        Body::Unread(lines) => {
            section.request.subject == Subject::Routes
                && lines.iter().any(|line| has_prefix(line.text))
        }
    }
}
