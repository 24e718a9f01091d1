//! The difference between two versions.

use std::borrow::Cow;
use std::collections::BTreeMap;

use foldhash::HashSet;

use super::scope::{fold_parallel, narrow};
use crate::graph::forwarding::Graph;
use crate::graph::loops::{Components, Loop, Loops, Subject};
use crate::network::Network;
use crate::packets::collector::{Collector, Merge};
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::rules::action::Action;
use crate::rules::hop::{LinkId, NodeId};
use crate::rules::node::{Link, Node};
use crate::states::certainty::settle_loops;
use crate::states::changes;
use crate::states::merge::{Split, merged, merged_loops};
use crate::store::class::Class;
use crate::store::names::Names;
use crate::store::overlap::{Coverage, Overlap, Pair};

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
    renumbered: Option<Box<Network>>,
    scope: Option<PacketSet>,
}

/// Packets for which one node's next hops changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Change {
    /// The node.
    pub node: Node,
    /// What it did before. `None` is no route.
    pub before: Option<Action>,
    /// What it does after.
    pub after: Option<Action>,
    /// The packets.
    pub packets: PacketSet,
}

/// How the label of one link changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct LinkDelta {
    /// The link.
    pub link: Link,
    /// The packets that use it now, and did not before.
    pub gained: PacketSet,
    /// The packets that used it before, and no longer do.
    pub lost: PacketSet,
}

/// Faults that a change started, and faults that it ended. Each holds only the packets that entered or
/// left it, so one can end for some packets and go on for others.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Transitions<T> {
    /// With witnesses from after the change.
    pub started: Vec<T>,
    /// With witnesses from before the change.
    pub ended: Vec<T>,
}

impl DeltaGraph {
    /// The difference from `before` to `after`.
    ///
    /// Logarithmic in the nodes for two versions of one network.
    pub fn between(before: &Network, after: &Network) -> Self {
        Self::of(before.clone(), after.clone())
    }

    pub(crate) fn of(before: Network, after: Network) -> Self {
        let agree = before.names.agrees_with(&after.names);
        let renumbered = (!agree).then(|| Box::new(before.renumbered(after.names.clone())));
        Self { before, after, renumbered, scope: None }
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
        Self { scope: Some(narrow(self.scope, packets)), ..self }
    }

    /// The packets whose next hops changed at some node.
    pub fn packets(&self) -> PacketSet {
        let (plain, others) = self.split();
        let mut all = plain
            .fold(Coverage::Changed, |all: &mut PacketSetBuilder, (), pair| all.extend(pair.spans));
        others.iter().for_each(|packets| all.add(&changes::moved_packets(self, packets)));
        all.finish()
    }

    /// What changed where, sorted by node and then by actions. Where rules tie, each action before is paired
    /// with each other one after.
    pub fn changes(&self) -> Vec<Change> {
        let names = self.names();
        let action =
            |class: Class<'_>, node| names.action(class.winner(node).hop(), class.view.groups);
        let (plain, others) = self.split();
        let found = plain.fold(Coverage::Changed, |found: &mut Collector<_>, (), pair| {
            for &node in pair.changed {
                found.add(
                    (node, action(pair.before, node), action(pair.after, node)),
                    pair.spans,
                    || (),
                );
            }
        });
        let mut changes: Vec<Change> = Vec::new();
        for ((node, before, after), packets, ()) in found.finish() {
            changes.push(Change { node: names.node(node).clone(), before, after, packets });
        }
        let key = |c: &Change| (c.node.clone(), c.before.clone(), c.after.clone());
        changes.sort_by_cached_key(key);
        let others = others.iter().flat_map(|packets| changes::changes(self, packets));
        merged(changes, others, key, |kept, other| kept.packets.absorb(&other.packets))
    }

    /// The links whose label changed, sorted.
    pub fn links(&self) -> Vec<LinkDelta> {
        type Moved = Collector<LinkId>;
        let (plain, others) = self.split();
        let (gained, lost) =
            plain.fold(Coverage::Changed, |(gained, lost): &mut (Moved, Moved), (), pair| {
                for (pair, moved) in [(pair, gained), (pair.reversed(), lost)] {
                    for &from in pair.changed {
                        let hops = pair.after.targets(from);
                        for &to in hops.iter().filter(|&&to| pair.is_new(from, to)) {
                            moved.add(LinkId { from, to }, pair.spans, || ());
                        }
                    }
                }
            });
        let mut links: BTreeMap<Link, [PacketSet; 2]> = BTreeMap::new();
        for (side, moved) in [gained, lost].into_iter().enumerate() {
            for (link, packets, ()) in moved.finish() {
                links.entry(self.names().link(link)).or_default()[side] = packets;
            }
        }
        for ((link, is_gain), packets) in
            others.iter().flat_map(|all| changes::label_changes(self, all))
        {
            links.entry(self.names().link(link)).or_default()[usize::from(!is_gain)]
                .absorb(&packets);
        }
        links.into_iter().map(|(link, [gained, lost])| LinkDelta { link, gained, lost }).collect()
    }

