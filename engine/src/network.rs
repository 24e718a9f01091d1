//! The network as a value.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use crate::headers::limit::TooComplex;
use crate::packets::address::{Address, Family, Span};
use crate::packets::collector::Merge;
use crate::packets::set::PacketSet;
use crate::rules::batch::Batch;
use crate::rules::hop::LinkId;
use crate::rules::packed::{EitherOp, Op, Packed};
use crate::rules::rule::{Operation, Rule};
use crate::store::bookmarks::Bookmarks;
use crate::store::class::View;
use crate::store::field_rules::FieldRules;
use crate::store::names::Names;
use crate::store::slice::{Shape, Slice};
use crate::store::space::Space;
use crate::store::topology::Topology;
use crate::store::tuning::Tuning;
use crate::update::direct;
use crate::update::findings::Findings;
use crate::update::job::{Dictionary, Job, encode, encode_single};
use crate::update::route::{apply_all, apply_one};
use crate::update::verdict::{Check, Outcome, Report, Verdict};

/// The rules of a whole data plane, and the flow of every packet through it.
///
/// Cloning is O(1), and a change copies only what it touches. So a clone serves as a snapshot, as a
/// transaction that can be dropped, or as a what-if.
///
/// Calls that work in parallel use the current rayon pool. To supply your own, call them inside
/// [`rayon::ThreadPool::install`]. No answer depends on the pool or on how operations are batched.
#[derive(Clone)]
pub struct Network {
    pub(crate) v4: Space<u32>,
    pub(crate) v6: Space<u128>,
    pub(crate) names: Names,
    /// Kept without a rule until the next plain change, so that a lone entry can come and go cheaply.
    pub(crate) fields: Option<Arc<FieldRules>>,
    pub(crate) rules: u64,
    /// How many removed nodes kept their ids, as next hops, when ids were last reclaimed.
    pub(crate) removed_but_named: usize,
    pub(crate) tuning: &'static Tuning,
    pub(crate) bookmarks: Bookmarks,
}

impl Default for Network {
    fn default() -> Self {
        Self::new()
    }
}

impl Network {
    /// A network with no rule.
    pub fn new() -> Self {
        Self::tuned(&Tuning::DEFAULT)
    }

    pub(crate) fn tuned(tuning: &'static Tuning) -> Self {
        let (v4, v6, names, bookmarks) = Default::default();
        Self { v4, v6, names, fields: None, rules: 0, removed_but_named: 0, tuning, bookmarks }
    }

    /// Inserts a rule, or replaces the one with its key, and returns the loops that this introduces.
    pub fn insert(&mut self, rule: Rule) -> Verdict {
        self.apply(&Operation::Insert(rule), Check::Witness)
    }

    /// Removes a rule, and returns the loops that this uncovers.
    pub fn remove(&mut self, rule: Rule) -> Verdict {
        self.apply(&Operation::Remove(rule), Check::Witness)
    }

    /// Applies one operation.
    ///
    /// The change takes time logarithmic in the number of prefixes. The check takes one walk for each
    /// longer prefix whose packets move. A rule that covers thousands of prefixes is spread over the
    /// rayon pool.
    pub fn apply(&mut self, operation: &Operation, check: Check) -> Verdict {
        if self.fields.is_some() || !operation.rule().is_plain() {
            return self.apply_among_fields(operation, check);
        }
        match self.apply_directly(operation, check) {
            Some((outcome, introduces_loop)) => {
                self.count(outcome);
                Verdict { outcome, introduces_loop, loops: Vec::new() }
            }
            None => self.apply_in_slices(operation, check).0,
        }
    }

    #[inline(always)]
    fn apply_directly(&mut self, operation: &Operation, check: Check) -> Option<(Outcome, bool)> {
        let (op, shape) = (encode_single(operation, &mut self.names)?, self.shape());
        match EitherOp::of(op, operation.rule().prefix()) {
            EitherOp::V4(op) => direct::apply(&mut self.v4, &mut self.bookmarks, &op, check, shape),
            EitherOp::V6(op) => direct::apply(&mut self.v6, &mut self.bookmarks, &op, check, shape),
        }
    }

