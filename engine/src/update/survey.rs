//! What a worker learns of a slice before it applies many operations with several next hops.

use fixedbitset::FixedBitSet;

use super::job::Job;
use crate::model::address::Address;
use crate::model::rules::hop::{Hop, NodeId};
use crate::model::rules::packed::Op;
use crate::store::groups::Groups;
use crate::store::slice::Slice;

/// It tells nothing until it is [taken](Self::take).
#[derive(Debug, Default)]
pub(super) struct Survey {
    /// Every node that a rule of the slice or one of the operations leads to. A search among several next
    /// hops can take in most of the network, and any other node needs none.
    targets: FixedBitSet,
    /// For each of the job's groups, a guess at its code in the slice.
    codes: Vec<Hop>,
}

impl Survey {
    /// Surveys the slice, if `ops` are enough to pay for that.
    pub fn take<A: Address>(&mut self, job: &Job<'_>, slice: &Slice<A>, ops: &[Op<A>]) {
        let view = slice.view();
        let cells: usize =
            view.rows.iter().map(|row| row.cells.count() + row.shadowed_count()).sum();
        if 16 * ops.len() < cells + (job.shape.nodes + job.groups.len()) / 64 {
            return;
        }
        self.codes.resize(job.groups.len(), Hop::NO_ROUTE);
        self.targets.grow(job.shape.nodes);
        let mut note =
            |nodes: &[NodeId]| nodes.iter().for_each(|node| self.targets.insert(node.index()));
        (0..view.groups.len()).for_each(|group| note(&view.groups.targets(Hop::to_group(group))));
        view.row_ids()
            .for_each(|row| view.for_each_rule(row, |_, cell| note(cell.hop().node().as_slice())));
        let mut groups = FixedBitSet::with_capacity(job.groups.len());
        for op in ops.iter().filter(|op| !op.removal) {
            note(op.hop.node().as_slice());
            if let Some(group) = op.hop.group().filter(|&group| !groups.put(group)) {
                note(&job.groups[group]);
            }
        }
    }

    /// To be called before the worker turns to another slice.
    #[inline]
    pub fn clear(&mut self) {
        if !self.targets.is_empty() {
            self.targets = FixedBitSet::new();
        }
    }

    /// `false` if no rule leads to `node`, so that it is on no cycle.
    #[inline(always)]
    pub fn may_be_reached(&self, node: NodeId) -> bool {
        self.targets.is_empty() || self.targets.contains(node.index())
    }

    /// The code among a slice's `groups` for one of the job's.
    #[inline]
    pub fn code(&mut self, group: usize, job: &Job<'_>, groups: &Groups) -> Option<Hop> {
        let members = &job.groups[group];
        let Some(guess) = self.codes.get_mut(group) else { return groups.find(members) };
        if !groups.has_at(*guess, members) {
            *guess = groups.find(members)?;
        }
        Some(*guess)
    }
}
