//! Every combination of some failures.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::element::Failure;
use super::headers::Damage;
use super::pass::Total;
use super::plan::Plan;
use crate::analysis::outage::{Reaction, Reactions};
use crate::model::error::QueryError;
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::Merge;
use crate::model::packets::tally::{Detail, Tally};
use crate::model::policy::requirement::Policy;
use crate::model::rules::node::Node;
use crate::store::data_plane::DataPlane;
use crate::store::tuning::Tuning;

/// A list of failures, to be tried in every combination of some size: one at a time by default.
#[derive(Clone, Debug)]
pub struct Sweep {
    failures: Vec<Failure>,
    pub(crate) size: usize,
    reaction: Reaction,
    falling_back: Vec<Node>,
    pub(crate) detail: Detail,
    pub(crate) policies: Vec<Policy>,
    cancelled: Arc<AtomicBool>,
    /// Whether the failures are links that a network listed, which cannot be misspelt.
    is_listed: bool,
}

/// What one combination of failures does. [`Query::what_if`](crate::Query::what_if) tells more about it.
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
    /// Whether the failures introduce a loop or break a policy. Stranded packets alone are no violation.
    pub fn is_violation(&self) -> bool {
        !self.looping.count.is_zero() || !self.broken.is_empty()
    }

    /// A key to rank results by, the highest being the worst: broken policies, and then looping, stranded and affected
    /// packets.
    pub fn severity(&self) -> impl Ord + use<> {
        (self.broken.len(), self.looping.count, self.stranded.count, self.affected.count)
    }

    /// Adds what happens to packets that the plain algorithms leave out.
    pub(crate) fn add(&mut self, damage: Damage, detail: Detail) -> Result<(), TooComplex> {
        let stranded =
            damage.stranded.into_values().fold(PacketSetBuilder::default(), Merge::merged);
        let tallies = [&mut self.affected, &mut self.stranded, &mut self.looping];
        for (tally, packets) in tallies.into_iter().zip([damage.affected, stranded, damage.looping])
        {
            tally.absorb(Tally::of(packets.try_finish()?, detail));
        }
        Ok(())
    }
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

    /// A sweep over links that a network listed.
    pub(crate) fn of_listed(failures: Vec<Failure>) -> Self {
        Self { is_listed: true, ..Self::new(failures) }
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
    pub(crate) fn scenarios(&self) -> impl Iterator<Item = Vec<usize>> + '_ {
        let first = (!self.is_empty()).then(|| Vec::from_iter(0..self.size));
        std::iter::successors(first, |previous| {
            let spare = self.failures.len() - self.size;
            let moved = (0..self.size).rfind(|&place| previous[place] < place + spare)?;
            let rest = (previous[moved] + 1..).take(self.size - moved);
            Some(previous[..moved].iter().copied().chain(rest).collect())
        })
    }

    pub(crate) fn plan(&self, network: &DataPlane) -> Result<Plan, QueryError> {
        let existing = (!self.is_listed).then(|| network.topology().links);
        let reactions = Reactions::new(self.reaction, &self.falling_back, &network.names);
        Plan::new(&self.failures, reactions, network, existing.as_ref())
    }

    /// Sets take memory for each scenario, so fewer of those are held at a time.
    pub(crate) fn scenarios_a_pass(&self, tuning: &Tuning, has_headers: bool) -> usize {
        match self.size {
            _ if self.detail == Detail::Sets || has_headers => tuning.scenarios.div_ceil(128),
            1 => 8 * tuning.scenarios,
            _ => tuning.scenarios,
        }
    }

    /// The result of the combination with these positions in `failures`.
    #[inline]
    pub(crate) fn result(&self, members: &[usize], total: Total) -> SweepResult {
        SweepResult {
            failures: members.iter().map(|&member| self.failures[member].clone()).collect(),
            broken: total
                .broken
                .ones()
                .map(|policy| self.policies[policy].name().to_owned())
                .collect(),
            affected: total.affected.finish(self.detail),
            stranded: total.stranded.finish(self.detail),
            looping: total.looping.finish(self.detail),
        }
    }

    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}
