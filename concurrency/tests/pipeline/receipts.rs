use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use crossbeam::channel::{Sender, bounded};
use deltanet_concurrency::{Config, Version, WaitError};
use deltanet_engine::{Check, Outcome};

use crate::fixtures::{hold, routes, start};

#[test]
fn each_receipt_has_the_verdicts_of_its_own_operations() {
    let verifier = start(Config::default());
    let held = hold(&verifier);
    let first = verifier.submitter().submit(routes(&[("a", "b"), ("b", "c")])).unwrap();
    let second = verifier.submitter().submit(routes(&[("x", "y"), ("b", "a")])).unwrap();
    drop(held);
    let (first, second) = (first.wait().unwrap(), second.wait().unwrap());
    assert_eq!((first.version, second.version), (Version(1), Version(1)));
    assert_eq!(first.report.looping().count(), 0);
    assert_eq!(second.report.outcome(1), Some(Outcome::Replaced));
    assert_eq!(second.report.looping().collect::<Vec<_>>(), [1]);
    assert_eq!(second.report.loops(1)[0].to_string(), "b -> a -> b");
}

#[test]
fn the_check_level_decides_what_a_receipt_says_of_loops() {
    for (check, looping, witnesses) in
        [(Check::Skip, 0, 0), (Check::Detect, 1, 0), (Check::Witness, 1, 1)]
    {
        let verifier = start(Config::default().check(check));
        let report =
            verifier.submitter().submit(routes(&[("a", "a")])).unwrap().wait().unwrap().report;
        assert_eq!(
            (report.looping().count(), report.loops(0).len()),
            (looping, witnesses),
            "{check:?}"
        );
    }
}

#[test]
fn a_receipt_can_be_polled_and_waited_on_with_a_timeout() {
    let verifier = start(Config::default());
    let held = hold(&verifier);
    let receipt = verifier.submitter().submit(routes(&[("a", "b")])).unwrap();
    assert!(!receipt.is_ready());
    assert!(!receipt.wait_timeout(Duration::from_millis(1)));
    drop(held);
    assert!(receipt.wait_timeout(Duration::MAX));
    assert!(receipt.is_ready());
    assert_eq!(receipt.wait().unwrap().version, Version(1));
}

#[test]
fn a_receipt_can_be_awaited() {
    let verifier = start(Config::default());
    let commit = pollster::block_on(async {
        verifier.submitter().submit(routes(&[("a", "b")])).unwrap().await
    });
    assert_eq!(commit.unwrap().version, Version(1));
}

struct Signal(Sender<()>);

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.0.send(()).unwrap();
    }
}

#[test]
fn a_receipt_wakes_the_task_that_polled_it_last() {
    let verifier = start(Config::default());
    let held = hold(&verifier);
    let mut receipt = verifier.submitter().submit(routes(&[("a", "b")])).unwrap();
    let mut poll = |waker: &Waker| Pin::new(&mut receipt).poll(&mut Context::from_waker(waker));
    let (signal, woken) = bounded(1);
    assert!(poll(Waker::noop()).is_pending());
    assert!(poll(&Arc::new(Signal(signal)).into()).is_pending());
    drop(held);
    woken.recv().unwrap();
    assert!(matches!(poll(Waker::noop()), Poll::Ready(Ok(_))));
}

#[test]
fn a_wait_for_a_version_can_time_out_or_outlive_the_writer() {
    let verifier = start(Config::default());
    let reader = verifier.reader();
    assert_eq!(
        reader.wait_for_timeout(Version(1), Duration::from_millis(1)).unwrap_err(),
        WaitError::NotYet
    );
    _ = verifier.submitter().submit(routes(&[("a", "b")])).unwrap();
    assert_eq!(reader.wait_for_timeout(Version(1), Duration::MAX).unwrap().version(), Version(1));
    verifier.shutdown();
    assert_eq!(reader.wait_for(Version(0)).unwrap().version(), Version(1));
    assert_eq!(reader.wait_for(Version(2)).unwrap_err(), WaitError::Closed);
}
