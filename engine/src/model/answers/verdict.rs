//! What applying operations tells the caller.

use std::ops::{AddAssign, Range};

use super::loops::Loop;
use crate::model::rules::batch::Batch;
use crate::model::rules::indexes::Indexes;

/// How much to find out about loops while applying operations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Check {
    /// Nothing, as when only the final state matters.
    Skip,
    /// Whether each change introduces a loop.
    Detect,
    /// That, and each loop's nodes, packets and rules.
    Witness,
}

/// What an operation did to the rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub enum Outcome {
    /// It added a rule with a new key.
    Inserted,
    /// It set the next hops of a rule with the same key.
    Replaced,
    /// It removed a rule.
    Removed,
    /// It found no rule with that key and those next hops to remove, and changed nothing.
    Absent,
}

impl Outcome {
    #[inline]
    pub(crate) fn of(removal: bool, keeps_count: bool) -> Self {
        match (removal, keeps_count) {
            (false, false) => Self::Inserted,
            (false, true) => Self::Replaced,
            (true, false) => Self::Removed,
            (true, true) => Self::Absent,
        }
    }

    /// Whether the number of rules stays as it was.
    #[inline]
    pub(crate) fn keeps_count(self) -> bool {
        matches!(self, Self::Replaced | Self::Absent)
    }
}

/// The result of one operation.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Verdict {
    /// What it did to the rules.
    pub outcome: Outcome,
    /// Whether some packet gained a next hop at the node, and can get from there back to it. Always
    /// false with [`Check::Skip`].
    pub introduces_loop: bool,
    /// With [`Check::Witness`], those loops, sorted by their nodes. Each holds only the packets for
    /// which the operation introduced it.
    pub loops: Vec<Loop>,
}

/// How many operations had each outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Counts {
    /// All operations.
    pub operations: u64,
    /// See [`Outcome::Inserted`].
    pub inserted: u64,
    /// See [`Outcome::Replaced`].
    pub replaced: u64,
    /// See [`Outcome::Removed`].
    pub removed: u64,
    /// See [`Outcome::Absent`].
    pub absent: u64,
    /// Changes that introduced a loop.
    pub looping: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.operations += other.operations;
        self.inserted += other.inserted;
        self.replaced += other.replaced;
        self.removed += other.removed;
        self.absent += other.absent;
        self.looping += other.looping;
    }
}

/// The verdicts of a [`Batch`], by the index of each operation. Each is the verdict that the operation
/// would get alone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    operations: usize,
    removals: Indexes,
    /// Most reports have none, and those are small to hand from thread to thread.
    remarks: Option<Box<Remarks>>,
}

/// The operations that stood out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Remarks {
    /// Replacements and absent removals.
    pub keeping_count: Indexes,
    pub looping: Indexes,
    taken_back: Indexes,
    /// The index that each of `loops` belongs to, in order.
    pub owners: Vec<u32>,
    pub loops: Vec<Loop>,
}

static NO_REMARKS: Remarks = Remarks {
    keeping_count: Indexes::NONE,
    looping: Indexes::NONE,
    taken_back: Indexes::NONE,
    owners: Vec::new(),
    loops: Vec::new(),
};

impl Report {
    /// The report of a batch in which every operation changed the number of rules, and none was looping.
    pub(crate) fn clean(batch: &Batch) -> Self {
        Self { operations: batch.len(), removals: batch.removals(), ..Self::default() }
    }

    /// The report of a batch of one operation.
    pub(crate) fn of_one(
        batch: &Batch,
        Verdict { outcome, introduces_loop, loops }: Verdict,
    ) -> Self {
        let mut report = Self::clean(batch);
        report.set_outcome(0, outcome);
        if introduces_loop {
            let remarks = report.remarks_mut();
            remarks.looping.insert(0);
            (remarks.owners, remarks.loops) = (vec![0; loops.len()], loops);
        }
        report
    }

    #[inline]
    fn remarks(&self) -> &Remarks {
        self.remarks.as_deref().unwrap_or(&NO_REMARKS)
    }

    pub(crate) fn remarks_mut(&mut self) -> &mut Remarks {
        self.remarks.get_or_insert_with(|| Box::new(NO_REMARKS.clone()))
    }

    #[inline]
    pub(crate) fn set_outcome(&mut self, index: usize, outcome: Outcome) {
        if outcome.keeps_count() {
            self.remarks_mut().keeping_count.insert(index);
        }
    }

    /// Notes as much about the loops of the change at `index` as `check` asks for.
    pub(crate) fn add_loops(&mut self, index: usize, loops: Vec<Loop>, check: Check) {
        if check != Check::Skip && !loops.is_empty() {
            self.remarks_mut().looping.insert(index);
        }
        if check == Check::Witness && !loops.is_empty() {
            self.remarks_mut().owners.extend(loops.iter().map(|_| index as u32));
            self.remarks_mut().loops.extend(loops);
        }
    }

    pub(crate) fn take_back(&mut self, change: Range<usize>) {
        for index in change {
            self.remarks_mut().taken_back.insert(index);
            self.removals.remove(index);
            self.remarks_mut().keeping_count.remove(index);
        }
    }

    /// The totals. Linear in the batch, at a bit for each operation.
    pub fn counts(&self) -> Counts {
        let operations = self.operations as u64 - self.remarks().taken_back.count();
        let (removals, absent) =
            (self.removals.count(), self.remarks().keeping_count.count_among(&self.removals));
        let replaced = self.remarks().keeping_count.count() - absent;
        let (inserted, removed) = (operations - removals - replaced, removals - absent);
        Counts {
            operations,
            inserted,
            replaced,
            removed,
            absent,
            looping: self.remarks().looping.count(),
        }
    }

    /// What the operation at `index` did. `None` past the end of the batch, or if a
    /// [`Monitor`](crate::Monitor) took it back.
    pub fn outcome(&self, index: usize) -> Option<Outcome> {
        let outcome = Outcome::of(
            self.removals.contains(index),
            self.remarks().keeping_count.contains(index),
        );
        (index < self.operations && !self.remarks().taken_back.contains(index)).then_some(outcome)
    }

    /// The indexes of the absent removals, in order.
    pub fn absent(&self) -> impl Iterator<Item = usize> + '_ {
        self.remarks().keeping_count.iter().filter(|&index| self.removals.contains(index))
    }

    /// The indexes of the changes that introduce a loop, in order.
    ///
    /// If a checked batch has none, its net effect introduces no loop either.
    pub fn looping(&self) -> impl Iterator<Item = usize> + '_ {
        self.remarks().looping.iter()
    }

    /// The loops that the change at `index` introduces. Empty unless checked with [`Check::Witness`].
    pub fn loops(&self, index: usize) -> &[Loop] {
        let start = self.remarks().owners.partition_point(|&owner| (owner as usize) < index);
        &self.remarks().loops
            [start..self.remarks().owners.partition_point(|&owner| owner as usize <= index)]
    }
}
