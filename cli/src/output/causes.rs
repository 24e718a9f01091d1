//! The entries that an uncertain answer depends on.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use deltanet_engine::{Node, Uncertainty};
use deltanet_formats::Devices;

/// An entry whose effect is not known.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cause {
    pub place: String,
    pub message: String,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.message)
    }
}

/// What each fork stands for.
#[derive(Clone, Debug, Default)]
pub struct Causes(BTreeMap<Node, Cause>);

impl Causes {
    /// Notes the entry behind one fork.
    pub fn name(&mut self, fork: &Node, place: impl fmt::Display, message: &str) {
        self.0
            .insert(fork.clone(), Cause { place: place.to_string(), message: message.to_owned() });
    }

    /// Notes those behind all forks of `devices`.
    pub fn add(&mut self, devices: &Devices) {
        for (fork, unknown) in devices.unknowns() {
            self.name(fork, unknown.place(), unknown.message());
        }
    }

    /// The places of the entries that any of these depend on, each once.
    pub fn places<'a>(&self, all: impl IntoIterator<Item = &'a Uncertainty>) -> Vec<String> {
        places(self.of(all.into_iter().flat_map(|own| &own.depends_on)))
    }

    /// Each entry once, though one may have several forks. In Delta-net text a fork has only its name.
    pub fn of<'a>(&self, forks: impl IntoIterator<Item = &'a Node>) -> Vec<Cause> {
        let unnamed = |fork: &Node| Cause {
            place: fork.to_string(),
            message: "the input does not say which next hop of this fork is the real one"
                .to_owned(),
        };
        let cause = |fork: &Node| self.0.get(fork).cloned().unwrap_or_else(|| unnamed(fork));
        Vec::from_iter(forks.into_iter().map(cause).collect::<BTreeSet<Cause>>())
    }
}

/// The places of `causes`, sorted, each once.
pub fn places(causes: impl IntoIterator<Item = Cause>) -> Vec<String> {
    Vec::from_iter(causes.into_iter().map(|cause| cause.place).collect::<BTreeSet<String>>())
}
