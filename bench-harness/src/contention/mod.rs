//! Latency under contention: the pipeline beside the same engine behind a `parking_lot::RwLock`.

mod scenario;
mod system;

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use deltanet_engine::{Batch, Check, Network, Operation};
use hdrhistogram::Histogram;

use crate::machine::Machine;
use crate::run::Encoder;
use crate::shuffle::mix;
use crate::trace::{Trace, blocks};
use crate::workload::Workload;
use scenario::Scenario;
use system::{Sharing, System};

/// The most rules that are removed and put back.
const CHURNED_RULES: u64 = 1 << 16;
const LOAD_BATCH: u64 = 1 << 20;

/// The flags of the experiment.
#[derive(Args, Debug)]
pub struct Contention {
    #[command(flatten)]
    workload: Workload,
    /// How long each row takes samples
    #[arg(long, value_name = "N", default_value_t = 5000)]
    milliseconds: u64,
}

impl Contention {
    /// Fills the workload's tables, and prints a Markdown row for each scenario and system.
    pub fn run(&self, data: Option<&Path>, mut output: impl Write) -> Result<()> {
        let trace = self.workload.trace(data)?;
        let mut network = load(&trace);
        let (churn, rules) = (churn(&trace), network.rule_count());
        ensure!(!churn.is_empty(), "the workload has no rules");
        let repair: Batch =
            churn.iter().filter(|operation| !operation.is_removal()).cloned().collect();

        let (Machine { processor, cores, .. }, origin) =
            (Machine::current(), self.workload.kind.origin(data.is_some()));
        writeln!(
            output,
            "{} ({origin}), {rules} rules. {processor}, {cores} cores.\n",
            self.workload.title()
        )?;
        writeln!(output, "| What | System | Samples | p50, µs | p99, µs | p99.9, µs |")?;
        writeln!(output, "| --- | --- | ---: | ---: | ---: | ---: |")?;
        for scenario in Scenario::ALL {
            for sharing in Sharing::ALL {
                // The network is handed on, since a kept clone would make the locked engine copy too.
                let system = System::start(sharing, network)?;
                let samples =
                    scenario.measure(&system, &churn, Duration::from_millis(self.milliseconds))?;
                writeln!(
                    output,
                    "| {} | {} | {} |",
                    scenario.title(),
                    sharing.title(),
                    cells(&samples)
                )?;
                network = system.into_network();
                network.apply_batch(&repair, Check::Skip);
            }
        }
        Ok(())
    }
}

fn load(trace: &Trace) -> Network {
    let (encoder, mut network, mut parts) = (Encoder::new(trace), Network::new(), Vec::new());
    for block in blocks(0..trace.load, LOAD_BATCH) {
        encoder.batches(block, LOAD_BATCH, &mut parts);
        network.apply_batch(&parts[0].batch, Check::Skip);
    }
    network
}

/// The removal of a random tenth of the rules at most, and then their insertion.
fn churn(trace: &Trace) -> Vec<Operation> {
    let (encoder, mut chosen) = (Encoder::new(trace), BTreeSet::new());
    let indexes =
        (0..trace.load.div_ceil(10).min(CHURNED_RULES)).map(|draw| mix(draw) % trace.load);
    let operations = indexes
        .filter(|&index| chosen.insert(index))
        .flat_map(|index| encoder.operations(index..index + 1));
    let insertions: Vec<Operation> =
        operations.filter(|operation| !operation.is_removal()).collect();
    let removals = insertions.iter().map(|insertion| Operation::Remove(insertion.rule().clone()));
    removals.chain(insertions.iter().cloned()).collect()
}

/// A percentile is left out unless at least one sample lies beyond it.
fn cells(samples: &Histogram<u64>) -> String {
    let percentiles = [(0.5, 2), (0.99, 100), (0.999, 1000)].map(|(quantile, needed)| {
        if samples.len() < needed {
            return "too few".to_owned();
        }
        let microseconds = samples.value_at_quantile(quantile) as f64 / 1e3;
        format!("{microseconds:.*}", if microseconds < 10.0 { 2 } else { 0 })
    });
    format!("{} | {}", samples.len(), percentiles.join(" | "))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Kind;

    fn small() -> Workload {
        Workload { prefixes: Some(200), ..Workload::new(Kind::Ring, 1) }
    }

    #[test]
    fn every_system_applies_every_write() {
        let trace = small().trace(None).unwrap();
        let churn = churn(&trace);
        let (removals, insertions) = churn.split_at(churn.len() / 2);
        for sharing in Sharing::ALL {
            let system = System::start(sharing, load(&trace)).unwrap();
            removals.iter().for_each(|removal| system.write(removal.clone()).unwrap());
            assert_eq!(system.read(Network::rule_count) as usize, 800 - removals.len());
            system.write_batches([&insertions.iter().cloned().collect()].into_iter()).unwrap();
            assert_eq!(system.into_network().rule_count(), 800);
        }
    }

    #[test]
    fn the_table_has_a_row_for_each_scenario_and_system_and_no_percentile_without_samples() {
        let mut table = Vec::new();
        Contention { workload: small(), milliseconds: 0 }.run(None, &mut table).unwrap();
        let table = String::from_utf8(table).unwrap();
        assert_eq!(
            table
                .lines()
                .filter(|row| row.ends_with("| 1 | too few | too few | too few |"))
                .count(),
            9
        );
    }
}
