//! What workers note about operations, and how that becomes reports.

use super::job::Dictionary;
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::loops::Loops;
use crate::analysis::regions::cycles::Introduced;
use crate::analysis::regions::region::Work;
use crate::model::address::Span;
use crate::model::answers::finding::united;
use crate::model::answers::loops::Loop;
use crate::model::answers::verdict::Report;
use crate::model::limit::TooComplex;
use crate::model::packets::collector::Merge;
use crate::model::rules::action::Action;
use crate::model::rules::batch::Batch;
use crate::model::rules::indexes::IndexList;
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
    pub work: Option<Work>,
    /// Whether that work met the limit, so that no verdict stands.
    pub is_exceeded: bool,
    /// Those of changes that were checked on the whole network.
    pub finished: Vec<(u32, Loop)>,
    /// Destinations for which the first step of the check found a cycle.
    pub cyclic: Vec<Span>,
}

impl Witnesses {
    /// The loops, by the index of their change and then by their nodes.
    pub fn finish(self, names: &Names) -> Result<Vec<(u32, Loop)>, TooComplex> {
        self.check()?;
        let loops = self.loops.finish_tagged(names).merged(self.introduced.finish(names)?);
        united(loops.merged(self.finished))
    }

    pub fn check(&self) -> Result<(), TooComplex> {
        if self.is_exceeded { Err(TooComplex) } else { Ok(()) }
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
            ours.is_exceeded |= theirs.is_exceeded;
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
    ) -> Result<Vec<Report>, TooComplex> {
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
        for (owner, found) in self.witnesses.map_or(Ok(Vec::new()), |w| w.finish(names))? {
            let (batch, index) = locate(owner);
            reports[batch].remarks_mut().owners.push(index);
            reports[batch].remarks_mut().loops.push(found);
        }
        Ok(reports)
    }
}
