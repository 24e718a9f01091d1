//! Recent writes to a table that older versions still share.

use arrayvec::ArrayVec;
use triomphe::Arc;

use super::cell::Cell;
use super::prefetch::prefetch_all;
use super::row::RowId;
use super::tuning::Tuning;
use crate::model::rules::hop::NodeId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Edit {
    pub row: RowId,
    pub node: NodeId,
    pub cell: Cell,
}

impl Edit {
    #[inline]
    fn key(&self) -> u64 {
        key(self.row, self.node)
    }
}

#[inline]
fn key(row: RowId, node: NodeId) -> u64 {
    u64::from(row) << u32::BITS | u64::from(node.0)
}

/// Cells that override those of a table.
///
/// A table runs to tens of kilobytes, and a version often changes one cell of it. Copying these instead
/// lets many versions pay for one copy of the table, and most copies allocate nothing.
#[derive(Clone, Debug)]
pub(crate) struct Edits {
    /// A filter: bit `row % 128` is set if the row has an edit.
    rows: [u64; 2],
    /// Sorted by row, then node.
    older: Option<Arc<[Edit]>>,
    /// In no order. They override the older ones.
    recent: ArrayVec<Edit, { Tuning::INLINE_EDITS }>,
}

pub(crate) static NO_EDITS: Edits =
    Edits { rows: [0; 2], older: None, recent: ArrayVec::new_const() };

impl Edits {
    /// Overridden ones count too.
    #[inline]
    pub fn len(&self) -> usize {
        self.older().len() + self.recent.len()
    }

    #[inline]
    fn older(&self) -> &[Edit] {
        self.older.as_deref().unwrap_or_default()
    }

    #[inline]
    pub fn prefetch(&self) {
        self.older.as_deref().into_iter().for_each(prefetch_all);
    }

    /// `false` is certain.
    #[inline]
    pub fn may_touch(&self, row: RowId) -> bool {
        self.rows[usize::from(row / 64 % 2)] >> (row % 64) & 1 != 0
    }

    #[inline]
    pub fn get(&self, row: RowId, node: NodeId) -> Option<Cell> {
        if self.may_touch(row) { self.look_up(key(row, node)) } else { None }
    }

    #[inline(never)]
    fn look_up(&self, key: u64) -> Option<Cell> {
        let older = || self.older().get(self.older().binary_search_by_key(&key, Edit::key).ok()?);
        self.recent.iter().find(|edit| edit.key() == key).or_else(older).map(|edit| edit.cell)
    }

    /// The edits in force for a row, in no order.
    pub fn of_row(&self, row: RowId) -> impl Iterator<Item = &Edit> {
        let (older, recent): (&[Edit], &[Edit]) =
            if self.may_touch(row) { (self.older(), &self.recent) } else { (&[], &[]) };
        let older = older[older.partition_point(|edit| edit.row < row)..].iter();
        let older = older.take_while(move |edit| edit.row == row).filter(|edit| self.stands(edit));
        older.chain(recent.iter().filter(move |edit| edit.row == row))
    }

    fn stands(&self, older: &Edit) -> bool {
        self.recent.iter().all(|edit| edit.key() != older.key())
    }

    pub fn set(&mut self, edit: Edit, tuning: &Tuning) {
        self.rows[usize::from(edit.row / 64 % 2)] |= 1 << (edit.row % 64);
        if let Some(same) = self.recent.iter_mut().find(|other| other.key() == edit.key()) {
            return *same = edit;
        }
        if self.recent.len() >= tuning.recent_edits {
            self.older = Some(self.sorted().into());
            self.recent.clear();
        }
        self.recent.push(edit);
    }

    /// The edits in force, by row and then node.
    pub fn sorted(&self) -> Vec<Edit> {
        let mut recent = self.recent.clone();
        recent.sort_unstable_by_key(Edit::key);
        let (mut all, mut older): (Vec<Edit>, &[Edit]) =
            (Vec::with_capacity(self.len()), self.older());
        for edit in recent {
            let (before, rest) = older.split_at(older.partition_point(|o| o.key() < edit.key()));
            let is_overridden = rest.first().is_some_and(|other| other.key() == edit.key());
            all.extend_from_slice(before);
            all.push(edit);
            older = &rest[usize::from(is_overridden)..];
        }
        all.extend_from_slice(older);
        all
    }
}
