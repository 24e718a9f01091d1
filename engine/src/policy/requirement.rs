//! What a policy demands.

use super::pattern::Pattern;
use crate::network::Network;
use crate::packets::set::PacketSet;
use crate::query::error::QueryError;
use crate::rules::node::{Node, UnknownNode};

/// A demand on the paths from each of some source nodes. Each source is judged on its own, for each
/// packet.
#[derive(Clone, Debug, PartialEq)]
pub struct Requirement {
    pub(crate) demand: Demand,
    pub(crate) from: Vec<Pattern>,
    /// The destinations, or the edges of [`Demand::NoBlackHole`].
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
pub(crate) enum Demand {
    Reachable,
    AlwaysReachable,
    Delivered,
    Isolated,
    Waypoint,
    NoBlackHole,
    HopLimit(u32),
}

/// What a list of patterns makes of its nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    From,
    To,
    Via,
    Inner,
}

impl Requirement {
    fn new(demand: Demand, from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self { demand, from, to, via: Vec::new(), inner: Vec::new() }
    }

    /// Some path visits one of `to`. A source that is one of `to` is already there.
    pub fn reachable(from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self::new(Demand::Reachable, from, to)
    }

    /// Every path visits one of `to`: none ends or loops before that.
    pub fn always_reachable(from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self::new(Demand::AlwaysReachable, from, to)
    }

    /// Every path ends with `@local` at one of `to`.
    pub fn delivered(from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self::new(Demand::Delivered, from, to)
    }

    /// No path visits one of `to` after one or more hops.
    pub fn isolated(from: Vec<Pattern>, to: Vec<Pattern>) -> Self {
        Self::new(Demand::Isolated, from, to)
    }

    /// No path gets to one of `to`, after one or more hops, without visiting one of `via`. Both ends of
    /// the path count as visited.
    pub fn waypoint(from: Vec<Pattern>, to: Vec<Pattern>, via: Vec<Pattern>) -> Self {
        Self { via, ..Self::new(Demand::Waypoint, from, to) }
    }

    /// No path ends with no route or `@lost`, except at one of `edges`. `@drop` is deliberate, and so no black
    /// hole. With `from` empty, the sources are the nodes that have a rule for the packet.
    pub fn no_black_hole(from: Vec<Pattern>, edges: Vec<Pattern>) -> Self {
        Self::new(Demand::NoBlackHole, from, edges)
    }

    /// No path has more than `max_hops` hops. A loop exceeds every limit. With `from` empty, every node is
    /// a source.
    pub fn hop_limit(from: Vec<Pattern>, max_hops: u32) -> Self {
        Self::new(Demand::HopLimit(max_hops), from, Vec::new())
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
        match self.demand {
            Demand::Reachable => "reachable",
            Demand::AlwaysReachable => "always_reachable",
            Demand::Delivered => "delivered",
            Demand::Isolated => "isolated",
            Demand::Waypoint => "waypoint",
            Demand::NoBlackHole => "no_black_hole",
            Demand::HopLimit(_) => "hop_limit",
        }
    }

    /// Whether the requirement gives `node` this role.
    #[inline]
    pub(crate) fn gives(&self, node: &Node, role: Role) -> bool {
        let patterns = match role {
            Role::From => &self.from,
            Role::To => &self.to,
            Role::Via => &self.via,
            Role::Inner => &self.inner,
        };
        patterns.iter().any(|pattern| pattern.matches(node))
    }

    /// Whether every node with a rule for the packet is a source.
    pub(crate) fn is_from_everywhere(&self) -> bool {
        self.from.is_empty() && matches!(self.demand, Demand::NoBlackHole | Demand::HopLimit(_))
    }

    pub(crate) fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.from.iter().chain(&self.to).chain(&self.via)
    }

    /// The first list of nodes that the demand ignores, and that is not empty.
    #[cfg(feature = "serde")]
    pub(crate) fn idle_role(&self) -> Option<&'static str> {
        match self.demand {
            Demand::Waypoint => None,
            Demand::HopLimit(_) if !self.to.is_empty() => Some("to"),
            _ => (!self.via.is_empty()).then_some("via"),
        }
    }

    /// The first list of nodes that the demand needs, and that is empty.
    fn empty_role(&self) -> Option<&'static str> {
        let roles = [("from", &self.from), ("to", &self.to), ("via", &self.via)];
        let needed = match self.demand {
            Demand::NoBlackHole | Demand::HopLimit(_) => 0,
            Demand::Reachable | Demand::AlwaysReachable | Demand::Delivered | Demand::Isolated => 2,
            Demand::Waypoint => 3,
        };
        roles[..needed].iter().find(|(_, patterns)| patterns.is_empty()).map(|(role, _)| *role)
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
    #[must_use]
    pub fn within(self, packets: PacketSet) -> Self {
        Self { packets: self.packets.intersection(&packets), ..self }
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

    /// Makes sure that the policy cannot pass for want of nodes. Linear in the nodes.
    ///
    /// # Errors
    ///
    /// If a pattern matches none of [`Network::nodes`], or a list of nodes that is needed is empty.
    pub fn validate(&self, network: &Network) -> Result<(), QueryError> {
        if let Some(role) = self.requirement.empty_role() {
            return Err(QueryError::EmptyRole { policy: self.name.clone(), role });
        }
        self.requirement.patterns().try_for_each(|pattern| self.require_match(pattern, network))
    }

    pub(crate) fn require_match(
        &self,
        pattern: &Pattern,
        network: &Network,
    ) -> Result<(), QueryError> {
        if pattern.chosen(&network.names).next().is_some() {
            return Ok(());
        }
        let UnknownNode { name, suggestions } =
            UnknownNode::among(pattern.as_str(), network.nodes());
        Err(QueryError::UnmatchedPattern { policy: self.name.clone(), pattern: name, suggestions })
    }
}
