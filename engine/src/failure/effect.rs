//! What each failure of a sweep does, alone, to a block of classes.

use std::cell::RefCell;

use foldhash::HashMap;

use super::plan::{Effect, Plan};
use super::single_hops::SingleHops;
use crate::graph::outage::{Reaction, Reactions};
use crate::graph::walk::{NextHops, Walker};
use crate::query::block::{Block, Mask, members};
use crate::rules::hop::{Hop, LinkId, NodeId};
use crate::store::class::Class;
use crate::store::groups::Groups;
use crate::store::label_row::LabelRow;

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

    fn survivor(&self, node: NodeId) -> Hop {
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

struct Healthy<'a> {
    row: &'a LabelRow,
    groups: &'a Groups,
}

impl NextHops for Healthy<'_> {
    fn groups(&self) -> &Groups {
        self.groups
    }

    #[inline]
    fn hop(&self, node: NodeId) -> Hop {
        self.row.best(node).hop()
    }
}

/// The effect of each failure on one block.
#[derive(Debug, Default)]
pub(crate) struct Effects {
    pub units: UnitEffects,
    /// By link number: effects that are the same for every failure of that link.
    links: Vec<Effect>,
    row: LabelRow,
    single_hops: SingleHops,
}

#[derive(Debug, Default)]
pub(crate) struct UnitEffects {
    /// By unit.
    pub alone: Vec<Effect>,
    /// For two units in rising order, the classes where working out one asked about a link of the other.
    /// Everywhere else, neither can change what the other does.
    pub conflicts: HashMap<(usize, usize), Mask>,
    with_conflicts: bool,
    pub walker: Walker,
}

impl Effects {
    /// Works out each failure alone, and the conflicts too if they are wanted.
    pub fn find(&mut self, plan: &Plan, block: &Block<'_>, with_conflicts: bool) {
        self.units.alone.clear();
        self.units.alone.resize(plan.units.len(), Effect::default());
        self.units.conflicts.clear();
        self.units.with_conflicts = with_conflicts;
        self.links.resize(plan.owners.len(), Effect::default());
        // Conflicts come from fallbacks, which a class with one row does not have.
        let may_conflict = |class: Class<'_>| with_conflicts && class.chain().nth(1).is_some();
        let classes = || block.classes.iter().copied().enumerate();
        let suited =
            classes().filter(|&(_, class)| !may_conflict(class) && SingleHops::suits(class));
        let suited = suited.fold(0, |mask: Mask, (position, _)| mask | 1 << position);
        let taken = self.single_hops.add(block, suited, plan, &mut self.links);
        for &(link, mask) in &self.single_hops.two_way {
            for position in members(mask) {
                let class = block.classes[position];
                self.units.add(plan, class, &class, link, 1 << position);
            }
        }
        for (position, class) in classes().filter(|(position, _)| taken >> position & 1 == 0) {
            class.view.prefetch_row(class.row + 2);
            self.add_any_class(plan, class, 1 << position);
        }
        for (owners, effect) in plan.owners.iter().zip(&mut self.links) {
            let effect = std::mem::take(effect);
            owners.iter().for_each(|&unit| self.units.alone[unit].include(effect));
        }
    }

    fn add_any_class(&mut self, plan: &Plan, class: Class<'_>, bit: Mask) {
        self.row.load(class, plan.nodes);
        let healthy = Healthy { row: &self.row, groups: class.view.groups };
        for &from in self.row.nodes() {
            let hop = healthy.hop(from);
            match hop.node() {
                Some(to)
                    if !(plan.fails_nodes
                        || self.row.has_runner_up(from)
                            && plan.reactions.at(from) == Reaction::Fallback) =>
                {
                    let stranded = Effect { affected: bit, stranded: bit, looping: 0 };
                    self.links[plan.number(LinkId { from, to })].include(stranded);
                }
                _ => {
                    for &to in healthy.groups.targets(hop).iter() {
                        self.units.add(plan, class, &healthy, LinkId { from, to }, bit);
                    }
                }
            }
        }
    }
}

impl UnitEffects {
    /// Adds what happens at the start of `link`, which the class uses, to each failure of that link.
    fn add(
        &mut self,
        plan: &Plan,
        class: Class<'_>,
        healthy: &impl NextHops,
        link: LinkId,
        bit: Mask,
    ) {
        let conflicts = self.with_conflicts.then(|| RefCell::new(&mut self.conflicts));
        for &position in plan.owners(link) {
            let unit = &plan.units[position];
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
            let is_live = !plan.fails_nodes || !unit.nodes.contains(&link.from);
            self.alone[position]
                .include(degraded.effect_at(link.from, is_live, &mut self.walker).masked(bit));
        }
    }
}
