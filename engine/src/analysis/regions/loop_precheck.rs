//! A loop check in which every rule with conditions both matches and misses. Only where it finds a cycle are
//! [headers followed](super::cycles).

use crate::analysis::classes::components::Components;
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::walk::Walker;
use crate::model::address::Span;
use crate::model::rules::hop::NodeId;
use crate::store::class::Class;
use crate::store::outline::Outline;

/// A class's graph with every hop that some header may take, apart from those that rewrite the destination.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PossibleHops<'a> {
    pub class: Class<'a>,
    pub outline: Option<&'a Outline>,
    /// Covers the packets in question.
    pub span: Span,
}

impl PossibleHops<'_> {
    #[inline]
    pub fn for_each_hop(&self, node: NodeId, mut visit: impl FnMut(NodeId)) {
        self.class.targets(node).iter().copied().for_each(&mut visit);
        if let Some(own) = self.outline.and_then(|outline| outline.of(node)) {
            own.hops(self.span).for_each(visit);
        }
    }
}

/// Scratch space.
#[derive(Debug, Default)]
pub(crate) struct LoopPrecheck {
    walker: Walker,
    graph: Graph,
    components: Components,
}

impl LoopPrecheck {
    /// Whether one of `starts` leads to `goal`.
    #[inline]
    pub fn leads(
        &mut self,
        hops: PossibleHops<'_>,
        starts: impl IntoIterator<Item = NodeId>,
        goal: NodeId,
    ) -> bool {
        self.walker.search_with(starts, goal, |walker, node| {
            hops.for_each_hop(node, |next| walker.discover(next))
        })
    }

    pub fn is_on_cycle(&mut self, hops: PossibleHops<'_>, node: NodeId) -> bool {
        let mut starts: Vec<NodeId> = Vec::new();
        hops.for_each_hop(node, |next| starts.push(next));
        self.leads(hops, starts, node)
    }

    /// The nodes that lie on a cycle, given all that have a rule.
    pub fn cyclic_nodes(&mut self, hops: PossibleHops<'_>, holders: &[NodeId]) -> Vec<NodeId> {
        self.graph
            .load_with(holders, |node, targets| hops.for_each_hop(node, |next| targets.push(next)));
        self.components.cyclic_nodes(&self.graph)
    }
}
