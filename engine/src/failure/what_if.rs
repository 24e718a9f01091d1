//! One scenario, in depth.

use super::element::Failure;
use crate::graph::forwarding::{Graph, Vertex};
use crate::graph::loops::{Loop, Loops, Subject};
use crate::graph::outage::{Outage, Reaction, Reactions};
use crate::graph::paths::Paths;
use crate::packets::collector::{Collector, Merge};
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::packets::tally::Detail;
use crate::policy::bound::Bound;
use crate::policy::requirement::Policy;
use crate::policy::violations::{Case, Scratch, Violation, Violations};
use crate::query::delta_graph::DeltaGraph;
use crate::query::error::QueryError;
use crate::query::label::{Flow, merged_flows, sorted_flows};
use crate::query::scope::Query;
use crate::rules::batch::Batch;
use crate::rules::hop::{Hop, LinkId, NodeId};
use crate::rules::node::{Link, Node};
use crate::states::failures::{Damage, damage, lost};
use crate::states::merge::{Gathered, finished, merged, merged_loops};
use crate::states::policies::{self, packets_with_fields};
use crate::states::reach;
use crate::store::names::Names;
use crate::store::overlap::{Coverage, Pair};
use crate::update::verdict::{Check, Counts};

/// Failures and rule changes to try together.
#[derive(Clone, Debug, Default)]
pub struct Scenario {
    failures: Vec<Failure>,
    changes: Vec<Batch>,
    reaction: Reaction,
    falling_back: Vec<Node>,
    policies: Vec<Policy>,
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
}

/// What a [`Scenario`] does to a network. Packets are given as they arrive at the node concerned, and in
/// `lost` and `violations` as they start.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Impact {
    /// The directed links that go down, sorted.
    pub failed: Vec<Link>,
    /// What the rule changes did. They are not checked one by one, so `looping` is zero.
    pub applied: Counts,
    /// The packets that used a failed link, or whose next hops a rule change alters.
    pub affected: PacketSet,
    /// Those of them left with no hop, or only `@drop`, at a live node that forwarded them.
    pub stranded: PacketSet,
    /// Those for which the scenario introduces a loop.
    pub looping: PacketSet,
    /// Those loops.
    pub loops: Vec<Loop>,
    /// The paper's query: every link that carried affected packets before the scenario, with those
    /// packets.
    pub subgraph: Vec<Flow>,
    /// Where the stranded packets stop, sorted by node.
    pub stranded_at: Vec<Loss>,
    /// The live sources that lose delivery, sorted by node: some path from there delivered the packets,
    /// and now none does. A path delivers at `@local`. For a source that had no such path, it also does by
    /// ending at a node that had no route to begin with, which is how the paper's data sets mark delivery.
    pub lost: Vec<Loss>,
    /// The violations that the scenario starts. A failed node is no source.
    pub violations: Vec<Violation>,
}

/// Packets that are lost at a node, or from it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Loss {
    /// The node.
    pub node: Node,
    /// The packets.
    pub packets: PacketSet,
}

