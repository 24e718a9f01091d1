//! What a worker learns of a slice before it applies many operations with several next hops.

use fixedbitset::FixedBitSet;

use crate::model::address::Address;
use crate::model::answers::verdict::Check;
use crate::model::rules::hop::{Hop, NodeId};
use crate::model::rules::packed::Op;
use crate::store::cell::Cell;
use crate::store::slice::Slice;
use crate::store::tuning::Tuning;
use crate::update::job::Job;

/// It is about the slice of the last [start](Self::start).
#[derive(Debug, Default)]
pub(crate) struct MultipathSummary {
    /// Every node that a rule of the slice or one of the operations leads to. A search among several next
    /// hops can take in most of the network, and any other node needs none. Empty if there is no summary.
    targets: FixedBitSet,
    /// For each of the job's groups, a guess at its code in the slice.
    codes: Vec<Hop>,
}

impl MultipathSummary {
    /// Turns to a slice. It gets a summary if `ops` are enough to pay for one.
    #[inline]
    pub fn start<A: Address>(&mut self, job: &Job<'_>, slice: &Slice<A>, ops: &[Op<A>]) {
        if !self.targets.is_empty() {
            self.targets = FixedBitSet::new();
        }
        if !job.groups.is_empty()
            && job.fields.is_none()
            && job.interest.is_none()
            && job.check != Check::Skip
            && ops.len() >= job.shape.tuning.sorted_operations
        {
            self.summarise(job, slice, ops);
        }
    }

    #[inline(never)]
    fn summarise<A: Address>(&mut self, job: &Job<'_>, slice: &Slice<A>, ops: &[Op<A>]) {
        let view = slice.view();
        let cells: usize =
            view.rows.iter().map(|row| row.cells.count() + row.shadowed_count()).sum();
        if Tuning::CELLS_AN_OPERATION * ops.len()
            < cells + (job.shape.nodes + job.groups.len()) / 64
        {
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

    /// `false` if no rule leads to `node`, so that it is on no cycle.
    #[inline(always)]
    pub fn may_be_reached(&self, node: NodeId) -> bool {
        self.targets.is_empty() || self.targets.contains(node.index())
    }

    /// [`Job::rule_in`], which need not hash a group that it has met in this slice.
    #[inline(always)]
    pub fn rule_in<A: Address>(&mut self, job: &Job<'_>, slice: &mut Slice<A>, op: &Op<A>) -> Cell {
        let guess =
            op.hop.group().and_then(|group| Some((self.codes.get_mut(group)?, &job.groups[group])));
        let Some((guess, members)) = guess else { return job.rule_in(slice, op) };
        if slice.table().groups.has_at(*guess, members) {
            return Cell::new(op.priority, *guess);
        }
        let rule = job.rule_in(slice, op);
        *guess = rule.hop();
        rule
    }
}
