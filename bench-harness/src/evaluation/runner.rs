//! Runs a job in a process of its own.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::markdown::number;
use super::store::Store;
use crate::run::{Job, Measurement, Mode, write_trace_file};

/// Adds a run of `job` to the store.
pub fn run_once(job: Job, data: Option<&Path>, store: &Store) -> Result<()> {
    if job.mode != Mode::Process {
        return record(job, None, store);
    }
    let file = store.trace_file();
    let outcome = write_trace_file(&job.workload.trace(data)?, &file)
        .and_then(|()| record(job, Some(&file), store));
    let removal = std::fs::remove_file(&file);
    outcome.and(removal.with_context(|| format!("cannot remove {}", file.display())))
}

fn record(job: Job, trace_file: Option<&Path>, store: &Store) -> Result<()> {
    let mut runs = store.runs(job)?;

    let run = spawn(job, trace_file)?;
    let rate = run.ns_per_operation.map(|ns| format!(", {} ns an operation", number(ns)));
    eprintln!("    {:.1} s{}", run.wall_seconds, rate.unwrap_or_default());
    runs.push(run);
    store.save(job, &runs)
}

fn spawn(job: Job, trace_file: Option<&Path>) -> Result<Measurement> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("run").args(job.arguments()).stdin(Stdio::null());
    if let Some(file) = trace_file {
        command.arg("--trace-file").arg(file);
    }
    let output = command.output().context("cannot start a run")?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "the run failed ({}): {}", output.status, complaint.trim());
    serde_json::from_slice(&output.stdout).context("expected a measurement from the run")
}
