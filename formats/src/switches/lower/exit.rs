//! Where a copy of a packet goes once a list of actions is done with it.

use std::sync::Arc;

use super::super::model::Values;
use super::key::Key;
use crate::devices::Disposition;
use crate::error::Place;

/// Where one copy goes, and what has been written to it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Exit {
    pub writes: Values,
    pub target: Target,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Target {
    End(Disposition),
    /// Down the cable at this port, with any values in these bits of the header.
    Cable(u32, Values),
    Stage(Box<Key>, Call),
    /// These, while the cable at one of the ports is up.
    Watched(Vec<u32>, Vec<Exit>),
    /// The first of a group's buckets that has a way left.
    Failover(u32, Vec<Vec<Exit>>),
    /// One of these, which the switch picks.
    Choice(Vec<Vec<Exit>>),
    /// One of these, and it is not known which.
    Fork(Why, Vec<Vec<Exit>>),
    /// Somewhere that cannot be followed.
    Gap(Why),
}

/// What is not known.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Why {
    /// Unless it has a place of its own, it reads on from the flow at hand.
    pub text: Arc<str>,
    pub place: Option<Place>,
}

/// What the way to a stage uses up of Open vSwitch's limits on one translation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Call {
    /// Whether it is a `resubmit` or a `goto_table`.
    pub is_resubmit: bool,
    /// Whether that is to the same table or an earlier one.
    pub is_backward: bool,
    /// How many groups it is inside.
    pub groups: u8,
    /// Whether earlier resubmits have returned on the way, and freed their depth.
    pub has_returned: bool,
    /// Whether the packet recirculates, and so starts a new translation.
    pub is_fresh: bool,
}

impl<T: Into<Arc<str>>> From<T> for Why {
    fn from(text: T) -> Self {
        Self { text: text.into(), place: None }
    }
}

impl From<Target> for Exit {
    fn from(target: Target) -> Self {
        Self { writes: Values::default(), target }
    }
}

/// Sorts them. Two copies that do the same count as one, unless they use up resubmits.
pub(super) fn tidy(mut exits: Vec<Exit>) -> Vec<Exit> {
    exits.sort_unstable();
    exits.dedup_by(|a, b| a == b && matches!(a.target, Target::End(_) | Target::Cable(..)));
    exits
}

/// The exits for a fork, which needs no node if all its ways are the same.
pub(super) fn fork(why: impl Into<Why>, ways: Vec<Vec<Exit>>) -> Vec<Exit> {
    one_of(ways, |ways| Target::Fork(why.into(), ways))
}

pub(super) fn choice(ways: Vec<Vec<Exit>>) -> Vec<Exit> {
    one_of(ways, Target::Choice)
}

fn one_of(ways: Vec<Vec<Exit>>, target: impl FnOnce(Vec<Vec<Exit>>) -> Target) -> Vec<Exit> {
    let mut ways: Vec<Vec<Exit>> = ways.into_iter().map(tidy).collect();
    ways.sort_unstable();
    ways.dedup();
    if ways.len() > 1 { vec![target(ways).into()] } else { ways.pop().unwrap_or_default() }
}
