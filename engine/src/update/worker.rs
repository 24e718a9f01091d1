//! Applying one slice's share of the operations, in order, with a loop check on each.

use std::ops::ControlFlow;

use super::direct;
use super::findings::{Doubt, Findings, Witnesses};
use super::job::Job;
use super::rule_change::{RuleChange, insert_rule, remove_rule};
use super::survey::Survey;
use crate::analysis::classes::loops::Subject;
use crate::analysis::classes::walk::Walker;
use crate::analysis::policy::change_precheck::{ChangePrecheck, Move};
use crate::analysis::regions::loop_precheck::{LoopPrecheck, PossibleHops};
use crate::model::address::Address;
use crate::model::answers::verdict::Check;
use crate::model::packets::collector::Merge;
use crate::model::rules::hop::NodeId;
use crate::model::rules::packed::Op;
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::outline::Outline;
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
    survey: Survey,
    screen: Option<Box<ChangePrecheck>>,
    loop_precheck: Option<Box<LoopPrecheck>>,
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
pub(super) struct Applied {
    /// In the slice's codes.
    pub rule: Cell,
    pub evicted: Cell,
    pub looping: bool,
}

impl<A: Address> Worker<A> {
    /// Applies `ops`, each of which overlaps the slice. If the slice fills up, it is split and the halves
    /// go on in parallel, so even the first batch of an empty network uses every worker.
    #[inline]
    pub fn run(&mut self, job: &Job<'_>, slice: &mut Slice<A>, mut ops: &[Op<A>]) {
        let (tuning, rows) = (job.shape.tuning, slice.table().rows.len());
        let is_plain = job.is_plain();
        if is_plain
            && !job.groups.is_empty()
            && job.check != Check::Skip
            && ops.len() >= tuning.sorted_operations
        {
            self.survey.take(job, slice, ops);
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
        self.survey.clear();
        if slice.table().rows.len() < rows {
            self.shrunk.push(slice.first);
        }
        if !ops.is_empty() || slice.is_overfull(tuning) {
            self.split(job, slice, ops);
        }
    }

    /// Applies `ops` for as long as they can take the [`direct`] way, and returns the rest. They add no row.
    #[inline(never)]
    fn run_directly<'a>(
        &mut self,
        job: &Job<'_>,
        slice: &mut Slice<A>,
        mut ops: &'a [Op<A>],
    ) -> &'a [Op<A>] {
        while let [op, rest @ ..] = ops
            && self.apply_directly(job, slice, op)
        {
            ops = rest;
        }
        ops
    }

    /// Applies one operation of a plain job if it can take the [`direct`] way, and returns whether it can.
    #[inline(always)]
    pub fn apply_directly(&mut self, job: &Job<'_>, slice: &mut Slice<A>, op: &Op<A>) -> bool {
        let table = slice.own_table().filter(|_| !op.atomic);
        if let Some(row) = table.and_then(|table| table.find(op.prefix()).ok())
            && let Some(hop) = op
                .hop
                .group()
                .map_or(Some(op.hop), |group| self.survey.code(group, job, &slice.table().groups))
            && let Some(change) = direct::change(slice, row, op, hop)
        {
            if job.check != Check::Skip
                && self.survey.may_be_reached(op.node)
                && direct::loops(slice, row, op.node, change, &mut self.walker)
            {
                self.findings.looping.push(op.index);
                (job.check == Check::Witness)
                    .then(|| self.check(job, slice.view().class(row), op, change, job.check));
            }
            if !op.removal & !change.old.is_empty() & (op.first >= slice.first) {
                self.findings.moot.push(op.index);
            }
            return true;
        }
        false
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
    pub(super) fn apply(
        &mut self,
        job: &Job<'_>,
        slice: &mut Slice<A>,
        op: &Op<A>,
        check: Check,
    ) -> Applied {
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
                    None => {
                        self.survey.may_be_reached(op.node)
                            && self.check(job, view.class(row), op, change, check)
                    }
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
        let (Self { walker, findings, .. }, mut looping) = (self, false);
        let _: ControlFlow<()> =
            change.for_each_new_loop(changed, op.node, walker, |class, old| {
                looping = true;
                if check == Check::Detect {
                    return ControlFlow::Break(());
                }
                add_witness(findings, job, class, op, &class.view.groups.targets(old));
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
        let loose =
            |row: RowId| PossibleHops { class: view.class(row), outline: Some(outline), span };
        let loop_precheck = self.loop_precheck.get_or_insert_default();
        let has_cycle = if outline.of(node).is_some_and(|own| own.covered.overlaps(span)) {
            // Whatever the plain rules do, this one may cover or uncover one with conditions.
            let mut rows = changed.row..=changed.row + view.row(changed.row).descendants;
            (op.removal || !op.hop.is_end())
                && rows.any(|row| loop_precheck.is_on_cycle(loose(row), node))
        } else {
            let mut look = |class: Class<'_>, old, new| {
                let (old, new) = (view.groups.targets(old), view.groups.targets(new));
                let gained = new.iter().copied().filter(|next| !old.contains(next));
                let closes =
                    loop_precheck.leads(loose(class.row), gained, node) && class.has_packets();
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
}

#[inline(never)]
fn add_witness<A>(
    findings: &mut Findings,
    job: &Job<'_>,
    class: Class<'_>,
    op: &Op<A>,
    old_hops: &[NodeId],
) {
    let Witnesses { loops, graph, spans, .. } = &mut **findings.witnesses.get_or_insert_default();
    class.spans(None, spans);
    graph.load(class, &[op.node], None);
    let subject = Subject { class, spans, names: job.names };
    loops.add(op.index, graph, subject, |from, to| from == op.node && !old_hops.contains(&to));
}

/// Inserts or removes `rule`, adding and reclaiming its row as needed. `inspect` sees the slice after
/// the change, while the row is still there. Returns the rule that was replaced or removed.
#[inline]
pub(super) fn change_rule<A: Address>(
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
