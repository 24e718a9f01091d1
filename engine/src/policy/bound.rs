//! A policy with its patterns matched against one network.

use fixedbitset::FixedBitSet;

use super::pattern::Pattern;
use super::requirement::{Demand, Policy};
use crate::graph::forwarding::Graph;
use crate::graph::outage::Outage;
use crate::network::Network;
use crate::packets::address::Span;
use crate::query::error::QueryError;
use crate::rules::hop::NodeId;
use crate::store::class::Class;
use crate::store::names::Names;

#[derive(Clone, Debug)]
pub(crate) struct Bound<'a> {
    pub policy: &'a Policy,
    pub demand: Demand,
    /// In the order of their ids. `None` is every node with a rule for the packet.
    pub sources: Option<Vec<NodeId>>,
    /// By node id.
    pub to: FixedBitSet,
    pub via: FixedBitSet,
}

impl<'a> Bound<'a> {
    pub fn new(policy: &'a Policy, names: &Names) -> Self {
        let matching = |patterns: &[Pattern]| {
            let mut nodes = FixedBitSet::with_capacity(names.len());
            patterns
                .iter()
                .for_each(|p| p.for_each_match(names, |node| nodes.insert(node.index())));
            nodes
        };
        let requirement = policy.requirement();
        let demand = requirement.demand;
        let everywhere = requirement.from.is_empty()
            && matches!(demand, Demand::NoBlackHole | Demand::HopLimit(_));
        let sources =
            (!everywhere).then(|| matching(&requirement.from).ones().map(NodeId::at).collect());
        Self {
            policy,
            demand,
            sources,
            to: matching(&requirement.to),
            via: matching(&requirement.via),
        }
    }

    /// Binds policies that must all be valid for `network`.
    pub fn all(policies: &'a [Policy], network: &Network) -> Result<Vec<Self>, QueryError> {
        policies.iter().try_for_each(|policy| policy.validate(network))?;
        Ok(policies.iter().map(|policy| Self::new(policy, &network.names)).collect())
    }

    /// Replaces `covered` with the policy's part of `spans`. Returns whether there is any.
    pub fn clip(&self, spans: &[Span], covered: &mut Vec<Span>) -> bool {
        covered.clear();
        spans.iter().for_each(|&span| self.policy.packets().clip(span, |part| covered.push(part)));
        !covered.is_empty()
    }

    /// Loads what the sources can reach.
    pub fn load(&self, graph: &mut Graph, class: Class<'_>, outage: Option<&Outage>) {
        match &self.sources {
            Some(sources) => graph.load(class, sources, outage),
            None => graph.load_all(class, outage),
        }
    }
}
