//! Refusals leave no trace.

use deltanet_concurrency::{Config, Guard, Refusal, Submission, Version};

use crate::model::{check, has_rule_at, routes, spawn};

#[test]
fn a_refused_batch_is_never_seen() {
    check(Config::default(), |verifier| {
        let reader = verifier.reader();
        let watcher = spawn(move || {
            assert!(!has_rule_at(&reader.snapshot(), "b"), "a refused rule is visible")
        });
        let looping = Submission::new(routes(&[("b", "b")])).guard(Guard::loop_free());
        let refused = verifier.submitter().submit(looping).unwrap();
        let neighbour = verifier.submitter().submit(routes(&[("a", "z")])).unwrap();
        let last = verifier.shutdown();
        watcher.join().unwrap();
        assert!(matches!(refused.wait(), Err(Refusal::Loops(_))));
        assert_eq!(neighbour.wait().unwrap().version, Version(1));
        assert!(has_rule_at(&last, "a") && !has_rule_at(&last, "b"), "a refused rule is visible");
    });
}

#[test]
fn of_two_submissions_conditional_on_one_version_exactly_one_wins() {
    check(Config::default(), |verifier| {
        let conditional = |node| Submission::new(routes(&[(node, "z")])).if_version(Version(0));
        let submitter = verifier.submitter();
        let other = spawn(move || submitter.submit(conditional("a")).unwrap());
        let receipts =
            [verifier.submitter().submit(conditional("b")).unwrap(), other.join().unwrap()];
        assert_eq!(verifier.shutdown().rule_count(), 1, "both won");
        assert!(matches!(
            receipts.map(|receipt| receipt.wait()),
            [Ok(_), Err(Refusal::Stale { .. })] | [Err(Refusal::Stale { .. }), Ok(_)]
        ));
    });
}

/// Alone, each would be committed or refused the same way.
#[test]
fn of_two_submissions_conditional_on_a_coming_version_exactly_one_wins() {
    check(Config::default(), |verifier| {
        let receipts = [("a", 0), ("b", 1), ("c", 1)].map(|(node, version)| {
            let submission = Submission::new(routes(&[(node, "z")])).if_version(Version(version));
            verifier.submitter().submit(submission).unwrap()
        });
        let versions = receipts.map(|receipt| receipt.wait().ok().map(|commit| commit.version.0));
        assert_eq!(versions, [Some(1), Some(2), None]);
    });
}
