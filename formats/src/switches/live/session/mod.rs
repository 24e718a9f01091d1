//! One connection between a switch and a controller.

mod hearing;

use std::time::{Duration, Instant};

use deltanet_engine::PacketSet;

use super::super::wire::{self, Decoded, Message, VERSION, kind, requests};
use super::fabric::{Fabric, Judge, doubt};
use super::reading::Reading;
use super::replies::Replies;
use crate::error::{Error, Place};
use crate::limits;

/// How long a peer may take to greet, or a switch to go on with a reading.
const PATIENCE: Duration = Duration::from_secs(60);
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

    /// Takes the messages that can be taken. Returns whether it took any.
    ///
    /// # Errors
    ///
    /// With the reason to close the connection.
    pub fn advance(
        &mut self,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Result<bool, Error> {
        let mut has_taken = false;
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
                self.take(peer, message, fabric, judge, now)
                    .map_err(|cause| invalid(&self.place, cause))?;
                start += message.bytes.len();
            }
            has_taken |= start > 0;
            input.drain(..start);
            self.inputs[peer as usize] = input;
            self.keep_time(fabric, now)?;
        }
        Ok(has_taken)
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

    fn take(
        &mut self,
        peer: Peer,
        message: Message<'_>,
        fabric: &mut Fabric,
        judge: &mut dyn Judge,
        now: Instant,
    ) -> Decoded<()> {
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
        Ok(())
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
}
