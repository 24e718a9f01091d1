//! The proxy between scripted peers.

mod damage;
mod greeting;
mod messages;
mod sockets;
mod tables;
mod unknowns;
mod waiting;
mod words;

use std::time::Instant;

use deltanet_engine::Network;
use deltanet_formats::live::Switches;

use self::messages::{listing, message};
use crate::follower::Follower;
use crate::relay::session::{Peer, Session, Shared};
use crate::verdicts::{Turn, Verdicts};
use crate::wire::{Message, kind};
use crate::{Config, Event};

fn config() -> Config {
    Config::new(([127, 0, 0, 1], 0).into(), ([127, 0, 0, 1], 1).into())
}

/// The work of both threads, without sockets and by a clock of its own.
struct Bench {
    sessions: Vec<Session>,
    shared: Shared,
    follower: Follower,
    verdicts: Verdicts,
    network: Network,
    guards: bool,
    now: Instant,
}

impl Bench {
    /// Empty switches with the ports 1 to 3, under a guard.
    fn new(switches: usize) -> Self {
        Self::with(&config().guard(true), switches)
    }

    fn with(config: &Config, switches: usize) -> Self {
        let fabric = Switches::new().node_for_each_port(config.policies.is_some());
        let fabric = config.cables.iter().try_fold(fabric, Switches::cables).unwrap();
        let mut this = Self {
            sessions: Vec::new(),
            shared: Shared::default(),
            follower: Follower::new(fabric, config.guards),
            verdicts: Verdicts::new(config).unwrap(),
            network: Network::new(),
            guards: config.guards,
            now: Instant::now(),
        };
        for at in 0..switches {
            this.open();
            for peer in [Peer::Switch, Peer::Controller] {
                this.send(at, peer, &message(kind::HELLO, 0, "")).unwrap();
            }
            this.answer(at);
            this.take(at, Peer::Controller);
        }
        this.verdicts.events.clear();
        this
    }

    fn open(&mut self) {
        let at = self.sessions.len();
        self.sessions.push(Session::open(
            at,
            "test".into(),
            self.guards,
            &mut self.shared,
            self.now,
        ));
    }

    /// Has a session take what it can of `bytes` while nothing is verified.
    fn receive(&mut self, at: usize, peer: Peer, bytes: &[u8]) -> Result<(), String> {
        self.sessions[at].input(peer).unwrap().extend(bytes);
        while self.sessions[at].advance(&mut self.shared, self.now)? {}
        Ok(())
    }

    /// Does all work, and what follows from its answers.
    fn verify(&mut self) -> Result<(), String> {
        while !self.shared.work.is_empty() {
            let mut turn = Turn { verdicts: &mut self.verdicts, network: &mut self.network };
            for (at, work) in self.shared.work.drain(..) {
                self.sessions[at].take_answer(self.follower.take((at, work), &mut turn), self.now);
            }
            for session in &mut self.sessions {
                while session.advance(&mut self.shared, self.now)? {}
            }
        }
        Ok(())
    }

    fn send(&mut self, at: usize, peer: Peer, bytes: &[u8]) -> Result<(), String> {
        self.receive(at, peer, bytes)?;
        self.verify()
    }

    /// Returns whether the controller's message gets to the switch.
    fn request(&mut self, at: usize, bytes: &[u8]) -> bool {
        self.send(at, Peer::Controller, bytes).unwrap();
        std::mem::take(self.sessions[at].output(Peer::Switch)) == bytes
    }

    /// The type and the transaction id of each message for `peer`.
    fn take(&mut self, at: usize, peer: Peer) -> Vec<(u8, u32)> {
        let bytes = std::mem::take(self.sessions[at].output(peer));
        let mut rest = &bytes[..];
        let next = || Message::first(rest).unwrap().inspect(|own| rest = &rest[own.bytes.len()..]);
        std::iter::from_fn(next).map(|own| (own.kind, own.xid)).collect()
    }

    /// Answers a reading with no flow.
    fn answer(&mut self, at: usize) {
        let asked =
            self.take(at, Peer::Switch).into_iter().find(|own| own.0 == kind::FEATURES_REQUEST);
        self.send(at, Peer::Switch, &listing(asked.expect("a reading").1, at)).unwrap();
    }

    /// The first switch's flows, as a dump has them.
    fn flows(&self) -> Vec<String> {
        let (_, dump) = self.follower.switches.dumps().swap_remove(0);
        dump.lines()
            .filter(|line| line.contains(" actions="))
            .map(|line| line.trim().into())
            .collect()
    }

    fn doubts(&self) -> Vec<String> {
        let doubt = |event: &Event| {
            if let Event::Doubt(own) = event { Some(own.to_string()) } else { None }
        };
        self.verdicts.events.iter().filter_map(doubt).collect()
    }
}
