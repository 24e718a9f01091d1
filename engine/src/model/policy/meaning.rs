//! The terms in which each kind of policy is defined. Every algorithm on policies reads these, and none asks for the kind.

use super::cause::Cause;
use crate::model::rules::hop::{Ends, Hop};

/// What a list of patterns makes of its nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    From,
    To,
    Via,
    Inner,
}

/// What a path is searched for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    /// Only its length counts.
    Nothing,
    /// A visit to one of `to`. A source that is one is already there.
    Visit,
    /// A visit to one of `to` after one or more hops.
    VisitAfterHop,
    /// One of these ends, at one of `to` and at any other node.
    End { at_target: Ends, elsewhere: Ends },
}

impl Goal {
    /// Whether a path meets the goal by coming to a node that has this hop.
    #[inline]
    pub fn is_met(self, hop: Hop, is_target: impl FnOnce() -> bool) -> bool {
        match self {
            Self::Nothing => false,
            Self::Visit | Self::VisitAfterHop => is_target(),
            Self::End { at_target, elsewhere } => {
                let (here, there) = (at_target.contains(hop), elsewhere.contains(hop));
                if here == there || is_target() { here } else { there }
            }
        }
    }
}

/// How long a path may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Length {
    Any,
    /// It must not loop.
    Finite,
    /// It must not loop either. A step to one of `inner` is no hop.
    AtMost(u32),
}

impl Length {
    #[inline]
    pub fn most_hops(self) -> Option<u32> {
        if let Self::AtMost(hops) = self { Some(hops) } else { None }
    }
}

/// A source breaks a policy if one of its paths is too long, or if whether one meets the goal is not as wanted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Meaning {
    pub name: &'static str,
    /// The lists that must name a node. If `from` need not and does not, each node with a rule is a source.
    pub needs: &'static [Role],
    pub goal: Goal,
    /// Whether some path must meet the goal. Then `length` is `Any`. Otherwise none may.
    pub is_wanted: bool,
    /// A path is not looked at from such a node on.
    pub stops_at: Option<Role>,
    pub length: Length,
    /// What is wrong with a path that meets the goal, unless that is how it ends.
    pub cause: Option<Cause>,
}

impl Meaning {
    /// A policy between `from` and `to` that asks for nothing.
    pub const NO_DEMAND: Self = Self {
        name: "",
        needs: &[Role::From, Role::To],
        goal: Goal::Nothing,
        is_wanted: false,
        stops_at: None,
        length: Length::Any,
        cause: None,
    };
}
