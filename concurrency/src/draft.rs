//! The next version while it is being made: a clone that only the writer sees.

use deltanet_engine::{Batch, Check, DeltaGraph, Network, Report};

use crate::guard::Guard;
use crate::refusal::Refusal;
use crate::snapshot::{Snapshot, Version};
use crate::submission::Submission;

pub(crate) struct Draft {
    pub(crate) network: Network,
    /// The base's version until a submission is accepted, and the next one from then on.
    pub(crate) version: Version,
    /// One for each submission, in order.
    pub(crate) verdicts: Vec<Result<Report, Refusal>>,
}

impl Draft {
    /// Applies the submissions in order, leaving out those that are refused.
    pub(crate) fn prepare(base: &Snapshot, submissions: &[Submission], check: Check) -> Self {
        let verdicts = Vec::with_capacity(submissions.len());
        let mut draft = Self { network: base.network().clone(), version: base.version(), verdicts };
        for run in submissions.chunk_by(|a, b| a.is_unconditional() && b.is_unconditional()) {
            match run {
                [submission] if !submission.is_unconditional() => {
                    let verdict = draft.attempt(submission, check);
                    draft.verdicts.push(verdict);
                }
                _ => draft.apply_together(run, check),
            }
            if draft.verdicts.last().is_some_and(Result::is_ok) {
                draft.version = base.version().next();
            }
        }
        draft
    }

    /// A draft that changes nothing and refuses everything.
    pub(crate) fn aborted(base: &Snapshot, submissions: &[Submission], message: &str) -> Self {
        let verdicts =
            submissions.iter().map(|_| Err(Refusal::Aborted(message.to_owned()))).collect();
        Self { network: base.network().clone(), version: base.version(), verdicts }
    }

    fn apply_together(&mut self, run: &[Submission], check: Check) {
        let batches: Vec<&Batch> = run.iter().map(Submission::batch).collect();
        self.verdicts.extend(self.network.apply_batches(&batches, check).into_iter().map(Ok));
    }

    fn attempt(&mut self, submission: &Submission, check: Check) -> Result<Report, Refusal> {
        if let Some(expected) = submission.expected.filter(|&expected| expected != self.version) {
            return Err(Refusal::Stale { expected, current: self.version });
        }
        let _span = tracing::debug_span!("guard", operations = submission.batch.len()).entered();
        let lacks_check =
            matches!(check, Check::Skip) && submission.guards.iter().any(Guard::needs_loop_check);
        let mut trial = self.network.clone();
        let report =
            trial.apply_batch(&submission.batch, if lacks_check { Check::Detect } else { check });
        let delta = DeltaGraph::between(&self.network, &trial);
        submission.guards.iter().try_for_each(|guard| guard.judge(&delta, &report))?;
        self.network = trial;
        Ok(report)
    }
}
