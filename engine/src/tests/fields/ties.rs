//! Rules that tie act as one rule with all their next hops, also when links fail.

use std::ops::ControlFlow;

use proptest::prelude::*;

use super::cases::{NODES, build, known, matching, operations, parse};
use super::queries::spec;
use crate::tests::cases::{config, setup};
use crate::*;

/// A tied rule for each next hop. Every packet meets their conditions, which only keep their keys apart.
fn tied(rule: &Rule) -> Vec<Operation> {
    let actions = match rule.action().hops() {
        [] => vec![rule.action().clone()],
        hops => hops.iter().map(Action::forward).collect(),
    };
    let one = |(action, always): (Action, &str)| {
        let own = Rule::new(rule.node(), rule.prefix(), action).with_priority(rule.priority());
        Operation::Insert(own.with_conditions(always.parse().unwrap()).unwrap())
    };
    actions.into_iter().zip(["sport=0/0", "vlan=0/0", "dscp=0/0"]).map(one).collect()
}

/// What failures do, without the rules of the witnesses.
fn outcomes(
    network: &Network,
    sweep: &Sweep,
    reaction: Reaction,
    policy: &Policy,
) -> Vec<(SweepResult, Impact)> {
    let (query, mut all) = (network.query().within(known()), Vec::new());
    let sweep =
        sweep.clone().reaction(reaction).detail(Detail::Sets).policies(vec![policy.clone()]);
    let report = |result: SweepResult| {
        let scenario = Scenario::new().reaction(reaction).policies(vec![policy.clone()]);
        let mut impact =
            query.what_if(&result.failures.iter().cloned().fold(scenario, Scenario::fail)).unwrap();
        impact.loops.iter_mut().for_each(|found| found.rules.clear());
        impact.violations.iter_mut().for_each(|found| found.rules.clear());
        all.push((result, impact));
        if all.len() < 8 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    query.sweep(&sweep, report).unwrap();
    all
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn a_rule_with_several_next_hops_can_be_cut_into_tied_ones(
        operations in operations(40), widths in prop::collection::vec(0..3_usize, 40), setup in setup(), spec in spec(),
        kind in 0..3, falls_back: bool,
    ) {
        let widened = |(operation, &more): (&Operation, &usize)| {
            let (rule, hops) = (operation.rule(), operation.rule().action().hops());
            let others = NODES.into_iter().skip(rule.priority().0 as usize).take(if hops.len() == 1 { more } else { 0 });
            let action = Action::multipath(hops.iter().cloned().chain(others.map(Node::from)));
            let action = action.unwrap_or_else(|| rule.action().clone());
            Operation::Insert(Rule::new(rule.node(), rule.prefix(), action).with_priority(rule.priority()))
        };
        let whole = build(setup, &Vec::from_iter(operations.iter().zip(&widths).map(widened))).0;
        let cut = build(setup, &Vec::from_iter(whole.rules().flat_map(|rule| tied(&rule)))).0;
        let sweep = match kind {
            0 => Sweep::directed_links(&whole),
            1 => Sweep::nodes(&whole),
            _ => Sweep::links(&whole).combinations(2),
        };
        let reaction = if falls_back { Reaction::Fallback } else { Reaction::None };
        let [whole, cut] = [whole, cut].map(|network| setup.pool.install(|| outcomes(&network, &sweep, reaction, &spec.policy())));
        prop_assert_eq!(whole, cut);
    }
}

#[test]
fn a_lower_rule_takes_over_only_where_no_tied_one_has_a_hop_left() {
    let rules = ["10.0.0.0/8,a,b,9,proto=tcp", "10.0.0.0/8,a,c,9,dport=22", "10.0.0.0/8,a,@drop,1"];
    let mut network = Network::new();
    rules.into_iter().for_each(|line| _ = network.insert(parse(line)));
    let stranded = |failed: &[&str]| {
        let scenario =
            failed.iter().fold(Scenario::new(), |all, &to| all.fail(Failure::link("a", to)));
        network.query().what_if(&scenario).unwrap().stranded
    };
    let (tcp, ssh) = (matching("dst=10.0.0.0/8 proto=tcp"), matching("dst=10.0.0.0/8 dport=22"));
    assert_eq!(stranded(&["b"]), tcp.difference(&ssh));
    assert_eq!(stranded(&["b", "c"]), tcp.union(&ssh));
}
