//! The engine against the Delta-net baseline, on one seeded trace after another.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};

use crate::run::{Job, Measurement, Mode, System, measure_trace};
use crate::shuffle::Draws;
use crate::workload::{Kind, Priorities, Workload};

/// The flags of `differential`.
#[derive(Args, Debug)]
pub struct Differential {
    /// Go on until this many operations have been compared
    #[arg(long, value_name = "N", default_value_t = 10_000_000)]
    operations: u64,
    /// The most rules in one trace
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1..))]
    rules: u32,
    /// The seed of the first trace. Each picks the workload, its size and order, and how the engine runs
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Leave out the mode that needs the `deltanet` program
    #[arg(long)]
    in_process: bool,
}

impl Differential {
    /// Prints a line for each trace and the totals. Fails after those if any answers differ.
    pub fn run(&self, data: Option<&Path>, mut output: impl Write) -> Result<()> {
        let (mut operations, mut looping, mut traces, mut differing): (u64, u64, u64, u64) =
            Default::default();
        while operations < self.operations {
            let job = self.job(self.seed + traces);
            // Stand-in maps differ from seed to seed, and the real ones do not.
            let trace = job.workload.trace(data.filter(|_| job.workload.seed.is_multiple_of(2)))?;
            let baseline =
                Job { sweep: job.sweep, ..Job::new(job.workload, System::DeltaNet, Mode::Single) };
            let (ours, theirs) =
                (measure_trace(job, &trace, None)?, measure_trace(baseline, &trace, None)?);
            let agrees = agree(&ours, &theirs);
            writeln!(
                output,
                "{job}: {} operations, {}",
                trace.len,
                if agrees { "agree" } else { "DIFFER" }
            )?;
            (operations, looping) = (operations + trace.len, looping + theirs.verdicts.looping);
            (traces, differing) = (traces + 1, differing + u64::from(!agrees));
        }
        writeln!(
            output,
            "{operations} operations, {looping} of them looping, in {traces} traces; {differing} differ"
        )?;
        ensure!(differing == 0, "the engine and the baseline differ");
        Ok(())
    }

    fn job(&self, seed: u64) -> Job {
        let draws = Draws::new(seed, "differential");
        let mut drawn = (0..).map(|index| draws.at(index) as usize >> 1);
        let mut below = |bound: usize| drawn.next().unwrap_or(0) % bound;
        let kinds: Vec<Kind> =
            Kind::value_variants().iter().copied().filter(|kind| kind.has_single_hops()).collect();
        let modes: Vec<Mode> = Mode::value_variants()
            .iter()
            .copied()
            .filter(|&mode| !(self.in_process && mode == Mode::Process))
            .collect();
        let (kind, mode) = (kinds[below(kinds.len())], modes[below(modes.len())]);
        // Each pair of failures makes a trace a hundred times as long as its tables.
        let rules =
            (1 + below(self.rules as usize)) / if kind == Kind::AirtelPairs { 50 } else { 1 };
        let prefixes =
            (rules as u64 / kind.rules_per_prefix()).clamp(16, kind.full_prefixes().into());
        let workload = Workload {
            prefixes: Some(prefixes as u32),
            priorities: kind
                .is_table()
                .then(|| [Priorities::Random, Priorities::Longest][below(2)]),
            shuffle: kind.is_table() && below(3) == 0,
            ..Workload::new(kind, seed)
        };
        // The baseline builds a subgraph of all links for each link.
        let sweep = mode != Mode::Process && kind != Kind::Sparse && below(3) == 0;
        Job {
            batch: Some(1 << (4 + below(17))),
            threads: 1 + below(3) as u16,
            readers: below(3) as u16,
            sweep,
            by_link: sweep && below(2) == 0,
            ..Job::new(workload, System::Engine, mode)
        }
    }
}

/// Whether two runs agree on all that both tell.
fn agree(ours: &Measurement, theirs: &Measurement) -> bool {
    let sweep = |run: &Measurement| run.sweep.map(|sweep| sweep.answers);
    ours.verdicts.looping == theirs.verdicts.looping
        && ours.verdicts.digest.is_none_or(|digest| Some(digest) == theirs.verdicts.digest)
        && ours
            .census
            .zip(theirs.census)
            .is_none_or(|(a, b)| (a.rules, a.atoms) == (b.rules, b.atoms))
        && sweep(ours) == sweep(theirs)
}
