//! Labels, reachability, traces and delta-graphs against the model.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;

use super::cases::*;
use super::model::{Routes, group, introduced, repeats};
use crate::*;

fn fate(routes: &Routes, from: &Node) -> Fate {
    let paths = routes.paths(from);
    let ends = |action: Option<Action>| {
        paths.iter().any(|path| routes.0.get(path.last().unwrap()) == action.as_ref())
    };
    Fate {
        delivered: ends(Some(Action::local())),
        dropped: ends(Some(Action::drop())) || ends(Some(Action::lost())),
        no_route: ends(None),
        loops: paths.iter().any(|path| repeats(path)),
    }
}

/// The routes, with nothing outside the scope.
fn limited(mut routes: Vec<Routes>, scope: &PacketSet) -> Vec<Routes> {
    let inside = pieces(scope);
    (0..routes.len())
        .filter(|piece| !inside.contains(piece))
        .for_each(|piece| routes[piece].0.clear());
    routes
}

/// Algorithm 3, letter for letter.
fn floyd_warshall(mut label: BTreeMap<Link, Pieces>) -> BTreeMap<Link, Pieces> {
    for k in NODES {
        for i in NODES {
            for j in NODES {
                let get = |a, b| label.get(&Link::new(a, b)).cloned().unwrap_or_default();
                let closed = &get(i, j) | &(&get(i, k) & &get(k, j));
                label.insert(Link::new(i, j), closed);
            }
        }
    }
    label.retain(|_, pieces| !pieces.is_empty());
    label
}

