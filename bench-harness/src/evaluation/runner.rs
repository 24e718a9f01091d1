//! Runs a job's repeats, each in a process of its own.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::markdown::number;
use super::store::Store;
use crate::run::{Job, Measurement, Mode, write_trace_file};

/// Runs `job` until the store has `wanted` runs of it.
pub fn complete(job: Job, wanted: usize, data: Option<&Path>, store: &Store) -> Result<()> {
    let trace_file = match job.mode {
        Mode::Process => Some(write_trace_file(&job.workload.trace(data)?)?),
        _ => None,
    };
    let mut runs = store.runs(job)?;
    while runs.len() < wanted {
        let run = spawn(job, trace_file.as_ref().map(|file| file.path()))?;
        let rate = run.ns_per_operation.map(|ns| format!(", {} ns an operation", number(ns)));
        eprintln!("    {:.1} s{}", run.wall_seconds, rate.unwrap_or_default());
        runs.push(run);
        store.save(job, &runs)?;
    }
    Ok(())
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
