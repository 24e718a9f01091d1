//! Instructions and actions.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::super::model::{Action, Nat, Slot, Term, Track, port};
use super::matches::{Field, field, packed_subfield, source, subfield};
use super::{Bytes, Decoded, NICIRA, ONF};
use crate::limits;

const NO_TABLE: u8 = 0xff;

/// What a list of actions belongs to.
#[derive(Clone, Copy)]
pub(super) struct Scope {
    /// That of a flow.
    pub table: Option<u32>,
    pub depth: usize,
}

fn unknown(name: &str) -> Option<Action> {
    Some(Action::Unknown(name.into()))
}

/// A flow's instructions as one list, in the order in which a switch takes them, and its meter.
pub(super) fn instructions(
    mut bytes: Bytes<'_>,
    table: u32,
) -> Decoded<(Vec<Action>, Option<u32>)> {
    let (mut turns, mut meter): ([Vec<Action>; 5], Option<u32>) = Default::default();
    let scope = Scope { table: Some(table), depth: 0 };
    while !bytes.is_empty() {
        let (kind, mut own) = (bytes.u16()?, bytes.item(2)?);
        match kind {
            4 => turns[0].append(&mut list(*own.skip(4)?, scope)?),
            5 => turns[1].push(Action::ClearActions),
            3 => turns[2].push(Action::WriteActions(list(*own.skip(4)?, scope)?.into())),
            2 => turns[3].push(metadata(own.skip(4)?)?),
            1 => turns[4].push(Action::Goto(own.u8()?.into())),
            6 => meter = Some(own.u32()?),
            _ => turns[0].extend(unknown(&format!("instruction_{kind}"))),
        }
    }
    Ok((turns.into_iter().flatten().collect(), meter))
}

fn metadata(bytes: &mut Bytes<'_>) -> Decoded<Action> {
    Ok(Action::Set(Term::new(Slot::Metadata, bytes.number(8)?, bytes.number(8)?), 0))
}

pub(super) fn list(mut bytes: Bytes<'_>, scope: Scope) -> Decoded<Vec<Action>> {
    if scope.depth > limits::NESTING {
        return Err(format!("its actions nest over {} deep", limits::NESTING));
    }
    let mut all = Vec::new();
    while !bytes.is_empty() {
        all.extend(action(&mut bytes, Scope { depth: scope.depth + 1, ..scope })?);
    }
    Ok(all)
}

fn action(bytes: &mut Bytes<'_>, scope: Scope) -> Decoded<Option<Action>> {
    let (kind, mut own) = (bytes.u16()?, bytes.item(2)?);
    Ok(match kind {
        0 => Some(Action::Output(own.u32()?)),
        // Times to live and queues.
        11 | 12 | 15 | 16 | 21 | 23 | 24 => None,
        17 => Some(Action::PushVlan),
        18 => Some(Action::PopVlan),
        19 => unknown("push_mpls"),
        20 => unknown("pop_mpls"),
        22 => Some(Action::Group(own.u32()?)),
        25 => set(&mut own)?,
        0xffff => match (own.u32()?, own.u16()?) {
            (NICIRA, subtype) => extension(subtype, own, scope)?,
            (ONF, 3200) => copy(own.skip(2)?, 2)?,
            (vendor, _) => unknown(&format!("experimenter_{vendor:08x}")),
        },
        _ => unknown(&format!("action_{kind}")),
    })
}

fn set(bytes: &mut Bytes<'_>) -> Decoded<Option<Action>> {
    let Field { code: (class, number), spec, value, mask } = field(bytes)?;
    Ok(spec.map_or_else(
        || unknown(&format!("set_oxm_{class:04x}_{number}")),
        |spec| Action::set(spec, spec.bits, value, mask),
    ))
}

fn copy(bytes: &mut Bytes<'_>, padding: usize) -> Decoded<Option<Action>> {
    let (width, from, to) = (bytes.u16()?, bytes.u16()?, bytes.u16()?);
    let (from, to) =
        (source(subfield(bytes.skip(padding)?, from, width)?), subfield(bytes, to, width)?);
    Ok(to.map_or_else(
        || unknown("move_to_another_field"),
        |(_, to)| Action::copy(Some(from).filter(|from| from.width == to.width), to),
    ))
}

