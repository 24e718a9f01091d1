//! Times the whole `deltanet` program on a trace in a file.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use tempfile::NamedTempFile;

use super::measurement::{Measurement, Verdicts};
use crate::trace::Trace;

#[derive(Deserialize)]
struct Summary {
    operations: u64,
    looping_operations: u64,
}

/// The `deltanet` program that was built beside this one.
pub fn program() -> Result<PathBuf> {
    let name = format!("deltanet{}", std::env::consts::EXE_SUFFIX);
    let path = std::env::current_exe()?.with_file_name(name);
    ensure!(path.is_file(), "{} is missing: build the package `deltanet` too", path.display());
    Ok(path)
}

/// Writes a trace to a temporary file, and waits until no writing to disk can disturb a timing.
pub fn write_trace_file(trace: &Trace) -> Result<NamedTempFile> {
    let file = NamedTempFile::with_suffix(".csv").context("cannot create a temporary file")?;
    (trace.write(file.as_file()).and_then(|()| file.as_file().sync_all()))
        .with_context(|| format!("cannot write {}", file.path().display()))?;
    Ok(file)
}

/// Replays `file`, which holds `trace`, or else a temporary file.
pub fn measure(trace: &Trace, file: Option<&Path>) -> Result<Measurement> {
    let program = program()?;
    match file {
        Some(file) => replay(&program, file, trace.len),
        None => replay(&program, write_trace_file(trace)?.path(), trace.len),
    }
}

fn replay(program: &Path, file: &Path, operations: u64) -> Result<Measurement> {
    File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let mut command = Command::new(program);
    command.args(["replay", "--summary", "--json", "--"]).arg(file).stdin(Stdio::null());
    let start = Instant::now();
    let output = command.output().with_context(|| format!("cannot run {}", program.display()))?;
    let time = start.elapsed();
    ensure!(
        matches!(output.status.code(), Some(0 | 1)),
        "deltanet replay failed ({}): {}",
        output.status,
        String::from_utf8_lossy(&output.stderr).trim()
    );
    let summary: Summary = serde_json::from_slice(&output.stdout)
        .context("expected a summary from deltanet replay")?;
    let found = summary.operations;
    ensure!(found == operations, "deltanet replayed {found} operations, expected {operations}");
    Ok(Measurement {
        operations,
        ns_per_operation: Some(time.as_nanos() as f64 / operations as f64),
        verdicts: Verdicts { looping: summary.looping_operations, digest: None },
        ..Measurement::default()
    })
}
