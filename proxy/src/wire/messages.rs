//! Whole messages and the entries of multipart replies, as updates of a switch.

use std::time::{Duration, Instant};

use deltanet_formats::live::{Actions, Flow, PortFlag, Selection, Update};
use foldhash::HashMap;

use super::actions::{instructions, list, unknown};
use super::fields::{in_port, matched};
use super::{Bytes, Decoded, FIRST_RESERVED_PORT, Message, kind, port};

const ALL_TABLES: u8 = 0xff;
/// Any port or group, and all meters.
const ANY: u32 = 0xffff_ffff;
const ALL_GROUPS: u32 = 0xffff_fffc;

/// The bits of a port's configuration, and of its state.
const CONFIGURATION: [(u32, PortFlag); 3] =
    [(1, PortFlag::Down), (4, PortFlag::NoReceive), (32, PortFlag::NoForward)];
const STATE: [(u32, PortFlag); 2] = [(1, PortFlag::LinkDown), (2, PortFlag::Blocked)];

/// How many bytes of instructions a decoder remembers.
const REMEMBERED_BYTES: usize = 1 << 20;

/// An update, and the earliest that a flow which it adds can expire.
pub(crate) type Timed = (Update, Option<Instant>);

/// Decodes flows. Most do what some other did, so it remembers what their instructions came to.
#[derive(Default)]
pub(crate) struct Decoder {
    by_table: HashMap<u8, HashMap<Box<[u8]>, Actions>>,
    remembered_bytes: usize,
}

impl Decoder {
    /// What a controller's message does to a switch's tables or ports, if it can do anything.
    pub fn request(&mut self, message: Message<'_>, now: Instant) -> Decoded<Option<Timed>> {
        let mut body = message.body();
        let update = match message.kind {
            kind::FLOW_MOD => return self.flow_mod(body, now).map(Some),
            kind::GROUP_MOD => Some(match body.u16()? {
                2 => {
                    Update::delete_groups(Some(body.skip(2)?.u32()?).filter(|&id| id != ALL_GROUPS))
                }
                command @ (0 | 1 | 0x8000) => group(body, (command < 2).then_some(command == 1))?,
                _ => unknown_command(),
            }),
            kind::METER_MOD => {
                let (command, id) = (body.u16()?, body.skip(2)?.u32()?);
                (command == 2).then(|| Update::delete_meters(Some(id).filter(|&id| id != ANY)))
            }
            kind::PORT_MOD => {
                let (number, bits, mask) = (body.u32()?, body.skip(12)?.u32()?, body.u32()?);
                let given = CONFIGURATION.iter().filter(|(bit, _)| mask & bit != 0);
                let flags = Vec::from_iter(given.map(|&(bit, flag)| (flag, bits & bit != 0)));
                Some(Update::configure_port(number, &flags))
            }
            kind::EXPERIMENTER => experimenter(body)?.map(Update::unknown),
            _ => None,
        };
        Ok(update.map(|update| (update, None)))
    }

    fn flow_mod(&mut self, mut body: Bytes<'_>, now: Instant) -> Decoded<Timed> {
        let (cookie, cookie_mask, table, command) =
            (body.u64()?, body.u64()?, body.u8()?, body.u8()?);
        let (expiry, priority) =
            (expiry([body.u16()?, body.u16()?], Duration::ZERO, now), body.u16()?);
        let (out_port, out_group, flags) = (body.skip(4)?.u32()?, body.u32()?, body.u16()?);
        let (table, matched) =
            (Some(table).filter(|&own| own != ALL_TABLES), matched(body.skip(2)?)?);
        let actions = self.actions(table.unwrap_or(0), body)?;
        if command == 0 {
            let flow = Flow::new(table.unwrap_or(0), priority, matched, actions).cookie(cookie);
            return Ok((
                Update::add_flow(flow.expiry(expiry).check_overlap(flags & 2 != 0)),
                expiry,
            ));
        }
        let flows = Selection::new(table, matched).cookie(cookie, cookie_mask);
        let flows = if command % 2 == 0 { flows.strict(priority) } else { flows };
        let update = match command {
            1 | 2 => Update::modify_flows(flows, actions),
            3 | 4 => {
                let flows = if out_port == ANY { flows } else { flows.out_port(out_port) };
                Update::delete_flows(if out_group == ANY {
                    flows
                } else {
                    flows.out_group(out_group)
                })
            }
            _ => unknown_command(),
        };
        Ok((update, None))
    }

    /// The entries of a list of flows.
    pub fn flows(&mut self, body: Bytes<'_>, now: Instant) -> Decoded<Vec<Timed>> {
        each(body, |body| {
            let mut own = body.item(0)?;
            let (table, seconds, nanoseconds) = (own.u8()?, own.skip(1)?.u32()?, own.u32()?);
            let age =
                Duration::from_secs(seconds.into()) + Duration::from_nanos(nanoseconds.into());
            let (priority, expiry) = (own.u16()?, expiry([own.u16()?, own.u16()?], age, now));
            let (cookie, matched) = (own.skip(6)?.u64()?, matched(own.skip(16)?)?);
            let flow = Flow::new(table, priority, matched, self.actions(table, own)?);
            Ok((Update::add_flow(flow.cookie(cookie).expiry(expiry)), expiry))
        })
    }