/// Open vSwitch's own actions.
fn extension(subtype: u16, mut own: Bytes<'_>, scope: Scope) -> Decoded<Option<Action>> {
    let forget = |found: Option<(_, _)>| {
        found
            .map_or_else(|| unknown("write_to_another_field"), |(_, bits)| Action::copy(None, bits))
    };
    Ok(match subtype {
        1 | 14 => {
            let input =
                Some(port::widened(own.u16()?.into())).filter(|&number| number != port::IN_PORT);
            let table =
                Some(own.u8()?).filter(|&table| subtype == 14 && table != NO_TABLE).map(u32::from);
            table.or(scope.table).map_or_else(
                || unknown("resubmit_in_a_group"),
                |table| Some(Action::Resubmit(table, input)),
            )
        }
        // Queues, notes, times to live, timeouts, samples and pushes to the stack.
        4 | 5 | 8 | 18 | 19 | 21 | 25 | 26 | 27 | 29 | 30 | 31 | 38 | 41 => None,
        6 => copy(&mut own, 0)?,
        7 => {
            let packed = own.u16()?;
            let (found, value) = (packed_subfield(&mut own, packed)?, own.number(8)?);
            found.map_or_else(
                || unknown("write_to_another_field"),
                |(spec, bits)| Action::set(spec, bits, value, u128::MAX),
            )
        }
        10 => {
            let packed = own.skip(16)?.u16()?;
            forget(packed_subfield(&mut own, packed)?)
        }
        15 => {
            let packed = own.u16()?;
            Some(Action::OutputFrom(source(packed_subfield(&mut own, packed)?)))
        }
        16 => unknown("learn"),
        17 => Some(Action::Exit),
        20 => Some(Action::Output(port::CONTROLLER)),
        22 => Some(metadata(own.skip(6)?)?),
        28 => {
            let (offset, mut header) = (own.u16()?, own.take(4)?);
            forget(subfield(&mut header, offset, own.u16()?)?)
        }
        33 => set(&mut own)?,
        34 => Some(Action::Conjunction {
            clause: own.u8()?.saturating_add(1),
            clauses: own.u8()?,
            id: own.u32()?,
        }),
        35 => track(own, scope)?
            .map_or_else(|| unknown("ct_with_a_range"), |track| Some(Action::Track(track.into()))),
        37 => {
            own.skip(6)?;
            let mut pauses = false;
            while !own.is_empty() {
                pauses |= own.padded_item()?.0 == 4;
            }
            if pauses {
                unknown("controller(pause)")
            } else {
                Some(Action::Output(port::CONTROLLER))
            }
        }
        39 => Some(Action::Output(port::widened(own.u16()?.into()))),
        42 => Some(Action::Clone(list(*own.skip(6)?, scope)?.into())),
        43 => Some(Action::Untrack),
        2 | 9 => unknown("set_tunnel"),
        _ => unknown(&format!("extension_{subtype}")),
    })
}

/// `None` if it translates to a range.
fn track(mut own: Bytes<'_>, scope: Scope) -> Decoded<Option<Track>> {
    let (commits, mut header, zone) = (own.u16()? & 1 != 0, own.take(4)?, own.u16()?);
    let table = Some(own.u8()?).filter(|&table| table != NO_TABLE).map(u32::from);
    let mut track = match header.0 {
        [0, 0, 0, 0] => Track { table, commits, zone, ..Track::default() },
        _ => Track {
            table,
            commits,
            zone_from: Some(source(packed_subfield(&mut header, zone)?)),
            ..Track::default()
        },
    };
    own.skip(5)?;
    while !own.is_empty() {
        let (start, kind, mut inner) = (own, own.u16()?, own.item(2)?);
        if kind != 0xffff || (inner.u32()?, inner.u16()?) != (NICIRA, 36) {
            track.actions.append(&mut list(Bytes(&start.0[..start.0.len() - own.0.len()]), scope)?);
            continue;
        }
        let (is_source, present) = (inner.skip(2)?.u16()? & 1 != 0, inner.u16()?);
        let mut range: [Option<u128>; 6] = [None; 6];
        for (at, length) in
            [4, 4, 16, 16, 2, 2].into_iter().enumerate().filter(|(at, _)| present >> at & 1 != 0)
        {
            range[at] = Some(inner.number(length)?);
        }
        if range.chunks(2).any(|ends| ends[1].is_some() && ends[0] != ends[1]) {
            return Ok(None);
        }
        let address = range[0]
            .map(|bits| IpAddr::from(Ipv4Addr::from_bits(bits as u32)))
            .or(range[2].map(|bits| Ipv6Addr::from_bits(bits).into()));
        track.nat = address.map(|address| Nat {
            is_source,
            address,
            port: range[4].map(|number| number as u16),
        });
    }
    Ok(Some(track))
}
