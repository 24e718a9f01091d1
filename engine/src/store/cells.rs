//! For each node, its best rule for one prefix.

use triomphe::Arc;

use super::cell::Cell;
use super::patch::Patch;
use super::prefetch::prefetch;
use crate::rules::hop::NodeId;

pub(crate) type Entry = (NodeId, Cell);

/// Versions share cells until one writes to them.
#[derive(Clone, Debug)]
pub(crate) enum Cells {
    /// By node id, for a prefix that many of the nodes have.
    Dense { count: u32, cells: Arc<[Cell]> },
    /// The first `count` entries, sorted by node id. The others are room to grow.
    Sparse { count: u32, entries: Arc<[Entry]> },
    /// For a wide prefix that very many nodes have: see [`wide`](super::wide).
    Patched { count: u32, patch: Arc<Patch> },
}

impl Cells {
    /// Cells turn dense when one node in this many has a rule.
    const DENSE_SHARE: usize = 4;
    /// They turn sparse again at this share, far enough away that they cannot flap.
    const SPARSE_SHARE: usize = 128;
    const LEAST_ENTRIES: usize = 4;
    /// In networks up to this size, wrongly expecting many rules wastes little.
    const FEW_NODES: usize = 512;

    /// No rule yet, but about `expected` to come, in a network of this many `nodes`.
    pub fn new(expected: usize, nodes: usize) -> Self {
        if nodes <= Self::FEW_NODES && expected * Self::DENSE_SHARE >= nodes {
            Self::Dense { count: 0, cells: filled(nodes) }
        } else {
            Self::Sparse { count: 0, entries: filled(Self::LEAST_ENTRIES) }
        }
    }

    /// How many nodes have a rule.
    #[inline]
    pub fn count(&self) -> usize {
        let (Self::Dense { count, .. } | Self::Sparse { count, .. } | Self::Patched { count, .. }) =
            *self;
        count as usize
    }

    /// The cells by node id, if that is how they are kept. Later nodes have no rule.
    #[inline]
    pub fn dense(&self) -> Option<&[Cell]> {
        match self {
            Self::Dense { cells, .. } => Some(cells),
            Self::Sparse { .. } | Self::Patched { .. } => None,
        }
    }

    #[inline]
    pub fn get(&self, node: NodeId) -> Cell {
        match self {
            Self::Dense { cells, .. } => cells.get(node.index()).copied().unwrap_or(Cell::EMPTY),
            _ => self.search(node),
        }
    }

    #[inline(never)]
    fn search(&self, node: NodeId) -> Cell {
        let entries = match self {
            Self::Dense { .. } => return self.get(node),
            Self::Sparse { count, entries } => &entries[..*count as usize],
            Self::Patched { patch, .. } => return patch.get(node),
        };
        entries.binary_search_by_key(&node, |entry| entry.0).map_or(Cell::EMPTY, |at| entries[at].1)
    }

    /// Asks for what [`Self::get`] will read.
    #[inline]
    pub fn prefetch(&self, node: NodeId) {
        match self {
            Self::Dense { cells, .. } => prefetch(cells, node.index()),
            Self::Sparse { count, entries } => prefetch(entries, *count as usize / 2),
            Self::Patched { .. } => {}
        }
    }

    /// Asks for the reference count, which a clone, a drop and a write all touch. It lies right before
    /// the first item.
    #[inline]
    pub fn prefetch_count(&self) {
        match self {
            Self::Dense { cells, .. } => prefetch(cells, 0),
            Self::Sparse { entries, .. } => prefetch(entries, 0),
            Self::Patched { .. } => {}
        }
    }

    /// Writes a node's rule, or clears it. `nodes` is the size of the network.
    #[inline]
    pub fn set(&mut self, node: NodeId, cell: Cell, nodes: usize) {
        if let Self::Dense { count, cells } = self
            && node.index() < cells.len()
        {
            let slot = &mut unshared(cells)[node.index()];
            *count = *count + u32::from(slot.is_empty()) - u32::from(cell.is_empty());
            *slot = cell;
            if cell.is_empty() && *count as usize * Self::SPARSE_SHARE < cells.len() {
                self.make_sparse();
            }
        } else {
            self.set_and_reshape(node, cell, nodes);
        }
    }

    #[inline(never)]
    fn set_and_reshape(&mut self, node: NodeId, cell: Cell, nodes: usize) {
        if let Self::Patched { count, patch } = self {
            *count = *count + u32::from(patch.get(node).is_empty()) - u32::from(cell.is_empty());
            Arc::make_mut(patch).set(node, cell);
            if patch.entries.len() > patch.base.count().max(Self::LEAST_ENTRIES) {
                *self = patch.flattened(nodes);
            }
            return;
        }
        let grows = !cell.is_empty() && self.get(node).is_empty();
        if grows && (self.count() + 1) * Self::DENSE_SHARE >= nodes {
            self.make_dense(nodes);
            return self.set(node, cell, nodes);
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

    fn make_dense(&mut self, nodes: usize) {
        // Headroom keeps a network that gains its nodes one by one from copying the cells each time.
        let old_width = self.dense().map_or(0, <[Cell]>::len);
        let mut cells: Arc<[Cell]> = filled(nodes.max(old_width + old_width / 16));
        let slots = unshared(&mut cells);
        self.for_each(|node, cell| slots[node.index()] = cell);
        *self = Self::Dense { count: self.count() as u32, cells };
    }

    /// Leaves room for at least one more entry.
    #[cold]
    fn make_sparse(&mut self) {
        let mut entries: Arc<[Entry]> = filled((2 * self.count()).max(Self::LEAST_ENTRIES));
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

#[inline]
fn unshared<T: Copy>(items: &mut Arc<[T]>) -> &mut [T] {
    if !items.is_unique() {
        *items = Arc::from(&items[..]);
    }
    Arc::get_mut(items).expect("a fresh copy is unique")
}
