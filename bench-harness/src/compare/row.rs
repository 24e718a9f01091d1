//! One thing to measure in either tree.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::tree::{Tree, output};
use crate::run::{Job, Measurement};

/// Named figures, and a digest of the answers behind them.
#[derive(Debug, Default)]
pub struct Sample {
    pub figures: Vec<(String, f64)>,
    pub answers: u64,
}

#[derive(Debug)]
pub enum Row {
    /// `deltanet` with these arguments, and the trace through a pipe at each end.
    Piped(Vec<String>),
    /// The probe, with these arguments.
    Probe(Vec<String>),
    /// The probe for what-ifs and sweeps, with these arguments.
    Question(Vec<String>),
    /// `deltanet replay --summary` of this file, which has this many lines.
    Replay(PathBuf, u64),
    /// `deltanet-bench contention`, with these arguments.
    Contention(Vec<String>),
    Job(Job),
}

impl Row {
    pub fn measure(&self, tree: &Tree, trace: &Path, lines: u64) -> Result<Sample> {
        match self {
            Self::Piped(arguments) => piped(tree, arguments, trace, lines),
            Self::Probe(arguments) => probe(tree, "examples/probe", arguments, "µs"),
            Self::Question(arguments) => probe(tree, "examples/questions", arguments, "ms"),
            Self::Replay(file, lines) => {
                let start = Instant::now();
                let printed = output(
                    tree.program("deltanet").args(["replay", "--summary", "--json"]).arg(file),
                )?;
                Ok(per_line(start.elapsed(), *lines, &printed))
            }
            Self::Contention(arguments) => {
                let table =
                    output(tree.program("deltanet-bench").arg("contention").args(arguments))?;
                Ok(Sample { figures: table.lines().flat_map(percentiles).collect(), answers: 0 })
            }
            Self::Job(job) => {
                let printed =
                    output(tree.program("deltanet-bench").arg("run").args(job.arguments()))?;
                Ok(of_measurement(&serde_json::from_str(&printed)?))
            }
        }
    }
}

fn probe(tree: &Tree, program: &str, arguments: &[String], unit: &str) -> Result<Sample> {
    let printed = output(tree.program(program).args(arguments))?;
    let (figure, answers) = printed.trim().split_once(' ').context("expected two numbers")?;
    Ok(Sample { figures: vec![(unit.into(), figure.parse()?)], answers: answers.parse()? })
}

fn per_line(time: Duration, lines: u64, printed: &str) -> Sample {
    let figures = vec![("µs a line".into(), time.as_secs_f64() * 1e6 / lines as f64)];
    Sample { figures, answers: digest_without_times(printed) }
}

fn piped(tree: &Tree, arguments: &[String], trace: &Path, lines: u64) -> Result<Sample> {
    let (mut input, start) = (File::open(trace)?, Instant::now());
    let mut command = tree.program("deltanet");
    command
        .args(arguments)
        .arg("-")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut child = command.spawn().context("cannot run deltanet")?;
    let (mut stdin, mut stdout) =
        child.stdin.take().zip(child.stdout.take()).context("no pipes")?;
    let mut printed = String::with_capacity(2 * fs::metadata(trace)?.len() as usize);
    thread::scope(|scope| {
        scope.spawn(move || io::copy(&mut input, &mut stdin));
        stdout.read_to_string(&mut printed)
    })?;
    let (status, time) = (child.wait()?, start.elapsed());
    ensure!(matches!(status.code(), Some(0 | 1)), "deltanet {arguments:?} failed ({status})");
    Ok(per_line(time, lines, &printed))
}

fn digest_without_times(printed: &str) -> u64 {
    let mut answers = DefaultHasher::new();
    for (index, part) in printed.split("\"duration_ms\":").enumerate() {
        part.trim_start_matches(|c| index > 0 && c != ',' && c != '}').hash(&mut answers);
    }
    answers.finish()
}

/// The p50 and the p99 of a row of the contention table.
fn percentiles(row: &str) -> Vec<(String, f64)> {
    let ["", what, system, _, p50, p99, ..] = row.split('|').map(str::trim).collect::<Vec<_>>()[..]
    else {
        return Vec::new();
    };
    let figure = |(name, cell): (&str, &str)| {
        Some((format!("{what}; {system}; {name}, µs"), cell.parse().ok()?))
    };
    [("p50", p50), ("p99", p99)].into_iter().filter_map(figure).collect()
}

fn of_measurement(measurement: &Measurement) -> Sample {
    let figures = [
        ("ns an operation", measurement.ns_per_operation),
        ("peak MB", measurement.peak_bytes.map(|bytes| bytes as f64 / 1e6)),
        ("sweep, ms", measurement.sweep.as_ref().map(|sweep| sweep.seconds * 1e3)),
    ];
    let figures = figures.into_iter().filter_map(|(name, figure)| Some((name.into(), figure?)));
    let verdicts = &measurement.verdicts;
    Sample { figures: figures.collect(), answers: verdicts.digest.unwrap_or(verdicts.looping) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_ignores_durations_and_nothing_else() {
        let digest = |time, line| {
            digest_without_times(&format!(r#"{{"duration_ms":{time},"line":{line}}}"#))
        };
        assert_eq!(digest("0.5", 1), digest("12.25", 1));
        assert_ne!(digest("0.5", 1), digest("0.5", 2));
    }
}
