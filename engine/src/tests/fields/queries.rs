//! Every question about one version, two versions and failures.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::cases::*;
use super::model::{Graph, Header, State, group, packets_where};
use super::updates::assert_witnessed;
use crate::tests::cases::{config, setup};
use crate::tests::policies::requirement;
use crate::*;

#[derive(Clone, Debug)]
pub struct Spec {
    kind: u32,
    /// Each is the start of some names. No `from` is every node with a rule.
    from: Option<&'static str>,
    to: &'static str,
    via: &'static str,
    packets: PacketSet,
}

pub fn spec() -> impl Strategy<Value = Spec> {
    let names = || select(&["a", "a1", "b", "c"][..]);
    (0..10u32, any::<bool>(), names(), names(), names(), scope()).prop_map(
        |(kind, everywhere, from, to, via, packets)| Spec {
            kind,
            from: (!(4..9).contains(&kind) || !everywhere).then_some(from),
            to,
            via,
            packets,
        },
    )
}

type Verdicts = BTreeMap<Node, Members>;

impl Spec {
    pub fn policy(&self) -> Policy {
        let patterns = [self.from, Some(self.to), Some(self.via)]
            .map(|start| Vec::from_iter(start.map(|start| Pattern::glob(&format!("{start}*")))));
        Policy::new("p", requirement(self.kind, patterns)).within(self.packets.clone())
    }

    fn is_broken(&self, graph: &Graph, state: &State) -> bool {
        let [is_to, is_via] =
            [self.to, self.via].map(|start| move |s: &State| s.0.as_str().starts_with(start));
        let ends =
            |s: &State| graph.at[s].next.is_empty() || graph.at[s].dropped || graph.at[s].delivered;
        match self.kind {
            0 => !graph.visited(state).any(is_to),
            1 => {
                let ahead = |from: &State| graph.search(from, |s| !is_to(s));
                ahead(state)
                    .iter()
                    .chain([state])
                    .any(|s| !is_to(s) && (ends(s) || ahead(s).contains(s)))
            }
            2 => graph.reached[state].iter().any(is_to),
            3 => graph.search(state, |s| !is_via(s)).iter().any(|s| is_to(s) && !is_via(s)),
            4 | 5 => graph
                .visited(state)
                .any(|s| (graph.at[s].has_no_route() || graph.at[s].lost) && !is_to(s)),
            9 => graph.visited(state).any(|s| {
                let at = &graph.at[s];
                at.has_no_route()
                    || at.dropped
                    || at.delivered && !is_to(s)
                    || graph.reached[s].contains(s)
            }),
            limit => {
                // With the hops so far, up to one past the limit.
                let mut seen = BTreeSet::from([(state, 6)]);
                let mut open = vec![(state, 6)];
                while let Some((at, hops)) =
                    open.pop().filter(|_| seen.iter().all(|own| own.1 <= limit))
                {
                    let next = graph.at[at].next.iter().map(|s| (s, hops + u32::from(!is_via(s))));
                    open.extend(next.filter(|own| seen.insert(*own)));
                }
                seen.iter().any(|&(s, hops)| hops > limit || graph.reached[s].contains(s))
            }
        }
    }

    /// `healthy` has every link up.
    fn verdicts(&self, graph: &Graph, healthy: &Graph, scope: &Members) -> Verdicts {
        let is_source = |s: &State| {
            let is_inner = self.kind == 5 && s.0.as_str().starts_with(self.via);
            self.from.map_or(!healthy.at[s].has_no_route() && !is_inner, |start| {
                s.0.as_str().starts_with(start)
            })
        };
        group(&(scope & &members(&self.packets)), |s| {
            (is_source(s) && self.is_broken(graph, s)).then(|| s.0.clone())
        })
    }
}

fn without<K: Ord>(
    mut all: BTreeMap<K, Members>,
    excused: &BTreeMap<K, Members>,
) -> BTreeMap<K, Members> {
    all.retain(|key, members| {
        members.retain(|member| excused.get(key).is_none_or(|excused| !excused.contains(member)));
        !members.is_empty()
    });
    all
}

