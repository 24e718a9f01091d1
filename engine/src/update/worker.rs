//! Applying one slice's share of a batch in order, and splitting and merging slices.

use triomphe::Arc;

use super::check::{Applied, Checker};
use super::findings::{Findings, Notes};
use super::job::Job;
use crate::model::address::Address;
use crate::model::answers::verdict::Check;
use crate::model::packets::collector::Merge;
use crate::model::rules::packed::{Op, change_at};
use crate::store::slice::Slice;
use crate::store::space::Space;
use crate::update::shortcuts::multipath_summary::MultipathSummary;

#[derive(Debug, Default)]
pub(crate) struct Worker<A> {
    findings: Findings,
    checker: Checker,
    multipath: MultipathSummary,
    /// Slices that were split off, and are not in the space yet.
    pieces: Vec<Slice<A>>,
    /// An address in each slice that may now be small enough to merge.
    shrunk: Vec<A>,
}

impl<A: Address> Merge for Worker<A> {
    fn merge(&mut self, mut other: Self) {
        self.findings.merge(other.findings);
        Notes::merge_into(&mut self.checker.notes, other.checker.notes);
        self.pieces.append(&mut other.pieces);
        self.shrunk.append(&mut other.shrunk);
    }
}

impl<A: Address> Worker<A> {
    /// Applies `ops`, each of which overlaps the slice. If the slice fills up, it is split and the halves
    /// go on in parallel, so even the first batch of an empty network uses every worker.
    pub fn run(&mut self, job: &Job<'_>, slice: &mut Slice<A>, mut ops: &[Op<A>]) {
        let (tuning, rows) = (job.shape.tuning, slice.table().rows.len());
        self.multipath.start(job, slice, ops);
        while let [op, rest @ ..] = ops
            && !slice.is_overfull(tuning)
        {
            if !op.atomic {
                self.apply(job, slice, op);
                ops = rest;
            } else if let Some(rest) = self.apply_atomic(job, slice, ops) {
                ops = rest;
            } else {
                break;
            }
            if !job.groups.is_empty() {
                slice.collect_groups(job.shape);
            }
        }
        if slice.table().rows.len() < rows {
            self.shrunk.push(slice.first);
        }
        if !ops.is_empty() || slice.is_overfull(tuning) {
            self.split(job, slice, ops);
        }
    }

    #[inline(always)]
    fn apply(&mut self, job: &Job<'_>, slice: &mut Slice<A>, op: &Op<A>) {
        let rule = self.multipath.rule_in(job, slice, op);
        let check = if self.multipath.may_be_reached(op.node) { job.check } else { Check::Skip };
        let applied = self.checker.apply(job, slice, op, rule, check);
        // A wide rule has the same outcome in every slice. Its home reports it.
        let keeps_count = applied.outcome(op).keeps_count() & (op.first >= slice.first);
        self.findings.add(op.index, keeps_count, applied.is_looping);
    }

    /// Applies the change of several operations at the start of `ops`, and returns the rest. `None` if the slice
    /// must be split first, since it cannot be split halfway through.
    #[inline(never)]
    fn apply_atomic<'a>(
        &mut self,
        job: &Job<'_>,
        slice: &mut Slice<A>,
        ops: &'a [Op<A>],
    ) -> Option<&'a [Op<A>]> {
        let change = change_at(job.atomic, ops[0].index);
        let (ops, rest) = ops.split_at(ops.partition_point(|op| op.index < change.end));
        if ops.iter().filter(|op| op.first > slice.first).count()
            > job.shape.tuning.unsplit_operations()
        {
            return None;
        }
        // If the net effect closes a cycle, so does the last operation to add one of its links. So the
        // cheap check of each operation tells when the exact one is needed.
        let check = if job.check == Check::Skip { Check::Skip } else { Check::Detect };
        let mut log: Vec<Applied> = Vec::with_capacity(ops.len());
        for op in ops {
            let rule = job.rule_in(slice, op);
            let check = if self.multipath.may_be_reached(op.node) { check } else { Check::Skip };
            let applied = self.checker.change_and_check(job, slice, op, rule, check);
            let keeps_count = applied.outcome(op).keeps_count() && op.first >= slice.first;
            self.findings.add(op.index, keeps_count, false);
            log.push(applied);
        }
        let is_looping = log.iter().any(|applied| applied.is_looping)
            && self.checker.check_net_effect(job, slice, ops, &log);
        self.findings.add(change.start, false, is_looping);
        Some(rest)
    }

    /// Splits where the remaining operations divide evenly or, if few are left, where the rows do.
    #[inline(never)]
    fn split(&mut self, job: &Job<'_>, slice: &mut Slice<A>, ops: &[Op<A>]) {
        let tuning = job.shape.tuning;
        let mut starts: Vec<A> =
            ops.iter().map(|op| op.first).filter(|&a| a > slice.first).collect();
        let count = starts.len();
        let at = if count > tuning.unsplit_operations() || !slice.is_overfull(tuning) {
            *starts.select_nth_unstable(count / 2).1
        } else {
            slice.middle()
        };
        drop(starts);
        let mut high = slice.split_off(at, job.shape);
        let low_ops: Vec<Op<A>> = ops.iter().filter(|op| op.first < at).copied().collect();
        let high_ops: Vec<Op<A>> =
            ops.iter().filter(|op| op.prefix().last() >= at).copied().collect();
        if low_ops.len().min(high_ops.len()) >= tuning.parallel_operations {
            let mut other = Self::default();
            rayon::join(|| self.run(job, slice, &low_ops), || other.run(job, &mut high, &high_ops));
            self.merge(other);
        } else {
            self.run(job, slice, &low_ops);
            self.run(job, &mut high, &high_ops);
        }
        self.shrunk.extend([slice.first, at]);
        self.pieces.push(high);
    }

    /// Puts the pieces of split slices into the space, and merges the slices that shrank.
    pub fn finish(self, space: &mut Space<A>, job: &Job<'_>) -> Findings {
        self.pieces.into_iter().for_each(|piece| space.add_piece(Arc::new(piece)));
        self.shrunk.into_iter().for_each(|address| space.merge_around(address, job.shape));
        Findings { notes: self.checker.notes, ..self.findings }
    }

    /// Splits or merges the slice at `position`, which a lone operation has filled or shrunk.
    #[inline(never)]
    pub fn rebalance(space: &mut Space<A>, job: &Job<'_>, position: usize) {
        let slice = Slice::unshared(space.get_mut(position));
        if slice.is_overfull(job.shape.tuning) {
            let mut worker = Self::default();
            worker.split(job, slice, &[]);
            worker.finish(space, job);
        } else {
            let address = slice.first;
            space.merge_around(address, job.shape);
        }
    }
}
