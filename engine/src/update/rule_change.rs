//! Algorithms 1 and 2 of the paper: inserting and removing one rule, within one slice.
//!
//! The paper visits every atom of the rule to update an owner tree and two labels. Here a rule is
//! stored once, in the row of its prefix, and labels are read off the rows. So each algorithm writes
//! one cell, and only the loop check visits the atoms whose owner changed.

use std::ops::ControlFlow;

use crate::analysis::classes::walk::Walker;
use crate::model::address::Address;
use crate::model::rules::hop::{Hop, NodeId};
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::row::RowId;
use crate::store::slice::{Shape, Slice};

/// What a rule change did to one node's rules for one prefix.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RuleChange {
    /// The rule that was replaced or removed, if any.
    pub evicted: Cell,
    /// The node's best rule for the prefix, before and after.
    pub old: Cell,
    pub new: Cell,
}

/// Algorithm 1, `INSERT_RULE`. A rule with the same key is replaced.
#[inline(always)]
pub(crate) fn insert_rule<A: Address>(
    slice: &mut Slice<A>,
    row: RowId,
    node: NodeId,
    rule: Cell,
    shape: Shape,
) -> RuleChange {
    let old = slice.view().cell(row, node);
    if old.outranks(rule) {
        let evicted = slice.row_mut(row, shape).add_shadowed(node, rule);
        return RuleChange { evicted, old, new: old };
    }
    let same_key = !rule.outranks(old);
    if !same_key && !old.is_empty() {
        slice.row_mut(row, shape).add_shadowed(node, old);
    }
    if old != rule {
        slice.set(row, node, old, rule, shape);
    }
    RuleChange { evicted: if same_key { old } else { Cell::EMPTY }, old, new: rule }
}

/// Algorithm 2, `REMOVE_RULE`. Nothing happens unless the next hops match too.
#[inline(always)]
pub(crate) fn remove_rule<A: Address>(
    slice: &mut Slice<A>,
    row: RowId,
    node: NodeId,
    rule: Cell,
    shape: Shape,
) -> RuleChange {
    let view = slice.view();
    let old = view.cell(row, node);
    if old != rule {
        if !view.row(row).is_shadowed(node, rule) {
            return RuleChange::default();
        }
        slice.row_mut(row, shape).remove_shadowed(node, rule);
        return RuleChange { evicted: rule, old, new: old };
    }
    let new = view.row(row).shadowed_under(node, rule);
    if !new.is_empty() {
        slice.row_mut(row, shape).remove_shadowed(node, new);
    }
    slice.set(row, node, old, new, shape);
    RuleChange { evicted: rule, old, new }
}

impl RuleChange {
    /// The change's delta-graph: visits each class under the changed row whose owner at `node` changed,
    /// with its hop before and after.
    #[inline]
    pub fn for_each_moved_class(
        self,
        class: Class<'_>,
        node: NodeId,
        visit: &mut impl FnMut(Class<'_>, Hop, Hop) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let row = class.view.row(class.row);
        let wider = class.view.class(row.parent).winner(node);
        let (old, new) = (self.old.over(wider), self.new.over(wider));
        if old == new {
            return ControlFlow::Continue(());
        }
        visit(class, old.hop(), new.hop())?;
        if row.descendants == 0 {
            ControlFlow::Continue(())
        } else {
            descend(class, node, old, new, visit)
        }
    }

    /// The loop check on that graph: visits each class that now loops through `node`, with its hop before.
    #[inline]
    pub fn for_each_new_loop(
        self,
        class: Class<'_>,
        node: NodeId,
        walker: &mut Walker,
        mut visit: impl FnMut(Class<'_>, Hop) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.for_each_moved_class(class, node, &mut |class, old, new| {
            let closes = walker.closes_loop(&class, node, old, new) && class.has_packets();
            if closes { visit(class, old) } else { ControlFlow::Continue(()) }
        })
    }
}

/// Carries a change of owner down to longer prefixes, until one with a rule of its own hides it. The
/// depth is at most the length of an address.
fn descend(
    class: Class<'_>,
    node: NodeId,
    old: Cell,
    new: Cell,
    visit: &mut impl FnMut(Class<'_>, Hop, Hop) -> ControlFlow<()>,
) -> ControlFlow<()> {
    for child in class.children() {
        let own = class.view.cell(child.row, node);
        let (old, new) = (own.over(old), own.over(new));
        if old != new {
            visit(child, old.hop(), new.hop())?;
            if class.view.row(child.row).descendants > 0 {
                descend(child, node, old, new, visit)?;
            }
        }
    }
    ControlFlow::Continue(())
}
