//! One pass of a sweep over the network, for many scenarios at once.

use fixedbitset::FixedBitSet;

use super::effect::{Degraded, Effects, UnitEffects};
use super::plan::{Effect, Plan};
use super::trials::{Trial, Trials};
use crate::packets::collector::Merge;
use crate::packets::tally::TallyBuilder;
use crate::policy::bound::Bound;
use crate::query::block::{Block, Mask, members};
use crate::rules::hop::LinkId;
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
    effects: Effects,
    trials: Trials,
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
        let Scratch { effects, trials } = scratch;
        totals.resize_with(self.scenarios().len(), Total::default);
        effects.find(self.plan, block, self.size > 1);
        trials.start(block, self.policies);
        let effects = &mut effects.units;
        let mut add = |units: &[usize],
                       (effect, entangled): (Effect, Mask),
                       total: &mut Total,
                       effects: &UnitEffects| {
            block.add(effect.affected, &mut total.affected);
            block.add(effect.stranded, &mut total.stranded);
            block.add(effect.looping, &mut total.looping);
            for (policy, bound) in self.policies.iter().enumerate() {
                let classes = effect.affected & trials.covered[policy];
                let breaks = |position: usize| {
                    let [is_entangled, loops] =
                        [entangled, effect.looping].map(|mask| mask >> position & 1 != 0);
                    let (class, positions) = (block.classes[position], (policy, position));
                    trials.breaks(
                        Trial {
                            plan: self.plan,
                            units,
                            bound,
                            class,
                            positions,
                            is_entangled,
                            loops,
                        },
                        effects,
                    )
                };
                if !total.broken.contains(policy) && members(classes).any(breaks) {
                    total.broken.grow_and_insert(policy);
                }
            }
        };
        if self.size > 1 {
            for (units, total) in self.scenarios().zip(totals) {
                add(units, self.combine(units, block, effects), total, effects);
            }
            return;
        }
        for &unit in &effects.touched {
            if let Some(total) = totals.get_mut(unit.wrapping_sub(self.members[0])) {
                add(&[unit], (effects.alone[unit], 0), total, effects);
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
            sum.include(effects.alone[unit]);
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
