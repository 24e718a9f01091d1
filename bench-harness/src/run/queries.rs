//! What the harness asks of the engine's network, however that was built.

use std::ops::ControlFlow;
use std::time::Instant;

use anyhow::Result;
use deltanet_engine::{Count, Detail, Network, Reaction, Sweep};

use super::measurement::{Census, SweepAnswers, SweepTimes};
use crate::baseline::Impact;

pub fn census(network: &Network) -> Census {
    let stats = network.stats();
    Census {
        rules: stats.rules,
        atoms: Some(stats.atoms),
        nodes: Some(stats.nodes),
        links: Some(stats.links),
    }
}

/// Like the baselines, the engine has its list of links before the clock starts.
pub fn sweep(network: &Network) -> Result<SweepTimes> {
    let sweep = Sweep::directed_links(network).reaction(Reaction::Fallback).detail(Detail::Counts);
    let mut results = Vec::new();
    let start = Instant::now();
    network.query().sweep(&sweep, |result| {
        results.push(result);
        ControlFlow::Continue(())
    })?;
    let seconds = start.elapsed().as_secs_f64();
    let mut answers = SweepAnswers::default();
    for result in &results {
        let impact = Impact {
            affected: addresses(result.affected.count),
            stranded: addresses(result.stranded.count),
            looping: addresses(result.looping.count),
        };
        for link in result.failures.iter().flat_map(|failure| failure.links()) {
            answers.add(link.from.as_str(), link.to.as_str(), impact);
        }
    }
    Ok(SweepTimes { seconds, subgraph_seconds: None, answers })
}

fn addresses(count: Count) -> u128 {
    count.ipv6().to_u128().unwrap_or(u128::MAX).saturating_add(count.ipv4().into())
}
