//! What single failures do to the classes of a block that have a rule at many of the nodes.
//!
//! One flat pass notes which classes take each hop, and which fall back on it. A failure that leaves a rule
//! some next hop can neither strand nor loop there, and one that leaves it none strands the classes without a
//! fallback. When one link fails the rest of the graph stands, so the others loop just if the healthy graph
//! leads from the fallback to the node again. What remains is handed to the general way, link by link.

use std::ops::Range;

use super::closure::ArcId;
use super::labels::Labels;
use super::levels::Levels;
use crate::analysis::classes::block::{Block, Mask};
use crate::analysis::failure::effect::UnitEffects;
use crate::analysis::failure::plan::{Effect, Plan};
use crate::analysis::outage::Reaction;
use crate::model::rules::hop::{Hop, LinkId};
use crate::model::rules::indexes::members;

/// What holds for a slot in every block.
#[derive(Clone, Debug)]
struct Facts {
    /// In [`DenseClasses::arcs`], one for each next hop that has one.
    arcs: Range<u32>,
    /// Whether the closure lacks a link to another node.
    is_stray: bool,
    is_own_hop: bool,
    falls_back: bool,
    /// In [`DenseClasses::cutters`].
    cutters: Range<u32>,
}

/// A failure that takes down some of a slot's links.
#[derive(Clone, Copy, Debug)]
struct Cutter {
    unit: u32,
    cuts_all: bool,
    spares_node: bool,
}

/// The classes, by what would become of them at one node without their winning hop.
#[derive(Clone, Copy, Debug, Default)]
struct Prospect {
    /// There is a fallback with next hops.
    goes_on: Mask,
    /// It has several.
    branches: Mask,
    delivered: Mask,
    /// The winning hop has several.
    is_multipath: Mask,
    returns: Mask,
}

#[derive(Debug, Default)]
pub(crate) struct DenseClasses {
    labels: Labels,
    levels: Levels,
    /// By slot.
    facts: Vec<Facts>,
    arcs: Vec<ArcId>,
    cutters: Vec<Cutter>,
    /// By node.
    prospects: Vec<Prospect>,
    /// By arc, the classes that get from its start to its end.
    reach: Vec<Mask>,
}

impl DenseClasses {
    /// Adds the effects on those of `classes` that are dense, and returns them.
    pub fn add(
        &mut self,
        block: &Block<'_>,
        classes: Mask,
        plan: &Plan,
        effects: &mut UnitEffects,
    ) -> Mask {
        if self.labels.start(plan.shape) {
            (self.facts, self.arcs, self.cutters) = Default::default();
        }
        let is_dense = |&position: &usize| self.labels.is_dense(block.classes[position]);
        let dense =
            members(classes).filter(is_dense).fold(0, |mask: Mask, position| mask | 1 << position);
        if dense != 0 {
            self.load(block, dense, plan);
            self.learn_slots(plan);
            let unsure = self.find_prospects(plan);
            self.judge(block, unsure, plan, effects);
        }
        dense
    }

    #[inline(never)]
    fn load(&mut self, block: &Block<'_>, classes: Mask, plan: &Plan) {
        const AHEAD: usize = 3;
        self.prospects.clear();
        self.prospects.resize(plan.shape.nodes, Prospect::default());
        for position in members(classes) {
            block.classes.get(position + AHEAD).into_iter().for_each(|coming| coming.prefetch());
            let bit: Mask = 1 << position;
            if let (best, Some(fallback), slots) =
                self.labels.add_dense(block.classes[position], bit, plan.reactions.has_fallback())
                && plan.fails_single_links
                && plan.closure().is_none()
            {
                self.levels.for_each_returning(best, fallback, slots, |node| {
                    self.prospects[node.index()].returns |= bit
                });
            }
        }
        self.labels.finish();
    }

    fn learn_slots(&mut self, plan: &Plan) {
        let slots = &self.labels.slots;
        for (from, hop) in (self.facts.len()..slots.len()).map(|slot| slots.pair(slot)) {
            let (targets, first_cutter) = (slots.targets(hop), self.cutters.len() as u32);
            let links = || targets.iter().map(|&to| LinkId { from, to });
            for link in links() {
                self.cutters.extend(plan.owners(link).iter().map(|&unit| Cutter {
                    unit: unit as u32,
                    cuts_all: links().all(|link| plan.units[unit].cuts(link)),
                    spares_node: !plan.units[unit].nodes.contains(&from),
                }));
            }
            let falls_back = plan.reactions.at(from) == Reaction::Fallback;
            let cutters = first_cutter..self.cutters.len() as u32;
            self.facts.push(Facts {
                arcs: 0..0,
                is_stray: true,
                is_own_hop: targets.contains(&from),
                falls_back,
                cutters,
            });
        }
    }

