//! The rules that can never win.

use std::collections::BTreeSet;

use rayon::prelude::*;

use crate::analysis::classes::workers::fold_parallel;
use crate::analysis::regions::forwarding::Forwarding;
use crate::analysis::regions::region::{Work, Written};
use crate::analysis::scope::Scope;
use crate::model::address::Span;
use crate::model::answers::shadowed::Shadowed;
use crate::model::limit::TooComplex;
use crate::model::packets::set::PacketSet;
use crate::model::rules::rule::Rule;
use crate::store::class::View;

/// Finds the rules that do not plainly win a packet, and looks at each of those closely. Sorted.
pub(crate) fn shadowed(scope: Scope<'_>) -> Result<Vec<Shadowed>, TooComplex> {
    let mut candidates =
        fold_parallel(&scope.views(), |candidates: &mut Vec<Rule>, spans: &mut Vec<Span>, view| {
            add_candidates(scope, view, spans, candidates);
        });
    candidates.extend(
        scope.network.fields().into_iter().flat_map(|all| all.iter()).map(|own| own.rule.clone()),
    );
    candidates.sort_unstable();
    candidates.dedup();
    candidates.into_par_iter().filter_map(|rule| hidden(scope, rule).transpose()).collect()
}

/// Adds the plain rules that do not plainly win the packets which have no longer prefix. A wide rule is
/// judged in the first of its slices that has one of its packets in scope.
fn add_candidates(
    scope: Scope<'_>,
    view: &View<'_>,
    spans: &mut Vec<Span>,
    candidates: &mut Vec<Rule>,
) {
    let outline = scope.network.fields().map(|all| &all.outline);
    let is_judged_earlier = |row: usize| {
        let own = view.prefixes.span(row);
        let earlier =
            (own.first < view.span.first).then(|| Span { last: view.span.first - 1, ..own });
        earlier.is_some_and(|earlier| scope.packets.is_none_or(|packets| packets.overlaps(earlier)))
    };
    for class in
        view.row_ids().filter(|&row| !is_judged_earlier(row.into())).map(|row| view.class(row))
    {
        let has_packets = class.spans(scope.packets, spans);
        view.for_each_rule(class.row, |node, cell| {
            let is_contested = outline
                .and_then(|all| all.of(node))
                .is_some_and(|own| own.covered.overlaps_any(spans));
            if !has_packets || is_contested || class.best(node, |_| true) != (class.row, cell) {
                candidates.extend(view.rule(class.row, node, cell, &scope.network.names));
            }
        });
    }
}

/// Looks at the rule's packets class by class, until it wins one.
fn hidden(scope: Scope<'_>, rule: Rule) -> Result<Option<Shadowed>, TooComplex> {
    let Some(node) = scope.network.names.find(rule.node().as_str()) else { return Ok(None) };
    let packets =
        PacketSet::meeting([rule.prefix().into()], rule.conditions())?.within(scope.packets)?;
    let own = Scope::over(scope.network, &packets);
    let (mut work, mut spans, mut winners) =
        (Work::new(scope.network.tuning.limits), Vec::new(), BTreeSet::new());
    for view in own.views() {
        for class in view.classes() {
            if !class.spans(own.packets, &mut spans) {
                continue;
            }
            work.for_each_region(own.packets, &spans, |work, region| {
                let found = Forwarding::of(scope.network, class).winners(
                    work,
                    region,
                    (node, Written::NOTHING),
                );
                winners.extend(
                    found
                        .into_iter()
                        .filter(|(_, set)| work.has_packets(region, *set))
                        .map(|(rule, _)| rule),
                );
            })?;
            if winners.contains(&rule) {
                return Ok(None);
            }
        }
    }
    Ok((!winners.is_empty()).then(|| Shadowed { rule, hidden_by: winners.into_iter().collect() }))
}
