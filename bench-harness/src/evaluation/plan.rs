//! Which jobs make up the evaluation.

use clap::ValueEnum;
use indexmap::IndexMap;

use super::cost;
use crate::run::{Job, Mode, System};
use crate::workload::{Kind, Priorities, Workload};

/// The most rules in a workload of the quick size.
const QUICK_RULES: u64 = 8_000;
/// About how many operations of a long trace the engine's latency pass times.
const LATENCY_SAMPLES: u64 = 4_000_000;
pub const BATCH_SIZES: [u64; 5] = [16, 256, 4_096, 65_536, 1_048_576];
pub const READERS: [u16; 4] = [0, 1, 2, 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Size {
    /// A smoke test of seconds, whose times mean nothing
    Quick,
    /// The paper's rule counts
    Full,
}

/// A job, and the part of the evaluation that first needs it.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub part: &'static str,
    pub job: Job,
}

impl Step {
    pub fn name(&self) -> String {
        format!("{}/{}", self.part, self.job)
    }
}

/// Names the jobs, both for running them and for looking up their results.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub size: Size,
    pub seed: u64,
    /// The most rules in a workload that all three systems run.
    pub compare_rules: u64,
    pub cores: u16,
}

impl Plan {
    /// A workload at the largest size that is run.
    pub fn largest(&self, kind: Kind) -> Workload {
        let workload = Workload::new(kind, self.seed);
        if self.size == Size::Quick { limit(workload, QUICK_RULES) } else { workload }
    }

    /// The trace of most headline figures.
    pub fn headline(&self) -> Workload {
        self.largest(Kind::Rf1755)
    }

    /// The same with a tenth of the prefixes.
    pub fn tenth(&self) -> Workload {
        Workload { prefixes: Some(self.headline().prefixes() / 10), ..self.headline() }
    }

    /// A map with longest-prefix priorities.
    pub fn routed(&self, kind: Kind) -> Workload {
        Workload { priorities: Some(Priorities::Longest), ..self.largest(kind) }
    }

    /// The baseline and the engine, asked about one link at a time.
    pub fn queried(&self) -> [Job; 2] {
        let routed = self.routed(Kind::Rf1755);
        let workload =
            Workload { prefixes: Some(routed.prefixes().min(100_000)), load_only: true, ..routed };
        [
            Job { sweep: true, ..throughput(workload, System::DeltaNet) },
            Job { sweep: true, by_link: true, ..batches(workload) },
        ]
    }

    /// The paper's four maps, with both kinds of priority.
    pub fn maps(&self) -> Vec<Workload> {
        let both = [Priorities::Random, Priorities::Longest].map(|priorities| {
            Kind::ROCKETFUEL
                .map(|kind| Workload { priorities: Some(priorities), ..self.largest(kind) })
        });
        both.concat()
    }

    /// The workloads that are not among [`Self::maps`].
    pub fn others(&self) -> Vec<Workload> {
        let kinds = Kind::value_variants().iter().filter(|kind| !Kind::ROCKETFUEL.contains(kind));
        kinds.map(|&kind| self.largest(kind)).collect()
    }

    /// Every workload, at the size at which the systems are compared.
    pub fn compared(&self) -> Vec<Workload> {
        let all = self.maps().into_iter().chain(self.others());
        all.map(|workload| self.reduce(workload)).collect()
    }

    /// The workloads on which all three systems have a latency pass.
    pub fn compared_in_latency(&self) -> [Workload; 3] {
        [Kind::Rf1755, Kind::AirtelLinks, Kind::Ring].map(|kind| self.reduce(self.largest(kind)))
    }

    /// The engine's latency passes on the paper's maps.
    pub fn map_latencies(&self) -> [Job; 4] {
        Kind::ROCKETFUEL.map(|kind| latency(self.largest(kind), System::Engine))
    }

    /// Powers of two up to the number of cores, and that number.
    pub fn thread_counts(&self) -> Vec<u16> {
        let most = self.cores.max(2);
        (0..=10).map(|power| 1 << power).filter(|&count| count < most).chain([most]).collect()
    }

    /// Every job once, the most telling first.
    pub fn steps(&self) -> Vec<Step> {
        let parts = [
            ("headline", self.headline_jobs()),
            ("compare", self.comparison_jobs()),
            ("paper", self.paper_jobs()),
            ("scaling", self.scaling_jobs()),
        ];
        let mut steps = IndexMap::new();
        for (part, jobs) in parts {
            for job in jobs {
                steps.entry(job.to_string()).or_insert(Step { part, job });
            }
        }
        steps.into_values().collect()
    }

    fn reduce(&self, workload: Workload) -> Workload {
        if workload.kind.has_single_hops() { limit(workload, self.compare_rules) } else { workload }
    }

