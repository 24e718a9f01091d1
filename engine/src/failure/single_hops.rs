//! The sweep's fast path: one link fails, and every rule of the class has at most one next hop.
//!
//! Then the rest of the class's graph stands, so all links can be worked out together, in flat loops
//! without unpredictable branches.

use std::hint::select_unpredictable;

use super::plan::{Effect, Plan};
use crate::graph::outage::Reaction;
use crate::query::block::Mask;
use crate::rules::hop::{Hop, LinkId, NodeId};
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::row::ROOT;

/// A packet that follows the healthy graph from a node's fallback, to see if it comes back.
#[derive(Clone, Copy, Debug, Default)]
struct Probe {
    /// Indexes into `next`.
    origin: u32,
    at: u32,
    /// Brent's mark, which notices a cycle that misses the origin.
    mark: u32,
}

#[derive(Debug, Default)]
pub(crate) struct SingleHops {
    /// By node id: the winning rule, and the best one with another hop.
    best: Vec<Cell>,
    fallback: Vec<Cell>,
    wider: Vec<Cell>,
    /// By the code of a hop, the hop taken from there. Ends lead to [`Hop::NO_ROUTE`], which is zero.
    next: Vec<u32>,
    probes: Vec<Probe>,
    /// The origins of the probes that came back.
    returned: Vec<u32>,
    pub two_way: Vec<LinkId>,
}

impl SingleHops {
    /// Whether the fast path can take the class, and has enough rules in it to pay.
    pub fn suits(class: Class<'_>) -> bool {
        let rows = || class.chain().map(|row| class.view.row(row));
        class.view.groups.len() == 0
            && rows().all(|row| !row.has_shadow())
            && rows().any(|row| row.cells.dense().is_some())
    }

    /// Adds the class, as `bit`, to the effect of each link that it uses. `effects` is by link number.
    ///
    /// A link's reverse may fail with it, which matters only if the class uses both. Such links are left
    /// to the caller, in `self.two_way`.
    #[inline]
    pub fn add(&mut self, class: Class<'_>, bit: Mask, plan: &Plan, effects: &mut [Effect]) {
        self.two_way.clear();
        let row = class.view.row(class.row);
        if row.parent == ROOT {
            let cells = class.view.dense_row(class.row, plan.nodes, &mut self.wider);
            return for_each_link(cells, |link| {
                let effect = &mut effects[plan.number(link)];
                effect.affected |= bit;
                effect.stranded |= bit;
            });
        }
        self.resolve(class, plan);
        let probes = self.launch(bit, plan, effects);
        let returned = self.follow(probes);
        for &origin in &self.returned[..returned] {
            let link = Hop(origin).node().zip(Hop(self.next[origin as usize]).node());
            link.into_iter()
                .for_each(|(from, to)| effects[plan.number(LinkId { from, to })].looping |= bit);
        }
    }

    /// Works out `best`, `fallback` and `next`.
    fn resolve(&mut self, class: Class<'_>, plan: &Plan) {
        self.best.clear();
        self.best.extend_from_slice(class.view.dense_row(class.row, plan.nodes, &mut self.wider));
        self.best.resize(plan.nodes, Cell::EMPTY);
        self.fallback.clear();
        self.fallback.resize(plan.nodes, Cell::EMPTY);
        for row in class.chain().skip(1) {
            let wider = class.view.dense_row(row, plan.nodes, &mut self.wider);
            for ((best, fallback), &cell) in self.best.iter_mut().zip(&mut self.fallback).zip(wider)
            {
                let beats = cell.outranks(*best);
                let other = select_unpredictable(beats, *best, fallback.over(cell));
                *fallback = select_unpredictable(cell.hop() == best.hop(), *fallback, other);
                *best = select_unpredictable(beats, cell, *best);
            }
        }
        if plan.reaction == Reaction::None {
            self.fallback.fill(Cell::EMPTY);
        }
        self.next.clear();
        self.next.resize(Hop::to_node(NodeId(0)).0 as usize, Hop::NO_ROUTE.0);
        self.next.extend(self.best.iter().map(|cell| cell.hop().0));
    }

    /// Notes the affected and stranded links, and starts a probe for each fallback. Returns how many.
    #[inline]
    fn launch(&mut self, bit: Mask, plan: &Plan, effects: &mut [Effect]) -> usize {
        self.probes.resize(plan.nodes, Probe::default());
        let (next, fallbacks, probes) = (&self.next[..], &self.fallback[..], &mut self.probes[..]);
        let mut count: usize = 0;
        for_each_link(&self.best, |link| {
            let origin = Hop::to_node(link.from).0;
            if next[Hop::to_node(link.to).0 as usize] == origin {
                return self.two_way.push(link);
            }
            let fallback = fallbacks[link.from.index()].hop();
            let effect = &mut effects[plan.number(link)];
            effect.affected |= bit;
            effect.stranded |= select_unpredictable(fallback.strands(), bit, 0);
            probes[count] = Probe { origin, at: fallback.0, mark: fallback.0 };
            count += usize::from(!fallback.is_end());
        });
        count
    }

    /// Moves all probes a hop at a time, until each ends, cycles or returns. Returns how many did that.
    fn follow(&mut self, mut live: usize) -> usize {
        self.returned.resize(self.probes.len() + 1, 0);
        let (next, probes, origins) =
            (&self.next[..], &mut self.probes[..], &mut self.returned[..]);
        let (mut returned, mut round): (usize, usize) = (0, 0);
        while live > 0 {
            round += 1;
            let moves_mark = round.is_power_of_two();
            for position in 0..std::mem::take(&mut live) {
                let Probe { origin, at, mark } = probes[position];
                let (is_back, ahead) = (at == origin, next[at as usize]);
                origins[returned] = origin;
                returned += usize::from(is_back);
                probes[live] =
                    Probe { origin, at: ahead, mark: if moves_mark { ahead } else { mark } };
                live += usize::from(!is_back & !Hop(ahead).is_end() & (ahead != mark));
            }
        }
        returned
    }
}

/// Visits the link of each cell with a single next hop. `cells` is by node id.
#[inline]
fn for_each_link(cells: &[Cell], mut visit: impl FnMut(LinkId)) {
    for (from, cell) in cells.iter().enumerate() {
        if let Some(to) = cell.hop().node() {
            visit(LinkId { from: NodeId(from as u32), to });
        }
    }
}
