//! The project's performance targets, and what its threads would give on more cores.

use super::markdown::{MISSING, Section, figure, label, number};
use super::plan::{Plan, Size, batches, engine, throughput};
use super::results::{Results, Spread, ratio};
use crate::run::{Job, Mode, System};
use crate::workload::{Kind, Workload};

#[derive(Clone, Copy)]
enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

impl Bound {
    fn admits(self, value: f64) -> bool {
        match self {
            Self::AtLeast(bound) => value >= bound,
            Self::AtMost(bound) => value <= bound,
        }
    }

    fn describe(self, unit: &str) -> String {
        match self {
            Self::AtLeast(bound) => format!("≥ {bound}{unit}"),
            Self::AtMost(bound) => format!("≤ {bound}{unit}"),
        }
    }
}

struct Target {
    what: String,
    must: Bound,
    /// What to push toward, if anything.
    aim: Option<f64>,
    unit: &'static str,
    measured: Option<Spread>,
    /// The figures behind a ratio.
    basis: String,
}

impl Target {
    fn new(what: &str, must: Bound, aim: Option<f64>) -> Self {
        Self { what: what.to_owned(), must, aim, unit: "×", measured: None, basis: String::new() }
    }

    fn ratio(self, above: Option<Spread>, below: Option<Spread>, unit: &str) -> Self {
        let basis = above.zip(below).map_or_else(String::new, |(above, below)| {
            format!("{} / {} {unit}", number(above.median), number(below.median))
        });
        Self { measured: ratio(above, below), basis, ..self }
    }

    fn amount(self, measured: Option<Spread>, unit: &'static str) -> Self {
        Self { measured, unit, ..self }
    }

    fn cells(self, size: Size) -> [String; 6] {
        let Self { what, must, aim, unit, measured, basis } = self;
        let verdict = match measured {
            None => "not measured",
            Some(_) if size == Size::Quick => "not judged",
            Some(spread) if must.admits(spread.median) => "met",
            Some(_) => "**missed**",
        };
        let aim = aim.map_or_else(|| MISSING.to_owned(), |aim| format!("{aim}{unit}"));
        [what, must.describe(unit), aim, figure(measured, unit), basis, verdict.to_owned()]
    }
}

pub fn targets(plan: &Plan, results: &Results) -> Section {
    let text = format!(
        "Against the Delta-net baseline, with a loop check on every operation, on {} unless a row \
         says otherwise. The engine has two threads and batches of 1,048,576 unless a row says \
         otherwise.",
        label(plan.headline())
    );
    let columns = ["What", "Must reach:", "Push toward:", "Measured:", "From", "Verdict"];
    let mut section = Section::new("Targets", text, &columns);
    let all = [speed, memory, growth, other_workloads].map(|group| group(plan, results));
    all.into_iter().flatten().for_each(|target| section.row(target.cells(plan.size)));
    section
}

fn speed(plan: &Plan, results: &Results) -> Vec<Target> {
    let (headline, at_least) = (plan.headline(), Bound::AtLeast);
    let baseline = throughput(headline, System::DeltaNet);
    let (one, two) = (plan.with_threads(1), plan.with_threads(2));
    let updates = |what, must, aim, slower, faster| {
        let [slower, faster] = [slower, faster].map(|job| results.ns_per_operation(job));
        Target::new(what, at_least(must), aim).ratio(slower, faster, "ns")
    };
    let sweeps = |what, must, aim, slower, faster| {
        let [slower, faster] = [slower, faster].map(|job| results.sweep_ms(job));
        Target::new(what, at_least(must), aim).ratio(slower, faster, "ms")
    };
    let mode = |what, must, aim, mode| updates(what, must, aim, baseline, engine(headline, mode));
    vec![
        updates("Batches, engine time", 15.0, Some(30.0), baseline, two),
        mode("The whole `deltanet replay --summary` process", 8.0, Some(20.0), Mode::Process),
        mode("One operation at a time", 3.0, Some(10.0), Mode::Single),
        mode("Batches of 65,536, each version kept until the next", 2.0, None, Mode::Kept),
        mode(
            "Pipeline, a version every 1,024 operations, one reader",
            3.0,
            Some(5.0),
            Mode::Pipeline,
        ),
        updates("Two threads against one, in batches", 1.7, Some(1.95), one, two),
        sweeps("Sweep of all links, with loop checks", 100.0, Some(1000.0), baseline, two),
        sweeps("Two threads against one, in the sweep", 1.7, None, one, two),
    ]
}

fn memory(plan: &Plan, results: &Results) -> Vec<Target> {
    let job = |kind| batches(plan.largest(kind));
    vec![
        Target::new("Peak resident bytes a rule", Bound::AtMost(24.0), None)
            .amount(results.bytes_per_rule(job(Kind::Rf1755)), " B"),
        Target::new("Peak resident bytes a rule, INET", Bound::AtMost(20.0), Some(8.0))
            .amount(results.bytes_per_rule(job(Kind::Inet)), " B"),
        Target::new(
            "Peak memory, 10,000 nodes, each prefix on 10",
            Bound::AtMost(500.0),
            Some(100.0),
        )
        .amount(results.peak_mb(job(Kind::Sparse)), " MB"),
    ]
}

