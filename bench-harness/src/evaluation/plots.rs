//! What the plots show.

use super::chart::{Axis, Chart, Line, Point};
use super::markdown::{count, label};
use super::plan::{BATCH_SIZES, Plan, READERS, latency, throughput};
use super::results::Results;
use crate::run::{Job, Mode, System};
use crate::workload::Workload;

const RATE: &str = "Million operations a second";
const SHARE: &str = "Share of operations";

/// Every plot, with its file name.
pub fn plots(plan: &Plan, results: &Results) -> [(&'static str, Chart); 5] {
    [
        ("latency-maps.svg", latency_by_map(plan, results)),
        ("latency-systems.svg", latency_by_system(plan, results)),
        ("batch-size.svg", batch_size(plan, results)),
        ("threads.svg", threads(plan, results)),
        ("readers.svg", readers(plan, results)),
    ]
}

fn latency_by_map(plan: &Plan, results: &Results) -> Chart {
    let lines = plan.map_latencies().map(|job| cdf(label(job.workload), job, results));
    let title = "Latency of the engine on the paper's maps".to_owned();
    Chart { title, x: Axis::Latency, y_title: SHARE, lines: lines.into() }
}

fn latency_by_system(plan: &Plan, results: &Results) -> Chart {
    let [workload, ..] = plan.compared_in_latency();
    let lines = System::ALL.map(|it| cdf(it.title().to_owned(), latency(workload, it), results));
    let title = format!("Latency on {}", label(workload));
    Chart { title, x: Axis::Latency, y_title: SHARE, lines: lines.into() }
}

fn batch_size(plan: &Plan, results: &Results) -> Chart {
    let line = |name, mode| rates(name, BATCH_SIZES.map(|it| plan.with_batch(mode, it)), results);
    let lines = vec![
        line("Engine", Mode::Batch),
        reference(plan.tenth(), BATCH_SIZES.len(), results),
        line("Engine, each version kept until the next", Mode::Kept),
    ];
    let x = Axis::Steps { title: "Operations in a batch", labels: BATCH_SIZES.map(count).into() };
    Chart { title: format!("Batch size on {}", label(plan.tenth())), x, y_title: RATE, lines }
}

fn threads(plan: &Plan, results: &Results) -> Chart {
    let counts = plan.thread_counts();
    let lines = vec![
        rates("Engine, in batches", counts.iter().map(|&it| plan.with_threads(it)), results),
        reference(plan.headline(), counts.len(), results),
    ];
    let x = Axis::Steps { title: "Threads", labels: counts.iter().map(u16::to_string).collect() };
    Chart { title: format!("Threads on {}", label(plan.headline())), x, y_title: RATE, lines }
}

fn readers(plan: &Plan, results: &Results) -> Chart {
    let jobs = READERS.map(|readers| plan.with_readers(readers));
    let lines = vec![
        rates("Pipeline, a version every 1,024 operations", jobs, results),
        reference(plan.tenth(), READERS.len(), results),
    ];
    let labels = READERS.iter().map(u16::to_string).collect();
    let x = Axis::Steps { title: "Readers holding snapshots", labels };
    Chart { title: format!("Readers on {}", label(plan.tenth())), x, y_title: RATE, lines }
}

/// The distribution of the run with the median mean.
fn cdf(name: String, job: Job, results: &Results) -> Line {
    let mut runs: Vec<_> =
        results.runs(job).iter().filter_map(|run| run.latency.as_ref()).collect();
    runs.sort_by(|one, other| one.mean_ns.total_cmp(&other.mean_ns));
    let steps = runs.get(runs.len() / 2).into_iter().flat_map(|latency| &latency.cdf);
    let points = steps.map(|&(ns, share)| Point { x: ns.max(1) as f64, y: share, range: None });
    Line { name, points: points.collect() }
}

fn rates(name: &str, jobs: impl IntoIterator<Item = Job>, results: &Results) -> Line {
    let points = (0..).zip(jobs).filter_map(|(step, job)| {
        let rate = results.spread(job, |run| Some(1e3 / run.ns_per_operation?))?;
        Some(Point { x: f64::from(step), y: rate.median, range: Some((rate.least, rate.most)) })
    });
    Line { name: name.to_owned(), points: points.collect() }
}

/// The baseline's one rate, as a level line.
fn reference(workload: Workload, steps: usize, results: &Results) -> Line {
    let jobs = std::iter::repeat_n(throughput(workload, System::DeltaNet), steps);
    let mut line = rates("Delta-net baseline, one thread, one at a time", jobs, results);
    line.points.iter_mut().for_each(|point| point.range = None);
    line
}
