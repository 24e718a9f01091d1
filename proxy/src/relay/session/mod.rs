//! One connection between a switch and a controller. Nothing here does I/O, or checks.

mod echoes;
mod greeting;
mod hearing;
mod reading;
mod replies;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use self::echoes::Echoes;
use self::greeting::Hello;
use self::reading::Readings;
use self::replies::Replies;
use super::lldp::SentFrames;
use crate::wire::{Decoded, Decoder, Message, VERSION, kind, requests};
use crate::work::{Answer, Numbered, Work};

/// How long a peer may take to greet, or a switch to go on with a reading.
const PATIENCE: Duration = Duration::from_secs(60);
/// How long a hello waits for the other peer's, which may in turn be waiting for it.
const HELLO_PATIENCE: Duration = Duration::from_secs(1);
/// Bytes that may wait for one peer, or for a verdict. Past that, the other peer is not read.
const BUFFER_BYTES: usize = 1 << 20;
/// By peer: how much work may lack its answer before the peer is no longer read.
const UNANSWERED: [usize; 2] = [1 << 17, 1 << 14];

fn silence() -> String {
    format!("a peer has not answered for {} s", PATIENCE.as_secs())
}

/// One end of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Peer {
    Switch,
    Controller,
}

/// What all sessions use.
#[derive(Default)]
pub(crate) struct Shared {
    pub work: Vec<Numbered<Work>>,
    decoder: Decoder,
    frames: SentFrames,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Since then.
    Greeting(Instant),
    Following,
    /// The peers speak another version.
    Relaying,
}

/// What is bound for the switch, and has to keep its place behind a change that has no verdict yet.
enum Held {
    Change(Vec<u8>),
    Other(Vec<u8>),
    Reading,
}

/// Takes the bytes that each peer sends, and gives those that are for it.
pub(crate) struct Session {
    number: usize,
    guards: bool,
    /// By peer.
    inputs: [Vec<u8>; 2],
    outputs: [Vec<u8>; 2],
    hellos: [Option<Hello>; 2],
    phase: Phase,
    /// Empty, or led by a change.
    held: VecDeque<Held>,
    held_bytes: usize,
    unanswered: usize,
    readings: Readings,
    replies: Replies,
    echoes: Echoes,
    failure: Option<String>,
}

impl Session {
    /// If it `guards`, nothing unverified may pass.
    pub fn open(
        number: usize,
        address: String,
        guards: bool,
        shared: &mut Shared,
        now: Instant,
    ) -> Self {
        let (inputs, outputs, hellos, held, replies, echoes) = Default::default();
        let mut this = Self {
            number,
            guards,
            inputs,
            outputs,
            hellos,
            phase: Phase::Greeting(now),
            held,
            held_bytes: 0,
            unanswered: 0,
            readings: Readings::new(now),
            replies,
            echoes,
            failure: None,
        };
        this.hand_over(Work::Open(address), shared);
        this
    }

    /// Where to add the bytes from `peer`, unless enough are waiting.
    pub fn input(&mut self, peer: Peer) -> Option<&mut Vec<u8>> {
        Some(&mut self.inputs[peer as usize]).filter(|input| input.len() <= usize::from(u16::MAX))
    }

    /// The bytes for `peer`. Remove those that were sent.
    pub fn output(&mut self, peer: Peer) -> &mut Vec<u8> {
        &mut self.outputs[peer as usize]
    }

    /// When [`advance`](Self::advance) has something to do without input or answers.
    pub fn deadline(&self) -> Option<Instant> {
        let holds_hello = || self.hellos.iter().flatten().any(|hello| !hello.bytes.is_empty());
        match self.phase {
            Phase::Greeting(since) => {
                Some(since + if holds_hello() { HELLO_PATIENCE } else { PATIENCE })
            }
            Phase::Following => self.readings.deadline(),
            Phase::Relaying => None,
        }
    }

    /// Whether some message of the controller waits for the other thread.
    pub fn awaits_verdict(&self) -> bool {
        !self.held.is_empty() || self.unanswered >= UNANSWERED[Peer::Controller as usize]
    }

    /// Takes the messages that can be taken. Returns whether it took any, or the reason to close the connection.
    pub fn advance(&mut self, shared: &mut Shared, now: Instant) -> Result<bool, String> {
        self.failure.take().map_or(Ok(()), Err)?;
        let mut has_taken = false;
        for (peer, name) in [(Peer::Switch, "switch"), (Peer::Controller, "controller")] {
            let (mut input, mut start) = (std::mem::take(&mut self.inputs[peer as usize]), 0_usize);
            let invalid = |cause| format!("a message of the {name} cannot be taken: {cause}");
            while let Some(message) = Message::first(&input[start..]).map_err(invalid)?
                && !self.must_wait(peer, message)
            {
                self.take(peer, message, shared, now).map_err(invalid)?;
                start += message.bytes.len();
            }
            has_taken |= start > 0;
            input.drain(..start);
            self.inputs[peer as usize] = input;
            self.keep_time(shared, now)?;
        }
        if self.phase == Phase::Following && self.is_behind() && !self.is_full(Peer::Switch, 0) {
            self.echoes.reply(&mut self.outputs[Peer::Switch as usize]);
        }
        Ok(has_taken)
    }

