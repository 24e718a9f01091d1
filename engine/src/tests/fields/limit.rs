//! With the limits so low that most questions meet them somewhere, each gives the right answer or the error.

use std::any::Any;
use std::fmt::Debug;
use std::ops::ControlFlow;

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::cases::{build, matching, operations, parse, scope};
use super::queries::spec;
use crate::model::limit::Limits;
use crate::store::tuning::Tuning;
use crate::tests::cases::{config, setup};
use crate::*;

fn limited(network: &Network, limits: Limits) -> Network {
    let mut copy = network.clone();
    copy.plane.tuning = Box::leak(Box::new(Tuning { limits, ..*network.plane.tuning }));
    copy
}

/// An answer of any type.
trait Answer: Any + Debug + Send {
    fn equals(&self, other: &dyn Any) -> bool;
}

impl<T: Any + Debug + Send + PartialEq> Answer for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }
}

/// `None` past the limit.
fn known(answer: Result<impl Answer, impl Into<QueryError>>) -> Option<Box<dyn Answer>> {
    match answer.map_err(Into::into) {
        Ok(answer) => Some(Box::new(answer)),
        Err(QueryError::TooComplex(_)) => None,
        Err(other) => panic!("{other}"),
    }
}

/// The answer of every call that can meet the limit. `after` is `before` with `batch` applied.
fn answers(
    [before, after]: [&Network; 2],
    batch: &Batch,
    scope: &PacketSet,
    policy: &Policy,
) -> Vec<Option<Box<dyn Answer>>> {
    let (query, delta) = (
        after.query().within(scope.clone()),
        DeltaGraph::between(before, after).within(scope.clone()),
    );
    let (policies, from, to) = (vec![policy.clone()], ["b".into()], ["c".into()]);
    let scenario =
        Scenario::new().fail(Failure::node("a1")).apply(batch.clone()).policies(policies.clone());
    let (sweep, mut results) = (Sweep::links(after).policies(policies.clone()), Vec::new());
    let swept = query.sweep(&sweep, |result| {
        results.push(result);
        ControlFlow::Continue(())
    });
    let changed = |check: Check| {
        let mut network = before.clone();
        let report = network.try_apply_batch(batch, check);
        assert!(network.rules().eq(if report.is_ok() { after } else { before }.rules()));
        known(report)
    };
    let mut monitored = before.clone();
    let report = Monitor::new().try_apply(&mut monitored, batch, Check::Witness, |_| true);
    let is_after = |count: usize| {
        let mut network = before.clone();
        network.apply_batch(&batch.slice(0..count), Check::Skip);
        network.rules().eq(monitored.rules())
    };
    assert!(if report.is_ok() { is_after(batch.len()) } else { (0..batch.len()).any(is_after) });
    vec![
        known(query.try_loops()),
        known(query.try_labels(Detail::Sets)),
        known(query.label(&Link::new("b", "c")).try_packets()),
        known(query.reach(&from, &to)),
        known(query.try_reach_all(Detail::Sets)),
        known(query.trace(&from, [10, 0, 0, 1].into())),
        known(query.try_shadowed()),
        known(query.violations(&policies)),
        known(before.query().within(scope.clone()).what_if(&scenario)),
        known(swept.map(|_| results)),
        known(delta.try_packets()),
        known(delta.try_changes()),
        known(delta.try_links()),
        known(delta.try_loops()),
        known(delta.try_loop_changes()),
        known(delta.try_fates()),
        known(delta.try_policy_changes(&policies)),
        changed(Check::Detect),
        changed(Check::Witness),
        known(report),
    ]
}

#[test]
fn every_call_gives_the_right_answer_or_the_error() {
    let limits = prop_oneof![(2..120_usize, Just(1 << 14)), (Just(1 << 18), 1..12_usize)];
    let seen = std::cell::RefCell::new([[false; 2]; 20]);
    let cases = (operations(30), setup(), scope(), spec(), limits);
    let result = TestRunner::new(config(120)).run(
        &cases,
        |(operations, setup, scope, spec, (diagram_nodes, pieces))| {
            let (early, late) = operations.split_at(operations.len() * 2 / 3);
            let (before, batch) = (build(setup, early).0, Batch::from_iter(late.iter().cloned()));
            let mut after = before.clone();
            after.apply_batch(&batch, Check::Skip);
            let low =
                [&before, &after].map(|network| limited(network, Limits { diagram_nodes, pieces }));
            let [right, found] = [[&before, &after], low.each_ref()].map(|versions| {
                setup.pool.install(|| answers(versions, &batch, &scope, &spec.policy()))
            });
            for (call, (right, found)) in right.into_iter().zip(found).enumerate() {
                seen.borrow_mut()[call][usize::from(found.is_some())] = true;
                let right = right.unwrap();
                prop_assert!(
                    found.is_none_or(|found| right.as_ref().equals(found.as_ref())),
                    "call {call}: {right:?}"
                );
            }
            Ok(())
        },
    );
    result.unwrap();
    assert_eq!(
        seen.into_inner(),
        [[true; 2]; 20],
        "each call should have met the limit, and missed it"
    );
}

/// The even addresses loop, and they make 2^31 ranges.
fn past_the_limit() -> Network {
    let lines = ["0.0.0.0/0,a,@drop,9,dst=0.0.0.1/0.0.0.1", "0.0.0.0/0,a,b,1", "0.0.0.0/0,b,a,1"];
    let mut network = Network::new();
    network
        .apply_batch(&lines.map(parse).map(Operation::Insert).into_iter().collect(), Check::Skip);
    network
}

#[test]
#[should_panic(expected = "the conditions and rewrites are too intricate")]
fn a_call_that_cannot_return_the_error_panics_with_it() {
    past_the_limit().loops();
}

#[test]
fn catch_takes_the_limit_from_any_released_call_and_nothing_else() {
    let network = past_the_limit();
    let reach = || network.query().reach(&["a".into()], &["b".into()]);
    assert_eq!(reach(), Err(QueryError::TooComplex(TooComplex)));
    assert_eq!(TooComplex::catch(|| reach().unwrap_or_default()), Err(TooComplex));
    assert_eq!(TooComplex::catch(|| network.loops()), Err(TooComplex));
    assert_eq!(
        TooComplex::catch(|| rayon::scope(|pool| pool.spawn(|_| drop(network.loops())))),
        Err(TooComplex)
    );
    assert_eq!(TooComplex::catch(|| network.try_loops()), Ok(Err(TooComplex)));
    assert_eq!(TooComplex::catch(|| TooComplex::catch(reach)), Ok(Err(TooComplex)));
    assert!(std::panic::catch_unwind(|| TooComplex::catch(|| panic!("another"))).is_err());
}

#[test]
fn a_mask_may_cut_destinations_into_as_many_pieces_as_the_limit_and_no_more() {
    let mut network = Network::new();
    network.insert(parse("10.0.0.0/24,a,b,9,dst=0.0.0.1/0.0.0.1"));
    let count = |pieces: usize, scope: &str| {
        let network = limited(&network, Limits { pieces, ..Limits::DEFAULT });
        let label = network.query().within(matching(scope)).label(&Link::new("a", "b"));
        label.try_packets().map(|packets| packets.count().ipv4())
    };
    assert_eq!([count(128, ""), count(127, "")], [Ok(128), Err(TooComplex)]);
    let part = "dst=10.0.0.3-10.0.0.200";
    assert_eq!([count(99, part), count(98, part)], [Ok(99), Err(TooComplex)]);
}
