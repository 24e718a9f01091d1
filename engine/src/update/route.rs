//! Sorting operations into slices, and handing the slices to workers.
//!
//! Each slice sees the operations that overlap it in their original order, and no packet's fate depends
//! on another slice. So every operation gets the verdict that it would get alone.

use std::ops::{Range, RangeInclusive};

use rayon::prelude::*;

use super::findings::Findings;
use super::job::{Job, Source};
use super::worker::Worker;
use crate::packets::address::Address;
use crate::packets::collector::Merge;
use crate::rules::batch::{Op, change_at};
use crate::store::slice::Slice;
use crate::store::space::{Shared, Space};

/// A wide rule's work in one more slice, in units of an ordinary operation.
const COPY_WEIGHT: usize = 16;

/// Applies one operation, which has the job's codes.
#[inline]
pub(crate) fn apply_one<A: Address>(space: &mut Space<A>, job: &Job<'_>, op: Op<A>) -> Findings {
    let (ops, positions) = ([op], space.positions(op.prefix()));
    if positions.start() != positions.end() {
        let source = Source { ops: &ops, codes: None };
        return apply_range(space, job, &[source], op.index..op.index + 1);
    }
    let mut worker = Worker::default();
    worker.run(job, space.get_mut(*positions.start()).make_mut(), &ops);
    settle(space, job, worker)
}

