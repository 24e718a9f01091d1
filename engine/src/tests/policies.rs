//! Policies against an enumeration of every path.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::sample::select;

use super::cases::*;
use super::model::{Model, Routes, group, repeats};
use crate::*;

#[derive(Clone, Debug)]
pub struct Spec {
    kind: u32,
    from: &'static str,
    to: &'static str,
    via: &'static str,
    packets: PacketSet,
}

pub type Verdicts = BTreeMap<(String, Node), Pieces>;

pub fn specs() -> impl Strategy<Value = Vec<Spec>> {
    let names = || select(&["a*", "a1", "b", "c", "d", "e"][..]);
    let from = select(&["a*", "b", "*", ""][..]);
    let spec =
        (0..10u32, from, names(), names(), scope()).prop_map(|(kind, from, to, via, packets)| {
            Spec {
                kind,
                from: if from.is_empty() && !(4..9).contains(&kind) { "c" } else { from },
                to,
                via,
                packets,
            }
        });
    prop::collection::vec(spec, 1..4)
}

fn matches(pattern: &str, node: &Node) -> bool {
    pattern
        .strip_suffix('*')
        .map_or(pattern == node.as_str(), |start| node.as_str().starts_with(start))
}

pub fn requirement(kind: u32, [from, to, via]: [Vec<Pattern>; 3]) -> Requirement {
    match kind {
        0 => Requirement::reachable(from, to),
        1 => Requirement::always_reachable(from, to),
        2 => Requirement::isolated(from, to),
        3 => Requirement::waypoint(from, to, via),
        4 => Requirement::no_black_hole(from, to),
        5 => Requirement::no_black_hole(from, to).not_counting(via),
        9 => Requirement::delivered(from, to),
        limit => Requirement::hop_limit(from, limit - 6).not_counting(via),
    }
}

pub fn policies(specs: &[Spec]) -> Vec<Policy> {
    let policy = |(index, spec): (usize, &Spec)| {
        let patterns = [spec.from, spec.to, spec.via]
            .map(|text| Vec::from_iter((!text.is_empty()).then(|| Pattern::glob(text))));
        Policy::new(index.to_string(), requirement(spec.kind, patterns))
            .within(spec.packets.clone())
    };
    specs.iter().enumerate().map(policy).collect()
}

impl Spec {
    fn is_bad(&self, path: &[Node], routes: &Routes) -> bool {
        let (last, is_to) = (path.last().unwrap(), |node| matches(self.to, node));
        match self.kind {
            0 | 1 => !path.iter().any(is_to),
            2 => path[1..].iter().any(is_to),
            3 => path.iter().take_while(|node| !matches(self.via, node)).skip(1).any(is_to),
            4 | 5 => routes.0.get(last).is_none_or(Action::is_lost) && !is_to(last),
            9 => !(is_to(last) && routes.0.get(last).is_some_and(Action::is_local)),
            limit => {
                repeats(path)
                    || path[1..].iter().filter(|node| !matches(self.via, node)).count()
                        > limit as usize - 6
            }
        }
    }

    /// `ruled` has the routes with every link up.
    fn offenders(&self, model: &Model, routes: &Routes, ruled: &Routes) -> BTreeSet<Node> {
        let is_source = |node: &&Node| {
            matches(self.from, node)
                || self.from.is_empty()
                    && ruled.0.contains_key(*node)
                    && !(self.kind == 5 && matches(self.via, node))
        };
        let is_broken = |node: &&Node| {
            let bad: Vec<bool> =
                routes.paths(node).iter().map(|path| self.is_bad(path, routes)).collect();
            if self.kind == 0 { !bad.contains(&false) } else { bad.contains(&true) }
        };
        model.known.iter().filter(is_source).filter(is_broken).cloned().collect()
    }
}

pub fn expected(specs: &[Spec], model: &Model, routes: &[Routes]) -> Verdicts {
    let ruled = model.routes();
    let covered: Vec<Pieces> = specs.iter().map(|spec| pieces(&spec.packets)).collect();
    group(|piece| {
        let applying =
            specs.iter().enumerate().filter(|(index, _)| covered[*index].contains(&piece));
        let each = applying.flat_map(|(index, spec)| {
            spec.offenders(model, &routes[piece], &ruled[piece])
                .into_iter()
                .map(move |node| (index.to_string(), node))
        });
        each.collect::<Vec<_>>()
    })
}

