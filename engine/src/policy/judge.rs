//! Judging one class of packets by one policy: which sources break it, and by which path.

use std::fmt;

use fixedbitset::FixedBitSet;

use super::bound::Bound;
use super::requirement::{Demand, Role};
use crate::graph::forwarding::{Graph, Vertex};
use crate::graph::paths::{ENDLESS, Paths};
use crate::rules::hop::Hop;

/// What is wrong with the path of a [`Violation`](crate::Violation).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Cause {
    /// It ends at a node with no matching rule.
    NoRoute,
    /// It ends at `@drop` or `@lost`.
    Dropped,
    /// It ends at `@local`, at a node that is no destination.
    DeliveredElsewhere,
    /// It comes back to a node with the same header. That node is also its last.
    Loop,
    /// It gets to a node that it must not reach.
    Reached,
    /// It gets to a destination past every waypoint.
    Bypassed,
    /// It has more hops than the limit.
    TooLong,
}

impl Cause {
    /// The variant's name in `snake_case`.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    /// Whether the rule of a path's last node plays a part.
    pub(crate) fn is_ruled(self) -> bool {
        matches!(self, Self::Dropped | Self::DeliveredElsewhere | Self::TooLong)
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::NoRoute => ("no_route", "ends with no route"),
            Self::Dropped => ("dropped", "is dropped"),
            Self::DeliveredElsewhere => ("delivered_elsewhere", "is delivered elsewhere"),
            Self::Loop => ("loop", "loops"),
            Self::Reached => ("reached", "reaches a forbidden node"),
            Self::Bypassed => ("bypassed", "bypasses the waypoint"),
            Self::TooLong => ("too_long", "takes too many hops"),
        }
    }
}

/// A phrase that follows "the packet".
impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.words().1)
    }
}

/// A policy's verdict on every vertex of a graph, found in linear time.
#[derive(Debug)]
pub(crate) struct Judgement<'a> {
    bound: &'a Bound<'a>,
    paths: Paths<'a>,
    /// The vertices that lead to a goal: see [`Self::is_goal`].
    leading: FixedBitSet,
    /// The longest path from each vertex, for the demands on all paths.
    lengths: Vec<usize>,
}

impl<'a> Judgement<'a> {
    pub fn new(bound: &'a Bound<'a>, graph: &'a Graph) -> Self {
        let (leading, lengths) = Default::default();
        let mut this = Self { bound, paths: Paths::of(graph), leading, lengths };
        if !matches!(bound.demand, Demand::HopLimit(_)) {
            this.leading = this.paths.leading_to(|v| this.is_goal(v), |v| this.is_allowed(v));
        }
        if matches!(bound.demand, Demand::HopLimit(_) | Demand::AlwaysReachable | Demand::Delivered)
        {
            let stops = |vertex: Vertex| bound.demand != Demand::Delivered && this.is_to(vertex);
            this.lengths = this.paths.longest(stops, |vertex| this.hops_to(vertex));
        }
        this
    }

