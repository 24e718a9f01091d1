//! The paper's edge-labelled graph, for up to 64 classes: which of them take each hop of each node.

use super::bit_planes::{Pair, Planes};
use crate::model::rules::hop::{Hop, NodeId};
use crate::store::class::Class;
use crate::store::hop_slots::HopSlots;
use crate::store::ranking::Ranking;
use crate::store::slice::Shape;

/// The classes that take one slot's hop.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Takers {
    pub healthy: u64,
    /// Those for which it is the hop of the best rule that does not have the winner's.
    pub as_fallback: u64,
}

/// Reusable within one network. Slots outlive a block, so that users can keep what they know about each.
#[derive(Debug, Default)]
pub(crate) struct Labels {
    pub slots: HopSlots,
    ranking: Ranking,
    nodes: usize,
    /// By slot, and some spare.
    takers: Vec<Takers>,
    /// The slots with a taker. Dense classes add theirs only at the end.
    taken: Vec<usize>,
    has_dense: bool,
    planes: Planes,
    /// Whether the block's dense classes without groups go through `planes`.
    has_planes: bool,
}

impl Labels {
    /// Starts a block. Returns whether the slots were numbered anew.
    pub fn start(&mut self, shape: Shape) -> bool {
        let is_cluttered =
            self.has_dense && self.slots.len() > 4 * self.taken.len() + shape.tuning.spare_slots;
        self.taken.drain(..).for_each(|slot| self.takers[slot] = Takers::default());
        if is_cluttered {
            self.slots.clear();
            self.ranking = Ranking::default();
        }
        self.slots.prepare(shape);
        (self.nodes, self.has_dense) = (shape.nodes, false);
        self.has_planes =
            Planes::suit(shape.nodes) && self.slots.len() < shape.tuning.plane_slots * shape.nodes;
        is_cluttered
    }

    /// Whether a class has enough rules for a pass over all nodes to pay.
    #[inline]
    pub fn is_dense(&self, class: Class<'_>) -> bool {
        class.chain().any(|row| class.view.row(row).cells.is_dense(self.nodes))
    }

    /// Adds a dense class, and returns its [`Ranking`] with the slots that give it meaning.
    #[inline]
    pub fn add_dense(
        &mut self,
        class: Class<'_>,
        bit: u64,
        with_fallbacks: bool,
    ) -> (&[Hop], Option<&[Hop]>, &HopSlots) {
        self.has_dense = true;
        let room = self.slots.len() + 2 * self.nodes;
        self.takers.resize(room.max(self.takers.len()), Takers::default());
        let (best, fallback) = self.ranking.of(class, self.nodes, &mut self.slots);
        let (takers, fallback) = (&mut self.takers[..], fallback.filter(|_| with_fallbacks));
        if self.has_planes && !self.slots.has_groups() {
            let position = bit.trailing_zeros() as usize;
            self.planes.set(position, 0, best);
            fallback.into_iter().for_each(|hops| self.planes.set(position, 1, hops));
        } else {
            self.slots.for_each(best, |slot| takers[slot].healthy |= bit);
            if let Some(fallback) = fallback {
                self.slots.for_each(fallback, |slot| takers[slot].as_fallback |= bit);
            }
        }
        (best, fallback, &self.slots)
    }

    /// Adds the winning hops of any class.
    pub fn add(&mut self, class: Class<'_>, bit: u64) {
        if self.is_dense(class) {
            self.add_dense(class, bit, false);
            return;
        }
        class.for_each_node(|node| {
            let slot = self.slots.slot(class.view, node, class.winner(node).hop());
            self.takers.resize(self.takers.len().max(slot + 1), Takers::default());
            self.taken.extend((self.takers[slot].healthy == 0).then_some(slot));
            self.takers[slot].healthy |= bit;
        });
    }

    /// Must follow the last class of a block.
    pub fn finish(&mut self) {
        if !self.planes.is_empty() {
            self.read_planes();
        }
        if self.has_dense {
            let is_taken =
                |&slot: &usize| self.takers[slot].healthy | self.takers[slot].as_fallback != 0;
            self.taken.clear();
            self.taken.extend((0..self.slots.len()).filter(is_taken));
        }
    }

    #[inline(never)]
    fn read_planes(&mut self) {
        let Self { planes, slots, takers, .. } = self;
        let add = |takers: &mut Takers, [healthy, as_fallback]: Pair| {
            takers.healthy |= healthy;
            takers.as_fallback |= as_fallback;
        };
        planes.turn();
        for (slot, takers) in takers[..slots.len()].iter_mut().enumerate() {
            let (node, hop) = slots.pair(slot);
            u8::try_from(hop.0).into_iter().for_each(|hop| add(takers, planes.claim(node, hop)));
        }
        for node in (0..self.nodes as u32).map(NodeId) {
            while let Some(hop) = planes.unclaimed_hop(node) {
                let slot = slots.slot_of(node, Hop(hop.into()));
                takers.resize(takers.len().max(slot + 1), Takers::default());
                add(&mut takers[slot], planes.claim(node, hop));
            }
        }
        planes.clear();
    }

    /// The classes whose winning hop at `node` is `hop`.
    #[inline]
    pub fn healthy(&self, node: NodeId, hop: Hop) -> u64 {
        self.slots.find(node, hop).map_or(0, |slot| self.takers[slot].healthy)
    }

    /// Each slot that has a taker. No route may be among the hops or be left out.
    #[inline]
    pub fn taken(&self) -> impl Iterator<Item = (usize, NodeId, Hop, Takers)> + '_ {
        self.taken.iter().map(|&slot| {
            let (node, hop) = self.slots.pair(slot);
            (slot, node, hop, self.takers[slot])
        })
    }
}
