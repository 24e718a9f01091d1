//! For each node, its best rule for one prefix.

use triomphe::Arc;

use super::cell::Cell;
use super::compact::{Compact, Layout};
use super::patch::Patch;
use super::prefetch::{prefetch, prefetch_all};
use super::tuning::Tuning;
use crate::model::rules::hop::NodeId;

pub(crate) type Entry = (NodeId, Cell);

/// Versions share cells until one writes to them.
#[derive(Clone, Debug)]
pub(crate) enum Cells {
    /// By node id, for a prefix that many of the nodes have.
    Compact { count: u32, layout: Layout, bytes: Arc<[u8]> },
    /// The same, where there are too many nodes or groups for that.
    Dense { count: u32, cells: Arc<[Cell]> },
    /// The first `count` entries, sorted by node id. The others are room to grow.
    Sparse { count: u32, entries: Arc<[Entry]> },
    /// For a wide prefix that very many nodes have: see [`wide`](super::wide).
    Patched { count: u32, patch: Arc<Patch> },
}

impl Cells {
    /// No rule yet, but about `expected` to come, in a network of this many `nodes`.
    pub fn new(expected: usize, nodes: usize) -> Self {
        let is_dense = nodes <= Tuning::FEW_NODES && expected * Tuning::DENSE_SHARE >= nodes;
        match Layout::new(nodes).filter(|_| is_dense) {
            Some(layout) => Self::Compact { count: 0, layout, bytes: layout.blank() },
            None => Self::Sparse { count: 0, entries: filled(Tuning::LEAST_ENTRIES) },
        }
    }

    /// How many nodes have a rule.
    #[inline]
    pub fn count(&self) -> usize {
        let (Self::Compact { count, .. }
        | Self::Dense { count, .. }
        | Self::Sparse { count, .. }
        | Self::Patched { count, .. }) = *self;
        count as usize
    }

    /// Whether so many of the `nodes` have a rule that a pass over all of them pays.
    #[inline]
    pub fn is_dense(&self, nodes: usize) -> bool {
        self.count() * Tuning::DENSE_SHARE >= nodes
    }

