//! Rough costs on a two-core machine. They only plan the evaluation, and no result uses them.

use crate::run::{Job, Mode, System};
use crate::workload::{Kind, Workload};

/// About how long a trace is.
pub fn operations(workload: Workload) -> u64 {
    let rules = u64::from(workload.prefixes()) * workload.kind.rules_per_prefix();
    rules
        * match workload.kind {
            Kind::Airtel | Kind::Ring | Kind::Flap => 1,
            Kind::AirtelLinks => 6,
            Kind::AirtelPairs => 140,
            _ => 2,
        }
}

/// About how long one run takes, generation included.
pub fn seconds(job: Job) -> f64 {
    const GENERATION_NS: f64 = 60.0;
    const START_SECONDS: f64 = 0.1;
    let small_batches = if job.batch() < 1 << 16 { 3.0 } else { 1.0 };
    let operation_ns = match (job.system, job.mode) {
        (System::DeltaNet, _) => 1_500.0,
        (System::VeriflowRi, _) => 800.0,
        (_, Mode::Batch) => small_batches * 250.0 / f64::from(job.threads.min(2)),
        (_, Mode::Kept) => small_batches * 400.0,
        (_, Mode::Pipeline) => 1_000.0,
        (_, Mode::Process) => 250.0,
        (_, Mode::Single | Mode::Latency) => 125.0 + 500.0 / f64::from(job.sample),
    };
    // Each of these operations reaches many atoms or many next hops.
    let breadth = if matches!(job.workload.kind, Kind::Flap | Kind::FatTree) { 4.0 } else { 1.0 };
    START_SECONDS + operations(job.workload) as f64 * (breadth * operation_ns + GENERATION_NS) / 1e9
}
