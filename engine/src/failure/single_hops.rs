//! The sweep's fast path: one link fails, and every rule of the class has at most one next hop.
//!
//! Then the rest of the class's graph stands, and the failure loops just if the healthy graph leads from
//! the fallback to the node again. So one flat pass notes which classes use each link and which fall back
//! on it, and a [`closure`](crate::graph::closure) answers for all links and classes of a block together.

use std::hint::select_unpredictable;

use super::plan::{Effect, Plan};
use super::slots::Slots;
use crate::graph::outage::Reaction;
use crate::query::block::{Block, Mask, members};
use crate::rules::hop::LinkId;
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::row::ROOT;

/// A node's winning rule, and its best one with another hop.
#[derive(Clone, Copy, Debug, Default)]
struct Ranking {
    best: Cell,
    fallback: Cell,
}

impl Ranking {
    /// The ranking with one more rule, for a longer prefix.
    #[inline(always)]
    fn with(self, cell: Cell) -> Self {
        let stands = self.best.outranks(cell);
        let other = select_unpredictable(stands, cell.over(self.fallback), self.best);
        Self {
            best: select_unpredictable(stands, self.best, cell),
            fallback: select_unpredictable(cell.hop() == self.best.hop(), self.fallback, other),
        }
    }
}

/// The classes that take one slot's hop.
#[derive(Clone, Copy, Debug, Default)]
struct Takers {
    healthy: Mask,
    as_fallback: Mask,
}

#[derive(Debug, Default)]
pub(crate) struct SingleHops {
    /// By slot.
    takers: Vec<Takers>,
    /// By node, the rules of the prefixes around a class. Its siblings reuse them.
    around: Vec<Ranking>,
    buffer: Vec<Cell>,
    /// By arc, the classes that get from its start to its end.
    reach: Vec<Mask>,
    /// By node, the classes that come back from its fallback.
    returning: Vec<Mask>,
    /// Links whose effect on these classes is left to the caller: the way back is the link's reverse,
    /// which may fail with it.
    pub two_way: Vec<(LinkId, Mask)>,
}

impl SingleHops {
    /// Whether the fast path can take the class, and has enough rules in it to pay.
    pub fn suits(class: Class<'_>) -> bool {
        let rows = || class.chain().map(|row| class.view.row(row));
        class.view.groups.len() == 0
            && rows().all(|row| !row.has_shadow())
            && rows().any(|row| row.cells.dense().is_some())
    }

    /// Adds the `classes` to the effect of each link that they use. `effects` is by link number.
    /// Returns the classes that it took, which are those whose every hop has a slot.
    pub fn add(
        &mut self,
        block: &Block<'_>,
        classes: Mask,
        plan: &Plan,
        effects: &mut [Effect],
    ) -> Mask {
        self.two_way.clear();
        let Some(slots) = plan.slots.as_ref().filter(|_| classes != 0) else { return 0 };
        let nested = self.note_takers(block, classes, slots);
        let stray = self.takers[slots.stray()];
        let taken = classes & !(stray.healthy | stray.as_fallback);
        let falling_back = if plan.reactions.usual == Reaction::Fallback { nested } else { 0 };
        self.find_returning(slots, falling_back);

        for (slot, &link) in slots.closure.arcs.iter().enumerate() {
            let mut affected = self.takers[slot].healthy & taken;
            let looping = self.returning[link.from.index()];
            let two_way = affected & looping & self.takers[slot ^ 1].healthy;
            if plan.fails_both_ways && two_way != 0 {
                self.two_way.push((link, two_way));
                affected &= !two_way;
            }
            let stranded = !falling_back | self.takers[slots.stranding(link.from)].as_fallback;
            let effect = Effect { affected, stranded, looping };
            effects[plan.number(link)].include(effect.masked(affected));
        }
        taken
    }

    /// Returns the classes that lie inside another prefix. Only they have fallbacks.
    #[inline(never)]
    fn note_takers(&mut self, block: &Block<'_>, classes: Mask, slots: &Slots) -> Mask {
        self.takers.clear();
        self.takers.resize(slots.stray() + 1, Takers::default());
        let (mut nested, mut ranked): (Mask, Option<Class<'_>>) = (0, None);
        for position in members(classes) {
            if let Some(coming) = block.classes.get(position + 3) {
                coming.view.prefetch_row(coming.row);
            }
            let (Class { view, row }, bit) = (block.classes[position], 1 << position);
            let parent = view.class(view.row(row).parent);
            let is_ranked =
                |known: Class<'_>| std::ptr::eq(known.view, view) && known.row == parent.row;
            if parent.row != ROOT && !ranked.is_some_and(is_ranked) {
                self.rank(parent, slots.nodes);
                ranked = Some(parent);
            }
            let takers = &mut self.takers[..];
            let cells = view.dense_row(row, slots.nodes, &mut self.buffer).iter().zip(slots.rows());
            let slot = |row: &[u32], cell: Cell| row[cell.hop().0 as usize] as usize;
            if parent.row == ROOT {
                cells.for_each(|(&cell, row)| takers[slot(row, cell)].healthy |= bit);
                continue;
            }
            nested |= bit;
            for ((&cell, row), around) in cells.zip(&self.around) {
                let Ranking { best, fallback } = around.with(cell);
                takers[slot(row, best)].healthy |= bit;
                takers[slot(row, fallback)].as_fallback |= bit;
            }
        }
        nested
    }

    /// Fills `around`. The depth is at most the length of an address.
    fn rank(&mut self, Class { view, row }: Class<'_>, nodes: usize) {
        let parent = view.row(row).parent;
        if parent != ROOT {
            self.rank(view.class(parent), nodes);
        }
        let cells = view.dense_row(row, nodes, &mut self.buffer);
        if parent == ROOT {
            self.around.clear();
            self.around.extend(cells.iter().map(|&best| Ranking { best, fallback: Cell::EMPTY }));
        } else {
            self.around.iter_mut().zip(cells).for_each(|(wider, &cell)| *wider = wider.with(cell));
        }
    }

    #[inline(never)]
    fn find_returning(&mut self, slots: &Slots, classes: Mask) {
        self.returning.clear();
        self.returning.resize(slots.nodes, 0);
        if classes == 0 {
            return;
        }
        let arcs = &slots.closure.arcs;
        self.reach.clear();
        self.reach.extend(self.takers[..arcs.len()].iter().map(|takers| takers.healthy));
        slots.closure.close(&mut self.reach);
        for (slot, arc) in arcs.iter().enumerate() {
            self.returning[arc.from.index()] |=
                self.takers[slot].as_fallback & self.reach[slot ^ 1];
        }
    }
}
