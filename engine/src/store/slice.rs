//! A range of addresses, with every rule that overlaps it.

use triomphe::Arc;

use super::cell::Cell;
use super::cells::Cells;
use super::class::View;
use super::edits::{Edit, Edits, NO_EDITS};
use super::groups::Groups;
use super::prefetch::prefetch_from;
use super::row::{Row, RowId};
use super::row_index::RowIndex;
use super::table::Table;
use super::tuning::Tuning;
use super::wide::SharedRow;
use crate::model::address::{Address, Prefix, Span};
use crate::model::rules::hop::{Group, Hop, NodeId};

/// What a write needs to know about the network around the slice.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// How many node ids are in use.
    pub nodes: usize,
    pub tuning: &'static Tuning,
}

impl Shape {
    /// Whether a row can grow so large that slices share it.
    #[inline]
    pub fn may_share_rows(self) -> bool {
        self.nodes > self.tuning.shared_cells
    }
}

/// No packet's fate depends on another slice, so whoever holds `&mut Slice` needs nothing else.
///
/// A prefix is *inner* if it starts after the slice does. Only those can be moved out by a split.
#[derive(Clone, Debug)]
#[repr(C)] // What every operation reads comes first, next to the reference count.
pub(crate) struct Slice<A> {
    pub first: A,
    pub last: A,
    /// How many cells of inner prefixes hold a rule.
    inner_cells: usize,
    table: Ownership<A>,
}

#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant)] // Nearly every slice owns its table.
enum Ownership<A> {
    /// Inline, which saves each operation a cache miss.
    Own(Table<A>),
    /// From an older version of the slice, which owns it. The edits never empty a row, so the table alone
    /// tells which prefixes exist.
    Borrowed(Arc<Slice<A>>, Edits),
}

impl<A: Address> Slice<A> {
    /// The whole address space, with no rule.
    pub fn whole() -> Self {
        Self::new(A::ZERO, A::MAX, Table::default())
    }

    fn new(first: A, last: A, table: Table<A>) -> Self {
        let inner = table.prefixes.iter().zip(&table.rows).filter(|(p, _)| p.first > first);
        let inner_cells = inner.map(|(_, row)| row.cells.count()).sum();
        Self { first, last, table: Ownership::Own(table), inner_cells }
    }

    /// The slice for writing. If another version shares it, this one gets a successor that borrows its table.
    #[inline]
    pub fn unshared(this: &mut Arc<Self>) -> &mut Self {
        if !this.is_unique() {
            *this = Self::successor(this);
        }
        Arc::get_mut(this).expect("a fresh copy is unique")
    }

    #[inline(never)]
    fn successor(this: &Arc<Self>) -> Arc<Self> {
        let table = match &this.table {
            Ownership::Own(_) => Ownership::Borrowed(this.clone(), NO_EDITS.clone()),
            borrowed => borrowed.clone(),
        };
        Arc::new(Self { table, ..**this })
    }

