//! Runs one job in this process.

mod baseline;
mod encoder;
mod engine;
mod job;
mod measurement;
mod pipeline;
mod process;
mod queries;
mod subject;

use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;

use crate::baseline::{Address, DeltaNet, Veriflow};
use crate::machine;
use crate::trace::Trace;
use baseline::BaselineSubject;
pub use encoder::Encoder;
use engine::EngineSubject;
pub use job::{Job, Mode, System};
pub use measurement::{Latency, Measurement, Verdicts};
use pipeline::PipelineSubject;
pub use process::{program, write_trace_file};
use subject::{Recorder, Subject};

const LONGEST_LATENCY_NS: u64 = 3_600_000_000_000;

/// Measures `job` on the public data in `data`. The process mode reads `trace_file` if given.
pub fn measure(job: Job, data: Option<&Path>, trace_file: Option<&Path>) -> Result<Measurement> {
    check(job)?;
    ensure!(trace_file.is_none() || job.mode == Mode::Process, "--trace-file needs --mode process");
    let start = Instant::now();
    let trace = job.workload.trace(data)?;
    let measurement = measure_trace(job, &trace, trace_file)?;
    Ok(Measurement {
        job: job.to_string(),
        origin: job.workload.kind.origin(data.is_some()).to_owned(),
        wall_seconds: start.elapsed().as_secs_f64(),
        finished_at: SystemTime::UNIX_EPOCH.elapsed()?.as_secs(),
        ..measurement
    })
}

/// Measures `job` on the trace of its workload.
pub fn measure_trace(job: Job, trace: &Trace, trace_file: Option<&Path>) -> Result<Measurement> {
    match (job.system, job.mode) {
        (System::Engine, Mode::Process) => process::measure(trace, trace_file),
        (System::Engine, _) => measure_engine(job, trace),
        _ if trace.is_ipv6() => measure_baseline::<u128>(job, trace),
        _ => measure_baseline::<u32>(job, trace),
    }
}

fn check(job: Job) -> Result<()> {
    if job.system != System::Engine {
        let is_single = matches!(job.mode, Mode::Single | Mode::Latency) && job.sample == 1;
        ensure!(is_single, "a baseline has no batches: use --mode single or latency, unsampled");
        ensure!(job.workload.kind.has_single_hops(), "a baseline cannot express several next hops");
    }
    ensure!(job.mode != Mode::Process || !job.sweep, "the process mode has no sweep");
    Ok(())
}

fn measure_engine(job: Job, trace: &Trace) -> Result<Measurement> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(job.threads.into()).build()?;
    pool.install(|| match job.mode {
        Mode::Pipeline => drive(job, trace, PipelineSubject::start(job, trace)?),
        _ => drive(job, trace, EngineSubject::new(job, trace)),
    })
}

fn measure_baseline<A: Address>(job: Job, trace: &Trace) -> Result<Measurement> {
    if job.system == System::DeltaNet {
        drive(job, trace, BaselineSubject::<A, DeltaNet<A>>::new(trace))
    } else {
        drive(job, trace, BaselineSubject::<A, Veriflow<A>>::new(trace))
    }
}

/// Fills the tables, looks at the full network, and applies the rest of the trace.
fn drive(job: Job, trace: &Trace, mut subject: impl Subject) -> Result<Measurement> {
    let is_latency = job.mode == Mode::Latency;
    let latencies =
        is_latency.then(|| Histogram::new_with_max(LONGEST_LATENCY_NS, 3)).transpose()?;
    let mut recorder = Recorder { verdicts: Verdicts::NONE_LOOPING, latencies };

    let (mut loaded, mut load_time) = (trace.load, subject.apply(0..trace.load, &mut recorder)?);
    if !job.workload.times_load() {
        (loaded, load_time) = (0, Duration::ZERO);
        recorder.latencies.iter_mut().for_each(Histogram::reset);
    }
    let census = subject.census();
    let sweep = job.sweep.then(|| subject.sweep()).transpose()?;
    let changed = trace.len - trace.load;
    let change_time = subject.apply(trace.load..trace.len, &mut recorder)?;

    let rate = |time: Duration, operations: u64| {
        (operations > 0 && !is_latency).then(|| time.as_nanos() as f64 / operations as f64)
    };
    Ok(Measurement {
        operations: loaded + changed,
        ns_per_operation: rate(load_time + change_time, loaded + changed),
        load_ns_per_operation: rate(load_time, loaded),
        change_ns_per_operation: rate(change_time, changed),
        verdicts: recorder.verdicts,
        census: Some(census),
        peak_bytes: machine::peak_resident_bytes(),
        latency: recorder.latencies.as_ref().map(Latency::of),
        sweep,
        versions: subject.versions(),
        ..Measurement::default()
    })
}
