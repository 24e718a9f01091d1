//! Algorithms 1 and 2 of the paper: inserting and removing one rule, within one slice.
//!
//! The paper visits every atom of the rule to update an owner tree and two labels. Here a rule is
//! stored once, in the row of its prefix, and labels are read off the rows. So each algorithm writes
//! one cell, and only the loop check visits the atoms whose owner changed.

use crate::model::address::Address;
use crate::model::rules::hop::{Hop, NodeId};
use crate::model::rules::packed::Op;
use crate::store::cell::Cell;
use crate::store::class::{Class, View};
use crate::store::row::{ROOT, RowId};
use crate::store::slice::{Shape, Slice};

/// What a rule change did to one node's rules for one prefix.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RuleChange {
    /// That of the prefix, or [`ROOT`] if it has none.
    pub row: RowId,
    pub node: NodeId,
    /// The rule that was replaced or removed, if any.
    pub evicted: Cell,
    /// The node's best rule for the prefix, before and after. Equal if no packet moved.
    pub old: Cell,
    pub new: Cell,
}

/// Inserts or removes `rule`, which is that of `op` in the slice's codes. All plain rules are changed here.
///
/// A row that loses its last rule stays for the loop check, until [`RuleChange::reclaim_row`].
#[inline(always)]
pub(crate) fn change_rule<A: Address>(
    slice: &mut Slice<A>,
    op: &Op<A>,
    rule: Cell,
    shape: Shape,
) -> RuleChange {
    match slice.table().find(op.prefix()) {
        Ok(row) if op.removal && !rule.is_empty() => remove_rule(slice, row, op.node, rule, shape),
        _ if op.removal => RuleChange::none(ROOT, op.node),
        found => {
            let row = found.unwrap_or_else(|row| slice.create_row(row, op.prefix(), shape));
            insert_rule(slice, row, op.node, rule, shape)
        }
    }
}

/// Algorithm 1, `INSERT_RULE`. A rule with the same key is replaced.
#[inline(always)]
fn insert_rule<A: Address>(
    slice: &mut Slice<A>,
    row: RowId,
    node: NodeId,
    rule: Cell,
    shape: Shape,
) -> RuleChange {
    let old = slice.view().cell(row, node);
    if old.outranks(rule) {
        let evicted = slice.row_mut(row, shape).add_shadowed(node, rule);
        return RuleChange { row, node, evicted, old, new: old };
    }
    let same_key = !rule.outranks(old);
    if !same_key && !old.is_empty() {
        slice.row_mut(row, shape).add_shadowed(node, old);
    }
    if old != rule {
        slice.set(row, node, old, rule, shape);
    }
    RuleChange { row, node, evicted: if same_key { old } else { Cell::EMPTY }, old, new: rule }
}

/// Algorithm 2, `REMOVE_RULE`. Nothing happens unless the next hops match too.
#[inline(always)]
fn remove_rule<A: Address>(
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
            return RuleChange::none(row, node);
        }
        slice.row_mut(row, shape).remove_shadowed(node, rule);
        return RuleChange { row, node, evicted: rule, old, new: old };
    }
    let new = view.row(row).shadowed_under(node, rule);
    if !new.is_empty() {
        slice.row_mut(row, shape).remove_shadowed(node, new);
    }
    slice.set(row, node, old, new, shape);
    RuleChange { row, node, evicted: rule, old, new }
}

impl RuleChange {
    #[inline(always)]
    fn none(row: RowId, node: NodeId) -> Self {
        Self { row, node, evicted: Cell::EMPTY, old: Cell::EMPTY, new: Cell::EMPTY }
    }

    /// The last step of Algorithm 2: a row goes with its last rule.
    #[inline(always)]
    pub fn reclaim_row<A: Address>(self, slice: &mut Slice<A>, shape: Shape) {
        if self.new.is_empty()
            && !self.old.is_empty()
            && slice.view().row(self.row).cells.count() == 0
        {
            slice.remove_row(self.row, shape);
        }
    }

    /// The change's delta-graph: visits each class under the changed row whose owner at the node changed, with its
    /// hop before and after, until `holds` does.
    #[inline(always)]
    pub fn any_moved_class(
        self,
        view: &View<'_>,
        mut holds: impl FnMut(Class<'_>, Hop, Hop) -> bool,
    ) -> bool {
        let (class, row) = (view.class(self.row), view.row(self.row));
        let wider = view.class(row.parent).winner(self.node);
        let (old, new) = (self.old.over(wider), self.new.over(wider));
        old != new
            && (holds(class, old.hop(), new.hop())
                || row.descendants > 0 && any_moved_inside(class, self.node, old, new, &mut holds))
    }
}

/// Carries a change of owner down to longer prefixes, until one with a rule of its own hides it. The
/// depth is at most the length of an address.
fn any_moved_inside(
    class: Class<'_>,
    node: NodeId,
    old: Cell,
    new: Cell,
    holds: &mut impl FnMut(Class<'_>, Hop, Hop) -> bool,
) -> bool {
    class.children().any(|child| {
        let own = class.view.cell(child.row, node);
        let (old, new) = (own.over(old), own.over(new));
        let has_children = class.view.row(child.row).descendants > 0;
        old != new
            && (holds(child, old.hop(), new.hop())
                || has_children && any_moved_inside(child, node, old, new, holds))
    })
}