    #[inline(always)]
    pub fn compact(&self) -> Option<Compact<'_>> {
        match self {
            Self::Compact { layout, bytes, .. } => Some(Compact { layout: *layout, bytes }),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn get(&self, node: NodeId) -> Cell {
        self.compact().map_or_else(|| self.search(node), |cells| cells.get(node))
    }

    #[inline(never)]
    fn search(&self, node: NodeId) -> Cell {
        let entries = match self {
            Self::Compact { .. } => return self.get(node),
            Self::Dense { cells, .. } => {
                return cells.get(node.index()).copied().unwrap_or_default();
            }
            Self::Sparse { count, entries } => &entries[..*count as usize],
            Self::Patched { patch, .. } => return patch.get(node),
        };
        entries.binary_search_by_key(&node, |entry| entry.0).map_or(Cell::EMPTY, |at| entries[at].1)
    }

    /// Asks for what [`Self::get`] will read.
    #[inline(always)]
    pub fn prefetch(&self, node: NodeId) {
        match self.compact() {
            Some(cells) => cells.prefetch(node),
            None => self.prefetch_search(node),
        }
    }

    #[inline(never)]
    fn prefetch_search(&self, node: NodeId) {
        match self {
            Self::Dense { cells, .. } => prefetch(cells, node.index()),
            Self::Sparse { count, entries } => prefetch(entries, *count as usize / 2),
            Self::Compact { .. } | Self::Patched { .. } => {}
        }
    }

    /// Asks for every cell.
    #[inline]
    pub fn prefetch_all(&self) {
        match self {
            Self::Compact { bytes, .. } => prefetch_all(bytes),
            Self::Sparse { count, entries } => prefetch_all(&entries[..*count as usize]),
            Self::Dense { .. } | Self::Patched { .. } => {}
        }
    }

    /// Asks for the reference count, which a clone, a drop and a write all touch. It lies right before
    /// the first item.
    #[inline]
    pub fn prefetch_count(&self) {
        match self {
            Self::Compact { bytes, .. } => prefetch(bytes, 0),
            Self::Dense { cells, .. } => prefetch(cells, 0),
            Self::Sparse { entries, .. } => prefetch(entries, 0),
            Self::Patched { .. } => {}
        }
    }

    /// Writes a node's rule, or clears it. `nodes` is the size of the network.
    #[inline]
    pub fn set(&mut self, node: NodeId, cell: Cell, nodes: usize) {
        self.replace(node, self.get(node), cell, nodes);
    }

    /// [`Self::set`], given the node's `old` rule.
    #[inline(always)]
    pub fn replace(&mut self, node: NodeId, old: Cell, cell: Cell, nodes: usize) {
        if !self.replace_in_place(node, old, cell) {
            self.set_and_reshape(node, cell, nodes);
        }
    }

    /// Writes the cell if the cells are compact and keep their layout. Returns whether they do.
    #[inline(always)]
    fn replace_in_place(&mut self, node: NodeId, old: Cell, cell: Cell) -> bool {
        let Self::Compact { count, layout, bytes } = self else { return false };
        let cells = Compact { layout: *layout, bytes };
        let others = *count - u32::from(!old.is_empty());
        let fits = cells.fits(node, cell, others == 0)
            && !(cell.is_empty() && others as usize * Tuning::SPARSE_SHARE < layout.nodes());
        if fits {
            layout.write(unshared(bytes), node, cell, cell.is_empty());
            *count = others + u32::from(!cell.is_empty());
        }
        fits
    }

    #[inline(never)]
    fn set_and_reshape(&mut self, node: NodeId, cell: Cell, nodes: usize) {
        if let Self::Dense { count, cells } = self
            && node.index() < cells.len()
        {
            let slot = &mut unshared(cells)[node.index()];
            *count = *count + u32::from(slot.is_empty()) - u32::from(cell.is_empty());
            *slot = cell;
            if cell.is_empty() && *count as usize * Tuning::SPARSE_SHARE < cells.len() {
                self.make_sparse();
            }
            return;
        }
        if let Self::Patched { count, patch } = self {
            *count = *count + u32::from(patch.get(node).is_empty()) - u32::from(cell.is_empty());
            Arc::make_mut(patch).set(node, cell);
            if patch.entries.len() > patch.base.count().max(Tuning::LEAST_ENTRIES) {
                *self = patch.flattened(nodes);
            }
            return;
        }
        let grows = !cell.is_empty() && self.get(node).is_empty();
        let outgrows_layout = grows || !cell.is_empty() && self.compact().is_some();
        let share = Layout::new(nodes).map_or(Tuning::DENSE_SHARE, |_| Tuning::COMPACT_SHARE);
        // A row that was laid out for all nodes still expects their rules.
        let expects_many = nodes <= Tuning::FEW_NODES
            && self.compact().is_some_and(|cells| cells.layout.nodes() >= nodes);
        if outgrows_layout && (expects_many || (self.count() + 1) * share >= nodes) {
            let mut entries = self.entries();
            entries.retain(|entry| entry.0 != node);
            entries.push((node, cell));
            return self.make_dense(&entries, nodes);
        }
        let fits = |count: usize, room: usize| {
            count + usize::from(grows) <= room && room <= 8 * (count + 1)
        };
        if !matches!(self, Self::Sparse { count, entries } if fits(*count as usize, entries.len()))
        {
            self.make_sparse();
        }
        let Self::Sparse { count, entries } = self else { return };
        let (entries, end) = (unshared(entries), *count as usize);
        match (entries[..end].binary_search_by_key(&node, |entry| entry.0), cell.is_empty()) {
            (Ok(at), false) => entries[at].1 = cell,
            (Ok(at), true) => {
                entries.copy_within(at + 1..end, at);
                *count -= 1;
            }
            (Err(at), false) => {
                entries.copy_within(at..end, at + 1);
                entries[at] = (node, cell);
                *count += 1;
            }
            (Err(_), true) => {}
        }
    }

    fn entries(&self) -> Vec<Entry> {
        let mut entries: Vec<Entry> = Vec::with_capacity(self.count() + 1);
        self.for_each(|node, cell| entries.push((node, cell)));
        entries
    }

    /// Replaces the rules. A row that had several priorities keeps the room for them, so that it cannot flap.
    fn make_dense(&mut self, entries: &[Entry], nodes: usize) {
        let (old_width, was_mixed) = match (&*self, self.compact()) {
            (Self::Dense { cells, .. }, _) => (cells.len(), true),
            (_, Some(cells)) => (cells.layout.nodes(), cells.priority().is_none()),
            _ => (0, false),
        };
        // Headroom keeps a network that gains its nodes one by one from copying the cells each time.
        let width =
            if nodes > old_width { nodes.max(old_width + old_width / 16) } else { old_width };
        let is_mixed = was_mixed
            || entries.windows(2).any(|pair| pair[0].1.priority() != pair[1].1.priority());
        let layout = Layout::new(width)
            .and_then(|layout| {
                entries.iter().try_fold(layout, |layout, entry| layout.with_hop(entry.1.hop()))
            })
            .map(|layout| if is_mixed { layout.with_own_priorities() } else { layout });
        let count = entries.len() as u32;
        *self = if let Some(mut layout) = layout {
            let mut bytes = layout.blank();
            let slots = unshared(&mut bytes);
            entries.iter().for_each(|&(node, cell)| layout.write(slots, node, cell, false));
            Self::Compact { count, layout, bytes }
        } else {
            let mut cells: Arc<[Cell]> = filled(width);
            let slots = unshared(&mut cells);
            entries.iter().for_each(|&(node, cell)| slots[node.index()] = cell);
            Self::Dense { count, cells }
        };
    }

    /// Leaves room for at least one more entry.
    #[cold]
    fn make_sparse(&mut self) {
        let mut entries: Arc<[Entry]> = filled((2 * self.count()).max(Tuning::LEAST_ENTRIES));
        let (slots, mut count) = (unshared(&mut entries), 0);
        self.for_each(|node, cell| {
            slots[count] = (node, cell);
            count += 1;
        });
        *self = Self::Sparse { count: count as u32, entries };
    }

    /// Visits each node's rule, in the order of their ids.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(NodeId, Cell)) {
        match self {
            Self::Compact { layout, bytes, .. } => {
                Compact { layout: *layout, bytes }.for_each(visit)
            }
            Self::Dense { cells, .. } => {
                for (node, &cell) in cells.iter().enumerate() {
                    if !cell.is_empty() {
                        visit(NodeId(node as u32), cell);
                    }
                }
            }
            Self::Sparse { count, entries } => {
                entries[..*count as usize].iter().for_each(|&(node, cell)| visit(node, cell));
            }
            Self::Patched { patch, .. } => patch.for_each(&mut visit),
        }
    }

