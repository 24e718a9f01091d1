//! What a policy makes of each node while every link is up, so that most failures are cleared by a look at a few.
//!
//! A change at one node alters verdicts only upstream of it, and only through what becomes of the paths from there.

use foldhash::HashMap;

use super::bound::Bound;
use super::judge::Judgement;
use super::requirement::{Demand, Role};
use crate::graph::forwarding::Graph;
use crate::graph::paths::{ENDLESS, Paths};
use crate::rules::hop::{Hop, NodeId};
use crate::store::class::Class;

#[derive(Clone, Copy, Debug)]
struct Standing {
    /// Whether it is a source or a source's packets get here.
    is_reached: bool,
    /// Whether a path from here meets the policy's goal.
    leads: bool,
    is_broken: bool,
    /// The longest path from here, for the demands that depend on it.
    length: usize,
}

/// A node's hop under an outage, and those of its next hops that are up.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Detour<'a> {
    pub node: NodeId,
    pub hop: Hop,
    pub next: &'a [NodeId],
    /// Whether no other node's hops change.
    pub is_alone: bool,
    /// Whether the outage introduces a loop, here or elsewhere.
    pub loops: bool,
}

/// For one class.
#[derive(Debug)]
pub(crate) struct Standings {
    by_node: HashMap<NodeId, Standing>,
    /// The longest path that keeps to a hop limit.
    longest: usize,
}

impl Standings {
    pub fn new(bound: &Bound<'_>, class: Class<'_>, graph: &mut Graph) -> Self {
        let mut nodes: Vec<NodeId> = Vec::new();
        let is_everywhere = bound.policy.requirement().is_from_everywhere();
        if !is_everywhere {
            bound.load(graph, class, None);
            nodes.extend(graph.nodes());
        }
        let reached = if is_everywhere { usize::MAX } else { nodes.len() };
        class.for_each_node(|node| nodes.push(node));
        graph.load(class, &nodes, None);
        let judgement = Judgement::new(bound, graph);
        let lengths =
            (bound.demand == Demand::Reachable).then(|| Paths::of(graph).longest(|_| false, |_| 1));
        let standing = |vertex| {
            let (leads, length) = judgement.standing(vertex);
            let length = lengths.as_ref().map_or(length, |lengths| lengths[vertex]);
            Standing {
                is_reached: vertex < reached,
                leads,
                is_broken: judgement.is_broken_from(vertex),
                length,
            }
        };
        let by_node: HashMap<NodeId, Standing> =
            graph.vertices().map(|vertex| (graph.node(vertex), standing(vertex))).collect();
        let longest = by_node
            .values()
            .filter(|standing| !standing.is_broken)
            .map(|standing| standing.length)
            .max();
        Self { longest: longest.unwrap_or(0), by_node }
    }

    /// If this holds for every detour of an outage, no further source breaks the policy.
    pub fn is_harmless(&self, bound: &Bound<'_>, detour: Detour<'_>) -> bool {
        let Detour { node, hop, next, is_alone, loops } = detour;
        let Some(was) = self.by_node.get(&node) else { return false };
        let all = |holds: fn(&Standing) -> bool| {
            next.iter().all(|to| self.by_node.get(to).is_some_and(holds))
        };
        let is_to = || bound.has_role(node, Role::To);
        if is_alone && !was.is_reached {
            return true;
        }
        match bound.demand {
            Demand::Isolated | Demand::Waypoint => was.is_broken || all(|to| !to.leads),
            Demand::NoBlackHole => was.leads || !hop.is_black_hole() && all(|to| !to.leads),
            Demand::Reachable => {
                // A next hop on a cycle may owe its standing to this very node.
                let carries = |to: &NodeId| {
                    self.by_node.get(to).is_some_and(|to| to.leads && to.length != ENDLESS)
                };
                was.is_broken || is_to() || !loops && next.iter().any(carries)
            }
            Demand::AlwaysReachable if is_to() => true,
            Demand::AlwaysReachable | Demand::Delivered => {
                was.is_broken || !loops && !hop.is_end() && all(|to| !to.is_broken)
            }
            Demand::HopLimit(limit) => {
                let room = if is_alone { limit as usize - self.longest } else { 0 };
                let fits = |&to: &NodeId| {
                    let step = usize::from(!bound.has_role(to, Role::Inner));
                    self.by_node.get(&to).is_some_and(|to| to.length + step <= was.length + room)
                };
                was.is_broken || !loops && next.iter().all(fits)
            }
        }
    }
}
