//! What a session makes of each message, once the peers have agreed on OpenFlow 1.3.

use std::time::{Duration, Instant};

use super::super::effects::difference;
use super::super::fabric::{Fabric, Judge};
use super::{LOG, PATIENCE, Peer, Session};
use crate::error::Place;
use crate::limits;
use crate::switches::model::Edit;
use crate::switches::wire::{self, Decoded, Message, Modification, NICIRA, ONF, kind, requests};

/// The least and the most time between two readings. They find what nobody announces: most expiries, and others' changes.
const REFRESH: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(10)];
/// A pause is at least so many times as long as the reading before it.
const REST: u32 = 20;

impl Session {
    pub(super) fn hear_controller(
        &mut self,
        message: Message<'_>,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Decoded<()> {
        let id = self.id.ok_or("the switch is not known yet")?;
        let passes = match message.kind {
            kind::FLOW_MOD | kind::GROUP_MOD | kind::PORT_MOD | kind::METER_MOD => {
                match Modification::of(message, now)? {
                    Some(modification) => self.modify(modification, true, fabric, judge)?,
                    None => {
                        message.kind == kind::METER_MOD
                            || self.pass_unread("a command that is not known", fabric, judge)
                    }
                }
            }
            kind::EXPERIMENTER => {
                opaque(message)?.is_none_or(|what| self.pass_unread(what, fabric, judge))
            }
            kind::PACKET_OUT => {
                wire::packet_out(message)?
                    .into_iter()
                    .for_each(|(number, frame)| fabric.cabling.note_sent((id, number), frame));
                true
            }
            _ => true,
        };
        if passes {
            self.replies.expect(message);
            self.outputs[Peer::Switch as usize].extend_from_slice(message.bytes);
        } else {
            self.replies
                .refuse(&requests::refusal(message), &mut self.outputs[Peer::Controller as usize]);
        }
        Ok(())
    }

    fn pass_unread(&mut self, what: &str, fabric: &Fabric, judge: &mut dyn Judge) -> bool {
        let passes = self.id.is_some_and(|id| fabric.allows(id, &what, judge));
        if passes {
            self.read_by(self.rested);
        }
        passes
    }

    pub(super) fn hear_switch(
        &mut self,
        message: Message<'_>,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Decoded<()> {
        if let Some(reading) = self.reading.as_mut().filter(|reading| reading.owns(message)) {
            if !reading.ends_with(message) {
                self.deadline = now + PATIENCE;
                return reading.take(message, now);
            }
            return self.finish_reading(fabric, judge, now);
        }
        match message.kind {
            kind::FLOW_REMOVED | kind::PORT_STATUS => {
                Modification::of(message, now)?
                    .map(|own| self.modify(own, false, fabric, judge))
                    .transpose()?;
            }
            kind::PACKET_IN => {
                let sighting = |(id, (number, frame))| {
                    Some(((id, number), fabric.cabling.sighting((id, number), frame)?))
                };
                if let Some((near, far)) = self.id.zip(wire::packet_in(message)?).and_then(sighting)
                {
                    fabric.learn(near, far, judge);
                }
            }
            // One that comes before the end of a reading is about a change that came before its start.
            kind::ERROR
                if message.bytes.get(13).is_none_or(|&about| {
                    matches!(
                        about,
                        kind::FLOW_MOD | kind::GROUP_MOD | kind::PORT_MOD | kind::METER_MOD
                    )
                }) =>
            {
                self.is_wrong = true;
                self.read_by(now.min(self.rested));
            }
            _ => {}
        }
        self.replies.relay(message, &mut self.outputs[Peer::Controller as usize]);
        Ok(())
    }

    /// Returns whether the change stands.
    fn modify(
        &mut self,
        modification: Modification,
        is_request: bool,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
    ) -> Decoded<bool> {
        if let Some((id, live)) = self.id.and_then(|id| Some((id, fabric.switches.get_mut(&id)?))) {
            let (edits, before): (Vec<Edit>, u64) =
                (modification.edits(&mut live.switch), live.changes);
            if live.switch.ports.len() > limits::PORTS
                || live.switch.flow_count + live.switch.groups.len() > limits::FLOWS
            {
                return Err(format!(
                    "the switch has over {} ports, or over {} flows and groups",
                    limits::PORTS,
                    limits::FLOWS
                ));
            }
            let due = match &modification {
                Modification::Flow(own) => own.flow.expiry,
                Modification::Configure(..) => Some(self.rested),
                Modification::Removed(flow, _)
                    if edits.is_empty() && live.switch.flow(flow).is_some() =>
                {
                    Some(self.rested)
                }
                _ => None,
            };
            let stands = edits.is_empty() && !is_request
                || fabric.change(id, edits, &modification, is_request, judge);
            self.reading
                .iter_mut()
                .for_each(|reading| reading.changes += fabric.switches[&id].changes - before);
            if !stands {
                return Ok(false);
            }
            due.into_iter().for_each(|due| self.read_by(due.max(self.rested)));
        }
        match &mut self.reading {
            Some(reading) if reading.log.len() > 2 * LOG => {
                return Err("it does not answer, and goes on changing".into());
            }
            Some(reading) => reading.log.push(modification),
            None => {}
        }
        Ok(true)
    }

    fn read_by(&mut self, time: Instant) {
        match &mut self.reading {
            Some(reading) => reading.needs_another = true,
            None => self.deadline = self.deadline.min(time),
        }
    }

    fn finish_reading(
        &mut self,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Decoded<()> {
        let Some(reading) = self.reading.take() else { return Ok(()) };
        let id = reading
            .id
            .filter(|&id| self.id.is_none_or(|own| own == id))
            .ok_or("it gives no datapath id, or another than before")?;
        // Another connection's changes may be missing from the answers.
        let is_current = self.id.is_none() || fabric.switches[&id].changes == reading.changes;
        let soon = (reading.needs_another || !is_current).then_some(now);
        self.rested = now + REFRESH[0].max((now - reading.started) * REST);
        let fresh = reading.finish();
        fabric.admit(id, &fresh, judge);
        let Some(live) = fabric.switches.get_mut(&id) else { return Ok(()) };
        let edits = if is_current { difference(&mut live.switch, &fresh) } else { Vec::new() };
        if self.id.is_none() {
            judge.notice(Place::named(&live.name).notice(format!(
                "connected from {}, with {} flows",
                self.name(),
                fresh.flow_count
            )));
            self.place = Place::named(&live.name);
        }
        if self.id.is_none() || !edits.is_empty() {
            fabric.change(
                id,
                edits,
                &if self.is_wrong {
                    "the switch rejected a change"
                } else {
                    "its tables were read"
                },
                false,
                judge,
            );
        }
        let expiry = fresh.flows().filter_map(|flow| flow.expiry).min();
        self.deadline =
            expiry.into_iter().chain(soon).fold(now + REFRESH[1], Instant::min).max(self.rested);
        (self.id, self.is_wrong) = (Some(id), false);
        Ok(())
    }
}

/// What an experimenter's message is, if it may change the tables.
fn opaque(message: Message<'_>) -> Decoded<Option<&'static str>> {
    let mut body = message.body();
    Ok(match (body.u32()?, body.u32()?) {
        (NICIRA, 13 | 31) => Some("a change in Open vSwitch's own format"),
        (ONF, 2300 | 2301) => Some("a bundle"),
        (NICIRA | ONF, _) => None,
        _ => Some("an experimenter's message"),
    })
}
