//! Nodes that come and go, and their tables, against the model.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::cases::*;
use super::model::Model;
use super::policies::{expected, policies, specs, without, witnessed};
use crate::store::tuning::Tuning;
use crate::*;

/// Ids are reclaimed as soon as most nodes are gone.
static FORGETFUL: Tuning = Tuning { spare_names: 0, ..TINY };

#[derive(Clone, Debug)]
enum Edit {
    Operations(Vec<Operation>),
    Declare(Node),
    Remove(Node),
    /// The rules of these operations, moved to the node.
    Table(Node, Vec<Operation>),
}

fn edits() -> impl Strategy<Value = Vec<Edit>> {
    let edit = prop_oneof![
        3 => operations(6).prop_map(Edit::Operations),
        1 => node().prop_map(Edit::Declare),
        4 => node().prop_map(Edit::Remove),
        1 => (node(), operations(8)).prop_map(|(node, rules)| Edit::Table(node, rules)),
    ];
    prop::collection::vec(edit, 1..25)
}

fn table(model: &Model, node: &Node) -> Vec<Rule> {
    let rules: BTreeSet<&Rule> = model.rules.iter().filter(|rule| rule.node() == node).collect();
    rules.into_iter().cloned().collect()
}

fn apply(edit: &Edit, setup: Setup, network: &mut Network, model: &mut Model) {
    match edit {
        Edit::Operations(operations) => setup.extend(network, model, operations),
        Edit::Declare(node) => {
            assert_eq!(network.declare_node(node), model.known.insert(node.clone()))
        }
        Edit::Remove(node) => {
            let held = model.known.remove(node).then(|| table(model, node));
            assert_eq!(network.remove_node(node.as_str()).ok(), held);
            model.rules.retain(|rule| rule.node() != node);
        }
        Edit::Table(node, operations) => {
            let moved = |r: &Rule| {
                Rule::new(node, r.prefix(), r.action().clone()).with_priority(r.priority())
            };
            let rules: Vec<Rule> =
                operations.iter().map(|operation| moved(operation.rule())).collect();
            let (old, mut wanted) = (table(model, node), Model::default());
            rules.iter().for_each(|rule| _ = wanted.apply(&Operation::Insert(rule.clone())));
            let counts = network.replace_table(node.as_str(), rules, Check::Skip).unwrap().counts();
            let added: Vec<_> = wanted.rules.iter().filter(|rule| !old.contains(rule)).collect();
            assert_eq!((counts.inserted + counts.replaced, counts.absent), (added.len() as u64, 0));
            model.rules.retain(|rule| rule.node() != node || wanted.rules.contains(rule));
            added.into_iter().for_each(|rule| _ = model.apply(&Operation::Insert(rule.clone())));
            model.known.insert(node.clone());
        }
    }
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn tables_nodes_and_verdicts_agree_with_the_model(edits in edits(), setup in setup(), specs in specs(), forgets: bool) {
        let setup = Setup { idle_nodes: 0, tuning: if forgets { &FORGETFUL } else { setup.tuning }, ..setup };
        let (mut network, mut model) = setup.build(&[]);
        let (policies, mut routes, mut verdicts) = (policies(&specs), model.routes(), Default::default());
        for edit in &edits {
            let before = network.clone();
            apply(edit, setup, &mut network, &mut model);
            prop_assert_eq!(network.nodes(), Vec::from_iter(model.known.iter().cloned()));
            for node in &model.known {
                prop_assert_eq!(network.rules_at(node.as_str()).unwrap(), table(&model, node));
            }
            for rule in &model.rules {
                let find = |priority| network.rule(rule.node().as_str(), rule.prefix(), priority, rule.conditions());
                prop_assert_eq!((find(rule.priority()), find(Priority(77))), (Some(rule.clone()), None));
            }
            let old_routes = std::mem::replace(&mut routes, model.routes());
            let old = std::mem::replace(&mut verdicts, expected(&specs, &model, &routes));
            let changes = DeltaGraph::between(&before, &network).policy_changes(&policies);
            prop_assert_eq!(witnessed(&changes.started, &specs, &routes), without(verdicts.clone(), &old));
            prop_assert_eq!(witnessed(&changes.ended, &specs, &old_routes), without(old, &verdicts));
        }
    }

    #[test]
    fn verdicts_between_separately_built_networks_are_those_from_scratch(
        old in operations(8), new in operations(8), setup in setup(), specs in specs(),
    ) {
        let [(before, old), (after, new)] = [old, new].map(|all| Setup { idle_nodes: 0, ..setup }.build(&all));
        let changes = DeltaGraph::between(&before, &after).policy_changes(&policies(&specs));
        let (was, is) = (expected(&specs, &old, &old.routes()), expected(&specs, &new, &new.routes()));
        prop_assert_eq!(witnessed(&changes.started, &specs, &new.routes()), without(is.clone(), &was));
        prop_assert_eq!(witnessed(&changes.ended, &specs, &old.routes()), without(was, &is));
    }
}

