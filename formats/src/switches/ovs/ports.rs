//! The ports from `ovs-ofctl dump-ports-desc` or `show`, and what the tables do on a miss, from `dump-tables`.

use super::super::model::{PortState, Switch, port};
use super::names::reserved;
use super::outputs::Output;
use super::words::{is_integer, listed, mac, number};
use crate::error::{Error, Notice, quote};
use crate::limits;

const HARMLESS_FLAGS: &str = "0 LIVE STP_FORWARD NO_STP NO_RECV_STP NO_PACKET_IN";
const FEATURES: &str = "0 OTHER COPPER FIBER AUTO_NEG AUTO_PAUSE AUTO_PAUSE_ASYM";
const CAPABILITIES: &str = "0 FLOW_STATS TABLE_STATS PORT_STATS IP_REASM QUEUE_STATS ARP_MATCH_IP STP GROUP_STATS \
    PORT_BLOCKED BUNDLES FLOW_MONITORING";
const ACTIONS: &str = "0 output enqueue set_vlan_vid set_vlan_pcp strip_vlan mod_dl_src mod_dl_dst mod_nw_src mod_nw_dst \
    mod_nw_tos mod_tp_src mod_tp_dst";

/// Stands for all the settings of the table before.
const SAME: &str = "(same features)";

/// How the lines of `dump-tables` start that count or list what a table is capable of.
const TABLE_DETAILS: [&str; 16] = [
    "active=",
    "metadata:",
    "max_entries=",
    "eviction:",
    "instructions",
    "next tables:",
    "Write-Actions ",
    "Apply-Actions ",
    "actions:",
    "supported on Set-Field:",
    "matching:",
    "arbitrary mask:",
    "exact match or wildcard:",
    "(same instructions)",
    "(same matching)",
    "(same actions)",
];

/// Whether it can only be a line about ports.
pub(super) fn owns(line: &str) -> bool {
    let keys = "config state current advertised supported peer speed n_tables capabilities actions";
    line.contains("): addr:") || line.split_once(':').is_some_and(|(key, _)| listed(keys, key))
}

/// Such as `10GB-FD`.
fn is_rate(word: &str) -> bool {
    let units = "MB-HD MB-FD GB-HD GB-FD TB-FD";
    word.starts_with(|c: char| c.is_ascii_digit())
        && listed(units, word.trim_start_matches(|c: char| c.is_ascii_digit()))
}

/// Returns whether it is understood.
fn set_flag(own: &mut PortState, flag: &str) -> bool {
    *match flag {
        "PORT_DOWN" => &mut own.is_disabled,
        "LINK_DOWN" => &mut own.has_no_link,
        "BLOCKED" | "STP_BLOCK" | "STP_LEARN" | "STP_LISTEN" => &mut own.is_blocked,
        "NO_RECV" => &mut own.no_receive,
        "NO_FWD" => &mut own.no_forward,
        "NO_FLOOD" => &mut own.no_flood,
        _ => return listed(HARMLESS_FLAGS, flag),
    } = true;
    true
}

/// A port may be listed twice, since only OpenFlow 1.0 shows `NO_FLOOD` and the states of a spanning tree.
pub(super) fn add_ports(
    output: &Output,
    switch: &mut Switch,
    doubts: &mut Vec<Notice>,
) -> Result<(), Error> {
    let mut current: Option<u32> = None;
    for (at, line) in &output.lines {
        let place = output.place.at(*at);
        let (mut key, mut rest) = line.split_once(':').unwrap_or((line, ""));
        if let Some((start, address)) = line.rsplit_once("): addr:")
            && let Some((id, name)) = start.split_once('(')
        {
            let id = reserved(id)
                .map_or_else(|| number("the port", id).map(port::widened), Ok)
                .map_err(|cause| place.invalid(cause))?;
            let new = || PortState { name: name.to_owned(), ..PortState::default() };
            let known = switch.ports.entry(id).or_insert_with(new);
            if known.name != name {
                return Err(place.invalid(format!(
                    "this port was {} before; give each switch a file or a banner of its own",
                    quote(&known.name)
                )));
            }
            (current, key, rest) = (Some(id), "addr", address);
        }
        if switch.ports.len() > limits::PORTS {
            return Err(place.limit(format!("the switch has over {} ports", limits::PORTS)));
        }
        let mut own = current.and_then(|id| switch.ports.get_mut(&id));
        let mut is_known = |word: &str| match (key, own.as_mut()) {
            ("config" | "state", Some(own)) => set_flag(own, word),
            ("addr", _) => mac(word).is_some(),
            ("current" | "advertised" | "supported" | "peer", _) => {
                is_rate(word) || listed(FEATURES, word)
            }
            ("speed", _) => is_integer(word) || listed("Mbps now max", word),
            ("n_tables", _) => is_integer(word.strip_prefix("n_buffers:").unwrap_or(word)),
            ("capabilities", _) => listed(CAPABILITIES, word),
            ("actions", _) => listed(ACTIONS, word),
            _ => false,
        };
        let words = rest.split([' ', '\t', ',']).filter(|word| !word.is_empty());
        let unknown: Vec<&str> = words.filter(|word| !is_known(word)).collect();
        let word = if owns(line) { unknown.first().copied() } else { Some(line.as_str()) };
        match (word.map(quote), own) {
            (None, _) => {}
            (Some(word), Some(own)) => own.unknown = Some((place, word.into())),
            (Some(word), None) => doubts.push(place.notice(format!("{word} is not understood"))),
        }
    }
    switch.knows_ports = true;
    Ok(())
}

/// Notes the tables that send a miss on to the next. Only OpenFlow 1.1 and 1.2 show that.
pub(super) fn add_tables(output: &Output, switch: &mut Switch, doubts: &mut Vec<Notice>) {
    let (mut table, mut continues): (Option<u8>, bool) = (None, false);
    for (at, line) in &output.lines {
        let mut doubt = |message: String| doubts.push(output.place.at(*at).notice(message));
        match (tables(line), line.strip_prefix("config=")) {
            (Some((first, last, is_ditto)), _) => {
                table = Some(last);
                let same = (first..=last).filter(|_| continues && is_ditto);
                switch.continuing.extend(same.map(u32::from));
            }
            (_, setting) if setting == Some("continue") || continues && line == SAME => {
                continues = true;
                switch.continuing.extend(table.map(u32::from));
            }
            (_, Some("drop")) if output.is_version_1_1 => doubt(
                "OpenFlow 1.1 shows a table that continues on a miss as one that drops; allow OpenFlow12 on the bridge, and capture it again".into(),
            ),
            (_, Some("controller" | "drop")) => continues = false,
            _ if line == SAME || TABLE_DETAILS.iter().any(|start| line.starts_with(start)) => {}
            _ => doubt(format!("{} is not understood", quote(line))),
        }
    }
}

/// From `table 3:`, `table 3 ("name"):` or `tables 4...253: ditto`.
fn tables(line: &str) -> Option<(u8, u8, bool)> {
    let rest = line.strip_prefix("table ").or(line.strip_prefix("tables "))?;
    let (rest, is_ditto) = rest.strip_suffix(" ditto").map_or((rest, false), |rest| (rest, true));
    let rest = rest.strip_suffix(':')?;
    let range =
        rest.split_once(" (\"").filter(|_| rest.ends_with("\")")).map_or(rest, |(range, _)| range);
    let (first, last) = range.split_once("...").unwrap_or((range, range));
    Some((first.parse().ok()?, last.parse().ok()?, is_ditto))
}