fn reach_map(all: &[Reach]) -> BTreeMap<Link, Pieces> {
    by_key(all.iter().map(|r| (Link::new(&r.from, &r.to), r.packets.set.as_ref().unwrap())))
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn labels_and_reachability_agree_with_the_model(
        operations in operations(90), setup in setup(), scope in scope(),
        from in prop::collection::vec(node(), 1..3), to in prop::collection::vec(node(), 1..3),
    ) {
        let (network, model) = setup.build(&operations);
        let routes = limited(model.routes(), &scope);
        let query = network.query().within(scope);
        setup.pool.install(|| {
            let labels = group(|piece| routes[piece].links());
            let flows = query.labels(Detail::Sets);
            prop_assert_eq!(&by_key(flows.iter().map(|f| (f.link.clone(), f.packets.set.as_ref().unwrap()))), &labels);
            let link = Link::new(&from[0], &to[0]);
            let (label, expected) = (query.label(&link), labels.get(&link).cloned().unwrap_or_default());
            prop_assert_eq!(&pieces(&label.packets()), &expected);
            prop_assert!(UNIVERSE.iter().enumerate().all(|(n, piece)| label.contains(*piece.end()) == expected.contains(&n)));
            prop_assert_eq!(loop_map(&query.loops()), group(|piece| routes[piece].loops()));

            let all = query.reach_all(Detail::Sets);
            prop_assert_eq!(reach_map(&all), floyd_warshall(labels));
            let counts = query.reach_all(Detail::Counts).into_iter().map(|r| r.packets.count);
            prop_assert!(counts.eq(all.iter().map(|r| r.packets.set.as_ref().unwrap().count())));

            let reaches = |piece: &usize| from.iter().any(|a| to.iter().any(|b| routes[*piece].reached(a).contains(b)));
            let known = from.iter().chain(&to).all(|node| model.known.contains(node));
            let expected = known.then(|| (0..routes.len()).filter(reaches).collect());
            prop_assert_eq!(query.reach(&from, &to).ok().map(|set| pieces(&set)), expected);
            Ok(())
        })?;
    }

    #[test]
    fn a_trace_has_each_visited_node_once(operations in operations(90), setup in setup(), from in node()) {
        let (network, model) = setup.build(&operations);
        prop_assume!(model.known.contains(&from));
        for (piece, routes) in UNIVERSE.iter().zip(model.routes()) {
            let trace = network.trace(std::slice::from_ref(&from), *piece.end()).unwrap();
            let mut visited = routes.reached(&from);
            visited.insert(from.clone());
            prop_assert_eq!((&trace.steps[0].node, trace.steps.len()), (&from, visited.len()));
            for step in &trace.steps {
                prop_assert!(visited.contains(&step.node));
                prop_assert_eq!(step.rule.as_ref(), model.winner(&step.node, *piece.end()));
                prop_assert_eq!(step.fate, fate(&routes, &step.node));
            }
            let entered = routes.loops().into_iter().filter(|nodes| visited.contains(&nodes[0]));
            prop_assert!(trace.loops.iter().map(|found| found.nodes.clone()).eq(entered));
        }
    }

    #[test]
    fn a_delta_graph_is_the_difference_of_two_versions(
        operations in operations(90), setup in setup(), other in setup(), scope in scope(),
        changed in prop_oneof![1..3usize, 1..40usize], related: bool, backwards: bool,
    ) {
        let (early, late) = operations.split_at(operations.len().saturating_sub(changed));
        let mut old = setup.build(early);
        let mut new = if related { old.clone() } else { other.build(early) };
        setup.extend(&mut new.0, &mut new.1, late);
        if backwards {
            std::mem::swap(&mut old, &mut new);
        }
        let (before, after) = (limited(old.1.routes(), &scope), limited(new.1.routes(), &scope));
        let delta = DeltaGraph::between(&old.0, &new.0).within(scope);
        let nodes = || NODES.into_iter().map(Node::from);
        setup.pool.install(|| {
            let moved: Pieces = (0..before.len()).filter(|&piece| before[piece] != after[piece]).collect();
            prop_assert_eq!(&pieces(&delta.packets()), &moved);
            let changes = delta.changes();
            prop_assert_eq!(
                by_key(changes.iter().map(|c| ((c.node.clone(), c.before.clone(), c.after.clone()), &c.packets))),
                group(|p| nodes().map(|n| (n.clone(), before[p].0.get(&n).cloned(), after[p].0.get(&n).cloned())).filter(|c| c.1 != c.2).collect::<Vec<_>>())
            );
            let fates = delta.fates();
            prop_assert_eq!(
                by_key(fates.iter().map(|c| ((c.node.clone(), c.before, c.after), &c.packets))),
                group(|p| nodes().map(|n| (n.clone(), fate(&before[p], &n), fate(&after[p], &n))).filter(|c| c.1 != c.2).collect::<Vec<_>>())
            );

            let links = delta.links();
            let only = |a: &[Routes], b: &[Routes]| group(|p| &BTreeSet::from_iter(a[p].links()) - &BTreeSet::from_iter(b[p].links()));
            let side = |pick: fn(&LinkDelta) -> &PacketSet| by_key(links.iter().map(|l| (l.link.clone(), pick(l))).filter(|l| !l.1.is_empty()));
            prop_assert_eq!(side(|l| &l.gained), only(&after, &before));
            prop_assert_eq!(side(|l| &l.lost), only(&before, &after));

            prop_assert_eq!(loop_map(&delta.loops()), introduced(&before, &after));
            assert_witnessed(&delta.loops(), &new.1);
            let Transitions { started, ended } = delta.loop_changes();
            prop_assert_eq!(loop_map(&started), group(|p| &after[p].loops() - &before[p].loops()));
            prop_assert_eq!(loop_map(&ended), group(|p| &before[p].loops() - &after[p].loops()));
            assert_witnessed(&started, &new.1);
            assert_witnessed(&ended, &old.1);

            let labels = group(|p| after[p].links().filter(|_| moved.contains(&p)).collect::<Vec<_>>());
            prop_assert_eq!(reach_map(&delta.reach_all(Detail::Sets)), floyd_warshall(labels));
            Ok(())
        })?;
    }
}

#[test]
fn an_unknown_node_suggests_near_names() {
    let mut network = Network::new();
    network.insert(rule("London-4", "10.0.0.0/8", "Mumbai-5", 1));
    let error = network.query().reach(&["london4".into()], &["Mumbai-5".into()]).unwrap_err();
    assert_eq!(error.to_string(), r#"no node is named "london4"; did you mean "London-4"?"#);
}

#[test]
fn a_trace_of_wide_ecmp_stays_linear() {
    let layer = |n: usize| ["a", "b", "c"].map(|name| format!("{name}{n}"));
    let mut network = Network::new();
    for n in 0..100 {
        layer(n)
            .iter()
            .for_each(|node| _ = network.insert(rule(node, "::/0", &layer(n + 1).join("|"), 0)));
    }
    assert_eq!(network.trace(&["a0".into()], "::1".parse().unwrap()).unwrap().steps.len(), 301);
}
