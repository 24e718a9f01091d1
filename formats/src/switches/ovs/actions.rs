//! Actions, after `ovs-actions(7)`. One that has a word which is not understood is unknown as a whole.

use std::net::IpAddr;

use super::super::model::{Action, Nat, Slot, Spec, Syntax, TAGGED, Term, Track, VLAN_ID, port};
use super::learn;
use super::names::{Names, reserved};
use super::words::{
    are_all, call, is_integer, is_word, listed, masked, number, source, split, subfield,
};
use crate::error::quote;

/// `None` if a word is not understood.
type Understood<T> = Result<Option<T>, String>;

/// Each with one number, and with no effect that a flow could tell. A meter is taken to let packets pass.
const IDLE: &str = "set_mpls_ttl set_mpls_label set_mpls_tc set_queue meter";

const REFRAMING: &str = "push_mpls pop_mpls push_pbb pop_pbb encap decap";

const HASHES: &str =
    "eth_src symmetric_l4 symmetric_l3l4 symmetric_l3l4+udp symmetric_l3 nw_src nw_dst";
const ALGORITHMS: &str = "modulo_n hash_threshold hrw iter_hash active_backup";

/// An output that is cut shorter than this may lose a header.
const HEADER_BYTES: u32 = 96;

/// `table` is that of the flow, if they are a flow's.
pub(super) fn list(
    words: &[&str],
    table: Option<u32>,
    names: &mut Names,
) -> Result<Vec<Action>, String> {
    let mut all = Vec::new();
    for &word in words.iter().filter(|word| !word.is_empty()) {
        all.extend(
            action(word, table, names)?.unwrap_or_else(|| vec![Action::Unknown(word.into())]),
        );
    }
    // A printed `learn` is followed by the write of its result, which it also names.
    all.dedup_by(|a, b| a == b && matches!(a, Action::Forget(_)));
    Ok(all)
}

fn action(word: &str, table: Option<u32>, names: &mut Names) -> Understood<Vec<Action>> {
    let (name, argument) = call(word);
    let name = name.to_ascii_lowercase();
    let is_bare = name.len() == word.len();
    if let Some(is_understood) = idle(&name, argument, is_bare)? {
        return Ok(is_understood.then(Vec::new));
    }
    let one = match name.as_str() {
        "output" => output(word, argument, names)?,
        "enqueue" => match argument.rsplit_once([':', ',', 'q']) {
            Some((target, queue)) if is_integer(queue) => Some(Action::Output(names.port(target)?)),
            _ => None,
        },
        "controller" => is_plain_controller(argument)?.then_some(Action::Output(port::CONTROLLER)),
        _ if reserved(word).is_some() || word.bytes().all(|byte| byte.is_ascii_digit()) => {
            Some(Action::Output(names.port(word)?))
        }
        "group" => Some(Action::Group(number("the group", argument)?)),
        "goto_table" => Some(Action::Goto(names.table(argument)?)),
        "resubmit" => resubmit(argument, table, names)?,
        "write_actions" => {
            Some(Action::WriteActions(list(&split(argument)?, table, names)?.into()))
        }
        "clone" => Some(Action::Clone(list(&split(argument)?, table, names)?.into())),
        "ct" => track(argument, names)?.map(|own| Action::Track(own.into())),
        "learn" => return learn::read(word, argument, names).map(Some),
        "conjunction" => Some(conjunction(word, argument)?),
        "push_vlan" => {
            matches!(number("", argument), Ok(0x8100_u16 | 0x88a8)).then_some(Action::PushVlan)
        }
        "pop_vlan" | "strip_vlan" if is_bare => Some(Action::PopVlan),
        "clear_actions" if is_bare => Some(Action::ClearActions),
        "exit" if is_bare => Some(Action::Exit),
        "ct_clear" if is_bare => Some(Action::Untrack),
        "dec_ttl" => split(argument)?.into_iter().all(is_integer).then_some(Action::DecTtl),
        _ if listed(REFRAMING, &name) => Some(Action::Reframe(word.into())),
        _ => return change(&name, word, argument, names),
    };
    Ok(one.map(|action| vec![action]))
}

/// For an action that leaves a packet's way alone, whether all its words are understood.
fn idle(name: &str, argument: &str, is_bare: bool) -> Understood<bool> {
    Ok(Some(match name {
        "drop" | "pop_queue" | "dec_mpls_ttl" | "dec_nsh_ttl" => is_bare,
        "note" => is_bytes(argument),
        "fin_timeout" => are_all(&split(argument)?, "", "idle_timeout hard_timeout"),
        "sample" => {
            let numbers = "probability collector_set_id obs_domain_id obs_point_id sampling_port";
            let is_field = |word: &&str| {
                let (key, value) = call(word);
                key.starts_with("obs_")
                    && listed(numbers, key)
                    && matches!(subfield(value), Ok(Some(_)))
            };
            let words: Vec<&str> =
                split(argument)?.into_iter().filter(|own| !is_field(own)).collect();
            are_all(&words, "ingress egress", numbers)
        }
        _ if listed(IDLE, name) => is_integer(argument),
        _ => return Ok(None),
    }))
}

