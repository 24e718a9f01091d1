//! One operation in one slice: the rule is changed, and the packets that this moves are checked for loops.

use super::findings::{Notes, Undo};
use super::job::Job;
use super::rule_change::{RuleChange, change_rule};
use super::shortcuts::unnested_prefix;
use crate::analysis::classes::walk::Walker;
use crate::analysis::policy::change_precheck::{ChangePrecheck, Interest, Move};
use crate::analysis::regions::loop_precheck::{LoopPrecheck, PossibleHops};
use crate::model::address::Address;
use crate::model::answers::verdict::{Check, Outcome};
use crate::model::rules::packed::Op;
use crate::store::cell::Cell;
use crate::store::class::View;
use crate::store::outline::Outline;
use crate::store::row::RowId;
use crate::store::slice::Slice;

/// The scratch space of the checks, and what they note. A new one allocates nothing.
#[derive(Debug, Default)]
pub(crate) struct Checker {
    pub notes: Option<Box<Notes>>,
    walker: Walker,
    prechecks: Option<Box<Prechecks>>,
}

#[derive(Debug, Default)]
struct Prechecks {
    loops: LoopPrecheck,
    change: ChangePrecheck,
}

/// What one operation did to one slice.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Applied {
    /// In the slice's codes.
    pub rule: Cell,
    pub change: RuleChange,
    pub is_looping: bool,
}

impl Applied {
    #[inline(always)]
    pub fn outcome<A>(&self, op: &Op<A>) -> Outcome {
        Outcome::of(op.removal, self.change.evicted.is_empty() == op.removal)
    }
}

impl Checker {
    /// Applies an operation that is a change by itself. `rule` is [its rule in the slice](Job::rule_in).
    #[inline(always)]
    pub fn apply<A: Address>(
        &mut self,
        job: &Job<'_>,
        slice: &mut Slice<A>,
        op: &Op<A>,
        rule: Cell,
        check: Check,
    ) -> Applied {
        let mut applied = self.change_and_check(job, slice, op, rule, check);
        if applied.is_looping && job.outline_at(op).is_some() {
            applied.is_looping = self.check_net_effect(job, slice, &[*op], &[applied]);
        }
        applied
    }

    /// Where the operation meets conditions, `is_looping` only says that it [may](Self::may_introduce_loop).
    #[inline(always)]
    pub fn change_and_check<A: Address>(
        &mut self,
        job: &Job<'_>,
        slice: &mut Slice<A>,
        op: &Op<A>,
        rule: Cell,
        check: Check,
    ) -> Applied {
        let change = change_rule(slice, op, rule, job.shape);
        let mut is_looping = false;
        if check != Check::Skip && change.old != change.new {
            is_looping = match job.outline_at(op) {
                None => self.introduces_loop(job, slice, op, change, check),
                Some(outline) => self.may_introduce_loop(outline, &slice.view(), op, change),
            };
            if let Some(interest) =
                job.interest.filter(|interest| is_looping || interest.watches_more_than_new_loops())
            {
                self.note_review(job, interest, &slice.view(), change, is_looping);
            }
        }
        change.reclaim_row(slice, job.shape);
        Applied { rule, change, is_looping }
    }

    /// The loop check among plain rules.
    #[inline(always)]
    fn introduces_loop<A: Address>(
        &mut self,
        job: &Job<'_>,
        slice: &Slice<A>,
        op: &Op<A>,
        change: RuleChange,
        check: Check,
    ) -> bool {
        match unnested_prefix::introduces_loop(slice, change, &mut self.walker) {
            Some(is_looping) if !is_looping || check == Check::Detect => is_looping,
            _ => self.walk_moved_classes(job, slice, op.index, change, check),
        }
    }

    /// Walks from each hop that a class gained, to see if it returns.
    #[inline(never)]
    fn walk_moved_classes<A: Address>(
        &mut self,
        job: &Job<'_>,
        slice: &Slice<A>,
        index: u32,
        change: RuleChange,
        check: Check,
    ) -> bool {
        let (Self { walker, notes, .. }, node, mut is_looping) = (self, change.node, false);
        change.any_moved_class(&slice.view(), |class, old, new| {
            if !(walker.closes_loop(&class, node, old, new) && class.has_packets()) {
                return false;
            }
            is_looping = true;
            if check == Check::Witness {
                notes.get_or_insert_default().add_witness(index, class, node, old, job.names);
            }
            check == Check::Detect
        });
        is_looping
    }

    /// The same walk where every rule with conditions both matches and misses.
    #[inline(never)]
    fn may_introduce_loop<A: Address>(
        &mut self,
        outline: &Outline,
        view: &View<'_>,
        op: &Op<A>,
        change: RuleChange,
    ) -> bool {
        let span = op.prefix().span().overlap(view.span).unwrap_or(view.span);
        let hops =
            |row: RowId| PossibleHops { class: view.class(row), outline: Some(outline), span };
        let precheck = &mut self.prechecks.get_or_insert_default().loops;
        let has_cycle = if outline.of(op.node).is_some_and(|own| own.covered.overlaps(span)) {
            // Whatever the plain rules do, this one may cover or uncover one with conditions.
            let mut rows = change.row..=change.row + view.row(change.row).descendants;
            (op.removal || !op.hop.is_end())
                && rows.any(|row| precheck.is_on_cycle(hops(row), op.node))
        } else {
            change.any_moved_class(view, |class, old, new| {
                let (old, new) = (view.groups.targets(old), view.groups.targets(new));
                let gained = new.iter().copied().filter(|next| !old.contains(next));
                precheck.leads(hops(class.row), gained, op.node) && class.has_packets()
            })
        };
        if has_cycle {
            self.notes.get_or_insert_default().cyclic.push(span);
        }
        has_cycle
    }

    /// Asks the monitor for a review, unless the operation is sure not to matter to it.
    #[inline(never)]
    fn note_review(
        &mut self,
        &Job { names, .. }: &Job<'_>,
        interest: &Interest,
        view: &View<'_>,
        change: RuleChange,
        is_looping: bool,
    ) {
        let (precheck, node) = (&mut self.prechecks.get_or_insert_default().change, change.node);
        let may_matter = is_looping
            || change.any_moved_class(view, |class, old, new| {
                precheck.may_matter(interest, Move { class, node, old, new, names })
            });
        if may_matter {
            let evicted = names.action(change.evicted.hop(), view.groups);
            self.notes.get_or_insert_default().review = Some(Undo { evicted });
        }
    }
}
