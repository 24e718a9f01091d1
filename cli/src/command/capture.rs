//! `deltanet capture`: Linux routers as a folder that every command reads.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use crate::output::Output;
use crate::output::wording::counted;

#[derive(Args)]
pub struct Capture {
    /// Where to write a sub-folder for each router
    #[arg(value_name = "FOLDER")]
    folder: PathBuf,
    /// Capture network namespaces instead of this host: by name, as NAME=/proc/PID/ns/net, or with no name all
    /// that `ip netns` lists
    #[arg(long, value_name = "NAME", num_args = 0.., value_delimiter = ',')]
    netns: Option<Vec<String>>,
}

#[derive(Serialize)]
struct CaptureLine {
    folder: String,
    routers: usize,
}

impl Capture {
    pub fn run(&self, output: &mut Output) -> Result<()> {
        let names = match &self.netns {
            Some(names) if names.is_empty() => named_namespaces()?,
            names => names.clone().unwrap_or_default(),
        };
        let notices: Vec<deltanet_formats::Notice> = cfg_select! {
            target_os = "linux" => deltanet_formats::capture(&self.folder, &names)?,
            _ => anyhow::bail!("only Linux can be captured"),
        };
        notices.iter().for_each(|notice| output.notice("note", notice));
        let line =
            CaptureLine { folder: self.folder.display().to_string(), routers: names.len().max(1) };
        if output.is_json() {
            return Ok(output.record("capture", line)?);
        }
        Ok(output.line(format_args!(
            "Wrote {} to {}.",
            counted(line.routers as u64, "router"),
            line.folder
        ))?)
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