    #[inline(always)]
    pub fn view(&self) -> View<'_> {
        let table = self.table();
        View {
            span: Span::new(self.first, self.last),
            prefixes: A::erase(&table.prefixes),
            rows: &table.rows,
            edits: self.edits(),
            groups: &table.groups,
        }
    }

    #[inline(always)]
    pub fn table(&self) -> &Table<A> {
        let owner = match &self.table {
            Ownership::Own(table) => return table,
            Ownership::Borrowed(owner, _) => owner,
        };
        owner.own_table().expect("a slice lends only its own table")
    }

    /// The table, unless it is borrowed.
    #[inline(always)]
    fn own_table(&self) -> Option<&Table<A>> {
        match &self.table {
            Ownership::Own(table) => Some(table),
            Ownership::Borrowed(..) => None,
        }
    }

    #[inline]
    fn edits(&self) -> &Edits {
        match &self.table {
            Ownership::Own(_) => &NO_EDITS,
            Ownership::Borrowed(_, edits) => edits,
        }
    }

    /// The table, copied if it is shared, with the edits written into it.
    #[inline]
    pub fn table_mut(&mut self, shape: Shape) -> &mut Table<A> {
        if let Ownership::Borrowed(..) = self.table {
            self.take_over_table(shape);
        }
        match &mut self.table {
            Ownership::Own(table) => table,
            Ownership::Borrowed(..) => unreachable!("the table was taken over"),
        }
    }

    #[inline(never)]
    fn take_over_table(&mut self, shape: Shape) {
        const AHEAD: usize = 3;
        let Ownership::Borrowed(owner, edits) = &mut self.table else { return };
        let mut table = match Arc::get_mut(owner) {
            Some(owner) => std::mem::take(owner.table_mut(shape)),
            None => owner.table().clone(),
        };
        let (rows, edits) = (&mut table.rows, edits.sorted());
        for (position, edit) in edits.iter().enumerate() {
            let coming = edits.get(position + AHEAD).map(|edit| &rows[usize::from(edit.row)].cells);
            coming.into_iter().for_each(Cells::prefetch_all);
            rows[usize::from(edit.row)].cells.set(edit.node, edit.cell, shape.nodes);
        }
        self.table = Ownership::Own(table);
    }

    /// Asks for the slice itself, and reads nothing.
    #[inline]
    pub fn prefetch_head(&self) {
        prefetch_from(&self.first, size_of::<Self>() - size_of::<RowIndex>());
    }

    /// Asks for the head of a borrowed table, and the edits.
    #[inline]
    pub fn prefetch_table(&self) {
        if let Ownership::Borrowed(owner, edits) = &self.table {
            owner.prefetch_head();
            edits.prefetch();
        }
    }

    #[inline]
    pub fn row_mut(&mut self, row: RowId, shape: Shape) -> &mut Row {
        &mut self.table_mut(shape).rows[usize::from(row)]
    }

    /// Replaces `old`, a node's best rule for the prefix of `row`. No cell is written elsewhere.
    #[inline(always)]
    pub fn set(&mut self, row: RowId, node: NodeId, old: Cell, new: Cell, shape: Shape) {
        let is_inner = self.table().prefixes[usize::from(row)].first > self.first;
        self.inner_cells += usize::from(is_inner & old.is_empty());
        self.inner_cells -= usize::from(is_inner & new.is_empty());
        match &mut self.table {
            Ownership::Own(table) => {
                table.rows[usize::from(row)].cells.replace(node, old, new, shape.nodes)
            }
            Ownership::Borrowed(..) => self.set_borrowed(Edit { row, node, cell: new }, old, shape),
        }
    }

    /// Adds an edit if an older version still has the table, and otherwise takes the table over.
    #[inline(never)]
    fn set_borrowed(&mut self, edit: Edit, old: Cell, shape: Shape) {
        let is_shared = matches!(&self.table, Ownership::Borrowed(owner, _) if !owner.is_unique());
        if is_shared
            && self.can_patch(edit.row, edit.cell, shape.tuning)
            && let Ownership::Borrowed(_, edits) = &mut self.table
        {
            edits.set(edit, shape.tuning);
        } else {
            self.row_mut(edit.row, shape).cells.replace(edit.node, old, edit.cell, shape.nodes);
        }
    }

    /// Adds an empty row where [`Table::find`] said that it belongs.
    #[inline(never)]
    pub fn create_row(&mut self, row: RowId, prefix: Prefix<A>, shape: Shape) -> RowId {
        self.table_mut(shape).create_row(row, prefix, shape.nodes);
        row
    }

    #[inline(never)]
    pub fn remove_row(&mut self, row: RowId, shape: Shape) {
        self.table_mut(shape).remove_row(row);
    }

    /// Whether there is room for an edit, and the row has a rule both with it and without any. The
    /// table's count for a row is then zero only if the row is empty.
    fn can_patch(&self, row: RowId, new: Cell, tuning: &Tuning) -> bool {
        let count = self.table().rows[usize::from(row)].cells.count();
        let has_other_rules = || {
            let mut live: usize = 0;
            self.view().for_each_cell(row, |_, _| live += 1);
            live > 1
        };
        self.edits().len() < tuning.edits
            && count > 0
            && (!new.is_empty()
                || count > self.edits().of_row(row).count() + 1
                || has_other_rules())
    }

    /// The code for `group` in this slice, which it gets if it has none.
    pub fn intern(&mut self, group: &Group, shape: Shape) -> Hop {
        self.table()
            .groups
            .find(group)
            .unwrap_or_else(|| self.table_mut(shape).groups.intern(group))
    }

    /// Reclaims unused groups, once enough may have gathered to pay for a pass over the cells.
    #[inline]
    pub fn collect_groups(&mut self, shape: Shape) {
        let spare = shape.tuning.spare_groups + self.inner_cells / 64;
        if self.table().groups.len() > 2 * self.table().groups_when_built + spare {
            let mut table = Table::default();
            self.move_rows(&mut table, |_| true, shape);
            *self = Self::new(self.first, self.last, table);
        }
    }

    fn inner_prefixes(&self) -> &[Prefix<A>] {
        let prefixes = &self.table().prefixes;
        &prefixes[prefixes.partition_point(|prefix| prefix.first <= self.first)..]
    }

    #[inline]
    pub fn is_overfull(&self, tuning: &Tuning) -> bool {
        let too_large = |rows: usize| {
            rows > tuning.slice_rows
                || (self.inner_cells > tuning.slice_cells && rows > Tuning::LEAST_ROWS)
        };
        too_large(self.table().rows.len()) && too_large(self.inner_prefixes().len())
    }

    /// Whether this slice and the `next` are better off as one. Together they stay far from a split.
    pub fn should_merge(&self, next: &Self, tuning: &Tuning) -> bool {
        let ours = self.inner_prefixes().len();
        let theirs = next.table().prefixes.iter().filter(|p| p.first >= next.first).count();
        let small = 2 * (ours + theirs) <= tuning.slice_rows
            && 2 * (self.inner_cells + next.inner_cells) <= tuning.slice_cells;
        small || theirs == 0
    }

    /// Where to split an overfull slice: near its middle, and under the fewest wide prefixes, since
    /// both halves get a copy of those.
    pub fn middle(&self) -> A {
        let (total, inner) = (self.table().rows.len(), self.inner_prefixes().len());
        let (middle, reach) = (total - inner.div_ceil(2), inner / 6);
        let view = self.view();
        let cost = |&row: &usize| (view.class(row as RowId).chain().count(), row.abs_diff(middle));
        let row = (middle - reach..=middle + reach).min_by_key(cost).unwrap_or(middle);
        self.table().prefixes[row].first
    }

    /// Keeps the addresses before `at`, and returns the others.
    pub fn split_off(&mut self, at: A, shape: Shape) -> Self {
        let (rows, groups) = self.table_mut(shape).take_rows();
        let (mut low, mut high) = (Table::default(), Table::default());
        for (prefix, row) in rows {
            if prefix.first >= at {
                high.adopt_row(prefix, row, &groups);
                continue;
            }
            if prefix.last() >= at {
                high.adopt_row(prefix, row.clone(), &groups);
            }
            low.adopt_row(prefix, row, &groups);
        }
        let high = Self::new(at, self.last, high);
        *self = Self::new(self.first, at - A::ONE, low);
        high
    }

    /// Takes over the slice right after this one.
    pub fn absorb(&mut self, mut next: Self, shape: Shape) {
        let (mut table, boundary) = (Table::default(), next.first);
        self.move_rows(&mut table, |_| true, shape);
        next.move_rows(&mut table, |prefix| prefix.first >= boundary, shape);
        *self = Self::new(self.first, next.last, table);
    }

    pub fn inner_cells(&self) -> usize {
        self.inner_cells
    }

    /// Replaces the row of `prefix` with one that has the same rules.
    pub fn adopt_shared(&mut self, prefix: Prefix<A>, shared: &SharedRow, shape: Shape) {
        let table = self.table_mut(shape);
        if shared.groups.len() == 0 {
            let Ok(id) = table.find(prefix) else { return };
            let (own, mut row) = (&mut table.rows[usize::from(id)], shared.row.clone());
            (row.parent, row.descendants) = (own.parent, own.descendants);
            return *own = row;
        }
        let ((rows, groups), mut table) = (table.take_rows(), Table::default());
        (table.groups, table.groups_when_built) = (shared.groups.clone(), shared.groups.len());
        for (other, row) in rows {
            if other == prefix {
                table.adopt_row(other, shared.row.clone(), &Groups::default());
            } else {
                table.adopt_row(other, row, &groups);
            }
        }
        *self = Self::new(self.first, self.last, table);
    }

    fn move_rows(&mut self, to: &mut Table<A>, keep: impl Fn(Prefix<A>) -> bool, shape: Shape) {
        let (rows, groups) = self.table_mut(shape).take_rows();
        for (prefix, row) in rows.filter(|(prefix, _)| keep(*prefix)) {
            to.adopt_row(prefix, row, &groups);
        }
    }
}
