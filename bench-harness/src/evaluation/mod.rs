//! The whole evaluation: plan the jobs, run those not yet saved, compare answers, and report.

mod chart;
mod cost;
mod headline;
mod markdown;
mod plan;
mod plots;
mod report;
mod results;
mod runner;
mod store;
mod tables;

pub use results::Spread;

use std::collections::btree_map::{BTreeMap, Entry};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Args, value_parser};

use crate::machine::Machine;
use crate::run::{self, Mode, System};
use crate::value_name::value_name;
use plan::{Plan, Size, Step};
use results::{Record, Results};
use store::{Conditions, Store};

/// A job that is expected to take longer than this counts as long.
const SHORT_SECONDS: f64 = 4.0;

/// The flags of `evaluate`.
#[derive(Args, Debug)]
pub struct Evaluation {
    /// How large the workloads are
    #[arg(long, default_value = "quick")]
    size: Size,
    /// Where results are kept [default: target/evaluation/SIZE]
    #[arg(long, short, value_name = "FOLDER")]
    output: Option<PathBuf>,
    /// Run only the jobs whose names contain this text, such as `headline/` or `inet`; repeatable
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// Do not run the jobs whose names contain this text; repeatable
    #[arg(long, value_name = "TEXT")]
    skip: Vec<String>,
    /// Discard the saved runs of the selected jobs whose names contain this text, such as `engine`
    #[arg(long, value_name = "TEXT")]
    redo: Vec<String>,
    /// List the jobs that would run, and write the report from saved runs alone
    #[arg(long)]
    list: bool,
    /// Runs of each short job, and of the headline's batch and process jobs [default: 3; quick: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    repeats: Option<u16>,
    /// Runs of each other job
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    long_repeats: u16,
    /// The most rules in a workload that all three systems run; Delta-net needs about 250 bytes each
    #[arg(long, value_name = "N", default_value_t = 2_500_000)]
    compare_rules: u64,
    /// Picks the traces
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

/// A step that still lacks runs.
struct Pending {
    step: Step,
    /// How many saved runs stay.
    kept: usize,
    wanted: usize,
    seconds: f64,
}

fn matches(step: &Step, patterns: &[String]) -> bool {
    patterns.iter().any(|pattern| step.name().contains(pattern))
}

fn minutes(pending: &[Pending]) -> f64 {
    pending.iter().fold(0.0, |sum, pending| sum + pending.seconds) / 60.0
}

impl Evaluation {
    /// Fails, after writing the report, if a job failed or any two runs disagree.
    pub fn run(&self, data: Option<&Path>) -> Result<()> {
        let machine = Machine::current();
        let Self { size, seed, compare_rules, .. } = *self;
        let plan = Plan { size, seed, compare_rules, cores: machine.cores };
        let steps = plan.steps();
        for pattern in self.only.iter().chain(&self.skip).chain(&self.redo) {
            let is_used = steps.iter().any(|step| step.name().contains(pattern));
            ensure!(is_used, "no job's name contains {pattern:?}: --list shows the names");
        }
        let conditions = Conditions {
            machine,
            has_data: data.is_some(),
            is_release_build: !cfg!(debug_assertions),
        };
        let usual = Path::new("target/evaluation").join(value_name(&size));
        let store = Store::open(self.output.as_ref().unwrap_or(&usual), &conditions)?;

        let pending = self.pending(&plan, &steps, &store)?;
        eprintln!("{} jobs to run, expected to take {:.1} min", pending.len(), minutes(&pending));
        let mut problems = if self.list {
            list(&pending).map(|()| Vec::new())
        } else {
            work(&pending, data, &store)
        }?;

        let records =
            steps.iter().map(|&Step { job, .. }| Ok(Record { job, runs: store.runs(job)? }));
        let results = Results::new(records.collect::<Result<_>>()?);
        eprintln!("wrote {}", report::write(&plan, &conditions, &results, &store)?.display());
        problems.extend(results.disagreements);
        ensure!(problems.is_empty(), "the report is incomplete:\n  {}", problems.join("\n  "));
        Ok(())
    }

    fn pending(&self, plan: &Plan, steps: &[Step], store: &Store) -> Result<Vec<Pending>> {
        let mut pending = Vec::new();
        for &step in steps {
            if matches(&step, &self.skip) || !(self.only.is_empty() || matches(&step, &self.only)) {
                continue;
            }
            let saved = store.runs(step.job)?;
            let kept = if matches(&step, &self.redo) { 0 } else { saved.len() };
            let wanted = self.wanted(plan, &step);
            if kept < wanted {
                let each = saved.last().map_or(cost::seconds(step.job), |run| run.wall_seconds);
                pending.push(Pending {
                    step,
                    kept,
                    wanted,
                    seconds: each * (wanted - kept) as f64,
                });
            }
        }
        Ok(pending)
    }

    fn wanted(&self, plan: &Plan, &Step { job, .. }: &Step) -> usize {
        let is_headline = job.workload == plan.headline()
            && job.system == System::Engine
            && matches!(job.mode, Mode::Batch | Mode::Process);
        let repeats = self.repeats.unwrap_or(if self.size == Size::Quick { 1 } else { 3 });
        let is_repeated = is_headline || cost::seconds(job) <= SHORT_SECONDS;
        usize::from(if is_repeated { repeats } else { self.long_repeats })
    }
}

fn list(pending: &[Pending]) -> Result<()> {
    for Pending { step, kept, wanted, seconds } in pending {
        writeln!(io::stdout(), "{seconds:6.0} s  {} × {}", wanted - kept, step.name())?;
    }
    Ok(())
}

/// Runs everything, and returns a sentence for each job that failed, as one out of memory does.
fn work(pending: &[Pending], data: Option<&Path>, store: &Store) -> Result<Vec<String>> {
    if pending.iter().any(|pending| pending.step.job.mode == Mode::Process) {
        run::program()?;
    }
    // All are discarded before any is run, so that resuming never mixes old runs with new.
    for Pending { step, .. } in pending.iter().filter(|pending| pending.kept == 0) {
        store.save(step.job, &[])?;
    }
    // A job's repeats lie a whole round apart, so a slow spell of the machine cannot fall on one system.
    let rounds = pending.iter().map(|pending| pending.wanted).max().unwrap_or(0);
    let in_round = |round: usize| {
        let lacks_it = move |pending: &&Pending| pending.kept < round && round <= pending.wanted;
        pending.iter().filter(lacks_it).map(move |pending| (round, pending))
    };
    let mut left = minutes(pending);
    let mut failures: BTreeMap<String, String> = BTreeMap::new();
    for (round, Pending { step, kept, wanted, seconds }) in (1..=rounds).flat_map(in_round) {
        if let Entry::Vacant(failure) = failures.entry(step.name()) {
            eprintln!("[round {round}/{rounds}, {left:.0} min left] {}", step.name());
            if let Err(error) = runner::run_once(step.job, data, store) {
                eprintln!("    {error:#}");
                failure.insert(format!("{error:#}"));
            }
        }
        left -= seconds / (wanted - kept) as f64 / 60.0;
    }
    Ok(failures.into_iter().map(|(name, cause)| format!("{name}: {cause}")).collect())
}