fn is_bytes(text: &str) -> bool {
    text.bytes().all(|byte| byte == b'.' || byte.is_ascii_hexdigit())
}

/// With `pause` it is not, since the controller may have the packet go on.
fn is_plain_controller(arguments: &str) -> Result<bool, String> {
    let reasons = "action no_match invalid_ttl action_set group packet_out";
    Ok(split(arguments)?.into_iter().all(|word| match call(word) {
        ("reason", reason) => listed(reasons, reason),
        ("userdata", bytes) => is_bytes(bytes),
        _ => is_integer(word) || are_all(&[word], "", "max_len id meter_id"),
    }))
}

fn output(word: &str, argument: &str, names: &mut Names) -> Understood<Action> {
    if word.ends_with(')') || argument.starts_with("port=") {
        return Ok(match Vec::from_iter(split(argument)?.into_iter().map(call))[..] {
            [("port", target), ("max_len", length)] | [("max_len", length), ("port", target)]
                if number::<u32>("max_len", length)? >= HEADER_BYTES =>
            {
                Some(Action::Output(names.port(target)?))
            }
            _ => None,
        });
    }
    let is_field =
        argument.ends_with(']') || !names.has_port(argument) && Spec::named(argument).is_some();
    Ok(Some(match is_field {
        true => Action::OutputFrom(source(argument)?),
        false => Action::Output(names.port(argument)?),
    }))
}

fn resubmit(argument: &str, table: Option<u32>, names: &mut Names) -> Understood<Action> {
    let (input, rest) = argument.split_once(',').unwrap_or((argument, ""));
    let table = match split(rest)?[..] {
        [] => table,
        [name] if !rest.starts_with(',') => Some(names.table(name)?),
        _ => None,
    };
    let input = (!input.is_empty()).then(|| names.port(input)).transpose()?;
    Ok(table.map(|table| Action::Resubmit(table, input.filter(|&own| own != port::IN_PORT))))
}

fn conjunction(word: &str, argument: &str) -> Result<Action, String> {
    let [id, clause, clauses] = argument.split([',', '/']).collect::<Vec<&str>>()[..] else {
        return Err(format!("expected conjunction(ID,K/N), found {}", quote(word)));
    };
    Ok(Action::Conjunction {
        id: number("the conjunction", id)?,
        clause: number("the clause", clause)?,
        clauses: number("the count", clauses)?,
    })
}

/// The actions that read or write a field.
fn change(name: &str, word: &str, argument: &str, names: &mut Names) -> Understood<Vec<Action>> {
    let arrow =
        || argument.rsplit_once("->").ok_or_else(|| format!("expected `->` in {}", quote(word)));
    let forget = |field: &str| {
        Ok(subfield(field)?.map(|(_, bits)| Vec::from_iter(Action::copy(None, bits))))
    };
    match name {
        "set_field" | "load" => {
            let (value, field) = arrow()?;
            if name != "load" && Spec::named(field).is_some_and(|spec| spec.syntax == Syntax::Port)
            {
                let term = Term::new(Slot::InPort, names.port(value)?.into(), u32::MAX.into());
                return Ok(Some(vec![Action::Set(term, 0)]));
            }
            set(value, field, name == "load")
        }
        "move" => {
            let (from, to) = arrow()?;
            let (from, Some((_, to))) = (source(from)?, subfield(to)?) else { return Ok(None) };
            let is_fixed = |slot: Slot| slot.is_tracked() && slot != Slot::TunMetadata;
            if from.width != to.width && is_fixed(from.slot) && is_fixed(to.slot) {
                return Err(format!("the two sides of {} differ in width", quote(word)));
            }
            Ok(Some(Vec::from_iter(Action::copy(Some(from), to))))
        }
        "mod_dl_src" | "mod_dl_dst" | "mod_nw_src" | "mod_nw_dst" | "mod_nw_tos" | "mod_nw_ecn"
        | "mod_nw_ttl" | "mod_tp_src" | "mod_tp_dst" => set(argument, &name[4..], false),
        "mod_vlan_pcp" => set(argument, "vlan_pcp", false),
        "write_metadata" => set(argument, "metadata", false),
        "set_tunnel" | "set_tunnel64" => set(argument, "tun_id", false),
        "mod_vlan_vid" => {
            let (id, _) = masked("the VLAN", Syntax::Number, VLAN_ID, argument)?;
            Ok(Some(vec![Action::Set(Term::new(Slot::Tci, TAGGED | id, TAGGED | VLAN_ID), 0)]))
        }
        "push" => Ok(Some(vec![Action::Push(source(argument)?)])),
        "pop" => {
            let unknown = subfield(argument)?.is_none().then(|| Action::Unknown(word.into()));
            Ok(Some([Action::Pop(source(argument)?)].into_iter().chain(unknown).collect()))
        }
        "check_pkt_larger" => {
            let (length, field) = arrow()?;
            if is_integer(length.trim_matches(['(', ')'])) { forget(field) } else { Ok(None) }
        }
        "multipath" | "bundle_load" => match split(argument)?[..] {
            [hash, basis, algorithm, ref rest @ ..]
                if listed(HASHES, hash) && is_integer(basis) && listed(ALGORITHMS, algorithm) =>
            {
                match *rest {
                    [links, more, field]
                        if name == "multipath" && is_integer(links) && is_integer(more) =>
                    {
                        forget(field)
                    }
                    ["ofport", field, first, ref members @ ..]
                        if listed("members slaves", call(first).0) =>
                    {
                        for member in
                            [call(first).1].iter().chain(members).filter(|own| !own.is_empty())
                        {
                            names.port(member)?;
                        }
                        forget(field)
                    }
                    _ => Ok(None),
                }
            }
            _ => Ok(None),
        },
        _ => Ok(None),
    }
}

