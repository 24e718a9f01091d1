//! Conditions and rewrites in guards and subscriptions.

use std::net::Ipv4Addr;

use deltanet_concurrency::{Config, Guard, Refusal, Submission};
use deltanet_engine::{Action, Batch, Operation, PacketSet, Priority, Rule};

use crate::fixtures::{hold, routers, routes, rule, start};

fn deny(node: &str, conditions: &str) -> Rule {
    let rule = Rule::new(node, "0.0.0.0/0".parse().unwrap(), Action::drop());
    rule.with_priority(Priority(99)).with_conditions(conditions.parse().unwrap()).unwrap()
}

#[test]
fn a_guard_and_a_subscriber_see_the_loop_that_an_acl_removal_opens() {
    let verifier = start(Config::default());
    let (submitter, entry) = (verifier.submitter(), deny("a", "proto=tcp"));
    let back = rule("b", "a").with_conditions("proto=tcp dport=22".parse().unwrap()).unwrap();
    let guarded = |batch: Batch| {
        submitter.submit(Submission::new(batch).guard(Guard::loop_free())).unwrap().wait()
    };
    guarded([entry.clone(), back, rule("a", "b")].map(Operation::Insert).into_iter().collect())
        .unwrap();

    let ssh = PacketSet::matching(&"dst=10.0.0.0/8 proto=tcp dport=22".parse().unwrap());
    let removal = Batch::from_iter([Operation::Remove(entry)]);
    assert!(
        matches!(guarded(removal.clone()), Err(Refusal::Loops(loops)) if loops[0].packets == ssh)
    );
    let mut subscription = verifier.reader().subscribe(1);
    assert!(subscription.snapshot().network().loops().is_empty());
    submitter.submit(removal).unwrap().wait().unwrap();
    assert_eq!(subscription.recv().unwrap().delta.loop_changes().started[0].packets, ssh);
}

#[test]
fn a_submission_past_the_limit_is_refused_alone() {
    let verifier = start(Config::default());
    // The even addresses of a /8 would loop, and they make 2^23 ranges.
    let odd = deny("a", &format!("dst={0}/{0}", Ipv4Addr::from_bits(1)));
    let past_the_limit =
        [odd, rule("a", "b"), rule("b", "a")].map(Operation::Insert).into_iter().collect();
    let held = hold(&verifier);
    let batches = [routes(&[("x", "z")]), past_the_limit, routes(&[("y", "z")])];
    let receipts = batches.map(|batch| {
        verifier.submitter().submit(Submission::new(batch).guard(Guard::loop_free())).unwrap()
    });
    drop(held);
    assert!(matches!(
        receipts.map(|receipt| receipt.wait()),
        [Ok(_), Err(Refusal::TooComplex(_)), Ok(_)]
    ));
    assert_eq!(routers(verifier.reader().snapshot().network()), ["x", "y"]);
}
