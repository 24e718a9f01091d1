//! Applying one slice's share of the operations, in order, with a loop check on each.

use std::ops::ControlFlow;

use fixedbitset::FixedBitSet;

use super::direct;
use super::findings::{Doubt, Findings, Witnesses};
use super::job::Job;
use super::rule_change::{RuleChange, insert_rule, remove_rule};
use super::screen::{Move, Screen};
use super::verdict::Check;
use crate::graph::loops::Subject;
use crate::graph::walk::Walker;
use crate::packets::address::Address;
use crate::packets::collector::Merge;
use crate::rules::hop::{Hop, NodeId};
use crate::rules::packed::{Op, change_at};
use crate::states::first_step::{FirstStep, Loose};
use crate::states::forwarding::Forwarding;
use crate::states::loops::introduces_loop;
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::outline::Outline;
use crate::store::overlap::{Coverage, Overlap};
use crate::store::row::RowId;
use crate::store::slice::Slice;

#[derive(Debug, Default)]
pub(crate) struct Worker<A> {
    pub findings: Findings,
    /// Slices that were split off, and are not in the space yet.
    pub pieces: Vec<Slice<A>>,
    /// An address in each slice that may now be small enough to merge.
    pub shrunk: Vec<A>,
    walker: Walker,
    /// Empty unless [`Self::note_targets`] has filled it for the current slice.
    targets: FixedBitSet,
    screen: Option<Box<Screen>>,
    first_step: Option<Box<FirstStep>>,
}

impl<A: Address> Merge for Worker<A> {
    fn merge(&mut self, mut other: Self) {
        self.findings.merge(other.findings);
        self.pieces.append(&mut other.pieces);
        self.shrunk.append(&mut other.shrunk);
    }
}

/// An operation that was applied, as far as needed to take it back.
#[derive(Clone, Copy, Debug)]
struct Applied {
    /// In the slice's codes.
    rule: Cell,
    evicted: Cell,
    looping: bool,
}

impl<A: Address> Worker<A> {
    /// Applies `ops`, each of which overlaps the slice. If the slice fills up, it is split and the halves
    /// go on in parallel, so even the first batch of an empty network uses every worker.
    #[inline]
    pub fn run(&mut self, job: &Job<'_>, slice: &mut Slice<A>, mut ops: &[Op<A>]) {
        let (tuning, rows) = (job.shape.tuning, slice.table().rows.len());
        let is_plain = job.fields.is_none() && job.screen.is_none();
        if is_plain
            && !job.groups.is_empty()
            && job.check != Check::Skip
            && ops.len() >= tuning.sorted_operations
        {
            self.note_targets(job, slice, ops);
        }
        while let Some(op) = ops.first()
            && !slice.is_overfull(tuning)
        {
            if is_plain {
                let rest = self.run_directly(job, slice, ops);
                if std::mem::replace(&mut ops, rest).len() > rest.len() {
                    continue;
                }
            }
            let applied = if op.atomic || job.outline_at(op).is_some() {
                self.apply_atomic(job, slice, ops)
            } else {
                if self.apply(job, slice, op, job.check).looping {
                    self.findings.looping.push(op.index);
                }
                1
            };
            if applied == 0 {
                break;
            }
            ops = &ops[applied..];
            if !job.groups.is_empty() {
                slice.collect_groups(job.shape);
            }
        }
        if !self.targets.is_empty() {
            self.targets = FixedBitSet::new();
        }
        if slice.table().rows.len() < rows {
            self.shrunk.push(slice.first);
        }
        if !ops.is_empty() || slice.is_overfull(tuning) {
            self.split(job, slice, ops);
        }
    }

