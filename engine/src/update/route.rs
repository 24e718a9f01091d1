//! Sorting operations into slices, and handing the slices to workers.
//!
//! Each slice sees the operations that overlap it in their original order, and no packet's fate depends
//! on another slice. So every operation gets the verdict that it would get alone.

use std::ops::Range;

use rayon::prelude::*;
use triomphe::Arc;

use super::findings::Findings;
use super::job::{Job, Source};
use super::run::{Run, touched, wide_prefixes};
use super::sift;
use super::warm::Stage;
use super::worker::Worker;
use crate::model::address::Address;
use crate::model::packets::collector::Merge;
use crate::model::rules::packed::{Op, change_at};
use crate::store::prefetch::prefetch_all;
use crate::store::slice::Slice;
use crate::store::space::Space;

/// A wide rule's work in one more slice, in units of an ordinary operation.
const COPY_WEIGHT: usize = 16;

/// Added to the slices when the length of a stage is chosen, so that none is too short to share out.
const SPARE_SLICES: usize = 8;

/// About how many operations wait for memory together.
const WINDOW_OPERATIONS: usize = 32;

/// Tasks for each thread. Left to itself, rayon makes so few that one thread idles through much of the last.
const TASKS: usize = 24;

/// Applies one operation, which has the job's codes.
#[inline]
pub(crate) fn apply_one<A: Address>(space: &mut Space<A>, job: &Job<'_>, op: Op<A>) -> Findings {
    apply_with(space, job, op, &mut Worker::default())
}

/// [`apply_one`], with the scratch space of a worker that has no findings yet.
#[inline(always)]
pub(crate) fn apply_with<A: Address>(
    space: &mut Space<A>,
    job: &Job<'_>,
    op: Op<A>,
    worker: &mut Worker<A>,
) -> Findings {
    let (is_repeat, position, ops) =
        (space.is_repeat(op.prefix()), space.locate(op.prefix()), [op]);
    if space.is_wide(position, op.prefix()) {
        let source = Source { ops: &ops, codes: None };
        return apply_range(space, job, &[source], op.index..op.index + 1);
    }
    let slice = Slice::unshared(space.get_mut(position));
    if !is_repeat {
        slice.prefetch_table();
        Stage::Cells.warm(slice, &ops);
    }
    worker.run(job, slice, &ops);
    settle(space, job, worker);
    std::mem::take(&mut worker.findings)
}

/// Applies the operations of one family. `range` has the indexes of both.
pub(crate) fn apply_all<A: Address>(
    space: &mut Space<A>,
    job: &Job<'_>,
    sources: &[Source<'_, A>],
    range: Range<u32>,
) -> Findings {
    let count: usize = sources.iter().map(|source| source.ops.len()).sum();
    if count > 0 && (count >= job.shape.tuning.sorted_operations || !job.atomic.is_empty()) {
        let (mut findings, Range { mut start, end: total }) = (Findings::default(), range);
        while start < total {
            let length = job.shape.tuning.stage * (space.len() + SPARE_SLICES);
            let length =
                length * if sift::pays(space.len(), length, job) { sift::STAGES } else { 1 };
            let end = (start as usize).saturating_add(length).min(total as usize) as u32;
            let end = change_at(job.atomic, end - 1).end;
            findings.merge(apply_range(space, job, sources, start..end));
            start = end;
        }
        return findings;
    }
    let ops = sources.iter().flat_map(|source| source.translated());
    ops.map(|op| apply_one(space, job, op)).fold(Findings::default(), Merge::merged)
}

/// Applies the operations whose index is in `range`, which cuts no change in two.
#[inline(never)]
fn apply_range<A: Address>(
    space: &mut Space<A>,
    job: &Job<'_>,
    sources: &[Source<'_, A>],
    range: Range<u32>,
) -> Findings {
    let mut worker = if sift::pays(space.len(), range.len(), job) {
        sift::apply(space, job, sources, &range)
    } else {
        // Every wide rule is copied to each of its slices. Halving the range bounds the memory for that.
        let change = change_at(job.atomic, range.start.midpoint(range.end));
        let middle =
            [change.start, change.end].into_iter().find(|&at| range.start < at && at < range.end);
        // Where rows can be large enough to share, each copy also lengthens a patch.
        let most = job.shape.tuning.copies / if job.shape.may_share_rows() { 8 } else { 1 };
        let Some(runs) = sort(space, job, sources, &range, middle.map_or(usize::MAX, |_| most))
        else {
            let middle = middle.unwrap_or(range.end);
            let first_half = apply_range(space, job, sources, range.start..middle);
            return first_half.merged(apply_range(space, job, sources, middle..range.end));
        };
        if job.shape.may_share_rows() {
            wide_prefixes(space, &runs)
                .into_iter()
                .for_each(|prefix| space.share_row(prefix, job.shape));
        }
        deliver(space, job, &runs)
    };
    settle(space, job, &mut worker);
    worker.findings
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
    let shortest = 8 * tuning.parallel_operations;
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
        for stage in Stage::ALL {
            let shares = shares(&self.ops, &self.ends);
            window.iter().zip(shares).for_each(|(loan, ops)| stage.warm(&loan.slice, ops));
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

    let load: usize = runs.iter().map(|run| run.len() + COPY_WEIGHT * run.copies).sum();
    let window = (WINDOW_OPERATIONS * loans.len() / load.max(1)).max(1);
    let worker = if load < job.shape.tuning.parallel_operations || loans.len() <= window {
        let windows = loans.chunks_mut(window);
        windows
            .fold(Gatherer::default(), |gatherer, loans| gatherer.deliver(job, runs, loans))
            .worker
    } else {
        let task = loans.len().div_ceil(window * TASKS * rayon::current_num_threads());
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

/// Puts the pieces of split slices into the space, and merges the slices that shrank.
#[inline(always)]
fn settle<A: Address>(space: &mut Space<A>, job: &Job<'_>, worker: &mut Worker<A>) {
    if !worker.shrunk.is_empty() {
        worker.pieces.drain(..).for_each(|piece| space.restore(Arc::new(piece)));
        worker.shrunk.drain(..).for_each(|address| space.merge_around(address, job.shape));
    }
}
