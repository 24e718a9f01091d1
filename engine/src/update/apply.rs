//! The ways in: one operation, or batches of them.

use super::direct;

use std::borrow::Cow;
use std::ops::Range;

use super::findings::Findings;
use super::job::{Dictionary, Job, encode, encode_single};
use super::route::{apply_all, apply_one};
use crate::model::address::Address;
use crate::model::answers::verdict::{Check, Outcome, Report, Verdict};
use crate::model::limit::TooComplex;
use crate::model::packets::collector::Merge;
use crate::model::rules::batch::Batch;
use crate::model::rules::packed::{EitherOp, Op, Packed};
use crate::model::rules::rule::Operation;
use crate::store::data_plane::DataPlane;
use crate::store::space::Space;

impl DataPlane {
    /// Applies one operation. After an error, here and below, the data plane is of no more use.
    #[inline(always)]
    pub fn apply(&mut self, operation: &Operation, check: Check) -> Result<Verdict, TooComplex> {
        if self.fields.is_some() || !operation.rule().is_plain() {
            return self.apply_among_fields(operation, check);
        }
        match self.apply_directly(operation, check) {
            Some((outcome, introduces_loop)) => {
                self.count(outcome);
                Ok(Verdict { outcome, introduces_loop, loops: Vec::new() })
            }
            None => Ok(self.apply_in_slices(operation, check)?.0),
        }
    }

    #[inline(always)]
    fn apply_directly(&mut self, operation: &Operation, check: Check) -> Option<(Outcome, bool)> {
        let (op, shape) = (encode_single(operation, &mut self.names)?, self.shape());
        match EitherOp::of(op, operation.rule().prefix()) {
            EitherOp::V4(op) => direct::apply(&mut self.v4, &mut self.bookmarks, &op, check, shape),
            EitherOp::V6(op) => direct::apply(&mut self.v6, &mut self.bookmarks, &op, check, shape),
        }
    }

    /// Applies a plain operation that leaves the other rules as they are. Also returns whether the first
    /// step of the check found a cycle.
    #[inline(never)]
    pub(crate) fn apply_in_slices(
        &mut self,
        operation: &Operation,
        check: Check,
    ) -> Result<(Verdict, bool), TooComplex> {
        let (op, group) = encode(operation, &mut self.names);
        let (groups, shape, fields) = (group.as_slice(), self.shape(), self.fields.as_deref());
        let job =
            Job { names: &self.names, groups, atomic: &[], check, shape, screen: None, fields };
        let findings = match EitherOp::of(op, operation.rule().prefix()) {
            EitherOp::V4(op) => apply_one(&mut self.v4, &job, op),
            EitherOp::V6(op) => apply_one(&mut self.v6, &job, op),
        };
        let outcome = Outcome::of(op.removal, !findings.moot.is_empty());
        let has_cycle = findings.witnesses.as_ref().is_some_and(|found| !found.cyclic.is_empty());
        let loops = match findings.witnesses {
            Some(found) => found.finish(&self.names)?.into_iter().map(|(_, found)| found).collect(),
            None => Vec::new(),
        };
        self.count(outcome);
        Ok((Verdict { outcome, introduces_loop: !findings.looping.is_empty(), loops }, has_cycle))
    }

    #[inline]
    pub(crate) fn count(&mut self, outcome: Outcome) {
        self.rules += u64::from(outcome == Outcome::Inserted);
        self.rules -= u64::from(outcome == Outcome::Removed);
    }

    /// Applies a batch in parallel. Each change is checked against the state just before it.
    pub fn apply_batch(&mut self, batch: &Batch, check: Check) -> Result<Report, TooComplex> {
        if let Some(operation) = batch.lone() {
            return Ok(Report::of_one(batch, self.apply(operation, check)?));
        }
        Ok(self.apply_batches(&[batch], check)?.pop().unwrap_or_default())
    }

    /// Applies batches in order, as one parallel batch, and returns a report for each.
    ///
    /// # Panics
    ///
    /// If together they hold more than `u32::MAX` operations.
    pub fn apply_batches(
        &mut self,
        batches: &[&Batch],
        check: Check,
    ) -> Result<Vec<Report>, TooComplex> {
        let packed: Vec<Cow<'_, Packed>> = batches.iter().map(|batch| batch.packed()).collect();
        let all = Dictionary::new(&packed, &mut self.names);
        let rules = self.rules;
        let findings = if self.fields.is_some() || packed.iter().any(|b| !b.with_fields.is_empty())
        {
            self.apply_all_among_fields(&packed, &all, check)?
        } else {
            self.apply_all_in_slices(&packed, &all, 0..all.operations, check)
        };
        let reports = findings.into_reports(batches, &all, &self.names)?;
        self.rules =
            reports.iter().map(Report::counts).fold(rules, |n, c| n + c.inserted - c.removed);
        Ok(reports)
    }

    /// Applies plain operations that leave the other rules as they are, and does not count them.
    pub(crate) fn apply_all_in_slices(
        &mut self,
        batches: &[Cow<'_, Packed>],
        all: &Dictionary,
        range: Range<u32>,
        check: Check,
    ) -> Findings {
        let (groups, atomic, shape) = (&all.groups[..], &all.atomic[..], self.shape());
        let fields = self.fields.as_deref();
        let job = Job { names: &self.names, groups, atomic, check, shape, screen: None, fields };
        let v4 =
            apply_all(&mut self.v4, &job, &all.sources(batches, &range, |b| &b.v4), range.clone());
        v4.merged(apply_all(&mut self.v6, &job, &all.sources(batches, &range, |b| &b.v6), range))
    }

    /// Whether applying `batch` stays on the calling thread.
    pub fn is_light(&self, batch: &Batch) -> bool {
        fn is_narrow<A: Address>(space: &Space<A>, op: &Op<A>) -> bool {
            let first = space.position(op.first);
            *space.positions_from(first, op.prefix()).end() == first
        }
        let is_light = |operation: &Operation| {
            let is_narrow = match EitherOp::of(Op::default(), operation.rule().prefix()) {
                EitherOp::V4(op) => is_narrow(&self.v4, &op),
                EitherOp::V6(op) => is_narrow(&self.v6, &op),
            };
            is_narrow && self.is_plain_for(operation)
        };
        match batch.lone() {
            Some(operation) => is_light(operation),
            None => {
                batch.len() < self.tuning.sorted_operations && batch.iter().all(|op| is_light(&op))
            }
        }
    }
}
