use std::thread;
use std::time::Duration;

use deltanet_concurrency::{Config, SubmitError, Version};
use deltanet_engine::Batch;

use crate::fixtures::{hold, host_routes, routers, routes, start};

#[test]
fn a_lone_operation_is_published_without_waiting_for_more() {
    let verifier = start(Config::default());
    _ = verifier.submitter().submit(routes(&[("a", "b")])).unwrap();
    assert_eq!(routers(&verifier.reader().wait_for(Version(1)).unwrap()), ["a"]);
}

#[test]
fn a_full_queue_gives_the_submission_back_or_blocks() {
    let verifier = start(Config::default().queue_capacity(1));
    let submitter = verifier.submitter();
    let held = hold(&verifier);
    _ = submitter.try_submit(routes(&[("a", "z")])).unwrap();

    let error = submitter.try_submit(routes(&[("b", "z")])).unwrap_err();
    assert!(matches!(error, SubmitError::Full(_)));
    let error =
        submitter.submit_timeout(error.into_submission(), Duration::from_millis(1)).unwrap_err();
    assert!(matches!(error, SubmitError::Full(_)));

    let blocked = thread::spawn(move || submitter.submit(error.into_submission()).unwrap());
    drop(held);
    blocked.join().unwrap().wait().unwrap();
    assert_eq!(routers(&verifier.shutdown()), ["a", "b"]);
}

#[test]
fn a_version_takes_what_is_waiting_up_to_its_limit_and_splits_no_submission() {
    let verifier = start(Config::default().version_operations(4));
    let held = hold(&verifier);
    let receipts = [1, 3, 2, 3, 9, 1, 1]
        .map(|size| verifier.submitter().submit(host_routes("a", size)).unwrap());
    assert_eq!(verifier.metrics().queue_depth, 7);
    drop(held);
    assert_eq!(receipts.map(|receipt| receipt.wait().unwrap().version.0), [1, 1, 2, 3, 4, 5, 5]);

    let metrics = verifier.metrics();
    assert_eq!(
        (metrics.queue_depth, metrics.versions, metrics.committed, metrics.refused),
        (0, 5, 7, 1)
    );
    assert_eq!(
        (metrics.batches, metrics.operations, metrics.last_batch, metrics.max_batch),
        (6, 21, 2, 9)
    );
    assert!(metrics.last_commit_time <= metrics.max_commit_time);
    assert!(metrics.max_commit_time < metrics.total_commit_time);
}

#[test]
fn a_limit_of_one_gives_each_submission_a_version_even_an_empty_one() {
    let verifier = start(Config::default().version_operations(1));
    let held = hold(&verifier);
    let batches =
        [Batch::new(), Batch::new(), routes(&[("a", "z"), ("b", "z")]), routes(&[("c", "z")])];
    let receipts = batches.map(|batch| verifier.submitter().submit(batch).unwrap());
    drop(held);
    assert_eq!(receipts.map(|receipt| receipt.wait().unwrap().version.0), [1, 2, 3, 4]);
}

#[test]
fn shutdown_applies_everything_accepted_and_accepts_no_more() {
    let verifier = start(Config::default());
    let (submitter, reader) = (verifier.submitter(), verifier.reader());
    let held = hold(&verifier);
    let receipts = ["a", "b", "c"].map(|node| submitter.submit(routes(&[(node, "z")])).unwrap());
    let closing = thread::spawn(move || verifier.shutdown());
    while !matches!(submitter.try_submit(Batch::new()), Err(SubmitError::Closed(_))) {
        thread::yield_now();
    }
    assert!(matches!(submitter.submit(Batch::new()), Err(SubmitError::Closed(_))));
    assert!(matches!(
        submitter.submit_timeout(Batch::new(), Duration::MAX),
        Err(SubmitError::Closed(_))
    ));
    drop(held);

    assert_eq!(routers(&closing.join().unwrap()), ["a", "b", "c"]);
    assert!(receipts.iter().all(|receipt| receipt.is_ready()));
    assert_eq!(routers(&reader.snapshot()), ["a", "b", "c"]);
}
