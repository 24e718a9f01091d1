#![doc = include_str!("../README.md")]

mod baseline;
mod compare;
mod contention;
mod differential;
mod evaluation;
mod headers;
mod machine;
mod openflow;
mod routers;
mod run;
mod shuffle;
mod trace;
mod value_name;
mod workload;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

use compare::Comparison;
use contention::Contention;
use differential::Differential;
use evaluation::Evaluation;
use headers::Headers;
use openflow::Proxy;
use routers::Routers;
use run::Job;
use workload::Workload;

/// Every system gets the allocator that the `deltanet` program uses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Reproduces the Delta-net paper's evaluation against its two verifiers.
///
/// Every operation gets a loop check. Generating operations is never timed. Workloads use the maps
/// and prefixes in the folder that DELTANET_DATA names, and generated stand-ins without it.
#[derive(Debug, Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Runs the whole evaluation, and writes its tables, plots and raw results
    ///
    /// Each measurement runs in its own process and is saved at once, so the same command resumes
    /// an evaluation that was stopped. No time is reported unless all systems agree on the answers.
    Evaluate(Evaluation),
    /// Measures one system on one workload, and prints the result as JSON
    Run {
        #[command(flatten)]
        job: Job,
        /// In the process mode, a file that `generate` wrote for this workload [default: a temporary one]
        #[arg(long, value_name = "FILE")]
        trace_file: Option<PathBuf>,
    },
    /// Measures latency among threads: the pipeline beside the same engine behind an RwLock
    Contention(Contention),
    /// Builds another revision beside this tree, and measures both in turns
    Compare(Comparison),
    /// Compares the engine, in every mode, with the Delta-net baseline on many seeded traces
    Differential(Differential),
    /// Measures a generated network with conditions or many default routes, and prints the result as JSON
    Headers(Headers),
    /// Measures routers with full tables, and prints the result as JSON
    Routers(Routers),
    /// Measures `deltanet proxy` against a direct connection; needs Open vSwitch
    Proxy(Proxy),
    /// Writes a workload to standard output as Delta-net text
    Generate(Workload),
}

fn execute(command: Command) -> Result<()> {
    let data = workload::data_folder();
    let data = data.as_deref();
    if data.is_none() {
        eprintln!("note: DELTANET_DATA is not set, so maps and prefixes are generated stand-ins");
    }
    match command {
        Command::Evaluate(evaluation) => evaluation.run(data),
        Command::Run { job, trace_file } => {
            let measurement = run::measure(job, data, trace_file.as_deref())?;
            Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&measurement)?)?)
        }
        Command::Contention(contention) => contention.run(data, io::stdout()),
        Command::Compare(comparison) => comparison.run(data, io::stdout()),
        Command::Differential(check) => check.run(data, io::stdout()),
        Command::Headers(headers) => headers.run(data, io::stdout().lock()),
        Command::Routers(routers) => routers.run(io::stdout().lock()),
        Command::Proxy(proxy) => proxy.run(io::stdout().lock()),
        Command::Generate(workload) => Ok(workload.trace(data)?.write(io::stdout().lock())?),
    }
}

fn main() -> ExitCode {
    let is_closed_pipe = |error: &anyhow::Error| {
        error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    };
    match execute(Arguments::parse().command) {
        Err(error) if !is_closed_pipe(&error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
        _ => ExitCode::SUCCESS,
    }
}