    fn actions(&mut self, table: u8, bytes: Bytes<'_>) -> Decoded<Actions> {
        if let Some(known) = self.by_table.get(&table).and_then(|known| known.get(bytes.0)) {
            return Ok(known.clone());
        }
        // What the grammar turns down, such as bits past a field's end, some switch may yet take.
        let actions = Actions::parse(table, &instructions(bytes)?)
            .or_else(|_| Actions::parse(table, &unknown(bytes.0)))
            .map_err(|error| error.to_string())?;
        if self.remembered_bytes > REMEMBERED_BYTES {
            *self = Self::default();
        }
        self.remembered_bytes += bytes.0.len();
        self.by_table.entry(table).or_default().insert(bytes.0.into(), actions.clone());
        Ok(actions)
    }
}

fn unknown_command() -> Update {
    Update::unknown("a command that is not known")
}

/// What an experimenter's message is, if it may change the tables.
fn experimenter(mut body: Bytes<'_>) -> Decoded<Option<&'static str>> {
    Ok(match (body.u32()?, body.u32()?) {
        (super::NICIRA, 13 | 31) => Some("a change in Open vSwitch's own format"),
        (super::ONF, 2300 | 2301) => Some("a bundle"),
        // Roles, formats, monitors, tunnel options, resumed packets and flushes of connections.
        (super::NICIRA, 10..=32) | (super::ONF, 1870..=1872 | 1911) => None,
        _ => Some("an experimenter's message"),
    })
}

/// The earliest that a flow of this age can expire.
fn expiry(timeouts: [u16; 2], age: Duration, now: Instant) -> Option<Instant> {
    let shortest = timeouts.into_iter().filter(|&seconds| seconds != 0).min()?;
    Some(now + Duration::from_secs(shortest.into()).saturating_sub(age))
}

fn group(mut body: Bytes<'_>, exists: Option<bool>) -> Decoded<Update> {
    let (kind, id) = (body.u8()?, body.skip(1)?.u32()?);
    let bucket = |body: &mut Bytes<'_>| {
        let mut own = body.item(0)?;
        let (weight, watched, group) = (own.u16()?, port(own.u32()?), own.u32()?);
        let actions = list(*own.skip(4)?, 0)?;
        Ok(watched.map(|port| {
            format!(
                ",bucket=weight:{weight},watch_port:{port},watch_group:{group},actions={actions}"
            )
        }))
    };
    let buckets: Option<String> = each(body, bucket)?.into_iter().collect();
    let known = ["all", "select", "indirect", "ff"].get(usize::from(kind)).zip(buckets);
    let set = |rest: String| Update::set_group(&format!("group_id={id},type={rest}"), exists);
    known
        .and_then(|(kind, buckets)| set(format!("{kind}{buckets}")).ok())
        .map_or_else(
            || set(format!("all,bucket=actions={}", unknown(&[&[kind], body.0].concat()))),
            Ok,
        )
        .map_err(|error| error.to_string())
}

fn one_port(body: &mut Bytes<'_>) -> Decoded<Update> {
    let (number, name) = (body.u32()?, body.skip(12)?.take(16)?.0);
    let name: String =
        name.iter().take_while(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect();
    let mut flags = Vec::new();
    for meanings in [&CONFIGURATION[..], &STATE] {
        let bits = body.u32()?;
        flags.extend(meanings.iter().filter(|(bit, _)| bits & bit != 0).map(|(_, flag)| *flag));
    }
    body.skip(24)?;
    Ok(Update::set_port(number, &name, &flags))
}

fn each<T>(
    mut body: Bytes<'_>,
    mut one: impl FnMut(&mut Bytes<'_>) -> Decoded<T>,
) -> Decoded<Vec<T>> {
    std::iter::from_fn(|| (!body.is_empty()).then(|| one(&mut body))).collect()
}

pub(crate) fn ports(body: Bytes<'_>) -> Decoded<Vec<Update>> {
    each(body, one_port)
}

pub(crate) fn groups(body: Bytes<'_>) -> Decoded<Vec<Update>> {
    each(body, |body| group(body.item(0)?, None))
}

pub(crate) fn port_status(message: Message<'_>) -> Decoded<Update> {
    let mut body = message.body();
    let is_gone = body.u8()? == 1;
    if is_gone { Ok(Update::delete_port(body.skip(7)?.u32()?)) } else { one_port(body.skip(7)?) }
}

/// `None` unless the flow expired: a deletion was seen on its way there, or a reading finds it.
pub(crate) fn flow_removed(message: Message<'_>, now: Instant) -> Decoded<Option<Update>> {
    let mut body = message.body();
    let (priority, reason, table) = (body.skip(8)?.u16()?, body.u8()?, body.u8()?);
    let matched = matched(body.skip(28)?)?;
    Ok((reason < 2).then(|| Update::expire_flow(table, priority, matched, now)))
}

/// The port that a frame came in by, and the frame.
pub(crate) fn packet_in(message: Message<'_>) -> Decoded<Option<(u32, &[u8])>> {
    let mut body = message.body();
    Ok(in_port(body.skip(16)?)?.zip(body.0.get(2..)))
}

/// The port and the frame, if that is sent out of just one.
pub(crate) fn packet_out(message: Message<'_>) -> Decoded<Option<(u32, &[u8])>> {
    let mut body = message.body();
    let length = body.skip(8)?.u16()?;
    let (mut actions, mut outputs) = (body.skip(6)?.take(length.into())?, Vec::new());
    while !actions.is_empty() {
        match actions.typed_item()? {
            (0, mut output, _) => outputs.push(output.u32()?),
            // A queue.
            (21, ..) => {}
            _ => return Ok(None),
        }
    }
    Ok(if let [number @ ..FIRST_RESERVED_PORT] = outputs[..] {
        Some((number, body.0))
    } else {
        None
    })
}
