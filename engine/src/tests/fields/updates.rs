//! Every operation's verdict, however operations are batched.

use proptest::prelude::*;

use super::cases::*;
use super::model::{Header, Model};
use crate::tests::cases::{config, setup};
use crate::*;

/// Follows each witness through the model's winning rules, back to the state that it starts in.
pub fn assert_witnessed(loops: &[Loop], model: &Model, is_usable: impl Fn(&Rule) -> bool) {
    for found in loops {
        assert!(
            found.packets.contains_packet(&found.example) && !found.rules.is_empty(),
            "{found:?}"
        );
        let mut header = Header::from(found.example);
        for (place, rule) in found.rules.iter().enumerate() {
            assert!(found.nodes.contains(rule.node()) && *rule.node() == found.cycle[place]);
            assert!(model.winners(rule.node(), header, &is_usable).contains(&rule), "{found:?}");
            assert!(rule.action().hops().contains(&found.cycle[(place + 1) % found.cycle.len()]));
            header = header.after(rule);
        }
        assert_eq!(header, found.example.into());
    }
}

proptest! {
    #![proptest_config(config(100))]

    #[test]
    fn every_change_gets_the_models_verdict_alone_and_in_any_batch(
        operations in operations(45), setup in setup(), size in 1..20usize, unchecked in 0..5usize,
        sizes in prop::collection::vec(prop_oneof![5 => Just(1usize), 1 => 2..4usize], 45),
    ) {
        let (mut whole, mut rest) = (Batch::new(), &operations[..]);
        sizes.into_iter().for_each(|size| whole.push_atomic(rest.split_off(..size.min(rest.len())).unwrap()));
        let (mut network, mut model) = build(setup, &[]);
        let (all, mut graph, start) = (members(&known()), model.graph(), network.clone());
        let (mut outcomes, mut loops) = (Vec::new(), Vec::new());
        for change in whole.changes() {
            let report = setup.pool.install(|| network.apply_batch(&whole.slice(change.clone()), Check::Witness));
            for (at, index) in change.enumerate() {
                outcomes.push(model.apply(&operations[index]));
                prop_assert_eq!(report.outcome(at), outcomes.last().copied());
                loops.push(report.loops(at).to_vec());
            }
            let before = std::mem::replace(&mut graph, model.graph());
            prop_assert_eq!(loop_map(report.loops(0)), graph.loops_introduced_since(&before, &all));
            prop_assert_eq!(report.looping().count(), report.loops(0).len().min(1));
            assert_witnessed(report.loops(0), &model, |_| true);
            prop_assert_eq!(loop_map(&network.loops()), graph.loops(&all));
            model.rules.sort_by_key(|rule| (rule.prefix(), rule.clone()));
            prop_assert_eq!((Vec::from_iter(network.rules()), network.rule_count()), (model.rules.clone(), model.rules.len() as u64));
        }

        let changes: Vec<_> = whole.changes().collect();
        for check in [Check::Detect, Check::Witness] {
            let mut network = start.clone();
            for (number, part) in changes.chunks(size).enumerate() {
                let (range, _kept) = (part[0].start..part[part.len() - 1].end, network.clone());
                let check = if number == unchecked { Check::Skip } else { check };
                let report = setup.pool.install(|| network.apply_batch(&whole.slice(range.clone()), check));
                for (at, index) in range.enumerate() {
                    prop_assert_eq!(report.outcome(at), Some(outcomes[index]));
                    prop_assert_eq!(report.looping().any(|i| i == at), check != Check::Skip && !loops[index].is_empty());
                    prop_assert!(check != Check::Witness || report.loops(at) == loops[index], "{index}");
                }
            }
            prop_assert_eq!((Vec::from_iter(network.rules()), network.rule_count()), (model.rules.clone(), model.rules.len() as u64));
        }

        let mut network = start;
        let report = Monitor::new().apply(&mut network, &whole, Check::Witness, |_| true);
        prop_assert_eq!(Vec::from_iter((0..whole.len()).map(|index| report.loops(index).to_vec())), loops);
    }

    #[test]
    fn a_monitor_reviews_every_change_of_a_loop_or_a_verdict(operations in operations(40), setup in setup(), spec in super::queries::spec()) {
        let ((mut network, _), policies) = (build(setup, &[]), [spec.policy()]);
        let mut monitor = Monitor::new().loop_changes().policies(&policies[..]);
        for operation in operations {
            let (before, mut is_reviewed) = (network.clone(), false);
            monitor.apply(&mut network, &operation.into(), Check::Skip, |_| !std::mem::replace(&mut is_reviewed, true));
            let delta = DeltaGraph::between(&before, &network);
            let (loops, verdicts) = (delta.loop_changes(), delta.policy_changes(&policies));
            let news = loops.started.len() + loops.ended.len() + verdicts.started.len() + verdicts.ended.len();
            prop_assert!(is_reviewed || news == 0);
        }
    }
}