    /// Takes the answer to the oldest of its work.
    pub fn take_answer(&mut self, answer: Answer, now: Instant) {
        self.unanswered -= 1;
        match answer {
            Answer::Done => {}
            Answer::Verdict(stands) => self.release(stands, now),
            Answer::Read { is_current } => self.readings.pause(is_current, now),
            Answer::Failed(reason) => self.failure = Some(reason),
        }
    }

    fn hand_over(&mut self, work: Work, shared: &mut Shared) {
        self.unanswered += 1;
        shared.work.push((self.number, work));
    }

    fn keep_time(&mut self, shared: &mut Shared, now: Instant) -> Result<(), String> {
        match self.phase {
            Phase::Greeting(since) if now >= since + PATIENCE => return Err(silence()),
            Phase::Greeting(since) if now >= since + HELLO_PATIENCE => {
                self.hellos.iter_mut().flatten().for_each(Hello::lower);
                self.pass_hellos();
            }
            Phase::Following if self.readings.start(self.is_unsure(), now)? => {
                self.hand_over(Work::StartReading, shared);
                if self.held.is_empty() {
                    self.ask(now)
                } else {
                    self.held.push_back(Held::Reading)
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether no change can be judged until the switch has been read.
    fn is_unsure(&self) -> bool {
        self.readings.id.is_none() || self.readings.is_wrong && self.guards
    }

    /// Whether the controller has to wait for the proxy.
    fn is_behind(&self) -> bool {
        self.is_unsure()
            || self.readings.is_full()
            || self.held_bytes > BUFFER_BYTES
            || self.unanswered >= UNANSWERED[Peer::Controller as usize]
    }

    fn is_full(&self, to: Peer, more: usize) -> bool {
        self.outputs[to as usize].len() + more > BUFFER_BYTES
    }

    fn must_wait(&self, peer: Peer, message: Message<'_>) -> bool {
        let is_echo = matches!(message.kind, kind::ECHO_REQUEST | kind::ECHO_REPLY);
        match (self.phase, peer) {
            (Phase::Greeting(_), _) => self.hellos[peer as usize].is_some(),
            (_, Peer::Switch) => {
                self.is_full(Peer::Controller, 0)
                    || self.unanswered >= UNANSWERED[peer as usize] && !is_echo
            }
            (phase, Peer::Controller) => {
                self.is_full(Peer::Switch, 0)
                    || self.is_full(Peer::Controller, self.replies.size())
                    || phase == Phase::Following && self.is_behind() && !is_echo
            }
        }
    }

    fn take(
        &mut self,
        peer: Peer,
        message: Message<'_>,
        shared: &mut Shared,
        now: Instant,
    ) -> Decoded<()> {
        match (self.phase, peer) {
            (Phase::Greeting(_), _) => self.greet(peer, message, shared),
            (Phase::Relaying, _) => {
                self.outputs[1 - peer as usize].extend_from_slice(message.bytes);
                Ok(())
            }
            _ if message.version != VERSION => {
                Err(format!("it has the version {}, after {VERSION} was agreed", message.version))
            }
            (_, Peer::Switch) => self.hear_switch(message, shared, now),
            (_, Peer::Controller) => self.hear_controller(message, shared, now),
        }
    }

    /// Peers that both offer 1.3 are shown nothing later.
    fn greet(&mut self, peer: Peer, message: Message<'_>, shared: &mut Shared) -> Decoded<()> {
        let can_be_lowered =
            self.hellos[peer as usize].insert(Hello::read(message)?).can_be_lowered();
        let [Some(a), Some(b)] = &mut self.hellos else {
            if !can_be_lowered {
                self.pass_hellos();
            }
            return Ok(());
        };
        if a.agreement(b) > VERSION.into() && a.offers_ours() && b.offers_ours() {
            a.lower();
            b.lower();
        }
        let version = a.agreement(b);
        self.phase = if version == u32::from(VERSION) { Phase::Following } else { Phase::Relaying };
        if self.phase == Phase::Relaying {
            let agreed = version
                .checked_sub(1)
                .map_or("no version".to_owned(), |minor| format!("OpenFlow 1.{minor}"));
            let cause = format!(
                "the peers agree on {agreed}, and only 1.3 can be verified; have both offer it, as with the bridge's protocols=OpenFlow13"
            );
            if self.guards {
                return Err(cause);
            }
            self.hand_over(Work::Doubt(cause), shared);
        }
        self.pass_hellos();
        Ok(())
    }

    fn pass_hellos(&mut self) {
        for (hello, output) in self.hellos.iter_mut().zip(self.outputs.iter_mut().rev()) {
            hello.iter_mut().for_each(|hello| output.append(&mut hello.bytes));
        }
    }

    fn ask(&mut self, now: Instant) {
        let xid = self.replies.unused_xid();
        self.outputs[Peer::Switch as usize].extend(requests::reading(xid));
        self.readings.ask(xid, now);
    }
}
