//! The loop check of both baselines: one walk from the node that changed.

use super::change::{LinkId, Links};

/// Remembers the last walk that visited each node, so that no walk has anything to clear.
#[derive(Debug)]
pub struct Walker {
    visits: Vec<u64>,
    walk: u64,
}

impl Walker {
    pub fn new(nodes: usize) -> Self {
        Self { visits: vec![0; nodes], walk: 0 }
    }

    /// Whether a packet sent over `link` comes back to the link's source.
    pub fn returns(
        &mut self,
        link: LinkId,
        links: &Links,
        mut next_hop: impl FnMut(u32) -> Option<u32>,
    ) -> bool {
        self.walk += 1;
        let source = links.source(link);
        let mut position = links.target(link);
        while let Some(node) = position {
            if node == source {
                return true;
            }
            if std::mem::replace(&mut self.visits[node as usize], self.walk) == self.walk {
                return false;
            }
            position = next_hop(node);
        }
        false
    }
}
