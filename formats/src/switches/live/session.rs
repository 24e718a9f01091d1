//! One connection between a switch and a controller.

use std::time::{Duration, Instant};

use deltanet_engine::PacketSet;

use super::super::model::Edit;
use super::super::wire::{
    self, Decoded, Message, Modification, NICIRA, ONF, VERSION, kind, requests,
};
use super::effects::difference;
use super::fabric::{Fabric, Judge, doubt};
use super::reading::Reading;
use super::replies::Replies;
use crate::error::{Error, Place};
use crate::limits;

/// How long a peer may take to greet, or a switch to go on with a reading.
const PATIENCE: Duration = Duration::from_secs(60);
/// The least and the most time between two readings. They find what nobody announces: most expiries, and others' changes.
const REFRESH: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(10)];
/// A pause is at least so many times as long as the reading before it.
const REST: u32 = 20;
/// How many changes may pass during one reading.
const LOG: usize = 100_000;

/// One end of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    /// The switch.
    Switch,
    /// The controller.
    Controller,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// By peer: the version of its hello, and any bitmap.
    Greeting([Option<(u8, Option<u32>)>; 2]),
    Following,
    /// The peers speak another version.
    Relaying,
}

/// Takes the bytes that each peer sends, and gives those that are for it.
pub struct Session {
    place: Place,
    guards: bool,
    /// By peer.
    inputs: [Vec<u8>; 2],
    outputs: [Vec<u8>; 2],
    phase: Phase,
    /// The switch's datapath id, once it has been read.
    id: Option<u64>,
    reading: Option<Reading>,
    replies: Replies,
    /// Whether the switch has rejected a change that was taken as made.
    is_wrong: bool,
    /// When to read the switch again, or to give up on a greeting or a reading.
    deadline: Instant,
    /// No reading that could wait starts before this.
    rested: Instant,
}

impl Session {
    /// `name` stands for the connection in messages. If it `guards`, nothing unverified may pass.
    pub fn new(name: &str, guards: bool, now: Instant) -> Self {
        let (inputs, outputs, replies) = Default::default();
        let (place, phase) = (Place::named(name), Phase::Greeting([None; 2]));
        Self {
            place,
            guards,
            inputs,
            outputs,
            phase,
            id: None,
            reading: None,
            replies,
            is_wrong: false,
            deadline: now + PATIENCE,
            rested: now,
        }
    }

    /// The switch's name, or until that is known the connection's.
    pub fn name(&self) -> &str {
        self.place.file()
    }

    /// Where to add the bytes from `peer`, unless enough are waiting.
    pub fn input(&mut self, peer: Peer) -> Option<&mut Vec<u8>> {
        Some(&mut self.inputs[peer as usize]).filter(|input| input.len() <= usize::from(u16::MAX))
    }

    /// The bytes for `peer`. Remove those that were sent.
    pub fn output(&mut self, peer: Peer) -> &mut Vec<u8> {
        &mut self.outputs[peer as usize]
    }

    /// When [`advance`](Self::advance) has something to do without input.
    pub fn deadline(&self) -> Option<Instant> {
        (self.phase != Phase::Relaying).then_some(self.deadline)
    }

