//! The rules of one prefix.

use super::cell::Cell;
use super::cells::Cells;
use crate::model::rules::hop::{Hop, NodeId};

/// A row's position in its table.
pub(crate) type RowId = u16;

/// The parent of the widest rows, which stands for the packets that no rule matches.
pub(crate) const ROOT: RowId = RowId::MAX;

/// For each node, its best rule for one prefix. Its other rules for that prefix wait in the shadow.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub cells: Cells,
    shadow: Option<Box<im::OrdMap<(NodeId, u32), Hop>>>,
    /// The row of the longest prefix around this one.
    pub parent: RowId,
    /// How many rows lie inside this one. They follow it in the table.
    pub descendants: RowId,
}

impl Row {
    pub fn new(cells: Cells) -> Self {
        Self { cells, shadow: None, parent: ROOT, descendants: 0 }
    }

    /// Rewrites the hop of every rule.
    pub fn map_hops(&mut self, mut map: impl FnMut(Hop) -> Hop) {
        self.cells.map(&mut |cell| Cell::new(cell.priority(), map(cell.hop())));
        if let Some(shadow) =
            self.shadow.as_mut().filter(|all| all.values().any(|&hop| map(hop) != hop))
        {
            **shadow = shadow.iter().map(|(&key, &hop)| (key, map(hop))).collect();
        }
    }

    #[inline]
    pub fn has_shadow(&self) -> bool {
        self.shadow.is_some()
    }

    pub fn shadowed_count(&self) -> usize {
        self.shadow.as_ref().map_or(0, |shadow| shadow.len())
    }

    /// Every shadowed rule.
    pub fn shadow(&self) -> impl Iterator<Item = (NodeId, Cell)> + '_ {
        let rules = self.shadow.iter().flat_map(|shadow| shadow.iter());
        rules.map(|(&(node, priority), &hop)| (node, Cell::new(priority, hop)))
    }

    /// A node's best shadowed rule with a priority under that of `rule`.
    #[inline]
    pub fn shadowed_under(&self, node: NodeId, rule: Cell) -> Cell {
        if self.has_shadow() { self.search_shadow(node, rule.priority()) } else { Cell::EMPTY }
    }

    #[inline(never)]
    fn search_shadow(&self, node: NodeId, limit: u32) -> Cell {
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
