//! Reachability between neighbours, for 64 classes at once.
//!
//! This is Algorithm 3 on a sparse graph. Nodes are eliminated by least degree, which joins the
//! neighbours of each. One pass in that order and one pass back then give the exact answer for every
//! joined pair, in the sum of the squared degrees and not in the cube of the nodes. Which words to
//! combine depends on the topology alone, so it is worked out once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;

use crate::model::rules::hop::{LinkId, NodeId};

/// An arc is a link, its reverse, or a pair that elimination joins. Arcs `2 * i` and `2 * i + 1` are each
/// other's reverse. None leads from a node to itself.
pub(crate) type ArcId = u32;

#[derive(Debug, Default)]
pub(crate) struct Closure {
    /// Each arc that leads to a higher node id.
    ids: HashMap<LinkId, ArcId>,
    /// In the order of elimination: the arc between two neighbours of a node, and those from each to it.
    triangles: Vec<[ArcId; 3]>,
}

impl Closure {
    /// The steps of one triangle, on the way there and back.
    const STEPS: usize = 6;

    /// `None` if the graph is so densely knit that it needs more than `most_steps`.
    pub fn new(
        nodes: usize,
        links: impl Iterator<Item = LinkId>,
        most_steps: usize,
    ) -> Option<Self> {
        // By node, its neighbours and the arcs to them. Those that were eliminated stay in the list.
        let (mut this, mut neighbours) = (Self::default(), vec![Vec::new(); nodes]);
        links
            .filter(|link| link.from != link.to)
            .for_each(|link| _ = this.join(link, &mut neighbours));
        let (mut gone, mut is_left): (Vec<usize>, Vec<bool>) = (vec![0; nodes], vec![true; nodes]);
        let mut queue: BinaryHeap<_> =
            (0..nodes).map(|node| Reverse((neighbours[node].len(), node))).collect();
        let mut left = nodes;
        while let Some(Reverse((degree, via))) = queue.pop() {
            if !is_left[via] || degree != neighbours[via].len() - gone[via] {
                continue;
            }
            // No node has fewer neighbours, and those of the last ones are all joined.
            let to_come = degree * degree.saturating_sub(1) * (degree + 1).max(left / 2) / 6;
            if Self::STEPS * (this.triangles.len() + to_come) > most_steps {
                return None;
            }
            (is_left[via], left) = (false, left - 1);
            let mut around = std::mem::take(&mut neighbours[via]);
            around.retain(|(node, _)| is_left[node.index()]);
            for (place, &(from, to_first)) in around.iter().enumerate() {
                for &(to, to_second) in &around[place + 1..] {
                    let across = this.join(LinkId { from, to }, &mut neighbours);
                    this.triangles.push([across, to_first ^ 1, to_second ^ 1]);
                }
                gone[from.index()] += 1;
                queue.push(Reverse((
                    neighbours[from.index()].len() - gone[from.index()],
                    from.index(),
                )));
            }
        }
        Some(this)
    }

    fn join(&mut self, link: LinkId, neighbours: &mut [Vec<(NodeId, ArcId)>]) -> ArcId {
        let (from, to, next) =
            (link.from.min(link.to), link.from.max(link.to), self.arcs() as ArcId);
        let rising = *self.ids.entry(LinkId { from, to }).or_insert_with(|| {
            neighbours[from.index()].push((to, next));
            neighbours[to.index()].push((from, next + 1));
            next
        });
        rising + ArcId::from(link.from > link.to)
    }

    pub fn arcs(&self) -> usize {
        2 * self.ids.len()
    }

    pub fn arc(&self, link: LinkId) -> Option<ArcId> {
        let rising =
            self.ids.get(&LinkId { from: link.from.min(link.to), to: link.from.max(link.to) })?;
        Some(rising + ArcId::from(link.from > link.to))
    }

    /// Turns the classes that take each arc into those that get from its start to its end.
    pub fn close(&self, classes: &mut [u64]) {
        let both_ways =
            |classes: &[u64], arc: ArcId| [classes[arc as usize], classes[arc as usize ^ 1]];
        for &[across, a, b] in &self.triangles {
            let ([a_in, a_out], [b_in, b_out]) = (both_ways(classes, a), both_ways(classes, b));
            classes[across as usize] |= a_in & b_out;
            classes[across as usize ^ 1] |= b_in & a_out;
        }
        for &[across, a, b] in self.triangles.iter().rev() {
            let [a_to_b, b_to_a] = both_ways(classes, across);
            let ([a_in, a_out], [b_in, b_out]) = (both_ways(classes, a), both_ways(classes, b));
            (classes[a as usize], classes[a as usize ^ 1]) =
                (a_in | a_to_b & b_in, a_out | b_out & b_to_a);
            (classes[b as usize], classes[b as usize ^ 1]) =
                (b_in | b_to_a & a_in, b_out | a_out & a_to_b);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const NODES: usize = 20;

    fn link(from: usize, to: usize) -> LinkId {
        LinkId { from: NodeId::at(from), to: NodeId::at(to) }
    }

    proptest! {
        #![proptest_config(crate::tests::cases::config(300))]

        #[test]
        fn every_arc_agrees_with_floyd_warshall(links in vec((0..NODES, 0..NODES, any::<u64>()), 0..70)) {
            let mut all = [[0; NODES]; NODES];
            links.iter().for_each(|&(from, to, classes)| all[from][to] |= classes);
            let closure = Closure::new(NODES, links.iter().map(|l| link(l.0, l.1)), usize::MAX).unwrap();
            let by_arc = |all: &[[u64; NODES]]| {
                let mut classes = vec![0; closure.arcs()];
                for (from, to) in (0..NODES * NODES).map(|pair| (pair / NODES, pair % NODES)) {
                    closure.arc(link(from, to)).into_iter().for_each(|arc| classes[arc as usize] = all[from][to]);
                }
                classes
            };
            let mut found = by_arc(&all);
            closure.close(&mut found);
            for via in 0..NODES {
                for from in 0..NODES {
                    for to in 0..NODES {
                        all[from][to] |= all[from][via] & all[via][to];
                    }
                }
            }
            prop_assert_eq!(found, by_arc(&all));
            prop_assert!(links.iter().all(|l| l.0 == l.1 || closure.arc(link(l.0, l.1)).is_some()));
        }
    }

    #[test]
    fn a_full_mesh_is_over_a_budget_that_a_ring_meets() {
        let ring = (0..NODES).map(|node| link(node, (node + 1) % NODES));
        let mesh = (0..NODES * NODES).map(|pair| link(pair / NODES, pair % NODES));
        assert!(Closure::new(NODES, ring, 8 * NODES).is_some());
        assert!(Closure::new(NODES, mesh, 8 * NODES).is_none());
    }
}
