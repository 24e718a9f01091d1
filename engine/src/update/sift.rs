//! The shortcut for a network of few slices: each worker takes a range of them, and picks its operations out of all.
//!
//! Sorting first takes large buffers and makes the threads meet twice, which tells in the few milliseconds that
//! such a network takes.

use std::ops::Range;

use rayon::prelude::*;
use triomphe::Arc;

use super::job::{Job, Source};
use super::worker::Worker;
use crate::packets::address::Address;
use crate::packets::collector::Merge;
use crate::rules::packed::Op;
use crate::store::slice::Slice;
use crate::store::space::{Space, positions_among};
use crate::store::tuning::Tuning;

/// How many operations tell where the work lies.
const SAMPLES: usize = 256;

/// How many are sifted at a time.
const BLOCK: usize = if cfg!(test) { LANES } else { 256 };

const LANES: usize = 8;

const MOST_THREADS: usize = 4;

/// Whether to sift this many operations. Every worker reads them all, so that pays with few threads alone.
#[inline]
pub(super) fn pays(slices: usize, operations: usize, tuning: &Tuning) -> bool {
    operations >= tuning.parallel_operations
        && (2..=tuning.sifted_slices).contains(&slices)
        && (cfg!(test) || rayon::current_num_threads() <= MOST_THREADS)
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
    let (ranges, room) = (divide(space, &sources, count), 2 * count / space.len());
    let lend = |positions: Range<usize>| positions.map(|position| space.take(position)).collect();
    let mut parts: Vec<Vec<Arc<Slice<A>>>> = ranges.into_iter().map(lend).collect();
    let worker = (parts.par_iter_mut().with_max_len(1))
        .map(|slices| apply_to(slices, job, &sources, room))
        .reduce(Worker::default, Merge::merged);
    parts
        .into_iter()
        .flatten()
        .enumerate()
        .for_each(|(position, slice)| space.put(position, slice));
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

/// Applies the operations that overlap `slices`, which are neighbours. Few of them get more than `room`.
fn apply_to<A: Address>(
    slices: &mut [Arc<Slice<A>>],
    job: &Job<'_>,
    sources: &[Source<'_, A>],
    room: usize,
) -> Worker<A> {
    let firsts: Vec<A> = slices.iter().map(|slice| slice.first).collect();
    let last = slices[slices.len() - 1].last;
    let mut shares: Vec<Vec<Op<A>>> = slices.iter().map(|_| Vec::with_capacity(room)).collect();
    for &source in sources {
        sift(source, &firsts, last, |position, op| shares[position].push(op));
    }
    let mut worker = Worker::default();
    for (slice, ops) in slices.iter_mut().zip(&shares).filter(|(_, ops)| !ops.is_empty()) {
        worker.run(job, Slice::unshared(slice), ops);
    }
    worker
}

/// Visits each operation, in the job's codes, with each slice that it overlaps. Those start at `firsts` and end at `last`.
#[inline(always)]
fn sift<A: Address>(
    source: Source<'_, A>,
    firsts: &[A],
    last: A,
    mut visit: impl FnMut(usize, Op<A>),
) {
    for block in source.ops.chunks(BLOCK) {
        let (mut picks, mut count): ([&Op<A>; BLOCK], usize) = ([&block[0]; BLOCK], 0);
        for op in block {
            picks[count] = op;
            count += usize::from((op.first <= last) & (op.prefix().last() >= firsts[0]));
        }
        for (picks, start) in picks.as_chunks::<LANES>().0.iter().zip((0..count).step_by(LANES)) {
            let mut addresses = [A::ZERO; LANES];
            addresses.iter_mut().zip(picks).for_each(|(address, op)| *address = op.first);
            let positions = positions_among(firsts, addresses);
            for (op, mut position) in picks.iter().zip(positions).take(count - start) {
                loop {
                    visit(position, source.translate(op));
                    position += 1;
                    if firsts.get(position).is_none_or(|&next| next > op.prefix().last()) {
                        break;
                    }
                }
            }
        }
    }
}