    /// Returns the classes for which `returns` is not known.
    #[inline(never)]
    fn find_prospects(&mut self, plan: &Plan) -> Mask {
        let mut going_on: Mask = 0;
        for (_, node, hop, takers) in self.labels.taken() {
            let (prospect, only_if) =
                (
                    &mut self.prospects[node.index()],
                    |holds: bool| if holds { takers.as_fallback } else { 0 },
                );
            prospect.goes_on |= only_if(!hop.is_end());
            prospect.branches |= only_if(hop.group().is_some());
            prospect.delivered |= only_if(hop == Hop::LOCAL);
            prospect.is_multipath |= if hop.group().is_some() { takers.healthy } else { 0 };
            going_on |= prospect.goes_on;
        }
        self.reach.clear();
        if going_on == 0 || !plan.fails_single_links {
            return going_on;
        }
        let Some(closure) = plan.closure() else { return 0 };
        let mut unsure: Mask = 0;
        self.reach.resize(closure.arcs(), 0);
        for (slot, from, hop, takers) in self.labels.taken() {
            let facts = &mut self.facts[slot];
            if facts.is_stray {
                let (targets, first) = (self.labels.slots.targets(hop), self.arcs.len());
                self.arcs.extend(targets.iter().filter_map(|&to| closure.arc(LinkId { from, to })));
                facts.is_stray =
                    self.arcs.len() - first + usize::from(facts.is_own_hop) < targets.len();
                if facts.is_stray {
                    self.arcs.truncate(first);
                    unsure |= takers.healthy | takers.as_fallback;
                }
                facts.arcs = first as u32..self.arcs.len() as u32;
            }
            part(&self.arcs, &facts.arcs)
                .iter()
                .for_each(|&arc| self.reach[arc as usize] |= takers.healthy);
        }
        closure.close(&mut self.reach);
        for (slot, node, _, takers) in self.labels.taken() {
            let facts = &self.facts[slot];
            self.prospects[node.index()].returns |= takers.as_fallback & (self.leading_back(facts));
        }
        unsure
    }

    /// The classes that get from a next hop of the slot to its node, as far as the closure tells.
    #[inline(always)]
    fn leading_back(&self, facts: &Facts) -> Mask {
        let own: Mask = if facts.is_own_hop { Mask::MAX } else { 0 };
        part(&self.arcs, &facts.arcs)
            .iter()
            .fold(own, |all, &arc| all | self.reach.get(arc as usize ^ 1).copied().unwrap_or(0))
    }

    #[inline(never)]
    fn judge(&self, block: &Block<'_>, unsure: Mask, plan: &Plan, effects: &mut UnitEffects) {
        for (slot, from, hop, takers) in self.labels.taken() {
            let (facts, affected) = (&self.facts[slot], takers.healthy);
            let prospect =
                if facts.falls_back { self.prospects[from.index()] } else { Prospect::default() };
            let looping = prospect.returns & affected;
            // The failed link itself may be among the fallback's hops, and its reverse on the way back.
            let mut unsettled = prospect.goes_on & unsure;
            if looping & prospect.branches != 0 {
                unsettled |= looping & prospect.branches & self.leading_back(facts);
            }
            if let Some(to) = hop.node().filter(|_| plan.fails_both_ways && looping != 0) {
                unsettled |= looping
                    & (self.labels.healthy(to, Hop::to_node(from))
                        | self.prospects[to.index()].is_multipath
                            & if self.reach.is_empty() {
                                Mask::MAX
                            } else {
                                self.leading_back(facts)
                            });
            }
            // Two failures together may do what neither does alone.
            if effects.with_conflicts && (hop.group().is_some() || plan.fails_nodes) {
                unsettled = Mask::MAX;
            }
            let stranded = !(prospect.goes_on | prospect.delivered);
            for cutter in part(&self.cutters, &facts.cutters).iter().filter(|_| affected != 0) {
                let (unit, unsettled) = (
                    cutter.unit as usize,
                    if cutter.cuts_all | effects.with_conflicts { unsettled & affected } else { 0 },
                );
                let effect = match cutter.cuts_all && cutter.spares_node {
                    true => Effect { affected, stranded, looping },
                    false => Effect { affected, ..Effect::default() },
                };
                effects.include(unit, effect.masked(affected & !unsettled));
                for position in members(unsettled) {
                    let class = block.classes[position];
                    effects.add_unit(plan, class, &class, from, unit, 1 << position);
                }
            }
        }
    }
}

#[inline(always)]
fn part<'a, T>(items: &'a [T], range: &Range<u32>) -> &'a [T] {
    &items[range.start as usize..range.end as usize]
}
