//! Readings of a switch's tables, by requests of the proxy's own. They find what nobody announces: most expiries,
//! and others' changes.

use std::time::{Duration, Instant};

use deltanet_formats::limits;

use super::PATIENCE;
use crate::wire::{self, Decoded, Decoder, Message, kind, part};
use crate::work::Work;

/// The least and the most time between two readings.
const REFRESH: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(10)];
/// A pause is at least so many times as long as the switch took for the reading before it.
const REST: u32 = 20;
/// How many changes may pass during one reading.
const CHANGES: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Pausing,
    /// Its requests wait behind changes that have no verdict yet.
    Queued,
    /// With this transaction id.
    Asked(u32),
    /// The answers wait to be taken in.
    Listed,
}

/// What one reading has met.
#[derive(Default)]
struct Progress {
    id: Option<u64>,
    barriers: u8,
    ports: usize,
    groups: usize,
    flows: usize,
    changes: usize,
    /// When something may have happened that only a later one can show.
    stale_at: Option<Instant>,
}

pub(super) struct Readings {
    /// The switch's datapath id, once it has been read.
    pub id: Option<u64>,
    /// Whether the switch has rejected a change that was taken as made.
    pub is_wrong: bool,
    step: Step,
    progress: Progress,
    asked: Instant,
    /// When to start the next, or to give up on this one.
    deadline: Instant,
    /// None that could wait starts before this.
    rested: Instant,
}

impl Readings {
    pub fn new(now: Instant) -> Self {
        let (step, progress) = (Step::Pausing, Progress::default());
        Self { id: None, is_wrong: false, step, progress, asked: now, deadline: now, rested: now }
    }

    pub fn deadline(&self) -> Option<Instant> {
        matches!(self.step, Step::Pausing | Step::Asked(_)).then_some(self.deadline)
    }

    /// Returns whether one starts now.
    pub fn start(&mut self, is_urgent: bool, now: Instant) -> Result<bool, String> {
        match self.step {
            Step::Pausing if is_urgent || now >= self.deadline => {
                (self.step, self.progress) = (Step::Queued, Progress::default());
                Ok(true)
            }
            Step::Asked(_) if now >= self.deadline => Err(super::silence()),
            _ => Ok(false),
        }
    }

    pub fn ask(&mut self, xid: u32, now: Instant) {
        (self.step, self.asked, self.deadline) = (Step::Asked(xid), now, now + PATIENCE);
    }

    /// Asks for one to start by `time`, or as soon after as the pause allows.
    pub fn want_by(&mut self, time: Instant) {
        match self.step {
            Step::Pausing => self.deadline = self.deadline.min(time.max(self.rested)),
            _ => {
                self.progress.stale_at =
                    Some(self.progress.stale_at.map_or(time, |own| own.min(time)))
            }
        }
    }

    pub fn note_rejection(&mut self, now: Instant) {
        self.is_wrong = true;
        self.want_by(now);
        if self.step == Step::Pausing {
            self.deadline = now;
        }
    }

    /// Counts a change, which has to be kept until the reading under way ends.
    pub fn note_change(&mut self) -> Decoded<()> {
        self.progress.changes += usize::from(matches!(self.step, Step::Queued | Step::Asked(_)));
        if self.progress.changes > 2 * CHANGES {
            return Err("it does not answer, and goes on changing".into());
        }
        Ok(())
    }

    /// Whether further requests have to wait for the reading under way.
    pub fn is_full(&self) -> bool {
        self.progress.changes >= CHANGES
    }

    /// Whether `message` answers one of the requests.
    pub fn owns(&self, message: Message<'_>) -> bool {
        use kind::*;
        self.step == Step::Asked(message.xid)
            && (matches!(message.kind, FEATURES_REPLY | MULTIPART_REPLY | BARRIER_REPLY)
                || matches!(
                    message.rejected(),
                    Some(FEATURES_REQUEST | MULTIPART_REQUEST | BARRIER_REQUEST)
                ))
    }

    /// Takes a message that it owns.
    pub fn take(
        &mut self,
        message: Message<'_>,
        decoder: &mut Decoder,
        now: Instant,
    ) -> Decoded<Option<Work>> {
        let mut body = message.body();
        self.deadline = now + PATIENCE;
        match message.kind {
            kind::BARRIER_REPLY if self.progress.barriers > 0 => return self.end(now).map(Some),
            kind::BARRIER_REPLY => self.progress.barriers += 1,
            kind::FEATURES_REPLY => self.progress.id = Some(body.u64()?),
            kind::MULTIPART_REPLY => return self.listing(body, decoder, now).map(Some),
            // A switch need not have groups.
            _ if message.bytes.get(20..22) == Some(&part::GROUPS.to_be_bytes()) => {}
            _ => {
                let (class, code) = (body.u16()?, body.u16()?);
                return Err(format!(
                    "it refuses to list its tables, with the error {class}:{code}"
                ));
            }
        }
        Ok(None)
    }

    fn listing(
        &mut self,
        mut body: wire::Bytes<'_>,
        decoder: &mut Decoder,
        now: Instant,
    ) -> Decoded<Work> {
        let (updates, count) = match (body.u16()?, *body.skip(6)?) {
            (part::PORTS, entries) => (wire::ports(entries)?, &mut self.progress.ports),
            (part::GROUPS, entries) => (wire::groups(entries)?, &mut self.progress.groups),
            (part::FLOWS, entries) => {
                let (updates, expiries): (Vec<_>, Vec<_>) =
                    decoder.flows(entries, now)?.into_iter().unzip();
                expiries.into_iter().flatten().for_each(|time| self.want_by(time));
                (updates, &mut self.progress.flows)
            }
            (other, _) => {
                return Err(format!(
                    "it answers with the multipart type {other}, which was not asked for"
                ));
            }
        };
        *count += updates.len();
        let (ports, flows) = (limits::PORTS, limits::FLOWS);
        if self.progress.ports > ports || self.progress.flows + self.progress.groups > flows {
            return Err(format!("it has over {ports} ports, or over {flows} flows and groups"));
        }
        Ok(Work::Listing(updates))
    }

    fn end(&mut self, now: Instant) -> Decoded<Work> {
        let id = (self.progress.id.filter(|&id| self.id.is_none_or(|own| own == id)))
            .ok_or("it gives no datapath id, or another than before")?;
        (self.id, self.step, self.progress.changes) = (Some(id), Step::Listed, 0);
        self.rested = now + REFRESH[0].max((now - self.asked) * REST);
        let follows_rejection = std::mem::take(&mut self.is_wrong);
        Ok(Work::EndReading { id, flows: self.progress.flows, follows_rejection })
    }

    /// Hears that the answers were taken in, or were not `is_current`.
    pub fn pause(&mut self, is_current: bool, now: Instant) {
        (self.step, self.deadline) = (Step::Pausing, self.rested.max(now + REFRESH[1]));
        let stale_at = if is_current { self.progress.stale_at } else { Some(now) };
        stale_at.into_iter().for_each(|time| self.want_by(time));
    }
}
