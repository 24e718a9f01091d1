//! Every operation's verdict, however it is applied.

use proptest::prelude::*;

use super::cases::*;
use super::model::{Model, group, introduced};
use crate::*;

fn assert_same_state(network: &Network, model: &Model) {
    let mut rules = model.rules.clone();
    rules.sort_by_key(|rule| (rule.prefix().network(), rule.prefix().prefix_len(), rule.clone()));
    assert_eq!(network.rules().collect::<Vec<_>>(), rules);
    let Stats { rules, nodes, links, atoms } = network.stats();
    let expected = [model.rules.len(), model.nodes().len(), model.links().len(), model.atoms()];
    assert_eq!([rules, nodes, links, atoms], expected.map(|count| count as u64));
    assert_eq!(network.links(), Vec::from_iter(model.links()));
    assert_eq!(network.nodes(), Vec::from_iter(model.known.clone()));
    let (routes, loops) = (model.routes(), network.loops());
    assert_eq!(loop_map(&loops), group(|piece| routes[piece].loops()));
    assert_witnessed(&loops, model);
}

proptest! {
    #![proptest_config(config(40))]

    #[test]
    fn each_operation_agrees_with_the_model_and_clones_never_change(
        operations in operations(140), setup in setup(), keep_every in 1..40usize,
    ) {
        let (mut network, mut model) = setup.build(&[]);
        let (mut kept, mut routes) = (Vec::new(), model.routes());
        for (index, operation) in operations.iter().enumerate() {
            if index % keep_every == 0 {
                kept.push((network.clone(), model.clone()));
            }
            let verdict = setup.pool.install(|| network.apply(operation, Check::Witness));
            prop_assert_eq!(verdict.outcome, model.apply(operation));
            let before = std::mem::replace(&mut routes, model.routes());
            prop_assert_eq!(loop_map(&verdict.loops), introduced(&before, &routes));
            prop_assert_eq!(verdict.introduces_loop, !verdict.loops.is_empty());
            prop_assert!(verdict.loops.iter().all(|found| found.cycle[0] == *operation.rule().node()));
            assert_witnessed(&verdict.loops, &model);
            setup.pool.install(|| assert_same_state(&network, &model));
        }
        kept.iter().for_each(|(network, model)| assert_same_state(network, model));
    }

    #[test]
    fn an_atomic_change_gets_the_verdict_of_its_net_effect(
        operations in operations(140), setup in setup(), sizes in prop::collection::vec(1..45usize, 1..4),
    ) {
        let (mut network, mut model) = setup.build(&[]);
        let (mut batch, mut rest) = (Batch::new(), &operations[..]);
        for size in sizes.iter().cycle().flat_map(|&size| [size, 1 + size % 3]).take(operations.len()) {
            batch.push_atomic(rest.split_off(..size.min(rest.len())).unwrap());
        }
        let detected = setup.pool.install(|| network.clone().apply_batch(&batch, Check::Detect));
        let report = setup.pool.install(|| network.apply_batch(&batch, Check::Witness));
        let mut looping = Vec::new();
        for change in batch.changes() {
            let before = model.routes();
            for index in change.clone() {
                prop_assert_eq!(report.outcome(index), Some(model.apply(&operations[index])));
            }
            let expected = introduced(&before, &model.routes());
            looping.extend((!expected.is_empty()).then_some(change.start));
            prop_assert_eq!(loop_map(report.loops(change.start)), expected);
            assert_witnessed(report.loops(change.start), &model);
        }
        prop_assert_eq!(&report.looping().collect::<Vec<_>>(), &looping);
        prop_assert_eq!(detected.looping().collect::<Vec<_>>(), looping);
        prop_assert!(batch.slice(0..usize::MAX).changes().eq(batch.changes()));
        assert_same_state(&network, &model);
    }
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn batches_give_each_operation_the_verdict_it_gets_alone(
        operations in operations(300), setup in setup(), size in 1..200usize, together in 1..4usize, keep: bool,
    ) {
        let mut alone = Network::new();
        let mut verdicts = operations.iter().map(|operation| alone.apply(operation, Check::Witness));
        let (mut network, mut model) = setup.build(&[]);
        let mut detecting = network.clone();
        let batches: Vec<Batch> = operations.chunks(size).map(|ops| ops.iter().cloned().collect()).collect();
        for batches in batches.chunks(together).map(Vec::from_iter) {
            let kept = keep.then(|| (network.clone(), network.rules().collect::<Vec<_>>()));
            let reports = setup.pool.install(|| network.apply_batches(&batches, Check::Witness));
            let detected = setup.pool.install(|| detecting.apply_batches(&batches, Check::Detect));
            for ((batch, report), detected) in batches.iter().zip(&reports).zip(&detected) {
                let expected: Vec<Verdict> = verdicts.by_ref().take(batch.len()).collect();
                for (index, (operation, verdict)) in batch.iter().zip(&expected).enumerate() {
                    prop_assert_eq!(report.outcome(index), Some(model.apply(&operation)));
                    prop_assert_eq!(report.loops(index), &verdict.loops);
                }
                let with = |holds: fn(&Verdict) -> bool| (0..batch.len()).filter(|&i| holds(&expected[i])).collect::<Vec<_>>();
                prop_assert!(report.looping().eq(with(|v| v.introduces_loop)));
                prop_assert!(report.absent().eq(with(|v| v.outcome == Outcome::Absent)));
                prop_assert_eq!(report.counts().replaced as usize, with(|v| v.outcome == Outcome::Replaced).len());
                prop_assert!(detected.looping().eq(report.looping()));
                prop_assert_eq!(detected.counts(), report.counts());
            }
            prop_assert!(kept.is_none_or(|(network, rules)| network.rules().eq(rules)));
        }
        assert_same_state(&network, &model);
    }
}

