//! The `deltanet` program: arguments, output and progress around the engine and the readers.

mod command;
mod destination;
mod feed;
mod flags;
mod output;
mod report;
mod scenario;
mod watch;

use std::io;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand};
use deltanet_engine::TooComplex;

use crate::output::Output;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const EPILOGUE: &str = "\
An INPUT is a file of Delta-net text (+10.0.0.0/8,node,next-hop,priority,conditions,rewrites),
- for standard input, or a folder: routers' tables (Linux, Arista, Cisco, Juniper, FRR, CSV),
Open vSwitch flows or APKeep data.

Exit status: 0 no violation, 1 a loop or a broken policy, certain or possible, 2 bad input or usage.";

/// Checks a network's forwarding rules for loops, broken policies and the effects of failures
#[derive(Parser)]
#[command(name = "deltanet", version, after_help = EPILOGUE)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: flags::Global,
}

#[derive(Subcommand)]
enum Command {
    /// Check every operation against the state just before it
    Replay(command::Replay),
    /// Check the final state for loops and broken policies
    Check(command::Check),
    /// Follow changes as they come, and report each loop when it starts and when it clears
    Watch(watch::Watch),
    /// Sit between an OpenFlow 1.3 controller and its switches, and check or guard each change
    Proxy(watch::Proxy),
    /// Find the packets that get from one node to another
    Reach(command::Reach),
    /// Follow one packet along every path, with the rule at each hop
    Trace(command::Trace),
    /// Find the packets that use a link
    Label(command::Label),
    /// Compare two states: which packets changed their fate, and where
    Diff(command::Diff),
    /// Fail links or nodes, or try rule changes, and see what breaks
    WhatIf(command::WhatIf),
    /// Try every failure, or every combination of failures
    Sweep(command::Sweep),
    /// Write one HTML page: topology, loops, broken policies and costly links
    Report(command::Report),
    /// Write any input as Delta-net text
    Convert(command::Convert),
    /// Write the tables of this Linux host, its network namespaces or its Open vSwitch as a folder
    Capture(command::Capture),
}

fn run(Arguments { command, global }: Arguments, output: &mut Output) -> Result<()> {
    if let Some(threads) = global.threads {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into());
        pool.build_global().with_context(|| format!("cannot start {threads} threads"))?;
    }
    match command {
        Command::Replay(replay) => replay.run(&global, output),
        Command::Check(check) => check.run(&global, output),
        Command::Watch(watch) => watch.run(&global, output),
        Command::Proxy(proxy) => proxy.run(output),
        Command::Reach(reach) => reach.run(&global, output),
        Command::Trace(trace) => trace.run(&global, output),
        Command::Label(label) => label.run(&global, output),
        Command::Diff(diff) => diff.run(&global, output),
        Command::WhatIf(what_if) => what_if.run(&global, output),
        Command::Sweep(sweep) => sweep.run(&global, output),
        Command::Report(report) => report.run(&global, output),
        Command::Convert(convert) => convert.run(&global, output),
        Command::Capture(capture) => capture.run(output),
    }?;
    output.finish()?;
    ensure!(!(global.exact && output.is_approximate()), "the result is approximate (--exact)");
    Ok(())
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// The flag that gets past a reader's error, as the end of its message.
fn remedy(error: &anyhow::Error) -> &'static str {
    match error.downcast_ref::<deltanet_formats::Error>().and_then(|error| error.option()) {
        Some("format") => "; choose one with --format",
        Some("skip_unsupported") => {
            "; --skip-unsupported leaves such lines out, for an approximate result"
        }
        _ => "",
    }
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let mut output = Output::new(arguments.global.json, arguments.global.limit());
    let result =
        TooComplex::catch(|| run(arguments, &mut output)).unwrap_or_else(|error| Err(error.into()));
    output.end_progress();
    match result {
        Err(error) if !is_closed_pipe(&error) => {
            output.notice("error", format_args!("{error:#}{}", remedy(&error)));
            ExitCode::from(2)
        }
        _ => ExitCode::from(u8::from(output.saw_violation())),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_flags_are_consistent() {
        super::Arguments::command().debug_assert();
    }
}
