//! Certain and possible findings, against every way of settling the forks.
//!
//! For one packet and these questions, an opponent gains nothing by changing its mind at a fork. So a finding is
//! certain exactly if each network in which every fork keeps one of its next hops has it.

use std::collections::BTreeSet;

use proptest::prelude::*;

use crate::{
    Action, Batch, Check, DeltaGraph, Failure, Monitor, Network, Node, Operation, PacketSet,
    Pattern, Policy, Requirement, Rule, Scenario,
};

const NODES: [&str; 7] = ["a", "b", "c", "d", "x:@?1", "x:@?2", "x:@?3"];

fn rule(node: &str, hops: &[&str]) -> Rule {
    let action = match hops {
        ["@drop"] => Action::drop(),
        ["@local"] => Action::local(),
        hops => Action::multipath(hops.iter().copied()).unwrap(),
    };
    Rule::new(node, "10.0.0.0/8".parse().unwrap(), action)
}

fn network(rules: &[Rule]) -> Network {
    let mut network = Network::new();
    NODES.into_iter().for_each(|node| _ = network.declare_node(node));
    rules.iter().for_each(|rule| _ = network.insert(rule.clone()));
    network
}

fn rules() -> impl Strategy<Value = Vec<Rule>> {
    let hops = |node: &'static str| {
        let (count, ends) = if Node::from(node).is_fork() { (2..=3, 0) } else { (1..=2, 1) };
        prop_oneof![
            4 => proptest::sample::subsequence(&NODES[..], count),
            ends => Just(vec!["@drop"]),
            ends => Just(vec!["@local"]),
        ]
        .prop_map(move |hops| rule(node, &hops))
    };
    NODES.map(hops).prop_map(Vec::from)
}

/// Each network in which every fork has just one of its next hops.
fn settlements(rules: &[Rule]) -> Vec<Network> {
    let mut all: Vec<Vec<Rule>> = vec![Vec::new()];
    for own in rules {
        let one = |hop: &Node| rule(own.node().as_str(), &[hop.as_str()]);
        let choices = match own.node().is_fork() {
            true => own.action().hops().iter().map(one).collect(),
            false => vec![own.clone()],
        };
        let longer = |start: &Vec<Rule>| {
            Vec::from_iter(choices.iter().map(|last| [start.clone(), vec![last.clone()]].concat()))
        };
        all = all.iter().flat_map(longer).collect();
    }
    all.iter().map(|rules| network(rules)).collect()
}