/// Applies the operations of one family. `total` counts those of both.
pub(crate) fn apply_all<A: Address>(
    space: &mut Space<A>,
    job: &Job<'_>,
    sources: &[Source<'_, A>],
    total: u32,
) -> Findings {
    let count: usize = sources.iter().map(|source| source.ops.len()).sum();
    if count > 0 && (count >= job.shape.tuning.sorted_operations || !job.atomic.is_empty()) {
        return apply_range(space, job, sources, 0..total);
    }
    let ops = sources.iter().flat_map(|source| source.ops.iter().map(|op| source.translate(op)));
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
    // Every wide rule is copied to each of its slices. Halving the range bounds the memory for that.
    let change = change_at(job.atomic, range.start.midpoint(range.end));
    let middle =
        [change.start, change.end].into_iter().find(|&at| range.start < at && at < range.end);
    let copies = middle.map_or(usize::MAX, |_| job.shape.tuning.copies);
    if let Some(runs) = sort(space, job, sources, &range, copies) {
        let worker = deliver(space, job, &runs);
        return settle(space, job, worker);
    }
    let middle = middle.unwrap_or(range.end);
    let first_half = apply_range(space, job, sources, range.start..middle);
    first_half.merged(apply_range(space, job, sources, middle..range.end))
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
    (0..count).into_par_iter().map(sort_run).collect()
}

/// A stretch of operations, sorted by slice and otherwise in order.
#[derive(Debug, Default)]
struct Run<A> {
    ops: Vec<Op<A>>,
    /// How many of `ops` are extra copies of wide rules.
    copies: usize,
    /// The position of the first slice with an operation.
    offset: usize,
    /// Where each slice's operations start in `ops`, from `offset` on, and where the last one's end.
    starts: Vec<u32>,
}

impl<A: Address> Run<A> {
    /// A counting sort.
    fn sort(
        space: &Space<A>,
        sources: &[Source<'_, A>],
        range: &Range<u32>,
        most_copies: usize,
    ) -> Option<Self> {
        let sources: Vec<Source<'_, A>> =
            sources.iter().map(|source| source.within(range)).collect();
        let count: usize = sources.iter().map(|source| source.ops.len()).sum();
        let mut targets: Vec<[u32; 2]> = Vec::with_capacity(count);
        for source in &sources {
            let positions = source.ops.iter().map(|op| space.positions(op.prefix()));
            targets.extend(positions.map(|range| [*range.start() as u32, *range.end() as u32]));
        }
        let (mut offset, mut top, mut copies): (u32, u32, usize) = (u32::MAX, 0, 0);
        for &[first, last] in &targets {
            (offset, top) = (offset.min(first), top.max(last));
            copies += (last - first) as usize;
        }
        if count == 0 || copies > most_copies {
            return (count == 0).then(Self::default);
        }

        // Counted two places up and filled one place up, `starts` ends as the start of each slice.
        let places = |[first, last]: [u32; 2], shift: u32| {
            (first - offset + shift) as usize..(last - offset + shift + 1) as usize
        };
        let mut starts: Vec<u32> = vec![0; (top - offset) as usize + 3];
        targets.iter().for_each(|&target| places(target, 2).for_each(|place| starts[place] += 1));
        for place in 1..starts.len() {
            starts[place] += starts[place - 1];
        }
        let mut ops: Vec<Op<A>> = vec![Op::default(); count + copies];
        let mut targets = targets.into_iter();
        for source in &sources {
            for (op, target) in source.ops.iter().zip(&mut targets) {
                let op = source.translate(op);
                for place in places(target, 1) {
                    ops[starts[place] as usize] = op;
                    starts[place] += 1;
                }
            }
        }
        starts.pop();
        Some(Self { ops, copies, offset: offset as usize, starts })
    }

    fn positions(&self) -> Option<RangeInclusive<usize>> {
        Some(self.offset..=self.offset + self.starts.len().checked_sub(2)?)
    }

    #[inline]
    fn share(&self, position: usize) -> &[Op<A>] {
        let bounds = position.checked_sub(self.offset).and_then(|at| self.starts.get(at..at + 2));
        bounds.map_or(&[], |bounds| &self.ops[bounds[0] as usize..bounds[1] as usize])
    }
}

/// The positions of the slices that have an operation, in order.
fn touched<A: Address>(runs: &[Run<A>]) -> Vec<usize> {
    let spans = || runs.iter().filter_map(Run::positions);
    let first = spans().map(|span| *span.start()).min().unwrap_or(1);
    let last = spans().map(|span| *span.end()).max().unwrap_or(0);
    (first..=last).filter(|&at| runs.iter().any(|run| !run.share(at).is_empty())).collect()
}

/// Runs each slice's share, on the calling thread if there is little work.
fn deliver<A: Address>(space: &mut Space<A>, job: &Job<'_>, runs: &[Run<A>]) -> Worker<A> {
    let work = |(mut worker, mut ops): (Worker<A>, Vec<Op<A>>), position, slice: &mut Shared<A>| {
        ops.clear();
        runs.iter().for_each(|run| ops.extend_from_slice(run.share(position)));
        worker.run(job, slice.make_mut(), &ops);
        (worker, ops)
    };
    let positions = touched(runs);
    let load: usize = runs.iter().map(|run| run.ops.len() + COPY_WEIGHT * run.copies).sum();
    if load < job.shape.tuning.parallel_operations || positions.len() < 2 {
        let each = |state, position: usize| work(state, position, space.get_mut(position));
        return positions.into_iter().fold(Default::default(), each).0;
    }

    // The slices leave the map for the duration, so that each worker holds `&mut` to its own.
    let vacant = Shared::new(Slice::whole());
    let mut slices: Vec<(usize, Shared<A>)> = positions
        .into_iter()
        .map(|position| (position, std::mem::replace(space.get_mut(position), vacant.clone())))
        .collect();
    let worker = slices
        .par_iter_mut()
        .fold(Default::default, |state, (position, slice)| work(state, *position, slice))
        .map(|(worker, _)| worker)
        .reduce(Worker::default, Merge::merged);
    slices.into_iter().for_each(|(position, slice)| *space.get_mut(position) = slice);
    worker
}

/// Puts the pieces of split slices into the space, and merges the slices that shrank.
#[inline]
fn settle<A: Address>(space: &mut Space<A>, job: &Job<'_>, worker: Worker<A>) -> Findings {
    if !worker.shrunk.is_empty() {
        worker.pieces.into_iter().for_each(|piece| space.insert(piece));
        worker.shrunk.into_iter().for_each(|address| space.merge_around(address, job.shape));
    }
    worker.findings
}
