//! One pass of a sweep over the network, for many scenarios at once.

use fixedbitset::FixedBitSet;
use foldhash::HashMap;

use super::effect::{Degraded, Effects, UnitEffects};
use super::plan::{Effect, Plan};
use crate::graph::forwarding::Graph;
use crate::graph::outage::Outage;
use crate::packets::collector::Merge;
use crate::packets::tally::TallyBuilder;
use crate::policy::bound::Bound;
use crate::policy::violations::Case;
use crate::query::block::{Block, Mask, members};
use crate::rules::hop::{LinkId, NodeId};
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
    fn merge(&mut self, other: Self) {
        self.0.resize_with(self.0.len().max(other.0.len()), Total::default);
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
    graph: Graph,
    /// By policy and class of the block, the sources that break it with every link up.
    excused: HashMap<(usize, usize), Vec<NodeId>>,
    /// By policy, class and unit, whether that failure alone breaks it.
    breaks_alone: HashMap<(usize, usize, usize), bool>,
}

#[derive(Debug)]
pub(crate) struct Pass<'a> {
    plan: &'a Plan,
    policies: &'a [Bound<'a>],
    /// For each scenario, the positions of its units, rising.
    scenarios: Vec<Vec<usize>>,
    /// For each scenario, if there are policies.
    outages: Vec<Outage>,
}

impl<'a> Pass<'a> {
    pub fn new(plan: &'a Plan, policies: &'a [Bound<'a>], scenarios: Vec<Vec<usize>>) -> Self {
        let outages = if policies.is_empty() { Vec::new() } else { plan.outages(&scenarios) };
        Self { plan, policies, scenarios, outages }
    }

    pub fn scenarios(&self) -> &[Vec<usize>] {
        &self.scenarios
    }

    /// Adds what every scenario does to one block.
    pub fn add(&self, block: &Block<'_>, scratch: &mut Scratch, totals: &mut Totals) {
        totals.0.resize_with(self.scenarios.len(), Total::default);
        scratch.effects.find(self.plan, block, self.scenarios[0].len() > 1);
        scratch.excused.clear();
        scratch.breaks_alone.clear();
        let covered: Vec<Mask> = self.policies.iter().map(|bound| covered(block, bound)).collect();

        for (scenario, (units, total)) in self.scenarios.iter().zip(&mut totals.0).enumerate() {
            let (effect, entangled) = self.combine(units, block, &mut scratch.effects.units);
            block.add(effect.affected, &mut total.affected);
            block.add(effect.stranded, &mut total.stranded);
            block.add(effect.looping, &mut total.looping);
            for (policy, covered) in covered.iter().enumerate() {
                let breaks = |position: usize| {
                    let trial =
                        Trial { scenario, policy, position, class: block.classes[position] };
                    self.breaks(trial, entangled >> position & 1 != 0, scratch)
                };
                if !total.broken.contains(policy) && members(effect.affected & covered).any(breaks)
                {
                    total.broken.grow_and_insert(policy);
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

    /// Whether a scenario makes a new source break a policy, for a class that it affects.
    fn breaks(&self, trial: Trial<'_>, is_entangled: bool, scratch: &mut Scratch) -> bool {
        let Trial { scenario, policy, position, class } = trial;
        let Scratch { effects, graph, excused, breaks_alone } = scratch;
        let mut judge = || {
            let healthy = Case { bound: &self.policies[policy], class, outage: None };
            let offenders =
                Case { outage: Some(&self.outages[scenario]), ..healthy }.offenders(graph);
            !offenders.is_empty() && {
                let excused =
                    excused.entry((policy, position)).or_insert_with(|| healthy.offenders(graph));
                offenders.iter().any(|source| excused.binary_search(source).is_err())
            }
        };
        // Where one unit alone touches the class, the verdict holds for every scenario like that.
        let units = &self.scenarios[scenario];
        let mut touching =
            units.iter().filter(|&&unit| effects.units.alone[unit].affected >> position & 1 != 0);
        match (touching.next(), touching.next()) {
            (Some(&unit), None) if units.len() > 1 && !is_entangled => {
                *breaks_alone.entry((policy, position, unit)).or_insert_with(judge)
            }
            _ => judge(),
        }
    }
}

/// One policy, on one class, in one scenario.
#[derive(Clone, Copy, Debug)]
struct Trial<'a> {
    scenario: usize,
    policy: usize,
    /// Of the class in its block.
    position: usize,
    class: Class<'a>,
}

/// The classes with a packet that the policy is about.
fn covered(block: &Block<'_>, bound: &Bound<'_>) -> Mask {
    let packets = &bound.whole;
    let is_covered =
        |&position: &usize| block.spans(position).iter().any(|&span| packets.overlaps(span));
    (0..block.classes.len()).filter(is_covered).fold(0, |mask, position| mask | 1 << position)
}
