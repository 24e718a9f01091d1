//! One line of `ovs-ofctl dump-flows` or `dump-groups`, after `ovs-fields(7)`.

use super::super::model::{
    ARP, Bucket, Flow, Group, GroupKind, IPV4, IPV6, Match, RARP, Slot, Spec, Syntax, TAGGED, Term,
    VLAN_ID, port,
};
use super::actions;
use super::names::Names;
use super::words::{call, masked, number, split};
use crate::error::quote;

const DEFAULT_PRIORITY: u16 = 32768;

/// Counters, timeouts and flags, which have no bearing on where a packet goes.
const BOOKKEEPING: &str = "cookie duration n_packets n_bytes n_offload_packets n_offload_bytes idle_age hard_age idle_timeout \
    hard_timeout importance send_flow_rem check_overlap reset_counts no_packet_counts no_byte_counts eth";

/// Each with its Ethernet type, and its IP protocol or zero.
const SHORTHANDS: [(&str, u128, u128); 14] = [
    ("ip", IPV4, 0),
    ("icmp", IPV4, 1),
    ("tcp", IPV4, 6),
    ("udp", IPV4, 17),
    ("sctp", IPV4, 132),
    ("ipv6", IPV6, 0),
    ("icmp6", IPV6, 58),
    ("tcp6", IPV6, 6),
    ("udp6", IPV6, 17),
    ("sctp6", IPV6, 132),
    ("arp", ARP, 0),
    ("rarp", RARP, 0),
    ("mpls", 0x8847, 0),
    ("mplsm", 0x8848, 0),
];

fn is_bookkeeping(key: &str) -> bool {
    BOOKKEEPING.split(' ').any(|own| own == key)
}

/// The match and the actions of a line.
pub(super) fn without_counters(mut line: &str) -> &str {
    while let Some((word, rest)) = line.split_once(' ')
        && let key = word.split('=').next().unwrap_or_default()
        && (key == "table" || is_bookkeeping(key))
    {
        line = rest;
    }
    line
}

pub(in crate::switches) fn flow(line: &str, names: &mut Names) -> Result<Flow, String> {
    let mut words = split(line)?;
    let start = words
        .iter()
        .position(|word| word.starts_with("actions="))
        .ok_or("expected a flow with `actions=`")?;
    words[start] = &words[start]["actions=".len()..];
    let (fields, list) = words.split_at(start);
    if list == [""] {
        return Err("the flow ends after `actions=`: expected actions or `drop`".into());
    }
    let (mut table, mut priority, mut conditions): (Option<u32>, Option<u16>, Vec<(&str, &str)>) =
        Default::default();
    for field in fields {
        let is_repeated = match field.split_once('=').unwrap_or((field, "")) {
            ("table" | "table_id", value) => table.replace(names.table(value)?).is_some(),
            ("priority", value) => priority.replace(number("priority", value)?).is_some(),
            ("packet_type", "(0,0)") | ("recirc_id", "0") => false,
            (key, value) => {
                conditions.extend((!is_bookkeeping(key)).then_some((key, value)));
                false
            }
        };
        if is_repeated {
            return Err(format!("{} is given twice", call(field).0));
        }
    }
    let (table, priority) = (table.unwrap_or(0), priority.unwrap_or(DEFAULT_PRIORITY));
    Ok(Flow {
        table,
        priority,
        matched: matched(conditions, names)?,
        actions: actions::list(list, Some(table), names)?.into(),
        ..Flow::default()
    })
}

