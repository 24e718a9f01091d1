//! What stays the same while a list of operations is applied.

use std::ops::Range;

use crate::analysis::policy::change_precheck::Interest;
use crate::model::address::Address;
use crate::model::answers::verdict::Check;
use crate::model::rules::hop::Group;
use crate::model::rules::packed::Op;
use crate::store::cell::Cell;
use crate::store::field_rules::FieldRules;
use crate::store::names::Names;
use crate::store::outline::Outline;
use crate::store::slice::{Shape, Slice};

/// All workers read it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Job<'a> {
    pub names: &'a Names,
    /// The groups that the operations' hops point to.
    pub groups: &'a [Group],
    /// The changes of more than one operation, in order.
    pub atomic: &'a [Range<u32>],
    pub check: Check,
    pub shape: Shape,
    /// Under a monitor, what makes an operation need a review, beside a new loop.
    pub interest: Option<&'a Interest>,
    /// The rules with conditions or rewrites, which no operation of the job changes.
    pub fields: Option<&'a FieldRules>,
}

impl<'a> Job<'a> {
    /// The outline of the rules with conditions or rewrites, if one of those shares a packet with `op`.
    #[inline(always)]
    pub fn outline_at<A: Address>(&self, op: &Op<A>) -> Option<&'a Outline> {
        self.fields
            .map(|all| &all.outline)
            .filter(|outline| outline.covered.overlaps(op.prefix().span()))
    }

    /// The rule of `op` in the codes of `slice`. Empty for a removal whose next hops no rule there has.
    #[inline(always)]
    pub fn rule_in<A: Address>(&self, slice: &mut Slice<A>, op: &Op<A>) -> Cell {
        let hop = match op.hop.group() {
            None => Some(op.hop),
            Some(group) if op.removal => slice.table().groups.find(&self.groups[group]),
            Some(group) => Some(slice.intern(&self.groups[group], self.shape)),
        };
        hop.map_or(Cell::EMPTY, |hop| Cell::new(op.priority, hop))
    }
}
