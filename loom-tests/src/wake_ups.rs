//! Every sleeper is woken. A lost wake-up shows as a deadlock, since nothing else would follow.

use deltanet_concurrency::{Config, Version, WaitError};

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
        assert_eq!(loom::future::block_on(receipt).unwrap().version, Version(1));
    });
}

#[test]
fn a_wait_for_a_version_ends_when_it_is_published() {
    check(Config::default(), |verifier| {
        let reader = verifier.reader();
        let waiter = spawn(move || reader.wait_for(Version(1)).unwrap());
        verifier.submitter().submit(routes(&[("a", "z")])).unwrap();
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
