//! What the harness asks of the engine's network, however that was built.

use std::ops::ControlFlow;
use std::time::Instant;

use anyhow::Result;
use deltanet_engine::{Count, Detail, Failure, Network, Reaction, Scenario, Sweep};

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
pub fn sweep(network: &Network, by_link: bool) -> Result<SweepTimes> {
    let sweep = Sweep::directed_links(network).reaction(Reaction::Fallback).detail(Detail::Counts);
    let mut results: Vec<[Count; 3]> = Vec::new();
    let start = Instant::now();
    if by_link {
        for failure in sweep.failures() {
            let brief = network.query().what_if_brief(&Scenario::new().fail(failure.clone()))?;
            results.push([brief.affected.count, brief.stranded.count, brief.looping.count]);
        }
    } else {
        network.query().sweep(&sweep, |result| {
            results.push([result.affected.count, result.stranded.count, result.looping.count]);
            ControlFlow::Continue(())
        })?;
    }
    let seconds = start.elapsed().as_secs_f64();
    let mut answers = SweepAnswers::default();
    for (link, counts) in sweep.failures().iter().flat_map(Failure::links).zip(results) {
        let [affected, stranded, looping] = counts.map(addresses);
        answers.add(link.from.as_str(), link.to.as_str(), Impact { affected, stranded, looping });
    }
    Ok(SweepTimes { seconds, subgraph_seconds: None, answers })
}

fn addresses(count: Count) -> u128 {
    count.ipv6().to_u128().unwrap_or(u128::MAX).saturating_add(count.ipv4().into())
}
