//! The next version while it is being made: a clone that only the writer sees.

use deltanet_engine::{Batch, Check, DeltaGraph, Monitor, Network, Report, Review};

use crate::config::Config;
use crate::guard::Guard;
use crate::panic::refuse_on_panic;
use crate::queue::Job;
use crate::refusal::Refusal;
use crate::snapshot::{Snapshot, Version};
use crate::submission::Submission;

/// How many submissions ahead the writer asks for their memory, which another core wrote.
const AHEAD: usize = 4;

pub(crate) struct Draft<'a> {
    pub(crate) network: Network,
    /// The base's version until a submission is accepted, and the next one from then on.
    pub(crate) version: Version,
    /// One for each submission, in order.
    pub(crate) verdicts: Vec<Result<Report, Refusal>>,
    base: Version,
    config: &'a Config,
}

impl<'a> Draft<'a> {
    /// Applies the submissions in order, leaving out those that are refused.
    pub(crate) fn prepare(base: &Snapshot, round: &[Job], config: &'a Config) -> Self {
        let mut draft = Self::new(base, round.len(), config);
        let is_plain = |job: &Job| config.guards.is_empty() && job.submission.is_unconditional();
        let is_alike = |a: &Job, b: &Job| {
            is_plain(a) == is_plain(b)
                && Guard::are_same(&a.submission.guards, &b.submission.guards)
        };
        for run in round.chunk_by(is_alike) {
            if is_plain(&run[0]) {
                draft.apply_unguarded(run);
                continue;
            }
            let guards: Vec<&Guard> =
                config.guards.iter().chain(&run[0].submission.guards).collect();
            let mut monitor = Guard::monitor(&guards);
            for (position, job) in run.iter().enumerate() {
                run.get(position + AHEAD).into_iter().for_each(|job| job.submission.prefetch());
                let verdict = draft.attempt(&job.submission, &guards, monitor.as_mut());
                draft.record(verdict);
            }
        }
        draft
    }

    /// A draft that changes nothing and refuses everything.
    pub(crate) fn aborted(base: &Snapshot, jobs: usize, config: &'a Config, why: &str) -> Self {
        let mut draft = Self::new(base, jobs, config);
        (0..jobs).for_each(|_| draft.record(Err(Refusal::Aborted(why.to_owned()))));
        draft
    }

    fn new(base: &Snapshot, jobs: usize, config: &'a Config) -> Self {
        let (network, version) = (base.network().clone(), base.version());
        Self { network, version, verdicts: Vec::with_capacity(jobs), base: version, config }
    }

    fn record(&mut self, verdict: Result<Report, Refusal>) {
        if verdict.is_ok() {
            self.version = self.base.next();
        }
        self.verdicts.push(verdict);
    }

    fn apply_unguarded(&mut self, run: &[Job]) {
        let check = self.config.check;
        if run.len() > 1 {
            let batches: Vec<&Batch> = run.iter().map(|job| job.submission.batch()).collect();
            if let Ok(reports) = self.network.try_apply_batches(&batches, check) {
                return reports.into_iter().for_each(|report| self.record(Ok(report)));
            }
        }
        // One at a time, those that are past the engine's limit keep no other from getting through.
        for job in run {
            let report = self.network.try_apply_batch(job.submission.batch(), check);
            self.record(report.map_err(Refusal::TooComplex));
        }
    }

    fn attempt(
        &mut self,
        submission: &Submission,
        guards: &[&Guard],
        monitor: Option<&mut Monitor>,
    ) -> Result<Report, Refusal> {
        // The queue starts a new round for one that looks ahead, so none can name this round's version.
        if let Some(expected) = submission.expected.filter(|&expected| expected != self.version) {
            return Err(Refusal::Stale { expected, current: self.version });
        }
        let _span = tracing::debug_span!("guard", operations = submission.batch.len()).entered();
        match monitor.filter(|_| submission.batch.len() == 1) {
            Some(monitor) => self.apply_in_place(&submission.batch, guards, monitor),
            None => self.apply_on_a_clone(submission, guards),
        }
    }

    /// The built-in guards pass whatever the monitor does not ask about.
    fn apply_in_place(
        &mut self,
        batch: &Batch,
        guards: &[&Guard],
        monitor: &mut Monitor,
    ) -> Result<Report, Refusal> {
        let mut verdict: Result<(), Refusal> = Ok(());
        let keep = |Review { delta, loops, .. }: Review<'_>| {
            verdict = guards.iter().try_for_each(|guard| guard.judge(delta, || Ok(loops.to_vec())));
            verdict.is_ok()
        };
        let report = monitor.try_apply(&mut self.network, batch, self.config.check, keep);
        verdict.and(report.map_err(Refusal::TooComplex))
    }

    fn apply_on_a_clone(
        &mut self,
        submission: &Submission,
        guards: &[&Guard],
    ) -> Result<Report, Refusal> {
        let (mut trial, check) = (self.network.clone(), self.config.check);
        let report = match &submission.edit {
            Some(edit) => refuse_on_panic(|| edit.0(&mut trial))?.map_err(Refusal::Custom)?,
            None => {
                let must_detect =
                    check == Check::Skip && guards.iter().any(|guard| guard.is_loop_free());
                let check = if must_detect { Check::Detect } else { check };
                trial.try_apply_batch(&submission.batch, check).map_err(Refusal::TooComplex)?
            }
        };
        // The operation that closes a new loop is always flagged, so no flag proves no loop.
        let may_loop = submission.edit.is_some() || report.looping().next().is_some();
        let delta = DeltaGraph::between(&self.network, &trial);
        let loops = || if may_loop { delta.try_loops() } else { Ok(Vec::new()) };
        guards.iter().try_for_each(|guard| guard.judge(&delta, loops))?;
        self.network = trial;
        Ok(report)
    }
}
