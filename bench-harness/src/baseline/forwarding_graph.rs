//! The forwarding graph of one equivalence class.

use super::change::{LinkId, Links};
use super::trie::{RowId, Trie};
use super::walk::Walker;

#[derive(Clone, Copy, Debug)]
struct Winner {
    priority: u32,
    link: LinkId,
}

/// The winning rule at each node, among the rows of the prefixes that cover a class.
///
/// A row is laid over the graph only when a check needs it, and lifted off when the search leaves
/// its prefix. So neighbouring classes share the work for the prefixes that cover both.
#[derive(Debug)]
pub struct ForwardingGraph {
    winners: Vec<Option<Winner>>,
    /// The covering rows, shortest prefix first.
    chain: Vec<RowId>,
    /// The winners that rows displaced, with their nodes.
    displaced: Vec<(u32, Option<Winner>)>,
    /// For each row that is laid, where its part of `displaced` starts.
    laid: Vec<usize>,
    walker: Walker,
}

impl ForwardingGraph {
    pub fn new(nodes: usize) -> Self {
        Self {
            winners: vec![None; nodes],
            chain: Vec::new(),
            displaced: Vec::new(),
            laid: Vec::new(),
            walker: Walker::new(nodes),
        }
    }

    /// Narrows the class to a longer prefix.
    pub fn enter(&mut self, row: RowId) {
        self.chain.push(row);
    }

    /// Undoes the last [`Self::enter`].
    pub fn leave(&mut self) {
        self.chain.pop();
        self.lift();
    }

    /// Undoes every [`Self::enter`].
    pub fn clear(&mut self) {
        self.chain.clear();
        self.lift();
    }

    /// Builds the graph, and tells whether a packet sent over `link` comes back.
    pub fn returns(&mut self, link: LinkId, trie: &Trie, links: &Links) -> bool {
        if links.target(link).is_none() {
            return false;
        }
        self.lay(trie);
        self.walker.returns(link, links, |node| links.target(self.winners[node as usize]?.link))
    }

    fn lay(&mut self, trie: &Trie) {
        for &row in &self.chain[self.laid.len()..] {
            self.laid.push(self.displaced.len());
            for entry in &trie.row(row).entries {
                let winner = &mut self.winners[entry.node as usize];
                // Later rows have longer prefixes, so they win ties.
                if winner.is_none_or(|winner| winner.priority <= entry.priority) {
                    let new = Winner { priority: entry.priority, link: entry.link };
                    self.displaced.push((entry.node, winner.replace(new)));
                }
            }
        }
    }

    fn lift(&mut self) {
        let Some(&start) = self.laid.get(self.chain.len()) else { return };
        self.laid.truncate(self.chain.len());
        for (node, winner) in self.displaced.drain(start..).rev() {
            self.winners[node as usize] = winner;
        }
    }
}
