//! No verdict depends on how submissions are grouped.

use deltanet_concurrency::{Commit, Config, Guard, Refusal, Submission, Version};
use deltanet_engine::{Batch, Operation, Pattern, Policy, Requirement};

use crate::fixtures::{hold, routes, rule, start};

fn submissions(seed: u64) -> Vec<Submission> {
    let mut random = fastrand::Rng::with_seed(seed);
    let apart = Requirement::isolated(vec![Pattern::glob("a*")], vec![Pattern::exact("z")]);
    let guards = [
        Guard::loop_free(),
        Guard::policies_unvalidated(vec![Policy::new("apart", apart)]),
        Guard::custom(
            |delta| if delta.after().rule_count() > 3 { Err("full".into()) } else { Ok(()) },
        ),
    ];
    let submission = |index: u64| {
        let operation = |_| {
            let [from, to] = [(); 2].map(|()| random.choice(["a1", "a2", "b", "c", "z"]).unwrap());
            if random.u8(..4) == 0 {
                Operation::Remove(rule(from, to))
            } else {
                Operation::Insert(rule(from, to))
            }
        };
        let batch: Batch =
            (0..[1, 1, 0, 1, 3][(index + seed) as usize % 5]).map(operation).collect();
        let chosen: Vec<_> = guards.iter().filter(|_| random.u8(..3) == 0).cloned().collect();
        let guarded = chosen.into_iter().fold(Submission::new(batch), Submission::guard);
        if random.u8(..3) == 0 {
            guarded.if_version(Version(random.u64(index / 3..=index)))
        } else {
            guarded
        }
    };
    (0..16).map(submission).collect()
}

/// Without the version that a commit or a stale submission was told of.
fn verdict(answer: Result<Commit, Refusal>) -> String {
    match answer {
        Ok(commit) => format!("{:?}", commit.report),
        Err(Refusal::Stale { expected, .. }) => format!("stale for {expected}"),
        Err(refusal) => format!("{refusal:?}"),
    }
}

#[test]
fn every_grouping_gives_the_verdicts_of_one_submission_at_a_time() {
    for seed in 0..150 {
        let verifier = start(Config::default().threads(1));
        let alone = |submission| verdict(verifier.submitter().submit(submission).unwrap().wait());
        let expected: Vec<String> = submissions(seed).into_iter().map(alone).collect();
        let rules: Vec<_> = verifier.shutdown().rules().collect();
        for operations in [1, 3, 100] {
            let verifier = start(Config::default().threads(1).version_operations(operations));
            let held = hold(&verifier);
            let submit = |submission| verifier.submitter().submit(submission).unwrap();
            let receipts: Vec<_> = submissions(seed).into_iter().map(submit).collect();
            drop(held);
            let found: Vec<String> =
                receipts.into_iter().map(|receipt| verdict(receipt.wait())).collect();
            assert_eq!(found, expected, "seed {seed}, {operations} operations a version");
            assert!(verifier.shutdown().rules().eq(rules.iter().cloned()));
        }
    }
}

#[test]
fn of_two_submissions_conditional_on_a_coming_version_one_wins() {
    let verifier = start(Config::default());
    let held = hold(&verifier);
    let receipts = [("a", 0), ("b", 1), ("c", 1)].map(|(node, version)| {
        let submission = Submission::new(routes(&[(node, "z")])).if_version(Version(version));
        verifier.submitter().submit(submission).unwrap()
    });
    drop(held);
    assert_eq!(
        receipts.map(|receipt| receipt.wait().ok().map(|c| c.version.0)),
        [Some(1), Some(2), None]
    );
}
