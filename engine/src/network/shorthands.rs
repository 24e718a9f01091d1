//! What the types of lower layers can do given a [`Network`].

use std::collections::BTreeSet;

use super::value::Network;
use crate::analysis::failure::element::Failure;
use crate::analysis::failure::sweep::Sweep;
use crate::analysis::policy::bound::validate;
use crate::model::error::QueryError;
use crate::model::policy::requirement::Policy;
use crate::model::rules::node::Link;

impl Policy {
    /// Makes sure that the policy cannot pass for want of nodes. Linear in the nodes.
    ///
    /// # Errors
    ///
    /// If a pattern matches none of [`Network::nodes`], or a list of nodes that is needed is empty.
    pub fn validate(&self, network: &Network) -> Result<(), QueryError> {
        validate(self, &network.plane.names)
    }
}

impl Sweep {
    /// A sweep over every link, both directions together, sorted.
    pub fn links(network: &Network) -> Self {
        let ends = |Link { from, to }: Link| if from <= to { (from, to) } else { (to, from) };
        let pairs: BTreeSet<_> = network.links().into_iter().map(ends).collect();
        let failures = pairs.into_iter().map(|(a, b)| Failure::link(a, b)).collect();
        Self::of_listed(failures)
    }

    /// A sweep over every link, one direction at a time as in the paper, sorted.
    pub fn directed_links(network: &Network) -> Self {
        let failures =
            network.links().into_iter().map(|l| Failure::directed(l.from, l.to)).collect();
        Self::of_listed(failures)
    }

    /// A sweep over every node that a rule names, sorted.
    pub fn nodes(network: &Network) -> Self {
        let mut nodes = network.plane.names.nodes(network.plane.topology().nodes());
        nodes.sort_unstable();
        Self::new(nodes.into_iter().map(Failure::node).collect())
    }
}
