//! What a policy demands.

use super::cause::Cause;
use super::meaning::{Goal, Length, Meaning, Role};
use super::pattern::Pattern;
use crate::model::limit::{TooComplex, or_panic};
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::Ends;
use crate::model::rules::node::Node;

/// A demand on the paths from each of some source nodes. Each source is judged on its own, for each
/// packet.
#[derive(Clone, Debug, PartialEq)]
pub struct Requirement {
    pub(crate) kind: PolicyKind,
    pub(crate) from: Vec<Pattern>,
    /// The destinations, or the edges of [`PolicyKind::NoBlackHole`].
    pub(crate) to: Vec<Pattern>,
    pub(crate) via: Vec<Pattern>,
    pub(crate) inner: Vec<Pattern>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub(crate) enum PolicyKind {
    Reachable,
    AlwaysReachable,
    Delivered,
    Isolated,
    Waypoint,
    NoBlackHole,
    HopLimit(u32),
}

impl PolicyKind {
    #[inline]
    pub fn meaning(self) -> Meaning {
        let ends = |at_target: Ends, elsewhere: Ends| Goal::End { at_target, elsewhere };
        let lax = Meaning::NO_DEMAND;
        match self {
            Self::Reachable => {
                Meaning { name: "reachable", goal: Goal::Visit, is_wanted: true, ..lax }
            }
            Self::AlwaysReachable => Meaning {
                name: "always_reachable",
                goal: ends(Ends::NONE, Ends::ALL),
                stops_at: Some(Role::To),
                length: Length::Finite,
                ..lax
            },
            Self::Delivered => Meaning {
                name: "delivered",
                goal: ends(Ends::UNDELIVERED, Ends::ALL),
                length: Length::Finite,
                ..lax
            },
            Self::Isolated => Meaning {
                name: "isolated",
                goal: Goal::VisitAfterHop,
                cause: Some(Cause::Reached),
                ..lax
            },
            Self::Waypoint => Meaning {
                name: "waypoint",
                needs: &[Role::From, Role::To, Role::Via],
                goal: Goal::VisitAfterHop,
                stops_at: Some(Role::Via),
                cause: Some(Cause::Bypassed),
                ..lax
            },
            Self::NoBlackHole => Meaning {
                name: "no_black_hole",
                needs: &[],
                goal: ends(Ends::NONE, Ends::NO_ROUTE.or(Ends::LOST)),
                ..lax
            },
            Self::HopLimit(hops) => {
                Meaning { name: "hop_limit", needs: &[], length: Length::AtMost(hops), ..lax }
            }
        }
    }
}

impl Requirement {
    fn new(kind: PolicyKind, from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self { kind, from, to, via: Vec::new(), inner: Vec::new() }
    }

    /// Some path visits one of `to`. A source that is one of `to` is already there.
    pub fn reachable(from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self::new(PolicyKind::Reachable, from, to)
    }

    /// Every path visits one of `to`: none ends or loops before that.
    pub fn always_reachable(from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self::new(PolicyKind::AlwaysReachable, from, to)
    }

    /// Every path ends with `@local` at one of `to`.
    pub fn delivered(from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self::new(PolicyKind::Delivered, from, to)
    }

    /// No path visits one of `to` after one or more hops.
    pub fn isolated(from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self::new(PolicyKind::Isolated, from, to)
    }

    /// No path gets to one of `to`, after one or more hops, without visiting one of `via`. Both ends of
    /// the path count as visited.
    pub fn waypoint(from: Vec<Pattern>, to: Vec<Pattern>, via: Vec<Pattern>) -> Self {
        Self { via, ..Self::new(PolicyKind::Waypoint, from, to) }
    }

    /// No path ends with no route or `@lost`, except at one of `edges`. `@drop` is deliberate, and so no black
    /// hole. With `from` empty, the sources are the nodes that have a rule for the packet.
    pub fn no_black_hole(from: Vec<Pattern>, edges: Vec<Pattern>) -> Self {
        Self::new(PolicyKind::NoBlackHole, from, edges)
    }

    /// No path has more than `max_hops` hops. A loop exceeds every limit. With `from` empty, every node is
    /// a source.
    pub fn hop_limit(from: Vec<Pattern>, max_hops: u32) -> Self {
        Self::new(PolicyKind::HopLimit(max_hops), from, Vec::new())
    }

    /// The same, where a step to one of `inner` is no hop for a hop limit, and none of them is taken for a
    /// source of black holes when `from` is empty. That is for the nodes which stand for a stage inside a
    /// device, such as an ACL. These patterns need not match any node.
    #[must_use]
    pub fn not_counting(self, inner: Vec<Pattern>) -> Self {
        Self { inner, ..self }
    }

    /// The name of the constructor that made this.
    pub fn kind(&self) -> &'static str {
        self.kind.meaning().name
    }

    /// Whether the requirement gives `node` this role.
    #[inline]
    pub(crate) fn gives(&self, node: &Node, role: Role) -> bool {
        self.list(role).1.iter().any(|pattern| pattern.matches(node))
    }

    /// A role's name, and its patterns.
    #[inline]
    fn list(&self, role: Role) -> (&'static str, &[Pattern]) {
        match role {
            Role::From => ("from", &self.from),
            Role::To => ("to", &self.to),
            Role::Via => ("via", &self.via),
            Role::Inner => ("inner", &self.inner),
        }
    }

    /// Whether every node with a rule for the packet is a source.
    pub(crate) fn is_from_everywhere(&self) -> bool {
        self.from.is_empty() && !self.kind.meaning().needs.contains(&Role::From)
    }

    pub(crate) fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.from.iter().chain(&self.to).chain(&self.via)
    }

    /// The first list of nodes that the demand ignores, and that is not empty.
    #[cfg(feature = "serde")]
    pub(crate) fn idle_role(&self) -> Option<&'static str> {
        let Meaning { goal, stops_at, .. } = self.kind.meaning();
        let roles = [(Role::To, goal != Goal::Nothing), (Role::Via, false)];
        let idle = roles.into_iter().filter(|&(role, is_goal)| !is_goal && stops_at != Some(role));
        idle.map(|(role, _)| self.list(role)).find(|list| !list.1.is_empty()).map(|list| list.0)
    }

    /// The first list of nodes that the demand needs, and that is empty.
    pub(crate) fn empty_role(&self) -> Option<&'static str> {
        let mut needed = self.kind.meaning().needs.iter().map(|&role| self.list(role));
        needed.find(|list| list.1.is_empty()).map(|list| list.0)
    }
}

/// A named [`Requirement`] on some packets.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(deny_unknown_fields)
)]
pub struct Policy {
    name: String,
    requirement: Requirement,
    packets: PacketSet,
}

impl Policy {
    /// A policy on all packets, of both families.
    pub fn new(name: impl Into<String>, requirement: Requirement) -> Self {
        Self { name: name.into(), requirement, packets: PacketSet::all() }
    }

    /// Narrows the policy to those of its packets that are in `packets`, as they start at a source.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_within`] returns an error.
    #[must_use]
    pub fn within(self, packets: PacketSet) -> Self {
        or_panic(self.try_within(packets))
    }

    /// [`Self::within`], or an error past the limit.
    pub fn try_within(self, packets: PacketSet) -> Result<Self, TooComplex> {
        Ok(Self { packets: self.packets.try_intersection(&packets)?, ..self })
    }

    /// The name that violations carry.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the policy demands.
    pub fn requirement(&self) -> &Requirement {
        &self.requirement
    }

    /// The packets that it is about.
    pub fn packets(&self) -> &PacketSet {
        &self.packets
    }
}
