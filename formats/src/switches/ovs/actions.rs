//! Actions, after `ovs-actions(7)`.

use std::net::IpAddr;

use super::super::model::{Action, Nat, Slot, Spec, Syntax, TAGGED, Term, Track, VLAN_ID, port};
use super::names::{Names, reserved};
use super::words::{call, masked, number, source, split, subfield};
use crate::error::quote;

/// Actions that change nothing that a flow could tell. A meter is taken to let packets pass.
const IDLE: &str = "drop dec_ttl dec_mpls_ttl set_mpls_ttl set_mpls_label set_mpls_tc mod_nw_ttl set_queue pop_queue note meter \
    fin_timeout sample push";

/// `table` is that of the flow, if they are a flow's.
pub(super) fn list(
    words: &[&str],
    table: Option<u32>,
    names: &mut Names,
) -> Result<Vec<Action>, String> {
    words
        .iter()
        .filter(|word| !word.is_empty())
        .filter_map(|word| action(word, table, names).transpose())
        .collect()
}

fn action(word: &str, table: Option<u32>, names: &mut Names) -> Result<Option<Action>, String> {
    let (name, argument) = call(word);
    let (name, unknown) = (name.to_ascii_lowercase(), || Some(Action::Unknown(word.into())));
    let arrow =
        || argument.rsplit_once("->").ok_or_else(|| format!("expected `->` in {}", quote(word)));
    let to_field =
        |name: &str| set(argument, name, false).map(|found| found.unwrap_or_else(unknown));
    let forget =
        |text: &str| Ok(subfield(text)?.map_or_else(unknown, |(_, bits)| Action::copy(None, bits)));
    Ok(Some(match name.as_str() {
        _ if IDLE.split(' ').any(|own| own == name) => return Ok(None),
        "output" if word.contains('(') && !word.contains('"') || argument.starts_with("port=") => {
            let target = split(argument)?.into_iter().find_map(|own| own.strip_prefix("port="));
            Action::Output(names.port(target.unwrap_or_default())?)
        }
        "output" if argument.ends_with(']') => Action::OutputFrom(source(argument)?),
        "output" => Action::Output(names.port(argument)?),
        "enqueue" => {
            Action::Output(names.port(
                argument.rsplit_once([':', ',']).map_or(argument, |(target, _queue)| target),
            )?)
        }
        "controller" if split(argument)?.contains(&"pause") => return Ok(unknown()),
        "controller" => Action::Output(port::CONTROLLER),
        _ if reserved(word).is_some() || word.bytes().all(|byte| byte.is_ascii_digit()) => {
            Action::Output(names.port(word)?)
        }
        "group" => Action::Group(number("the group", argument)?),
        "goto_table" => Action::Goto(names.table(argument)?),
        "resubmit" => {
            let (input, rest) = argument.split_once(',').unwrap_or((argument, ""));
            let input = (!input.is_empty())
                .then(|| names.port(input))
                .transpose()?
                .filter(|&own| own != port::IN_PORT);
            match (rest, table) {
                ("", Some(own)) => Action::Resubmit(own, input),
                _ if rest.is_empty() || rest.ends_with(",ct") => return Ok(unknown()),
                _ => Action::Resubmit(names.table(rest)?, input),
            }
        }
        "set_field" | "load" => {
            let (value, field) = arrow()?;
            if let Some(spec) =
                Spec::named(field).filter(|spec| spec.syntax == Syntax::Port && name != "load")
            {
                let number = u128::from(names.port(value)?);
                return Ok(Some(Action::Set(
                    Term::new(spec.bits.slot, number, u32::MAX.into()),
                    0,
                )));
            }
            return Ok(set(value, field, name == "load")?.unwrap_or_else(unknown));
        }
        "move" => {
            let (from, to) = arrow()?;
            let from = source(from)?;
            return match subfield(to)? {
                Some((_, to))
                    if from.width != to.width && from.slot.is_tracked() && to.slot.is_tracked() =>
                {
                    Err(format!("the two sides of {} differ in width", quote(word)))
                }
                found => Ok(found.map_or_else(unknown, |(_, to)| Action::copy(Some(from), to))),
            };
        }
        "mod_dl_src" | "mod_dl_dst" | "mod_nw_src" | "mod_nw_dst" | "mod_nw_tos" | "mod_nw_ecn"
        | "mod_tp_src" | "mod_tp_dst" => return to_field(&name[4..]),
        "mod_vlan_pcp" => return to_field("vlan_pcp"),
        "write_metadata" => return to_field("metadata"),
        "mod_vlan_vid" => Action::Set(
            Term::new(
                Slot::Tci,
                TAGGED | u128::from(number::<u16>("the VLAN", argument)?),
                TAGGED | VLAN_ID,
            ),
            0,
        ),
        "push_vlan" => Action::PushVlan,
        "pop_vlan" | "strip_vlan" => Action::PopVlan,
        "pop" => return forget(argument),
        "check_pkt_larger" => return forget(arrow()?.1),
        "multipath" | "bundle_load" => {
            return forget(
                split(argument)?.into_iter().find(|own| own.ends_with(']')).unwrap_or_default(),
            );
        }
        "write_actions" => Action::WriteActions(list(&split(argument)?, table, names)?.into()),
        "clone" => Action::Clone(list(&split(argument)?, table, names)?.into()),
        "clear_actions" => Action::ClearActions,
        "exit" => Action::Exit,
        "ct_clear" => Action::Untrack,
        "ct" => {
            return Ok(track(argument, names)?
                .map(|own| Action::Track(own.into()))
                .or_else(unknown));
        }
        "conjunction" => {
            let [id, clause, clauses] = argument.split([',', '/']).collect::<Vec<&str>>()[..]
            else {
                return Err(format!("expected conjunction(ID,K/N), found {}", quote(word)));
            };
            Action::Conjunction {
                id: number("the conjunction", id)?,
                clause: number("the clause", clause)?,
                clauses: number("the count", clauses)?,
            }
        }
        _ => return Ok(unknown()),
    }))
}

