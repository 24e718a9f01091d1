//! The shortcut for a network of few slices: each worker takes a range of them, picks its operations out of all, and
//! applies them as they come.
//!
//! Such a network is in cache anyway. Sorting would take large buffers, make the threads meet twice, and part
//! neighbouring operations, whose walks tend to be alike.

use std::ops::Range;

use rayon::prelude::*;
use triomphe::Arc;

use super::job::{Job, Source};
use super::worker::Worker;
use crate::model::address::Address;
use crate::model::packets::collector::Merge;
use crate::model::rules::packed::Op;
use crate::store::slice::Slice;
use crate::store::space::{Space, positions_among};

/// How many operations tell where the work lies.
const SAMPLES: usize = 256;

/// How many are sifted at a time.
const BLOCK: usize = 256;

const LANES: usize = 8;

/// How many of a batch's stages make one here, where no buffer has to stay in cache.
pub(super) const STAGES: usize = 8;

/// Whether to sift this many operations.
#[inline]
pub(super) fn pays(slices: usize, operations: usize, job: &Job<'_>) -> bool {
    let tuning = job.shape.tuning;
    operations >= tuning.parallel_operations
        && (2..=tuning.cached_slices).contains(&slices)
        && job.is_plain()
        && job.groups.is_empty()
        && job.atomic.is_empty()
        && !job.shape.may_share_rows()
        && rayon::current_num_threads() <= tuning.sifting_threads
}

/// Applies the operations whose index is in `range`.
pub(super) fn apply<A: Address>(
    space: &mut Space<A>,
    job: &Job<'_>,
    sources: &[Source<'_, A>],
    range: &Range<u32>,
) -> Worker<A> {
    let sources: Vec<Source<'_, A>> = sources.iter().map(|source| source.within(range)).collect();
    let count: usize = sources.iter().map(|source| source.ops.len()).sum();
    let ranges = divide(space, &sources, count);
    let mut parts: Vec<Part<A>> =
        ranges.into_iter().map(|range| Part::lend(space, range)).collect();
    parts.par_iter_mut().with_max_len(1).for_each(|part| {
        sources.iter().for_each(|&source| part.apply(job, source));
        part.finish(job);
    });
    let mut worker = Worker::default();
    for part in parts {
        part.slices.into_iter().for_each(|slice| space.restore(slice));
        worker.merge(part.worker);
    }
    worker
}

/// Cuts the positions of all slices into a range for each thread, with about as many operations in each.
fn divide<A: Address>(
    space: &Space<A>,
    sources: &[Source<'_, A>],
    count: usize,
) -> Vec<Range<usize>> {
    let sample = sources.iter().flat_map(|source| source.ops).step_by((count / SAMPLES) | 1);
    let mut positions: Vec<usize> = sample.map(|op| space.position(op.first)).collect();
    positions.sort_unstable();
    let threads = rayon::current_num_threads();
    let cut = |rank: usize| {
        let position = *positions.get(rank)?;
        let [before, through] =
            [position, position + 1].map(|end| positions.partition_point(|&at| at < end));
        Some(position + usize::from(through - rank < rank - before))
    };
    let inner = (1..threads).filter_map(|part| cut(positions.len() * part / threads));
    let mut bounds: Vec<usize> = std::iter::once(0).chain(inner).chain([space.len()]).collect();
    bounds.dedup();
    bounds.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// Neighbouring slices, with their worker.
#[repr(align(128))] // Workers write to their own, and so must not share a cache line.
struct Part<A> {
    slices: Vec<Arc<Slice<A>>>,
    /// Where they start.
    firsts: Vec<A>,
    last: A,
    worker: Worker<A>,
}

impl<A: Address> Part<A> {
    fn lend(space: &mut Space<A>, positions: Range<usize>) -> Self {
        let last = space.get(positions.end - 1).last;
        let slices: Vec<Arc<Slice<A>>> = positions.map(|position| space.take(position)).collect();
        let firsts = slices.iter().map(|slice| slice.first).collect();
        Self { slices, firsts, last, worker: Worker::default() }
    }

    /// Applies the operations that overlap the slices.
    #[inline(never)]
    fn apply(&mut self, job: &Job<'_>, source: Source<'_, A>) {
        let (first, last) = (self.firsts[0], self.last);
        for block in source.ops.chunks(BLOCK) {
            let (mut picks, mut count): ([&Op<A>; BLOCK], usize) = ([&block[0]; BLOCK], 0);
            for op in block {
                picks[count] = op;
                count += usize::from((op.first <= last) & (op.prefix().last() >= first));
            }
            for (picks, start) in picks.as_chunks::<LANES>().0.iter().zip((0..count).step_by(LANES))
            {
                let mut addresses = [A::ZERO; LANES];
                addresses.iter_mut().zip(picks).for_each(|(address, op)| *address = op.first);
                let positions = positions_among(&self.firsts, addresses);
                for (op, position) in picks.iter().zip(positions).take(count - start) {
                    let op = source.translate(op);
                    let slice = Arc::get_mut(&mut self.slices[position])
                        .filter(|slice| op.prefix().last() <= slice.last);
                    if !slice.is_some_and(|slice| self.worker.apply_directly(job, slice, &op)) {
                        self.apply_from(job, position, op);
                    }
                }
            }
        }
    }

    /// Applies `op` to each slice that it overlaps. None lies before `position`, which a split may have outdated.
    #[inline(never)]
    fn apply_from(&mut self, job: &Job<'_>, mut position: usize, op: Op<A>) {
        while let Some(slice) = self.slices.get(position)
            && slice.first <= op.prefix().last()
        {
            position += if slice.last < op.first { 1 } else { self.run(job, position, &[op]) };
        }
    }

    /// [`Worker::run`]. Returns how many slices the one at `position` has become.
    fn run(&mut self, job: &Job<'_>, position: usize, ops: &[Op<A>]) -> usize {
        self.worker.run(job, Slice::unshared(&mut self.slices[position]), ops);
        let pieces = self.worker.pieces.len();
        while let Some(piece) = self.worker.pieces.pop() {
            let position = self.firsts.partition_point(|&first| first < piece.first);
            self.firsts.insert(position, piece.first);
            self.slices.insert(position, Arc::new(piece));
        }
        1 + pieces
    }

    /// Splits the slices that the direct way has filled.
    fn finish(&mut self, job: &Job<'_>) {
        for position in (0..self.slices.len()).rev() {
            if self.slices[position].is_overfull(job.shape.tuning) {
                self.run(job, position, &[]);
            }
        }
    }
}
