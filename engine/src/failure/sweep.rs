//! Every combination of some failures.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fixedbitset::FixedBitSet;

use super::element::Failure;
use super::pass::{Pass, Scratch, Totals};
use super::plan::Plan;
use crate::graph::outage::{Reaction, Reactions};
use crate::network::Network;
use crate::packets::collector::Merge;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::packets::tally::{Detail, Tally};
use crate::policy::bound::Bound;
use crate::policy::requirement::Policy;
use crate::query::block::Needs;
use crate::query::error::QueryError;
use crate::query::scope::Query;
use crate::rules::node::{Link, Node};
use crate::states::failures::{Damage, Scenarios};
use crate::states::policies::packets_with_fields;

/// A list of failures, to be tried in every combination of some size: one at a time by default.
#[derive(Clone, Debug)]
pub struct Sweep {
    failures: Vec<Failure>,
    size: usize,
    reaction: Reaction,
    falling_back: Vec<Node>,
    detail: Detail,
    policies: Vec<Policy>,
    cancelled: Arc<AtomicBool>,
    /// Whether the failures are links that a network listed, which cannot be misspelt.
    is_listed: bool,
}

/// What one combination of failures does. [`Query::what_if`] tells more about it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct SweepResult {
    /// The combination, in the order of [`Sweep::failures`].
    pub failures: Vec<Failure>,
    /// The packets that used a failed link.
    pub affected: Tally,
    /// Those of them left with no hop, or only `@drop`, at a live node that sent them over it.
    pub stranded: Tally,
    /// Those for which the failures introduce a loop.
    pub looping: Tally,
    /// The names of the policies that gain a violation, in their order.
    pub broken: Vec<String>,
}

impl SweepResult {
    /// Adds what happens to packets that the plain algorithms leave out.
    fn add(&mut self, damage: Damage, detail: Detail) {
        let stranded =
            damage.stranded.into_values().fold(PacketSetBuilder::default(), Merge::merged);
        let tallies = [&mut self.affected, &mut self.stranded, &mut self.looping];
        for (tally, packets) in tallies.into_iter().zip([damage.affected, stranded, damage.looping])
        {
            tally.absorb(Tally::of(packets.finish(), detail));
        }
    }
}

/// How a sweep ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Completion {
    /// Every combination was reported.
    Finished,
    /// The caller stopped it. The results so far are exact.
    Cancelled,
}

impl Sweep {
    /// A sweep over these failures.
    pub fn new(failures: Vec<Failure>) -> Self {
        let (reaction, detail, policies, cancelled) = Default::default();
        Self {
            failures,
            size: 1,
            reaction,
            falling_back: Vec::new(),
            detail,
            policies,
            cancelled,
            is_listed: false,
        }
    }

    /// A sweep over every link, both directions together, sorted.
    pub fn links(network: &Network) -> Self {
        let ends = |Link { from, to }: Link| if from <= to { (from, to) } else { (to, from) };
        let pairs: BTreeSet<_> = network.links().into_iter().map(ends).collect();
        let failures = pairs.into_iter().map(|(a, b)| Failure::link(a, b)).collect();
        Self { is_listed: true, ..Self::new(failures) }
    }

    /// A sweep over every link, one direction at a time as in the paper, sorted.
    pub fn directed_links(network: &Network) -> Self {
        let failures =
            network.links().into_iter().map(|l| Failure::directed(l.from, l.to)).collect();
        Self { is_listed: true, ..Self::new(failures) }
    }

    /// A sweep over every node that a rule names, sorted.
    pub fn nodes(network: &Network) -> Self {
        let mut nodes = network.names.nodes(network.topology().nodes());
        nodes.sort_unstable();
        Self::new(nodes.into_iter().map(Failure::node).collect())
    }

    /// Fails `size` of the failures at a time. With zero, or more than there are, there is no scenario.
    #[must_use]
    pub fn combinations(self, size: usize) -> Self {
        Self { size, ..self }
    }

    /// Sets how nodes react to failed links.
    #[must_use]
    pub fn reaction(self, reaction: Reaction) -> Self {
        Self { reaction, ..self }
    }

    /// Makes `nodes` fall back whatever the [reaction](Self::reaction), as a fast-failover group does. An unknown
    /// one has no rule to fall back on.
    #[must_use]
    pub fn falling_back_at(self, nodes: Vec<Node>) -> Self {
        Self { falling_back: nodes, ..self }
    }

    /// Sets whether results hold the packets, or by default only count them.
    #[must_use]
    pub fn detail(self, detail: Detail) -> Self {
        Self { detail, ..self }
    }

    /// Sets the policies to check in each scenario.
    #[must_use]
    pub fn policies(self, policies: Vec<Policy>) -> Self {
        Self { policies, ..self }
    }

