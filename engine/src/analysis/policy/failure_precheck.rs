//! What a policy makes of each node while every link is up, so that most failures are cleared by a look at a few.
//!
//! A change at one node alters verdicts only upstream of it, and only through what becomes of the paths from there.

use crate::analysis::fixed_points::paths::ForwardingGraph;

use foldhash::HashMap;

use super::bound::Bound;
use super::judgement::{Judgement, Outlook};
use crate::analysis::classes::graph::{ENDLESS, Graph};
use crate::analysis::fixed_points::paths::Paths;
use crate::analysis::fixed_points::propagation::Labelled;
use crate::analysis::fixed_points::sets::OneClass;
use crate::model::policy::meaning::{Goal, Length, Role};
use crate::model::rules::hop::{Hop, NodeId};
use crate::store::class::Class;

#[derive(Clone, Copy, Debug)]
struct Healthy {
    /// Whether it is a source or a source's packets get here.
    is_reached: bool,
    /// Whether a path from here meets the policy's goal.
    leads: bool,
    is_broken: bool,
    /// The longest path from here, for the policies that depend on it.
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
pub(crate) struct FailurePrecheck {
    by_node: HashMap<NodeId, Healthy>,
    /// The longest path that keeps to a hop limit.
    longest: usize,
}

impl FailurePrecheck {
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
        let judgement = Judgement::of_class(bound, graph);
        let lengths = bound.meaning.is_wanted.then(|| {
            Graph::longest(&Paths::of(graph), &mut OneClass, None, &[], |_| false, |_| false)
        });
        let healthy = |vertex| {
            let Outlook { leads, length } = judgement.outlook(vertex);
            let length = lengths.as_ref().map_or(length, |lengths| lengths[vertex]);
            Healthy {
                is_reached: vertex < reached,
                leads,
                is_broken: judgement.is_broken_from(vertex),
                length,
            }
        };
        let by_node: HashMap<NodeId, Healthy> =
            graph.vertices().map(|vertex| (graph.node(vertex), healthy(vertex))).collect();
        let longest = by_node.values().filter(|node| !node.is_broken).map(|node| node.length).max();
        Self { longest: longest.unwrap_or(0), by_node }
    }

    /// If this holds for every detour of an outage, no further source breaks the policy.
    pub fn is_harmless(&self, bound: &Bound<'_>, detour: Detour<'_>) -> bool {
        let (Detour { node, hop, next, is_alone, loops }, meaning) = (detour, bound.meaning);
        let Some(was) = self.by_node.get(&node) else { return false };
        if is_alone && !was.is_reached || was.is_broken || bound.stops_at(node) {
            return true;
        }
        if meaning.is_wanted {
            // A next hop on a cycle may lead to the goal only through this very node.
            let carries = |to: &NodeId| {
                self.by_node.get(to).is_some_and(|to| to.leads && to.length != ENDLESS)
            };
            let is_there = meaning.goal != Goal::VisitAfterHop && bound.is_goal(node, hop);
            return is_there || !loops && next.iter().any(carries);
        }
        let fits = |to: NodeId, length: usize| {
            meaning.length.most_hops().is_none_or(|most| {
                let room = if is_alone { most as usize - self.longest } else { 0 };
                length + usize::from(!bound.has_role(to, Role::Inner)) <= was.length + room
            })
        };
        let is_safe = |&to: &NodeId| {
            self.by_node.get(&to).is_some_and(|own| !own.leads && fits(to, own.length))
        };
        (was.leads || !bound.is_goal(node, hop))
            && !(loops && meaning.length != Length::Any)
            && next.iter().all(is_safe)
    }
}
