//! Runs a model, and makes the few rules that models need.

use deltanet_concurrency::{Config, Verifier};
use deltanet_engine::{Action, Batch, Network, Operation, Rule};
use loom::thread::{Builder, JoinHandle};

/// `LOOM_MAX_PREEMPTIONS` overrides it.
const PREEMPTIONS: usize = 4;

/// Checks `model` against a verifier with an empty network, under every schedule.
pub(crate) fn check(config: Config, model: fn(Verifier)) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(PREEMPTIONS);
    builder.check(move || {
        // Whether the freeing thread is woken depends on the clock, and a model must repeat exactly.
        let config = config.clone().reclaim_backlog(0);
        spawn(move || model(Verifier::with_config(Network::new(), config).unwrap()))
            .join()
            .unwrap();
    });
}

/// A model thread with enough stack for the engine.
pub(crate) fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    Builder::new().stack_size(1 << 16).spawn(work).unwrap()
}

/// One insertion for each `(node, next hop)`, all for one prefix.
pub(crate) fn routes(hops: &[(&str, &str)]) -> Batch {
    let prefix = "10.0.0.0/8".parse().unwrap();
    hops.iter()
        .map(|&(from, to)| Operation::Insert(Rule::new(from, prefix, Action::forward(to))))
        .collect()
}

pub(crate) fn has_rule_at(network: &Network, node: &str) -> bool {
    network.rules().any(|rule| rule.node().as_str() == node)
}
