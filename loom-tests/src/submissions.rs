//! Each accepted submission is applied exactly once.

use deltanet_concurrency::{Config, SubmitError};

use crate::model::{check, has_rule_at, routes, spawn};

/// The two do not fit in one version, nor in the queue together.
#[test]
fn two_producers_lose_and_double_nothing() {
    check(Config::default().queue_capacity(1).version_operations(2), |verifier| {
        let submitter = verifier.submitter();
        let other = spawn(move || submitter.submit(routes(&[("a", "z"), ("b", "z")])).unwrap());
        let one = verifier.submitter().submit(routes(&[("c", "z")])).unwrap();
        let two = other.join().unwrap();
        assert_eq!(verifier.shutdown().rule_count(), 3, "a submission was lost");
        // Applied a second time, an insertion would count as a replacement.
        assert_eq!(one.wait().unwrap().report.counts().inserted, 1, "a submission was doubled");
        assert_eq!(two.wait().unwrap().report.counts().inserted, 2, "a submission was doubled");
    });
}

/// With room for one, the second submission can be blocked on the queue as it closes.
#[test]
fn a_submission_racing_shutdown_is_applied_or_given_back() {
    check(Config::default().queue_capacity(1), |verifier| {
        let submitter = verifier.submitter();
        let racer =
            spawn(move || ["a", "b"].map(|node| (node, submitter.submit(routes(&[(node, "z")])))));
        let last = verifier.shutdown();
        for (node, submitted) in racer.join().unwrap() {
            assert_eq!(has_rule_at(&last, node), submitted.is_ok(), "accepted, but not applied");
            match submitted {
                Ok(receipt) => assert!(receipt.wait().unwrap().version <= last.version()),
                Err(error) => assert!(matches!(error, SubmitError::Closed(_))),
            }
        }
    });
}