    /// Applies `ops` for as long as they can take the [`direct`] way, and returns the rest. They add no row.
    #[inline]
    fn run_directly<'a>(
        &mut self,
        job: &Job<'_>,
        slice: &mut Slice<A>,
        mut ops: &'a [Op<A>],
    ) -> &'a [Op<A>] {
        while let [op, rest @ ..] = ops
            && let Some(row) = slice
                .own_table()
                .filter(|_| !op.atomic)
                .and_then(|table| table.find(op.prefix()).ok())
            && let Some(hop) = op
                .hop
                .group()
                .map_or(Some(op.hop), |group| slice.table().groups.find(&job.groups[group]))
            && let Some(change) = direct::change(slice, row, op, hop)
        {
            if job.check != Check::Skip
                && self.may_be_reached(op.node)
                && direct::loops(slice, row, op.node, change, &mut self.walker)
            {
                self.findings.looping.push(op.index);
                (job.check == Check::Witness)
                    .then(|| self.check(job, slice.view().class(row), op, change, job.check));
            }
            if !op.removal & !change.old.is_empty() & (op.first >= slice.first) {
                self.findings.moot.push(op.index);
            }
            ops = rest;
        }
        ops
    }

    /// `false` if no rule of the slice leads to `node`, so that it is on no cycle.
    #[inline(always)]
    fn may_be_reached(&self, node: NodeId) -> bool {
        self.targets.is_empty() || self.targets.contains(node.index())
    }

    /// Notes every node that a rule of the slice or one of `ops` leads to, where that pays: a search among
    /// several next hops can take in most of the network.
    fn note_targets(&mut self, job: &Job<'_>, slice: &Slice<A>, ops: &[Op<A>]) {
        let (view, mut groups) = (slice.view(), FixedBitSet::with_capacity(job.groups.len()));
        let cells: usize =
            view.rows.iter().map(|row| row.cells.count() + row.shadowed_count()).sum();
        if 16 * ops.len() < cells + job.shape.nodes / 64 {
            return;
        }
        self.targets.grow(job.shape.nodes);
        let mut note =
            |nodes: &[NodeId]| nodes.iter().for_each(|node| self.targets.insert(node.index()));
        (0..view.groups.len()).for_each(|group| note(&view.groups.targets(Hop::to_group(group))));
        view.row_ids()
            .for_each(|row| view.for_each_rule(row, |_, cell| note(cell.hop().node().as_slice())));
        for op in ops.iter().filter(|op| !op.removal) {
            note(op.hop.node().as_slice());
            op.hop
                .group()
                .filter(|&group| !groups.put(group))
                .into_iter()
                .for_each(|group| note(&job.groups[group]));
        }
    }

    /// Splits where the remaining operations divide evenly or, if few are left, where the rows do.
    #[inline(never)]
    fn split(&mut self, job: &Job<'_>, slice: &mut Slice<A>, ops: &[Op<A>]) {
        let tuning = job.shape.tuning;
        let mut starts: Vec<A> =
            ops.iter().map(|op| op.first).filter(|&a| a > slice.first).collect();
        let count = starts.len();
        let at = if count > 8 * tuning.slice_rows || !slice.is_overfull(tuning) {
            *starts.select_nth_unstable(count / 2).1
        } else {
            slice.middle()
        };
        drop(starts);
        let mut high = slice.split_off(at, job.shape);
        let low_ops: Vec<Op<A>> = ops.iter().filter(|op| op.first < at).copied().collect();
        let high_ops: Vec<Op<A>> =
            ops.iter().filter(|op| op.prefix().last() >= at).copied().collect();
        if low_ops.len().min(high_ops.len()) >= tuning.parallel_operations {
            let mut other = Self::default();
            rayon::join(|| self.run(job, slice, &low_ops), || other.run(job, &mut high, &high_ops));
            self.merge(other);
        } else {
            self.run(job, slice, &low_ops);
            self.run(job, &mut high, &high_ops);
        }
        self.shrunk.extend([slice.first, at]);
        self.pieces.push(high);
    }

    #[inline(always)]
    fn apply(&mut self, job: &Job<'_>, slice: &mut Slice<A>, op: &Op<A>, check: Check) -> Applied {
        let hop = match op.hop.group() {
            None => Some(op.hop),
            Some(group) if op.removal => slice.table().groups.find(&job.groups[group]),
            Some(group) => Some(slice.intern(&job.groups[group], job.shape)),
        };
        let rule = hop.map_or(Cell::EMPTY, |hop| Cell::new(op.priority, hop));
        let mut looping = false;
        let evicted = change_rule(job, slice, op, rule, |slice, row, change| {
            if check != Check::Skip && change.old != change.new {
                let view = slice.view();
                looping = match job.outline_at(op) {
                    None => self.check(job, view.class(row), op, change, check),
                    Some(outline) => self.has_loose_cycle(outline, view.class(row), op, change),
                };
                if job.screen.is_some() {
                    self.screen(job, slice.view().class(row), op.node, change, looping);
                }
            }
        });
        // A wide rule has the same outcome in every slice. Its home reports it.
        if evicted.is_empty() == op.removal && op.first >= slice.first {
            self.findings.moot.push(op.index);
        }
        Applied { rule, evicted, looping }
    }

    /// The loop check on the delta-graph of one operation.
    #[inline]
    fn check(
        &mut self,
        job: &Job<'_>,
        changed: Class<'_>,
        op: &Op<A>,
        change: RuleChange,
        check: Check,
    ) -> bool {
        let mut looping = false;
        let _: ControlFlow<()> =
            change.for_each_moved_class(changed, op.node, &mut |class, old, new| {
                if !self.walker.closes_loop(&class, op.node, old, new) || !class.has_packets() {
                    return ControlFlow::Continue(());
                }
                looping = true;
                if check == Check::Detect {
                    return ControlFlow::Break(());
                }
                self.witness(job, class, op, &class.view.groups.targets(old));
                ControlFlow::Continue(())
            });
        looping
    }

    /// The first step of the check among rules with conditions. The caller takes the second.
    #[inline(never)]
    fn has_loose_cycle(
        &mut self,
        outline: &Outline,
        changed: Class<'_>,
        op: &Op<A>,
        change: RuleChange,
    ) -> bool {
        let (node, view) = (op.node, changed.view);
        let span = op.prefix().span().overlap(view.span).unwrap_or(view.span);
        let loose = |row: RowId| Loose { class: view.class(row), outline: Some(outline), span };
        let first_step = self.first_step.get_or_insert_default();
        let has_cycle = if outline.of(node).is_some_and(|own| own.covered.overlaps(span)) {
            // Whatever the plain rules do, this one may cover or uncover one with conditions.
            let mut rows = changed.row..=changed.row + view.row(changed.row).descendants;
            (op.removal || !op.hop.is_end())
                && rows.any(|row| first_step.is_on_cycle(loose(row), node))
        } else {
            let mut look = |class: Class<'_>, old, new| {
                let (old, new) = (view.groups.targets(old), view.groups.targets(new));
                let gained = new.iter().copied().filter(|next| !old.contains(next));
                let closes =
                    first_step.leads(loose(class.row), gained, node) && class.has_packets();
                if closes { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            change.for_each_moved_class(changed, node, &mut look).is_break()
        };
        if has_cycle {
            self.findings.witnesses.get_or_insert_default().cyclic.push(span);
        }
        has_cycle
    }

    /// Notes a doubt unless the operation is sure not to matter.
    #[inline(never)]
    fn screen(
        &mut self,
        job: &Job<'_>,
        changed: Class<'_>,
        node: NodeId,
        change: RuleChange,
        looping: bool,
    ) {
        let (Some(interest), names) = (job.screen, job.names) else { return };
        let screen = self.screen.get_or_insert_default();
        let mut look = |class: Class<'_>, old, new| {
            let may_matter = screen.may_matter(interest, Move { class, node, old, new, names });
            if may_matter { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let is_curious = interest.is_curious();
        if looping || is_curious && change.for_each_moved_class(changed, node, &mut look).is_break()
        {
            let evicted = names.action(change.evicted.hop(), changed.view.groups);
            self.findings.doubt = Some(Box::new(Doubt { evicted }));
        }
    }

    #[inline(never)]
    fn witness(&mut self, job: &Job<'_>, class: Class<'_>, op: &Op<A>, old_hops: &[NodeId]) {
        let Witnesses { loops, graph, spans, .. } =
            &mut **self.findings.witnesses.get_or_insert_default();
        class.spans(None, spans);
        graph.load(class, &[op.node], None);
        let subject = Subject { class, spans, names: job.names };
        loops.add(op.index, graph, subject, |from, to| from == op.node && !old_hops.contains(&to));
    }

    /// Applies the change of several operations at the start of `ops`. Returns how many those are, or
    /// zero if the slice must be split first, since it cannot be split halfway through.
    #[inline(never)]
    fn apply_atomic(&mut self, job: &Job<'_>, slice: &mut Slice<A>, ops: &[Op<A>]) -> usize {
        let change = change_at(job.atomic, ops[0].index);
        let ops = &ops[..ops.partition_point(|op| op.index < change.end)];
        if ops.iter().filter(|op| op.first > slice.first).count() > 8 * job.shape.tuning.slice_rows
        {
            return 0;
        }
        // If the net effect closes a cycle, so does the last operation to add one of its links. So the
        // cheap check of each operation tells when the exact one is needed.
        let check = if job.check == Check::Skip { Check::Skip } else { Check::Detect };
        let log: Vec<Applied> = ops.iter().map(|op| self.apply(job, slice, op, check)).collect();
        if log.iter().any(|applied| applied.looping) {
            let before = undone(job, slice, ops, &log);
            let overlap = Overlap { before: before.view(), after: slice.view() };
            if ops.iter().any(|op| job.outline_at(op).is_some()) {
                self.check_states(job, overlap, change.start);
            } else {
                self.check_net_effect(job, overlap, change.start);
            }
        }
        ops.len()
    }

    /// The second step of the check among rules with conditions.
    fn check_states(&mut self, job: &Job<'_>, overlap: Overlap<'_>, index: u32) {
        let Witnesses { introduced, work, .. } =
            &mut **self.findings.witnesses.get_or_insert_default();
        let mut looping = false;
        overlap.for_each_pair(None, Coverage::Touched, |pair| {
            let [before, after] = [pair.before, pair.after].map(|class| Forwarding {
                class,
                names: job.names,
                fields: job.fields,
                network: None,
                outage: None,
            });
            work.for_each_region(None, pair.spans, |work, region| {
                for &node in pair.changed {
                    if job.check == Check::Witness {
                        looping |= !introduced
                            .add(index, work, [&before, &after], region, node)
                            .is_empty();
                    } else {
                        looping = looping
                            || !introduces_loop(work, [&before, &after], region, node).is_empty();
                    }
                }
            });
        });
        self.findings.looping.extend(looping.then_some(index));
    }

    fn check_net_effect(&mut self, job: &Job<'_>, overlap: Overlap<'_>, index: u32) {
        let mut found = Witnesses::default();
        let mut looping = false;
        overlap.for_each_pair(None, Coverage::Changed, |pair| {
            found.graph.load(pair.after, pair.changed, None);
            let subject = Subject { class: pair.after, spans: pair.spans, names: job.names };
            looping |= found.loops.add(index, &found.graph, subject, |a, b| pair.is_new(a, b));
        });
        if looping {
            self.findings.looping.push(index);
        }
        if job.check == Check::Witness {
            self.findings.witnesses.get_or_insert_default().loops.merge(found.loops);
        }
    }
}

/// Inserts or removes `rule`, adding and reclaiming its row as needed. `inspect` sees the slice after
/// the change, while the row is still there. Returns the rule that was replaced or removed.
#[inline]
fn change_rule<A: Address>(
    job: &Job<'_>,
    slice: &mut Slice<A>,
    op: &Op<A>,
    rule: Cell,
    inspect: impl FnOnce(&Slice<A>, RowId, RuleChange),
) -> Cell {
    let row = match slice.table().find(op.prefix()) {
        _ if rule.is_empty() => return Cell::EMPTY,
        Ok(row) => row,
        Err(_) if op.removal => return Cell::EMPTY,
        Err(row) => {
            slice.table_mut(job.shape).create_row(row, op.prefix(), job.shape.nodes);
            row
        }
    };
    let change = if op.removal {
        remove_rule(slice, row, op.node, rule, job.shape)
    } else {
        insert_rule(slice, row, op.node, rule, job.shape)
    };
    inspect(slice, row, change);
    if op.removal && slice.view().row(row).cells.count() == 0 {
        slice.table_mut(job.shape).remove_row(row);
    }
    change.evicted
}

/// A copy of the slice as it was before `ops`.
fn undone<A: Address>(job: &Job<'_>, slice: &Slice<A>, ops: &[Op<A>], log: &[Applied]) -> Slice<A> {
    let mut before = slice.clone();
    for (op, applied) in ops.iter().zip(log).rev() {
        let (removal, rule) = match (applied.evicted.is_empty(), op.removal) {
            (true, true) => continue,
            (true, false) => (true, applied.rule),
            (false, _) => (false, applied.evicted),
        };
        change_rule(job, &mut before, &Op { removal, ..*op }, rule, |_, _, _| ());
    }
    before
}
