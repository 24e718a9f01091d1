//! Workloads: what to generate or read, and at which size.

mod churn;
mod fat_tree;
mod kind;
pub mod prefixes;
mod recorded;
mod table;
#[cfg(test)]
mod tests;
mod topology;

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use ipnet::IpNet;

use crate::trace::Trace;
use crate::value_name::value_name;
use churn::Outages;
use fat_tree::FatTree;
pub use kind::Kind;
use prefixes::Family;
pub use table::Priorities;
use table::{Delivery, Routing, Sequel, Table};
use topology::Topology;

const AIRTEL_SNAPSHOT: &str = "airtel/snapshot.csv";
const FLAPS: u64 = 20;

/// The folder of public data, if `DELTANET_DATA` names one.
pub fn data_folder() -> Option<PathBuf> {
    std::env::var_os("DELTANET_DATA").filter(|folder| !folder.is_empty()).map(PathBuf::from)
}

/// Everything that determines a trace, apart from the data folder.
#[derive(Args, Clone, Copy, Debug, PartialEq, Eq)]
pub struct Workload {
    /// The network and what happens to it
    #[arg(long = "workload", value_name = "NAME", default_value = "rf1755")]
    pub kind: Kind,
    /// How many prefixes [default: the workload's full size]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4_000_000))]
    pub prefixes: Option<u32>,
    /// How rules are ranked [default: random on the Rocketfuel maps, otherwise longest]
    #[arg(long)]
    pub priorities: Option<Priorities>,
    /// Insert rules in random order, not prefix by prefix
    #[arg(long)]
    pub shuffle: bool,
    /// End the trace as soon as the tables are full
    #[arg(long)]
    pub load_only: bool,
    /// Picks the prefixes, their egresses, the priorities and the orders
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
}

impl Workload {
    /// The workload at its full size.
    pub fn new(kind: Kind, seed: u64) -> Self {
        Self { kind, prefixes: None, priorities: None, shuffle: false, load_only: false, seed }
    }

    pub fn prefixes(&self) -> u32 {
        self.prefixes.unwrap_or(self.kind.full_prefixes())
    }

    pub fn priorities(&self) -> Priorities {
        let usual =
            if self.kind.map().is_some() { Priorities::Random } else { Priorities::Longest };
        self.priorities.unwrap_or(usual)
    }

    pub fn is_reduced(&self) -> bool {
        self.prefixes() < self.kind.full_prefixes()
    }

    /// Whether filling the tables is part of the experiment, or only sets the stage.
    pub fn times_load(&self) -> bool {
        self.kind != Kind::Flap || self.load_only
    }

    /// A name for tables.
    pub fn title(&self) -> String {
        match self.priorities() {
            _ if !Kind::ROCKETFUEL.contains(&self.kind) => self.kind.title().to_owned(),
            Priorities::Random => format!("{}, random", self.kind.title()),
            Priorities::Longest => format!("{}, longest prefix", self.kind.title()),
        }
    }

    /// The flags that select this workload.
    pub fn arguments(&self) -> Vec<String> {
        let mut arguments =
            vec![format!("--workload={}", value_name(&self.kind)), format!("--seed={}", self.seed)];
        arguments.extend(self.prefixes.map(|count| format!("--prefixes={count}")));
        arguments.extend(self.priorities.map(|kind| format!("--priorities={}", value_name(&kind))));
        arguments.extend(self.shuffle.then(|| "--shuffle".to_owned()));
        arguments.extend(self.load_only.then(|| "--load-only".to_owned()));
        arguments
    }

    /// Builds the trace from the public data in `data`, or else from stand-ins.
    pub fn trace(&self, data: Option<&Path>) -> Result<Trace> {
        let (name, count, seed) = (value_name(&self.kind), self.prefixes(), self.seed);
        ensure!(
            self.kind.is_table() || (!self.shuffle && self.priorities.is_none()),
            "{name} has its own priorities and order: leave out --priorities and --shuffle"
        );
        let mut trace = match (self.kind, data) {
            (Kind::Airtel, Some(data)) => recorded::trace(&data.join(AIRTEL_SNAPSHOT), count)?,
            (Kind::Airtel, None) => self.churn(data, Outages::None)?,
            (Kind::AirtelLinks, _) => self.churn(data, Outages::EachCable)?,
            (Kind::AirtelPairs, _) => self.churn(data, Outages::EachPair)?,
            (Kind::Stanford, Some(data)) => {
                recorded::trace(&data.join("stanford-ports.csv"), count)?
            }
            (Kind::Stanford | Kind::FatTree, _) => {
                let tree = FatTree { k: if self.kind == Kind::FatTree { 48 } else { 4 } };
                tree.table(count, self.priorities(), seed)
                    .into_trace(self.shuffle, Sequel::Removals)
            }
            _ => self.routed(data)?,
        };
        if self.load_only {
            trace.len = trace.load;
        }
        Ok(trace)
    }

    /// A table of Route Views prefixes.
    fn routed(&self, data: Option<&Path>) -> Result<Trace> {
        let family = if self.kind == Kind::Ipv6 { Family::Ipv6 } else { Family::Ipv4 };
        let mut prefixes = prefixes::sample(data, family, self.prefixes(), self.seed)?;
        let routing = match (self.kind.map(), data) {
            (Some(map), Some(data)) => {
                let path = data.join(format!("rocketfuel/{}.weights", map.system));
                Routing::shortest_paths(Topology::rocketfuel(&path)?, Delivery::Unmarked)
            }
            (Some(map), None) => {
                let topology = Topology::stand_in(map.routers, map.cables, self.seed);
                Routing::shortest_paths(topology, Delivery::Unmarked)
            }
            (None, _) if self.kind == Kind::Sparse => Routing::sparse(),
            (None, _) => Routing::shortest_paths(Topology::ring(4), Delivery::Marked),
        };
        let sequel = match self.kind {
            Kind::Ring => Sequel::Nothing,
            Kind::Flap => {
                prefixes.push(IpNet::default());
                Sequel::Flaps(FLAPS)
            }
            _ => Sequel::Removals,
        };
        let table = Table::new(routing, prefixes, self.priorities(), self.seed);
        Ok(table.into_trace(self.shuffle, sequel))
    }

    fn churn(&self, data: Option<&Path>, outages: Outages) -> Result<Trace> {
        let topology = match data {
            Some(data) => recorded::switches(&data.join(AIRTEL_SNAPSHOT))?,
            None => Topology::stand_in(16, 26, self.seed),
        };
        let switches = topology.len();
        ensure!(self.prefixes() >= switches, "expected a prefix for each of {switches} switches");
        let prefixes = prefixes::sample(data, Family::Ipv4, self.prefixes(), self.seed)?;
        Ok(churn::trace(topology, prefixes, outages))
    }
}

/// Equal exactly for workloads with the same trace, and fit for a file name.
impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", value_name(&self.kind), self.prefixes())?;
        if self.kind.is_table() {
            write!(f, "-{}", value_name(&self.priorities()))?;
        }
        let shuffled = if self.shuffle { "-shuffled" } else { "" };
        let load_only = if self.load_only { "-load" } else { "" };
        write!(f, "{shuffled}{load_only}-seed{}", self.seed)
    }
}
