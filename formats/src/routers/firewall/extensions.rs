//! The words that nftables and iptables share, and what they mean for the first packet of a connection.

use deltanet_engine::Field;

use crate::routers::model::Atom;

/// The TCP flags of a first packet.
pub(super) const SYN: u128 = 0x02;

/// A translation may pick among this many addresses, and among this many ports.
const MOST_ALTERNATIVES: u128 = 256;

/// Flags with commas between them.
pub(super) fn tcp_flags(names: &str) -> Option<u128> {
    let bit = |name: &str| match name.to_ascii_lowercase().as_str() {
        "all" => Some(0x3f),
        "none" => Some(0),
        "ece" => Some(0x40),
        name => ["fin", "syn", "rst", "psh", "ack", "urg", "ecn", "cwr"]
            .iter()
            .position(|own| *own == name)
            .map(|at| 1 << at),
    };
    names.split(',').try_fold(0, |all, name| Some(all | bit(name)?))
}

/// The ways in which a state, a status or a direction can hold.
pub(super) fn connection_state(name: &str) -> Option<Vec<Vec<Atom>>> {
    Some(match name.to_ascii_lowercase().as_str() {
        "new" | "original" => vec![vec![Atom::Tracked]],
        "invalid" => vec![vec![Atom::Untracked]],
        "dnat" => vec![vec![Atom::Translated]],
        "established" | "related" | "untracked" | "reply" | "expected" | "seen-reply"
        | "seen_reply" | "assured" | "confirmed" | "dying" => Vec::new(),
        _ => return None,
    })
}

/// Broadcasts and multicasts are never routed, so no packet here is one.
pub(super) fn address_type(name: &str, field: Field, is_of_input: bool) -> Option<Vec<Vec<Atom>>> {
    match name.to_ascii_lowercase().as_str() {
        "local" => Some(vec![vec![Atom::IsOwn(field, is_of_input)]]),
        "broadcast" | "multicast" | "anycast" => Some(Vec::new()),
        _ => None,
    }
}

pub(super) fn icmp_type(name: &str, is_ipv6: bool) -> Option<u8> {
    const IPV4: &str = "0 echo-reply 3 destination-unreachable 4 source-quench 5 redirect 8 echo-request 9 router-advertisement \
        10 router-solicitation 11 time-exceeded 12 parameter-problem 13 timestamp-request 14 timestamp-reply 15 info-request \
        16 info-reply 17 address-mask-request 18 address-mask-reply";
    const IPV6: &str = "1 destination-unreachable 2 packet-too-big 3 time-exceeded 4 parameter-problem 128 echo-request 129 echo-reply \
        130 mld-listener-query 131 mld-listener-report 132 mld-listener-done 132 mld-listener-reduction 133 nd-router-solicit \
        134 nd-router-advert 135 nd-neighbor-solicit 136 nd-neighbor-advert 137 nd-redirect 138 router-renumbering \
        141 ind-neighbor-solicit 142 ind-neighbor-advert 143 mld2-listener-report";
    let words: Vec<&str> = if is_ipv6 { IPV6 } else { IPV4 }.split_whitespace().collect();
    words.chunks(2).find(|pair| pair[1] == name).map_or(name, |pair| pair[0]).parse().ok()
}

/// Each value of a range, or just `None` if there is no range.
pub(super) fn alternatives(range: Option<(u128, u128)>) -> Result<Vec<Option<u128>>, String> {
    match range {
        Some((low, high)) if high < low || high - low >= MOST_ALTERNATIVES => Err(format!(
            "it translates to a range that does not have 1 to {MOST_ALTERNATIVES} values"
        )),
        Some((low, high)) => Ok((low..=high).map(Some).collect()),
        None => Ok(vec![None]),
    }
}
