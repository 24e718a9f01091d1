//! Sorting operations into slices, and handing the slices to workers.
//!
//! Each slice sees the operations that overlap it in their original order, and no packet's fate depends
//! on another slice. So every operation gets the verdict that it would get alone.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;
use triomphe::Arc;

use super::check::Checker;
use super::encode::{Dictionary, Source};
use super::findings::Findings;
use super::job::Job;
use super::lone::apply_one;
use super::sort::{Run, touched, wide_prefixes};
use super::worker::Worker;
use crate::model::address::Address;
use crate::model::answers::verdict::{Check, Report};
use crate::model::limit::TooComplex;
use crate::model::packets::collector::Merge;
use crate::model::rules::batch::Batch;
use crate::model::rules::packed::{EitherOp, Op, Packed, change_at};
use crate::model::rules::rule::Operation;
use crate::store::bookmarks::Bookmarks;
use crate::store::data_plane::DataPlane;
use crate::store::prefetch::prefetch_all;
use crate::store::slice::Slice;
use crate::store::space::Space;
use crate::store::tuning::Tuning;
use crate::update::shortcuts::prefetch_ahead::Prefetch;

impl DataPlane {
    /// Applies a batch in parallel. Each change is checked against the state just before it. After an error the data
    /// plane is of no more use.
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
        let findings = if self.fields.is_some() || packed.iter().any(|b| !b.with_fields.is_empty())
        {
            self.apply_all_with_headers(&packed, &all, check)?
        } else {
            self.apply_all_in_slices(&packed, &all, 0..all.operations, check)
        };
        let reports = findings.into_reports(batches, &all, &self.names)?;
        self.rules =
            reports.iter().map(Report::counts).fold(self.rules, |n, c| n + c.inserted - c.removed);
        Ok(reports)
    }

    /// Applies plain operations that leave the other rules as they are, and does not count them.
    pub(super) fn apply_all_in_slices(
        &mut self,
        batches: &[Cow<'_, Packed>],
        all: &Dictionary,
        range: Range<u32>,
        check: Check,
    ) -> Findings {
        let (groups, atomic, shape) = (&all.groups[..], &all.atomic[..], self.shape());
        let fields = self.fields.as_deref();
        let job = Job { names: &self.names, groups, atomic, check, shape, interest: None, fields };
        let (v4, v6) =
            (all.sources(batches, &range, |b| &b.v4), all.sources(batches, &range, |b| &b.v6));
        let v4 = apply_all(&mut self.v4, &mut self.bookmarks, &job, &v4, range.clone());
        v4.merged(apply_all(&mut self.v6, &mut self.bookmarks, &job, &v6, range))
    }

    /// Whether applying `batch` stays on the calling thread.
    pub fn is_light(&self, batch: &Batch) -> bool {
        fn is_wide<A: Address>(space: &Space<A>, op: &Op<A>) -> bool {
            space.is_wide(space.position(op.first), op.prefix())
        }
        let is_light = |operation: &Operation| {
            let is_wide = match EitherOp::of(Op::default(), operation.rule().prefix()) {
                EitherOp::V4(op) => is_wide(&self.v4, &op),
                EitherOp::V6(op) => is_wide(&self.v6, &op),
            };
            !is_wide && self.is_plain_for(operation)
        };
        match batch.lone() {
            Some(operation) => is_light(operation),
            None => {
                batch.len() < self.tuning.sorted_operations && batch.iter().all(|op| is_light(&op))
            }
        }
    }
}

