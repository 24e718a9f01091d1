//! The shortcut for the commonest operation: one that changes a cell in place, and moves no other rule.

use std::hint::select_unpredictable;
use std::ops::ControlFlow;

use super::rule_change::RuleChange;
use super::warm::warm_cells;
use crate::analysis::classes::walk::{NextHops, Walker};
use crate::model::address::Address;
use crate::model::answers::verdict::{Check, Outcome};
use crate::model::rules::hop::{Hop, NodeId};
use crate::model::rules::packed::Op;
use crate::store::bookmarks::Bookmarks;
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::compact::Compact;
use crate::store::groups::Groups;
use crate::store::row::{ROOT, RowId};
use crate::store::slice::{Shape, Slice};
use crate::store::space::Space;

/// Algorithms 1 and 2 for a compact row with no shadow, in a table that the slice owns. `None` for any other,
/// or if the row would change its layout or lose its last rule. Nothing has changed then.
#[inline(always)]
pub(crate) fn change<A: Address>(
    slice: &mut Slice<A>,
    row: RowId,
    op: &Op<A>,
    hop: Hop,
) -> Option<RuleChange> {
    let rule = Cell::new(op.priority, hop);
    let old = slice.exchange(row, op.node, rule, op.removal)?;
    Some(RuleChange { evicted: old, old, new: select_unpredictable(op.removal, Cell::EMPTY, rule) })
}

/// The hops of a class with no prefix around it.
struct Lone<'a>(Compact<'a>, &'a Groups);

impl NextHops for Lone<'_> {
    #[inline(always)]
    fn groups(&self) -> &Groups {
        self.1
    }

    #[inline(always)]
    fn hop(&self, node: NodeId) -> Hop {
        self.0.hop(node)
    }
}

/// Whether a change that [`change`] made introduces a loop.
#[inline(always)]
pub(crate) fn loops<A: Address>(
    slice: &Slice<A>,
    row: RowId,
    node: NodeId,
    change: RuleChange,
    walker: &mut Walker,
) -> bool {
    let table = slice.table();
    let held = &table.rows[usize::from(row)];
    match held.cells.compact().filter(|_| (held.parent == ROOT) & (held.descendants == 0)) {
        Some(cells) => walker.closes_loop(
            &Lone(cells, &table.groups),
            node,
            change.old.hop(),
            change.new.hop(),
        ),
        None => loops_among_others(slice, row, node, change, walker),
    }
}

#[inline(never)]
fn loops_among_others<A: Address>(
    slice: &Slice<A>,
    row: RowId,
    node: NodeId,
    change: RuleChange,
    walker: &mut Walker,
) -> bool {
    let stop = |_: Class<'_>, _: Hop| ControlFlow::Break(());
    change.for_each_new_loop(slice.view().class(row), node, walker, stop).is_break()
}

/// The outcome of a lone operation with one next hop at most, and whether it introduces a loop. `None` if it
/// cannot take the shortcut or needs a witness, and then no rule has changed.
#[inline(always)]
pub(crate) fn apply<A: Address>(
    space: &mut Space<A>,
    bookmarks: &mut Bookmarks,
    op: &Op<A>,
    check: Check,
    shape: Shape,
) -> Option<(Outcome, bool)> {
    let prefix = op.prefix();
    let is_cold = space.len() > shape.tuning.cached_slices && !space.is_repeat(prefix);
    let mark = if is_cold { bookmarks.find(prefix, space.len(), shape.tuning) } else { None };
    let position = space.locate(prefix);
    if space.is_wide(position, prefix) {
        return None;
    }
    let slice = space.get_mut(position);
    mark.into_iter().for_each(|mark| bookmarks.follow(mark, op.node));
    let slice = Slice::unshared(slice);
    let table = slice.own_table().filter(|_| op.removal || !slice.is_overfull(shape.tuning))?;
    let row = table.find(prefix).ok()?;
    if is_cold {
        warm_cells(&table.rows, row.into(), op.node);
        mark.into_iter().for_each(|mark| bookmarks.mark(mark, table, row));
    }
    let change = change(slice, row, op, op.hop)?;
    let is_looping =
        check != Check::Skip && loops(slice, row, op.node, change, &mut Walker::default());
    if is_looping && check == Check::Witness {
        slice.set(row, op.node, change.new, change.old, shape);
        return None;
    }
    Some((Outcome::of(op.removal, !op.removal & !change.old.is_empty()), is_looping))
}
