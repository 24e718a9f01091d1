//! The thread that serves every socket, in rounds. It never waits for the one that verifies.
//!
//! A round takes the answers that have come, reads a little from each peer, takes the messages, and writes. Its work
//! is handed over as one batch.

mod link;
mod lldp;
pub(crate) mod session;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::time::{Duration, Instant};

use mio::net::TcpListener;
use mio::{Events, Interest, Poll, Token, Waker};

use self::link::Link;
use self::session::{Session, Shared};
use crate::config::Config;
use crate::server::Stopper;
use crate::work::{Answer, Numbered, Work};

const LISTENER: Token = Token(0);
const WAKER: Token = Token(1);

/// Connections past this many are closed at once.
const LINKS: usize = 4096;
/// While this much work has no answer, no connection is accepted.
const UNANSWERED: usize = 1 << 20;
/// How much a round reads from one peer.
const READ_BYTES: usize = 32 << 10;
/// How long to wait after the system has refused a connection, as for want of descriptors.
const BACKOFF: Duration = Duration::from_secs(1);

pub(crate) struct Relay {
    pub address: SocketAddr,
    controller: SocketAddr,
    guards: bool,
    listener: TcpListener,
    poll: Poll,
    /// By half of their first token, which is their number.
    links: BTreeMap<usize, Link>,
    links_opened: usize,
    /// When to accept connections, if some may be waiting.
    accept_at: Option<Instant>,
    shared: Shared,
    unanswered: usize,
}

impl Relay {
    /// Listens. The waker has it look for answers, and whether to stop.
    pub fn bind(config: &Config) -> io::Result<(Self, Waker)> {
        let (mut listener, poll) = (TcpListener::bind(config.listen)?, Poll::new()?);
        let (address, controller) = (listener.local_addr()?, config.controller);
        let is_ours = address.ip() == controller.ip()
            || address.ip().is_unspecified() && controller.ip().is_loopback();
        if is_ours && address.port() == controller.port() {
            return Err(io::Error::other("that is the controller's address"));
        }
        poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
        let waker = Waker::new(poll.registry(), WAKER)?;
        let this = Self {
            address,
            controller,
            guards: config.guards,
            listener,
            poll,
            links: BTreeMap::new(),
            links_opened: 0,
            accept_at: None,
            shared: Shared::default(),
            unanswered: 0,
        };
        Ok((this, waker))
    }

    /// Serves until it is stopped and all work is answered, or nobody is left to answer.
    pub fn run(
        mut self,
        work: Sender<Vec<Numbered<Work>>>,
        answers: &Receiver<Vec<Numbered<Answer>>>,
        stopper: &Stopper,
    ) -> io::Result<()> {
        let (mut events, mut buffer) = (Events::with_capacity(1024), vec![0; READ_BYTES]);
        let mut timeout = Some(Duration::ZERO);
        loop {
            self.wait(&mut events, timeout)?;
            if !self.take_answers(answers) {
                return Ok(());
            }
            if stopper.is_stopped() {
                self.links.values_mut().for_each(|link| _ = link.send());
                if self.unanswered == 0 {
                    return Ok(());
                }
                timeout = None;
                continue;
            }
            let is_busy = self.round(&mut buffer);
            if !self.shared.work.is_empty() {
                self.unanswered += self.shared.work.len();
                // If nobody is there, the answers say so.
                let _ = work.send(std::mem::take(&mut self.shared.work));
            }
            timeout = if is_busy { Some(Duration::ZERO) } else { self.time_left() };
        }
    }

    fn time_left(&self) -> Option<Duration> {
        let own = self.accept_at.filter(|_| self.unanswered < UNANSWERED);
        let deadline = self.links.values().filter_map(Link::deadline).chain(own).min()?;
        Some(deadline.saturating_duration_since(Instant::now()))
    }

    fn wait(&mut self, events: &mut Events, timeout: Option<Duration>) -> io::Result<()> {
        match self.poll.poll(events, timeout) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        for event in events.iter() {
            match event.token() {
                LISTENER => _ = self.accept_at.get_or_insert_with(Instant::now),
                Token(token) => self
                    .links
                    .get_mut(&(token / 2))
                    .into_iter()
                    .for_each(|link| link.wake(token % 2, event)),
            }
        }
        Ok(())
    }

    /// Returns whether more can come.
    fn take_answers(&mut self, answers: &Receiver<Vec<Numbered<Answer>>>) -> bool {
        loop {
            let (batch, now) = match answers.try_recv() {
                Ok(batch) => (batch, Instant::now()),
                Err(error) => return error == TryRecvError::Empty,
            };
            self.unanswered -= batch.len();
            for (number, answer) in batch {
                if let Some(link) = self.links.get_mut(&number) {
                    link.session.take_answer(answer, now);
                }
            }
        }
    }

    /// Returns whether anything moved, so that more may.
    fn round(&mut self, buffer: &mut [u8]) -> bool {
        let (mut has_moved, now) = (false, Instant::now());
        if self.accept_at.take_if(|time| *time <= now && self.unanswered < UNANSWERED).is_some() {
            self.accept();
        }
        self.links.retain(|&number, link| {
            has_moved |= link.receive(buffer);
            let advanced = link.session.advance(&mut self.shared, now);
            has_moved |= link.send() | (advanced == Ok(true));
            let reason = advanced.err().or_else(|| link.outcome(now));
            reason.map(|reason| self.shared.work.push((number, Work::Close(reason)))).is_none()
        });
        has_moved
    }

    fn notice(&mut self, text: String) {
        self.shared.work.push((0, Work::Notice(text)));
    }

    fn accept(&mut self) {
        loop {
            let (stream, from) = match self.listener.accept() {
                Ok(found) => found,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) => {
                    self.accept_at = Some(Instant::now() + BACKOFF);
                    return self.notice(format!("cannot accept a connection: {error}"));
                }
            };
            if self.links.len() >= LINKS {
                self.notice(format!("{from}: disconnected: there are {LINKS} connections already"));
                continue;
            }
            self.links_opened += 1;
            let (number, now) = (self.links_opened, Instant::now());
            let session =
                Session::open(number, from.to_string(), self.guards, &mut self.shared, now);
            match Link::open(stream, session, self.controller, self.poll.registry(), 2 * number) {
                Ok(link) => _ = self.links.insert(number, link),
                Err(error) => {
                    let reason = format!("the controller is out of reach: {error}");
                    self.shared.work.push((number, Work::Close(reason)));
                }
            }
        }
    }
}
