//! What the input does not settle, and the forks that stand for it.
//!
//! A reader that meets a word which it does not know neither passes over it nor gives up. It sends the packets to a
//! [fork](Node::fork) with a next hop for each thing that the word could mean, and notes the [`Unknown`] here.

use std::fmt;
use std::sync::Arc;

use deltanet_engine::Node;

use super::map::Devices;
use crate::error::Place;

/// An entry of a device whose effect the input does not settle. Every possibility is followed, and an answer that
/// it can change [says so](deltanet_engine::Uncertainty).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Unknown {
    place: Place,
    message: Arc<str>,
}

impl Unknown {
    /// `message` quotes the entry, and says what is not known about it and what would settle that.
    pub(crate) fn new(place: &Place, message: impl Into<String>) -> Self {
        Self { place: place.clone(), message: place.notice(message).message().into() }
    }

    /// Where the entry is.
    pub fn place(&self) -> &Place {
        &self.place
    }

    /// The entry, and what is not known about it.
    pub fn message(&self) -> &str {
        &self.message
    }
}

/// The place and the message.
impl fmt::Display for Unknown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.message)
    }
}

impl Devices {
    /// Every fork, with what it stands for.
    pub fn unknowns(&self) -> impl Iterator<Item = (&Node, &Unknown)> {
        self.staged().flat_map(|(_, stages)| &stages.unknowns)
    }

    /// What a fork stands for, such as one in [`depends_on`](deltanet_engine::Uncertainty::depends_on).
    pub fn unknown(&self, fork: &Node) -> Option<&Unknown> {
        self.owner(fork.as_str())?.stages.as_ref()?.unknowns.get(fork)
    }
}
