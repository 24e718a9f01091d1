//! The question of a what-if.

use foldhash::HashSet;

use super::element::Failure;
use super::plan::Unit;
use crate::analysis::outage::{Outage, Reaction, Reactions};
use crate::analysis::scope::Versions;
use crate::model::error::QueryError;
use crate::model::packets::tally::Detail;
use crate::model::policy::requirement::Policy;
use crate::model::rules::batch::Batch;
use crate::model::rules::hop::LinkId;
use crate::model::rules::node::Node;
use crate::store::tuning::Tuning;

/// Failures and rule changes to try together.
#[derive(Clone, Debug, Default)]
pub struct Scenario {
    failures: Vec<Failure>,
    pub(crate) changes: Vec<Batch>,
    reaction: Reaction,
    falling_back: Vec<Node>,
    pub(crate) policies: Vec<Policy>,
    pub(crate) subgraph: Option<Detail>,
}

impl Scenario {
    /// A scenario in which nothing happens.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a failure.
    #[must_use]
    pub fn fail(mut self, failure: Failure) -> Self {
        self.failures.push(failure);
        self
    }

    /// Adds rule changes. They are applied in order, before anything fails.
    #[must_use]
    pub fn apply(mut self, changes: Batch) -> Self {
        self.changes.push(changes);
        self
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

    /// Sets the policies to check.
    #[must_use]
    pub fn policies(self, policies: Vec<Policy>) -> Self {
        Self { policies, ..self }
    }

    /// Sets whether [`Impact::subgraph`](crate::Impact::subgraph) holds the packets of each link, as it does by
    /// default, or only counts them. They are most of a large answer.
    #[must_use]
    pub fn subgraph(self, detail: Detail) -> Self {
        Self { subgraph: Some(detail), ..self }
    }

    /// The outage, and the same with the links of either version that it cuts.
    pub(crate) fn take_down(&self, versions: Versions<'_>) -> Result<(Outage, Unit), QueryError> {
        let names = versions.names();
        let mut outage = Outage {
            reactions: Reactions::new(self.reaction, &self.falling_back, names),
            ..Outage::default()
        };
        let versions = &versions.both()[..1 + usize::from(!self.changes.is_empty())];
        let named: Vec<LinkId> =
            self.failures.iter().flat_map(|failure| failure.directions(names)).collect();
        let is_narrow = named.len() <= Tuning::FEW_LINKS
            && !names.has_removed()
            && self.failures.iter().all(|failure| failure.nodes().is_empty());
        let existing: HashSet<LinkId> = if is_narrow || self.failures.is_empty() {
            named
                .into_iter()
                .filter(|&link| versions.iter().any(|version| version.has_link(link)))
                .collect()
        } else {
            versions.iter().flat_map(|version| version.topology().links).collect()
        };
        for failure in &self.failures {
            failure.add_to(&mut outage.links, &mut outage.nodes, names, Some(&existing))?;
        }
        let mut links: Vec<LinkId> =
            existing.into_iter().filter(|&link| outage.cuts(link)).collect();
        links.sort_unstable();
        let nodes = outage.nodes.clone();
        Ok((outage, Unit { links, nodes }))
    }
}