    pub fn patch(&self) -> Option<&Patch> {
        match self {
            Self::Patched { patch, .. } => Some(patch),
            _ => None,
        }
    }

    /// The only nodes whose rules can differ in `other`, if the two share their memory.
    pub fn differences<'a>(&'a self, other: &'a Self) -> Option<impl Iterator<Item = NodeId> + 'a> {
        let parts = |cells: &'a Self| {
            cells.patch().map_or((cells, &[][..]), |own| (&own.base, &own.entries[..]))
        };
        let ((ours, our_entries), (theirs, their_entries)) = (parts(self), parts(other));
        ours.is_shared_with(theirs)
            .then(|| our_entries.iter().chain(their_entries).map(|entry| entry.0))
    }

    /// Whether both are the very same memory.
    fn is_shared_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Compact { bytes, .. }, Self::Compact { bytes: other, .. }) => {
                Arc::ptr_eq(bytes, other)
            }
            (Self::Dense { cells, .. }, Self::Dense { cells: other, .. }) => {
                Arc::ptr_eq(cells, other)
            }
            (Self::Sparse { entries, .. }, Self::Sparse { entries: other, .. }) => {
                Arc::ptr_eq(entries, other)
            }
            _ => false,
        }
    }

    /// Rewrites every rule. Cells that stay as they are stay shared.
    pub fn map(&mut self, map: &mut dyn FnMut(Cell) -> Cell) {
        let mut changes = false;
        self.patch()
            .map_or(&*self, |patch| &patch.base)
            .for_each(|_, cell| changes |= map(cell) != cell);
        let mut rewrite =
            |cell: &mut Cell| *cell = if cell.is_empty() { *cell } else { map(*cell) };
        match self {
            Self::Patched { patch, .. } => {
                let Patch { base, entries, .. } = Arc::make_mut(patch);
                entries.iter_mut().for_each(|entry| rewrite(&mut entry.1));
                changes.then(|| base.map(map));
            }
            _ if !changes => {}
            Self::Compact { layout, .. } => {
                let (nodes, mut entries) = (layout.nodes(), self.entries());
                entries.iter_mut().for_each(|entry| rewrite(&mut entry.1));
                self.make_dense(&entries, nodes);
            }
            Self::Dense { cells, .. } => unshared(cells).iter_mut().for_each(rewrite),
            Self::Sparse { count, entries } => {
                unshared(entries)[..*count as usize]
                    .iter_mut()
                    .for_each(|entry| rewrite(&mut entry.1));
            }
        }
    }
}