/// The verdicts, after following each witness through the graph.
fn witnessed(violations: &[Violation], graph: &Graph) -> Verdicts {
    for Violation { example, packets, path, rules, cause, .. } in violations {
        assert_eq!(Some(*example), packets.example());
        // The ports from 23 to 1023 behave as 22 does only where a rule does not name that.
        let Ok(first) = UNIVERSE.binary_search(&Header::from(*example)) else { continue };
        let mut states: Vec<State> = vec![(path[0].clone(), first)];
        for (next, rule) in path[1..].iter().zip(rules) {
            let last = &states[states.len() - 1];
            let next = (next.clone(), position(UNIVERSE[last.1].after(rule)));
            assert!(graph.at[last].next.contains(&next) && UNIVERSE[last.1].matches(rule));
            states.push(next);
        }
        let (last, earlier) = states.split_last().unwrap();
        assert_eq!(states.len(), path.len());
        assert!(match cause {
            Cause::NoRoute => graph.at[last].has_no_route(),
            Cause::Dropped => graph.at[last].dropped && rules[earlier.len()].action().is_drop(),
            Cause::DeliveredElsewhere => graph.at[last].delivered,
            Cause::Loop => earlier.contains(last),
            _ => true,
        });
    }
    by_key(violations.iter().map(|violation| (violation.source.clone(), &violation.packets)))
}

fn ends(fate: Fate) -> [bool; 4] {
    [fate.delivered, fate.dropped, fate.no_route, fate.loops]
}

