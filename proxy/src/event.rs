//! What a proxy reports.

use std::collections::BTreeMap;
use std::io;

use deltanet_engine::{Counts, Loop, Node, Policy, Violation};
use deltanet_formats::{Doubt, Unknown};

/// Something that happened, in the order in which it did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A change started or ended a loop or a violation.
    Changed(Changed),
    /// The guard kept a change from its switch.
    Refused(Refused),
    /// A connection came or went, or a cable was found.
    Notice(String),
    /// Verdicts are approximate from here on.
    Doubt(Doubt),
    /// An earlier doubt no longer stands.
    Settled(Doubt),
    /// Nothing else is waiting, so this is the time to flush.
    Idle,
}

/// The faults that one change started and ended. Each holds only the packets that entered or left it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Changed {
    /// The switch's name.
    pub switch: String,
    /// The change, as `ovs-ofctl` would put it.
    pub what: String,
    /// The loops that it started.
    pub loops_started: Vec<Loop>,
    /// Those that it ended.
    pub loops_ended: Vec<Loop>,
    /// The violations that it started.
    pub violations_started: Vec<Violation>,
    /// Those that it ended.
    pub violations_ended: Vec<Violation>,
    /// The switch and the flow behind each fork that their [uncertainty](deltanet_engine::Uncertainty) names.
    pub depends_on: BTreeMap<Node, Unknown>,
}

/// A change that was refused, and why.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Refused {
    /// The switch's name.
    pub switch: String,
    /// The change, as `ovs-ofctl` would put it.
    pub what: String,
    /// The loops that it would introduce.
    pub loops: Vec<Loop>,
    /// Or else the violations that it would start.
    pub violations: Vec<Violation>,
    /// Or else what cannot be verified about it.
    pub doubts: Vec<Doubt>,
    /// The switch and the flow behind each fork that a finding's [uncertainty](deltanet_engine::Uncertainty) names.
    pub depends_on: BTreeMap<Node, Unknown>,
}

impl Refused {
    /// Whether it has findings, and all of them are only possible: it may be harmless, but that cannot be shown.
    pub fn is_possible(&self) -> bool {
        self.loops.len() + self.violations.len() > 0
            && self.loops.iter().all(Loop::is_possible)
            && self.violations.iter().all(Violation::is_possible)
    }
}

/// What a proxy did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Totals {
    /// The operations on rules.
    pub counts: Counts,
    /// The controller's changes that were passed on.
    pub accepted: u64,
    /// Those that were not.
    pub refused: u64,
    /// The policies, with their names standing for the switches that have connected.
    pub policies: Vec<Policy>,
}

/// Why a proxy cannot start, or go on. No fault of one connection is among them.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The cables or the policies cannot be read.
    #[error(transparent)]
    Input(#[from] deltanet_formats::Error),
    /// What was being done, and how the system failed at it.
    #[error("cannot {0}")]
    Io(String, #[source] io::Error),
}

impl Error {
    pub(crate) fn io(doing: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |error| Self::Io(doing.into(), error)
    }
}