#[test]
fn removal_can_uncover_a_loop() {
    let mut network = Network::new();
    network.insert(rule("a", "10.0.0.0/8", "b", 1));
    network.insert(rule("b", "10.1.0.0/16", "@local", 2));
    assert!(network.insert(rule("b", "10.1.0.0/16", "a", 1)).loops.is_empty());
    let verdict = network.remove(rule("b", "10.1.0.0/16", "@local", 2));
    assert_eq!(verdict.loops[0].to_string(), "b -> a -> b");
    assert_eq!(verdict.loops[0].packets.to_string(), "10.1.0.0/16");
}

#[test]
fn host_bits_are_masked() {
    let mut batch = Batch::new();
    batch.push_insert("a", net("120.251.81.9/24"), Priority(1), Next::Drop);
    let mut network = Network::new();
    network.apply_batch(&batch, Check::Skip);
    assert_eq!(network.remove(rule("a", "120.251.81.77/24", "@drop", 1)).outcome, Outcome::Removed);
}

#[test]
fn a_cycle_of_a_hundred_thousand_nodes_needs_no_deep_stack() {
    const LENGTH: usize = 100_000;
    let hop = |n: usize| rule(&format!("n{n}"), "10.0.0.0/8", &format!("n{}", (n + 1) % LENGTH), 1);
    let mut network = Network::new();
    let report =
        network.apply_batch(&(0..LENGTH).map(hop).map(Operation::Insert).collect(), Check::Witness);
    assert_eq!(report.looping().collect::<Vec<_>>(), [LENGTH - 1]);
    assert_eq!(report.loops(LENGTH - 1)[0].cycle.len(), LENGTH);
    assert_eq!(network.loops()[0].nodes.len(), LENGTH);
    let trace = network.trace(&["n0".into()], "10.0.0.1".parse().unwrap()).unwrap();
    assert!(trace.steps.len() == LENGTH && trace.steps[0].fate.loops);
}

#[test]
fn the_network_and_its_deltas_cross_threads() {
    fn moved_and_shared<T: Send + Sync + Clone + 'static>(value: T) -> T {
        std::thread::spawn(move || value.clone()).join().unwrap()
    }
    let mut network = Network::new();
    network.insert(rule("a", "::/0", "a", 0));
    let delta = moved_and_shared(DeltaGraph::between(&Network::new(), &moved_and_shared(network)));
    assert_eq!(
        delta.loops()[0].packets.count().ipv6().to_string(),
        "340282366920938463463374607431768211456"
    );
}
