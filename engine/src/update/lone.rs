//! One operation by itself.

use super::batch::apply_range;
use super::check::Checker;
use super::encode::{Source, encode};
use super::findings::Notes;
use super::job::Job;
use super::worker::Worker;
use crate::analysis::policy::change_precheck::Interest;
use crate::model::address::Address;
use crate::model::answers::loops::Loop;
use crate::model::answers::verdict::{Check, Outcome, Verdict};
use crate::model::limit::TooComplex;
use crate::model::rules::hop::Group;
use crate::model::rules::packed::{EitherOp, Op};
use crate::model::rules::rule::Operation;
use crate::store::bookmarks::Bookmarks;
use crate::store::data_plane::DataPlane;
use crate::store::slice::Slice;
use crate::store::space::Space;

impl DataPlane {
    /// Applies one operation. After an error the data plane is of no more use.
    #[inline(always)]
    pub fn apply(&mut self, operation: &Operation, check: Check) -> Result<Verdict, TooComplex> {
        let verdict = if self.fields.is_some() || !operation.rule().is_plain() {
            self.apply_with_headers(operation, check)?
        } else {
            self.apply_in_slices(operation, check)?
        };
        self.count(verdict.outcome);
        Ok(verdict)
    }

    #[inline(always)]
    pub(super) fn count(&mut self, outcome: Outcome) {
        self.rules += u64::from(outcome == Outcome::Inserted);
        self.rules -= u64::from(outcome == Outcome::Removed);
    }

    /// Applies a plain operation that leaves the other rules as they are, and does not count it.
    #[inline(always)]
    pub(super) fn apply_in_slices(
        &mut self,
        operation: &Operation,
        check: Check,
    ) -> Result<Verdict, TooComplex> {
        let ((op, group), mut checker) = (encode(operation, &mut self.names), Checker::default());

        let (outcome, introduces_loop) =
            self.apply_encoded(op, group.as_slice(), check, None, &mut checker);
        let loops = match checker.notes {
            Some(notes) => self.witnesses_of_one(notes)?,
            None => Vec::new(),
        };
        Ok(Verdict { outcome, introduces_loop, loops })
    }

    #[inline(never)]
    fn witnesses_of_one(&mut self, mut notes: Box<Notes>) -> Result<Vec<Loop>, TooComplex> {
        self.note_cyclic(notes.cyclic.drain(..));
        Ok(notes.into_witnesses(&self.names)?.into_iter().map(|(_, found)| found).collect())
    }

    /// [`apply_one`] in the space of the operation's family.
    #[inline(always)]
    pub(super) fn apply_encoded(
        &mut self,
        op: EitherOp,
        groups: &[Group],
        check: Check,
        interest: Option<&Interest>,
        checker: &mut Checker,
    ) -> (Outcome, bool) {
        let (shape, fields) = (self.shape(), self.fields.as_deref());
        let job = Job { names: &self.names, groups, atomic: &[], check, shape, interest, fields };
        match op {
            EitherOp::V4(op) => apply_one(&mut self.v4, &mut self.bookmarks, &job, &op, checker),
            EitherOp::V6(op) => apply_one(&mut self.v6, &mut self.bookmarks, &job, &op, checker),
        }
    }
}

/// Finds the slice of an operation, and applies it there. Returns its outcome, and whether it introduces a loop.
#[inline(always)]
pub(super) fn apply_one<A: Address>(
    space: &mut Space<A>,
    bookmarks: &mut Bookmarks,
    job: &Job<'_>,
    op: &Op<A>,
    checker: &mut Checker,
) -> (Outcome, bool) {
    let mark = bookmarks.find(op.prefix(), space.len(), job.shape.tuning);
    let position = space.position(op.first);
    if space.is_wide(position, op.prefix()) {
        return apply_wide(space, job, op, checker);
    }
    let slice = space.get_mut(position);
    mark.into_iter().for_each(|mark| bookmarks.follow(mark, op.node));
    let slice = Slice::unshared(slice);
    let (rows, rule) = (slice.table().rows.len(), job.rule_in(slice, op));
    let applied = checker.apply(job, slice, op, rule, job.check);
    mark.into_iter().for_each(|mark| bookmarks.mark(mark, slice.table(), applied.change.row));
    if op.hop.group().is_some() {
        slice.collect_groups(job.shape);
    }
    if slice.table().rows.len() < rows || slice.is_overfull(job.shape.tuning) {
        Worker::rebalance(space, job, position);
    }
    (applied.outcome(op), applied.is_looping)
}

/// A rule that overlaps several slices is a batch of one, whose workers take a copy to each.
#[inline(never)]
fn apply_wide<A: Address>(
    space: &mut Space<A>,
    job: &Job<'_>,
    op: &Op<A>,
    checker: &mut Checker,
) -> (Outcome, bool) {
    let source = Source { ops: std::slice::from_ref(op), codes: None };
    let findings = apply_range(space, job, &[source], op.index..op.index + 1);
    Notes::merge_into(&mut checker.notes, findings.notes);
    (Outcome::of(op.removal, !findings.keeping_count.is_empty()), !findings.looping.is_empty())
}
