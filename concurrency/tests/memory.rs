//! What old versions cost. This is a program of its own, since it counts the whole process's heap.

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::sync::Mutex;

use deltanet_concurrency::{Config, Verifier};
use deltanet_engine::{Action, Batch, Check, Network, Operation, Rule};
use ipnet::Ipv4Net;
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

const NODES: u32 = 50;
const RULES: u32 = 50_000;

/// Sets the next hop of every rule, each shift differently.
fn tables(shift: u32) -> Batch {
    let rule = |index: u32| {
        let prefix = Ipv4Net::new(Ipv4Addr::from((index / NODES) << 8), 24).unwrap();
        let next = format!("edge{}", (index / NODES * 7 + index + shift) % 11);
        Rule::new(format!("n{}", index % NODES), prefix.into(), Action::forward(next))
    };
    (0..RULES).map(|index| Operation::Insert(rule(index))).collect()
}

/// A verifier, and the bytes that its network takes.
fn start() -> (Verifier, usize) {
    let batch = tables(0);
    let mut network = Network::new();
    let before = HEAP.current_usage();
    network.apply_batch(&batch, Check::Skip);
    let bytes = HEAP.current_usage() - before;
    let config = Config::default().queue_capacity(2).check(Check::Detect).threads(2);
    (Verifier::with_config(network, config).unwrap(), bytes)
}

/// Rewrites every rule in each of `versions` versions. Returns how many operations that took.
fn churn(verifier: &Verifier, versions: usize) -> u64 {
    let batches = [tables(1), tables(2)];
    let submit = |index: usize| verifier.submitter().submit(batches[index % 2].clone()).unwrap();
    (0..versions).map(|index| submit(index).wait().unwrap().report.counts().replaced).sum()
}

#[test]
fn a_snapshot_held_through_ten_million_operations_is_unchanged_and_freed_when_dropped() {
    let _alone = ONE_AT_A_TIME.lock();
    let (verifier, network_bytes) = start();
    let held = verifier.reader().snapshot();
    let labels = |network: &Network| -> Vec<_> {
        network.links().into_iter().map(|link| (network.label(&link).packets(), link)).collect()
    };
    let labels_before = labels(&held);

    assert_eq!(churn(&verifier, 200), 10_000_000);
    let last = verifier.shutdown();

    let original: HashSet<Rule> =
        tables(0).iter().map(|operation| operation.rule().clone()).collect();
    assert_eq!(held.rules().collect::<HashSet<_>>(), original);
    assert_eq!(labels(&held), labels_before);
    assert!(last.rules().all(|rule| !original.contains(&rule)));

    let before = HEAP.current_usage();
    drop(held);
    let freed = before.saturating_sub(HEAP.current_usage());
    assert!(freed > network_bytes / 2, "{freed} bytes freed of a network of {network_bytes}");
    assert!(freed < network_bytes * 2, "{freed} bytes kept alive by a network of {network_bytes}");
}

#[test]
fn a_stalled_subscriber_keeps_only_its_backlog_alive() {
    let _alone = ONE_AT_A_TIME.lock();
    let (verifier, network_bytes) = start();
    let before = HEAP.current_usage();
    let mut stalled = verifier.reader().subscribe(2);
    churn(&verifier, 40);

    // Its two versions, four with the freeing thread, one being freed, and room for scratch space.
    let grown = HEAP.current_usage().saturating_sub(before);
    let last_submission = RULES as usize * 32;
    assert!(
        grown < 10 * network_bytes + last_submission,
        "{grown} bytes for a network of {network_bytes}"
    );
    assert_eq!(stalled.recv().unwrap().skipped, 39);
}
