//! The figures that sum the evaluation up, and what the engine's threads would give on more cores.

use super::markdown::{Section, figure, label, number};
use super::plan::{Plan, batches, engine, throughput};
use super::results::{Results, Spread, ratio};
use crate::run::{Job, Mode, System};
use crate::workload::{Kind, Workload};

/// What was measured, the figure, and the figures behind it.
type Row = [String; 3];

fn ratio_row(what: &str, [above, below]: [Option<Spread>; 2], unit: &str) -> Row {
    let basis = above.zip(below).map(|(above, below)| {
        format!("{} / {} {unit}", number(above.median), number(below.median))
    });
    [what.to_owned(), figure(ratio(above, below), "×"), basis.unwrap_or_default()]
}

pub fn headline(plan: &Plan, results: &Results) -> Section {
    let text = format!(
        "Against the Delta-net baseline, with a loop check on every operation, on {} unless a row \
         says otherwise. The engine has two threads and batches of 1,048,576 unless a row says \
         otherwise.",
        label(plan.headline())
    );
    let mut section = Section::new("Headline", text, &["What", "Measured:", "From"]);
    let all = [speed, memory, growth, other_workloads].map(|group| group(plan, results));
    all.into_iter().flatten().for_each(|row| section.row(row));
    section
}

fn speed(plan: &Plan, results: &Results) -> Vec<Row> {
    let (headline, airtel, queried) =
        (plan.headline(), plan.largest(Kind::AirtelLinks), plan.queried());
    let baseline = |workload| throughput(workload, System::DeltaNet);
    let (one, two) = (plan.with_threads(1), plan.with_threads(2));
    let updates =
        |what, jobs: [Job; 2]| ratio_row(what, jobs.map(|job| results.ns_per_operation(job)), "ns");
    let sweeps =
        |what, jobs: [Job; 2]| ratio_row(what, jobs.map(|job| results.sweep_ms(job)), "ms");
    let mode = |what, mode| updates(what, [baseline(headline), engine(headline, mode)]);
    let what_ifs = format!("A brief what-if for each link, on {}", label(queried[0].workload));
    vec![
        updates("Batches, engine time", [baseline(headline), two]),
        mode("The whole `deltanet replay --summary` process", Mode::Process),
        mode("One operation at a time", Mode::Single),
        mode("Batches of 65,536, each version kept until the next", Mode::Kept),
        mode("Pipeline, a version every 1,024 operations, one reader", Mode::Pipeline),
        updates("Airtel with links failing, in batches", [baseline(airtel), batches(airtel)]),
        updates(
            "The same, one operation at a time",
            [baseline(airtel), engine(airtel, Mode::Single)],
        ),
        updates("Two threads against one, in batches", [one, two]),
        sweeps("Sweep of all links, with loop checks", [baseline(headline), two]),
        sweeps("Two threads against one, in the sweep", [one, two]),
        sweeps(&what_ifs, queried),
    ]
}

fn memory(plan: &Plan, results: &Results) -> Vec<Row> {
    let bytes = |workload: Workload| {
        let what = format!("Peak resident bytes a rule, {}", label(workload));
        [what, figure(results.bytes_per_rule(batches(workload)), " B"), String::new()]
    };
    let sparse = figure(results.peak_mb(batches(plan.largest(Kind::Sparse))), " MB");
    let sparse = ["Peak memory, 10,000 nodes, each prefix on 10".to_owned(), sparse, String::new()];
    vec![bytes(plan.headline()), bytes(plan.routed(Kind::Inet)), sparse]
}

fn growth(plan: &Plan, results: &Results) -> Vec<Row> {
    let sizes = [plan.headline(), plan.tenth()];
    let row = |what: &str, measure: &dyn Fn(Workload) -> Option<Spread>, unit| {
        ratio_row(&format!("Ten times the prefixes: {what}"), sizes.map(measure), unit)
    };
    vec![
        row("time an operation, in batches", &|it| results.ns_per_operation(batches(it)), "ns"),
        row(
            "time an operation, one at a time",
            &|it| results.ns_per_operation(engine(it, Mode::Single)),
            "ns",
        ),
        row("bytes a rule", &|it| results.bytes_per_rule(batches(it)), "B"),
    ]
}

/// The smallest lead over the faster baseline. It is unknown until every workload is measured.
fn other_workloads(plan: &Plan, results: &Results) -> Vec<Row> {
    let narrowest = |how: &str, job: fn(Workload) -> Job| {
        let what = format!("Every other workload against both baselines, {how}: the smallest lead");
        let workloads = plan.compared().into_iter().filter(|it| it.kind.has_single_hops());
        let leads: Option<Vec<_>> =
            workloads.map(|it| Some((it, lead(results, job(it))?))).collect();
        let smallest = leads.into_iter().flatten().min_by(|a, b| a.1.median.total_cmp(&b.1.median));
        let basis = smallest.map_or_else(String::new, |(workload, _)| label(workload));
        [what, figure(smallest.map(|(_, lead)| lead), "×"), basis]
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
    use super::super::plan::Size;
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
    fn a_lead_has_its_figures_or_a_dash() {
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
        let table = headline(&plan, &results).to_string();
        assert!(table.contains("engine time | 20.0× | 2,000 / 100 ns |"));
        assert!(table.contains("a time | 2.00× | 2,000 / 1,000 ns |"));
        assert!(table.contains("process | – |  |"));
    }
}
