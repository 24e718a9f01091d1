//! What was not read, and whether that can matter.
//!
//! Anything that was not read may be a device or one of its tables, unless something shows that it is not.

use std::collections::BTreeSet;
use std::path::Path;

use serde::de::IgnoredAny;

use super::detect::holds_table;
use super::names;
use crate::routers::show::{Body, Section, Subject, has_prefix, mentions_address};

/// Whether a file is for people or for another program, by its name. It is not read.
pub(super) fn is_paperwork(file: &Path) -> bool {
    names::has_ending(file, "md html htm rst toml pdf png jpg jpeg gif svg dot drawio")
}

/// Whether text that is in no router's file holds a table all the same.
pub(super) fn hides_table(text: &str) -> bool {
    holds_table(text) || resembles_table(text.lines())
}

/// A file of which nothing was read.
pub(super) enum Stray {
    /// Its name or its form shows that it is no device's output.
    Harmless,
    /// It is data about the devices with these names, such as a list of test results.
    About(BTreeSet<String>),
    MayBeDevice,
}

impl Stray {
    pub fn of(file: &Path, text: &str) -> Self {
        let stem = names::stem(file).to_lowercase();
        let is_json = serde_json::from_str::<IgnoredAny>(text).is_ok();
        let is_note =
            ["readme", "license", "licence", "notes", "note", "todo", "sources", "makefile"]
                .contains(&&*stem);
        let tells_of_failure = ["failed", "unreachable", "error", "errors"]
            .iter()
            .any(|key| text.contains(&format!("\"{key}\"")));
        if is_note && !hides_table(text)
            || crate::text::starts_as_text(text) == Some(true) && !mentions_columns(text)
        {
            Self::Harmless
        } else if !is_json
            && (!names::has_ending(file, "yaml yml ini sh py tsv") || sets_up_forwarding(text))
        {
            Self::MayBeDevice
        } else if mentions_address(text) {
            Some(hostnames(text))
                .filter(|all| !all.is_empty())
                .map_or(Self::MayBeDevice, Self::About)
        } else if tells_of_failure {
            Self::MayBeDevice
        } else {
            Self::Harmless
        }
    }
}

/// Whether a script runs a program that changes what becomes of packets.
fn sets_up_forwarding(text: &str) -> bool {
    let programs = ["iptables", "ip6tables", "nft", "ipset", "ufw", "firewall-cmd", "sysctl"];
    let mut words =
        text.lines().filter_map(|line| line.split_whitespace().find(|&word| word != "sudo"));
    words.any(|word| word.rsplit('/').next().is_some_and(|name| programs.contains(&name)))
}

/// Delta-net text with a header may as well be one router's routes, exported from a spreadsheet.
fn mentions_columns(text: &str) -> bool {
    !text
        .lines()
        .map(str::trim)
        .find(|line| !line.is_empty() && !line.starts_with('#'))
        .is_some_and(|line| line.starts_with(['+', '-', ']']))
}

/// The values of the keys that end in `hostname`, in JSON or YAML.
fn hostnames(text: &str) -> BTreeSet<String> {
    let value = |rest: &str| {
        let rest =
            rest.trim_start_matches('"').strip_prefix(':')?.trim_start_matches([' ', '"', '\'']);
        rest.split(['"', '\'', ',', '\n', ' ', '}'])
            .next()
            .filter(|name| !name.is_empty())
            .map(str::to_lowercase)
    };
    text.split("hostname").skip(1).filter_map(value).collect()
}

/// Whether an output that no reader took may be a table of its device.
pub(super) fn may_be_table(section: &Section<'_>, is_named: bool) -> bool {
    let mut lines =
        section.lines().iter().map(|line| line.text).filter(|line| !line.starts_with('#'));
    match (section.request.subject, &section.body) {
        _ if section.command.contains("/proc/sys/net/") => true,
        (Subject::Other | Subject::Summary, _) => false,
        (Subject::Unknown, _) if is_named => false,
        (_, Body::Json(text)) => has_prefix(text),
        (Subject::Routes, _) => lines.any(mentions_address),
        // A program that is not installed has no rules.
        (Subject::Rules(_), _) => lines.any(|line| !line.ends_with("not found")),
        (Subject::Unknown, _) if section.turn == 0 || section.command.is_empty() => {
            lines.any(has_prefix)
        }
        (Subject::Unknown, _) => resembles_table(lines),
    }
}

/// Whether lines have the title or the columns of some vendor's routing table, and then prefixes.
fn resembles_table<'a>(lines: impl Iterator<Item = &'a str>) -> bool {
    let is_title =
        |line: &str| ["routing table", "route table"].iter().any(|own| line.contains(own));
    has_prefixes_under(lines, |line| is_title(line) || is_column_row(line))
}

/// The same inside another output, which may well mention a routing table.
pub(super) fn embeds_table<'a>(lines: impl Iterator<Item = &'a str>) -> bool {
    has_prefixes_under(lines, is_column_row)
}

fn is_column_row(line: &str) -> bool {
    let has = |words: &[&str]| words.iter().any(|word| line.contains(word));
    has(&["destination", "dst-address"])
        && has(&["gateway", "nexthop", "next hop", "next-hop"])
        && !mentions_address(line)
}

fn has_prefixes_under<'a>(
    lines: impl Iterator<Item = &'a str>,
    is_heading: impl Fn(&str) -> bool,
) -> bool {
    lines.skip_while(|line| !is_heading(&line.to_lowercase())).take(24).any(has_prefix)
}
