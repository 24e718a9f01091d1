//! The public questions about one version. Each is answered in a file of [`questions`](crate::analysis::questions).

use std::net::IpAddr;
use std::ops::{ControlFlow, RangeInclusive};

use super::value::Network;
use crate::analysis::failure::scenario::Scenario;
use crate::analysis::failure::sweep::{Sweep, SweepResult};
use crate::analysis::questions::{
    certainty, failures, labels, loops, policies, reach, shadowed, trace,
};
use crate::analysis::scope::{Scope, Versions};
use crate::model::answers::flow::{Flow, Reach};
use crate::model::answers::impact::{BriefImpact, Completion, Impact};
use crate::model::answers::loops::Loop;
use crate::model::answers::shadowed::Shadowed;
use crate::model::answers::trace::Trace;
use crate::model::answers::uncertainty::Uncertainty;
use crate::model::answers::verdict::{Check, Counts};
use crate::model::answers::violation::Violation;
use crate::model::error::QueryError;
use crate::model::limit::{TooComplex, or_panic};
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::Detail;
use crate::model::policy::requirement::Policy;
use crate::model::rules::hop::LinkId;
use crate::model::rules::node::{Link, Node};

/// Asks questions about a [`Network`], for all packets or for some.
///
/// Each question makes one pass over the prefixes in scope, in parallel on the current rayon pool, and
/// takes time linear in their rules unless it says otherwise. Prefixes that a rule with conditions or
/// rewrites is for cost more, and can be [too complex](crate::TooComplex).
#[derive(Clone, Debug)]
pub struct Query<'a> {
    network: &'a Network,
    /// `None` is all packets. If narrowing them met the limit, every question returns that.
    packets: Result<Option<PacketSet>, TooComplex>,
}

impl<'a> Query<'a> {
    pub(super) fn of(network: &'a Network) -> Self {
        Self { network, packets: Ok(None) }
    }

    /// Narrows the question to those of its packets that are in `packets`.
    #[must_use]
    pub fn within(self, packets: PacketSet) -> Self {
        Self {
            packets: self.packets.and_then(|own| packets.within(own.as_ref())).map(Some),
            ..self
        }
    }

    /// Every loop, sorted by its nodes.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_loops`] returns an error.
    pub fn loops(&self) -> Vec<Loop> {
        or_panic(self.try_loops())
    }

    /// [`Self::loops`], or an error past the limit.
    pub fn try_loops(&self) -> Result<Vec<Loop>, TooComplex> {
        loops::loops(self.scope()?)
    }

