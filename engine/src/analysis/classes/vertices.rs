//! Which vertex each node has in one graph.

use foldhash::HashMap;

use crate::analysis::fixed_points::propagation::Vertex;
use crate::model::rules::hop::NodeId;
use crate::store::tuning::Tuning;

/// A table by node id, which grows only once a graph fills a fair share of it. So a short path through
/// a large network costs what the path does.
#[derive(Debug, Default)]
pub(crate) struct Vertices {
    table: Vec<Vertex>,
    beyond: HashMap<NodeId, Vertex>,
}

impl Vertices {
    const ABSENT: Vertex = Vertex::MAX;

    #[inline]
    pub fn get(&self, node: NodeId) -> Option<Vertex> {
        match self.table.get(node.index()) {
            Some(&vertex) => (vertex != Self::ABSENT).then_some(vertex),
            None => self.beyond.get(&node).copied(),
        }
    }

    /// Vertices are numbered in the order of their insertion.
    #[inline]
    pub fn insert(&mut self, node: NodeId, vertex: Vertex) {
        match self.table.get_mut(node.index()) {
            Some(entry) => *entry = vertex,
            None => self.insert_beyond(node, vertex),
        }
    }

    #[inline(never)]
    fn insert_beyond(&mut self, node: NodeId, vertex: Vertex) {
        self.beyond.insert(node, vertex);
        if node.index() < (vertex + 1) * Tuning::ENTRIES_A_VERTEX {
            self.table.resize((node.index() + 1).next_power_of_two(), Self::ABSENT);
            let table = &mut self.table;
            self.beyond.retain(|node, vertex| {
                table.get_mut(node.index()).map(|entry| *entry = *vertex).is_none()
            });
        }
    }

    /// Forgets every node, given all that are here.
    #[inline]
    pub fn clear(&mut self, nodes: impl Iterator<Item = NodeId>) {
        for node in nodes {
            if let Some(entry) = self.table.get_mut(node.index()) {
                *entry = Self::ABSENT;
            }
        }
        if !self.beyond.is_empty() {
            self.beyond.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_nodes_are_found_before_and_after_the_table_grows_over_them() {
        let nodes = || (0..600).map(|vertex| NodeId(vertex * 7919 % 50_021));
        let mut vertices = Vertices::default();
        for count in [3, 600, 3] {
            for (vertex, node) in nodes().take(count).enumerate() {
                assert_eq!(vertices.get(node), None);
                vertices.insert(node, vertex);
                assert!(
                    nodes()
                        .take(vertex + 1)
                        .map(|node| vertices.get(node))
                        .eq((0..=vertex).map(Some))
                );
            }
            vertices.clear(nodes().take(count));
        }
        assert!(vertices.table.len() > 50_000);
    }
}