fn filled<T: Copy + Default>(length: usize) -> Arc<[T]> {
    std::iter::repeat_n(T::default(), length).collect()
}

#[inline(always)]
fn unshared<T: Copy>(items: &mut Arc<[T]>) -> &mut [T] {
    #[inline(never)]
    fn copy<T: Copy>(items: &mut Arc<[T]>) {
        *items = Arc::from(&items[..]);
    }
    if !items.is_unique() {
        copy(items);
    }
    Arc::get_mut(items).expect("a fresh copy is unique")
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::model::rules::hop::Hop;

    #[test]
    fn a_row_from_a_smaller_network_is_not_widened_for_its_few_rules() {
        let far = Hop::to_node(NodeId(999));
        for rule in [Cell::new(5, Hop::to_group(0)), Cell::new(5, far), Cell::new(6, Hop::DROP)] {
            let mut cells = Cells::new(3, 3);
            (0..3).for_each(|node| cells.set(NodeId(node), Cell::new(5, Hop::LOCAL), 3));
            cells.set(NodeId(0), rule, 1000);
            assert!(matches!(cells, Cells::Sparse { count: 3, .. }), "{rule:?}");
            assert_eq!(cells.get(NodeId(0)), rule);
        }
    }

    proptest! {
        #![proptest_config(crate::tests::cases::config(300))]

        /// Sizes and hops on both sides of what each layout holds.
        #[test]
        fn every_layout_reads_like_a_map(
            nodes in select(&[3_usize, 12, 252, 253, 32_764, 32_765][..]),
            writes in prop::collection::vec((0..40_usize, 0..14_usize, select(&[5, 5, 5, 5, 5, 5, 0, u32::MAX][..])), 0..60),
        ) {
            let last = Hop::to_node(NodeId::at(nodes - 1));
            let groups = [0, 0x7fff, 0x8000].map(Hop::to_group);
            let hops = [[Hop::DROP, Hop::LOCAL, last, last, last, last, last].as_slice(), &groups].concat();
            let (mut cells, mut model) = (Cells::new(nodes, nodes), BTreeMap::new());
            let filler = (0..nodes / 3).map(|node| (NodeId::at(node), Cell::new(5, Hop::LOCAL)));
            let writes = writes.into_iter().map(|(node, hop, priority)| {
                (NodeId::at(nodes - 1 - node % nodes), hops.get(hop).map_or(Cell::EMPTY, |&hop| Cell::new(priority, hop)))
            });
            for (node, cell) in filler.chain(writes) {
                cells.set(node, cell, nodes);
                model.insert(node, cell);
                prop_assert_eq!(cells.get(node), cell);
            }
            model.retain(|_, cell| !cell.is_empty());
            prop_assert_eq!((cells.count(), cells.entries()), (model.len(), Vec::from_iter(model)));
            prop_assert_eq!(cells.get(NodeId::UNKNOWN), Cell::EMPTY);
        }
    }
}