/// `None` for a field that is not known.
fn set(value: &str, field: &str, is_load: bool) -> Result<Option<Option<Action>>, String> {
    let Some((spec, bits)) = subfield(field)? else { return Ok(None) };
    let syntax = if is_load { Syntax::Number } else { spec.syntax };
    let (value, mask) =
        if bits.slot.is_tracked() { masked(field, syntax, bits.ones(), value)? } else { (0, 0) };
    Ok(Some(Action::set(spec, bits, value, mask)))
}

/// `None` if it cannot be modelled.
fn track(arguments: &str, names: &mut Names) -> Result<Option<Track>, String> {
    let mut track = Track::default();
    for word in split(arguments)? {
        match call(word) {
            ("commit", _) => track.commits = true,
            ("force" | "alg", _) => {}
            ("table", table) => track.table = Some(names.table(table)?),
            ("zone", zone) if zone.ends_with(']') => track.zone_from = Some(source(zone)?),
            ("zone", zone) => track.zone = number("the zone", zone)?,
            ("exec", inner) => track.actions.extend(list(&split(inner)?, None, names)?),
            ("nat", inner) => {
                for (side, range) in split(inner)?
                    .into_iter()
                    .map(call)
                    .filter(|(side, range)| matches!(*side, "src" | "dst") && !range.is_empty())
                {
                    let Some(nat) = nat(side == "src", range) else { return Ok(None) };
                    track.nat = Some(nat);
                }
            }
            _ => return Ok(None),
        }
    }
    Ok(Some(track))
}

/// `None` for a range.
fn nat(is_source: bool, text: &str) -> Option<Nat> {
    match text.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>() {
        Ok(address) => Some(Nat { is_source, address, port: None }),
        Err(_) => text.parse().ok().map(|own: std::net::SocketAddr| Nat {
            is_source,
            address: own.ip(),
            port: Some(own.port()),
        }),
    }
}
