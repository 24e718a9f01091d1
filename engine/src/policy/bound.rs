//! A policy with its patterns matched against one network.

use std::borrow::Cow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering};

use super::requirement::{Demand, Policy, Role};
use crate::graph::forwarding::{Graph, Vertex};
use crate::graph::outage::Outage;
use crate::network::Network;
use crate::packets::address::Span;
use crate::packets::set::PacketSet;
use crate::query::error::QueryError;
use crate::rules::hop::{Hop, NodeId};
use crate::store::class::Class;
use crate::store::names::Names;

/// Nodes are matched when a path first meets them, so a question about a few costs what they do.
#[derive(Debug)]
pub(crate) struct Bound<'a> {
    pub policy: &'a Policy,
    pub demand: Demand,
    /// Whether a path counts only if it exists whichever way the forks go. The plain algorithms cannot tell.
    pub is_against_forks: bool,
    /// The policy's packets to the destinations for which it is about all of them. The plain algorithms
    /// judge only these.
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
        let demand = policy.requirement().demand;
        let is_against_forks = demand == Demand::Reachable && names.has_forks();
        Self {
            policy,
            demand,
            is_against_forks,
            whole: if is_against_forks { Cow::default() } else { policy.packets().whole() },
            known,
            names,
            roles,
            sources: OnceLock::new(),
        }
    }

    /// Binds policies that must all be valid for `network`.
    pub fn all(policies: &'a [Policy], network: &'a Network) -> Result<Vec<Self>, QueryError> {
        policies.iter().try_for_each(|policy| policy.validate(network))?;
        let names = &network.names;
        Ok(policies.iter().map(|policy| Self::new(policy, names, names)).collect())
    }

    /// Whether the policy asks that some path exist. Every other asks that none of some kind does.
    pub fn needs_path(&self) -> bool {
        self.demand == Demand::Reachable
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

    /// Whether a vertex is a source, in a graph with every link up.
    pub fn is_source(&self, graph: &Graph, vertex: Vertex) -> bool {
        if self.policy.requirement().is_from_everywhere() {
            return graph.hop(vertex) != Hop::NO_ROUTE && !self.passes_over(graph.node(vertex));
        }
        self.known.is_known(graph.node(vertex)) && self.has_role(graph.node(vertex), Role::From)
    }

    /// Whether a node is no source, although the policy is from everywhere and the node has a rule.
    pub fn passes_over(&self, node: NodeId) -> bool {
        self.demand == Demand::NoBlackHole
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
                .flat_map(|pattern| pattern.chosen(self.known))
                .collect()
        })
    }
}
