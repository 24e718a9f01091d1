//! Checking policies on just what a change can have affected.

use foldhash::HashMap;

use super::bound::Bound;
use super::judge::Judgement;
use super::requirement::{Demand, Policy, Role};
use super::violations::{Scratch, Violation, Violations};
use crate::graph::loops::Subject;
use crate::packets::address::Span;
use crate::packets::collector::Merge;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::query::delta_graph::{DeltaGraph, Transitions};
use crate::query::error::QueryError;
use crate::rules::hop::NodeId;
use crate::states::policies::{Case, packets_with_fields};
use crate::store::names::Names;
use crate::store::overlap::{Coverage, Pair};

impl DeltaGraph {
    /// The violations that the change starts and ends: the difference, by policy and source, between
    /// the [`Query::violations`](crate::Query::violations) of the two versions.
    ///
    /// Only the packets that moved are checked again, and from other sources than the changed nodes only
    /// if the verdict on the paths from one of those changed. Nodes may still be to come, so a pattern
    /// that matches none is no error here: use [`Policy::validate`].
    pub fn policy_changes(&self, policies: &[Policy]) -> Transitions<Violation> {
        if policies.is_empty() {
            return Transitions { started: Vec::new(), ended: Vec::new() };
        }
        let (names, versions) = (self.names(), [&self.aligned().names, &self.after().names]);
        let bind = |policy| versions.map(|known| Bound::new(policy, known, names));
        let bounds: Vec<[Bound<'_>; 2]> = policies.iter().map(bind).collect();
        let plain = self.split().0;
        let mut found = plain.fold(Coverage::Changed, |found: &mut Found, scratch, pair| {
            for &node in pair.changed.iter().filter(|&&n| versions.iter().any(|v| !v.is_known(n))) {
                found.routed.entry(node).or_default().extend(pair.spans);
            }
            for (index, bounds) in bounds.iter().enumerate() {
                found.compare(index, bounds, pair, scratch, names);
            }
        });
        let routed: HashMap<NodeId, PacketSet> =
            found.routed.drain().map(|(node, packets)| (node, packets.finish())).collect();
        for (index, [old, new]) in bounds.iter().enumerate() {
            plain.add_unrouted(&mut found.started, index, [new, old], &routed);
            plain.add_unrouted(&mut found.ended, index, [old, new], &routed);
        }
        let networks = [self.aligned(), self.after()];
        let with_fields = |bounds: &[Bound<'_>; 2]| {
            let packets = packets_with_fields(&networks, self.scope(), &bounds[0])?;
            Some((self.rerouted(&packets), packets))
        };
        let others: Vec<Option<(PacketSet, PacketSet)>> = bounds.iter().map(with_fields).collect();
        let case = |side: usize, index: usize| Case {
            network: networks[side],
            bound: &bounds[index][side],
            outage: None,
        };
        let only_in = |side: usize, found: Violations| {
            found.finish(
                policies,
                names,
                |index| case(side, index),
                |index| {
                    let (touched, packets) = others[index].as_ref()?;
                    Some(case(side, index).violations_beyond(
                        case(1 - side, index),
                        packets,
                        touched,
                    ))
                },
            )
        };
        Transitions { started: only_in(1, found.started), ended: only_in(0, found.ended) }
    }

    /// Makes sure that the change does not let a policy pass by removing the nodes that it spells out.
    /// The nodes of a glob may come and go.
    ///
    /// # Errors
    ///
    /// If such a pattern matched a node before the change, and matches none after.
    pub fn keeps_nodes_of(&self, policies: &[Policy]) -> Result<(), QueryError> {
        let before = &self.aligned().names;
        if before.known_beyond(&self.after().names).is_empty() {
            return Ok(());
        }
        policies.iter().try_for_each(|policy| {
            let listed = policy.requirement().patterns().filter(|pattern| pattern.is_listed());
            let mut matched = listed.filter(|pattern| pattern.chosen(before).next().is_some());
            matched.try_for_each(|pattern| policy.require_match(pattern, self.after()))
        })
    }

    /// A source that only one version knows has no rules in the other, so all that it routes has moved and
    /// been judged. This adds the remaining packets, where having no route breaks the policy.
    fn add_unrouted(
        &self,
        violations: &mut Violations,
        index: usize,
        [bound, other]: [&Bound<'_>; 2],
        routed: &HashMap<NodeId, PacketSet>,
    ) {
        use Demand::{AlwaysReachable, Delivered, NoBlackHole, Reachable};
        if !matches!(bound.demand, Reachable | AlwaysReachable | Delivered | NoBlackHole) {
            return;
        }
        for source in bound.sources_beyond(other) {
            if bound.demand == Delivered || !bound.has_role(source, Role::To) {
                let packets = self.in_scope(&bound.whole);
                let rest = packets.difference(routed.get(&source).unwrap_or(&PacketSet::new()));
                let spans: Vec<Span> = rest.spans().collect();
                violations.add_unrouted(index, source, &spans, self.names());
            }
        }
    }
}

#[derive(Debug, Default)]
struct Found {
    started: Violations,
    ended: Violations,
    /// For each node that only one version knows, the packets that it has a rule for there.
    routed: HashMap<NodeId, PacketSetBuilder>,
}

impl Found {
    fn compare(
        &mut self,
        index: usize,
        [old, new]: &[Bound<'_>; 2],
        pair: Pair<'_>,
        Scratch { graph, other, covered }: &mut Scratch,
        names: &Names,
    ) {
        if !new.clip(pair.spans, covered) {
            return;
        }
        // Every other node forwards as before, so its verdict can change only with the standing of a
        // changed node that it leads to. It leads to none that one version has no id for.
        graph.load(pair.before, pair.changed, None);
        other.load(pair.after, pair.changed, None);
        let (was, is) = (Judgement::new(old, graph), Judgement::new(new, other));
        let common = old.known.len().min(new.known.len());
        let stands =
            |v: usize| graph.node(v).index() >= common || was.standing(v) == is.standing(v);
        if graph.sources().all(stands) {
            return self.add_differences(index, [&was, &is], pair, covered, names);
        }
        old.load(graph, pair.before, None);
        new.load(other, pair.after, None);
        let (was, is) = (Judgement::new(old, graph), Judgement::new(new, other));
        self.add_differences(index, [&was, &is], pair, covered, names);
    }

    /// Adds the sources that the graphs were loaded from, and that break the policy in only one.
    fn add_differences(
        &mut self,
        index: usize,
        [was, is]: [&Judgement<'_>; 2],
        pair: Pair<'_>,
        spans: &[Span],
        names: &Names,
    ) {
        let sides =
            [(&mut self.started, is, was, pair.after), (&mut self.ended, was, is, pair.before)];
        for (violations, judgement, other, class) in sides {
            let graph = judgement.graph();
            for source in graph.sources().filter(|&source| judgement.is_offender(source)) {
                let twin = other.graph().vertex(graph.node(source));
                if !twin.is_some_and(|twin| other.is_offender(twin)) {
                    violations.add_source(
                        index,
                        judgement,
                        source,
                        Subject { class, spans, names },
                    );
                }
            }
        }
    }
}

impl Merge for Found {
    fn merge(&mut self, other: Self) {
        self.started.merge(other.started);
        self.ended.merge(other.ended);
        self.routed.merge(other.routed);
    }
}
