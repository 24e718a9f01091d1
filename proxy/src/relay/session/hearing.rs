//! What a session makes of each message, once the peers have agreed on OpenFlow 1.3.

use std::time::Instant;

use super::{Held, Peer, Session, Shared};
use crate::wire::{self, Decoded, Message, kind, requests};
use crate::work::Work;

impl Session {
    pub(super) fn hear_controller(
        &mut self,
        message: Message<'_>,
        shared: &mut Shared,
        now: Instant,
    ) -> Decoded<()> {
        if let kind::ECHO_REQUEST | kind::ECHO_REPLY = message.kind {
            if message.kind == kind::ECHO_REQUEST || self.echoes.note_reply(message) {
                self.forward(message);
            }
            return Ok(());
        }
        if message.kind == kind::PACKET_OUT
            && let Some((id, (number, frame))) = self.readings.id.zip(wire::packet_out(message)?)
        {
            shared.frames.note((id, number), frame);
        }
        let request = shared.decoder.request(message, now)?;
        let needs_verdict = self.guards && request.is_some();
        if let Some((update, expiry)) = request {
            // Only a reading shows whether a link came up, or what an unknown message did.
            let is_open = matches!(message.kind, kind::PORT_MOD | kind::EXPERIMENTER);
            is_open
                .then_some(now)
                .or(expiry)
                .into_iter()
                .for_each(|time| self.readings.want_by(time));
            self.readings.note_change()?;
            self.hand_over(Work::Request(update), shared);
        }
        if needs_verdict || !self.held.is_empty() {
            let bytes = message.bytes.to_vec();
            self.held_bytes += bytes.len();
            self.held.push_back(if needs_verdict {
                Held::Change(bytes)
            } else {
                Held::Other(bytes)
            });
        } else {
            self.forward(message);
        }
        Ok(())
    }

    fn forward(&mut self, message: Message<'_>) {
        self.replies.expect(message);
        self.outputs[Peer::Switch as usize].extend_from_slice(message.bytes);
    }

    /// Forwards or refuses the oldest change, and forwards all up to the next.
    pub(super) fn release(&mut self, stands: bool, now: Instant) {
        let mut next = self.held.pop_front();
        while let Some(held) = next {
            match &held {
                Held::Reading => self.ask(now),
                Held::Change(bytes) | Held::Other(bytes) => {
                    self.held_bytes -= bytes.len();
                    let message = Message::whole(bytes);
                    if stands || matches!(held, Held::Other(_)) {
                        self.forward(message);
                    } else {
                        let output = &mut self.outputs[Peer::Controller as usize];
                        self.replies.refuse(&requests::refusal(message), output);
                    }
                }
            }
            next = self.held.pop_front_if(|held| !matches!(held, Held::Change(_)));
        }
    }

    pub(super) fn hear_switch(
        &mut self,
        message: Message<'_>,
        shared: &mut Shared,
        now: Instant,
    ) -> Decoded<()> {
        let work = if self.readings.owns(message) {
            self.readings.take(message, &mut shared.decoder, now)?
        } else {
            let work = self.news(message, shared, now)?;
            self.replies.relay(message, &mut self.outputs[Peer::Controller as usize]);
            work
        };
        work.into_iter().for_each(|work| self.hand_over(work, shared));
        Ok(())
    }

    /// What a message for the controller says about the switch.
    fn news(
        &mut self,
        message: Message<'_>,
        shared: &Shared,
        now: Instant,
    ) -> Decoded<Option<Work>> {
        use kind::*;
        match (message.kind, message.rejected()) {
            (PORT_STATUS, _) => {
                self.readings.note_change()?;
                return Ok(Some(Work::PortStatus(wire::port_status(message)?)));
            }
            (FLOW_REMOVED, _) => {
                // It may be about an earlier flow with the same match, or about another controller's deletion.
                self.readings.want_by(now);
                let expiry = wire::flow_removed(message, now)?;
                return expiry
                    .map(|update| self.readings.note_change().map(|()| Work::Expiry(update)))
                    .transpose();
            }
            (PACKET_IN, _) => {
                let sighting = |(id, (number, frame))| {
                    Some(Work::Sighting((id, number), shared.frames.origin(frame)?))
                };
                return Ok(self.readings.id.zip(wire::packet_in(message)?).and_then(sighting));
            }
            (ECHO_REQUEST, _) => self.echoes.note_request(message),
            (ERROR, None | Some(FLOW_MOD | GROUP_MOD | PORT_MOD | METER_MOD)) => {
                self.readings.note_rejection(now)
            }
            _ => {}
        }
        Ok(None)
    }
}
