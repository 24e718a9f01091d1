//! Sharing out the classes of a question among workers.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::block::{Block, Blocks, Needs};
use crate::analysis::scope::{Scope, Versions};
use crate::model::address::Span;
use crate::model::packets::collector::Merge;
use crate::store::class::Class;
use crate::store::overlap::{Coverage, Overlap, Pair};

impl Scope<'_> {
    /// Visits every class with a rule and a packet in scope, a block at a time.
    pub(crate) fn fold_blocks<T: Merge, S: Default + Send>(
        &self,
        needs: Needs,
        visit: impl Fn(&mut T, &mut S, &Block<'_>) + Sync,
    ) -> T {
        let (views, most_kinds) = (self.views(), self.network.tuning.kinds);
        fold_drawing(&views, |shares| {
            let (mut answer, mut scratch): (T, S) = Default::default();
            let mut blocks = Blocks::new(self.packets, needs, most_kinds, |block: &Block<'_>| {
                visit(&mut answer, &mut scratch, block)
            });
            shares.for_each(|view| blocks.add(view));
            blocks.finish();
            drop(blocks);
            answer
        })
    }

    /// Visits every class with a packet in scope. Each worker has its own answer and scratch space.
    pub(crate) fn fold<T: Merge, S: Default + Send>(
        &self,
        visit: impl Fn(&mut T, &mut S, Class<'_>, &[Span]) + Sync,
    ) -> T {
        fold_parallel(&self.views(), |answer, (scratch, spans): &mut (S, Vec<Span>), view| {
            for class in view.classes() {
                view.prefetch_row(class.row.wrapping_add(2));
                if class.spans(self.packets, spans) {
                    visit(answer, scratch, class, spans);
                }
            }
        })
    }
}

impl Versions<'_> {
    /// Visits pairs of classes in scope. Each worker has its own answer and scratch space.
    pub fn fold<T: Merge, S: Default + Send>(
        &self,
        coverage: Coverage,
        visit: impl Fn(&mut T, &mut S, Pair<'_>) + Sync,
    ) -> T {
        let (Self { before, after, packets }, mut overlaps) = (*self, Vec::new());
        Overlap::list(&before.v4, &after.v4, packets, coverage, &mut overlaps);
        Overlap::list(&before.v6, &after.v6, packets, coverage, &mut overlaps);
        fold_parallel(&overlaps, |answer, scratch, overlap| {
            overlap.for_each_pair(packets, coverage, |pair| visit(answer, scratch, pair));
        })
    }
}

/// Runs `work` once for each worker, on the parts that it draws from a shared counter. They rise. That suits answers
/// and scratch space that are costly to set up or to merge.
fn fold_drawing<'a, P: Sync, T: Merge>(
    parts: &'a [P],
    work: impl Fn(&mut dyn Iterator<Item = &'a P>) -> T + Sync,
) -> T {
    let (workers, drawn) = (rayon::current_num_threads(), AtomicUsize::new(0));
    let share = (parts.len() / (16 * workers)).clamp(1, 16);
    let draw = || {
        let start = drawn.fetch_add(share, Ordering::Relaxed);
        parts.get(start..parts.len().min(start + share)).filter(|share| !share.is_empty())
    };
    let workers = 0..workers.min(parts.len().div_ceil(2));
    workers
        .into_par_iter()
        .map(|_| work(&mut std::iter::from_fn(draw).flatten()))
        .reduce(T::default, T::merged)
}

/// Visits `parts` on the rayon pool, or on this thread if there are only a few.
pub(crate) fn fold_parallel<P: Sync, T: Merge, S: Default + Send>(
    parts: &[P],
    visit: impl Fn(&mut T, &mut S, &P) + Sync,
) -> T {
    let step = |mut state: (T, S), part: &P| {
        visit(&mut state.0, &mut state.1, part);
        state
    };
    if parts.len() <= 4 {
        return parts.iter().fold(Default::default(), step).0;
    }
    parts.par_iter().fold(Default::default, step).map(|state| state.0).reduce(T::default, T::merged)
}
