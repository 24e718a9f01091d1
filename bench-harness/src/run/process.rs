//! Times the whole `deltanet` program on a trace in a file.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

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

/// Writes a trace, and waits until no writing to disk can disturb a timing.
pub fn write_trace_file(trace: &Trace, path: &Path) -> Result<()> {
    let written = File::create(path).and_then(|file| {
        trace.write(&file)?;
        file.sync_all()
    });
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// Replays `file`, which holds `trace`, or else a temporary file.
pub fn measure(trace: &Trace, file: Option<&Path>) -> Result<Measurement> {
    let program = program()?;
    if let Some(file) = file {
        return replay(&program, file, trace.len);
    }
    let folder = tempfile::tempdir().context("cannot create a temporary folder")?;
    let file = folder.path().join("trace.csv");
    write_trace_file(trace, &file)?;
    replay(&program, &file, trace.len)
}

fn replay(program: &Path, file: &Path, operations: u64) -> Result<Measurement> {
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