impl Query<'_> {
    /// Tries a scenario on a clone. The network is untouched.
    ///
    /// # Errors
    ///
    /// If a failure names an unknown node or link, or a policy fails [`Policy::validate`].
    pub fn what_if(&self, scenario: &Scenario) -> Result<Impact, QueryError> {
        let mut changed = self.network.clone();
        let mut applied = Counts::default();
        for report in changed.apply_batches(&Vec::from_iter(&scenario.changes), Check::Skip) {
            applied += report.counts();
        }
        let mut delta = DeltaGraph::between(self.network, &changed);
        if let Some(scope) = self.scope() {
            delta = delta.within(scope.clone());
        }
        let (outage, failed) = take_down(scenario, &delta)?;
        let new = Bound::all(&scenario.policies, &changed)?;
        let old: Vec<Bound<'_>> =
            new.iter().map(|b| Bound::new(b.policy, &self.network.names, &changed.names)).collect();
        let same_sources =
            old.iter().zip(&new).all(|(old, new)| new.sources_beyond(old).is_empty());

        let mut senders: Vec<NodeId> = failed.iter().map(|link| link.from).collect();
        senders.dedup();
        let names = delta.names();
        let coverage =
            if outage.is_empty() && same_sources { Coverage::Changed } else { Coverage::All };
        let (plain, others) = delta.split();
        let mut found = plain.fold(
            coverage,
            |found: &mut Found, (graphs, scratch): &mut ([Graph; 2], Scratch), pair| {
                let is_cut = |&from: &NodeId| {
                    pair.before.targets(from).iter().any(|&to| outage.cuts(LinkId { from, to }))
                };
                let is_affected = !pair.changed.is_empty() || senders.iter().any(is_cut);
                if is_affected {
                    found.add(pair, &outage, graphs, names);
                }
                for (index, (old, new)) in
                    old.iter().zip(&new).enumerate().filter(|_| is_affected || !same_sources)
                {
                    let before = Case { bound: old, class: pair.before, outage: None };
                    let after = Case { bound: new, class: pair.after, outage: Some(&outage) };
                    found.violations.add(index, scratch, after, Some(before), pair.spans, names);
                }
            },
        );
        let violations = std::mem::take(&mut found.violations);
        let mut impact = found.finish(&failed, applied, names);
        let affected =
            |packets: &PacketSet| damage(&delta, packets, &outage, &senders).affected.finish();
        if let Some(packets) = others {
            impact.add(&delta, damage(&delta, &packets, &outage, &senders));
            let lost = lost(&delta, &delta.upstream(&packets, affected), &outage);
            impact.lost = merged_losses(impact.lost, lost, names);
        }
        impact.violations = violations.finish(&scenario.policies, names, |index| {
            let packets =
                packets_with_fields(&[self.network, &changed], self.scope(), &new[index])?;
            let before = policies::Case { network: self.network, bound: &old[index], outage: None };
            let after =
                policies::Case { network: &changed, bound: &new[index], outage: Some(&outage) };
            Some(after.violations_beyond(before, &packets, &delta.upstream(&packets, affected)))
        });
        Ok(impact)
    }
}

impl Impact {
    /// Adds what happens to packets that the plain algorithms leave out.
    fn add(&mut self, delta: &DeltaGraph, damage: Damage) {
        let (names, affected) = (delta.names(), damage.affected.finish());
        let labels = reach::labels(delta.aligned(), &affected, None);
        self.subgraph =
            merged_flows(std::mem::take(&mut self.subgraph), labels, Detail::Sets, names);
        self.affected.absorb(&affected);
        self.stranded_at =
            merged_losses(std::mem::take(&mut self.stranded_at), damage.stranded, names);
        self.stranded = union(self.stranded_at.iter().map(|loss| &loss.packets));
        self.looping.absorb(&damage.looping.finish());
        let loops = damage.loops.finish(names).map(|((), found)| delta.clipped(found));
        self.loops = merged_loops(std::mem::take(&mut self.loops), loops);
    }
}

fn merged_losses(losses: Vec<Loss>, more: Gathered<NodeId>, names: &Names) -> Vec<Loss> {
    let more =
        finished(more).map(|(node, packets)| Loss { node: names.node(node).clone(), packets });
    merged(
        losses,
        more,
        |loss| loss.node.clone(),
        |kept, other| kept.packets.absorb(&other.packets),
    )
}

/// The scenario's outage, and the links of either version that it cuts, sorted by id.
fn take_down(scenario: &Scenario, delta: &DeltaGraph) -> Result<(Outage, Vec<LinkId>), QueryError> {
    let reactions = Reactions::new(scenario.reaction, &scenario.falling_back, delta.names());
    let mut outage = Outage { reactions, ..Outage::default() };
    if scenario.failures.is_empty() {
        return Ok((outage, Vec::new()));
    }
    let mut existing = delta.aligned().topology().links;
    if !scenario.changes.is_empty() {
        existing.extend(delta.after().topology().links);
    }
    for failure in &scenario.failures {
        failure.add_to(&mut outage, delta.names(), Some(&existing))?;
    }
    let mut failed: Vec<LinkId> = existing.into_iter().filter(|&link| outage.cuts(link)).collect();
    failed.sort_unstable();
    Ok((outage, failed))
}

