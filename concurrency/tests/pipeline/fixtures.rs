//! Rules, and a way to hold the writer still so that tests choose what it finds in the queue.

use crossbeam::channel::{Sender, bounded};
use deltanet_concurrency::{Config, Guard, Submission, Verifier};
use deltanet_engine::{Action, Batch, Network, Operation, Rule};

pub fn start(config: Config) -> Verifier {
    Verifier::with_config(Network::new(), config).unwrap()
}

pub fn rule(from: &str, to: &str) -> Rule {
    Rule::new(from, "10.0.0.0/8".parse().unwrap(), Action::forward(to))
}

pub fn routes(hops: &[(&str, &str)]) -> Batch {
    hops.iter().map(|(from, to)| Operation::Insert(rule(from, to))).collect()
}

/// `count` host routes at `node`, enough of which make a batch run in parallel.
pub fn host_routes(node: &str, count: u32) -> Batch {
    let prefix =
        |index: u32| std::net::IpAddr::from(index.wrapping_mul(2_654_435_761).to_be_bytes()).into();
    (0..count)
        .map(|index| Operation::Insert(Rule::new(node, prefix(index), Action::forward("z"))))
        .collect()
}

/// The nodes that have rules, sorted.
pub fn routers(network: &Network) -> Vec<String> {
    let mut nodes: Vec<String> = network.rules().map(|rule| rule.node().to_string()).collect();
    nodes.sort();
    nodes.dedup();
    nodes
}

/// While this lives, the writer is inside a guard. That guard then refuses, so it makes no version.
pub struct Hold {
    _release: Sender<()>,
}

pub fn hold(verifier: &Verifier) -> Hold {
    let (entered, has_entered) = bounded(1);
    let (release, released) = bounded::<()>(0);
    let guard = Guard::custom(move |_| {
        entered.send(())?;
        Ok(released.recv()?)
    });
    _ = verifier
        .submitter()
        .submit(Submission::new(routes(&[("held", "held")])).guard(guard))
        .unwrap();
    has_entered.recv().unwrap();
    Hold { _release: release }
}
