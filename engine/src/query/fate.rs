//! How a packet's paths end, and for which packets that changed.

use std::fmt;

use super::delta_graph::DeltaGraph;
use crate::graph::forwarding::Graph;
use crate::graph::paths::{ENDLESS, Paths};
use crate::packets::collector::Collector;
use crate::packets::set::PacketSet;
use crate::rules::hop::{Hop, NodeId};
use crate::rules::node::Node;
use crate::states::changes;
use crate::states::merge::merged;
use crate::store::overlap::Coverage;

/// How the paths of a packet from one node end. With several next hops, more than one can be true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Fate {
    /// Some path ends at `@local`.
    pub delivered: bool,
    /// Some path ends at `@drop` or `@lost`.
    pub dropped: bool,
    /// Some path ends at a node with no matching rule.
    pub no_route: bool,
    /// Some path never ends.
    pub loops: bool,
}

impl Fate {
    /// The fate at a node that has no matching rule.
    const NO_ROUTE: Self = Self { delivered: false, dropped: false, no_route: true, loops: false };

    pub(crate) fn of([delivered, dropped, no_route, loops]: [bool; 4]) -> Self {
        Self { delivered, dropped, no_route, loops }
    }

    /// The fate from each vertex.
    pub(crate) fn of_all(graph: &Graph) -> Vec<Self> {
        let paths = Paths::of(graph);
        let ends: [fn(Hop) -> bool; 3] =
            [|hop| hop == Hop::LOCAL, Hop::drops, |hop| hop == Hop::NO_ROUTE];
        let [delivered, dropped, no_route] =
            ends.map(|is_end| paths.leading_to(|vertex| is_end(graph.hop(vertex)), |_| true));
        let lengths = paths.longest(|_| false, |_| 1);
        let fate = |vertex: usize| Self {
            delivered: delivered[vertex],
            dropped: dropped[vertex],
            no_route: no_route[vertex],
            loops: lengths[vertex] == ENDLESS,
        };
        graph.vertices().map(fate).collect()
    }
}

/// For example `delivered`, or `dropped or loop`.
impl fmt::Display for Fate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ends = [
            (self.delivered, "delivered"),
            (self.dropped, "dropped"),
            (self.no_route, "no route"),
            (self.loops, "loop"),
        ];
        let words: Vec<&str> = ends.iter().filter(|end| end.0).map(|end| end.1).collect();
        f.pad(&words.join(" or "))
    }
}

/// Packets whose paths from one node end differently after a change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct FateChange {
    /// Where the packets start.
    pub node: Node,
    /// How they ended before.
    pub before: Fate,
    /// How they end after.
    pub after: Fate,
    /// The packets.
    pub packets: PacketSet,
}

impl DeltaGraph {
    /// Which packets changed their fate, from which node, sorted by node. [`Self::changes`] tells where
    /// their paths part.
    pub fn fates(&self) -> Vec<FateChange> {
        type Found = Collector<(NodeId, Fate, Fate)>;
        let (plain, others) = self.split();
        let found = plain.fold(
            Coverage::Changed,
            |found: &mut Found, (old, new): &mut (Graph, Graph), pair| {
                old.load_all(pair.before, None);
                new.load_all(pair.after, None);
                let fates = [&*old, &*new].map(|graph| (graph, Fate::of_all(graph)));
                let only_old = old.nodes().filter(|&node| new.vertex(node).is_none());
                for node in new.nodes().chain(only_old) {
                    let [before, after] = fates.each_ref().map(|(graph, fates)| {
                        graph.vertex(node).map_or(Fate::NO_ROUTE, |v| fates[v])
                    });
                    if before != after {
                        found.add((node, before, after), pair.spans, || ());
                    }
                }
            },
        );
        let mut changes: Vec<FateChange> = Vec::new();
        for ((node, before, after), packets, ()) in found.finish() {
            changes.push(FateChange {
                node: self.names().node(node).clone(),
                before,
                after,
                packets,
            });
        }
        changes.sort_unstable_by(|a, b| {
            (&a.node, a.before, a.after).cmp(&(&b.node, b.before, b.after))
        });
        let others = others.iter().flat_map(|packets| changes::fates(self, packets));
        merged(
            changes,
            others,
            |c| (c.node.clone(), c.before, c.after),
            |kept, c| kept.packets.absorb(&c.packets),
        )
    }
}