pub fn without(mut verdicts: Verdicts, excused: &Verdicts) -> Verdicts {
    verdicts.retain(|key, pieces| {
        pieces.retain(|piece| excused.get(key).is_none_or(|excused| !excused.contains(piece)));
        !pieces.is_empty()
    });
    verdicts
}

/// The verdicts, after checking that each witness is a real path that breaks its policy.
pub fn witnessed(violations: &[Violation], specs: &[Spec], routes: &[Routes]) -> Verdicts {
    for violation in violations {
        let Violation { path, rules, cause, .. } = violation;
        let routes = &routes[*pieces(&violation.packets).first().unwrap()];
        assert_eq!(path[0], violation.source);
        assert!(path.windows(2).all(|hop| routes.hops(&hop[0]).contains(&hop[1])), "{violation:?}");
        assert!(
            specs[violation.policy.parse::<usize>().unwrap()].is_bad(path, routes),
            "{violation:?}"
        );
        assert!(
            rules.len() >= path.len() - 1 && rules.iter().map(Rule::node).eq(&path[..rules.len()])
        );
        let end = routes.0.get(path.last().unwrap());
        match cause {
            Cause::NoRoute => assert_eq!(end, None),
            Cause::Dropped => assert!(end.is_some_and(Action::is_drop)),
            Cause::DeliveredElsewhere => assert_eq!(end, Some(&Action::local())),
            Cause::Loop => assert!(repeats(path)),
            _ => {}
        }
    }
    by_key(violations.iter().map(|v| ((v.policy.clone(), v.source.clone()), &v.packets)))
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn violations_agree_with_the_model(operations in operations(90), setup in setup(), specs in specs()) {
        let (network, model) = setup.build(&operations);
        prop_assume!(NODES.iter().all(|node| model.known.contains(*node)));
        let violations = setup.pool.install(|| network.query().violations(&policies(&specs))).unwrap();
        let routes = model.routes();
        prop_assert_eq!(witnessed(&violations, &specs, &routes), expected(&specs, &model, &routes));
    }
}

proptest! {
    #![proptest_config(config(50))]

    #[test]
    fn incremental_verdicts_equal_those_from_scratch(
        operations in operations(60), setup in setup(), specs in specs(), step in 1..6usize,
    ) {
        let (mut network, mut model) = Setup { idle_nodes: 0, ..setup }.build(&[]);
        let (policies, mut routes, mut verdicts) = (policies(&specs), model.routes(), Verdicts::new());
        for change in operations.chunks(step) {
            let before = network.clone();
            setup.extend(&mut network, &mut model, change);
            let old_routes = std::mem::replace(&mut routes, model.routes());
            let old = std::mem::replace(&mut verdicts, expected(&specs, &model, &routes));
            let changes = setup.pool.install(|| DeltaGraph::between(&before, &network).policy_changes(&policies));
            prop_assert_eq!(witnessed(&changes.started, &specs, &routes), without(verdicts.clone(), &old));
            prop_assert_eq!(witnessed(&changes.ended, &specs, &old_routes), without(old, &verdicts));
        }
    }
}

#[test]
fn a_policy_without_nodes_is_no_silent_pass() {
    let mut network = Network::new();
    network.insert(rule("edge-1", "10.0.0.0/8", "core-1", 1));
    let check = |from: Vec<Pattern>| {
        let policy =
            Policy::new("apart", Requirement::isolated(from, vec![Pattern::exact("core-1")]));
        network.query().violations(&[policy]).unwrap_err().to_string()
    };
    assert_eq!(
        check(vec![Pattern::glob("egde-*")]),
        r#"policy "apart": "egde-*" matches no node; did you mean "edge-1"?"#
    );
    assert_eq!(check(Vec::new()), r#"policy "apart": `from` names no node"#);
}