fn flow_map(flows: &[Flow]) -> BTreeMap<Link, Members> {
    by_key(flows.iter().map(|flow| (flow.link.clone(), flow.packets.set.as_ref().unwrap())))
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn questions_about_one_version_agree_with_the_model(
        operations in operations(40), setup in setup(), scope in scope(), spec in spec(), pick: Index,
    ) {
        let (network, model) = build(setup, &operations);
        let (query, graph, within) = (network.query().within(scope.clone()), model.graph(), members(&scope));
        setup.pool.install(|| {
            let loops = query.loops();
            assert_eq!(loop_map(&loops), graph.loops(&within));
            assert_witnessed(&loops, &model, |_| true);

            let (labels, pairs) = (query.labels(Detail::Sets), query.reach_all(Detail::Sets));
            assert_eq!(flow_map(&labels), group(&within, |state| graph.links(state)));
            for (counted, flow) in query.labels(Detail::Counts).into_iter().zip(labels) {
                assert_eq!((counted.packets.count, counted.packets.partial_example), (flow.packets.count, flow.packets.partial_example));
                assert_eq!(flow.packets, query.label(&flow.link).packets().into());
            }
            let expected = group(&within, |s| Vec::from_iter(graph.reached[s].iter().map(|to| (s.0.clone(), to.0.clone()))));
            assert_eq!(by_key(pairs.iter().map(|p| ((p.from.clone(), p.to.clone()), p.packets.set.as_ref().unwrap()))), expected);
            for Reach { from, to, packets } in pairs {
                assert_eq!(query.reach(&[from], &[to]).ok(), packets.set);
            }
            assert_eq!(witnessed(&query.violations(&[spec.policy()]).unwrap(), &graph), spec.verdicts(&graph, &graph, &within));

            let dst = pick.get(&UNIVERSE).dst;
            let starts: Vec<State> = within.iter().filter(|&&p| UNIVERSE[p].dst == dst).map(|&p| ("b".into(), p)).collect();
            let visited: BTreeSet<&State> = starts.iter().flat_map(|start| graph.visited(start)).collect();
            let trace = query.trace(&["b".into()], dst).unwrap();
            let steps = trace.steps.iter().flat_map(|s| members(&s.packets).into_iter().map(|p| (s.node.clone(), p, s.rule.clone())));
            let expected = visited.iter().flat_map(|(node, p)| {
                let winners = model.winners(node, UNIVERSE[*p], |_| true);
                let rules = if winners.is_empty() { vec![None] } else { winners.into_iter().cloned().map(Some).collect() };
                rules.into_iter().map(|rule| (node.clone(), *p, rule))
            });
            assert_eq!(BTreeSet::from_iter(steps), expected.collect());
            for end in 0..4 {
                assert_eq!(trace.steps.iter().any(|step| ends(step.fate)[end]), starts.iter().any(|s| graph.fate(s)[end]));
                assert_eq!(ends(trace.fate())[end], starts.iter().any(|s| graph.fate(s)[end]) || starts.is_empty() && end == 2);
            }
            assert_eq!(trace.loops.is_empty(), !starts.iter().any(|start| graph.fate(start)[3]));
        });
    }

    #[test]
    fn a_rule_is_shadowed_if_it_wins_no_packet(operations in operations(50), setup in setup(), scope in scope()) {
        let (network, mut model) = build(setup, &operations);
        model.rules.sort();
        // With these, the universe has a packet for each way in which the conditions on ports can fall.
        let ports = [0, 22, 23, 1500, 2001];
        let headers = members(&scope).into_iter().flat_map(|p| ports.map(|dport| Header { dport, ..UNIVERSE[p] }));
        let is_in_scope = |h: &Header| scope.contains_packet(&Packet::to(h.dst).rewritten(&format!("dport={} mark={}", h.dport, h.mark).parse().unwrap()));
        let headers: BTreeSet<Header> = headers.filter(is_in_scope).collect();
        let expected = model.rules.iter().filter_map(|rule| {
            let own = headers.iter().filter(|header| header.matches(rule));
            let winners: BTreeSet<Rule> = own.flat_map(|&h| model.winners(rule.node(), h, |_| true)).cloned().collect();
            (!winners.is_empty() && !winners.contains(rule)).then(|| (rule.clone(), Vec::from_iter(winners)))
        });
        let found = setup.pool.install(|| network.query().within(scope.clone()).shadowed());
        prop_assert_eq!(Vec::from_iter(found.into_iter().map(|s| (s.rule, s.hidden_by))), Vec::from_iter(expected));
    }

    #[test]
    fn differences_agree_with_the_model(
        operations in operations(45), cut: Index, related: bool, setup in setup(), scope in scope(), spec in spec(),
    ) {
        let (early, late) = operations.split_at(operations.len() - cut.index(operations.len().min(8) + 1));
        let ((before, old_model), (mut after, new_model)) = (build(setup, early), build(setup, &operations));
        if related {
            after = before.clone();
            after.apply_batch(&late.iter().cloned().collect(), Check::Detect);
        }
        let (old, new, within) = (old_model.graph(), new_model.graph(), members(&scope));
        let delta = DeltaGraph::between(&before, &after).within(scope);
        setup.pool.install(|| {
            let moved = group(&within, |s| (old.at[s] != new.at[s]).then(|| s.0.clone()));
            assert_eq!(members(&delta.packets()), moved.values().flatten().copied().collect());
            let mut changes = Verdicts::new();
            for change in delta.changes() {
                for packet in members(&change.packets) {
                    changes.entry(change.node.clone()).or_default().insert(packet);
                    for (model, action) in [(&old_model, &change.before), (&new_model, &change.after)] {
                        let winners = model.winners(&change.node, UNIVERSE[packet], |_| true);
                        assert!(action.as_ref().map_or(winners.is_empty(), |a| winners.iter().any(|rule| rule.action() == a)));
                    }
                }
            }
            assert_eq!(changes, moved);
            let (links, [was, is]) = (delta.links(), [&old, &new].map(|graph| group(&within, |state| graph.links(state))));
            let side = |pick: fn(&LinkDelta) -> &PacketSet| by_key(links.iter().map(|l| (l.link.clone(), pick(l))).filter(|l| !l.1.is_empty()));
            assert_eq!((side(|l| &l.gained), side(|l| &l.lost)), (without(is.clone(), &was), without(was, &is)));

            let (introduced, transitions) = (delta.loops(), delta.loop_changes());
            assert_eq!(loop_map(&introduced), new.loops_introduced_since(&old, &within));
            assert_eq!(loop_map(&transitions.started), without(new.loops(&within), &old.loops(&within)));
            assert_eq!(loop_map(&transitions.ended), without(old.loops(&within), &new.loops(&within)));
            assert_witnessed(&[introduced, transitions.started].concat(), &new_model, |_| true);
            assert_witnessed(&transitions.ended, &old_model, |_| true);

            let fates = delta.fates();
            let expected = group(&within, |s| (old.fate(s) != new.fate(s)).then(|| (s.0.clone(), old.fate(s), new.fate(s))));
            assert_eq!(by_key(fates.iter().map(|c| ((c.node.clone(), ends(c.before), ends(c.after)), &c.packets))), expected);

            let (changes, [was, is]) = (delta.policy_changes(&[spec.policy()]), [&old, &new].map(|g| spec.verdicts(g, g, &within)));
            assert_eq!(witnessed(&changes.started, &new), without(is.clone(), &was));
            assert_eq!(witnessed(&changes.ended, &old), without(was, &is));
        });
    }
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn what_ifs_and_sweeps_agree_with_the_model(
        operations in operations(40), setup in setup(), scope in scope(), spec in spec(), kind in 0..4, falls_back: bool,
        extra in operations(3),
    ) {
        let (network, model) = build(setup, &operations);
        let reaction = if falls_back { Reaction::Fallback } else { Reaction::None };
        let sweep = match kind {
            0 => Sweep::directed_links(&network),
            1 => Sweep::links(&network),
            2 => Sweep::nodes(&network),
            _ => Sweep::links(&network).combinations(2),
        };
        let sweep = sweep.reaction(reaction).detail(Detail::Sets).policies(vec![spec.policy()]);
        let (query, old, within) = (network.query().within(scope.clone()), model.graph(), members(&scope));
        let mut results = Vec::new();
        setup.pool.install(|| query.sweep(&sweep, |result| { results.push(result); ControlFlow::Continue(()) })).unwrap();
        for (number, result) in results.into_iter().take(8).enumerate() {
            let (mut scenario, mut changed) = (Scenario::new().reaction(reaction).policies(vec![spec.policy()]), model.clone());
            scenario = result.failures.iter().cloned().fold(scenario, Scenario::fail);
            if number == 1 {
                scenario = scenario.apply(extra.iter().cloned().collect());
                extra.iter().for_each(|operation| _ = changed.apply(operation));
            }
            let impact = setup.pool.install(|| query.what_if(&scenario)).unwrap();
            crate::tests::failures::assert_lesser_answers_agree(&query, &scenario, &impact);
            let failed = BTreeSet::from_iter(impact.failed.iter().cloned());
            let (healthy, new) = (changed.graph(), changed.graph_without(&failed, reaction));
            let is_live = |node: &Node| result.failures.iter().all(|failure| !failure.nodes().contains(node));

            let affected = packets_where(&within, |s| !old.links(s).is_disjoint(&failed) || old.at[s] != healthy.at[s]);
            prop_assert_eq!(&members(&impact.affected), &affected);
            prop_assert_eq!(flow_map(&impact.subgraph), group(&affected, |state| old.links(state)));
            let is_stranded = |s: &State| !old.at[s].next.is_empty() && new.at[s].next.is_empty() && !new.at[s].delivered;
            let losses = |losses: &[Loss]| by_key(losses.iter().map(|loss| (loss.node.clone(), &loss.packets)));
            prop_assert_eq!(losses(&impact.stranded_at), group(&within, |s| (is_stranded(s) && is_live(&s.0)).then(|| s.0.clone())));
            prop_assert_eq!(members(&impact.looping), packets_where(&within, |state| new.closes_loop(&old, state)));
            prop_assert_eq!(loop_map(&impact.loops), new.loops_introduced_since(&old, &within));
            let has_hop = |rule: &Rule| rule.action().hops().iter().any(|to| !failed.contains(&Link::new(rule.node(), to)));
            assert_witnessed(&impact.loops, &changed, |rule| !falls_back || rule.action().hops().is_empty() || has_hop(rule));

            let exits = |graph: &Graph, from: &State| graph.visited(from).any(|s| graph.at[s].has_no_route() && old.at[s].has_no_route());
            let is_lost = |s: &State| !old.at[s].has_no_route() && !new.fate(s)[0] && (old.fate(s)[0] || exits(&old, s) && !exits(&new, s));
            prop_assert_eq!(losses(&impact.lost), group(&within, |s| (is_lost(s) && is_live(&s.0)).then(|| s.0.clone())));
            let mut started = without(spec.verdicts(&new, &healthy, &within), &spec.verdicts(&old, &old, &within));
            started.retain(|source, _| is_live(source));
            prop_assert_eq!(witnessed(&impact.violations, &new), started);
            if number != 1 {
                let sets = [impact.affected, impact.stranded, impact.looping].map(Tally::from);
                prop_assert_eq!(([result.affected, result.stranded, result.looping], result.broken.len()), (sets, impact.violations.len().min(1)));
            }
        }
    }
}
