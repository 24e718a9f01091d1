//! Whole messages, and the entries of multipart replies.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::super::model::{Action, Bucket, Flow, Group, GroupKind, PortState, Slot, port};
use super::actions::{Scope, instructions, list};
use super::matches::matched;
use super::{Bytes, Decoded, Message, kind};

const ALL_TABLES: u32 = 0xff;
const ANY_GROUP: u32 = 0xffff_ffff;
const ALL_GROUPS: u32 = 0xffff_fffc;
const ALL_METERS: u32 = 0xffff_ffff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::switches) enum Command {
    Add,
    Modify,
    Delete,
}

#[derive(Clone, Debug)]
pub(in crate::switches) struct FlowMod {
    pub command: Command,
    pub is_strict: bool,
    pub is_for_all_tables: bool,
    pub checks_overlap: bool,
    pub flow: Flow,
    pub cookie_mask: u64,
    /// A deletion is only of flows that have these.
    pub outputs: Vec<Action>,
}

/// A message that changes a switch, or says that it has changed.
#[derive(Clone, Debug)]
pub(in crate::switches) enum Modification {
    Flow(FlowMod),
    /// A group, and whether it has to exist already.
    SetGroup(u32, Arc<Group>, Option<bool>),
    /// `None` is all.
    DeleteGroup(Option<u32>),
    DeleteMeter(Option<u32>),
    /// A port, and the bits of its configuration with their mask.
    Configure(u32, u32, u32),
    PortStatus(u32, Option<PortState>),
    /// The flow with this table, priority and match, and when it expired if that is why it went.
    Removed(Flow, Option<Instant>),
}

impl Modification {
    pub const PORT_DOWN: u32 = 1;
    pub const NO_RECEIVE: u32 = 4;
    pub const NO_FORWARD: u32 = 32;

    /// `None` for a message that is none, or that a switch cannot take.
    pub fn of(message: Message<'_>, now: Instant) -> Decoded<Option<Self>> {
        let mut body = message.body();
        Ok(match message.kind {
            kind::FLOW_MOD => flow_mod(body, now)?.map(Self::Flow),
            kind::GROUP_MOD => match (body.u16()?, group(body)?) {
                (2, (id, _)) => Some(Self::DeleteGroup(Some(id).filter(|&id| id != ALL_GROUPS))),
                (command @ (0 | 1 | 0x8000), (id, Some(group))) => {
                    Some(Self::SetGroup(id, group, (command < 2).then_some(command == 1)))
                }
                _ => None,
            },
            kind::METER_MOD => {
                let (command, id) = (body.u16()?, body.skip(2)?.u32()?);
                (command == 2).then_some(Self::DeleteMeter(Some(id).filter(|&id| id != ALL_METERS)))
            }
            kind::PORT_MOD => {
                Some(Self::Configure(body.u32()?, body.skip(12)?.u32()?, body.u32()?))
            }
            kind::PORT_STATUS => {
                let (reason, (number, state)) = (body.u8()?, one_port(body.skip(7)?)?);
                Some(Self::PortStatus(number, Some(state).filter(|_| reason != 1)))
            }
            kind::FLOW_REMOVED => {
                let (priority, reason, table) =
                    (body.skip(8)?.u16()?, body.u8()?, body.u8()?.into());
                let flow =
                    Flow { table, priority, matched: matched(body.skip(28)?)?, ..Flow::default() };
                Some(Self::Removed(flow, (reason < 2).then_some(now)))
            }
            _ => None,
        })
    }
}

/// The earliest that a flow of this age can expire.
fn expiry(timeouts: [u16; 2], age: Duration, now: Instant) -> Option<Instant> {
    let shortest = timeouts.into_iter().filter(|&seconds| seconds != 0).min()?;
    Some(now + Duration::from_secs(shortest.into()).saturating_sub(age))
}

fn flow_mod(mut body: Bytes<'_>, now: Instant) -> Decoded<Option<FlowMod>> {
    let (cookie, cookie_mask, table, code) =
        (body.u64()?, body.u64()?, u32::from(body.u8()?), body.u8()?);
    let (expiry, priority) = (expiry([body.u16()?, body.u16()?], Duration::ZERO, now), body.u16()?);
    let (out_port, out_group, flags) = (body.skip(4)?.u32()?, body.u32()?, body.u16()?);
    let (is_for_all_tables, matched) = (table == ALL_TABLES, matched(body.skip(2)?)?);
    let table = if is_for_all_tables { 0 } else { table };
    let (actions, meter) = instructions(body, table)?;
    let outputs = [
        (out_port != port::ANY).then_some(Action::Output(out_port)),
        (out_group != ANY_GROUP).then_some(Action::Group(out_group)),
    ];
    let commands =
        [Command::Add, Command::Modify, Command::Modify, Command::Delete, Command::Delete];
    Ok(commands.get(usize::from(code)).map(|&command| FlowMod {
        command,
        is_strict: code % 2 == 0,
        is_for_all_tables,
        checks_overlap: flags & 2 != 0,
        flow: Flow {
            table,
            priority,
            matched,
            actions: actions.into(),
            cookie,
            expiry,
            meter,
            ..Flow::default()
        },
        cookie_mask,
        outputs: outputs.into_iter().flatten().filter(|_| command == Command::Delete).collect(),
    }))
}

