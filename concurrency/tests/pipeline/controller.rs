//! The calls that a controller is built on.

use std::thread;

use deltanet_concurrency::{Config, Guard, Refusal, Submission, Verifier, Version};
use deltanet_engine::{
    Batch, Check, Network, Operation, Pattern, Policy, Priority, Report, Requirement,
};

use crate::fixtures::{routers, routes, rule, start};

fn a_reaches_z() -> Guard {
    let requirement = Requirement::reachable(vec![Pattern::exact("a")], vec![Pattern::exact("z")]);
    let policy = Policy::new("p", requirement).within(rule("a", "z").prefix().into());
    Guard::policies_unvalidated(vec![policy])
}

fn removal(node: &'static str) -> Submission {
    Submission::edit(move |network| {
        network.remove_node(node)?;
        Ok(Report::default())
    })
}

#[test]
fn a_guard_holds_however_many_nodes_have_come_and_gone() {
    for others in [100, 16_382, 40_000] {
        let verifier = start(Config::default());
        let passing = (0..others).map(|index| rule(&format!("n{index}"), "z"));
        let mut batch = routes(&[("a", "z")]);
        batch.extend(
            passing.flat_map(|rule| [Operation::Insert(rule.clone()), Operation::Remove(rule)]),
        );
        verifier.submitter().commit(batch).unwrap();
        let cut = [Operation::Remove(rule("a", "z")), Operation::Insert(rule("new", "z"))];
        let answer = verifier
            .submitter()
            .commit(Submission::new(Batch::from_iter(cut)).guard(a_reaches_z()));
        assert!(matches!(answer, Err(Refusal::Policies(_))), "after {others} nodes");
    }
}

#[test]
fn the_verifiers_own_guards_judge_every_submission_and_edit() {
    let verifier = start(Config::default().guard(Guard::loop_free()).guard(a_reaches_z()));
    let submitter = verifier.submitter();
    submitter.commit(routes(&[("a", "b"), ("b", "z"), ("c", "z")])).unwrap();
    assert!(matches!(submitter.commit(routes(&[("b", "a")])), Err(Refusal::Loops(_))));
    let sync = Submission::edit(|network| {
        Ok(network.replace_table("z", [rule("z", "a")], Check::Skip)?)
    });
    assert!(matches!(submitter.commit(sync), Err(Refusal::Loops(_))));
    assert!(matches!(submitter.commit(removal("b")), Err(Refusal::Policies(_))));
    for named in ["a", "z"] {
        assert!(matches!(submitter.commit(removal(named)), Err(Refusal::Unverifiable(_))));
    }
    assert!(matches!(submitter.commit(removal("nobody")), Err(Refusal::Custom(_))));
    assert_eq!(routers(&submitter.commit(removal("c")).unwrap().0), ["a", "b"]);
    verifier.shutdown();
    assert!(matches!(submitter.commit(Batch::new()), Err(Refusal::Closed)));
}

#[test]
fn a_verifier_starts_at_the_version_that_it_is_given() {
    let verifier = start(Config::default().first_version(Version(41)));
    let mut subscription = verifier.reader().subscribe(1);
    let submission = Submission::new(routes(&[("a", "z")])).if_version(Version(41));
    assert_eq!(verifier.submitter().commit(submission).unwrap().0.version(), Version(42));
    assert_eq!(subscription.recv().unwrap().skipped, 0);
    let too_high = Config::default().first_version(Version(u64::MAX));
    assert!(Verifier::with_config(Network::new(), too_high).is_err());
}

#[test]
fn concurrent_updates_lose_no_increment() {
    let verifier = start(Config::default());
    let next =
        |network: &Network| rule("a", "z").with_priority(Priority(network.rule_count() as u32));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..200 {
                    let update = verifier.submitter().update(|now| Operation::Insert(next(now)));
                    let (snapshot, report) = update.unwrap();
                    assert_eq!(
                        (report.counts().inserted, snapshot.rule_count()),
                        (1, snapshot.version().0)
                    );
                }
            });
        }
    });
    assert_eq!(verifier.shutdown().rule_count(), 800);
}

#[test]
fn a_caller_that_waits_commits_small_changes_itself() {
    let verifier = start(Config::default());
    let submitter = verifier.submitter();
    let is_done_on_return = |_| {
        let receipt = submitter.submit(routes(&[("a", "z")])).unwrap();
        let is_ready = receipt.is_ready();
        receipt.wait().unwrap();
        is_ready
    };
    // The writer's thread may still have the turn for a moment after each answer.
    assert!((0..1000).any(|_| (0..100).all(is_done_on_return)));
}

#[test]
fn no_capacity_is_too_large() {
    let config = Config::default().queue_capacity(usize::MAX).reclaim_backlog(usize::MAX);
    let verifier = start(config.version_operations(usize::MAX));
    let mut subscription = verifier.reader().subscribe(usize::MAX);
    verifier.submitter().commit(routes(&[("a", "z")])).unwrap();
    assert_eq!(subscription.recv().unwrap().snapshot.version(), Version(1));
}
