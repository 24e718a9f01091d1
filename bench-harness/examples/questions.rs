//! Times what-ifs and sweeps, and prints a figure and a digest of the answers. Loading is not timed.
//!
//! `deltanet-bench compare` builds this file in both trees, so it uses only the API of the first release.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::Ipv4Addr;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use deltanet_engine::{
    Action, Batch, Check, IpNet, Network, Next, Node, Policy, Priority, Scenario, Sweep,
};
use deltanet_formats::{Devices, Input, Options, read_policies};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// What-ifs fail one link in this many.
const LINK_STRIDE: usize = 16;
const PREFIXES: usize = 2048;

fn load(trace: &str) -> Result<Network> {
    let mut network = Network::new();
    for chunk in Input::open(trace, &Options::new())? {
        network.apply_batch(chunk?.batch(), Check::Skip);
    }
    Ok(network)
}

/// The mean time of a what-if with everything that its answer holds.
fn what_if(network: &Network, answers: &mut DefaultHasher) -> Result<Duration> {
    let (sweep, mut time, mut count) = (Sweep::directed_links(network), Duration::ZERO, 0);
    for failure in sweep.failures().iter().step_by(LINK_STRIDE) {
        let start = Instant::now();
        let impact = network.query().what_if(&Scenario::new().fail(failure.clone()))?;
        (time, count) = (time + start.elapsed(), count + 1);
        [&impact.affected, &impact.stranded, &impact.looping].map(|set| set.count()).hash(answers);
        impact.loops.iter().for_each(|found| (&found.cycle, found.packets.count()).hash(answers));
        impact.subgraph.iter().for_each(|flow| (&flow.link, flow.packets.count).hash(answers));
        impact
            .lost
            .iter()
            .chain(&impact.stranded_at)
            .for_each(|loss| (&loss.node, loss.packets.count()).hash(answers));
    }
    Ok(time / count.max(1))
}

/// Every link in both directions. As in `deltanet sweep`, the links are listed before the clock starts and are
/// checked after.
fn sweep(
    network: &Network,
    policies: Vec<Policy>,
    answers: &mut DefaultHasher,
) -> Result<Duration> {
    let sweep = Sweep::new(Sweep::links(network).failures().to_vec()).policies(policies);
    let start = Instant::now();
    network.query().sweep(&sweep, |result| {
        ([result.affected.count, result.stranded.count, result.looping.count], result.broken)
            .hash(answers);
        ControlFlow::Continue(())
    })?;
    Ok(start.elapsed())
}

/// Shortest paths across a random map with two cables a node. Every second prefix lies inside the one before it.
fn generate(nodes: usize, has_ecmp: bool) -> Result<Network> {
    let below = |seed: (usize, usize), bound: usize| {
        let mut hasher = DefaultHasher::new();
        seed.hash(&mut hasher);
        hasher.finish() as usize % bound
    };
    let names: Vec<Node> = (0..nodes).map(|node| format!("n{node}").into()).collect();
    let mut neighbours: Vec<Vec<usize>> = vec![Vec::new(); nodes];
    for (high, cable) in (1..nodes).flat_map(|high| [(high, 0), (high, 1)]) {
        let low = below((high, cable), high);
        neighbours[high].push(low);
        neighbours[low].push(high);
    }
    let mut network = Network::new();
    for index in 0..PREFIXES {
        let prefix = IpNet::new(
            Ipv4Addr::from_bits((index as u32 / 2) << 16).into(),
            16 + 8 * (index % 2) as u8,
        )?;
        let (egress, mut distances) = (below((index, 2), nodes), vec![usize::MAX; nodes]);
        let (mut queue, mut batch) = (VecDeque::from([egress]), Batch::new());
        distances[egress] = 0;
        while let Some(node) = queue.pop_front() {
            let nearer = neighbours[node].iter().filter(|&&next| distances[next] < distances[node]);
            let hops = nearer.take(if has_ecmp { usize::MAX } else { 1 }).map(|&next| &names[next]);
            let action = Action::multipath(hops).unwrap_or_else(Action::local);
            batch.push_insert(
                names[node].as_str(),
                prefix,
                Priority(prefix.prefix_len().into()),
                Next::Action(&action),
            );
            for &next in &neighbours[node] {
                if distances[next] == usize::MAX {
                    distances[next] = distances[node] + 1;
                    queue.push_back(next);
                }
            }
        }
        network.apply_batch(&batch, Check::Skip);
    }
    Ok(network)
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let mut answers = DefaultHasher::new();
    let time = match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["what-if", trace] => what_if(&load(trace)?, &mut answers)?,
        ["sweep", trace] => sweep(&load(trace)?, Vec::new(), &mut answers)?,
        ["sweep", trace, policies] => {
            sweep(&load(trace)?, read_policies(policies, &Devices::default())?, &mut answers)?
        }
        [hops @ ("single" | "ecmp"), nodes] => {
            sweep(&generate(nodes.parse()?, hops == "ecmp")?, Vec::new(), &mut answers)?
        }
        _ => bail!(
            "usage: questions what-if TRACE, questions sweep TRACE [POLICIES], or questions single|ecmp NODES"
        ),
    };
    println!("{} {}", time.as_secs_f64() * 1e3, answers.finish());
    Ok(())
}
