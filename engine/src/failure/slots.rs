//! Small numbers for the hops that nodes can take, for the sweep's fast path.

use crate::graph::closure::Closure;
use crate::rules::hop::{Hop, LinkId, NodeId};

/// Gives each node's every hop a *slot*: first the closure's arcs, then for each node one for stranding
/// and one for delivery, and last one for all other hops.
#[derive(Debug)]
pub(crate) struct Slots {
    pub closure: Closure,
    /// A row for each node, by the code of the hop.
    by_hop: Vec<u32>,
    pub nodes: usize,
}

impl Slots {
    /// A denser graph is left to the general path, which walks each class by itself.
    const STEPS_A_NODE: usize = 2048;

    pub fn new(nodes: usize, links: impl Iterator<Item = LinkId>) -> Option<Self> {
        let closure = Closure::new(nodes, links, Self::STEPS_A_NODE * nodes)?;
        let mut slots = Self { closure, by_hop: Vec::new(), nodes };
        let width = slots.width();
        let mut by_hop: Vec<u32> = vec![slots.stray() as u32; nodes * width];
        let mut assign = |node: NodeId, hop: Hop, slot: usize| {
            by_hop[node.index() * width + hop.0 as usize] = slot as u32;
        };
        for (slot, arc) in slots.closure.arcs.iter().enumerate() {
            assign(arc.from, Hop::to_node(arc.to), slot);
        }
        for node in (0..nodes).map(NodeId::at) {
            for end in [Hop::NO_ROUTE, Hop::DROP, Hop::LOST] {
                assign(node, end, slots.stranding(node));
            }
            assign(node, Hop::LOCAL, slots.stranding(node) + 1);
        }
        slots.by_hop = by_hop;
        Some(slots)
    }

    fn width(&self) -> usize {
        Hop::to_node(NodeId::at(self.nodes)).0 as usize
    }

    pub fn stranding(&self, node: NodeId) -> usize {
        self.closure.arcs.len() + 2 * node.index()
    }

    pub fn stray(&self) -> usize {
        self.stranding(NodeId::at(self.nodes))
    }

    pub fn rows(&self) -> impl Iterator<Item = &[u32]> {
        self.by_hop.chunks_exact(self.width())
    }
}
