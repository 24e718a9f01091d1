//! Every sleeper is woken. A lost wake-up shows as a deadlock, since nothing else would follow.

use std::pin::Pin;
use std::task::{Context, Waker};

use deltanet_concurrency::{Config, Version, WaitError};
use loom::future::block_on;

use crate::model::{check, routes, spawn};

#[test]
fn the_writer_and_a_waiting_submitter_wake_each_other() {
    check(Config::default(), |verifier| {
        for (version, node) in [(1, "a"), (2, "b")] {
            let receipt = verifier.submitter().submit(routes(&[(node, "z")])).unwrap();
            assert_eq!(receipt.wait().unwrap().version, Version(version));
        }
    });
}

#[test]
fn an_awaited_receipt_wakes_its_task() {
    check(Config::default(), |verifier| {
        let receipt = verifier.submitter().submit(routes(&[("a", "z")])).unwrap();
        assert_eq!(block_on(receipt).unwrap().version, Version(1));
    });
}

#[test]
fn a_wait_for_a_version_ends_when_it_is_published() {
    check(Config::default(), |verifier| {
        let reader = verifier.reader();
        let waiter = spawn(move || reader.wait_for(Version(1)).unwrap());
        _ = verifier.submitter().submit(routes(&[("a", "z")])).unwrap();
        assert_eq!(waiter.join().unwrap().rule_count(), 1);
    });
}

#[test]
fn a_wait_for_a_version_ends_at_shutdown() {
    check(Config::default(), |verifier| {
        let reader = verifier.reader();
        let waiter = spawn(move || reader.wait_for(Version(1)));
        verifier.shutdown();
        assert_eq!(waiter.join().unwrap().unwrap_err(), WaitError::Closed);
    });
}

#[test]
fn a_receipt_wakes_the_task_that_polled_it_last() {
    check(Config::default(), |verifier| {
        let mut receipt = verifier.submitter().submit(routes(&[("a", "z")])).unwrap();
        if Pin::new(&mut receipt).poll(&mut Context::from_waker(Waker::noop())).is_pending() {
            assert_eq!(block_on(receipt).unwrap().version, Version(1));
        }
    });
}

#[test]
fn a_wait_that_races_shutdown_gets_the_version_that_was_published() {
    check(Config::default(), |verifier| {
        let reader = verifier.reader();
        let waiter = spawn(move || reader.wait_for(Version(1)));
        _ = verifier.submitter().submit(routes(&[("a", "z")])).unwrap();
        verifier.shutdown();
        assert_eq!(waiter.join().unwrap().unwrap().version(), Version(1));
    });
}

#[test]
fn tasks_are_woken_by_a_version_and_by_shutdown() {
    check(Config::default(), |verifier| {
        let (reader, mut subscription) = (verifier.reader(), verifier.reader().subscribe(1));
        let task = spawn(move || {
            assert_eq!(block_on(subscription.recv_async()).unwrap().snapshot.rule_count(), 1);
            assert_eq!(block_on(reader.wait_for_async(Version(2))).unwrap_err(), WaitError::Closed);
        });
        _ = verifier.submitter().submit(routes(&[("a", "z")])).unwrap();
        verifier.shutdown();
        task.join().unwrap();
    });
}

#[test]
fn a_task_is_woken_by_room_in_the_queue() {
    check(Config::default().queue_capacity(1), |verifier| {
        let submitter = verifier.submitter();
        for node in ["a", "b", "c"] {
            _ = block_on(submitter.submit_async(routes(&[(node, "z")]))).unwrap();
        }
        assert_eq!(verifier.shutdown().rule_count(), 3);
    });
}
