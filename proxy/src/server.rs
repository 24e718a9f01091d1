//! The thread that verifies, which is the caller's.
//!
//! It takes the [relay](crate::relay)'s work in batches, and judges each change alone on its own version of the
//! network. The pipeline then gets a batch as one version.

use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use deltanet_concurrency::{Reader, Submission, Verifier};
use deltanet_engine::{Network, Report};
use deltanet_formats::live::Switches;
use mio::Waker;

use crate::config::Config;
use crate::event::{Error, Event, Totals};
use crate::follower::Follower;
use crate::relay::Relay;
use crate::state::StateFolder;
use crate::verdicts::{Turn, Verdicts};
use crate::work::{Answer, Numbered, Work};

/// How many batches may wait for the pipeline.
const WAITING_VERSIONS: usize = 4;
/// How long answers may wait for the rest of their batch.
const ANSWER_DELAY: Duration = Duration::from_millis(1);

/// A listening proxy.
pub struct Proxy {
    relay: Relay,
    server: Server,
}

struct Server {
    guards: bool,
    stopper: Stopper,
    verifier: Verifier,
    follower: Follower,
    verdicts: Verdicts,
    network: Network,
    state: Option<StateFolder>,
}

/// Ends a proxy's [`run`](Proxy::run) from any thread.
#[derive(Clone, Debug)]
pub struct Stopper(Arc<(AtomicBool, Waker)>);

impl Stopper {
    /// Makes the run end, once all that has been passed on is verified.
    pub fn stop(&self) {
        self.0.0.store(true, Ordering::Relaxed);
        self.wake();
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.0.0.load(Ordering::Relaxed)
    }

    fn wake(&self) {
        let _ = self.0.1.wake();
    }
}

/// The way back to the relay, which ends when this does, also in a panic.
struct Answers(Option<Sender<Vec<Numbered<Answer>>>>, Stopper);

impl Answers {
    fn send(&self, answers: Vec<Numbered<Answer>>) {
        if !answers.is_empty() && self.0.as_ref().is_some_and(|sender| sender.send(answers).is_ok())
        {
            self.1.wake();
        }
    }
}

impl Drop for Answers {
    fn drop(&mut self) {
        self.0 = None;
        self.1.wake();
    }
}

impl Proxy {
    /// Reads the cables and the policies, and listens.
    ///
    /// # Errors
    ///
    /// If any of that fails, or the two addresses are the same.
    pub fn bind(config: Config) -> Result<Self, Error> {
        let switches = Switches::new().node_for_each_port(config.policies.is_some());
        let switches = config.cables.iter().try_fold(switches, Switches::cables)?;
        let switches = if config.asks_ovs { switches.cables_from_ovs()? } else { switches };
        let verdicts = Verdicts::new(&config)?;
        let (relay, waker) =
            Relay::bind(&config).map_err(Error::io(format!("listen on {}", config.listen)))?;
        let settings =
            deltanet_concurrency::Config::default().queue_capacity(WAITING_VERSIONS).threads(1);
        let server = Server {
            guards: config.guards,
            stopper: Stopper(Arc::new((AtomicBool::new(false), waker))),
            verifier: Verifier::with_config(Network::new(), settings)
                .map_err(Error::io("start a thread"))?,
            follower: Follower::new(switches, config.guards),
            verdicts,
            network: Network::new(),
            state: config.state.map(StateFolder::create).transpose()?,
        };
        Ok(Self { relay, server })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.relay.address
    }

    /// Snapshots of the switches' rules, also after the run. Without policies, the ports that have no cable and that
    /// no flow names share the switch's own node.
    pub fn reader(&self) -> Reader {
        self.server.verifier.reader()
    }

    /// A way to end the run.
    pub fn stopper(&self) -> Stopper {
        self.server.stopper.clone()
    }

    /// Serves until it is stopped, or `report` breaks. No change is verified while `report` runs.
    ///
    /// # Errors
    ///
    /// If the system fails, or the policies do not fit the switches.
    pub fn run(self, report: impl FnMut(Event) -> ControlFlow<()>) -> Result<Totals, Error> {
        let (stopper, Self { relay, server }) = (self.stopper(), self);
        let ((to_server, work), (to_relay, answers)) = (mpsc::channel(), mpsc::channel());
        let back = Answers(Some(to_relay), stopper.clone());
        thread::scope(|scope| {
            let sockets = thread::Builder::new()
                .name("deltanet-sockets".into())
                .spawn_scoped(scope, move || relay.run(to_server, &answers, &stopper))
                .map_err(Error::io("start a thread"))?;
            let totals = server.run(&work, back, report);
            let relayed = sockets.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            relayed.map_err(Error::io("wait for a socket")).and(totals)
        })
    }
}

impl Server {
    /// Returns once the relay has ended.
    fn run(
        mut self,
        work: &Receiver<Vec<Numbered<Work>>>,
        answers: Answers,
        mut report: impl FnMut(Event) -> ControlFlow<()>,
    ) -> Result<Totals, Error> {
        let (mut next, mut is_heard) = (None, true);
        loop {
            let due = self.state.as_ref().and_then(|state| state.due);
            let patience =
                due.map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now()));
            let is_last = match next.map_or_else(|| work.recv_timeout(patience), Ok) {
                Ok(batch) => {
                    self.take(batch, &answers);
                    false
                }
                Err(error) => error == RecvTimeoutError::Disconnected,
            };
            next = work.try_recv().ok();
            let mut news =
                self.verdicts.events.drain(..).chain(next.is_none().then_some(Event::Idle));
            if is_heard && news.try_for_each(&mut report).is_break() {
                is_heard = false;
                self.stopper.stop();
            }
            drop(news);
            if let Some(state) = &mut self.state {
                state.follow(&self.follower.switches, Instant::now(), is_last)?;
            }
            self.verdicts.failure.take().map_or(Ok(()), Err)?;
            if is_last {
                self.verifier.shutdown();
                return Ok(self.verdicts.totals);
            }
        }
    }

    fn take(&mut self, batch: Vec<Numbered<Work>>, back: &Answers) {
        let (changes, mut answers, mut sent) = (self.verdicts.changes, Vec::new(), Instant::now());
        let mut turn = Turn { verdicts: &mut self.verdicts, network: &mut self.network };
        for (number, work) in batch {
            // After a stop, a guarded change is neither judged nor passed on.
            let is_late =
                self.guards && matches!(work, Work::Request(_)) && self.stopper.is_stopped();
            let answer =
                if is_late { Answer::Done } else { self.follower.take((number, work), &mut turn) };
            answers.push((number, answer));
            if self.guards && sent.elapsed() > ANSWER_DELAY {
                back.send(std::mem::take(&mut answers));
                sent = Instant::now();
            }
        }
        back.send(answers);
        if changes != self.verdicts.changes {
            self.publish();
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
}
