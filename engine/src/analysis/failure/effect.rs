//! What a failure does to one class, at a node that sent it over a failed link.

use std::cell::RefCell;

use foldhash::HashMap;

use super::plan::{Effect, Plan};
use crate::analysis::classes::block::Mask;
use crate::analysis::classes::walk::{NextHops, Walker};
use crate::analysis::outage::Reactions;
use crate::model::rules::hop::{Hop, LinkId, NodeId};
use crate::store::class::Class;
use crate::store::groups::Groups;

/// One class while some links are down. It learns of them only by asking `is_cut`.
pub(crate) struct Degraded<'a, H, C> {
    pub class: Class<'a>,
    /// The hops with every link up.
    pub healthy: &'a H,
    pub is_cut: C,
    pub reactions: &'a Reactions,
}

impl<H: NextHops, C: Fn(LinkId) -> bool> Degraded<'_, H, C> {
    /// What happens at a node that sent the class over a failed link, for all classes of a mask alike.
    #[inline]
    pub fn effect_at(&self, node: NodeId, is_live: bool, walker: &mut Walker) -> Effect {
        let new = self.survivor(node);
        let stranded = is_live && new.strands();
        let looping = walker.closes_loop(self, node, self.healthy.hop(node), new);
        let all_if = |holds: bool| Mask::from(holds).wrapping_neg();
        Effect { affected: Mask::MAX, stranded: all_if(stranded), looping: all_if(looping) }
    }

    #[inline]
    pub fn survivor(&self, node: NodeId) -> Hop {
        self.reactions.at(node).survivor(self.class, node, &self.is_cut).1.hop()
    }
}

impl<H: NextHops, C: Fn(LinkId) -> bool> NextHops for Degraded<'_, H, C> {
    fn groups(&self) -> &Groups {
        self.class.view.groups
    }

    #[inline]
    fn hop(&self, node: NodeId) -> Hop {
        let hop = self.healthy.hop(node);
        let stands = hop.node().map_or(hop.is_end(), |to| self.is_up(node, to));
        if stands { hop } else { self.survivor(node) }
    }

    #[inline]
    fn is_up(&self, from: NodeId, to: NodeId) -> bool {
        !(self.is_cut)(LinkId { from, to })
    }
}

#[derive(Debug, Default)]
pub(crate) struct UnitEffects {
    pub by_unit: Vec<Effect>,
    /// The units that affect a class, in no order.
    pub touched: Vec<usize>,
    /// For two units in rising order, the classes where working out one asked about a link of the other.
    /// Everywhere else, neither can change what the other does.
    pub conflicts: HashMap<(usize, usize), Mask>,
    pub with_conflicts: bool,
    pub walker: Walker,
}

impl UnitEffects {
    #[inline]
    pub fn include(&mut self, unit: usize, effect: Effect) {
        let own = &mut self.by_unit[unit];
        if (own.affected == 0) & (effect.affected != 0) {
            self.touched.push(unit);
        }
        own.include(effect);
    }

    /// Adds what the unit at `position` does at `from`, where it takes down a link that the class uses.
    #[inline]
    pub fn add_unit(
        &mut self,
        plan: &Plan,
        class: Class<'_>,
        healthy: &impl NextHops,
        from: NodeId,
        position: usize,
        bit: Mask,
    ) {
        let (unit, conflicts) =
            (&plan.units[position], self.with_conflicts.then(|| RefCell::new(&mut self.conflicts)));
        let is_cut = |asked: LinkId| {
            if let Some(conflicts) = &conflicts {
                for &other in plan.owners(asked).iter().filter(|&&other| other != position) {
                    let pair = (position.min(other), position.max(other));
                    *conflicts.borrow_mut().entry(pair).or_default() |= bit;
                }
            }
            unit.cuts(asked)
        };
        let degraded = Degraded { class, healthy, is_cut, reactions: &plan.reactions };
        let effect = degraded.effect_at(from, !unit.nodes.contains(&from), &mut self.walker);
        self.include(position, effect.masked(bit));
    }
}
