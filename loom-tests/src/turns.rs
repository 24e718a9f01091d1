//! Callers that take the writer's turn.

use deltanet_concurrency::{Config, Guard, Refusal, Submission};

use crate::model::{check, has_rule_at, routes, spawn};

/// Two writers at once would both build on version 0. A turn that is given up in silence would leave the
/// other caller's job in the queue.
#[test]
fn two_callers_never_write_at_once_and_neither_is_left_waiting() {
    check(Config::default(), |verifier| {
        let submitter = verifier.submitter();
        let other = spawn(move || submitter.commit(routes(&[("a", "z")])).unwrap().0);
        assert!(has_rule_at(&verifier.submitter().commit(routes(&[("b", "z")])).unwrap().0, "b"));
        assert!(has_rule_at(&other.join().unwrap(), "a"));
        assert_eq!(verifier.shutdown().rule_count(), 2, "a commit was lost");
    });
}

#[test]
fn a_caller_does_not_overtake_what_is_queued() {
    check(Config::default(), |verifier| {
        _ = verifier.submitter().try_submit(routes(&[("a", "y")])).unwrap();
        let (_, report) = verifier.submitter().commit(routes(&[("a", "z")])).unwrap();
        assert_eq!(report.counts().replaced, 1);
    });
}

/// A guarded batch of two is not light, which the caller learns only once it has the turn. If it kept the turn,
/// nobody would take its job from the queue.
#[test]
fn a_caller_gives_the_turn_back_if_its_job_is_not_light() {
    check(Config::default(), |verifier| {
        let guarded = Submission::new(routes(&[("a", "b"), ("b", "z")])).guard(Guard::loop_free());
        let (snapshot, _) = verifier.submitter().commit(guarded).unwrap();
        assert!(has_rule_at(&snapshot, "a") && has_rule_at(&snapshot, "b"));
        assert_eq!(verifier.shutdown().version(), snapshot.version());
    });
}

#[test]
fn shutdown_waits_for_a_caller_that_has_the_turn() {
    check(Config::default(), |verifier| {
        let (submitter, reader) = (verifier.submitter(), verifier.reader());
        let caller = spawn(move || submitter.commit(routes(&[("a", "z")])));
        let last = verifier.shutdown();
        match caller.join().unwrap() {
            Ok(_) => assert!(has_rule_at(&last, "a"), "a commit after the last version"),
            Err(refusal) => assert!(matches!(refusal, Refusal::Closed)),
        }
        assert_eq!(reader.snapshot().version(), last.version());
    });
}
