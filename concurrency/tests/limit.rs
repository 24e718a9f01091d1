//! Rules past the engine's limit give errors in the engine and refusals in the pipeline, and nothing unwinds.

use std::fmt::Debug;
use std::ops::ControlFlow;

use deltanet_concurrency::{Guard, Refusal, Submission, Verifier};
use deltanet_engine::*;

/// The odd addresses, which make 2^31 ranges.
const ODD: &str = "dst=0.0.0.1/0.0.0.1";

fn route(from: &str, to: &str) -> Rule {
    Rule::new(from, "0.0.0.0/0".parse().unwrap(), Action::forward(to))
}

fn odd_route(from: &str, to: &str) -> Rule {
    route(from, to).with_conditions(ODD.parse().unwrap()).unwrap()
}

fn inserting(rules: impl IntoIterator<Item = Rule>) -> Batch {
    rules.into_iter().map(Operation::Insert).collect()
}

fn network(rules: impl IntoIterator<Item = Rule>) -> Network {
    let mut network = Network::new();
    network.try_apply_batch(&inserting(rules), Check::Skip).unwrap();
    network
}

fn isolated() -> Vec<Policy> {
    vec![Policy::new(
        "p",
        Requirement::isolated(vec![Pattern::exact("a")], vec![Pattern::exact("b")]),
    )]
}

#[track_caller]
fn refused<T: Debug>(answer: Result<T, impl Into<QueryError>>) {
    assert!(matches!(answer.map_err(Into::into), Err(QueryError::TooComplex(_))));
}

fn questions_return_the_error() {
    let (before, after) =
        (network([route("b", "a")]), network([route("b", "a"), odd_route("a", "b")]));
    let (query, delta) = (after.query(), DeltaGraph::between(&before, &after));
    refused(query.reach(&["a".into()], &["b".into()]));
    refused(query.violations(&isolated()));
    refused(query.what_if(&Scenario::new().fail(Failure::directed("a", "b"))));
    refused(query.what_if_brief(&Scenario::new().fail(Failure::directed("a", "b"))));
    refused(query.sweep(&Sweep::directed_links(&after), |_| ControlFlow::Continue(())));
    refused(after.try_loops());
    refused(query.try_labels(Detail::Counts));
    refused(query.try_reach_all(Detail::Counts));
    refused(query.try_shadowed());
    refused(query.label(&Link::new("a", "b")).try_atoms());
    refused(delta.try_packets());
    refused(delta.try_changes());
    refused(delta.try_links());
    refused(delta.try_loops());
    refused(delta.try_loop_changes());
    refused(delta.try_fates());
    refused(delta.try_policy_changes(&isolated()));
    refused(delta.try_reach_all(Detail::Counts));
    refused(PacketSet::try_matching(&ODD.parse().unwrap()));
    assert_eq!(after.trace(&["a".into()], [10, 0, 0, 1].into()).unwrap().loops.len(), 1);
}

fn changes_return_the_error_and_change_nothing() {
    let (mut network, closing) = (network([odd_route("a", "b")]), inserting([route("b", "a")]));
    refused(network.try_insert(route("b", "a")));
    refused(network.try_apply_batch(&closing, Check::Witness));
    refused(network.try_apply_batches(&[&inserting([route("c", "d")]), &closing], Check::Witness));
    refused(Monitor::new().try_apply(&mut network, &closing, Check::Detect, |_| true));
    let replaced = network.try_replace_table("b", [route("b", "a")], Check::Witness);
    assert!(matches!(replaced, Err(TableError::TooComplex(_))));
    assert!(network.rules().eq([odd_route("a", "b")]));
}

fn the_pipeline_refuses_and_goes_on() {
    let verifier = Verifier::start(network([route("b", "a")])).unwrap();
    let (lone, two) =
        (inserting([odd_route("a", "b")]), inserting([route("c", "d"), odd_route("a", "b")]));
    for batch in [lone, two] {
        let guards =
            [None, Some(Guard::loop_free()), Some(Guard::policies_unvalidated(isolated()))];
        for guard in guards {
            let submission =
                guard.into_iter().fold(Submission::new(batch.clone()), Submission::guard);
            assert!(matches!(verifier.submitter().commit(submission), Err(Refusal::TooComplex(_))));
        }
    }
    let (snapshot, _) = verifier.submitter().commit(inserting([route("c", "d")])).unwrap();
    assert_eq!(snapshot.rule_count(), 2);
}

fn main() {
    questions_return_the_error();
    changes_return_the_error_and_change_nothing();
    the_pipeline_refuses_and_goes_on();
    println!(
        "the limit is an error with panic = {}",
        if cfg!(panic = "abort") { "abort" } else { "unwind" }
    );
}
