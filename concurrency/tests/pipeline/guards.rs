use std::thread;

use deltanet_concurrency::{
    Commit, Config, Guard, Refusal, Submission, Verifier, Version, WaitError,
};
use deltanet_engine::{Batch, Check, Operation, Priority};

use crate::fixtures::{hold, routers, routes, rule, start};

fn guarded(verifier: &Verifier, batch: impl Into<Batch>) -> Result<Commit, Refusal> {
    verifier.submitter().submit(Submission::new(batch).guard(Guard::loop_free())).unwrap().wait()
}

#[test]
fn a_looping_submission_is_refused_with_its_witness_at_every_check_level() {
    for check in [Check::Skip, Check::Detect, Check::Witness] {
        let verifier = start(Config::default().check(check));
        guarded(&verifier, routes(&[("a", "b")])).unwrap();
        let mut subscription = verifier.reader().subscribe(1);
        let refusal = guarded(&verifier, routes(&[("c", "a"), ("b", "a")])).unwrap_err();
        assert_eq!(refusal.to_string(), "it would introduce a loop: b -> a -> b for 10.0.0.0/8");

        let last = verifier.shutdown();
        assert_eq!((last.version(), routers(&last)), (Version(1), vec!["a".to_owned()]));
        assert!(last.node("c").is_err(), "even the refused names are gone");
        assert_eq!(subscription.recv().unwrap_err(), WaitError::Closed);
    }
}

#[test]
fn only_the_net_effect_counts() {
    let verifier = start(Config::default());
    guarded(&verifier, routes(&[("a", "b"), ("b", "z")])).unwrap();
    let commit = guarded(&verifier, routes(&[("b", "a"), ("a", "z")])).unwrap();
    assert_eq!(
        commit.report.looping().collect::<Vec<_>>(),
        [0],
        "the loop between the two is still reported"
    );
}

#[test]
fn a_removal_that_uncovers_a_loop_is_refused() {
    let verifier = start(Config::default());
    let cover = rule("b", "z").with_priority(Priority(100));
    guarded(&verifier, Operation::Insert(cover.clone())).unwrap();
    guarded(&verifier, routes(&[("a", "b"), ("b", "a")])).unwrap();
    assert!(matches!(guarded(&verifier, Operation::Remove(cover)), Err(Refusal::Loops(_))));
}

#[test]
fn an_old_loop_does_not_block_other_changes() {
    let verifier = start(Config::default());
    _ = verifier.submitter().submit(routes(&[("a", "b"), ("b", "a")])).unwrap();
    guarded(&verifier, routes(&[("c", "a")])).unwrap();
    guarded(&verifier, routes(&[("b", "z"), ("b", "a")])).unwrap();
    assert_eq!(verifier.shutdown().loops().len(), 1);
}

#[test]
fn a_guard_sees_earlier_neighbours_and_its_refusal_harms_none() {
    let verifier = start(Config::default());
    let submit = |hop| {
        verifier
            .submitter()
            .submit(Submission::new(routes(&[hop])).guard(Guard::loop_free()))
            .unwrap()
    };
    let held = hold(&verifier);
    let before = verifier.submitter().submit(routes(&[("a", "b")])).unwrap();
    let (looping, harmless) = (submit(("b", "a")), submit(("c", "a")));
    let after = verifier.submitter().submit(routes(&[("d", "b")])).unwrap();
    drop(held);
    assert!(matches!(looping.wait(), Err(Refusal::Loops(_))));
    assert_eq!(
        [before, harmless, after].map(|receipt| receipt.wait().unwrap().version),
        [Version(1); 3]
    );
    assert_eq!(routers(&verifier.shutdown()), ["a", "c", "d"]);
}

#[test]
fn custom_guards_run_in_order_on_the_delta() {
    let verifier = start(Config::default());
    let one_node =
        Guard::custom(
            |delta| if delta.changes().len() > 1 { Err("too wide".into()) } else { Ok(()) },
        );
    let submit = |hops: &[(&str, &str)]| {
        let submission =
            Submission::new(routes(hops)).guard(one_node.clone()).guard(Guard::loop_free());
        verifier.submitter().submit(submission).unwrap().wait()
    };
    assert_eq!(
        submit(&[("a", "b"), ("b", "a")]).unwrap_err().to_string(),
        "a guard refused it: too wide"
    );
    assert!(submit(&[("a", "b")]).is_ok());
    assert!(matches!(submit(&[("b", "a")]), Err(Refusal::Loops(_))));
}

#[test]
fn a_conditional_submission_is_stale_after_any_commit_even_in_its_own_batch() {
    let verifier = start(Config::default());
    let submit = |node, version| {
        verifier
            .submitter()
            .submit(Submission::new(routes(&[(node, "z")])).if_version(Version(version)))
            .unwrap()
    };
    let held = hold(&verifier);
    let (early, winner, loser) = (submit("a", 7), submit("b", 0), submit("c", 0));
    drop(held);
    assert!(matches!(
        early.wait(),
        Err(Refusal::Stale { expected: Version(7), current: Version(0) })
    ));
    assert!(matches!(
        loser.wait(),
        Err(Refusal::Stale { expected: Version(0), current: Version(1) })
    ));
    assert_eq!(winner.wait().unwrap().version, Version(1));
    assert_eq!(submit("d", 1).wait().unwrap().version, Version(2));
    assert_eq!(routers(&verifier.shutdown()), ["b", "d"]);
}

#[test]
fn readers_finish_loop_checks_while_the_writer_is_held_inside_a_guard() {
    let verifier = start(Config::default());
    let mut subscription = verifier.reader().subscribe(1);
    verifier.submitter().submit(routes(&[("a", "b"), ("b", "a")])).unwrap().wait().unwrap();
    verifier.submitter().submit(crate::fixtures::host_routes("c", 5_000)).unwrap().wait().unwrap();
    let _held = hold(&verifier);
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                let snapshot = verifier.reader().snapshot();
                assert_eq!(snapshot.version(), Version(2));
                assert_eq!(
                    snapshot.loops().iter().map(ToString::to_string).collect::<Vec<_>>(),
                    ["a -> b -> a"]
                );
            });
        }
    });
    assert_eq!(subscription.recv().unwrap().delta.loops().len(), 1);
    assert_eq!(verifier.reader().subscribe(1).snapshot().version(), Version(2));
    assert_eq!(verifier.metrics().refused, 0, "the writer is still held");
}
