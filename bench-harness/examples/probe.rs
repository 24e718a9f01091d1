//! Times the controller's path through the libraries, and prints a figure and a digest of the answers.
//!
//! `deltanet-bench compare` builds this file in both trees, so it uses only the API of the first release.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

use anyhow::{Result, bail};
use deltanet_concurrency::{Guard, Receipt, Submission, Verifier};
use deltanet_engine::{
    Action, Check, IpNet, Network, Operation, Pattern, Policy, Requirement, Rule,
};
use deltanet_formats::{Input, Options};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// How many receipts a stream leaves outstanding.
const WINDOW: usize = 4096;
const ADDED_NODES: usize = 200;

/// Submits each operation of a trace by itself under `loop_free`. Microseconds for each.
fn stream(trace: &str, answers: &mut DefaultHasher) -> Result<f64> {
    let mut operations: Vec<Operation> = Vec::new();
    for chunk in Input::open(trace, &Options::new())? {
        operations.extend(chunk?.batch().iter());
    }
    let verifier = Verifier::start(Network::new())?;
    let (submitter, count) = (verifier.submitter(), operations.len());
    let mut note = |receipt: Receipt| match receipt.wait() {
        Ok(commit) => commit.report.outcome(0).hash(answers),
        Err(refusal) => refusal.to_string().hash(answers),
    };
    let (mut receipts, start) = (VecDeque::new(), Instant::now());
    for operation in operations {
        receipts.push_back(submitter.submit(Submission::new(operation).guard(Guard::loop_free()))?);
        if receipts.len() > WINDOW {
            receipts.pop_front().into_iter().for_each(&mut note);
        }
    }
    receipts.into_iter().for_each(note);
    Ok(start.elapsed().as_secs_f64() * 1e6 / count as f64)
}

/// Adds hosts with one route each to `nodes` of them, under a policy whose sources are `sources`. The
/// median microseconds from submission to receipt.
fn add_nodes(nodes: usize, sources: &str, answers: &mut DefaultHasher) -> Result<f64> {
    let prefix: IpNet = "10.0.0.0/8".parse()?;
    let route =
        |from: &str, to: &str| Operation::Insert(Rule::new(from, prefix, Action::forward(to)));
    let host = |index: usize| route(&format!("h{index}"), &format!("s{}", index % 10));
    let switches = (0..10).map(|index| route(&format!("s{index}"), "z"));
    let mut network = Network::new();
    network.apply_batch(&switches.chain((0..nodes).map(host)).collect(), Check::Skip);
    let requirement =
        Requirement::reachable(vec![Pattern::glob(sources)], vec![Pattern::exact("z")]);
    let guard =
        Guard::policies(vec![Policy::new("p", requirement).within(prefix.into())], &network)?;

    let verifier = Verifier::start(network)?;
    let (submitter, mut times) = (verifier.submitter(), Vec::new());
    for index in nodes..nodes + ADDED_NODES {
        let submission =
            Submission::new(host(index)).guard(Guard::loop_free()).guard(guard.clone());
        let start = Instant::now();
        let answer = submitter.submit(submission)?.wait();
        times.push(start.elapsed());
        answer.is_ok().hash(answers);
    }
    times.sort_unstable();
    Ok(times[ADDED_NODES / 2].as_secs_f64() * 1e6)
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let mut answers = DefaultHasher::new();
    let figure = match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["stream", trace] => stream(trace, &mut answers)?,
        ["add-nodes", nodes, sources] => add_nodes(nodes.parse()?, sources, &mut answers)?,
        _ => bail!("usage: probe stream TRACE, or probe add-nodes COUNT SOURCES"),
    };
    println!("{figure} {}", answers.finish());
    Ok(())
}
