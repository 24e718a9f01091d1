//! `deltanet capture`: Linux routers or Open vSwitch bridges as a folder that every command reads.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use crate::output::Output;
use crate::output::wording::counted;

#[derive(Args)]
pub struct Capture {
    /// Where to write the files
    #[arg(value_name = "FOLDER")]
    folder: PathBuf,
    /// Capture network namespaces instead of this host: by name, as NAME=/proc/PID/ns/net, or with no name all
    /// that `ip netns` lists
    #[arg(long, value_name = "NAME", num_args = 0.., value_delimiter = ',')]
    netns: Option<Vec<String>>,
    /// Capture bridges of the local Open vSwitch instead, or with no name all, with the cables between them
    #[arg(long, value_name = "BRIDGE", num_args = 0.., value_delimiter = ',', conflicts_with = "netns")]
    ovs: Option<Vec<String>>,
}

#[derive(Serialize)]
struct CaptureLine {
    folder: String,
    routers: usize,
    switches: usize,
}

impl Capture {
    pub fn run(&self, output: &mut Output) -> Result<()> {
        let names = match &self.netns {
            Some(names) if names.is_empty() => named_namespaces()?,
            names => names.clone().unwrap_or_default(),
        };
        let (switches, notices): (usize, Vec<deltanet_formats::Notice>) = cfg_select! {
            target_os = "linux" => match &self.ovs {
                Some(bridges) => deltanet_formats::capture_switches(&self.folder, bridges)?,
                None => (0, deltanet_formats::capture(&self.folder, &names)?),
            },
            _ => anyhow::bail!("only Linux can be captured"),
        };
        notices.iter().for_each(|notice| output.notice("note", notice));
        let (folder, routers) = (
            self.folder.display().to_string(),
            if self.ovs.is_some() { 0 } else { names.len().max(1) },
        );
        if output.is_json() {
            return Ok(output.record("capture", CaptureLine { folder, routers, switches })?);
        }
        let written = counted(
            (routers + switches) as u64,
            if self.ovs.is_some() { "bridge" } else { "router" },
        );
        Ok(output.line(format_args!("Wrote {written} to {folder}."))?)
    }
}

fn named_namespaces() -> Result<Vec<String>> {
    let entries = std::fs::read_dir("/var/run/netns").into_iter().flatten().flatten();
    let mut names: Vec<String> =
        entries.map(|entry| entry.file_name().display().to_string()).collect();
    names.sort_unstable();
    anyhow::ensure!(
        !names.is_empty(),
        "there is no named network namespace; `ip netns` lists them"
    );
    Ok(names)
}
