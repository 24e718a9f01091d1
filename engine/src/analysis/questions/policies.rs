//! The violations of policies: all of one version, or those that a change starts and ends.
//!
//! Classes and regions alike are judged by a [`Judgement`] of the graph that the policy's sources reach. A policy can be
//! about some headers only, so each has its own share of regions.

use foldhash::HashMap;

use super::certainty::of_violation;
use crate::analysis::choice::Split;
use crate::analysis::classes::loops::Subject;
use crate::analysis::fixed_points::propagation::Labelled;
use crate::analysis::policy::bound::{Bound, chosen, require_match};
use crate::analysis::policy::classes::{CaseScratch, ClassCase, Violations};
use crate::analysis::policy::judgement::Judgement;
use crate::analysis::policy::regions::RegionCase;
use crate::analysis::scope::{Scope, Versions};
use crate::model::address::Span;
use crate::model::answers::difference::Transitions;
use crate::model::answers::finding::united;
use crate::model::answers::violation::Violation;
use crate::model::error::QueryError;
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::Merge;
use crate::model::packets::set::PacketSet;
use crate::model::policy::requirement::Policy;
use crate::model::rules::hop::NodeId;
use crate::store::names::Names;
use crate::store::overlap::{Coverage, Pair};

/// In the order of the policies, and then by source.
pub(crate) fn violations(
    scope: Scope<'_>,
    policies: &[Policy],
) -> Result<Vec<Violation>, QueryError> {
    let (network, names) = (scope.network, &scope.network.names);
    let (bounds, split) = (Bound::all(policies, names)?, Split::of(&[network], scope.packets));
    let plain = Scope { packets: split.plain(), ..scope };
    let found = plain.fold(|found: &mut Violations, scratch: &mut CaseScratch, class, spans| {
        for (index, bound) in bounds.iter().enumerate() {
            found.add(index, scratch, ClassCase { bound, class, outage: None }, None, spans, names);
        }
    });
    let case = |index: usize| RegionCase { network, bound: &bounds[index], outage: None };
    let by_region = |index: usize| match split.with_headers_for(&bounds[index])? {
        Some(packets) => case(index).violations(&packets),
        None => Ok(Vec::new()),
    };
    Ok(completed(found.finish(policies, names), policies.len(), case, by_region)?)
}

/// The difference between the [`violations`] of two versions. Only the packets that moved are judged again.
pub(crate) fn policy_changes(
    versions: Versions<'_>,
    policies: &[Policy],
) -> Result<Transitions<Violation>, TooComplex> {
    if policies.is_empty() {
        return Ok(Transitions { started: Vec::new(), ended: Vec::new() });
    }
    let (names, networks) = (versions.names(), versions.both());
    let bounds = Vec::from_iter(
        policies
            .iter()
            .map(|policy| networks.map(|network| Bound::new(policy, &network.names, names))),
    );
    let split = Split::of(&networks, versions.packets);
    let Changed { started, ended, .. } =
        changed_by_class(Versions { packets: split.plain(), ..versions }, &bounds);

    let with_headers = |[bound, _]: &[Bound<'_>; 2]| {
        split
            .with_headers_for(bound)?
            .map(|packets| Ok((versions.rerouted(&packets)?, packets)))
            .transpose()
    };
    let others: Vec<Option<(PacketSet, PacketSet)>> =
        bounds.iter().map(with_headers).collect::<Result<_, TooComplex>>()?;
    let only_in = |side: usize, by_class: Violations| {
        let case = |side: usize, index: usize| RegionCase {
            network: networks[side],
            bound: &bounds[index][side],
            outage: None,
        };
        let by_region = |index: usize| match &others[index] {
            Some((rerouted, packets)) => {
                case(side, index).violations_beyond(case(1 - side, index), packets, rerouted)
            }
            None => Ok(Vec::new()),
        };
        completed(
            by_class.finish(policies, names),
            policies.len(),
            |index| case(side, index),
            by_region,
        )
    };
    Ok(Transitions { started: only_in(1, started)?, ended: only_in(0, ended)? })
}

