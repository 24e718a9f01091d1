//! The public questions about two versions.

use super::value::Network;
use crate::analysis::questions::{difference, policies, reach};
use crate::analysis::scope::{Scope, Versions};
use crate::model::answers::difference::{Change, FateChange, LinkDelta, Transitions};
use crate::model::answers::flow::Reach;
use crate::model::answers::loops::Loop;
use crate::model::answers::violation::Violation;
use crate::model::error::QueryError;
use crate::model::limit::{TooComplex, or_panic};
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::Detail;
use crate::model::policy::requirement::Policy;
use crate::store::data_plane::DataPlane;

/// The paper's delta-graph: the packets whose next hops differ between two versions of a network.
///
/// Take a clone before one operation or before a million, and the delta-graph holds their net effect.
/// Each question skips what the versions share, so it costs what changed and not what exists. Networks
/// with no common history work too, at a cost linear in their rules.
///
/// ```
/// use deltanet_engine::{Action, DeltaGraph, Network, Rule};
///
/// let prefix = "10.0.0.0/8".parse()?;
/// let mut network = Network::new();
/// network.insert(Rule::new("a", prefix, Action::forward("b")));
/// let before = network.clone();
/// network.insert(Rule::new("b", prefix, Action::forward("a")));
///
/// let delta = DeltaGraph::between(&before, &network);
/// assert_eq!(delta.links()[0].link.to_string(), "b -> a");
/// assert_eq!(delta.loops()[0].to_string(), "b -> a -> b");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct DeltaGraph {
    before: Network,
    after: Network,
    /// `before` with node ids that agree with those of `after`, if its own do not.
    renumbered: Option<Box<DataPlane>>,
    /// `None` is all packets. If narrowing them met the limit, every question returns that.
    packets: Result<Option<PacketSet>, TooComplex>,
}

impl DeltaGraph {
    /// The difference from `before` to `after`.
    ///
    /// Logarithmic in the nodes for two versions of one network.
    pub fn between(before: &Network, after: &Network) -> Self {
        Self::of(before.plane.clone(), after.plane.clone())
    }

    pub(super) fn of(before: DataPlane, after: DataPlane) -> Self {
        let agree = before.names.agrees_with(&after.names);
        let renumbered = (!agree).then(|| Box::new(before.renumbered(after.names.clone())));
        Self {
            before: Network { plane: before },
            after: Network { plane: after },
            renumbered,
            packets: Ok(None),
        }
    }

    /// The older version.
    pub fn before(&self) -> &Network {
        &self.before
    }

    /// The newer version.
    pub fn after(&self) -> &Network {
        &self.after
    }

    /// Narrows every question to those of its packets that are in `packets`.
    #[must_use]
    pub fn within(self, packets: PacketSet) -> Self {
        Self {
            packets: self.packets.and_then(|own| packets.within(own.as_ref())).map(Some),
            ..self
        }
    }

    /// The packets whose next hops changed at some node.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_packets`] returns an error.
    pub fn packets(&self) -> PacketSet {
        or_panic(self.try_packets())
    }

    /// [`Self::packets`], or an error past the limit.
    pub fn try_packets(&self) -> Result<PacketSet, TooComplex> {
        difference::moved_packets(self.versions()?)
    }

    /// What changed where, sorted by node and then by actions. Where rules tie, each action before is paired
    /// with each other one after.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_changes`] returns an error.
    pub fn changes(&self) -> Vec<Change> {
        or_panic(self.try_changes())
    }

    /// [`Self::changes`], or an error past the limit.
    pub fn try_changes(&self) -> Result<Vec<Change>, TooComplex> {
        difference::changes(self.versions()?)
    }

    /// The links whose label changed, sorted.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_links`] returns an error.
    pub fn links(&self) -> Vec<LinkDelta> {
        or_panic(self.try_links())
    }

    /// [`Self::links`], or an error past the limit.
    pub fn try_links(&self) -> Result<Vec<LinkDelta>, TooComplex> {
        difference::link_changes(self.versions()?)
    }

    /// The loops that the net change introduces, sorted by their nodes: those where a packet gains a next
    /// hop and can get from it back to the node.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_loops`] returns an error.
    pub fn loops(&self) -> Vec<Loop> {
        or_panic(self.try_loops())
    }

    /// [`Self::loops`], or an error past the limit.
    pub fn try_loops(&self) -> Result<Vec<Loop>, TooComplex> {
        difference::introduced_loops(self.versions()?)
    }

    /// The difference between the [`Network::loops`] of the two versions: for each set of nodes, the
    /// packets that entered that loop and those that left it.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_loop_changes`] returns an error.
    pub fn loop_changes(&self) -> Transitions<Loop> {
        or_panic(self.try_loop_changes())
    }

    /// [`Self::loop_changes`], or an error past the limit.
    pub fn try_loop_changes(&self) -> Result<Transitions<Loop>, TooComplex> {
        difference::loop_changes(self.versions()?)
    }

    /// Which packets changed their fate, from which node, sorted by node. [`Self::changes`] tells where
    /// their paths part.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_fates`] returns an error.
    pub fn fates(&self) -> Vec<FateChange> {
        or_panic(self.try_fates())
    }

    /// [`Self::fates`], or an error past the limit.
    pub fn try_fates(&self) -> Result<Vec<FateChange>, TooComplex> {
        difference::fate_changes(self.versions()?)
    }

    /// The violations that the change starts and ends: the difference, by policy and source, between
    /// the [`Query::violations`](crate::Query::violations) of the two versions.
    ///
    /// Only the packets that moved are checked again, and from other sources than the changed nodes only
    /// if the verdict on the paths from one of those changed. Nodes may still be to come, so a pattern
    /// that matches none is no error here: use [`Policy::validate`].
    ///
    /// # Panics
    ///
    /// Where [`Self::try_policy_changes`] returns an error.
    pub fn policy_changes(&self, policies: &[Policy]) -> Transitions<Violation> {
        or_panic(self.try_policy_changes(policies))
    }

    /// [`Self::policy_changes`], or an error past the limit.
    pub fn try_policy_changes(
        &self,
        policies: &[Policy],
    ) -> Result<Transitions<Violation>, TooComplex> {
        policies::policy_changes(self.versions()?, policies)
    }

    /// Algorithm 3 on the delta-graph: [`Query::reach_all`](crate::Query::reach_all) after the change, for the packets that moved.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_reach_all`] returns an error.
    pub fn reach_all(&self, detail: Detail) -> Vec<Reach> {
        or_panic(self.try_reach_all(detail))
    }

    /// [`Self::reach_all`], or an error past the limit.
    pub fn try_reach_all(&self, detail: Detail) -> Result<Vec<Reach>, TooComplex> {
        reach::reach_all(Scope::over(&self.after.plane, &self.try_packets()?), detail)
    }

    /// Makes sure that the change does not let a policy pass by removing the nodes that it spells out.
    /// The nodes of a glob may come and go.
    ///
    /// # Errors
    ///
    /// If such a pattern matched a node before the change, and matches none after.
    #[doc(hidden)]
    pub fn keeps_nodes_of(&self, policies: &[Policy]) -> Result<(), QueryError> {
        policies::keeps_nodes(self.whole(), policies)
    }

    fn whole(&self) -> Versions<'_> {
        Versions::of(self.renumbered.as_deref().unwrap_or(&self.before.plane), &self.after.plane)
    }

    fn versions(&self) -> Result<Versions<'_>, TooComplex> {
        Ok(Versions {
            packets: self.packets.as_ref().map_err(|&error| error)?.as_ref(),
            ..self.whole()
        })
    }
}
