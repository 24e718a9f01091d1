//! The async forms, under tokio.

use std::time::Duration;

use deltanet_concurrency::{Config, Refusal, SubmitError, Version, WaitError};
use tokio::time::timeout;

use crate::fixtures::{hold, routers, routes, start};

const MOMENT: Duration = Duration::from_millis(2);

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn many_tasks_share_a_queue_of_one_and_a_subscriber_sees_every_version() {
    let verifier = start(Config::default().queue_capacity(1));
    let (mut subscription, reader) = (verifier.reader().subscribe(usize::MAX), verifier.reader());
    let follower = tokio::spawn(async move {
        let mut changes = 0;
        while let Ok(update) = subscription.recv_async().await {
            assert!(!update.lagged());
            changes += update.delta.changes().len();
        }
        changes
    });
    let waiter = tokio::spawn(async move { reader.wait_for_async(Version(50)).await });
    let task = |index: usize| {
        let (submitter, node) = (verifier.submitter(), format!("n{index}"));
        tokio::spawn(async move {
            submitter.submit_async(routes(&[(&node, "y")])).await.unwrap().await.unwrap();
            let (snapshot, _) = submitter.commit_async(routes(&[(&node, "z")])).await.unwrap();
            assert_eq!(snapshot.rules_at(&node).unwrap()[0].action().to_string(), "z");
        })
    };
    for task in Vec::from_iter((0..50).map(task)) {
        task.await.unwrap();
    }
    assert!(waiter.await.unwrap().unwrap().version() >= Version(50));
    drop(verifier);
    assert_eq!(follower.await.unwrap(), 100);
}

/// One thread runs the timers too, so a call that blocked it would hang.
#[tokio::test]
async fn a_dropped_future_submits_nothing_and_loses_nothing() {
    let verifier = start(Config::default().queue_capacity(1));
    let (submitter, reader) = (verifier.submitter(), verifier.reader());
    let (held, mut subscription) = (hold(&verifier), reader.subscribe(4));
    let first = submitter.submit_async(routes(&[("a", "z")])).await.unwrap();
    assert!(timeout(MOMENT, submitter.submit_async(routes(&[("b", "z")]))).await.is_err());
    assert!(timeout(MOMENT, subscription.recv_async()).await.is_err());
    assert!(timeout(MOMENT, reader.wait_for_async(Version(1))).await.is_err());
    drop(held);
    assert_eq!(first.await.unwrap().version, Version(1));
    assert_eq!(routers(&verifier.shutdown()), ["a"]);

    assert_eq!(subscription.recv_async().await.unwrap().snapshot.version(), Version(1));
    assert_eq!(subscription.recv_async().await.unwrap_err(), WaitError::Closed);
    assert_eq!(reader.wait_for_async(Version(2)).await.unwrap_err(), WaitError::Closed);
    assert!(matches!(submitter.submit_async(routes(&[])).await, Err(SubmitError::Closed(_))));
    assert!(matches!(submitter.commit_async(routes(&[])).await, Err(Refusal::Closed)));
}
