//! One reading of a switch's tables, by requests of the proxy's own.

use std::time::Instant;

use super::super::model::{Edit, Switch};
use super::super::wire::{self, Decoded, Message, Modification, kind, part};
use crate::limits;

pub(super) struct Reading {
    pub xid: u32,
    pub started: Instant,
    /// The switch's datapath id.
    pub id: Option<u64>,
    /// What has passed since the requests, and so may be missing from the answers.
    pub log: Vec<Modification>,
    /// How many changes the switch has had, if they all came by this connection.
    pub changes: u64,
    /// Whether something has passed whose effect only a later one can show.
    pub needs_another: bool,
    fresh: Switch,
    barriers: u8,
}

impl Reading {
    pub fn new(xid: u32, started: Instant, changes: u64) -> Self {
        Self {
            xid,
            started,
            id: None,
            log: Vec::new(),
            changes,
            needs_another: false,
            fresh: Switch::default(),
            barriers: 0,
        }
    }

    /// Whether `message` answers one of the requests.
    pub fn owns(&self, message: Message<'_>) -> bool {
        let about = message.bytes.get(13).copied().filter(|_| message.kind == kind::ERROR);
        let is_request = |own: u8| {
            matches!(own, kind::FEATURES_REQUEST | kind::MULTIPART_REQUEST | kind::BARRIER_REQUEST)
        };
        message.xid == self.xid
            && (matches!(
                message.kind,
                kind::FEATURES_REPLY | kind::MULTIPART_REPLY | kind::BARRIER_REPLY
            ) || about.is_some_and(is_request))
    }

    /// Whether `message`, which it owns, is the last.
    pub fn ends_with(&self, message: Message<'_>) -> bool {
        message.kind == kind::BARRIER_REPLY && self.barriers > 0
    }

    pub fn take(&mut self, message: Message<'_>, now: Instant) -> Decoded<()> {
        let mut body = message.body();
        match message.kind {
            kind::BARRIER_REPLY => self.barriers += 1,
            kind::FEATURES_REPLY => self.id = Some(body.u64()?),
            // A switch need not have groups.
            kind::ERROR if message.bytes.get(20..22) == Some(&part::GROUPS.to_be_bytes()) => {}
            kind::ERROR => {
                return Err(format!(
                    "it refuses to list its tables, with the error {}:{}",
                    body.u16()?,
                    body.u16()?
                ));
            }
            _ => match (body.u16()?, *body.skip(6)?) {
                (part::PORTS, entries) => {
                    self.log.retain(|own| !matches!(own, Modification::PortStatus(..)));
                    self.fresh.ports.extend(wire::ports(entries)?);
                }
                (part::GROUPS, entries) => self.fresh.groups.extend(wire::groups(entries)?),
                (part::FLOWS, entries) => {
                    for flow in wire::flows(entries, now)? {
                        self.fresh.apply(Edit::Insert(flow.into()));
                    }
                }
                (other, _) => {
                    return Err(format!(
                        "it answers with the multipart type {other}, which was not asked for"
                    ));
                }
            },
        }
        if self.fresh.ports.len() > limits::PORTS
            || self.fresh.flow_count + self.fresh.groups.len() > limits::FLOWS
        {
            return Err(format!(
                "it has over {} ports, or over {} flows and groups",
                limits::PORTS,
                limits::FLOWS
            ));
        }
        Ok(())
    }

    /// The switch as it is once it has taken all that was sent to it.
    pub fn finish(mut self) -> Switch {
        for modification in &self.log {
            modification
                .edits(&mut self.fresh)
                .into_iter()
                .for_each(|edit| _ = self.fresh.apply(edit));
        }
        self.fresh
    }
}
