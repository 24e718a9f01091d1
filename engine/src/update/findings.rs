//! What workers note about operations, and how that becomes reports.

use super::encode::Dictionary;
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::loops::{Loops, Subject};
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
use crate::model::rules::hop::{Hop, NodeId};
use crate::model::rules::indexes::IndexList;
use crate::store::class::Class;
use crate::store::names::Names;

/// The indexes of the operations that stood out, in no order.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// Replacements and absent removals.
    pub keeping_count: IndexList,
    /// A wide rule may appear once for each slice.
    pub looping: Vec<u32>,
    pub notes: Option<Box<Notes>>,
}

/// What it takes to undo an operation.
#[derive(Debug)]
pub(crate) struct Undo {
    /// That of the rule which it replaced or removed.
    pub evicted: Option<Action>,
}

/// What the checks find beyond a yes or no, with the scratch space for it. Most operations need none.
#[derive(Debug, Default)]
pub(crate) struct Notes {
    /// Set if the operation may matter to its monitor.
    pub review: Option<Undo>,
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
    /// Destinations for which the loop precheck found a cycle.
    pub cyclic: Vec<Span>,
}

impl Notes {
    /// Adds the loop that `class` gained at `node`, where its hop was `old`.
    #[inline(never)]
    pub fn add_witness(
        &mut self,
        index: u32,
        class: Class<'_>,
        node: NodeId,
        old: Hop,
        names: &Names,
    ) {
        class.spans(None, &mut self.spans);
        self.graph.load(class, &[node], None);
        let (subject, old) =
            (Subject { class, spans: &self.spans, names }, class.view.groups.targets(old));
        self.loops.add(index, &self.graph, subject, |from, to| from == node && !old.contains(&to));
    }

    pub fn merge_into(ours: &mut Option<Box<Self>>, theirs: Option<Box<Self>>) {
        let Some(theirs) = theirs else { return };
        let Some(ours) = ours else { return *ours = Some(theirs) };
        ours.review = ours.review.take().or(theirs.review);
        ours.loops.merge(theirs.loops);
        ours.introduced.merge(theirs.introduced);
        ours.finished.merge(theirs.finished);
        ours.cyclic.merge(theirs.cyclic);
        ours.is_exceeded |= theirs.is_exceeded;
    }

    /// The loops, by the index of their change and then by their nodes.
    pub fn into_witnesses(self, names: &Names) -> Result<Vec<(u32, Loop)>, TooComplex> {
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
        self.keeping_count.append(other.keeping_count);
        self.looping.append(&mut other.looping);
        Notes::merge_into(&mut self.notes, other.notes);
    }
}

impl Findings {
    #[inline(always)]
    pub fn add(&mut self, index: u32, keeps_count: bool, is_looping: bool) {
        if keeps_count {
            self.keeping_count.push(index);
        }
        if is_looping {
            self.looping.push(index);
        }
    }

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
            [only] if !self.keeping_count.is_empty() => {
                only.remarks_mut().keeping_count = self.keeping_count.to_set()
            }
            all => self.keeping_count.iter().map(locate).for_each(|(batch, index)| {
                all[batch].remarks_mut().keeping_count.insert(index as usize);
            }),
        }
        for (batch, index) in self.looping.into_iter().map(locate) {
            reports[batch].remarks_mut().looping.insert(index as usize);
        }
        for (owner, found) in
            self.notes.map_or(Ok(Vec::new()), |notes| notes.into_witnesses(names))?
        {
            let (batch, index) = locate(owner);
            reports[batch].remarks_mut().owners.push(index);
            reports[batch].remarks_mut().loops.push(found);
        }
        Ok(reports)
    }
}