    /// Makes the sweep stop soon after any thread sets `flag`, also between two results.
    #[must_use]
    pub fn cancel_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { cancelled: flag, ..self }
    }

    /// The failures that are combined.
    pub fn failures(&self) -> &[Failure] {
        &self.failures
    }

    /// The number of scenarios, or `u64::MAX` if there are more.
    pub fn len(&self) -> u64 {
        let (n, k) = (self.failures.len() as u128, self.size as u128);
        if self.is_empty() {
            return 0;
        }
        let step = |count: u64, i: u128| u64::try_from(u128::from(count) * (n - i) / (i + 1)).ok();
        (0..k.min(n - k)).try_fold(1, step).unwrap_or(u64::MAX)
    }

    /// Whether there is no scenario.
    pub fn is_empty(&self) -> bool {
        self.size == 0 || self.size > self.failures.len()
    }

    /// The positions in `failures` of each combination, in lexicographic order.
    fn scenarios(&self) -> impl Iterator<Item = Vec<usize>> + '_ {
        let first = (!self.is_empty()).then(|| Vec::from_iter(0..self.size));
        std::iter::successors(first, |previous| {
            let spare = self.failures.len() - self.size;
            let moved = (0..self.size).rfind(|&place| previous[place] < place + spare)?;
            let rest = (previous[moved] + 1..).take(self.size - moved);
            Some(previous[..moved].iter().copied().chain(rest).collect())
        })
    }

    fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

impl Query<'_> {
    /// Tries every scenario of `sweep`, and hands the results to `report` in order, on this thread.
    /// `report` can end the sweep with [`ControlFlow::Break`].
    ///
    /// One pass over the network answers thousands of scenarios. It works out each failure alone, and
    /// looks at a combination again only for the packets where one member changes what another does.
    ///
    /// # Errors
    ///
    /// If a failure names an unknown node or link, or a policy fails [`Policy::validate`].
    pub fn sweep(
        &self,
        sweep: &Sweep,
        mut report: impl FnMut(SweepResult) -> ControlFlow<()>,
    ) -> Result<Completion, QueryError> {
        let bounds = Bound::all(&sweep.policies, self.network)?;
        let existing = (!sweep.is_listed).then(|| self.network.topology().links);
        let reactions = Reactions::new(sweep.reaction, &sweep.falling_back, &self.network.names);
        let plan = Plan::new(&sweep.failures, reactions, self.network, existing.as_ref())?;
        // Sets take memory for each scenario, so fewer of those are held at a time.
        let most = self.network.shape().tuning.scenarios;
        let (plain, others) = self.split();
        let of_policy = |bound| packets_with_fields(&[self.network], self.scope(), bound);
        let of_policies: Vec<Option<PacketSet>> = bounds.iter().map(of_policy).collect();
        let has_fields = others.is_some() || of_policies.iter().any(Option::is_some);
        let per_pass = if sweep.detail == Detail::Sets || others.is_some() {
            most.div_ceil(128)
        } else if sweep.size == 1 {
            8 * most
        } else {
            most
        };
        let needs = Needs {
            detail: sweep.detail,
            spans: sweep.detail == Detail::Sets || !bounds.is_empty(),
        };

        let mut scenarios = sweep.scenarios().peekable();
        while scenarios.peek().is_some() {
            let members = scenarios.by_ref().take(per_pass).flatten().collect();
            let pass = Pass { plan: &plan, policies: &bounds, members, size: sweep.size };
            let totals =
                plain.fold_blocks(needs, |totals: &mut Totals, scratch: &mut Scratch, block| {
                    if !sweep.is_cancelled() {
                        pass.add(block, scratch, totals);
                    }
                });
            let outages = Vec::from_iter(
                pass.scenarios().filter(|_| has_fields).map(|units| plan.outage(units)),
            );
            let (with_fields, goes_on) = (Scenarios::new(&outages), || !sweep.is_cancelled());
            let mut damage = (others.as_ref())
                .map(|packets| with_fields.damage(self.network, packets, goes_on))
                .unwrap_or_default();
            let breaking = |(bound, packets): (_, &Option<PacketSet>)| {
                packets
                    .as_ref()
                    .map(|packets| with_fields.breaking(self.network, bound, packets, goes_on))
            };
            let breaking: Vec<Option<FixedBitSet>> =
                bounds.iter().zip(&of_policies).map(breaking).collect();
            for (scenario, (members, mut total)) in
                pass.scenarios().zip(totals.into_each()).enumerate()
            {
                let breaks = |&policy: &usize| {
                    breaking[policy].as_ref().is_some_and(|all| all.contains(scenario))
                };
                total.broken.extend((0..bounds.len()).filter(breaks));
                let broken =
                    total.broken.ones().map(|policy| sweep.policies[policy].name().to_owned());
                let mut result = SweepResult {
                    failures: members
                        .iter()
                        .map(|&member| sweep.failures[member].clone())
                        .collect(),
                    broken: broken.collect(),
                    affected: total.affected.finish(sweep.detail),
                    stranded: total.stranded.finish(sweep.detail),
                    looping: total.looping.finish(sweep.detail),
                };
                if let Some(damage) = damage.remove(&scenario) {
                    result.add(damage, sweep.detail);
                }
                if sweep.is_cancelled() || report(result).is_break() {
                    return Ok(Completion::Cancelled);
                }
            }
        }
        Ok(Completion::Finished)
    }
}