/// Applies the operations of one family: a few as lone ones, and more in stages. `range` has the indexes of both.
fn apply_all<A: Address>(
    space: &mut Space<A>,
    bookmarks: &mut Bookmarks,
    job: &Job<'_>,
    sources: &[Source<'_, A>],
    Range { mut start, end: total }: Range<u32>,
) -> Findings {
    let (mut findings, tuning) = (Findings::default(), job.shape.tuning);
    let count: usize = sources.iter().map(|source| source.ops.len()).sum();
    if count == 0 || count < tuning.sorted_operations && job.atomic.is_empty() {
        let mut checker = Checker::default();
        for op in sources.iter().flat_map(|source| source.translated()) {
            let (outcome, is_looping) = apply_one(space, bookmarks, job, &op, &mut checker);
            findings.add(op.index, outcome.keeps_count(), is_looping);
        }
        return Findings { notes: checker.notes, ..findings };
    }
    while start < total {
        let length = tuning.stage * (space.len() + Tuning::SPARE_SLICES);
        let end = (start as usize).saturating_add(length).min(total as usize) as u32;
        let end = change_at(job.atomic, end - 1).end;
        findings.merge(apply_range(space, job, sources, start..end));
        start = end;
    }
    findings
}

/// Sorts and applies the operations whose index is in `range`, which cuts no change in two.
#[inline(never)]
pub(super) fn apply_range<A: Address>(
    space: &mut Space<A>,
    job: &Job<'_>,
    sources: &[Source<'_, A>],
    range: Range<u32>,
) -> Findings {
    // Every wide rule is copied to each of its slices. Halving the range bounds the memory for that.
    let change = change_at(job.atomic, range.start.midpoint(range.end));
    let middle =
        [change.start, change.end].into_iter().find(|&at| range.start < at && at < range.end);
    let copies =
        middle.map_or(usize::MAX, |_| job.shape.tuning.most_copies(job.shape.may_share_rows()));
    let Some(runs) = sort(space, job, sources, &range, copies) else {
        let middle = middle.unwrap_or(range.end);
        let first_half = apply_range(space, job, sources, range.start..middle);
        return first_half.merged(apply_range(space, job, sources, middle..range.end));
    };
    if job.shape.may_share_rows() {
        wide_prefixes(space, &runs)
            .into_iter()
            .for_each(|prefix| space.share_row(prefix, job.shape));
    }
    deliver(space, job, &runs).finish(space, job)
}

/// Sorts stretches of the range in parallel. `None` if that takes more than `copies` extra copies.
fn sort<A: Address>(
    space: &Space<A>,
    job: &Job<'_>,
    sources: &[Source<'_, A>],
    range: &Range<u32>,
    copies: usize,
) -> Option<Vec<Run<A>>> {
    let tuning = job.shape.tuning;
    let shortest = tuning.shortest_run();
    if range.len() <= shortest {
        return Some(vec![Run::sort(space, sources, range, copies)?]);
    }
    let length = (range.len() / (2 * rayon::current_num_threads())).max(shortest).min(tuning.run);
    let count = range.len().div_ceil(length);
    let bound = |run: usize| range.start + (range.len() * run / count) as u32;
    let sort_run =
        |run: usize| Run::sort(space, sources, &(bound(run)..bound(run + 1)), copies / count);
    (0..count).into_par_iter().with_max_len(1).map(sort_run).collect()
}

/// A slice that is with a worker.
struct Loan<A> {
    position: usize,
    slice: Arc<Slice<A>>,
}

/// A worker, and the buffers that it fills for each window of slices.
#[derive(Default)]
struct Gatherer<A> {
    worker: Worker<A>,
    ops: Vec<Op<A>>,
    ends: Vec<usize>,
}

impl<A: Address> Gatherer<A> {
    /// Gathers the operations of a few slices, brings what they touch into cache, and applies them.
    fn deliver(mut self, job: &Job<'_>, runs: &[Run<A>], window: &mut [Loan<A>]) -> Self {
        self.ops.clear();
        self.ends.clear();
        for loan in &*window {
            loan.slice.prefetch_head();
            for run in runs {
                self.ops.extend_from_slice(run.share(loan.position));
                prefetch_all(run.share(loan.position + 1));
            }
            self.ends.push(self.ops.len());
        }
        for step in Prefetch::ALL {
            let shares = shares(&self.ops, &self.ends);
            window.iter().zip(shares).for_each(|(loan, ops)| step.ask(&loan.slice, ops));
        }
        for (loan, ops) in window.iter_mut().zip(shares(&self.ops, &self.ends)) {
            self.worker.run(job, Slice::unshared(&mut loan.slice), ops);
        }
        self
    }
}

/// Cuts `items` at `ends`.
fn shares<'a, T>(items: &'a [T], ends: &'a [usize]) -> impl Iterator<Item = &'a [T]> {
    let mut start: usize = 0;
    ends.iter().map(move |&end| &items[std::mem::replace(&mut start, end)..end])
}

/// Runs each slice's share, on the calling thread if there is little work.
fn deliver<A: Address>(space: &mut Space<A>, job: &Job<'_>, runs: &[Run<A>]) -> Worker<A> {
    // The slices leave the space for the duration, so that each worker holds `&mut` to its own.
    let lend = |position: usize| Loan { position, slice: space.take(position) };
    let mut loans: Vec<Loan<A>> = touched(runs).into_iter().map(lend).collect();

    let load: usize = runs.iter().map(|run| run.len() + Tuning::COPY_WEIGHT * run.copies).sum();
    let window = (Tuning::WINDOW_OPERATIONS * loans.len() / load.max(1)).max(1);
    let worker = if load < job.shape.tuning.parallel_operations || loans.len() <= window {
        let windows = loans.chunks_mut(window);
        windows
            .fold(Gatherer::default(), |gatherer, loans| gatherer.deliver(job, runs, loans))
            .worker
    } else {
        let task = loans.len().div_ceil(window * Tuning::TASKS * rayon::current_num_threads());
        loans
            .par_chunks_mut(window)
            .with_max_len(task)
            .fold(Gatherer::default, |gatherer, loans| gatherer.deliver(job, runs, loans))
            .map(|gatherer| gatherer.worker)
            .reduce(Worker::default, Merge::merged)
    };
    loans.into_iter().for_each(|loan| space.put(loan.position, loan.slice));
    worker
}
