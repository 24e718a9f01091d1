use std::time::Duration;

use deltanet_concurrency::{Config, Update, Verifier, Version, WaitError};

use crate::fixtures::{routes, start};

fn commit(verifier: &Verifier, from: &str, to: &str) {
    verifier.submitter().submit(routes(&[(from, to)])).unwrap().wait().unwrap();
}

fn changed_nodes(update: &Update) -> Vec<String> {
    let mut nodes: Vec<String> =
        update.delta.changes().iter().map(|change| change.node.to_string()).collect();
    nodes.sort();
    nodes
}

#[test]
fn versions_arrive_in_order_each_with_its_delta_even_after_shutdown() {
    let verifier = start(Config::default());
    commit(&verifier, "a", "b");
    let subscription = verifier.reader().subscribe(3);
    assert_eq!(subscription.snapshot().version(), Version(1));
    for (from, to) in [("b", "a"), ("c", "a"), ("b", "z")] {
        commit(&verifier, from, to);
    }
    verifier.shutdown();
    let seen: Vec<_> = subscription
        .map(|update| {
            let loops = update.delta.loop_changes();
            (update.snapshot.version().0, update.skipped, loops.started.len(), loops.ended.len())
        })
        .collect();
    assert_eq!(seen, [(2, 0, 1, 0), (3, 0, 0, 0), (4, 0, 0, 1)]);
}

#[test]
fn a_slow_subscriber_is_told_that_it_lagged_and_catches_up_with_one_exact_delta() {
    let verifier = start(Config::default());
    commit(&verifier, "a", "z");
    let (mut slow, mut prompt) = (verifier.reader().subscribe(2), verifier.reader().subscribe(1));
    for (from, to) in [("b", "z"), ("a", "y"), ("c", "z"), ("a", "z"), ("d", "z")] {
        commit(&verifier, from, to);
        assert!(!prompt.try_recv().unwrap().lagged());
    }
    let update = slow.recv().unwrap();
    assert_eq!((update.lagged(), update.skipped, update.snapshot.version()), (true, 4, Version(6)));
    assert_eq!(changed_nodes(&update), ["b", "c", "d"], "a is back where it was");
    assert_eq!(slow.try_recv().unwrap_err(), WaitError::NotYet);

    commit(&verifier, "e", "z");
    let update = slow.recv_timeout(Duration::MAX).unwrap();
    assert!(!update.lagged());
    assert_eq!(changed_nodes(&update), ["e"]);
}

#[test]
fn a_subscription_tells_silence_from_shutdown() {
    let verifier = start(Config::default());
    let reader = verifier.reader();
    let mut subscription = reader.subscribe(0);
    assert_eq!(subscription.recv_timeout(Duration::from_millis(1)).unwrap_err(), WaitError::NotYet);
    verifier.shutdown();
    assert_eq!(subscription.try_recv().unwrap_err(), WaitError::Closed);
    assert_eq!(subscription.recv_timeout(Duration::MAX).unwrap_err(), WaitError::Closed);
    assert_eq!(reader.subscribe(1).recv().unwrap_err(), WaitError::Closed);
}
