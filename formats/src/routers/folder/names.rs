//! What the names of files and folders say.

use std::path::Path;

use crate::decode::folder;
use crate::decode::holds::{self, Holds};

/// What may follow a router's name in a file's name, with or without a `4` or a `6`.
const PARTS: &str = "addr addrs address addresses route routes rule rules nexthop nexthops netconf neigh link nft nftables ruleset \
    iptables ip6tables ipset sysctl interfaces lldp vrf";
/// More words of which the name of an output may be made.
const WORDS: &str = "ip ipv v j d s all table tables list save legacy json proxy netns ipsets sysctls interface brief cdp arp \
    neighbors version inventory config conf cfg running startup run bgp ospf standby vrrp";
/// Folders that sort outputs, and stand for no device or site.
const SHELVES: &str = "routes interfaces log logs output outputs raw show commands configs";
const ENDINGS: [&str; 9] = ["json", "txt", "log", "out", "raw", "text", "csv", "cap", "output"];
const BACKUPS: [&str; 6] = [".bak", ".old", ".orig", ".save", ".swp", "~"];

fn is_among(words: &str, word: &str) -> bool {
    words.split_whitespace().any(|own| own.eq_ignore_ascii_case(word.trim_end_matches(['4', '6'])))
}

pub(super) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Also for `.` and `..`.
pub(super) fn folder_name(path: &Path) -> String {
    let whole = || file_name(&Path::new(".").join(path).canonicalize().unwrap_or_default());
    let name = if path.file_name().is_some() { file_name(path) } else { whole() };
    if name.is_empty() { NAMELESS.into() } else { name }
}

/// A device that neither a prompt nor a file names.
pub(crate) const NAMELESS: &str = "router";

/// A file's name without its ending, and without the quotes of a command that it repeats.
pub(super) fn stem(file: &Path) -> String {
    without_ending(&file_name(file)).replace(['\'', '"'], "")
}

fn without_ending(name: &str) -> &str {
    let name = folder::uncompressed(name);
    name.rsplit_once('.')
        .filter(|(_, ending)| ENDINGS.iter().any(|own| own.eq_ignore_ascii_case(ending)))
        .map_or(name, |(stem, _)| stem)
}

pub(super) fn has_ending(file: &Path, endings: &str) -> bool {
    let name = file_name(file);
    folder::uncompressed(&name)
        .rsplit_once('.')
        .is_some_and(|(_, ending)| is_among(endings, ending))
}

/// The name of the file that this one is a backup of, by its ending.
pub(super) fn original(name: &str) -> Option<&str> {
    BACKUPS.iter().find_map(|ending| name.strip_suffix(ending))
}

fn words(stem: &str) -> impl Iterator<Item = &str> {
    stem.split(['.', '-', '_', ' ', '|']).filter(|word| !word.is_empty())
}

/// Whether a name is a command, such as `show_ip_route`.
pub(super) fn is_command(stem: &str) -> bool {
    let lower = stem.to_lowercase();
    match words(&lower).collect::<Vec<_>>()[..] {
        ["show" | "display" | "vtysh", _, ..] | ["net", "show", ..] => true,
        ["sh" | "ip", noun, ..] => {
            is_among(PARTS, noun) || is_among(WORDS, noun) || ["int", "6", "4"].contains(&noun)
        }
        _ => false,
    }
}

/// Whether a name says which output a file holds, and not whose it is.
pub(super) fn is_output(stem: &str) -> bool {
    is_command(stem)
        || words(stem).all(|word| is_among(PARTS, word) || is_among(WORDS, word)) && stem.len() > 2
}

/// Whether a name is that of one of the outputs that make a router.
pub(super) fn is_part(stem: &str) -> bool {
    is_output(stem) && words(stem).any(|word| is_among(PARTS, word))
}

pub(super) fn is_shelf(folder: &Path) -> bool {
    let name = file_name(folder);
    SHELVES.split(' ').any(|own| own.eq_ignore_ascii_case(&name)) || is_command(&name)
}

/// `r1` from `r1.addr`, `r1.rules.v4` or `r1_show_ip_route`.
fn part_of(stem: &str) -> Option<&str> {
    let before_command = ["_show_", ".show_", "-show-", "_show-", ".show-", " show ", "_sh_"]
        .iter()
        .find_map(|mark| Some(stem.split_once(mark)?.0));
    let before_words = || {
        stem.match_indices('.').find(|&(at, _)| is_part(&stem[at + 1..])).map(|(at, _)| &stem[..at])
    };
    let before_word = || {
        stem.rsplit_once(['-', '_'])
            .filter(|(_, word)| is_among(PARTS, word))
            .map(|(router, _)| router)
    };
    before_command.or_else(before_words).or_else(before_word)
}

/// Whether a file's name says both whose output it holds, and which.
pub(super) fn names_output(file: &Path) -> bool {
    let stem = stem(file);
    is_output(&stem) || part_of(&stem).is_some()
}

pub(super) fn is_capture_name(name: &str) -> bool {
    folder::uncompressed(name).ends_with(".json") || part_of(without_ending(name)).is_some()
}

pub(super) fn router_name(file: &Path) -> String {
    let name = file_name(file);
    match part_of(without_ending(&name)) {
        Some(router) => router.to_owned(),
        None if Holds::of(file) == Holds::Capture => holds::stem(file),
        None => without_ending(&name).to_owned(),
    }
}