/// Without the group if its type is not known.
fn group(mut body: Bytes<'_>) -> Decoded<(u32, Option<Arc<Group>>)> {
    let (kind, id, mut buckets) =
        (GroupKind::NAMES.get(usize::from(body.u8()?)), body.skip(1)?.u32()?, Vec::new());
    while !body.is_empty() {
        let mut own = body.item(0)?;
        buckets.push(Bucket {
            weight: own.u16()?,
            watch_port: Some(own.u32()?).filter(|&number| number != port::ANY),
            watch_group: Some(own.u32()?).filter(|&id| id != ANY_GROUP),
            actions: list(*own.skip(4)?, Scope { table: None, depth: 0 })?.into(),
        });
    }
    Ok((id, kind.map(|&(_, kind)| Arc::new(Group { kind, buckets }))))
}

fn one_port(body: &mut Bytes<'_>) -> Decoded<(u32, PortState)> {
    let (number, name, config, state) =
        (body.u32()?, body.skip(12)?.take(16)?, body.u32()?, body.u32()?);
    let letter =
        |&byte: &u8| if byte.is_ascii_graphic() && byte != b'=' { char::from(byte) } else { '?' };
    body.skip(24)?;
    let state = PortState {
        name: name.0.iter().take_while(|&&byte| byte != 0).map(letter).collect(),
        is_disabled: config & Modification::PORT_DOWN != 0,
        no_receive: config & Modification::NO_RECEIVE != 0,
        no_forward: config & Modification::NO_FORWARD != 0,
        has_no_link: state & 1 != 0,
        is_blocked: state & 2 != 0,
        ..PortState::default()
    };
    Ok((number, state))
}

fn each<T>(mut body: Bytes<'_>, one: impl Fn(&mut Bytes<'_>) -> Decoded<T>) -> Decoded<Vec<T>> {
    std::iter::from_fn(|| (!body.is_empty()).then(|| one(&mut body))).collect()
}

pub(in crate::switches) fn ports(body: Bytes<'_>) -> Decoded<Vec<(u32, PortState)>> {
    each(body, one_port)
}

pub(in crate::switches) fn groups(body: Bytes<'_>) -> Decoded<Vec<(u32, Arc<Group>)>> {
    each(body, |body| {
        let (id, group) = group(body.item(0)?)?;
        Ok((id, group.ok_or_else(|| format!("group {id} has a type that is not known"))?))
    })
}

pub(in crate::switches) fn flows(body: Bytes<'_>, now: Instant) -> Decoded<Vec<Flow>> {
    each(body, |body| {
        let mut own = body.item(0)?;
        let (table, age) = (
            u32::from(own.u8()?),
            Duration::from_secs(own.skip(1)?.u32()?.into())
                + Duration::from_nanos(own.u32()?.into()),
        );
        let (priority, expiry, cookie) =
            (own.u16()?, expiry([own.u16()?, own.u16()?], age, now), own.skip(6)?.u64()?);
        let (matched, (actions, meter)) = (matched(own.skip(16)?)?, instructions(own, table)?);
        Ok(Flow {
            table,
            priority,
            matched,
            actions: actions.into(),
            cookie,
            expiry,
            meter,
            ..Flow::default()
        })
    })
}

/// The bitmap of versions, if a hello has one.
pub(in crate::switches) fn hello_versions(message: Message<'_>) -> Option<u32> {
    let mut body = message.body();
    std::iter::from_fn(|| body.padded_item().ok()).find(|(kind, _)| *kind == 1)?.1.u32().ok()
}

/// The port that a frame came in by, and the frame.
pub(in crate::switches) fn packet_in(message: Message<'_>) -> Decoded<Option<(u32, &[u8])>> {
    let mut body = message.body();
    let number = matched(body.skip(16)?)?.values.exact(Slot::InPort);
    Ok(number.zip(body.0.get(2..)).map(|(number, frame)| (number as u32, frame)))
}

/// The port and the frame, if that is sent out of just one.
pub(in crate::switches) fn packet_out(message: Message<'_>) -> Decoded<Option<(u32, &[u8])>> {
    let mut body = message.body();
    let length = body.skip(8)?.u16()?;
    Ok(match list(body.skip(6)?.take(length.into())?, Scope { table: None, depth: 0 })?[..] {
        [Action::Output(number @ ..port::FIRST_RESERVED)] => Some((number, body.0)),
        _ => None,
    })
}