/// Adds to the violations of classes those `by_region` of each policy, sorts them, and notes what forks leave open.
pub(crate) fn completed<'a>(
    mut all: Vec<(usize, Violation)>,
    policies: usize,
    case: impl Fn(usize) -> RegionCase<'a>,
    by_region: impl Fn(usize) -> Result<Vec<Violation>, TooComplex>,
) -> Result<Vec<Violation>, TooComplex> {
    for index in 0..policies {
        all.extend(by_region(index)?.into_iter().map(|violation| (index, violation)));
    }
    let with_uncertainty = |(index, found): (usize, Violation)| {
        Ok(Violation { uncertainty: of_violation(case(index), &found)?, ..found })
    };
    united(all)?.into_iter().map(with_uncertainty).collect()
}

/// Makes sure that no pattern which spells out its nodes matches one before, and none after.
pub(crate) fn keeps_nodes(versions: Versions<'_>, policies: &[Policy]) -> Result<(), QueryError> {
    let (before, after) = (&versions.before.names, &versions.after.names);
    if before.known_beyond(after).is_empty() {
        return Ok(());
    }
    policies.iter().try_for_each(|policy| {
        let listed = policy.requirement().patterns().filter(|pattern| pattern.is_listed());
        let mut matched = listed.filter(|pattern| chosen(pattern, before).next().is_some());
        matched.try_for_each(|pattern| require_match(policy, pattern, after))
    })
}

fn changed_by_class(versions: Versions<'_>, bounds: &[[Bound<'_>; 2]]) -> Changed {
    let names = versions.names();
    let is_in_both =
        |node: NodeId| versions.both().iter().all(|network| network.names.is_known(node));
    let mut found = versions.fold(Coverage::Changed, |found: &mut Changed, scratch, pair| {
        for &node in pair.changed.iter().filter(|&&node| !is_in_both(node)) {
            found.routed.entry(node).or_default().extend(pair.spans);
        }
        for (index, bounds) in bounds.iter().enumerate() {
            found.compare(index, bounds, pair, scratch, names);
        }
    });
    // A source that only one version knows has no rules in the other, so all that it routes has moved and been judged.
    // That leaves the packets for which it has no route.
    let routed: HashMap<NodeId, PacketSet> =
        found.routed.drain().map(|(node, packets)| (node, packets.finish())).collect();
    for (index, [old, new]) in bounds.iter().enumerate() {
        for (violations, bound, other) in
            [(&mut found.started, new, old), (&mut found.ended, old, new)]
        {
            for source in bound
                .sources_beyond(other)
                .into_iter()
                .filter(|&source| bound.is_broken_unrouted(source))
            {
                let rest = bound.whole.difference(routed.get(&source).unwrap_or(&PacketSet::new()));
                let rest =
                    versions.packets.map(|packets| packets.intersection(&rest)).unwrap_or(rest);
                violations.add_unrouted(index, source, &Vec::from_iter(rest.spans()), names);
            }
        }
    }
    found
}

#[derive(Debug, Default)]
struct Changed {
    started: Violations,
    ended: Violations,
    /// For each node that only one version knows, the packets that it has a rule for there.
    routed: HashMap<NodeId, PacketSetBuilder>,
}

impl Changed {
    fn compare(
        &mut self,
        index: usize,
        [old, new]: &[Bound<'_>; 2],
        pair: Pair<'_>,
        CaseScratch { graph, other, covered }: &mut CaseScratch,
        names: &Names,
    ) {
        if !new.clip(pair.spans, covered) {
            return;
        }
        // Every other node forwards as before, so its verdict can change only with the outlook of a
        // changed node that it leads to. It leads to none that one version has no id for.
        graph.load(pair.before, pair.changed, None);
        other.load(pair.after, pair.changed, None);
        let (was, is) = (Judgement::of_class(old, graph), Judgement::of_class(new, other));
        let common = old.known.len().min(new.known.len());
        let stands = |v: usize| graph.node(v).index() >= common || was.outlook(v) == is.outlook(v);
        if graph.sources().all(stands) {
            return self.add_differences(index, [&was, &is], pair, covered, names);
        }
        old.load(graph, pair.before, None);
        new.load(other, pair.after, None);
        let (was, is) = (Judgement::of_class(old, graph), Judgement::of_class(new, other));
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
            let graph = judgement.graph;
            for source in graph.sources().filter(|&source| judgement.is_offender(source)) {
                let twin = other.graph.vertex(graph.node(source));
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

impl Merge for Changed {
    fn merge(&mut self, other: Self) {
        self.started.merge(other.started);
        self.ended.merge(other.ended);
        self.routed.merge(other.routed);
    }
}
