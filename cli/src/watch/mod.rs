//! `deltanet watch`: loops and broken policies as they start and clear.
//!
//! A source's thread submits each change to the pipeline, whose writer gives it a version of its
//! own. The main thread is the reader: it checks each version's delta-graph and prints.

mod episode;
mod event;
mod intake;
mod lines;
mod monitor;
mod summary;

use anyhow::Result;
use clap::Args;

use self::monitor::Monitor;
use crate::flags::{Global, Inputs, Policies};
use crate::output::Output;

#[derive(Args)]
#[command(mut_arg("paths", |paths| paths.help(
    "What to follow, usually - for standard input. Any inputs before it are the starting state"
)))]
pub struct Watch {
    #[command(flatten)]
    inputs: Inputs,
    /// Refuse each operation that would introduce a loop or break a policy, and answer every
    /// operation with accepted or refused
    #[arg(long)]
    guard: bool,
    #[command(flatten)]
    policies: Policies,
}

impl Watch {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        let source = lines::open(&self.inputs.paths, self.inputs.reading, global.until, output)?;
        Monitor::run(source, &self.policies, self.guard, output)
    }
}
