//! One line of `ovs-ofctl dump-flows` or `dump-groups`, after `ovs-fields(7)`.

use super::super::model::{
    ARP, Action, Bucket, Flow, Group, GroupKind, IPV4, IPV6, Match, RARP, Slot, Spec, Syntax,
    TAGGED, Term, VLAN_ID, port,
};
use super::actions;
use super::names::Names;
use super::words::{are_all, call, is_integer, is_word, listed, masked, number, split};

pub(super) const DEFAULT_PRIORITY: u16 = 32768;

/// Counters and timeouts, which have no bearing on where a packet goes.
const COUNTERS: &str = "cookie n_packets n_bytes n_offload_packets n_offload_bytes idle_age hard_age idle_timeout \
    hard_timeout importance";
/// Nor have these, and every frame here is Ethernet's.
const FLAGS: &str = "send_flow_rem check_overlap reset_counts no_packet_counts no_byte_counts eth";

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

fn is_bookkeeping(word: &str) -> bool {
    let seconds = word.strip_prefix("duration=").map(|rest| rest.strip_suffix('s').unwrap_or(rest));
    seconds.is_some_and(|seconds| seconds.split('.').all(is_integer))
        || are_all(&[word], FLAGS, COUNTERS)
}

/// The match and the actions of a line.
pub(super) fn without_counters(mut line: &str) -> &str {
    while let Some((word, rest)) = line.split_once(' ')
        && let word = word.trim_end_matches(',')
        && (word.is_empty()
            || is_bookkeeping(word)
            || word.starts_with("table=") && !word.contains(','))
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
                conditions.extend((!is_bookkeeping(field)).then_some((key, value)));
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
    let (mut all, mut unmet): (Match, Option<String>) = Default::default();
    let mut has_unknown_word = false;
    for (key, value) in conditions {
        let text = || if value.is_empty() { key.to_owned() } else { format!("{key}={value}") };
        let Some(terms) = terms(key, value, &all, names)? else {
            has_unknown_word |= Spec::named(key).is_none() || is_word(value);
            all.add_other(text());
            continue;
        };
        for term in terms.into_iter().filter(|term| term.mask != 0) {
            if let Some(needed) = all.lacks_for(term.slot) {
                unmet = unmet.or(Some(format!("`{key}` needs {needed}")));
                all.add_other(text());
            } else if !all.add(term) {
                return Err(format!("{key} is given twice"));
            }
        }
    }
    // A word that is not understood may be what a condition needs.
    unmet.filter(|_| !has_unknown_word).map_or(Ok(all), Err)
}

/// `None` if the condition is not understood, or is about a field that is not followed.
fn terms(
    key: &str,
    value: &str,
    earlier: &Match,
    names: &mut Names,
) -> Result<Option<Vec<Term>>, String> {
    let is_arp = matches!(earlier.values.exact(Slot::EthType), Some(ARP | RARP));
    let is_icmp = matches!(earlier.values.exact(Slot::Proto), Some(1 | 58));
    let name = match key {
        "nw_src" if is_arp => "arp_spa",
        "nw_dst" if is_arp => "arp_tpa",
        "nw_proto" if is_arp => "arp_op",
        "tp_src" if is_icmp => "icmp_type",
        "tp_dst" if is_icmp => "icmp_code",
        other => other,
    };
    if let Some(&(_, eth_type, protocol)) =
        SHORTHANDS.iter().find(|own| own.0 == key && value.is_empty())
    {
        let protocol = Term::new(Slot::Proto, protocol, if protocol == 0 { 0 } else { 0xff });
        return Ok(Some(vec![Term::new(Slot::EthType, eth_type, 0xffff), protocol]));
    }
    let whole = |ones: u128| match masked(key, Syntax::Number, ones, value)? {
        (value, mask) if mask == ones => Ok(value),
        _ => Err(format!("{key} takes no mask")),
    };
    let term = match (name, Spec::named(name).filter(|spec| spec.bits.slot.is_tracked())) {
        ("dl_vlan", _) if number(key, value) == Ok(u16::MAX) => {
            Ok(Term::new(Slot::Tci, 0, TAGGED | VLAN_ID))
        }
        ("dl_vlan", _) => {
            whole(VLAN_ID).map(|id| Term::new(Slot::Tci, TAGGED | id, TAGGED | VLAN_ID))
        }
        ("dl_vlan_pcp", _) => whole(7).map(|own| Term::new(Slot::Tci, own << 13 | TAGGED, 0xf000)),
        (_, Some(spec)) if spec.syntax == Syntax::Port => {
            Ok(Term::new(Slot::InPort, names.port(value)?.into(), u32::MAX.into()))
        }
        (_, Some(Spec { bits, .. })) if matches!(bits.slot, Slot::EthType | Slot::Proto) => {
            whole(bits.ones()).map(|own| Term::of(bits, own, u128::MAX))
        }
        (_, Some(spec)) => masked(key, spec.syntax, spec.bits.ones(), value)
            .map(|(value, mask)| Term::of(spec.bits, value, mask & spec.usable)),
        _ => return Ok(None),
    };
    match term {
        Err(_) if is_word(value) || key == "tun_metadata0" => Ok(None),
        term => Ok(Some(vec![term?])),
    }
}

