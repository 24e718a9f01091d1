//! What applying operations tells the caller.

use std::ops::AddAssign;

use fixedbitset::FixedBitSet;

use crate::graph::loops::Loop;
use crate::rules::batch::Batch;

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
    /// An operation is *moot* if it leaves the number of rules as it was.
    pub(crate) fn of(removal: bool, moot: bool) -> Self {
        match (removal, moot) {
            (false, false) => Self::Inserted,
            (false, true) => Self::Replaced,
            (true, false) => Self::Removed,
            (true, true) => Self::Absent,
        }
    }
}

/// The result of one operation.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    removals: FixedBitSet,
    pub(crate) moot: FixedBitSet,
    pub(crate) looping: FixedBitSet,
    /// The index that each of `loops` belongs to, in order.
    pub(crate) owners: Vec<u32>,
    pub(crate) loops: Vec<Loop>,
}

impl Report {
    /// The report of a batch in which nothing was moot or looping.
    pub(crate) fn clean(batch: &Batch) -> Self {
        let none = FixedBitSet::with_capacity(batch.len());
        let removals = batch.removals.clone();
        Self { removals, moot: none.clone(), looping: none, ..Self::default() }
    }

    /// The totals. Linear in the batch, at a bit for each operation.
    pub fn counts(&self) -> Counts {
        let operations = self.moot.len() as u64;
        let removals = self.removals.count_ones(..) as u64;
        let absent = self.moot.intersection_count(&self.removals) as u64;
        let replaced = self.moot.count_ones(..) as u64 - absent;
        let (inserted, removed) = (operations - removals - replaced, removals - absent);
        let looping = self.looping.count_ones(..) as u64;
        Counts { operations, inserted, replaced, removed, absent, looping }
    }

    /// What the operation at `index` did, or `None` past the end of the batch.
    pub fn outcome(&self, index: usize) -> Option<Outcome> {
        let outcome = Outcome::of(self.removals.contains(index), self.moot.contains(index));
        (index < self.moot.len()).then_some(outcome)
    }

    /// The indexes of the absent removals, in order.
    pub fn absent(&self) -> impl Iterator<Item = usize> + '_ {
        self.moot.intersection(&self.removals)
    }

    /// The indexes of the changes that introduce a loop, in order.
    ///
    /// If a checked batch has none, its net effect introduces no loop either.
    pub fn looping(&self) -> impl Iterator<Item = usize> + '_ {
        self.looping.ones()
    }

    /// The loops that the change at `index` introduces. Empty unless checked with [`Check::Witness`].
    pub fn loops(&self, index: usize) -> &[Loop] {
        let start = self.owners.partition_point(|&owner| (owner as usize) < index);
        &self.loops[start..self.owners.partition_point(|&owner| owner as usize <= index)]
    }
}