    pub fn graph(&self) -> &'a Graph {
        self.paths.graph
    }

    fn is_to(&self, vertex: Vertex) -> bool {
        self.bound.has_role(self.paths.graph.node(vertex), Role::To)
    }

    fn hops_to(&self, vertex: Vertex) -> usize {
        usize::from(!self.bound.has_role(self.paths.graph.node(vertex), Role::Inner))
    }

    /// Where a path must get for plain reachability, and must not get for the other demands.
    fn is_goal(&self, vertex: Vertex) -> bool {
        let graph = self.paths.graph;
        match self.bound.demand {
            Demand::Reachable | Demand::Isolated | Demand::Waypoint => self.is_to(vertex),
            Demand::AlwaysReachable => graph.hop(vertex).is_end(),
            Demand::Delivered => {
                graph.hop(vertex).strands()
                    || graph.hop(vertex) == Hop::LOCAL && !self.is_to(vertex)
            }
            Demand::NoBlackHole => graph.hop(vertex).is_black_hole() && !self.is_to(vertex),
            Demand::HopLimit(_) => false,
        }
    }

    /// Whether a path through this vertex still counts.
    fn is_allowed(&self, vertex: Vertex) -> bool {
        match self.bound.demand {
            Demand::AlwaysReachable => !self.is_to(vertex),
            _ => !self.bound.has_role(self.paths.graph.node(vertex), Role::Via),
        }
    }

    /// The first next hop that leads to a goal.
    fn next_leading(&self, vertex: Vertex) -> Option<Vertex> {
        self.paths.graph.next(vertex).iter().copied().find(|&next| self.leading[next])
    }

    pub fn is_broken_from(&self, source: Vertex) -> bool {
        match self.bound.demand {
            Demand::Reachable => !self.leading[source],
            Demand::AlwaysReachable | Demand::Delivered => {
                self.leading[source] || self.lengths[source] == ENDLESS
            }
            Demand::Isolated | Demand::Waypoint => {
                self.is_allowed(source) && self.next_leading(source).is_some()
            }
            Demand::NoBlackHole => self.leading[source],
            Demand::HopLimit(limit) => self.lengths[source] > limit as usize,
        }
    }

    /// Whether a vertex is a source that breaks the policy, in a graph with every link up.
    pub fn is_offender(&self, vertex: Vertex) -> bool {
        self.is_broken_from(vertex) && self.bound.is_source(self.paths.graph, vertex)
    }

    /// All that the verdicts of the vertices upstream take from this one.
    pub fn standing(&self, vertex: Vertex) -> (bool, usize) {
        match self.bound.demand {
            Demand::HopLimit(limit) => (false, self.lengths[vertex].min(limit as usize + 1)),
            Demand::AlwaysReachable | Demand::Delivered => (self.is_broken_from(vertex), 0),
            _ => (self.leading[vertex], 0),
        }
    }

    /// A path that shows why the policy is broken from `source`.
    pub fn witness(&self, source: Vertex) -> (Vec<Vertex>, Cause) {
        self.witness_among(source, |_| true)
    }

    /// The same, where a path that misses its target keeps to the vertices that `may_miss` it.
    pub fn witness_among(
        &self,
        source: Vertex,
        may_miss: impl Fn(Vertex) -> bool,
    ) -> (Vec<Vertex>, Cause) {
        let graph = self.paths.graph;
        let to_goal = |start| graph.shortest_path(start, |v| self.is_goal(v), |v| self.leading[v]);
        let longest_hop = |v| {
            graph
                .next(v)
                .iter()
                .rev()
                .copied()
                .max_by_key(|&next| self.lengths[next].saturating_add(self.hops_to(next)))
        };
        let path = match self.bound.demand {
            Demand::Reachable => self
                .paths
                .follow(source, |v| graph.next(v).iter().copied().find(|&next| may_miss(next))),
            Demand::Isolated | Demand::Waypoint => {
                let rest = self.next_leading(source).map(to_goal).unwrap_or_default();
                std::iter::once(source).chain(rest).collect()
            }
            Demand::AlwaysReachable | Demand::Delivered | Demand::NoBlackHole
                if self.leading[source] =>
            {
                to_goal(source)
            }
            _ => self.paths.follow(source, longest_hop),
        };
        let last = path[path.len() - 1];
        let cause = match (self.bound.demand, graph.hop(last)) {
            (Demand::Isolated, _) => Cause::Reached,
            (Demand::Waypoint, _) => Cause::Bypassed,
            _ if path[..path.len() - 1].contains(&last) => Cause::Loop,
            (Demand::HopLimit(_), _) => Cause::TooLong,
            (_, Hop::DROP | Hop::LOST) => Cause::Dropped,
            (_, Hop::LOCAL) => Cause::DeliveredElsewhere,
            _ => Cause::NoRoute,
        };
        (path, cause)
    }
}
