//! The rules that can never win.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::scope::{Query, fold_parallel};
use crate::packets::address::Span;
use crate::packets::set::PacketSet;
use crate::rules::rule::Rule;
use crate::states::forwarding::Forwarding;
use crate::states::region::{Work, Written};
use crate::store::class::View;

/// A rule that wins for no packet while every link is up, and the rules that win in its place.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Shadowed {
    /// The rule.
    pub rule: Rule,
    /// Each rule that wins for some of its packets, sorted.
    pub hidden_by: Vec<Rule>,
}

impl Query<'_> {
    /// The rules that match a packet in scope but win none, sorted. A rule that ties counts as winning.
    ///
    /// That is usually a mistake in an ACL, and on purpose in a backup route.
    pub fn shadowed(&self) -> Vec<Shadowed> {
        let mut doubtful = fold_parallel(
            &self.views(),
            |doubtful: &mut Vec<Rule>, spans: &mut Vec<Span>, view| {
                self.add_doubtful(view, spans, doubtful);
            },
        );
        doubtful.extend(
            self.network
                .fields()
                .into_iter()
                .flat_map(|all| all.iter())
                .map(|own| own.rule.clone()),
        );
        doubtful.sort_unstable();
        doubtful.dedup();
        doubtful.into_par_iter().filter_map(|rule| self.hidden(rule)).collect()
    }

    /// Adds the plain rules that do not plainly win the packets which have no longer prefix. A wide rule is
    /// judged in the first of its slices that has one of its packets in scope.
    fn add_doubtful(&self, view: &View<'_>, spans: &mut Vec<Span>, doubtful: &mut Vec<Rule>) {
        let outline = self.network.fields().map(|all| &all.outline);
        let is_judged_earlier = |row: usize| {
            let own = view.prefixes.span(row);
            let earlier =
                (own.first < view.span.first).then(|| Span { last: view.span.first - 1, ..own });
            earlier.is_some_and(|earlier| self.scope().is_none_or(|scope| scope.overlaps(earlier)))
        };
        for class in
            view.row_ids().filter(|&row| !is_judged_earlier(row.into())).map(|row| view.class(row))
        {
            let has_packets = class.spans(self.scope(), spans);
            view.for_each_rule(class.row, |node, cell| {
                let is_contested = outline
                    .and_then(|all| all.of(node))
                    .is_some_and(|own| own.covered.overlaps_any(spans));
                if !has_packets || is_contested || class.best(node, |_| true) != (class.row, cell) {
                    doubtful.extend(view.rule(class.row, node, cell, &self.network.names));
                }
            });
        }
    }

    /// Looks at the rule's packets class by class, until it wins one.
    fn hidden(&self, rule: Rule) -> Option<Shadowed> {
        let node = self.network.names.find(rule.node().as_str())?;
        let own =
            self.clone().within(PacketSet::meeting([rule.prefix().into()], rule.conditions()));
        let (mut work, mut spans, mut winners) = (Work::default(), Vec::new(), BTreeSet::new());
        for view in own.views() {
            for class in view.classes() {
                if !class.spans(own.scope(), &mut spans) {
                    continue;
                }
                work.for_each_region(own.scope(), &spans, |work, region| {
                    let found = Forwarding::of(self.network, class).winners(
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
                });
                if winners.contains(&rule) {
                    return None;
                }
            }
        }
        (!winners.is_empty()).then(|| Shadowed { rule, hidden_by: winners.into_iter().collect() })
    }
}
