//! Follows the switches through the work that their connections hand over.

use deltanet_formats::live::{Judge, Switches, Update};
use deltanet_formats::{Doubt, Error};
use foldhash::HashMap;

use crate::event::Event;
use crate::verdicts::Turn;
use crate::work::{Answer, Numbered, Work};

#[derive(Default)]
struct Connection {
    address: String,
    /// The switch's datapath id, once it has been read.
    id: Option<u64>,
    reading: Option<Reading>,
    has_failed: bool,
}

#[derive(Default)]
struct Reading {
    /// What the switch has said of itself, in that order.
    listed: Vec<Update>,
    /// What has passed since it was asked, and so may be missing from its answers.
    passed: Vec<Update>,
    /// How many changes the switch has had, if they all came by this connection.
    changes: u64,
}

pub(crate) struct Follower {
    pub switches: Switches,
    guards: bool,
    connections: HashMap<usize, Connection>,
    /// How many requests each switch has had, by any connection.
    changes: HashMap<u64, u64>,
}

impl Follower {
    pub fn new(switches: Switches, guards: bool) -> Self {
        Self { switches, guards, connections: HashMap::default(), changes: HashMap::default() }
    }

    pub fn take(&mut self, (number, work): Numbered<Work>, turn: &mut Turn<'_>) -> Answer {
        match work {
            Work::Notice(text) => turn.verdicts.events.push(Event::Notice(text)),
            Work::Close(reason) => {
                let own = self.connections.remove(&number).unwrap_or_default();
                let name = own.id.and_then(|id| self.switches.name(id)).unwrap_or(&own.address);
                turn.verdicts.events.push(Event::Notice(format!("{name}: disconnected: {reason}")));
            }
            work => {
                return self.follow(number, work, turn).unwrap_or_else(|error| {
                    self.connections.entry(number).or_default().has_failed = true;
                    turn.doubt(Doubt::about(error.place().file(), error.message().to_owned()));
                    Answer::Failed(error.message().to_owned())
                });
            }
        }
        Answer::Done
    }

    fn follow(&mut self, number: usize, work: Work, turn: &mut Turn<'_>) -> Result<Answer, Error> {
        let own = self.connections.entry(number).or_default();
        let is_of_port = matches!(work, Work::PortStatus(_));
        match (work, own.id) {
            _ if own.has_failed => {}
            (Work::Open(address), _) => own.address = address,
            (Work::Request(update), Some(id)) => {
                let stands = self.switches.request(id, &update, turn)?;
                *self.changes.entry(id).or_default() += u64::from(stands);
                if let Some(reading) = own.reading.as_mut().filter(|_| stands) {
                    reading.changes += 1;
                    reading.passed.push(update);
                }
                return Ok(if self.guards { Answer::Verdict(stands) } else { Answer::Done });
            }
            (Work::Expiry(update) | Work::PortStatus(update), id) => {
                id.into_iter().try_for_each(|id| self.switches.report(id, &update, turn))?;
                if let Some(Reading { listed, passed, .. }) = &mut own.reading {
                    if is_of_port { listed } else { passed }.push(update);
                }
            }
            (Work::StartReading, id) => {
                let changes = id.and_then(|id| self.changes.get(&id)).copied().unwrap_or(0);
                own.reading = Some(Reading { changes, ..Reading::default() });
            }
            (Work::Listing(mut updates), _) => {
                own.reading.iter_mut().for_each(|reading| reading.listed.append(&mut updates));
            }
            (Work::EndReading { id, flows, follows_rejection }, known) => {
                let Reading { listed, passed, changes } = own.reading.take().unwrap_or_default();
                let is_current =
                    known.is_none() || self.changes.get(&id).is_none_or(|all| *all == changes);
                let why = if follows_rejection {
                    "the switch rejected a change"
                } else {
                    "its tables were read"
                };
                let earlier = turn.verdicts.events.len();
                if is_current {
                    self.switches.replace(id, listed.iter().chain(&passed), why, turn)?;
                }
                if let (None, Some(name)) = (own.id.replace(id), self.switches.name(id)) {
                    let text =
                        format!("{name}: connected from {}, with {flows} flows", own.address);
                    turn.verdicts.events.insert(earlier, Event::Notice(text));
                }
                return Ok(Answer::Read { is_current });
            }
            (Work::Sighting(near, far), _) => self.switches.see_cable(near, far, turn),
            (Work::Doubt(cause), _) => turn.doubt(Doubt::about(&own.address, cause)),
            // A session hands over no request before its first reading has ended.
            (Work::Request(_) | Work::Close(_) | Work::Notice(_), _) => {}
        }
        Ok(Answer::Done)
    }
}
