//! All the rules of one version.

use std::fmt;
use std::sync::Arc;

use ipnet::IpNet;
use rayon::prelude::*;

use super::bookmarks::Bookmarks;
use super::class::View;
use super::field_rules::FieldRules;
use super::names::Names;
use super::row::RowId;
use super::slice::{Shape, Slice};
use super::space::Space;
use super::topology::Topology;
use super::tuning::Tuning;
use crate::model::address::{Family, Span};
use crate::model::headers::conditions::Conditions;
use crate::model::packets::collector::Merge;
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::{LinkId, NodeId};
use crate::model::rules::rule::{Operation, Priority, Rule};

/// What a [`Network`](crate::Network) holds. Cloning is O(1), and a change copies only what it touches.
#[derive(Clone)]
pub(crate) struct DataPlane {
    pub v4: Space<u32>,
    pub v6: Space<u128>,
    pub names: Names,
    /// Kept without a rule until the next plain change, so that a lone entry can come and go cheaply.
    pub fields: Option<Arc<FieldRules>>,
    pub rules: u64,
    /// How many removed nodes kept their ids, as next hops, when ids were last reclaimed.
    pub removed_but_named: usize,
    pub tuning: &'static Tuning,
    pub bookmarks: Bookmarks,
}

impl DataPlane {
    pub fn new(tuning: &'static Tuning) -> Self {
        let ((v4, v6, bookmarks), names) = (Default::default(), Names::new(tuning));
        Self { v4, v6, names, fields: None, rules: 0, removed_but_named: 0, tuning, bookmarks }
    }

