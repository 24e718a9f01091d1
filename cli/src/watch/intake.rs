//! What a source of changes provides, and how it hands them over.

use std::fmt;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::SyncSender;
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use deltanet_engine::Batch;
use deltanet_formats::{Chunk, Devices, Doubt, Spelling};

use crate::feed::State;

/// Sends changes until there are no more. It runs on a thread of its own and may block for ever.
pub type Producer = Box<dyn FnOnce(&Intake) -> Result<()> + Send>;

/// A network and the changes that will come to it.
pub struct Source {
    pub state: State,
    /// The devices that policies may name.
    pub devices: Devices,
    /// The names of the starting state.
    pub spelling: Spelling,
    pub produce: Producer,
}

/// Changes that came together.
pub enum Changes {
    Lines(Chunk),
    /// One change to a live router, by name, and when it came.
    #[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only Linux has a live source"))]
    Router(String, Batch, Instant),
}

impl Changes {
    pub fn batch(&self) -> &Batch {
        match self {
            Self::Lines(chunk) => chunk.batch(),
            Self::Router(_, batch, _) => batch,
        }
    }

    /// Where the change with these operations came from.
    pub fn origin(&self, change: Range<usize>) -> Origin<'_> {
        match self {
            Self::Lines(chunk) => Origin::Line(chunk, change),
            Self::Router(name, ..) => Origin::Router(name),
        }
    }

    /// The time of a change that is being judged now.
    pub fn time(&self) -> Instant {
        match self {
            Self::Lines(_) => Instant::now(),
            Self::Router(.., at) => *at,
        }
    }
}

/// Where a change came from.
pub enum Origin<'a> {
    /// These operations of a chunk of input.
    Line(&'a Chunk, Range<usize>),
    Router(&'a str),
    /// A switch's name, and what happened there.
    Switch(&'a str, &'a str),
}

/// `rules.csv:12: +10.0.0.0/8,a,b,8`, or the router's name.
impl fmt::Display for Origin<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(chunk, change) => {
                write!(f, "{}:", chunk.place(change.start))?;
                chunk
                    .batch()
                    .get(change.start)
                    .iter()
                    .try_for_each(|first| write!(f, " {first}"))?;
                if change.len() > 1 {
                    write!(f, " (and {} more)", change.len() - 1)
                } else {
                    Ok(())
                }
            }
            Self::Router(name) => f.write_str(name),
            Self::Switch(name, what) => write!(f, "{name}: {what}"),
        }
    }
}

/// What the watcher hears, in order.
pub enum Message {
    Changes(Box<Changes>),
    Notice(String),
    /// This many more entries were left out, so results are approximate from here on.
    Skipped(u64),
    /// The same for these new doubts.
    Doubts(Vec<Doubt>),
    /// What these forks stand for from here on.
    #[cfg(target_os = "linux")]
    Unknowns(Vec<(deltanet_engine::Node, deltanet_formats::Unknown)>),
    End(Result<()>),
}

/// A source's way in. Each call blocks while reporting is behind, and fails once the watch has
/// ended, when nobody looks at the source's result any more.
pub struct Intake {
    watcher: SyncSender<Message>,
}

impl Intake {
    pub fn new(watcher: SyncSender<Message>) -> Self {
        Self { watcher }
    }

    /// Runs `produce` on its own thread, and tells the watcher when it ends.
    pub fn spawn(self, produce: Producer) -> Result<()> {
        let run = move || {
            let result = catch_unwind(AssertUnwindSafe(|| produce(&self)));
            self.tell(Message::End(
                result.unwrap_or_else(|_| Err(anyhow!("the source of changes panicked"))),
            ))
        };
        thread::Builder::new()
            .name("deltanet-source".into())
            .spawn(run)
            .context("cannot start a thread")?;
        Ok(())
    }

    pub fn send(&self, changes: Changes) -> Result<()> {
        self.tell(Message::Changes(Box::new(changes)))
    }

    /// Has a note printed on standard error.
    pub fn notice(&self, text: impl fmt::Display) -> Result<()> {
        self.tell(Message::Notice(text.to_string()))
    }

    /// Says that `entries` more entries could not be modelled and were left out.
    pub fn skipped(&self, entries: u64) -> Result<()> {
        self.tell(Message::Skipped(entries))
    }

    /// The same, and that the source has left `doubts` open.
    #[cfg(target_os = "linux")]
    pub fn approximate(&self, entries: u64, doubts: Vec<Doubt>) -> Result<()> {
        self.skipped(entries)?;
        self.tell(Message::Doubts(doubts))
    }

    #[cfg(target_os = "linux")]
    pub fn unknowns(
        &self,
        all: Vec<(deltanet_engine::Node, deltanet_formats::Unknown)>,
    ) -> Result<()> {
        self.tell(Message::Unknowns(all))
    }

    fn tell(&self, message: Message) -> Result<()> {
        self.watcher.send(message).map_err(|_| anyhow!("the watch has ended"))
    }
}