/// A value that is some word may be any.
pub(super) fn set(value: &str, field: &str, is_load: bool) -> Understood<Vec<Action>> {
    let Some((spec, bits)) = subfield(field)? else { return Ok(None) };
    let syntax = if is_load { Syntax::Number } else { spec.syntax };
    let action = match masked(field, syntax, bits.ones(), value) {
        _ if !bits.slot.is_tracked() => None,
        Ok((value, mask)) => Action::set(spec, bits, value, mask),
        Err(_) if is_word(value) || bits.slot == Slot::TunMetadata => Action::copy(None, bits),
        Err(cause) => return Err(cause),
    };
    Ok(Some(Vec::from_iter(action)))
}

fn track(arguments: &str, names: &mut Names) -> Understood<Track> {
    let mut track = Track::default();
    for word in split(arguments)? {
        match call(word) {
            _ if word == "commit" => track.commits = true,
            _ if word == "force" => {}
            ("alg", helper) if listed("ftp tftp", helper) || is_integer(helper) => {}
            ("table", table) => track.table = Some(names.table(table)?),
            ("zone", zone) if is_integer(zone) => track.zone = number("the zone", zone)?,
            ("zone", zone) => track.zone_from = Some(source(zone)?),
            ("exec", inner) => track.actions.extend(list(&split(inner)?, None, names)?),
            ("nat", inner) => {
                track.translates = true;
                for word in split(inner)? {
                    match call(word) {
                        _ if listed("src dst persistent hash random", word) => {}
                        (side @ ("src" | "dst"), range) => match nat(side == "src", range) {
                            // This one only has a port changed that another connection holds.
                            Some(nat)
                                if nat.addresses.1.is_unspecified() && nat.ports.is_none() => {}
                            Some(nat) => track.nat = Some(nat),
                            None => return Ok(None),
                        },
                        _ => return Ok(None),
                    }
                }
            }
            _ => return Ok(None),
        }
    }
    let is_marking = |action: &Action| match action {
        Action::Set(term, _) => matches!(term.slot, Slot::CtMark | Slot::CtLabel),
        Action::Move(_, to) | Action::Forget(to) => matches!(to.slot, Slot::CtMark | Slot::CtLabel),
        _ => false,
    };
    Ok(track.actions.iter().all(is_marking).then_some(track))
}

/// `ADDRESS[-ADDRESS][:PORT[-PORT]]`. An IPv6 address is in brackets if there is a port.
fn nat(is_source: bool, text: &str) -> Option<Nat> {
    fn range<T: Ord>(text: &str, one: impl Fn(&str) -> Option<T>) -> Option<(T, T)> {
        let (low, high) = text.split_once('-').unwrap_or((text, text));
        one(low).zip(one(high)).filter(|(low, high)| low <= high)
    }
    let address = |text: &str| {
        let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        bare.unwrap_or(text).parse::<IpAddr>().ok()
    };
    let (addresses, ports) = match range(text, address) {
        Some(addresses) => (addresses, None),
        None => {
            let (addresses, ports) = text.rsplit_once(':')?;
            (range(addresses, address)?, Some(range(ports, |port| port.parse::<u16>().ok())?))
        }
    };
    (addresses.0.is_ipv4() == addresses.1.is_ipv4()).then_some(Nat { is_source, addresses, ports })
}