#[derive(Debug, Default)]
struct Found {
    affected: PacketSetBuilder,
    subgraph: Collector<LinkId>,
    stranded: Collector<NodeId>,
    lost: Collector<NodeId>,
    loops: Loops,
    violations: Violations,
}

impl Found {
    /// Compares the graphs of affected packets before and after.
    fn add(&mut self, pair: Pair<'_>, outage: &Outage, [old, new]: &mut [Graph; 2], names: &Names) {
        old.load_all(pair.before, None);
        let nodes: Vec<NodeId> = old.nodes().chain(pair.changed.iter().copied()).collect();
        // The first vertices of `new` are those of `old`, under the same numbers.
        new.load(pair.after, &nodes, Some(outage));

        self.affected.extend(pair.spans);
        let subject = Subject { class: pair.after, spans: pair.spans, names };
        self.loops.add((), new, subject, |from, to| pair.is_new(from, to));

        let was_exit = |v: Vertex| v >= old.len() || old.hop(v) == Hop::NO_ROUTE;
        let ends = |graph: &Graph| {
            let is_exit = |v: Vertex| graph.hop(v) == Hop::NO_ROUTE && was_exit(v);
            let paths = Paths::of(graph);
            let local = paths.leading_to(|v| graph.hop(v) == Hop::LOCAL, |_| true);
            (local, paths.leading_to(is_exit, |_| true))
        };
        let ((was_local, exited), (is_local, exits)) = (ends(old), ends(new));
        for vertex in old.sources() {
            let node = old.node(vertex);
            for &next in old.next(vertex) {
                self.subgraph.add(LinkId { from: node, to: old.node(next) }, pair.spans, || ());
            }
            if outage.nodes.contains(&node) {
                continue;
            }
            if !old.hop(vertex).is_end() && new.hop(vertex).strands() {
                self.stranded.add(node, pair.spans, || ());
            }
            if !is_local[vertex] && (was_local[vertex] || exited[vertex] && !exits[vertex]) {
                self.lost.add(node, pair.spans, || ());
            }
        }
    }

    /// Without the violations.
    fn finish(self, failed: &[LinkId], applied: Counts, names: &Names) -> Impact {
        let losses = |found: Collector<NodeId>| {
            let loss = |(node, packets, ())| Loss { node: names.node(node).clone(), packets };
            let mut losses: Vec<Loss> = found.finish().map(loss).collect();
            losses.sort_unstable_by(|a, b| a.node.cmp(&b.node));
            losses
        };
        let mut failed: Vec<Link> = failed.iter().map(|&link| names.link(link)).collect();
        failed.sort_unstable();
        let (stranded_at, loops) = (losses(self.stranded), self.loops.finish(names));
        let labels = self.subgraph.finish().map(|(link, packets, ())| (link, packets.into()));
        Impact {
            failed,
            applied,
            affected: self.affected.finish(),
            stranded: union(stranded_at.iter().map(|loss| &loss.packets)),
            looping: union(loops.iter().map(|found| &found.packets)),
            loops,
            subgraph: sorted_flows(labels, names),
            stranded_at,
            lost: losses(self.lost),
            violations: Vec::new(),
        }
    }
}

impl Merge for Found {
    fn merge(&mut self, other: Self) {
        self.affected.merge(other.affected);
        self.subgraph.merge(other.subgraph);
        self.stranded.merge(other.stranded);
        self.lost.merge(other.lost);
        self.loops.merge(other.loops);
        self.violations.merge(other.violations);
    }
}

fn union<'a>(sets: impl Iterator<Item = &'a PacketSet>) -> PacketSet {
    let mut all = PacketSetBuilder::default();
    sets.for_each(|set| all.add(set));
    all.finish()
}