    fn headline_jobs(&self) -> Vec<Job> {
        let (headline, airtel) = (self.headline(), self.largest(Kind::AirtelLinks));
        vec![
            throughput(headline, System::DeltaNet),
            batches(headline),
            Job { threads: 1, ..batches(headline) },
            engine(headline, Mode::Process),
            engine(headline, Mode::Single),
            engine(headline, Mode::Kept),
            engine(headline, Mode::Pipeline),
            batches(self.tenth()),
            engine(self.tenth(), Mode::Single),
            batches(self.largest(Kind::Sparse)),
            batches(self.routed(Kind::Inet)),
            self.queried()[0],
            self.queried()[1],
            throughput(airtel, System::DeltaNet),
            batches(airtel),
            engine(airtel, Mode::Single),
        ]
    }

    fn comparison_jobs(&self) -> Vec<Job> {
        let mut jobs = Vec::new();
        for workload in self.compared() {
            jobs.extend([batches(workload), engine(workload, Mode::Single)]);
            if workload.kind.has_single_hops() {
                jobs.extend(System::BASELINES.map(|system| throughput(workload, system)));
            }
        }
        jobs
    }

    fn paper_jobs(&self) -> Vec<Job> {
        let mut jobs: Vec<Job> = self.maps().into_iter().map(batches).collect();
        jobs.extend(self.map_latencies());
        jobs.extend(self.others().into_iter().map(|workload| latency(workload, System::Engine)));
        for workload in self.compared_in_latency() {
            jobs.extend(System::ALL.map(|system| latency(workload, system)));
        }
        jobs
    }

    fn scaling_jobs(&self) -> Vec<Job> {
        let mut jobs = vec![throughput(self.tenth(), System::DeltaNet)];
        for mode in [Mode::Batch, Mode::Kept] {
            jobs.extend(BATCH_SIZES.map(|batch| self.with_batch(mode, batch)));
        }
        jobs.extend(self.thread_counts().into_iter().map(|threads| self.with_threads(threads)));
        jobs.extend(READERS.map(|readers| self.with_readers(readers)));
        jobs
    }

    pub fn with_batch(&self, mode: Mode, batch: u64) -> Job {
        Job { batch: Some(batch), ..engine(self.tenth(), mode) }
    }

    pub fn with_threads(&self, threads: u16) -> Job {
        Job { threads, ..batches(self.headline()) }
    }

    pub fn with_readers(&self, readers: u16) -> Job {
        Job { readers, ..engine(self.tenth(), Mode::Pipeline) }
    }
}

/// Cuts a workload down to about `rules`. Airtel needs a prefix for each of its 16 switches.
fn limit(workload: Workload, rules: u64) -> Workload {
    let fewest = if workload.kind.is_table() { 1 } else { 16 };
    let mut fitting = rules / workload.kind.rules_per_prefix();
    if workload.kind == Kind::AirtelPairs && rules <= QUICK_RULES {
        // Its trace is over a hundred times as long as its tables.
        fitting = 0;
    }
    let prefixes = fitting.max(fewest).min(workload.prefixes().into());
    Workload { prefixes: Some(prefixes as u32), ..workload }
}

/// Whether the paper's Table 4 has this data plane.
pub fn is_swept(workload: Workload) -> bool {
    matches!(workload.kind, Kind::Airtel | Kind::Ring)
        || (Kind::ROCKETFUEL.contains(&workload.kind)
            && workload.priorities() == Priorities::Random)
}

pub fn engine(workload: Workload, mode: Mode) -> Job {
    Job::new(workload, System::Engine, mode)
}

pub fn batches(workload: Workload) -> Job {
    throughput(workload, System::Engine)
}

/// A system's fastest way through a workload. The same run gives its sweep and its memory.
pub fn throughput(workload: Workload, system: System) -> Job {
    let mode = if system == System::Engine { Mode::Batch } else { Mode::Single };
    Job { sweep: is_swept(workload), ..Job::new(workload, system, mode) }
}

pub fn latency(workload: Workload, system: System) -> Job {
    let excess = cost::operations(workload) / LATENCY_SAMPLES;
    let sample = if system == System::Engine { excess.clamp(1, 1024) as u16 } else { 1 };
    Job { sample, ..Job::new(workload, system, Mode::Latency) }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    const FULL: Plan = Plan { size: Size::Full, seed: 1, compare_rules: 2_500_000, cores: 12 };

    #[derive(Parser)]
    struct Line {
        #[command(flatten)]
        job: Job,
    }

    #[test]
    fn every_job_survives_its_command_line() {
        for Step { job, .. } in FULL.steps() {
            let line = ["run".to_owned()].into_iter().chain(job.arguments());
            assert_eq!(Line::parse_from(line).job, job);
        }
    }

    #[test]
    fn the_maps_have_the_papers_rule_counts() {
        let printed = [33_732_869, 74_492_920, 75_005_738, 124_733_556];
        for (workload, printed) in FULL.maps().into_iter().zip(printed) {
            let rules = u64::from(workload.prefixes()) * workload.kind.rules_per_prefix();
            assert!(rules.abs_diff(printed) < printed / 1000, "{workload}: {rules}");
        }
    }

    #[test]
    fn by_default_only_the_maps_are_reduced_for_comparison() {
        for workload in FULL.compared() {
            assert_eq!(workload.is_reduced(), Kind::ROCKETFUEL.contains(&workload.kind));
        }
        assert_eq!(FULL.thread_counts(), [1, 2, 4, 8, 12]);
    }
}