/// Whether it says how a select group spreads packets over its buckets.
fn is_selection(word: &str) -> Result<bool, String> {
    Ok(match call(word) {
        ("selection_method", method) => listed("hash dp_hash", method),
        ("selection_method_param", value) => is_integer(value),
        ("fields", all) => split(all)?.into_iter().all(|field| {
            let (name, mask) = field.split_once('=').unwrap_or((field, "0x0"));
            Spec::named(name)
                .is_some_and(|spec| masked(name, spec.syntax, spec.bits.ones(), mask).is_ok())
        }),
        _ => false,
    })
}

pub(in crate::switches) fn group(line: &str, names: &mut Names) -> Result<(u32, Group), String> {
    let (mut id, mut kind): (Option<u32>, Option<GroupKind>) = (None, None);
    let (mut buckets, mut unknown): (Vec<(Bucket, Vec<&str>)>, Option<&str>) = Default::default();
    for mut word in split(line)? {
        if let Some(rest) = word.strip_prefix("bucket=") {
            buckets.push((plain_bucket(), Vec::new()));
            word = rest;
        }
        match (call(word), buckets.last_mut()) {
            (("group_id", value), None) => id = Some(number("group_id", value)?),
            (("type", "fast_failover"), None) => kind = Some(GroupKind::FastFailover),
            (("type", value), None) => {
                let known = GroupKind::NAMES.iter().find(|own| own.0 == value).map(|own| own.1);
                (kind, unknown) =
                    (known.or(Some(GroupKind::All)), unknown.or(known.is_none().then_some(word)));
            }
            (("bucket_id", value), Some(_)) if is_integer(value) => {}
            (_, None) if is_selection(word)? => {}
            (_, None) => unknown = Some(word),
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
    let mut buckets: Vec<Bucket> =
        buckets.into_iter().map(complete).collect::<Result<_, String>>()?;
    let mut kind = kind.ok_or("expected the type all, select, indirect or ff")?;
    // An unknown word may be about which buckets are taken. Then each may be, and may do anything.
    let in_bucket = buckets
        .iter()
        .flat_map(|own| own.actions.iter())
        .find(|own| matches!(own, Action::Unknown(_)));
    let in_bucket = in_bucket.filter(|_| kind == GroupKind::FastFailover).cloned();
    if let Some(unknown) = unknown.map(|word| Action::Unknown(word.into())).or(in_bucket) {
        kind = GroupKind::All;
        buckets.extend(buckets.is_empty().then(plain_bucket));
        for bucket in &mut buckets {
            bucket.actions = bucket.actions.iter().chain([&unknown]).cloned().collect();
        }
    }
    Ok((id.ok_or("the group has no group_id")?, Group { kind, buckets }))
}

fn plain_bucket() -> Bucket {
    Bucket { weight: 1, watch_port: None, watch_group: None, actions: [].into() }
}
