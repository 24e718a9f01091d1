//! Subscribers miss nothing without being told.

use deltanet_concurrency::{Config, Subscription, Verifier};

use crate::model::{check, routes, spawn};

/// Each version adds one rule, so a network's rule count is its version.
fn publish(verifier: Verifier, nodes: &[&str]) {
    for node in nodes {
        _ = verifier.submitter().submit(routes(&[(node, "z")])).unwrap();
    }
    verifier.shutdown();
}

/// Follows to the end, and returns whether it ever lagged.
fn follow(subscription: Subscription, last: u64) -> bool {
    let (mut seen, mut lagged) = (subscription.snapshot().version().0, false);
    for update in subscription {
        let version = update.snapshot.version().0;
        assert_eq!(version, seen + 1 + update.skipped, "a gap without a lag notice");
        assert_eq!(update.delta.before().rule_count(), seen, "the delta starts elsewhere");
        assert_eq!(update.delta.after().rule_count(), version, "the delta ends elsewhere");
        (seen, lagged) = (version, lagged || update.lagged());
    }
    assert_eq!(seen, last, "the subscriber never caught up");
    lagged
}

#[test]
fn a_subscriber_gets_every_version_or_a_lag_notice() {
    check(Config::default().version_operations(1), |verifier| {
        let subscription = verifier.reader().subscribe(1);
        let subscriber = spawn(move || follow(subscription, 3));
        publish(verifier, &["a", "b", "c"]);
        subscriber.join().unwrap();
    });
}

#[test]
fn a_subscriber_that_joins_during_a_commit_misses_nothing() {
    check(Config::default().version_operations(1), |verifier| {
        let reader = verifier.reader();
        let subscriber = spawn(move || follow(reader.subscribe(2), 2));
        publish(verifier, &["a", "b"]);
        assert!(!subscriber.join().unwrap(), "a lag within the backlog");
    });
}
