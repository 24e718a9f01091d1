//! Sorting a stretch of operations by slice.

use std::ops::{Range, RangeInclusive};

use super::encode::Source;
use crate::model::address::{Address, Prefix};
use crate::model::rules::packed::Op;
use crate::store::slice::Slice;
use crate::store::space::Space;

/// A stretch of operations, sorted by slice and otherwise in order.
#[derive(Debug, Default)]
pub(crate) struct Run<A> {
    /// In the job's codes.
    ops: Vec<Op<A>>,
    /// How many of them are extra copies of wide rules.
    pub copies: usize,
    /// The position of the first slice with an operation.
    offset: usize,
    /// Where each slice's operations start, from `offset` on, and where the last one's end.
    starts: Vec<u32>,
}

/// The positions of the first and the last slice that an operation overlaps.
type Target = [u32; 2];

impl<A: Address> Run<A> {
    /// A counting sort of the operations in `range`. `None` if it takes more than `most_copies`.
    pub fn sort(
        space: &Space<A>,
        sources: &[Source<'_, A>],
        range: &Range<u32>,
        most_copies: usize,
    ) -> Option<Self> {
        let sources: Vec<Source<'_, A>> =
            sources.iter().map(|source| source.within(range)).collect();
        let count: usize = sources.iter().map(|source| source.ops.len()).sum();
        if count == 0 {
            return Some(Self::default());
        }
        let mut targets: Vec<Target> = Vec::with_capacity(count);
        sources.iter().for_each(|source| find_targets(space, source.ops, &mut targets));
        let (mut offset, mut top, mut copies): (u32, u32, usize) = (u32::MAX, 0, 0);
        for &[first, last] in &targets {
            (offset, top) = (offset.min(first), top.max(last));
            copies += (last - first) as usize;
        }
        if copies > most_copies {
            return None;
        }

        // Counted two places up and filled one place up, `starts` ends as the start of each slice.
        let mut starts: Vec<u32> = vec![0; (top - offset) as usize + 3];
        for &target in &targets {
            for_each_place(target, offset, |place| starts[place + 2] += 1);
        }
        let mut sum: u32 = 0;
        for start in &mut starts {
            sum += *start;
            *start = sum;
        }
        let mut ops: Vec<Op<A>> = vec![Op::default(); count + copies];
        let mut rest = &targets[..];
        for source in &sources {
            for (op, &target) in source.translated().zip(rest) {
                for_each_place(target, offset, |place| {
                    ops[starts[place + 1] as usize] = op;
                    starts[place + 1] += 1;
                });
            }
            rest = &rest[source.ops.len()..];
        }
        starts.pop();
        Some(Self { ops, copies, offset: offset as usize, starts })
    }

    pub fn len(&self) -> usize {
        self.ops.len()
    }

    fn positions(&self) -> Option<RangeInclusive<usize>> {
        Some(self.offset..=self.offset + self.starts.len().checked_sub(2)?)
    }

    /// The operations for the slice at `position`.
    #[inline]
    pub fn share(&self, position: usize) -> &[Op<A>] {
        let bounds = position.checked_sub(self.offset).and_then(|at| self.starts.get(at..at + 2));
        bounds.map_or(&[], |bounds| &self.ops[bounds[0] as usize..bounds[1] as usize])
    }
}

/// Visits the positions of a target, less `offset`. Nearly every target has just one.
#[inline]
fn for_each_place([first, last]: Target, offset: u32, mut visit: impl FnMut(usize)) {
    visit((first - offset) as usize);
    if last > first {
        (first + 1..=last).for_each(|position| visit((position - offset) as usize));
    }
}

/// Appends the target of each operation.
fn find_targets<A: Address>(space: &Space<A>, ops: &[Op<A>], targets: &mut Vec<Target>) {
    const LANES: usize = 8;
    let target = |op: &Op<A>, first: usize| {
        [first, *space.positions_from(first, op.prefix()).end()].map(|p| p as u32)
    };
    let (chunks, rest) = ops.as_chunks::<LANES>();
    for chunk in chunks {
        let mut addresses = [A::ZERO; LANES];
        addresses.iter_mut().zip(chunk).for_each(|(address, op)| *address = op.first);
        let firsts = space.position_of_each(addresses);
        targets.extend(chunk.iter().zip(&firsts).map(|(op, &first)| target(op, first)));
    }
    targets.extend(rest.iter().map(|op| target(op, space.position(op.first))));
}

/// The positions of the slices that have an operation, in order.
pub(crate) fn touched<A: Address>(runs: &[Run<A>]) -> Vec<usize> {
    let spans = || runs.iter().filter_map(Run::positions);
    let first = spans().map(|span| *span.start()).min().unwrap_or(1);
    let last = spans().map(|span| *span.end()).max().unwrap_or(0);
    let mut is_touched: Vec<bool> = vec![false; last + 1 - first];
    for run in runs.iter().filter(|run| run.len() > 0) {
        let flags = is_touched[run.offset - first..].iter_mut();
        flags.zip(run.starts.windows(2)).for_each(|(flag, bounds)| *flag |= bounds[0] != bounds[1]);
    }
    // Most slices of a small batch are untouched, at random: a branch on each would be mispredicted.
    let (mut positions, mut count): (Vec<usize>, usize) = (vec![0; is_touched.len() + 1], 0);
    for (position, is_touched) in (first..).zip(is_touched) {
        positions[count] = position;
        count += usize::from(is_touched);
    }
    positions.truncate(count);
    positions
}

/// The prefixes of the operations that went to more than one slice, sorted.
pub(crate) fn wide_prefixes<A: Address>(space: &Space<A>, runs: &[Run<A>]) -> Vec<Prefix<A>> {
    let mut prefixes: Vec<Prefix<A>> = Vec::new();
    for run in runs.iter().filter(|run| run.copies > 0) {
        for position in run.positions().into_iter().flatten() {
            let Slice { first, last, .. } = *space.get(position);
            let own = run.share(position).iter().map(Op::prefix);
            prefixes.extend(own.filter(|prefix| prefix.first >= first && prefix.last() > last));
        }
    }
    prefixes.sort_unstable();
    prefixes.dedup();
    prefixes
}
