//! The one thread that serves every socket, in rounds.
//!
//! A round reads a little from each peer, takes the messages, and writes. Each change is judged alone, on this
//! thread's own version of the network: handing it to the pipeline's writer would cost four thread switches before
//! a message could go on. The pipeline then gets the round as one version.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use deltanet_concurrency::{Reader, Submission, Verifier};
use deltanet_engine::{Network, Report};
use deltanet_formats::openflow::{Fabric, Session};
use mio::net::TcpListener;
use mio::{Events, Interest, Poll, Token, Waker};

use crate::config::Config;
use crate::event::{Error, Event, Totals};
use crate::link::Link;
use crate::state::StateFolder;
use crate::verdicts::{Turn, Verdicts};

const LISTENER: Token = Token(0);
const WAKER: Token = Token(1);

/// Connections past this many are closed at once.
const LINKS: usize = 4096;
/// How many rounds may wait for the pipeline.
const WAITING_VERSIONS: usize = 4;
/// How much a round reads from one peer.
const READ_BYTES: usize = 32 << 10;
/// How long to wait after the system has refused a connection, as for want of descriptors.
const BACKOFF: Duration = Duration::from_secs(1);

/// A listening proxy.
pub struct Proxy {
    config: Config,
    address: SocketAddr,
    listener: TcpListener,
    poll: Poll,
    stopper: Stopper,
    verifier: Verifier,
    fabric: Fabric,
    /// By half of their first token.
    links: BTreeMap<usize, Link>,
    verdicts: Verdicts,
    network: Network,
    state: Option<StateFolder>,
    /// When to accept connections, if some may be waiting.
    accept_at: Option<Instant>,
    links_opened: usize,
}

/// Ends a proxy's [`run`](Proxy::run) from any thread.
#[derive(Clone, Debug)]
pub struct Stopper(Arc<(AtomicBool, Waker)>);

impl Stopper {
    /// Makes the run end after the round that it is in.
    pub fn stop(&self) {
        self.0.0.store(true, Ordering::Relaxed);
        let _ = self.0.1.wake();
    }
}