    /// The loops that the net change introduces, sorted by their nodes: those where a packet gains a next
    /// hop and can get from it back to the node.
    pub fn loops(&self) -> Vec<Loop> {
        let ((plain, others), names) = (self.split(), self.names());
        let loops = plain.fold(Coverage::Changed, |loops: &mut Loops, graph: &mut Graph, pair| {
            graph.load(pair.after, pair.changed, None);
            let subject = Subject { class: pair.after, spans: pair.spans, names };
            loops.add((), graph, subject, |from, to| pair.is_new(from, to));
        });
        let touched = others.map(|packets| self.touched(&self.after.may_loop(&packets)));
        let others = touched.iter().flat_map(|touched| changes::introduced(self, touched));
        let mut loops = merged_loops(loops.finish(names), others.map(|found| self.clipped(found)));
        settle_loops(&self.after, None, &mut loops);
        loops
    }

    /// The difference between the [`Network::loops`] of the two versions: for each set of nodes, the
    /// packets that entered that loop and those that left it.
    pub fn loop_changes(&self) -> Transitions<Loop> {
        let ((plain, others), names) = (self.split(), self.names());
        let (started, ended) = plain.fold(
            Coverage::Changed,
            |(started, ended): &mut (Loops, Loops), scratch, pair| {
                add_loops_only_after(started, pair, names, scratch);
                add_loops_only_after(ended, pair.reversed(), names, scratch);
            },
        );
        let others = others.map(|packets| changes::loop_changes(self, &packets));
        let (more_started, more_ended) =
            others.map(|all| (all.started, all.ended)).unwrap_or_default();
        let mut started = merged_loops(started.finish(names), more_started);
        let mut ended = merged_loops(ended.finish(names), more_ended);
        settle_loops(&self.after, None, &mut started);
        settle_loops(self.aligned(), None, &mut ended);
        Transitions { started, ended }
    }

    /// The difference for the plain packets in scope, and the other packets if there are any.
    pub(crate) fn split(&self) -> (Cow<'_, Self>, Option<PacketSet>) {
        match Split::of(&[self.aligned(), &self.after], self.scope()) {
            Some(split) => (
                Cow::Owned(Self { scope: Some(split.plain), ..self.clone() }),
                Some(split.with_fields),
            ),
            None => (Cow::Borrowed(self), None),
        }
    }

    pub(crate) fn scope(&self) -> Option<&PacketSet> {
        self.scope.as_ref()
    }

    /// A loop without the packets that rewrites take out of scope.
    pub(crate) fn clipped(&self, found: Loop) -> Loop {
        Loop { packets: narrow(self.scope.clone(), found.packets), ..found }
    }

    /// The part of `packets` that questions are about.
    pub(crate) fn in_scope(&self, packets: &PacketSet) -> PacketSet {
        narrow(self.scope.clone(), packets.clone())
    }

    /// `before`, with node ids that agree with those of `after`.
    pub(crate) fn aligned(&self) -> &Network {
        self.renumbered.as_deref().unwrap_or(&self.before)
    }

    /// A table with the names of both versions.
    pub(crate) fn names(&self) -> &Names {
        let (old, new) = (&self.aligned().names, &self.after.names);
        if old.len() > new.len() { old } else { new }
    }

    /// Visits pairs of classes in scope. Each worker has its own answer and scratch space.
    pub(crate) fn fold<T: Merge, S: Default + Send>(
        &self,
        coverage: Coverage,
        visit: impl Fn(&mut T, &mut S, Pair<'_>) + Sync,
    ) -> T {
        self.fold_within(self.scope(), coverage, visit)
    }

    /// [`Self::fold`] for the destinations of another scope.
    pub(crate) fn fold_within<T: Merge, S: Default + Send>(
        &self,
        scope: Option<&PacketSet>,
        coverage: Coverage,
        visit: impl Fn(&mut T, &mut S, Pair<'_>) + Sync,
    ) -> T {
        let mut overlaps: Vec<Overlap<'_>> = Vec::new();
        Overlap::list(&self.aligned().v4, &self.after.v4, scope, coverage, &mut overlaps);
        Overlap::list(&self.aligned().v6, &self.after.v6, scope, coverage, &mut overlaps);
        fold_parallel(&overlaps, |answer, scratch, overlap| {
            overlap.for_each_pair(scope, coverage, |pair| visit(answer, scratch, pair));
        })
    }
}

/// Adds the loops of `pair.after` whose set of nodes is no loop of `pair.before`.
fn add_loops_only_after(
    loops: &mut Loops,
    pair: Pair<'_>,
    names: &Names,
    (graph, components): &mut (Graph, Components),
) {
    // A set that is a loop in one version alone holds a changed node, or is part of a larger loop of
    // the other version that does. So it lies within reach of the changed nodes in one of the two.
    graph.load(pair.before, pair.changed, None);
    let mut seeds: Vec<NodeId> = graph.nodes().collect();
    graph.load(pair.after, &seeds, None);
    seeds.extend(graph.nodes().skip(seeds.len()));

    let mut old: HashSet<Vec<NodeId>> = HashSet::default();
    graph.load(pair.before, &seeds, None);
    components.for_each_cyclic(graph, |members, _| _ = old.insert(graph.sorted_nodes(members)));
    let mut kept: HashSet<NodeId> = HashSet::default();
    graph.load(pair.after, &seeds, None);
    components.for_each_cyclic(graph, |members, _| {
        kept.extend(old.take(&graph.sorted_nodes(members)).into_iter().flatten());
    });
    let subject = Subject { class: pair.after, spans: pair.spans, names };
    loops.add((), graph, subject, |from, _| !kept.contains(&from));
}
