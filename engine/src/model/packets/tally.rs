//! Answers that come in bulk: always a count, and the packets themselves only on request.

use super::builder::PacketSetBuilder;
use super::collector::Merge;
use super::count::Count;
use super::set::PacketSet;
use crate::model::headers::packet::Packet;

/// How much a question with many answers says about the packets of each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Detail {
    /// Only how many there are, which is faster and takes constant memory for each answer.
    #[default]
    Counts,
    /// Also which they are.
    Sets,
}

/// The packets of one answer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Tally {
    /// How many there are.
    pub count: Count,
    /// Which they are, with [`Detail::Sets`].
    pub set: Option<PacketSet>,
    /// Their [`PacketSet::partial_example`], if they lack some packet to one of their destinations.
    pub partial_example: Option<Packet>,
}

impl From<PacketSet> for Tally {
    fn from(set: PacketSet) -> Self {
        Self { count: set.count(), partial_example: set.partial_example(), set: Some(set) }
    }
}

impl Tally {
    pub(crate) fn of(set: PacketSet, detail: Detail) -> Self {
        let whole = Self::from(set);
        Self { set: whole.set.filter(|_| detail == Detail::Sets), ..whole }
    }

    /// Takes in packets to other destinations. One of the two is not partial.
    pub(crate) fn absorb(&mut self, other: Self) {
        self.count = self.count.plus(other.count);
        self.set = self.set.as_ref().zip(other.set).map(|(ours, theirs)| ours.union(&theirs));
        self.partial_example = self.partial_example.into_iter().chain(other.partial_example).min();
    }
}

/// Adds up disjoint sets of packets.
#[derive(Clone, Debug, Default)]
pub(crate) struct TallyBuilder {
    pub count: Count,
    pub set: Option<Box<PacketSetBuilder>>,
}

impl TallyBuilder {
    pub fn finish(self, detail: Detail) -> Tally {
        let set = (detail == Detail::Sets).then(|| self.set.unwrap_or_default().finish());
        Tally { count: self.count, set, partial_example: None }
    }
}

impl Merge for TallyBuilder {
    fn merge(&mut self, other: Self) {
        self.count = self.count.plus(other.count);
        if let Some(theirs) = other.set {
            self.set.get_or_insert_default().append(*theirs);
        }
    }
}
