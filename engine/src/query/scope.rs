//! A network and the packets to ask about.

use std::borrow::Cow;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::block::{Block, Blocks, Needs};
use crate::network::Network;
use crate::packets::address::Span;
use crate::packets::collector::Merge;
use crate::packets::set::PacketSet;
use crate::states::merge::Split;
use crate::store::class::{Class, View};

/// Asks questions about a [`Network`], for all packets or for some.
///
/// Each question makes one pass over the prefixes in scope, in parallel on the current rayon pool, and
/// takes time linear in their rules unless it says otherwise. Prefixes that a rule with conditions or
/// rewrites is for cost more, and can be [too complex](crate::TooComplex).
#[derive(Clone, Debug)]
pub struct Query<'a> {
    pub(crate) network: &'a Network,
    scope: Option<PacketSet>,
}

impl Network {
    /// Starts a question about all packets. O(1).
    pub fn query(&self) -> Query<'_> {
        Query { network: self, scope: None }
    }
}

impl<'a> Query<'a> {
    /// Narrows the question to those of its packets that are in `packets`.
    #[must_use]
    pub fn within(self, packets: PacketSet) -> Self {
        Self { scope: Some(narrow(self.scope, packets)), ..self }
    }

    pub(crate) fn over(network: &'a Network, packets: PacketSet) -> Self {
        Self { network, scope: Some(packets) }
    }

    /// The question about its plain packets, and the others if there are any.
    pub(crate) fn split(&self) -> (Cow<'_, Self>, Option<PacketSet>) {
        match Split::of(&[self.network], self.scope()) {
            Some(split) => {
                (Cow::Owned(Self::over(self.network, split.plain)), Some(split.with_fields))
            }
            None => (Cow::Borrowed(self), None),
        }
    }

    pub(crate) fn scope(&self) -> Option<&PacketSet> {
        self.scope.as_ref()
    }

    /// The slices with a packet in scope, in address order.
    pub(crate) fn views(&self) -> Vec<View<'a>> {
        match self.scope() {
            Some(scope) => self.network.views_in(scope.spans()),
            None => self.network.views().collect(),
        }
    }

    /// Visits every class with a rule and a packet in scope, a block at a time.
    pub(crate) fn fold_blocks<T: Merge, S: Default + Send>(
        &self,
        needs: Needs,
        visit: impl Fn(&mut T, &mut S, &Block<'_>) + Sync,
    ) -> T {
        let (views, most_kinds) = (self.views(), self.network.tuning.kinds);
        fold_drawing(&views, |shares| {
            let (mut answer, mut scratch): (T, S) = Default::default();
            let mut blocks = Blocks::new(self.scope(), needs, most_kinds, |block: &Block<'_>| {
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
                if class.spans(self.scope(), spans) {
                    visit(answer, scratch, class, spans);
                }
            }
        })
    }
}

pub(crate) fn narrow(scope: Option<PacketSet>, packets: PacketSet) -> PacketSet {
    match scope {
        Some(scope) => scope.intersection(&packets),
        None => packets,
    }
}

/// Runs `work` once for each worker, on the parts that it draws from a shared counter. They rise. That suits answers
/// and scratch space that are costly to set up or to merge.
pub(crate) fn fold_drawing<'a, P: Sync, T: Merge>(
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