    /// Every rule: IPv4 first, then by prefix, node and priority.
    pub fn rules(&self) -> impl Iterator<Item = Rule> + '_ {
        let mut others: Vec<&Rule> =
            self.fields().into_iter().flat_map(FieldRules::iter).map(|own| &own.rule).collect();
        others.sort_unstable_by_key(|&rule| (rule.prefix(), rule));
        let (mut plain, mut others) =
            (self.plain_rules().peekable(), others.into_iter().peekable());
        std::iter::from_fn(move || {
            let is_next = |&other: &&Rule| {
                plain.peek().is_none_or(|rule| (other.prefix(), other) < (rule.prefix(), rule))
            };
            others.next_if(is_next).cloned().or_else(|| plain.next())
        })
    }

    /// A node's rules: IPv4 first, then by prefix and priority.
    pub fn rules_at(&self, node: NodeId) -> Vec<Rule> {
        let views = Vec::from_iter(self.views());
        let of_view = |view: &View<'_>| -> Vec<Rule> {
            view.home_rows().for_each(|row| view.row(row).cells.prefetch(node));
            view.home_rows().flat_map(|row| rules_in_row(view, row, node, &self.names)).collect()
        };
        let mut rules: Vec<Rule> =
            views.par_iter().with_min_len(Tuning::SLICES_A_TASK).flat_map_iter(of_view).collect();
        rules.extend(
            self.fields().into_iter().flat_map(|all| all.at(node)).map(|own| own.rule.clone()),
        );
        rules.sort();
        rules
    }

    /// The rule with this key. Logarithmic.
    pub fn rule(
        &self,
        node: &str,
        prefix: IpNet,
        priority: Priority,
        conditions: &Conditions,
    ) -> Option<Rule> {
        let (node, span) = (self.names.find(node)?, Span::from(prefix));
        let with_fields =
            self.fields().and_then(|all| all.get(node, prefix.trunc(), priority, conditions));
        if with_fields.is_some() || !conditions.is_empty() {
            return with_fields.map(|own| own.rule.clone());
        }
        let view = self.view_at(span);
        let is_it = |&row: &RowId| view.prefixes.span(row.into()) == span;
        let row = view.class_at(span.first).chain().find(is_it)?;
        rules_in_row(&view, row, node, &self.names).find(|rule| rule.priority() == priority)
    }

    fn plain_rules(&self) -> impl Iterator<Item = Rule> + '_ {
        self.views().flat_map(|view| {
            let mut rules: Vec<Rule> = Vec::new();
            for row in view.home_rows() {
                let start = rules.len();
                view.for_each_rule(row, |node, cell| {
                    rules.extend(view.rule(row, node, cell, &self.names));
                });
                rules[start..].sort_unstable();
            }
            rules
        })
    }

    #[inline]
    pub fn shape(&self) -> Shape {
        Shape { nodes: self.names.len(), tuning: self.tuning }
    }

    /// Every slice, in address order.
    pub fn views(&self) -> impl Iterator<Item = View<'_>> {
        self.v4.iter().map(Slice::view).chain(self.v6.iter().map(Slice::view))
    }

    /// The slices that overlap `spans`, which are in address order.
    pub fn views_in(&self, spans: impl IntoIterator<Item = Span>) -> Vec<View<'_>> {
        let spans: Vec<Span> = spans.into_iter().collect();
        let v4 = self.v4.overlapping(spans.iter().copied()).map(Slice::view);
        v4.chain(self.v6.overlapping(spans.iter().copied()).map(Slice::view)).collect()
    }

    /// The rules with conditions or rewrites, if there are any.
    #[inline]
    pub fn fields(&self) -> Option<&FieldRules> {
        self.fields.as_deref().filter(|fields| fields.len() > 0)
    }

    /// Whether no rule with conditions or rewrites is for these destinations, or can write one of them.
    #[inline]
    pub fn is_plain_at(&self, span: impl FnOnce() -> Span) -> bool {
        self.fields.as_deref().is_none_or(|fields| {
            let (outline, span) = (&fields.outline, span());
            !outline.covered.overlaps(span) && !outline.written.overlaps(span)
        })
    }

    /// Whether the operation has nothing to do with any condition or rewrite.
    #[inline]
    pub fn is_plain_for(&self, operation: &Operation) -> bool {
        let rule = operation.rule();
        rule.is_plain() && self.is_plain_at(|| rule.prefix().into())
    }

    /// The part of `packets` that the loop precheck has not cleared.
    pub fn may_loop(&self, packets: &PacketSet) -> PacketSet {
        self.fields
            .as_deref()
            .map_or_else(|| packets.clone(), |all| packets.difference(&all.outline.cleared()))
    }

    /// The slice that holds the first address of `span`.
    pub fn view_at(&self, span: Span) -> View<'_> {
        match span.family {
            Family::V4 => self.v4.get(self.v4.position(span.first as u32)).view(),
            Family::V6 => self.v6.get(self.v6.position(span.first)).view(),
        }
    }

    /// The nodes and links that live rules name. Reading them off the rules when asked keeps reference
    /// counts off the write path, and leaves nothing to reclaim.
    pub fn topology(&self) -> Topology {
        let views: Vec<View<'_>> = self.views().collect();
        let share = views.len().div_ceil(rayon::current_num_threads());
        views
            .par_chunks(share)
            .map(|views| Topology::of(views, self.shape()))
            .reduce(Topology::default, Merge::merged)
            .with(
                self.fields()
                    .into_iter()
                    .flat_map(FieldRules::iter)
                    .map(|rule| (rule.node, &*rule.hops)),
            )
    }

    /// Whether a live rule names the link. One look at each prefix, up to the first such rule.
    pub fn has_link(&self, LinkId { from, to }: LinkId) -> bool {
        let is_in = |view: View<'_>| {
            view.row_ids().any(|row| {
                view.ranked(row, from).any(|cell| view.groups.targets(cell.hop()).contains(&to))
            })
        };
        self.views().any(is_in)
            || self
                .fields()
                .into_iter()
                .flat_map(FieldRules::iter)
                .any(|rule| rule.node == from && rule.hops.contains(&to))
    }
}

/// A node's rules for one prefix, the best first.
fn rules_in_row<'a>(
    view: &'a View<'_>,
    row: RowId,
    node: NodeId,
    names: &'a Names,
) -> impl Iterator<Item = Rule> + 'a {
    view.ranked(row, node).filter_map(move |cell| view.rule(row, node, cell, names))
}

impl fmt::Debug for DataPlane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DataPlane").field("rules", &self.rules).finish_non_exhaustive()
    }
}
