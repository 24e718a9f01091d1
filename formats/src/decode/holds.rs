//! What a file holds, by the look of its start.

use std::path::Path;

use serde::de::IgnoredAny;

use crate::decode::folder;
use crate::decode::read_start;

const START_BYTES: u64 = 64 << 10;

/// Keys that routers put in their JSON, `ip -j` or another. Such a file is never taken for unrelated.
const ROUTER_KEYS: [&str; 10] = [
    "ifname",
    "dst",
    "gateway",
    "dev",
    "table",
    "interface",
    "prefix",
    "nexthops",
    "routes",
    "vrfs",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holds {
    /// APKeep's updates.
    Updates,
    /// The output of `ip -j`.
    Capture,
    /// The output of `ovs-ofctl dump-flows`.
    Flows,
    /// Valid JSON that says nothing of routing.
    OtherJson,
    /// Nothing but blanks.
    Nothing,
    /// Anything else, which may be a damaged file of any kind.
    Unknown,
}

impl Holds {
    pub fn of(path: &Path) -> Self {
        // Opening a pipe could wait for ever.
        if !path.is_file() {
            return Self::Unknown;
        }
        let text = read_start(path, START_BYTES);
        let mut lines = text
            .split(['\n', '\r'])
            .map(str::trim)
            .filter(|line| !line.is_empty() && !line.starts_with('#'));
        let Some(first) = lines.clone().next() else { return Self::Nothing };
        let has_key = |key: &&str| text.contains(&format!("\"{key}\""));
        let mut words = first.split_whitespace();
        if let (Some("+" | "-"), Some("fwd" | "acl" | "nat")) = (words.next(), words.next()) {
            Self::Updates
        } else if first.starts_with('[') && ROUTER_KEYS[..2].iter().any(has_key) {
            Self::Capture
        } else if is_json(&text) {
            let is_empty_list = text.split_whitespace().collect::<String>() == "[]";
            if is_empty_list || ROUTER_KEYS.iter().any(has_key) {
                Self::Unknown
            } else {
                Self::OtherJson
            }
        } else if lines.any(|line| line.contains("actions=") || line.contains("ST_FLOW reply")) {
            Self::Flows
        } else {
            Self::Unknown
        }
    }
}

/// The start of a long file ends too early, which is no fault of the file.
fn is_json(start: &str) -> bool {
    let error = serde_json::from_str::<IgnoredAny>(start).err();
    error.is_none_or(|error| error.is_eof() && start.len() as u64 >= START_BYTES)
}

/// A file's name up to its last dot, once any ending for compression is off.
pub(crate) fn stem(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = folder::uncompressed(&name);
    name.rsplit_once('.').map_or(name, |(stem, _)| stem).to_owned()
}
