//! Routers with full tables: loaded from their output, and watched live.

mod live;
mod tables;

use std::io::Write;
use std::net::Ipv4Addr;

use anyhow::Result;
use clap::{Args, Subcommand};

/// The flags of one measurement.
#[derive(Args, Debug)]
pub struct Routers {
    #[command(subcommand)]
    case: Case,
}

#[derive(Debug, Subcommand)]
enum Case {
    /// Loads a line of routers from a vendor's text, and checks it for loops
    Load(tables::Load),
    /// Times `deltanet watch --netns` on two network namespaces; needs root and iproute2
    Live(live::Live),
}

impl Routers {
    pub fn run(&self, mut output: impl Write) -> Result<()> {
        let json = match &self.case {
            Case::Load(load) => serde_json::to_string(&load.measure()?)?,
            Case::Live(live) => serde_json::to_string(&live.measure()?)?,
        };
        Ok(writeln!(output, "{json}")?)
    }
}

/// The first address of the /24 with this index, counting from 20.0.0.0.
pub fn network(index: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits((20 << 24) + (index << 8))
}
