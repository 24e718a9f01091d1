//! The rules of one prefix.

use super::cell::Cell;
use crate::rules::hop::{Hop, NodeId};

/// A row's position in its table.
pub(crate) type RowId = u16;

/// The parent of the widest rows, which stands for the packets that no rule matches.
pub(crate) const ROOT: RowId = RowId::MAX;

/// For each node, its best rule for one prefix. Its other rules for that prefix wait in the shadow.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    cells: Cells,
    shadow: Option<Box<im::OrdMap<(NodeId, u32), Hop>>>,
    /// How many cells hold a rule.
    count: u32,
    /// The row of the longest prefix around this one.
    pub parent: RowId,
    /// How many rows lie inside this one. They follow it in the table.
    pub descendants: RowId,
}

#[derive(Clone, Debug, PartialEq)]
enum Cells {
    /// By node id, for a prefix that many of the nodes have.
    Dense(Box<[Cell]>),
    /// Sorted by node id.
    Sparse(Vec<(NodeId, Cell)>),
}

impl Row {
    /// A row turns dense when one node in this many has a rule in it.
    const DENSE_SHARE: usize = 4;
    /// It turns sparse again at this share, far enough away that it cannot flap.
    const SPARSE_SHARE: usize = 32;

    pub fn new(parent: RowId, descendants: RowId) -> Self {
        Self { cells: Cells::Sparse(Vec::new()), shadow: None, count: 0, parent, descendants }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count as usize
    }

    #[inline]
    pub fn get(&self, node: NodeId) -> Cell {
        match &self.cells {
            Cells::Dense(cells) => cells.get(node.index()).copied().unwrap_or(Cell::EMPTY),
            Cells::Sparse(cells) => cells
                .binary_search_by_key(&node, |entry| entry.0)
                .map_or(Cell::EMPTY, |position| cells[position].1),
        }
    }

    /// Writes a node's best rule, or clears it. `nodes` is the size of the network.
    #[inline]
    pub fn set(&mut self, node: NodeId, cell: Cell, nodes: usize) {
        if let Cells::Dense(cells) = &mut self.cells
            && let Some(slot) = cells.get_mut(node.index())
        {
            self.count = self.count + u32::from(slot.is_empty()) - u32::from(cell.is_empty());
            *slot = cell;
            if cell.is_empty() && self.count as usize * Self::SPARSE_SHARE < cells.len() {
                self.make_sparse();
            }
        } else {
            self.set_and_reshape(node, cell, nodes);
        }
    }

    fn set_and_reshape(&mut self, node: NodeId, cell: Cell, nodes: usize) {
        if !cell.is_empty() && (self.count() + 1) * Self::DENSE_SHARE >= nodes {
            self.make_dense(nodes);
            return self.set(node, cell, nodes);
        }
        self.make_sparse();
        let Cells::Sparse(cells) = &mut self.cells else { return };
        match (cells.binary_search_by_key(&node, |entry| entry.0), cell.is_empty()) {
            (Ok(position), false) => cells[position].1 = cell,
            (Ok(position), true) => {
                cells.remove(position);
                cells.shrink_to(4 * cells.len().next_power_of_two());
            }
            (Err(position), false) => cells.insert(position, (node, cell)),
            (Err(_), true) => {}
        }
        self.count = cells.len() as u32;
    }

    fn make_dense(&mut self, nodes: usize) {
        // Headroom keeps a network that gains its nodes one by one from copying the row each time.
        let width = match &self.cells {
            Cells::Dense(cells) => nodes.max(cells.len() + cells.len() / 16),
            Cells::Sparse(_) => nodes,
        };
        let mut dense: Box<[Cell]> = vec![Cell::EMPTY; width].into();
        self.for_each(|node, cell| dense[node.index()] = cell);
        self.cells = Cells::Dense(dense);
    }

    #[cold]
    fn make_sparse(&mut self) {
        if let Cells::Dense(_) = self.cells {
            let mut sparse: Vec<(NodeId, Cell)> = Vec::with_capacity(self.count());
            self.for_each(|node, cell| sparse.push((node, cell)));
            self.cells = Cells::Sparse(sparse);
        }
    }

    /// Visits each node's best rule.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(NodeId, Cell)) {
        match &self.cells {
            Cells::Dense(cells) => (0..)
                .zip(cells)
                .filter(|(_, cell)| !cell.is_empty())
                .for_each(|(node, &cell)| visit(NodeId(node), cell)),
            Cells::Sparse(cells) => cells.iter().for_each(|&(node, cell)| visit(node, cell)),
        }
    }

    /// True only if the best rules are the same. Equal rules in another form give false.
    pub fn has_same_cells(&self, other: &Self) -> bool {
        self.cells == other.cells
    }

    /// Rewrites the hop of every rule.
    pub fn map_hops(&mut self, mut map: impl FnMut(Hop) -> Hop) {
        let mut rewrite = |cell: &mut Cell| {
            if !cell.is_empty() {
                *cell = Cell::new(cell.priority(), map(cell.hop()));
            }
        };
        match &mut self.cells {
            Cells::Dense(cells) => cells.iter_mut().for_each(rewrite),
            Cells::Sparse(cells) => cells.iter_mut().for_each(|entry| rewrite(&mut entry.1)),
        }
        if let Some(shadow) = &mut self.shadow {
            **shadow = shadow.iter().map(|(&key, &hop)| (key, map(hop))).collect();
        }
    }

    /// Every shadowed rule.
    pub fn shadow(&self) -> impl Iterator<Item = (NodeId, Cell)> + '_ {
        let rules = self.shadow.iter().flat_map(|shadow| shadow.iter());
        rules.map(|(&(node, priority), &hop)| (node, Cell::new(priority, hop)))
    }

    /// A node's best shadowed rule with a priority under `limit`.
    #[inline]
    pub fn shadowed_under(&self, node: NodeId, limit: u32) -> Cell {
        let found = self.shadow.as_ref().and_then(|s| s.get_prev(&(node, limit.checked_sub(1)?)));
        match found {
            Some((&(owner, priority), &hop)) if owner == node => Cell::new(priority, hop),
            _ => Cell::EMPTY,
        }
    }

    pub fn is_shadowed(&self, node: NodeId, rule: Cell) -> bool {
        let hop = self.shadow.as_ref().and_then(|shadow| shadow.get(&(node, rule.priority())));
        hop == Some(&rule.hop())
    }

    /// Puts a rule in the shadow. Returns the one that it replaces.
    pub fn add_shadowed(&mut self, node: NodeId, rule: Cell) -> Cell {
        let replaced =
            self.shadow.get_or_insert_default().insert((node, rule.priority()), rule.hop());
        replaced.map_or(Cell::EMPTY, |hop| Cell::new(rule.priority(), hop))
    }

    pub fn remove_shadowed(&mut self, node: NodeId, rule: Cell) {
        self.shadow.take_if(|shadow| {
            shadow.remove(&(node, rule.priority()));
            shadow.is_empty()
        });
    }
}
