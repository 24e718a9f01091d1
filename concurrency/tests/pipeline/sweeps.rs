use std::net::Ipv4Addr;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use deltanet_concurrency::{Verifier, Version};
use deltanet_engine::{Action, Batch, Check, Detail, Network, Operation, Priority, Rule, Sweep};
use ipnet::Ipv4Net;

const NODES: u32 = 8;

/// For each node and prefix, a random next hop and a random fallback.
fn random_tables(seed: u64) -> Batch {
    let mut rng = fastrand::Rng::with_seed(seed);
    let keys = (0..=255)
        .flat_map(|third| (0..NODES).flat_map(move |node| [(third, node, 1), (third, node, 2)]));
    keys.map(|(third, node, priority)| {
        let prefix = Ipv4Net::new(Ipv4Addr::new(10, 0, third, 0), 24).unwrap();
        let next = Action::forward(format!("n{}", node + rng.u32(1..4)));
        let next = if rng.u8(..10) == 0 { Action::forward("n0") } else { next };
        Operation::Insert(
            Rule::new(format!("n{node}"), prefix.into(), next).with_priority(Priority(priority)),
        )
    })
    .collect()
}

fn sweep(network: &Network, mut between_results: impl FnMut()) -> Vec<String> {
    let mut results = Vec::new();
    let each = |result| {
        results.push(format!("{result:?}"));
        between_results();
        ControlFlow::Continue(())
    };
    network.query().sweep(&Sweep::links(network).detail(Detail::Sets), each).unwrap();
    results
}

#[test]
fn a_sweep_on_a_snapshot_gives_the_same_answer_while_the_writer_runs_at_full_speed() {
    let build = || {
        let mut network = Network::new();
        network.apply_batch(&random_tables(0), Check::Skip);
        network
    };
    let expected = sweep(&build(), || {});
    let verifier = Verifier::start(build()).unwrap();
    let (submitter, reader, done) =
        (verifier.submitter(), verifier.reader(), AtomicBool::new(false));
    let snapshot = reader.snapshot();

    let during = thread::scope(|scope| {
        scope.spawn(|| {
            // Two in flight, so that the writer always finds the next one waiting.
            let mut pending = submitter.submit(random_tables(1)).unwrap();
            for seed in (2..).take_while(|_| !done.load(Ordering::Acquire)) {
                std::mem::replace(&mut pending, submitter.submit(random_tables(seed)).unwrap())
                    .wait()
                    .unwrap();
            }
        });
        // Each version rewrites every rule, and at least one falls between any two results.
        let next_version = || drop(reader.wait_for(Version(reader.snapshot().version().0 + 1)));
        let sweeps =
            scope.spawn(move || [sweep(&snapshot, next_version), sweep(&snapshot, || {})]).join();
        done.store(true, Ordering::Release);
        sweeps.unwrap()
    });
    assert_eq!(during, [expected.clone(), expected.clone()]);
    assert_ne!(sweep(&verifier.shutdown(), || {}), expected, "the live network has moved on");
}