impl Proxy {
    /// Reads the cables and the policies, and listens.
    ///
    /// # Errors
    ///
    /// If any of that fails, or the two addresses are the same.
    pub fn bind(config: Config) -> Result<Self, Error> {
        let (mut fabric, verdicts) =
            (Fabric::new(config.cables.as_deref(), config.asks_ovs)?, Verdicts::new(&config)?);
        fabric.tells_ports_apart = config.policies.is_some();
        let listen = || {
            let (mut listener, poll) = (TcpListener::bind(config.listen)?, Poll::new()?);
            let address = listener.local_addr()?;
            let is_ours = address.ip() == config.controller.ip()
                || address.ip().is_unspecified() && config.controller.ip().is_loopback();
            if is_ours && address.port() == config.controller.port() {
                return Err(io::Error::other("that is the controller's address"));
            }
            poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
            let stopper =
                Stopper(Arc::new((AtomicBool::new(false), Waker::new(poll.registry(), WAKER)?)));
            Ok((listener, address, poll, stopper))
        };
        let (listener, address, poll, stopper) =
            listen().map_err(Error::io(format!("listen on {}", config.listen)))?;
        let settings =
            deltanet_concurrency::Config::default().queue_capacity(WAITING_VERSIONS).threads(1);
        let verifier =
            Verifier::with_config(Network::new(), settings).map_err(Error::io("start a thread"))?;
        let (state, links, network) = (
            config.state.clone().map(StateFolder::create).transpose()?,
            BTreeMap::new(),
            Network::new(),
        );
        Ok(Self {
            config,
            address,
            listener,
            poll,
            stopper,
            verifier,
            fabric,
            links,
            verdicts,
            network,
            state,
            accept_at: None,
            links_opened: 0,
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Snapshots of the switches' rules, also after the run. Without policies, the ports that have no cable and that
    /// no flow names share the switch's own node.
    pub fn reader(&self) -> Reader {
        self.verifier.reader()
    }

    /// A way to end the run.
    pub fn stopper(&self) -> Stopper {
        self.stopper.clone()
    }

    /// Serves until it is stopped, or `report` breaks. No message is relayed while `report` runs.
    ///
    /// # Errors
    ///
    /// If the system fails, or the policies do not fit the switches.
    pub fn run(
        mut self,
        mut report: impl FnMut(Event) -> ControlFlow<()>,
    ) -> Result<Totals, Error> {
        let (mut events, mut buffer, mut is_busy) =
            (Events::with_capacity(1024), vec![0; READ_BYTES], false);
        loop {
            self.wait(&mut events, is_busy)?;
            let changes = self.verdicts.changes;
            is_busy = self.round(&events, &mut buffer);
            if changes != self.verdicts.changes {
                self.publish();
            }
            let mut news = self.verdicts.events.drain(..).chain((!is_busy).then_some(Event::Idle));
            let is_last = news.try_for_each(&mut report).is_break()
                || self.stopper.0.0.load(Ordering::Relaxed);
            drop(news);
            self.state
                .iter_mut()
                .try_for_each(|state| state.follow(&self.fabric, Instant::now(), is_last))?;
            self.verdicts.failure.take().map_or(Ok(()), Err)?;
            if is_last {
                self.verifier.shutdown();
                return Ok(self.verdicts.totals);
            }
        }
    }

    fn publish(&self) {
        let latest = self.network.clone();
        // It fails only after a shutdown.
        let _ = self.verifier.submitter().submit(Submission::edit(move |network| {
            network.clone_from(&latest);
            Ok(Report::default())
        }));
    }

    fn wait(&mut self, events: &mut Events, is_busy: bool) -> Result<(), Error> {
        let own = self.accept_at.into_iter().chain(self.state.as_ref().and_then(|state| state.due));
        let deadline = self.links.values().filter_map(Link::deadline).chain(own).min();
        let timeout = if is_busy {
            Some(Duration::ZERO)
        } else {
            deadline.map(|time| time.saturating_duration_since(Instant::now()))
        };
        self.poll.poll(events, timeout).or_else(|error| {
            if error.kind() == ErrorKind::Interrupted {
                Ok(())
            } else {
                Err(Error::io("wait for a socket")(error))
            }
        })
    }

    /// Returns whether anything moved, so that more may.
    fn round(&mut self, events: &Events, buffer: &mut [u8]) -> bool {
        for event in events {
            match event.token() {
                LISTENER => _ = self.accept_at.get_or_insert_with(Instant::now),
                Token(token) => self
                    .links
                    .get_mut(&(token / 2))
                    .into_iter()
                    .for_each(|link| link.wake(token % 2, event)),
            }
        }
        let (mut has_moved, now) = (false, Instant::now());
        if self.accept_at.take_if(|time| *time <= now).is_some() {
            self.accept();
        }
        let mut turn = Turn { verdicts: &mut self.verdicts, network: &mut self.network };
        self.links.retain(|_, link| {
            has_moved |= link.receive(buffer);
            let failure = link
                .session
                .advance(&mut self.fabric, &mut turn, now)
                .map(|has_taken| has_moved |= has_taken)
                .err();
            has_moved |= link.send();
            let reason =
                failure.map(|error| error.message().to_owned()).or_else(|| link.outcome(now));
            let notice = reason.map(|reason| {
                Event::Notice(format!("{}: disconnected: {reason}", link.session.name()))
            });
            notice.map(|notice| turn.verdicts.events.push(notice)).is_none()
        });
        has_moved
    }

    fn notice(&mut self, text: String) {
        self.verdicts.events.push(Event::Notice(text));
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
            let session = Session::new(&from.to_string(), self.config.guards, Instant::now());
            match Link::open(
                stream,
                session,
                self.config.controller,
                self.poll.registry(),
                2 * self.links_opened,
            ) {
                Ok(link) => _ = self.links.insert(self.links_opened, link),
                Err(error) => self.notice(format!(
                    "{from}: disconnected: the controller is out of reach: {error}"
                )),
            }
        }
    }
}