    /// Takes the messages that can be taken. Returns whether it took any, and whether it stopped for want of a judge.
    ///
    /// # Errors
    ///
    /// With the reason to close the connection.
    pub fn advance(
        &mut self,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Result<(bool, bool), Error> {
        let (mut has_taken, mut waits) = (false, false);
        for (peer, name) in [(Peer::Switch, "switch"), (Peer::Controller, "controller")] {
            let (mut input, mut start) = (std::mem::take(&mut self.inputs[peer as usize]), 0_usize);
            let invalid = |place: &Place, cause: String| {
                place.invalid(format!("a message of the {name} cannot be taken: {cause}"))
            };
            while let Some(message) =
                Message::first(&input[start..]).map_err(|cause| invalid(&self.place, cause))?
            {
                if self.holds(peer) {
                    break;
                }
                if !self
                    .take(peer, message, fabric, judge, now)
                    .map_err(|cause| invalid(&self.place, cause))?
                {
                    waits = true;
                    break;
                }
                start += message.bytes.len();
            }
            has_taken |= start > 0;
            input.drain(..start);
            self.inputs[peer as usize] = input;
            self.keep_time(fabric, now)?;
        }
        Ok((has_taken, waits))
    }

    fn keep_time(&mut self, fabric: &Fabric, now: Instant) -> Result<(), Error> {
        let is_urgent = self.id.is_none() || self.is_wrong && self.guards;
        match (self.phase, &self.reading) {
            (Phase::Following, None) if is_urgent || now >= self.deadline => {
                let reading = Reading::new(
                    self.replies.unused_xid(),
                    now,
                    self.id.map_or(0, |id| fabric.switches[&id].changes),
                );
                self.outputs[Peer::Switch as usize].extend(requests::reading(reading.xid));
                (self.reading, self.deadline) = (Some(reading), now + PATIENCE);
            }
            (Phase::Greeting(_) | Phase::Following, _) if now >= self.deadline => {
                return Err(self
                    .place
                    .failed(format!("a peer has not answered for {} s", PATIENCE.as_secs())));
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether the next message of `peer` has to wait.
    fn holds(&self, peer: Peer) -> bool {
        let is_full =
            |to: Peer, more: usize| self.outputs[to as usize].len() + more > limits::BUFFER_BYTES;
        match (self.phase, peer) {
            (Phase::Greeting(hellos), _) => hellos[peer as usize].is_some(),
            (_, Peer::Switch) => is_full(Peer::Controller, 0),
            (phase, Peer::Controller) => {
                let is_unsure = self.id.is_none()
                    || self.is_wrong && self.guards
                    || self.reading.as_ref().is_some_and(|own| own.log.len() >= LOG);
                is_full(Peer::Switch, 0)
                    || is_full(Peer::Controller, self.replies.size())
                    || phase == Phase::Following && is_unsure
            }
        }
    }

    /// Returns false, having done nothing, if the message needs a judge who is not ready.
    fn take(
        &mut self,
        peer: Peer,
        message: Message<'_>,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Decoded<bool> {
        let other = 1 - peer as usize;
        match (self.phase, peer) {
            (Phase::Greeting(hellos), _) => self.greet(hellos, peer, message, judge)?,
            (Phase::Relaying, _) => {}
            _ if message.version != VERSION => {
                return Err(format!(
                    "it has the version {}, after {VERSION} was agreed",
                    message.version
                ));
            }
            (_, Peer::Switch) => return self.hear_switch(message, fabric, judge, now),
            (_, Peer::Controller) => return self.hear_controller(message, fabric, judge, now),
        }
        self.outputs[other].extend_from_slice(message.bytes);
        Ok(true)
    }

    fn greet(
        &mut self,
        mut hellos: [Option<(u8, Option<u32>)>; 2],
        peer: Peer,
        message: Message<'_>,
        judge: &mut dyn Judge,
    ) -> Decoded<()> {
        if message.kind != kind::HELLO {
            return Err("the first is no hello".into());
        }
        hellos[peer as usize] = Some((message.version, wire::hello_versions(message)));
        let version = match hellos {
            [Some((_, Some(a))), Some((_, Some(b)))] => (a & b).checked_ilog2().unwrap_or(0),
            [Some((a, _)), Some((b, _))] => a.min(b).into(),
            _ => {
                self.phase = Phase::Greeting(hellos);
                return Ok(());
            }
        };
        let agreed = version
            .checked_sub(1)
            .map_or("no version".to_owned(), |minor| format!("OpenFlow 1.{minor}"));
        let cause = format!(
            "the peers agree on {agreed}, and only 1.3 can be verified; set the bridge's protocols to OpenFlow13"
        );
        self.phase = match version == u32::from(VERSION) {
            true => Phase::Following,
            false if self.guards => return Err(cause),
            false => {
                judge.doubt(doubt(self.name(), cause, PacketSet::all()));
                Phase::Relaying
            }
        };
        Ok(())
    }

    fn hear_controller(
        &mut self,
        message: Message<'_>,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Decoded<bool> {
        let id = self.id.ok_or("the switch is not known yet")?;
        let passes = match message.kind {
            kind::FLOW_MOD
            | kind::GROUP_MOD
            | kind::PORT_MOD
            | kind::METER_MOD
            | kind::EXPERIMENTER
                if !judge.is_ready() =>
            {
                return Ok(false);
            }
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
        Ok(true)
    }

    fn pass_unread(&mut self, what: &str, fabric: &Fabric, judge: &mut dyn Judge) -> bool {
        let passes = self.id.is_some_and(|id| fabric.allows(id, &what, judge));
        if passes {
            self.read_by(self.rested);
        }
        passes
    }

    fn hear_switch(
        &mut self,
        message: Message<'_>,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Decoded<bool> {
        if let Some(reading) = self.reading.as_mut().filter(|reading| reading.owns(message)) {
            if !reading.ends_with(message) {
                self.deadline = now + PATIENCE;
                return reading.take(message, now).map(|()| true);
            }
            return if judge.is_ready() {
                self.finish_reading(fabric, judge, now).map(|()| true)
            } else {
                Ok(false)
            };
        }
        match message.kind {
            kind::FLOW_REMOVED | kind::PORT_STATUS if !judge.is_ready() => return Ok(false),
            kind::FLOW_REMOVED | kind::PORT_STATUS => {
                Modification::of(message, now)?
                    .map(|own| self.modify(own, false, fabric, judge))
                    .transpose()?;
            }
            kind::PACKET_IN => {
                let sighting = |(id, (number, frame))| {
                    Some(((id, number), fabric.cabling.sighting((id, number), frame)?))
                };
                match self.id.zip(wire::packet_in(message)?).and_then(sighting) {
                    Some(_) if !judge.is_ready() => return Ok(false),
                    Some((near, far)) => fabric.learn(near, far, judge),
                    None => {}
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
        Ok(true)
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