    /// Applies a plain operation that leaves the other rules as they are. Also returns whether the first
    /// step of the check found a cycle.
    #[inline(never)]
    pub(crate) fn apply_in_slices(
        &mut self,
        operation: &Operation,
        check: Check,
    ) -> (Verdict, bool) {
        let (op, group) = encode(operation, &mut self.names);
        let (groups, shape, fields) = (group.as_slice(), self.shape(), self.fields.as_deref());
        let job =
            Job { names: &self.names, groups, atomic: &[], check, shape, screen: None, fields };
        let findings = match EitherOp::of(op, operation.rule().prefix()) {
            EitherOp::V4(op) => apply_one(&mut self.v4, &job, op),
            EitherOp::V6(op) => apply_one(&mut self.v6, &job, op),
        };
        let outcome = Outcome::of(op.removal, !findings.moot.is_empty());
        let has_cycle = findings.witnesses.as_ref().is_some_and(|found| !found.cyclic.is_empty());
        let loops = findings.witnesses.map_or_else(Vec::new, |found| {
            found.finish(&self.names).into_iter().map(|(_, found)| found).collect()
        });
        self.count(outcome);
        (Verdict { outcome, introduces_loop: !findings.looping.is_empty(), loops }, has_cycle)
    }

    #[inline]
    pub(crate) fn count(&mut self, outcome: Outcome) {
        self.rules += u64::from(outcome == Outcome::Inserted);
        self.rules -= u64::from(outcome == Outcome::Removed);
    }

    /// Applies a batch in parallel. Each change is checked against the state just before it.
    ///
    /// Large batches are the fastest way in, since each part of the network comes into cache once.
    pub fn apply_batch(&mut self, batch: &Batch, check: Check) -> Report {
        if let Some(operation) = batch.lone() {
            return Report::of_one(batch, self.apply(operation, check));
        }
        self.apply_batches(&[batch], check).pop().unwrap_or_default()
    }

    /// Applies batches in order, as one parallel batch, and returns a report for each.
    ///
    /// # Panics
    ///
    /// If together they hold more than `u32::MAX` operations.
    pub fn apply_batches(&mut self, batches: &[&Batch], check: Check) -> Vec<Report> {
        let packed: Vec<Cow<'_, Packed>> = batches.iter().map(|batch| batch.packed()).collect();
        let all = Dictionary::new(&packed, &mut self.names);
        let rules = self.rules;
        let findings = if self.fields.is_some() || packed.iter().any(|b| !b.with_fields.is_empty())
        {
            self.apply_all_among_fields(&packed, &all, check)
        } else {
            self.apply_all_in_slices(&packed, &all, 0..all.operations, check)
        };
        let reports = findings.into_reports(batches, &all, &self.names);
        self.rules =
            reports.iter().map(Report::counts).fold(rules, |n, c| n + c.inserted - c.removed);
        reports
    }

    /// [`Self::apply_batch`] for rules from untrusted input.
    ///
    /// # Errors
    ///
    /// If the conditions and rewrites are too intricate to check. The network is then as it was.
    pub fn try_apply_batch(&mut self, batch: &Batch, check: Check) -> Result<Report, TooComplex> {
        let is_plain = self.fields.is_none() && batch.is_plain();
        let before = (!is_plain).then(|| self.clone());
        let result = TooComplex::catch(|| self.apply_batch(batch, check));
        if let Some(before) = before.filter(|_| result.is_err()) {
            *self = before;
        }
        result
    }

    /// Applies plain operations that leave the other rules as they are, and does not count them.
    pub(crate) fn apply_all_in_slices(
        &mut self,
        batches: &[Cow<'_, Packed>],
        all: &Dictionary,
        range: Range<u32>,
        check: Check,
    ) -> Findings {
        let (groups, atomic, shape) = (&all.groups[..], &all.atomic[..], self.shape());
        let fields = self.fields.as_deref();
        let job = Job { names: &self.names, groups, atomic, check, shape, screen: None, fields };
        let v4 =
            apply_all(&mut self.v4, &job, &all.sources(batches, &range, |b| &b.v4), range.clone());
        v4.merged(apply_all(&mut self.v6, &job, &all.sources(batches, &range, |b| &b.v6), range))
    }

    /// The number of rules. O(1).
    pub fn rule_count(&self) -> u64 {
        self.rules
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
    pub(crate) fn shape(&self) -> Shape {
        Shape { nodes: self.names.len(), tuning: self.tuning }
    }

    /// Every slice, in address order.
    pub(crate) fn views(&self) -> impl Iterator<Item = View<'_>> {
        self.v4.iter().map(Slice::view).chain(self.v6.iter().map(Slice::view))
    }

    /// The slices that overlap `spans`, which are in address order.
    pub(crate) fn views_in(&self, spans: impl IntoIterator<Item = Span>) -> Vec<View<'_>> {
        let spans: Vec<Span> = spans.into_iter().collect();
        let v4 = self.v4.overlapping(spans.iter().copied()).map(Slice::view);
        v4.chain(self.v6.overlapping(spans.iter().copied()).map(Slice::view)).collect()
    }