fn reaches_z(from: &str) -> [Policy; 1] {
    let requirement = Requirement::reachable(vec![Pattern::glob(from)], vec![Pattern::exact("z")]);
    [Policy::new("p", requirement).within(net("10.0.0.0/8").into())]
}

#[test]
fn a_node_without_rules_answers_to_its_policies_however_many_others_come_and_go() {
    let (mut network, route) = (Network::tuned(&TINY), rule("h1", "10.0.0.0/8", "z", 1));
    network.insert(route.clone());
    network.remove(route);
    for index in 0..1000 {
        let (before, passing) = (network.clone(), rule(&format!("n{index}"), "::/0", "@drop", 1));
        network.insert(passing.clone());
        network.remove(passing.clone());
        if index % 4 > 0 {
            network.remove_node(passing.node().as_str()).unwrap();
        }
        assert_eq!(
            DeltaGraph::between(&before, &network).policy_changes(&reaches_z("h*")).ended,
            []
        );
    }
    assert!(network.plane.names.len() < 700, "ids were reclaimed");
    assert_eq!(
        network.query().violations(&reaches_z("h*")).unwrap()[0].to_string(),
        r#"policy "p" is broken from h1 for 10.0.0.0/8: h1 ends with no route"#
    );
}

#[test]
fn a_link_to_a_removed_node_stays_and_can_fail() {
    let mut network = Network::new();
    network.insert(rule("a", "10.0.0.0/8", "z", 1));
    network.insert(rule("z", "10.0.0.0/8", "@local", 1));
    let before = network.clone();
    assert_eq!(network.remove_node("z").unwrap().len(), 1);
    assert!(
        network.trace(&["a".into()], "10.0.0.1".parse().unwrap()).unwrap().steps[0].fate.no_route
    );
    let impact = network.query().what_if(&Scenario::new().fail(Failure::link("a", "z"))).unwrap();
    assert_eq!(impact.stranded.to_string(), "10.0.0.0/8");
    let error = DeltaGraph::between(&before, &network).keeps_nodes_of(&reaches_z("a")).unwrap_err();
    assert_eq!(error.to_string(), r#"policy "p": "z" matches no node"#);
}

#[test]
fn a_rule_is_removed_by_key_and_a_foreign_one_changes_no_table() {
    let (mut network, own) = (Network::new(), rule("a", "10.0.0.0/8", "b|c", 1));
    network.insert(own.clone());
    let error = network.replace_table("a", [rule("b", "::/0", "a", 1)], Check::Skip).unwrap_err();
    assert_eq!(error.to_string(), r#"the rule ::/0,b,a,1 is not one of "a", whose table it is in"#);
    assert_eq!(
        network.remove_by_key("a", net("10.9.9.9/8"), Priority(1), own.conditions()).unwrap().0,
        own
    );
    assert_eq!(
        (
            network.remove_by_key("a", own.prefix(), Priority(1), own.conditions()),
            network.rule_count()
        ),
        (None, 0)
    );
}
