//! A policy with its patterns matched against one network.

use std::borrow::Cow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering};

use crate::analysis::classes::graph::Graph;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::analysis::outage::Outage;
use crate::model::address::Span;
use crate::model::error::QueryError;
use crate::model::packets::set::PacketSet;
use crate::model::policy::meaning::{Goal, Length, Meaning, Role};
use crate::model::policy::pattern::{Choice, Pattern};
use crate::model::policy::requirement::Policy;
use crate::model::rules::hop::{Hop, NodeId};
use crate::model::suggestions::nearest;
use crate::store::class::Class;
use crate::store::names::Names;

/// Nodes are matched when a path first meets them, so a question about a few costs what they do.
#[derive(Debug)]
pub(crate) struct Bound<'a> {
    pub policy: &'a Policy,
    pub meaning: Meaning,
    /// Whether a path counts only if it exists whichever way the forks go. Only regions are judged that way.
    pub is_against_forks: bool,
    /// The policy's packets to the destinations for which it is about all of them. Classes
    /// are judged only for these.
    pub whole: Cow<'a, PacketSet>,
    /// The version's nodes. Only a known one is a source.
    pub known: &'a Names,
    /// A table that agrees with `known`, and has every node that will be asked about.
    names: &'a Names,
    /// By node id, a bit for each role and one that says that they have been worked out.
    roles: Vec<AtomicU8>,
    sources: OnceLock<Vec<NodeId>>,
}

impl<'a> Bound<'a> {
    const MATCHED: u8 = 1 << 7;

    pub fn new(policy: &'a Policy, known: &'a Names, names: &'a Names) -> Self {
        let roles = std::iter::repeat_with(AtomicU8::default).take(names.len()).collect();
        let meaning = policy.requirement().kind.meaning();
        let is_against_forks = meaning.is_wanted && names.has_forks();
        Self {
            policy,
            meaning,
            is_against_forks,
            whole: if is_against_forks { Cow::default() } else { policy.packets().whole() },
            known,
            names,
            roles,
            sources: OnceLock::new(),
        }
    }

    /// Binds policies that must all be valid for a network with these `names`.
    pub fn all(policies: &'a [Policy], names: &'a Names) -> Result<Vec<Self>, QueryError> {
        policies.iter().try_for_each(|policy| validate(policy, names))?;
        Ok(policies.iter().map(|policy| Self::new(policy, names, names)).collect())
    }

    /// Whether the node's name fits one of the patterns for `role`.
    #[inline]
    pub fn has_role(&self, node: NodeId, role: Role) -> bool {
        let roles = self.roles[node.index()].load(Ordering::Relaxed);
        let roles = if roles == 0 { self.match_roles(node) } else { roles };
        roles >> role as u8 & 1 != 0
    }

    #[inline(never)]
    fn match_roles(&self, node: NodeId) -> u8 {
        let (requirement, name) = (self.policy.requirement(), self.names.node(node));
        let bit = |role: Role| u8::from(requirement.gives(name, role)) << role as u8;
        let roles =
            Self::MATCHED | bit(Role::From) | bit(Role::To) | bit(Role::Via) | bit(Role::Inner);
        self.roles[node.index()].store(roles, Ordering::Relaxed);
        roles
    }

    /// Whether a path is not looked at from this node on.
    #[inline]
    pub fn stops_at(&self, node: NodeId) -> bool {
        self.meaning.stops_at.is_some_and(|role| self.has_role(node, role))
    }

    /// Whether a path meets the goal by coming to a node that has this hop.
    #[inline]
    pub fn is_goal(&self, node: NodeId, hop: Hop) -> bool {
        self.meaning.goal.is_met(hop, || self.has_role(node, Role::To))
    }

    /// Whether a source breaks the policy with the packets that it has no route for.
    pub fn is_broken_unrouted(&self, source: NodeId) -> bool {
        let counts = self.meaning.goal != Goal::VisitAfterHop && !self.stops_at(source);
        (counts && self.is_goal(source, Hop::NO_ROUTE)) != self.meaning.is_wanted
    }

    /// Whether a vertex is a source, in a graph with every link up.
    pub fn is_source(&self, graph: &Graph, vertex: Vertex) -> bool {
        if self.policy.requirement().is_from_everywhere() {
            return graph.hop(vertex) != Hop::NO_ROUTE && !self.passes_over(graph.node(vertex));
        }
        self.known.is_known(graph.node(vertex)) && self.has_role(graph.node(vertex), Role::From)
    }

    /// Whether a node is no source, although the policy is from everywhere and the node has a rule.
    pub fn passes_over(&self, node: NodeId) -> bool {
        !matches!(self.meaning.length, Length::AtMost(_))
            && self.policy.requirement().is_from_everywhere()
            && self.has_role(node, Role::Inner)
    }

    /// The sources that `other`, the same policy in another version, does not have.
    pub fn sources_beyond(&self, other: &Self) -> Vec<NodeId> {
        let mut nodes = self.known.known_beyond(other.known);
        nodes.retain(|&node| self.has_role(node, Role::From));
        nodes
    }

    /// Replaces `covered` with the policy's part of `spans`. Returns whether there is any.
    pub fn clip(&self, spans: &[Span], covered: &mut Vec<Span>) -> bool {
        covered.clear();
        spans.iter().for_each(|&span| self.whole.clip(span, |part| covered.push(part)));
        !covered.is_empty()
    }

    /// Loads what the sources can reach.
    pub fn load(&self, graph: &mut Graph, class: Class<'_>, outage: Option<&Outage>) {
        if self.policy.requirement().is_from_everywhere() {
            graph.load_all(class, outage);
        } else {
            graph.load(class, self.sources(), outage);
        }
    }

    /// The nodes that the patterns choose as sources, perhaps more than once.
    pub fn sources(&self) -> &[NodeId] {
        self.sources.get_or_init(|| {
            self.policy
                .requirement()
                .from
                .iter()
                .flat_map(|pattern| chosen(pattern, self.known))
                .collect()
        })
    }
}

/// The known nodes that a pattern chooses. Only a list need not read every name.
pub(crate) fn chosen<'a>(
    pattern: &'a Pattern,
    names: &'a Names,
) -> Box<dyn Iterator<Item = NodeId> + 'a> {
    match &pattern.choice {
        Choice::Glob(_) | Choice::WithParts => {
            Box::new(names.iter().filter(|(_, node)| pattern.matches(node)).map(|(id, _)| id))
        }
        Choice::Listed(nodes) => {
            Box::new(nodes.iter().filter_map(|node| names.find_known(node.as_str())))
        }
    }
}

/// Makes sure that a policy cannot pass for want of nodes.
pub(crate) fn validate(policy: &Policy, names: &Names) -> Result<(), QueryError> {
    if let Some(role) = policy.requirement().empty_role() {
        return Err(QueryError::EmptyRole { policy: policy.name().to_owned(), role });
    }
    policy.requirement().patterns().try_for_each(|pattern| require_match(policy, pattern, names))
}

pub(crate) fn require_match(
    policy: &Policy,
    pattern: &Pattern,
    names: &Names,
) -> Result<(), QueryError> {
    if chosen(pattern, names).next().is_some() {
        return Ok(());
    }
    let suggestions = nearest(pattern.as_str(), names.iter().map(|(_, node)| node));
    let (policy, pattern) = (policy.name().to_owned(), pattern.as_str().to_owned());
    Err(QueryError::UnmatchedPattern { policy, pattern, suggestions })
}