fn matched(mut conditions: Vec<(&str, &str)>, names: &mut Names) -> Result<Match, String> {
    // What some names mean depends on the type and on the protocol.
    conditions.sort_by_key(|(key, value)| {
        (
            !value.is_empty() && !key.ends_with("_type")
                || key.starts_with("icmp") && !value.is_empty(),
            !key.ends_with("_proto"),
        )
    });
    let mut all = Match::default();
    for (key, value) in conditions {
        let is_arp = matches!(all.values.exact(Slot::EthType), Some(ARP | RARP));
        let is_icmp = matches!(all.values.exact(Slot::Proto), Some(1 | 58));
        let name = match key {
            "nw_src" if is_arp => "arp_spa",
            "nw_dst" if is_arp => "arp_tpa",
            "nw_proto" if is_arp => "arp_op",
            "tp_src" if is_icmp => "icmp_type",
            "tp_dst" if is_icmp => "icmp_code",
            other => other,
        };
        let shorthand = SHORTHANDS.iter().find(|own| own.0 == key && value.is_empty());
        let terms: Vec<Term> =
            match (shorthand, name, Spec::named(name).filter(|spec| spec.bits.slot.is_tracked())) {
                (Some(&(_, eth_type, protocol)), ..) => {
                    vec![
                        Term::new(Slot::EthType, eth_type, 0xffff),
                        Term::new(Slot::Proto, protocol, if protocol == 0 { 0 } else { 0xff }),
                    ]
                }
                (_, "dl_vlan", _) => vec![match number::<u16>(key, value)? {
                    0xffff => Term::new(Slot::Tci, 0, TAGGED | VLAN_ID),
                    id => Term::new(Slot::Tci, TAGGED | u128::from(id), TAGGED | VLAN_ID),
                }],
                (_, "dl_vlan_pcp", _) => vec![Term::new(
                    Slot::Tci,
                    u128::from(number::<u8>(key, value)?) << 13 | TAGGED,
                    0xf000,
                )],
                (.., Some(spec)) if spec.syntax == Syntax::Port => {
                    vec![Term::new(Slot::InPort, names.port(value)?.into(), u32::MAX.into())]
                }
                (.., Some(spec)) => {
                    let (value, mask) = masked(key, spec.syntax, spec.bits.ones(), value)?;
                    if matches!(spec.bits.slot, Slot::EthType | Slot::Proto)
                        && mask != spec.bits.ones()
                    {
                        return Err(format!("{key} takes no mask"));
                    }
                    vec![Term::of(spec.bits, value, mask & spec.usable)]
                }
                _ => {
                    all.add_other(if value.is_empty() {
                        key.to_owned()
                    } else {
                        format!("{key}={value}")
                    });
                    continue;
                }
            };
        for term in terms.into_iter().filter(|term| term.mask != 0) {
            if let Some(needed) = all.lacks_for(term.slot) {
                return Err(format!("`{key}` needs {needed}"));
            }
            if !all.add(term) {
                return Err(format!("{key} is given twice"));
            }
        }
    }
    Ok(all)
}

pub(in crate::switches) fn group(line: &str, names: &mut Names) -> Result<(u32, Group), String> {
    let (mut id, mut kind): (Option<u32>, Option<GroupKind>) = (None, None);
    let mut buckets: Vec<(Bucket, Vec<&str>)> = Vec::new();
    for mut word in split(line)? {
        if let Some(rest) = word.strip_prefix("bucket=") {
            buckets.push((
                Bucket { weight: 1, watch_port: None, watch_group: None, actions: [].into() },
                Vec::new(),
            ));
            word = rest;
        }
        match (call(word), buckets.last_mut()) {
            (("group_id", value), None) => id = Some(number("group_id", value)?),
            (("type", "fast_failover"), None) => kind = Some(GroupKind::FastFailover),
            (("type", value), None) => {
                kind = GroupKind::NAMES.iter().find(|own| own.0 == value).map(|own| own.1)
            }
            (("selection_method" | "selection_method_param" | "fields", _), None)
            | (("bucket_id", _), Some(_)) => {}
            (_, None) => {
                return Err(format!("expected a property of a group, found {}", quote(word)));
            }
            (("weight", value), Some((bucket, _))) => bucket.weight = number("weight", value)?,
            (("watch_port", value), Some((bucket, _))) => {
                bucket.watch_port = Some(names.port(value)?).filter(|&own| own != port::ANY)
            }
            (("watch_group", value), Some((bucket, _))) => {
                bucket.watch_group =
                    Some(number("watch_group", value)?).filter(|&own| own != u32::MAX)
            }
            (_, Some((_, words))) => words.push(word.strip_prefix("actions=").unwrap_or(word)),
        }
    }
    let complete = |(bucket, words): (Bucket, Vec<&str>)| {
        Ok(Bucket { actions: actions::list(&words, None, names)?.into(), ..bucket })
    };
    let buckets = buckets.into_iter().map(complete).collect::<Result<_, String>>()?;
    Ok((
        id.ok_or("the group has no group_id")?,
        Group { kind: kind.ok_or("expected the type all, select, indirect or ff")?, buckets },
    ))
}
