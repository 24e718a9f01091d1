//! The monitor against a full delta-graph for every change.

use proptest::prelude::*;

use super::cases::*;
use super::policies::{policies, specs};
use crate::*;

/// Everything that a caller may want to know of one change.
type News = (Vec<Loop>, Transitions<Loop>, Transitions<Violation>);

fn news(delta: &DeltaGraph, policies: &[Policy]) -> Option<News> {
    let (loops, changes, verdicts) =
        (delta.loops(), delta.loop_changes(), delta.policy_changes(policies));
    let counts =
        [changes.started.len(), changes.ended.len(), verdicts.started.len(), verdicts.ended.len()];
    (!loops.is_empty() || counts != [0; 4]).then_some((loops, changes, verdicts))
}

fn is_harmless((loops, _, verdicts): &News) -> bool {
    loops.is_empty() && verdicts.started.is_empty()
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn no_change_that_matters_goes_unreviewed_and_a_refused_one_leaves_no_trace(
        start in operations(30), operations in operations(70), setup in setup(), specs in specs(),
        guards: bool, removed in node(), sizes in prop::collection::vec(prop_oneof![6 => Just(1usize), 1 => 2..4usize], 70),
    ) {
        let ((mut network, _), policies) = (setup.build(&start), policies(&specs));
        _ = network.remove_node(removed.as_str());
        let (mut batch, mut rest) = (Batch::new(), &operations[..]);
        for size in sizes {
            batch.push_atomic(rest.split_off(..size.min(rest.len())).unwrap());
        }

        let (mut plain, mut expected, mut outcomes) = (network.clone(), Vec::new(), Vec::new());
        for change in batch.changes() {
            let mut trial = plain.clone();
            let report = trial.apply_batch(&batch.slice(change.clone()), Check::Witness);
            let found = news(&DeltaGraph::between(&plain, &trial), &policies);
            let stays = !guards || found.as_ref().is_none_or(is_harmless);
            outcomes.extend((0..change.len()).map(|index| {
                (report.outcome(index).filter(|_| stays), if stays { report.loops(index).to_vec() } else { Vec::new() })
            }));
            expected.extend(found.map(|found| (change, found)));
            plain = if stays { trial } else { plain };
        }

        let (mut monitor, mut reviewed) = (Monitor::new().loop_changes().policies(policies.clone()), Vec::new());
        let report = setup.pool.install(|| monitor.apply(&mut network, &batch, Check::Witness, |review| {
            let found = news(review.delta, &policies);
            assert_eq!(review.loops, review.delta.loops());
            let stays = !guards || found.as_ref().is_none_or(is_harmless);
            reviewed.extend(found.map(|found| (review.change, found)));
            stays
        }));
        prop_assert_eq!(reviewed, expected);
        prop_assert_eq!(report.counts().operations as usize, outcomes.iter().filter(|o| o.0.is_some()).count());
        prop_assert_eq!(Vec::from_iter((0..batch.len()).map(|i| (report.outcome(i), report.loops(i).to_vec()))), outcomes);
        prop_assert_eq!(Vec::from_iter(network.rules()), Vec::from_iter(plain.rules()));
        prop_assert_eq!((network.nodes(), network.rule_count()), (plain.nodes(), plain.rule_count()));
    }
}

#[test]
fn a_harmless_change_is_not_reviewed() {
    let mut network = Network::new();
    ["a", "b", "c"].into_iter().for_each(|node| _ = network.declare_node(node));
    let apart = Requirement::isolated(vec![Pattern::exact("c")], vec![Pattern::exact("a")]);
    let policies =
        vec![Policy::new("apart", apart), Policy::new("short", Requirement::hop_limit(vec![], 2))];
    let rules = [rule("a", "::/0", "b", 1), rule("b", "::/0", "c", 1), rule("a", "::/0", "c", 2)];
    let batch = rules.into_iter().map(Operation::Insert).collect();
    let mut monitor = Monitor::new().loop_changes().policies(policies);
    assert_eq!(monitor.apply(&mut network, &batch, Check::Skip, |_| false).counts().inserted, 3);
}