    /// The label of a link, limited to the packets in scope.
    pub fn label(&self, link: &Link) -> Label<'a> {
        let names = &self.network.plane.names;
        let ends = names.find(link.from.as_str()).zip(names.find(link.to.as_str()));
        Label { query: self.clone(), link: ends.map(|(from, to)| LinkId { from, to }) }
    }

    /// The label of every link that carries a packet, sorted by link.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_labels`] returns an error.
    pub fn labels(&self, detail: Detail) -> Vec<Flow> {
        or_panic(self.try_labels(detail))
    }

    /// [`Self::labels`], or an error past the limit.
    pub fn try_labels(&self, detail: Detail) -> Result<Vec<Flow>, TooComplex> {
        labels::labels(self.scope()?, detail)
    }

    /// The packets that, starting at one of `from`, visit one of `to` after one or more hops on some
    /// path. Several nodes on a side stand for a device with a node for each port. The packets are given as
    /// they start.
    ///
    /// # Errors
    ///
    /// If a node is unknown, or past the limit.
    pub fn reach(&self, from: &[Node], to: &[Node]) -> Result<PacketSet, QueryError> {
        self.ask(|scope| reach::reach(scope, from, to))
    }

    /// The result of Algorithm 3 of the paper: the reachability of all pairs, sorted, without the empty ones.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_reach_all`] returns an error.
    pub fn reach_all(&self, detail: Detail) -> Vec<Reach> {
        or_panic(self.try_reach_all(detail))
    }

    /// [`Self::reach_all`], or an error past the limit.
    pub fn try_reach_all(&self, detail: Detail) -> Result<Vec<Reach>, TooComplex> {
        reach::reach_all(self.scope()?, detail)
    }

    /// Follows the packets in scope to `destination` from each of `from`. Linear in the links that they visit.
    ///
    /// # Errors
    ///
    /// If a node is unknown, or past the limit.
    pub fn trace(&self, from: &[Node], destination: IpAddr) -> Result<Trace, QueryError> {
        self.ask(|scope| trace::trace(scope, from, destination))
    }

    /// The rules that match a packet in scope but win none, sorted. A rule that ties counts as winning.
    ///
    /// That is usually a mistake in an ACL, and on purpose in a backup route.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_shadowed`] returns an error.
    pub fn shadowed(&self) -> Vec<Shadowed> {
        or_panic(self.try_shadowed())
    }

    /// [`Self::shadowed`], or an error past the limit.
    pub fn try_shadowed(&self) -> Result<Vec<Shadowed>, TooComplex> {
        shadowed::shadowed(self.scope()?)
    }

    /// The violations of `policies`, in their order and then by source.
    ///
    /// # Errors
    ///
    /// If a policy fails [`Policy::validate`], or past the limit.
    pub fn violations(&self, policies: &[Policy]) -> Result<Vec<Violation>, QueryError> {
        self.ask(|scope| policies::violations(scope, policies))
    }

    /// Tries a scenario on a clone. The network is untouched.
    ///
    /// # Errors
    ///
    /// If a failure names an unknown node or link, or a policy fails [`Policy::validate`], or past the limit.
    pub fn what_if(&self, scenario: &Scenario) -> Result<Impact, QueryError> {
        self.ask_of_changed(scenario, failures::what_if)
    }

    /// The counts, loops and violations of [`Self::what_if`]. For a failed link that takes one look at each prefix,
    /// and a walk from each fallback, whatever the number of nodes.
    ///
    /// # Errors
    ///
    /// As for [`Self::what_if`].
    pub fn what_if_brief(&self, scenario: &Scenario) -> Result<BriefImpact, QueryError> {
        self.ask_of_changed(scenario, failures::what_if_brief)
    }

    /// Tries every scenario of `sweep`, and hands the results to `report` in order, on this thread.
    /// `report` can end the sweep with [`ControlFlow::Break`].
    ///
    /// One pass over the network answers thousands of scenarios. It works out each failure alone, and
    /// looks at a combination again only for the packets where one member changes what another does.
    ///
    /// # Errors
    ///
    /// If a failure names an unknown node or link, or a policy fails [`Policy::validate`], or past the limit. The results so far are exact.
    pub fn sweep(
        &self,
        sweep: &Sweep,
        report: impl FnMut(SweepResult) -> ControlFlow<()>,
    ) -> Result<Completion, QueryError> {
        self.ask(|scope| failures::sweep(scope, sweep, report))
    }

    /// What [forks](Node::fork) leave open about [`Self::reach`]. `None` if that answer is the same whichever
    /// way they go. Free in a network without forks.
    ///
    /// # Errors
    ///
    /// If a node is unknown, or past the limit.
    pub fn uncertainty_of_reach(
        &self,
        from: &[Node],
        to: &[Node],
    ) -> Result<Option<Uncertainty>, QueryError> {
        self.ask(|scope| certainty::of_reach(scope, from, to))
    }

    /// What [forks](Node::fork) leave open about the paths from `from`: for which packets they decide how a path
    /// can end, or whether one of `watched` can be visited. `None` if for none. Free in a network without forks.
    ///
    /// # Errors
    ///
    /// If a node is unknown, or past the limit.
    pub fn uncertainty_of_paths(
        &self,
        from: &[Node],
        watched: &[Node],
    ) -> Result<Option<Uncertainty>, QueryError> {
        self.ask(|scope| certainty::of_paths(scope, from, watched))
    }

    fn scope(&self) -> Result<Scope<'_>, TooComplex> {
        Ok(Scope {
            network: &self.network.plane,
            packets: self.packets.as_ref().map_err(|&error| error)?.as_ref(),
        })
    }

    fn ask<T>(
        &self,
        question: impl FnOnce(Scope<'_>) -> Result<T, QueryError>,
    ) -> Result<T, QueryError> {
        self.scope().map_err(QueryError::from).and_then(question).inspect_err(|error| {
            if let QueryError::TooComplex(limit) = error {
                limit.tell_catch();
            }
        })
    }

    /// Asks about the network and a clone with the scenario's rule changes.
    fn ask_of_changed<T>(
        &self,
        scenario: &Scenario,
        question: fn(Versions<'_>, &Scenario, Counts) -> Result<T, QueryError>,
    ) -> Result<T, QueryError> {
        self.ask(|Scope { network, packets }| {
            let (mut changed, mut applied) = (network.clone(), Counts::default());
            for report in changed.apply_batches(&Vec::from_iter(&scenario.changes), Check::Skip)? {
                applied += report.counts();
            }
            question(Versions { before: network, after: &changed, packets }, scenario, applied)
        })
    }
}

/// The paper's `label[link]`: a view of the packets that use a link.
#[derive(Clone, Debug)]
pub struct Label<'a> {
    query: Query<'a>,
    /// `None` if an end is unknown.
    link: Option<LinkId>,
}

impl Label<'_> {
    /// Whether a packet to `destination` uses the link. Logarithmic in the number of prefixes.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_contains`] returns an error.
    pub fn contains(&self, destination: IpAddr) -> bool {
        or_panic(self.try_contains(destination))
    }

    /// [`Self::contains`], or an error past the limit.
    pub fn try_contains(&self, destination: IpAddr) -> Result<bool, TooComplex> {
        self.link.map_or(Ok(false), |link| {
            labels::carries(self.query.scope()?, link, destination.into())
        })
    }

    /// The packets as they arrive at the link's start, as a set of their own. One parallel pass over the
    /// prefixes.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_packets`] returns an error.
    pub fn packets(&self) -> PacketSet {
        or_panic(self.try_packets())
    }

    /// [`Self::packets`], or an error past the limit.
    pub fn try_packets(&self) -> Result<PacketSet, TooComplex> {
        self.link
            .map_or_else(|| Ok(PacketSet::new()), |link| labels::label(self.query.scope()?, link))
    }

    /// The packets, as atoms in address order.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_atoms`] returns an error.
    pub fn atoms(&self) -> Vec<RangeInclusive<IpAddr>> {
        or_panic(self.try_atoms())
    }

    /// [`Self::atoms`], or an error past the limit.
    pub fn try_atoms(&self) -> Result<Vec<RangeInclusive<IpAddr>>, TooComplex> {
        Ok(self.query.network.atoms(&self.try_packets()?))
    }
}