    /// The rules with conditions or rewrites, if there are any.
    #[inline]
    pub(crate) fn fields(&self) -> Option<&FieldRules> {
        self.fields.as_deref().filter(|fields| fields.len() > 0)
    }

    /// Whether no rule with conditions or rewrites is for these destinations, or can write one of them.
    #[inline]
    pub(crate) fn is_plain_at(&self, span: impl FnOnce() -> Span) -> bool {
        self.fields.as_deref().is_none_or(|fields| {
            let (outline, span) = (&fields.outline, span());
            !outline.covered.overlaps(span) && !outline.written.overlaps(span)
        })
    }

    /// Whether the operation has nothing to do with any condition or rewrite.
    #[inline]
    pub(crate) fn is_plain_for(&self, operation: &Operation) -> bool {
        let rule = operation.rule();
        rule.is_plain() && self.is_plain_at(|| rule.prefix().into())
    }

    /// The part of `packets` that the first step of the loop check has not cleared.
    pub(crate) fn may_loop(&self, packets: &PacketSet) -> PacketSet {
        self.fields
            .as_deref()
            .map_or_else(|| packets.clone(), |all| packets.difference(&all.outline.cleared()))
    }

    /// The slice that holds the first address of `span`.
    pub(crate) fn view_at(&self, span: Span) -> View<'_> {
        match span.family {
            Family::V4 => self.v4.get(self.v4.position(span.first as u32)).view(),
            Family::V6 => self.v6.get(self.v6.position(span.first)).view(),
        }
    }

    /// The nodes and links that live rules name. Reading them off the rules when asked keeps reference
    /// counts off the write path, and leaves nothing to reclaim.
    pub(crate) fn topology(&self) -> Topology {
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
    pub(crate) fn has_link(&self, LinkId { from, to }: LinkId) -> bool {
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

    /// Whether `batch` is so little work that applying it stays on the calling thread: a few operations,
    /// none of which covers more than some hundred prefixes or meets a condition or rewrite. Logarithmic.
    pub fn is_light(&self, batch: &Batch) -> bool {
        fn is_narrow<A: Address>(space: &Space<A>, op: &Op<A>) -> bool {
            let first = space.position(op.first);
            *space.positions_from(first, op.prefix()).end() == first
        }
        let is_light = |operation: &Operation| {
            let is_narrow = match EitherOp::of(Op::default(), operation.rule().prefix()) {
                EitherOp::V4(op) => is_narrow(&self.v4, &op),
                EitherOp::V6(op) => is_narrow(&self.v6, &op),
            };
            is_narrow && self.is_plain_for(operation)
        };
        match batch.lone() {
            Some(operation) => is_light(operation),
            None => {
                batch.len() < self.tuning.sorted_operations && batch.iter().all(|op| is_light(&op))
            }
        }
    }

    /// The same rules and known nodes, in a network whose ids extend those of `names`.
    pub(crate) fn renumbered(&self, names: Names) -> Self {
        let mut copy = Self { names, ..Self::tuned(self.tuning) };
        self.names.iter().for_each(|(_, node)| _ = copy.names.declare(node));
        let mut rules = self.rules().map(Operation::Insert).peekable();
        while rules.peek().is_some() {
            copy.apply_batch(&rules.by_ref().take(self.tuning.run).collect(), Check::Skip);
        }
        for (id, node) in copy.names.clone().with_ids() {
            copy.names.set_known(id, self.names.find_known(node.as_str()).is_some());
        }
        Self { removed_but_named: copy.names.removed_count(), ..copy }
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").field("rules", &self.rules).finish_non_exhaustive()
    }
}