fn policies() -> Vec<Policy> {
    let named = |name: &str| vec![Pattern::glob(name)];
    let all = [
        Requirement::reachable(named("a"), named("b")),
        Requirement::always_reachable(named("a"), named("b")),
        Requirement::delivered(named("a"), named("b")),
        Requirement::isolated(named("a"), named("b")),
        Requirement::waypoint(named("a"), named("b"), named("c")),
    ];
    let packets = PacketSet::from("10.0.0.0/8".parse::<crate::IpNet>().unwrap());
    all.map(|own| Policy::new(own.kind(), own).within(packets.clone())).into()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        failure_persistence: None,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_violation_is_possible_if_some_settlement_has_it_and_certain_if_all_do(rules in rules()) {
        let (whole, settled) = (network(&rules), settlements(&rules));
        for policy in policies() {
            let broken = |network: &Network| network.query().violations(std::slice::from_ref(&policy)).unwrap();
            let count = settled.iter().filter(|own| !broken(own).is_empty()).count();
            let found = broken(&whole).pop();
            prop_assert_eq!(found.is_some(), count > 0, "{}", policy.name());
            let Some(found) = found else { continue };
            prop_assert_eq!(found.is_possible(), count < settled.len(), "{}", policy.name());
            prop_assert!(found.uncertainty.iter().all(|own| !own.depends_on.is_empty()));
            prop_assert!(policy.name() != "reachable" || !found.path.contains(&"b".into()));
        }
    }

    #[test]
    fn a_loop_is_certain_if_every_settlement_loops_among_its_nodes(rules in rules()) {
        let settled = settlements(&rules);
        for found in network(&rules).loops() {
            let is_inside = |own: &crate::Loop| own.nodes.iter().all(|node| found.nodes.contains(node));
            let always = settled.iter().all(|own| own.loops().iter().any(is_inside));
            prop_assert_eq!(found.is_possible(), !always);
            prop_assert!(found.uncertainty.iter().all(|own| !own.depends_on.is_empty()));
        }
    }

    #[test]
    fn paths_are_uncertain_if_settlements_differ(rules in rules()) {
        let (whole, settled) = (network(&rules), settlements(&rules));
        let (from, to) = (["a".into()], ["b".into()]);
        let reaches = |own: &Network| !own.query().reach(&from, &to).unwrap().is_empty();
        let fate = |own: &Network| own.trace(&from, "10.0.0.1".parse().unwrap()).unwrap().steps[0].fate;
        let reach: BTreeSet<_> = settled.iter().map(reaches).collect();
        let paths: BTreeSet<_> = settled.iter().map(|own| (reaches(own), fate(own))).collect();
        prop_assert_eq!(whole.query().uncertainty_of_reach(&from, &to).unwrap().is_some(), reach.len() > 1);
        prop_assert_eq!(whole.query().uncertainty_of_paths(&from, &to).unwrap().is_some(), paths.len() > 1);
    }

    #[test]
    fn the_uncertainty_of_several_sources_is_that_of_each(rules in rules()) {
        let (network, from, to) = (network(&rules), ["a", "c", "d"].map(Node::from), ["b".into()]);
        let each = Vec::from_iter(from.chunks(1).filter_map(|one| network.query().uncertainty_of_paths(one, &to).unwrap()));
        let forks = BTreeSet::from_iter(each.iter().flat_map(|own| own.depends_on.clone()));
        let certain = each.into_iter().map(|own| own.certain).reduce(|a, b| a.intersection(&b));
        let all = network.query().uncertainty_of_paths(&from, &to).unwrap();
        prop_assert_eq!(all.map(|all| (all.certain, all.depends_on)), certain.map(|certain| (certain, Vec::from_iter(forks))));
    }

    #[test]
    fn a_monitor_sees_each_violation_that_starts(before in rules(), after in rules()) {
        let (mut current, policies) = (network(&before), policies());
        for rule in after {
            let (old, mut started) = (current.query().violations(&policies).unwrap(), Vec::new());
            let batch = Batch::from_iter([Operation::Insert(rule)]);
            Monitor::new().policies(policies.clone()).apply(&mut current, &batch, Check::Detect, |review| {
                started = review.delta.policy_changes(&policies).started;
                true
            });
            let mut new = current.query().violations(&policies).unwrap();
            new.retain(|own| old.iter().all(|other| other.policy != own.policy));
            prop_assert_eq!(started, new);
        }
    }
}

#[test]
fn a_fork_whose_ways_join_again_decides_nothing() {
    let joined = [rule("a", &["x:@?1"]), rule("x:@?1", &["b", "c"]), rule("b", &["c"])];
    let exit = [rule("c", &["x:@?2"]), rule("x:@?2", &["a", "d"]), rule("d", &["@drop"])];
    let (certain, possible) =
        (network(&[&joined[..], &[rule("c", &["a"])]].concat()), network(&[joined, exit].concat()));
    assert_eq!(certain.loops()[0].uncertainty, None);
    let found = DeltaGraph::between(&Network::new(), &possible).loops().remove(0);
    assert_eq!(found.uncertainty.unwrap().depends_on, [Node::fork("x", 2)]);
}

#[test]
fn a_failure_can_leave_only_a_possible_path() {
    let rules = [rule("a", &["b", "x:@?1"]), rule("x:@?1", &["b", "d"]), rule("d", &["@drop"])];
    let (network, policies) = (network(&rules), policies()[..1].to_vec());
    assert_eq!(network.query().violations(&policies).unwrap(), []);
    let scenario = Scenario::new().fail(Failure::link("a", "b")).policies(policies);
    let found = network.query().what_if(&scenario).unwrap().violations.remove(0);
    assert!(found.is_possible());
    assert_eq!(found.path, ["a", "x:@?1", "d"].map(Node::from));
}
