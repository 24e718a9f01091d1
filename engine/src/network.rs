//! The network as a value.

use std::fmt;

use ipnet::IpNet;
use rayon::prelude::*;

use crate::packets::address::{Address, Family, Prefix, Span};
use crate::packets::collector::Merge;
use crate::rules::batch::{Batch, Op};
use crate::rules::node::{Node, UnknownNode};
use crate::rules::rule::{Operation, Rule};
use crate::store::class::View;
use crate::store::names::Names;
use crate::store::slice::{Shape, Slice};
use crate::store::space::Space;
use crate::store::topology::Topology;
use crate::store::tuning::Tuning;
use crate::update::job::{Dictionary, Job, Source, encode};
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
    rules: u64,
    /// How many names were in use at the last look for unused ones.
    names_in_use: usize,
    tuning: &'static Tuning,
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
        let (v4, v6, names) = Default::default();
        Self { v4, v6, names, rules: 0, names_in_use: 0, tuning }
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
        let (op, group) = encode(operation, &mut self.names);
        let shape = self.shape();
        let job = Job { names: &self.names, groups: group.as_slice(), atomic: &[], check, shape };
        let findings = match operation.rule().prefix() {
            IpNet::V4(net) => {
                let prefix = Prefix::new(net.addr().to_bits(), net.prefix_len());
                apply_one(&mut self.v4, &job, op.with_prefix(prefix))
            }
            IpNet::V6(net) => {
                let prefix = Prefix::new(net.addr().to_bits(), net.prefix_len());
                apply_one(&mut self.v6, &job, op.with_prefix(prefix))
            }
        };
        let outcome = Outcome::of(op.removal, !findings.moot.is_empty());
        let loops =
            findings.witnesses.map_or_else(Vec::new, |found| found.loops.finish(&self.names));
        self.rules += u64::from(outcome == Outcome::Inserted);
        self.rules -= u64::from(outcome == Outcome::Removed);
        self.forget_unused_names();
        Verdict { outcome, introduces_loop: !findings.looping.is_empty(), loops }
    }

    /// Applies a batch in parallel. Each change is checked against the state just before it.
    ///
    /// Large batches are the fastest way in, since each part of the network comes into cache once.
    pub fn apply_batch(&mut self, batch: &Batch, check: Check) -> Report {
        self.apply_batches(&[batch], check).pop().unwrap_or_default()
    }

    /// Applies batches in order, as one parallel batch, and returns a report for each.
    ///
    /// # Panics
    ///
    /// If together they hold more than `u32::MAX` operations.
    pub fn apply_batches(&mut self, batches: &[&Batch], check: Check) -> Vec<Report> {
        let all = Dictionary::new(batches, &mut self.names);
        let shape = self.shape();
        let job =
            Job { names: &self.names, groups: &all.groups, atomic: &all.atomic, check, shape };
        let v4 = apply_all(&mut self.v4, &job, &sources(batches, &all, |b| &b.v4), all.operations);
        let v6 = apply_all(&mut self.v6, &job, &sources(batches, &all, |b| &b.v6), all.operations);
        let reports = v4.merged(v6).into_reports(batches, &all, &self.names);
        for counts in reports.iter().map(Report::counts) {
            self.rules = self.rules + counts.inserted - counts.removed;
        }
        self.forget_unused_names();
        reports
    }

    /// The number of rules. O(1).
    pub fn rule_count(&self) -> u64 {
        self.rules
    }

    /// Every rule: IPv4 first, then by prefix, node and priority.
    pub fn rules(&self) -> impl Iterator<Item = Rule> + '_ {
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

    /// Every node that an insertion has named, sorted.
    ///
    /// A node stays known after its last rule is gone, so a router that loses its table can still be
    /// asked about. Unused names are forgotten only when they run to tens of thousands.
    pub fn nodes(&self) -> Vec<Node> {
        let mut nodes: Vec<Node> = self.names.iter().map(|(_, node)| node.clone()).collect();
        nodes.sort_unstable();
        nodes
    }

    /// The known node with this name. O(1).
    ///
    /// # Errors
    ///
    /// If there is none. The error suggests near names.
    pub fn node(&self, name: &str) -> Result<Node, UnknownNode> {
        Ok(self.names.node(self.names.resolve(name)?).clone())
    }

    #[inline]
    pub(crate) fn shape(&self) -> Shape {
        Shape { nodes: self.names.len(), tuning: self.tuning }
    }

    /// Every slice, in address order.
    pub(crate) fn views(&self) -> impl Iterator<Item = View<'_>> {
        self.v4.iter().map(Slice::view).chain(self.v6.iter().map(Slice::view))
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
        let share = views.len().div_ceil(4 * rayon::current_num_threads());
        views
            .par_chunks(share)
            .map(|views| Topology::of(views, self.shape()))
            .reduce(Topology::default, Merge::merged)
    }

    /// The same rules in a network whose ids extend those of `names`.
    pub(crate) fn renumbered(&self, names: Names) -> Self {
        let mut copy = Self { names, names_in_use: usize::MAX / 4, ..Self::tuned(self.tuning) };
        let mut rules = self.rules().map(Operation::Insert).peekable();
        while rules.peek().is_some() {
            copy.apply_batch(&rules.by_ref().take(self.tuning.run).collect(), Check::Skip);
        }
        Self { names_in_use: copy.names.len(), ..copy }
    }

    /// Keeps memory flat when nodes come and go. The names must double, and grow in step with the rules,
    /// before each pass, so the cost for each new name is constant.
    #[inline(always)]
    fn forget_unused_names(&mut self) {
        let spare = self.tuning.spare_names + (self.rules / 256) as usize;
        if self.names.len() > 2 * self.names_in_use + spare {
            self.look_for_unused_names(spare);
        }
    }

    #[cold]
    fn look_for_unused_names(&mut self, spare: usize) {
        self.names_in_use = self.topology().node_count();
        if self.names.len() > 2 * self.names_in_use + spare / 2 {
            *self = self.renumbered(Names::default());
        } else {
            self.names_in_use = self.names_in_use.max(self.names.len() * 3 / 4);
        }
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").field("rules", &self.rules).finish_non_exhaustive()
    }
}

fn sources<'a, A: Address>(
    batches: &[&'a Batch],
    dictionary: &'a Dictionary,
    family: impl Fn(&'a Batch) -> &'a [Op<A>],
) -> Vec<Source<'a, A>> {
    let all = batches.iter().zip(&dictionary.codes);
    all.map(|(batch, codes)| Source { ops: family(batch), codes: Some(codes) })
        .filter(|source| !source.ops.is_empty())
        .collect()
}
