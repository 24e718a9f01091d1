//! What the paths of packets mean in terms of devices.

use std::collections::BTreeSet;

use deltanet_engine::{Network, Node, PacketSet, QueryError, Trace, Uncertainty};

use super::entries::Disposition;
use super::map::Devices;

impl Devices {
    /// All the ways in which the paths of `trace` end.
    pub fn dispositions_of(&self, trace: &Trace) -> BTreeSet<Disposition> {
        let ends = trace.steps.iter().flat_map(|step| self.dispositions(step.rule.as_ref()));
        let loops = trace.steps.iter().any(|step| step.fate.loops).then_some(Disposition::Loop);
        // A device that no rule names has no node to start from.
        ends.chain(loops).chain(trace.steps.is_empty().then_some(Disposition::NoRoute)).collect()
    }

    /// Whether unknowns decide how the paths of `packets` from one of `sources` end, or which devices and ports
    /// they visit. Ways that differ only inside a device count as the same.
    ///
    /// # Errors
    ///
    /// If a source is no node of `network`.
    pub fn uncertainty(
        &self,
        network: &Network,
        sources: &[Node],
        packets: &PacketSet,
    ) -> Result<Option<Uncertainty>, QueryError> {
        network
            .query()
            .within(packets.clone())
            .uncertainty_of_paths(sources, &self.outer_nodes(network))
    }

    /// The nodes of `network` at which packets start or arrive: all but the steps inside devices.
    pub fn outer_nodes(&self, network: &Network) -> Vec<Node> {
        let mut nodes = network.nodes();
        nodes.retain(|node| !self.is_inner(node.as_str()) && !node.is_fork());
        nodes
    }
}
