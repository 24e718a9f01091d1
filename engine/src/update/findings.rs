//! What workers note about operations, and how that becomes reports.

use super::job::Dictionary;
use super::verdict::Report;
use crate::graph::forwarding::Graph;
use crate::graph::loops::{Loop, Loops};
use crate::packets::address::Span;
use crate::packets::collector::Merge;
use crate::rules::action::Action;
use crate::rules::batch::Batch;
use crate::rules::indexes::IndexList;
use crate::states::loops::Introduced;
use crate::states::merge::merged;
use crate::states::region::Work;
use crate::store::names::Names;

/// The indexes of the operations that stood out, in no order.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// Replacements and absent removals.
    pub moot: IndexList,
    /// A wide rule may appear once for each slice.
    pub looping: Vec<u32>,
    pub witnesses: Option<Box<Witnesses>>,
    /// Set if a screened operation may matter.
    pub doubt: Option<Box<Doubt>>,
}

/// What it takes to undo a screened operation.
#[derive(Debug)]
pub(crate) struct Doubt {
    /// That of the rule which it replaced or removed.
    pub evicted: Option<Action>,
}

#[derive(Debug, Default)]
pub(crate) struct Witnesses {
    pub loops: Loops<u32>,
    pub graph: Graph,
    pub spans: Vec<Span>,
    /// For the packets that meet conditions or rewrites.
    pub introduced: Introduced<u32>,
    pub work: Work,
    /// Those of changes that were checked on the whole network.
    pub finished: Vec<(u32, Loop)>,
    /// Destinations for which the first step of the check found a cycle.
    pub cyclic: Vec<Span>,
}

impl Witnesses {
    /// The loops, by the index of their change and then by their nodes.
    pub fn finish(self, names: &Names) -> Vec<(u32, Loop)> {
        let others = self.introduced.finish(names).chain(self.finished);
        let key = |(index, found): &(u32, Loop)| (*index, found.nodes.clone());
        merged(self.loops.finish_tagged(names), others, key, |kept, other| kept.1.absorb(other.1))
    }
}

impl Merge for Findings {
    fn merge(&mut self, mut other: Self) {
        self.moot.append(other.moot);
        self.looping.append(&mut other.looping);
        self.doubt = self.doubt.take().or(other.doubt);
        if let Some(theirs) = other.witnesses {
            let ours = self.witnesses.get_or_insert_default();
            ours.loops.merge(theirs.loops);
            ours.introduced.merge(theirs.introduced);
            ours.finished.merge(theirs.finished);
            ours.cyclic.merge(theirs.cyclic);
        }
    }
}

impl Findings {
    /// A report for each of the batches that `dictionary` numbered through.
    pub fn into_reports(
        self,
        batches: &[&Batch],
        dictionary: &Dictionary,
        names: &Names,
    ) -> Vec<Report> {
        let mut reports: Vec<Report> = batches.iter().map(|batch| Report::clean(batch)).collect();
        let locate = |index: u32| {
            let batch = dictionary.codes.partition_point(|codes| codes.first_index <= index) - 1;
            (batch, index - dictionary.codes[batch].first_index)
        };
        match &mut reports[..] {
            [only] if !self.moot.is_empty() => only.remarks_mut().moot = self.moot.to_set(),
            all => self.moot.iter().map(locate).for_each(|(batch, index)| {
                all[batch].remarks_mut().moot.insert(index as usize);
            }),
        }
        for (batch, index) in self.looping.into_iter().map(locate) {
            reports[batch].remarks_mut().looping.insert(index as usize);
        }
        for (owner, found) in self.witnesses.map_or_else(Vec::new, |w| w.finish(names)) {
            let (batch, index) = locate(owner);
            reports[batch].remarks_mut().owners.push(index);
            reports[batch].remarks_mut().loops.push(found);
        }
        reports
    }
}
