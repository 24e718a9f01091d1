//! The loop check for a prefix with none around it and none inside it, which is the commonest case.
//!
//! Its row is a whole class, so the walk reads one hop at each node and compares no priorities.

use crate::analysis::classes::walk::{NextHops, Walker};
use crate::model::address::Address;
use crate::model::rules::hop::{Hop, NodeId};
use crate::store::compact::Compact;
use crate::store::groups::Groups;
use crate::store::row::ROOT;
use crate::store::slice::Slice;
use crate::update::rule_change::RuleChange;

/// The hops of such a row.
struct RowHops<'a>(Compact<'a>, &'a Groups);

impl NextHops for RowHops<'_> {
    #[inline(always)]
    fn groups(&self) -> &Groups {
        self.1
    }

    #[inline(always)]
    fn hop(&self, node: NodeId) -> Hop {
        self.0.hop(node)
    }
}

/// Whether `change` introduces a loop. `None` if its prefix is nested, or its row is not compact.
#[inline(always)]
pub(crate) fn introduces_loop<A: Address>(
    slice: &Slice<A>,
    change: RuleChange,
    walker: &mut Walker,
) -> Option<bool> {
    let view = slice.view();
    let row = view.row(change.row);
    let cells =
        view.compact(change.row).filter(|_| (row.parent == ROOT) & (row.descendants == 0))?;
    let hops = RowHops(cells, view.groups);
    Some(walker.closes_loop(&hops, change.node, change.old.hop(), change.new.hop()))
}