fn growth(plan: &Plan, results: &Results) -> Vec<Target> {
    let (large, small) = (plan.headline(), plan.tenth());
    let target = |what: &str| {
        Target::new(&format!("Ten times the prefixes: {what}"), Bound::AtMost(2.0), Some(1.0))
    };
    let time = |job: Job| results.ns_per_operation(job);
    let single = |workload| time(engine(workload, Mode::Single));
    let bytes = |workload| results.bytes_per_rule(batches(workload));
    vec![
        target("time an operation, in batches").ratio(
            time(batches(large)),
            time(batches(small)),
            "ns",
        ),
        target("time an operation, one at a time").ratio(single(large), single(small), "ns"),
        target("bytes a rule").ratio(bytes(large), bytes(small), "B"),
    ]
}

/// The smallest lead over the faster baseline. It is unknown until every workload is measured.
fn other_workloads(plan: &Plan, results: &Results) -> Vec<Target> {
    let narrowest = |how: &str, job: fn(Workload) -> Job| {
        let what = format!("Every other workload against both baselines, {how}: the smallest lead");
        let target = Target::new(&what, Bound::AtLeast(1.0), Some(10.0));
        let workloads = plan.compared().into_iter().filter(|it| it.kind.has_single_hops());
        let leads: Option<Vec<_>> =
            workloads.map(|it| Some((it, lead(results, job(it))?))).collect();
        let smallest = leads.into_iter().flatten().min_by(|a, b| a.1.median.total_cmp(&b.1.median));
        let basis = smallest.map_or_else(String::new, |(workload, _)| label(workload));
        Target { measured: smallest.map(|(_, lead)| lead), basis, ..target }
    };
    vec![
        narrowest("in batches", batches),
        narrowest("one at a time", |workload| engine(workload, Mode::Single)),
    ]
}

/// How many times faster a job is than the faster baseline on its workload.
pub fn lead(results: &Results, job: Job) -> Option<Spread> {
    let [one, other] =
        System::BASELINES.map(|system| results.ns_per_operation(throughput(job.workload, system)));
    let faster = std::cmp::min_by(one?, other?, |a, b| a.median.total_cmp(&b.median));
    Some(faster.over(results.ns_per_operation(job)?))
}

/// The share of one thread's time that a second thread does not shorten, by Amdahl's law.
fn serial_share(two_thread_speedup: f64) -> f64 {
    (2.0 / two_thread_speedup - 1.0).clamp(0.0, 1.0)
}

fn estimated_speedup(two_thread_speedup: f64, cores: f64) -> f64 {
    let serial = serial_share(two_thread_speedup);
    1.0 / (serial + (1.0 - serial) / cores)
}

pub fn estimates(plan: &Plan, results: &Results) -> Section {
    let mut section = Section::new(
        "Serial share, and estimates for more cores",
        "The serial share follows from one thread against two by Amdahl's law. The last two \
         columns are **estimates, not measurements**, of the speed-up over one thread. They ignore \
         memory bandwidth, and a small error in the share moves them far.",
        &["Work", "Two threads:", "Serial share:", "16 cores, estimated:", "64 cores, estimated:"],
    );
    let (one, two) = (plan.with_threads(1), plan.with_threads(2));
    let speedups = [
        ("Batches", ratio(results.ns_per_operation(one), results.ns_per_operation(two))),
        ("Sweep", ratio(results.sweep_ms(one), results.sweep_ms(two))),
    ];
    for (work, speedup) in speedups {
        let derived = |formula: &dyn Fn(f64) -> f64, unit| {
            let spread = speedup.map(|Spread { median, least, most, runs }| {
                let (low, high) = (formula(least), formula(most));
                Spread { median: formula(median), least: low.min(high), most: low.max(high), runs }
            });
            figure(spread, unit)
        };
        section.row([
            work.to_owned(),
            figure(speedup, "×"),
            derived(&|speedup| 100.0 * serial_share(speedup), "%"),
            derived(&|speedup| estimated_speedup(speedup, 16.0), "×"),
            derived(&|speedup| estimated_speedup(speedup, 64.0), "×"),
        ]);
    }
    section
}

#[cfg(test)]
mod tests {
    use super::super::results::Record;
    use super::*;
    use crate::run::Measurement;

    #[test]
    fn a_quarter_serial_gives_amdahls_speedups() {
        assert_eq!(serial_share(1.6), 0.25);
        assert_eq!(estimated_speedup(1.6, 16.0), 64.0 / 19.0);
        assert_eq!(estimated_speedup(0.9, 64.0), 1.0);
    }

    #[test]
    fn a_target_is_met_missed_or_not_measured() {
        let plan = Plan { size: Size::Full, seed: 1, compare_rules: 1_000, cores: 2 };
        let record = |job, ns| Record {
            job,
            runs: vec![Measurement { ns_per_operation: Some(ns), ..Measurement::default() }],
        };
        let results = Results::new(vec![
            record(throughput(plan.headline(), System::DeltaNet), 2_000.0),
            record(batches(plan.headline()), 100.0),
            record(engine(plan.headline(), Mode::Single), 1_000.0),
        ]);
        let table = targets(&plan, &results).to_string();
        assert!(table.contains("engine time | ≥ 15× | 30× | 20.0× | 2,000 / 100 ns | met |"));
        assert!(table.contains("a time | ≥ 3× | 10× | 2.00× | 2,000 / 1,000 ns | **missed** |"));
        assert!(table.contains("process | ≥ 8× | 20× | – |  | not measured |"));
    }
}
