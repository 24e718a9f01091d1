//! `deltanet watch` and `deltanet proxy`: loops and broken policies as they start and clear.
//!
//! A source's thread hands over changes as they come. The main thread applies them one by one, and looks
//! at the delta-graph of the few that may start or end something.

mod episode;
mod event;
mod intake;
mod journal;
mod lines;
#[cfg(target_os = "linux")]
mod live;
mod proxy;
mod summary;
mod watcher;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;

pub use self::proxy::Proxy;
use self::watcher::Watcher;
use crate::flags::{Global, Inputs, Policies};
use crate::output::Output;

#[derive(Args)]
#[command(mut_arg("paths", |paths| paths.required(false).required_unless_present("netns").help(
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
    /// Follow live Linux routers instead: network namespaces by name, or as NAME=/proc/PID/ns/net
    #[arg(long, value_name = "NAME", num_args = 1.., value_delimiter = ',', conflicts_with_all = ["paths", "guard", "format", "strict"])]
    netns: Vec<String>,
    /// With --netns: the links that addresses leave open, as lines of `router interface router interface`
    #[arg(long, value_name = "FILE", requires = "netns", conflicts_with = "paths")]
    cables: Option<PathBuf>,
}

impl Watch {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        let source = if self.netns.is_empty() {
            lines::open(&self.inputs.paths, &self.inputs.reading, global.until, output)?
        } else {
            ensure!(global.until.is_none(), "--until counts lines, and --netns has none");
            cfg_select! {
                target_os = "linux" => live::open(&self.netns, self.cables.as_deref(), &self.inputs.reading, output)?,
                _ => anyhow::bail!("--netns needs Linux; here, check a folder of captures"),
            }
        };
        Watcher::run(source, &self.policies, self.guard, output)
    }
}
