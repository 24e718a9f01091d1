//! One pass of a sweep over the network, for many scenarios at once.

use std::cell::OnceCell;

use fixedbitset::FixedBitSet;

use super::broken_policies::{AffectedClass, BrokenPolicies};
use super::effect::{Degraded, UnitEffects};
use super::plan::{Effect, Plan};
use super::single_failures::SingleFailures;
use crate::analysis::classes::block::{Block, Mask};
use crate::analysis::outage::Outage;
use crate::analysis::policy::bound::Bound;
use crate::model::packets::collector::Merge;
use crate::model::packets::tally::TallyBuilder;
use crate::model::rules::hop::LinkId;
use crate::model::rules::indexes::members;
use crate::store::class::Class;

/// One scenario's answer so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Total {
    pub affected: TallyBuilder,
    pub stranded: TallyBuilder,
    pub looping: TallyBuilder,
    /// By the position of the policy.
    pub broken: FixedBitSet,
}

/// By scenario. Empty until a block is added.
#[derive(Debug, Default)]
pub(crate) struct Totals(Vec<Total>);

impl Totals {
    /// Every scenario's total, and empty ones without end.
    pub fn into_each(self) -> impl Iterator<Item = Total> {
        self.0.into_iter().chain(std::iter::repeat_with(Total::default))
    }
}

impl Merge for Totals {
    fn merge(&mut self, mut other: Self) {
        if self.0.is_empty() {
            std::mem::swap(self, &mut other);
        }
        for (ours, theirs) in self.0.iter_mut().zip(other.0) {
            ours.affected.merge(theirs.affected);
            ours.stranded.merge(theirs.stranded);
            ours.looping.merge(theirs.looping);
            ours.broken.union_with(&theirs.broken);
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Scratch {
    effects: SingleFailures,
    policies: BrokenPolicies,
    /// Empty without policies.
    affecting: Vec<Affecting>,
}

/// A scenario that affects some class of the block.
#[derive(Debug)]
struct Affecting {
    scenario: usize,
    effect: Effect,
    entangled: Mask,
    outage: OnceCell<Outage>,
}

#[derive(Debug)]
pub(crate) struct Pass<'a> {
    pub plan: &'a Plan,
    pub policies: &'a [Bound<'a>],
    /// For each scenario in turn, the positions of its units, rising.
    pub members: Vec<usize>,
    /// How many units a scenario has.
    pub size: usize,
}

impl Pass<'_> {
    pub fn scenarios(&self) -> impl ExactSizeIterator<Item = &[usize]> {
        self.members.chunks_exact(self.size)
    }

    /// Adds what every scenario does to one block.
    pub fn add(&self, block: &Block<'_>, scratch: &mut Scratch, Totals(totals): &mut Totals) {
        let Scratch { effects, policies, affecting } = scratch;
        totals.resize_with(self.scenarios().len(), Total::default);
        effects.find(self.plan, block, self.size > 1);
        let effects = &mut effects.units;
        affecting.clear();
        let mut add = |scenario: usize, (effect, entangled): (Effect, Mask)| {
            let Some(total) = totals.get_mut(scenario) else { return };
            block.add(effect.affected, &mut total.affected);
            block.add(effect.stranded, &mut total.stranded);
            block.add(effect.looping, &mut total.looping);
            if !self.policies.is_empty() && effect.affected != 0 {
                affecting.push(Affecting { scenario, effect, entangled, outage: OnceCell::new() });
            }
        };
        if self.size > 1 {
            for (scenario, units) in self.scenarios().enumerate() {
                add(scenario, self.combine(units, block, effects));
            }
        } else {
            for &unit in &effects.touched {
                add(unit.wrapping_sub(self.members[0]), (effects.by_unit[unit], 0));
            }
        }
        for (policy, bound) in self.policies.iter().enumerate().filter(|_| !affecting.is_empty()) {
            let covered = policies.start(block, bound);
            for &Affecting { scenario, effect, entangled, ref outage } in
                affecting.iter().filter(|_| covered != 0)
            {
                let (plan, units) = (self.plan, &self.members[scenario * self.size..][..self.size]);
                let breaks = |position: usize| {
                    let [is_entangled, loops] =
                        [entangled, effect.looping].map(|mask| mask >> position & 1 != 0);
                    let class = block.classes[position];
                    let case = AffectedClass {
                        plan,
                        units,
                        outage,
                        bound,
                        class,
                        position,
                        is_entangled,
                        loops,
                    };
                    policies.breaks(case, effects)
                };
                let broken = &mut totals[scenario].broken;
                if !broken.contains(policy) && members(effect.affected & covered).any(breaks) {
                    broken.grow_and_insert(policy);
                }
            }
        }
    }

    /// The effect of several failures together, and the classes where it is not just the sum of theirs.
    #[inline]
    fn combine(
        &self,
        units: &[usize],
        block: &Block<'_>,
        effects: &mut UnitEffects,
    ) -> (Effect, Mask) {
        let (mut sum, mut entangled): (Effect, Mask) = Default::default();
        for (place, &unit) in units.iter().enumerate() {
            sum.include(effects.by_unit[unit]);
            for &other in &units[place + 1..] {
                entangled |= effects.conflicts.get(&(unit, other)).copied().unwrap_or(0);
            }
        }
        let mut effect = sum.masked(!entangled);
        for position in members(entangled) {
            let exact = self.together(units, block.classes[position], effects);
            effect.include(exact.masked(1 << position));
        }
        (effect, entangled)
    }

    /// The effect of several failures on one class, from scratch.
    #[inline(never)]
    fn together(&self, units: &[usize], class: Class<'_>, effects: &mut UnitEffects) -> Effect {
        let units = || units.iter().map(|&unit| &self.plan.units[unit]);
        let is_cut = |link: LinkId| units().any(|unit| unit.cuts(link));
        let degraded = Degraded { class, healthy: &class, is_cut, reactions: &self.plan.reactions };
        let mut effect = Effect::default();
        for link in units().flat_map(|unit| &unit.links) {
            if class.targets(link.from).contains(&link.to) {
                let is_live = units().all(|unit| !unit.nodes.contains(&link.from));
                effect.include(degraded.effect_at(link.from, is_live, &mut effects.walker));
            }
        }
        effect
    }
}
