//! Reachability between neighbours, for 64 classes at once.
//!
//! This is Algorithm 3 on a sparse graph. Nodes are eliminated by least degree, which joins the
//! neighbours of each. One pass in that order and one pass back then give the exact answer for every
//! joined pair, in the sum of the squared degrees and not in the cube of the nodes. Which words to
//! combine depends on the topology alone, so it is worked out once.

use fixedbitset::FixedBitSet;

use crate::rules::hop::{LinkId, NodeId};

/// An arc's position in [`Closure::arcs`].
type ArcId = u32;

#[derive(Debug)]
pub(crate) struct Closure {
    /// The links, their reverses, and the pairs that elimination joins. Arcs `2 * i` and `2 * i + 1` are
    /// each other's reverse. None leads from a node to itself.
    pub arcs: Vec<LinkId>,
    /// Whatever gets along the second arc and then the third also gets along the first.
    steps: Vec<[ArcId; 3]>,
}

impl Closure {
    /// `None` if the graph is so densely knit that it needs more than `most_steps`.
    pub fn new(
        nodes: usize,
        links: impl Iterator<Item = LinkId>,
        most_steps: usize,
    ) -> Option<Self> {
        let mut graph = Undirected {
            neighbours: vec![FixedBitSet::with_capacity(nodes); nodes],
            ids: vec![0; nodes * nodes],
            arcs: Vec::new(),
        };
        links.for_each(|link| graph.join(link.from.index(), link.to.index()));
        let mut left: Vec<usize> = (0..nodes).collect();
        let mut degrees: Vec<usize> = graph.neighbours.iter().map(|n| n.count_ones(..)).collect();
        let mut triangles: Vec<[usize; 3]> = Vec::new();
        while let Some(position) = (0..left.len()).min_by_key(|&position| degrees[left[position]]) {
            let via = left.swap_remove(position);
            let around: Vec<usize> = graph.neighbours[via].ones().collect();
            for &from in &around {
                graph.neighbours[from].remove(via);
                for &to in around.iter().filter(|&&to| to != from) {
                    graph.join(from, to);
                    triangles.push([from, via, to]);
                }
                degrees[from] = graph.neighbours[from].count_ones(..);
                if 3 * triangles.len() > most_steps {
                    return None;
                }
            }
        }
        let step = |from: usize, via: usize, to: usize| {
            [(from, to), (from, via), (via, to)].map(|(a, b)| graph.ids[a * nodes + b])
        };
        let forth = triangles.iter().map(|&[from, via, to]| step(from, via, to));
        let back =
            triangles.iter().rev().flat_map(|&[a, via, b]| [step(a, b, via), step(via, a, b)]);
        let steps = forth.chain(back).collect();
        Some(Self { arcs: graph.arcs, steps })
    }

    /// Turns the classes that take each arc into those that get from its start to its end.
    pub fn close(&self, classes: &mut [u64]) {
        for step in &self.steps {
            let [whole, first, second] = step.map(|arc| arc as usize);
            classes[whole] |= classes[first] & classes[second];
        }
    }
}

struct Undirected {
    /// By node, those of its neighbours that are not yet eliminated.
    neighbours: Vec<FixedBitSet>,
    /// A matrix, which is filled in for joined pairs.
    ids: Vec<ArcId>,
    arcs: Vec<LinkId>,
}

impl Undirected {
    fn join(&mut self, a: usize, b: usize) {
        if a == b || self.neighbours[a].contains(b) {
            return;
        }
        for (from, to) in [(a, b), (b, a)] {
            self.neighbours[from].insert(to);
            self.ids[from * self.neighbours.len() + to] = self.arcs.len() as ArcId;
            self.arcs.push(LinkId { from: NodeId::at(from), to: NodeId::at(to) });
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
            let by_arc = |all: &[[u64; NODES]]| Vec::from_iter(closure.arcs.iter().map(|arc| all[arc.from.index()][arc.to.index()]));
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
            prop_assert!(links.iter().all(|l| l.0 == l.1 || closure.arcs.contains(&link(l.0, l.1))));
        }
    }

    #[test]
    fn a_full_mesh_is_over_a_budget_that_a_ring_meets() {
        let ring = (0..NODES).map(|node| link(node, (node + 1) % NODES));
        let mesh = (0..NODES * NODES).map(|pair| link(pair / NODES, pair % NODES));
        assert!(Closure::new(NODES, ring, 6 * NODES).is_some());
        assert!(Closure::new(NODES, mesh, 6 * NODES).is_none());
    }
}
