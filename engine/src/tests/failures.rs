//! What-if and sweeps against the model.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::cases::*;
use super::model::{LoopMap, Model, Routes, group, introduced};
use super::policies::{Spec, Verdicts, expected, policies, specs, without, witnessed};
use crate::*;

/// A failure, and what it takes down.
#[derive(Clone, Debug)]
struct Down {
    failure: Failure,
    links: Vec<Link>,
    nodes: Vec<Node>,
}

fn choose(model: &Model, picks: &[(u8, Index, Index)]) -> Vec<Down> {
    let links = Vec::from_iter(model.links());
    let one = |kind: u8, pick: &Index| {
        let Link { from, to } = pick.get(&links).clone();
        match kind {
            0 | 1 => Down {
                failure: Failure::directed(&from, &to),
                links: vec![Link::new(from, to)],
                nodes: vec![],
            },
            2 | 3 => Down {
                failure: Failure::link(&from, &to),
                links: vec![Link::new(&from, &to), Link::new(to, from)],
                nodes: vec![],
            },
            _ => Down { failure: Failure::node(&to), links: vec![], nodes: vec![to] },
        }
    };
    let down = |(kind, first, second): &(u8, Index, Index)| {
        if *kind < 5 {
            return one(*kind, first);
        }
        let (a, b) = (one(0, first), one(kind - 2, second));
        let failure = Failure::group("group", [a.failure, b.failure]);
        Down { failure, links: [a.links, b.links].concat(), nodes: b.nodes }
    };
    picks.iter().map(down).collect()
}

fn picks(count: std::ops::Range<usize>) -> impl Strategy<Value = Vec<(u8, Index, Index)>> {
    select(&[4u8, 7][..]).prop_flat_map(move |kinds| {
        prop::collection::vec((0..kinds, any::<Index>(), any::<Index>()), count.clone())
    })
}

fn reaction() -> impl Strategy<Value = Reaction> {
    select(&[Reaction::None, Reaction::Fallback, Reaction::Fallback][..])
}

/// A scenario, worked out by the definitions.
struct Truth {
    failed: BTreeSet<Link>,
    dead: Vec<Node>,
    before: Vec<Routes>,
    after: Vec<Routes>,
    affected: Pieces,
}

impl Truth {
    fn of(old: &Model, new: &Model, downs: &[Down], reaction: Reaction) -> Self {
        let dead: Vec<Node> = downs.iter().flat_map(|down| down.nodes.clone()).collect();
        let is_cut = |link: &Link| {
            dead.contains(&link.from)
                || dead.contains(&link.to)
                || downs.iter().any(|down| down.links.contains(link))
        };
        let failed: BTreeSet<Link> =
            (&old.links() | &new.links()).into_iter().filter(is_cut).collect();
        let (before, changed, after) =
            (old.routes(), new.routes(), new.routes_without(&failed, reaction));
        let is_affected = |&p: &usize| {
            before[p] != changed[p] || before[p].links().any(|link| failed.contains(&link))
        };
        let affected = (0..before.len()).filter(is_affected).collect();
        Self { failed, dead, before, after, affected }
    }

    fn at_live_nodes(
        &self,
        holds: impl Fn(&Routes, &Routes, &Node) -> bool,
    ) -> BTreeMap<Node, Pieces> {
        group(|p| {
            let live = self.before[p].0.keys().filter(|node| !self.dead.contains(node));
            live.filter(|node| holds(&self.before[p], &self.after[p], node))
                .cloned()
                .collect::<Vec<_>>()
        })
    }

    fn stranded(&self) -> BTreeMap<Node, Pieces> {
        self.at_live_nodes(|before, after, node| {
            !before.hops(node).is_empty() && after.0.get(node).is_none_or(Action::is_drop)
        })
    }

    fn lost(&self) -> BTreeMap<Node, Pieces> {
        self.at_live_nodes(|before, after, node| {
            let delivers = |routes: &Routes, without_route: bool| {
                let is_exit = |end: &Node| {
                    let had_none = without_route && !before.0.contains_key(end);
                    routes.0.get(end).map_or(had_none, Action::is_local)
                };
                is_exit(node) || routes.reached(node).iter().any(is_exit)
            };
            let without_route = !delivers(before, false);
            delivers(before, without_route) && !delivers(after, without_route)
        })
    }

    fn loops(&self) -> LoopMap {
        introduced(&self.before, &self.after)
    }

    fn violations(&self, specs: &[Spec], old: &Model, new: &Model) -> Verdicts {
        let mut started =
            without(expected(specs, new, &self.after), &expected(specs, old, &self.before));
        started.retain(|(_, source), _| !self.dead.contains(source));
        started
    }
}

fn all<K>(map: &BTreeMap<K, Pieces>) -> Pieces {
    map.values().flatten().copied().collect()
}

pub fn results(query: &Query<'_>, sweep: &Sweep) -> Vec<SweepResult> {
    let mut results = Vec::new();
    let completion = query.sweep(sweep, |result| {
        results.push(result);
        ControlFlow::Continue(())
    });
    assert_eq!((completion, results.len() as u64), (Ok(Completion::Finished), sweep.len()));
    results
}

/// A brief answer and one with a counted subgraph say what the whole one does.
pub fn assert_lesser_answers_agree(query: &Query<'_>, scenario: &Scenario, whole: &Impact) {
    let counted = |set: &PacketSet| Tally::of(set.clone(), Detail::Counts);
    let mut expected = whole.clone();
    expected.subgraph.iter_mut().for_each(|flow| flow.packets.set = None);
    assert_eq!(query.what_if(&scenario.clone().subgraph(Detail::Counts)).as_ref(), Ok(&expected));
    let Impact { failed, applied, loops, violations, .. } = expected;
    let [affected, stranded, looping] =
        [&whole.affected, &whole.stranded, &whole.looping].map(counted);
    let expected = BriefImpact { failed, applied, affected, stranded, looping, loops, violations };
    assert_eq!(query.what_if_brief(scenario), Ok(expected));
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn what_if_agrees_with_the_model(
        operations in operations(90), setup in setup(), picks in picks(0..3), reaction in reaction(),
        specs in specs(), changed in select(&[0usize, 0, 1, 10][..]),
    ) {
        let (early, late) = operations.split_at(operations.len().saturating_sub(changed));
        let (network, old) = setup.build(early);
        let mut new = old.clone();
        late.iter().for_each(|operation| _ = new.apply(operation));
        prop_assume!(NODES.iter().all(|node| new.known.contains(*node)) && !old.links().is_empty());
        let downs = choose(&old, &picks);
        let scenario = Scenario::new().reaction(reaction).policies(policies(&specs));
        let scenario = if late.is_empty() { scenario } else { scenario.apply(late.iter().cloned().collect()) };
        let scenario = downs.iter().fold(scenario, |scenario, down| scenario.fail(down.failure.clone()));

        let impact = setup.pool.install(|| network.query().what_if(&scenario)).unwrap();
        let truth = Truth::of(&old, &new, &downs, reaction);
        let losses = |losses: &[Loss]| by_key(losses.iter().map(|loss| (loss.node.clone(), &loss.packets)));
        prop_assert!(impact.failed.iter().eq(&truth.failed));
        prop_assert_eq!(&pieces(&impact.affected), &truth.affected);
        prop_assert_eq!(pieces(&impact.stranded), all(&truth.stranded()));
        prop_assert_eq!(losses(&impact.stranded_at), truth.stranded());
        prop_assert_eq!(pieces(&impact.looping), all(&truth.loops()));
        prop_assert_eq!(loop_map(&impact.loops), truth.loops());
        prop_assert_eq!(losses(&impact.lost), truth.lost());
        prop_assert_eq!(
            by_key(impact.subgraph.iter().map(|flow| (flow.link.clone(), flow.packets.set.as_ref().unwrap()))),
            group(|p| truth.before[p].links().filter(|_| truth.affected.contains(&p)).collect::<Vec<_>>())
        );
        prop_assert_eq!(witnessed(&impact.violations, &specs, &truth.after), truth.violations(&specs, &old, &new));
        prop_assert_eq!(network.rule_count() as usize, old.rules.len());
        assert_lesser_answers_agree(&network.query(), &scenario, &impact);
    }
}

proptest! {
    #![proptest_config(config(80))]

    #[test]
    fn a_sweep_agrees_with_the_model_for_every_combination(
        operations in operations(90), setup in setup(), picks in picks(3..7), reaction in reaction(),
        specs in specs(), size in select(&[1usize, 2, 2, 3][..]), scope in scope(),
    ) {
        let (network, model) = setup.build(&operations);
        prop_assume!(NODES.iter().all(|node| model.known.contains(*node)) && !model.links().is_empty());
        let downs = choose(&model, &picks);
        let sweep = Sweep::new(downs.iter().map(|down| down.failure.clone()).collect());
        let sweep = sweep.combinations(size).reaction(reaction).policies(policies(&specs));
        let (inside, query) = (pieces(&scope), network.query().within(scope));
        let counts = setup.pool.install(|| results(&query, &sweep));
        let sets = setup.pool.install(|| results(&query, &sweep.detail(Detail::Sets)));

        let subsets = (0..1u32 << downs.len()).filter(|bits| bits.count_ones() as usize == size);
        let subsets: BTreeSet<Vec<usize>> = subsets.map(|bits| (0..downs.len()).filter(|n| bits >> n & 1 == 1).collect()).collect();
        prop_assert_eq!(subsets.len(), sets.len());
        for ((subset, result), counted) in subsets.iter().zip(&sets).zip(&counts) {
            let chosen: Vec<Down> = subset.iter().map(|&n| downs[n].clone()).collect();
            prop_assert!(result.failures.iter().eq(chosen.iter().map(|down| &down.failure)));
            let truth = Truth::of(&model, &model, &chosen, reaction);
            let answers = [
                (&result.affected, &counted.affected, truth.affected.clone()),
                (&result.stranded, &counted.stranded, all(&truth.stranded())),
                (&result.looping, &counted.looping, all(&truth.loops())),
            ];
            for (with_set, counted, expected) in answers {
                let set = with_set.set.as_ref().unwrap();
                prop_assert_eq!(pieces(set), &expected & &inside);
                prop_assert_eq!((with_set.count, counted.count, &counted.set), (set.count(), set.count(), &None));
            }
            let started = truth.violations(&specs, &model, &model).into_iter();
            let broken: BTreeSet<String> = started.filter(|(_, p)| !p.is_disjoint(&inside)).map(|(key, _)| key.0).collect();
            prop_assert!(result.broken.iter().eq(&broken));
        }
    }

    #[test]
    fn a_sweep_of_everything_agrees_with_what_if(operations in operations(90), setup in setup(), kind in 0..3usize, size in 1..3usize, reaction in reaction()) {
        let (network, model) = setup.build(&operations);
        let sweep = [Sweep::links, Sweep::directed_links, Sweep::nodes][kind](&network);
        let pairs = model.links().iter().map(|l| BTreeSet::from([&l.from, &l.to])).collect::<BTreeSet<_>>().len();
        prop_assert_eq!(sweep.failures().len(), [pairs, model.links().len(), model.nodes().len()][kind]);
        setup.pool.install(|| {
            for result in results(&network.query(), &sweep.combinations(size).reaction(reaction)) {
                let impact = network.query().what_if(&result.failures.into_iter().fold(Scenario::new().reaction(reaction), Scenario::fail)).unwrap();
                let counts = [result.affected, result.stranded, result.looping].map(|tally| tally.count);
                assert_eq!(counts, [impact.affected, impact.stranded, impact.looping].map(|set| set.count()));
            }
        });
    }
}

proptest! {
    #![proptest_config(config(200))]

    /// One rule for each node and prefix, and no ECMP, as routing protocols make them.
    #[test]
    fn a_sweep_of_plain_tables_agrees_with_the_model(
        operations in operations(120), setup in setup(), reaction in reaction(), directed: bool,
    ) {
        let plain = operations.iter().map(Operation::rule).filter(|rule| rule.action().hops().len() < 2);
        let rules: BTreeMap<_, _> = plain.map(|rule| ((rule.node(), rule.prefix()), Operation::Insert(rule.clone()))).collect();
        let (network, model) = setup.build(&Vec::from_iter(rules.into_values()));
        let sweep = if directed { Sweep::directed_links(&network) } else { Sweep::links(&network) };
        for result in results(&network.query(), &sweep.reaction(reaction).detail(Detail::Sets)) {
            let failure = result.failures[0].clone();
            let Link { from, to } = &failure.links()[0];
            let links = [Link::new(from, to), Link::new(to, from)][..2 - usize::from(directed)].to_vec();
            let truth = Truth::of(&model, &model, &[Down { failure, links, nodes: vec![] }], reaction);
            let found = [result.affected, result.stranded, result.looping].map(|tally| pieces(&tally.set.unwrap()));
            prop_assert_eq!(found, [truth.affected.clone(), all(&truth.stranded()), all(&truth.loops())]);
        }
    }
}

fn chain() -> Network {
    let mut network = Network::new();
    for (node, next) in [("a", "b"), ("b", "c"), ("c", "d")] {
        network.insert(rule(node, "10.0.0.0/8", next, 1));
    }
    network
}

#[test]
fn a_sweep_stops_when_it_is_cancelled() {
    let (network, flag, mut seen) = (chain(), Arc::new(AtomicBool::new(false)), 0);
    let sweep = Sweep::links(&network).cancel_on(flag.clone());
    assert_eq!(
        network.query().sweep(&sweep, |_| ControlFlow::Break(())),
        Ok(Completion::Cancelled)
    );
    let completion = network.query().sweep(&sweep, |_| {
        seen += 1;
        flag.store(true, Ordering::Relaxed);
        ControlFlow::Continue(())
    });
    assert_eq!((completion, seen), (Ok(Completion::Cancelled), 1));
}

#[test]
fn failing_a_link_that_no_rule_names_is_an_error() {
    let error =
        |failure| chain().query().what_if(&Scenario::new().fail(failure)).unwrap_err().to_string();
    assert_eq!(error(Failure::link("a", "c")), r#"no rule names a link from "a" to "c""#);
    assert_eq!(error(Failure::directed("b", "a")), r#"no rule names a link from "b" to "a""#);
    assert_eq!(error(Failure::node("x")), r#"no node is named "x""#);
}

/// `a` and `b` send 10/8 to each other, and `a` falls back on a way round to `b`.
#[test]
fn a_way_back_over_the_reverse_link_loops_only_while_that_is_up() {
    let mut network = Network::new();
    for (from, to) in [("a", "c"), ("c", "b"), ("d", "a")] {
        network.insert(rule(from, "0.0.0.0/0", to, 0));
    }
    network.insert(rule("a", "10.0.0.0/8", "b", 8));
    network.insert(rule("b", "10.0.0.0/8", "a", 8));
    let effect = |network: &Network, failure: Failure| {
        let result = results(&network.query(), &Sweep::new(vec![failure])).remove(0);
        [result.stranded, result.looping].map(|tally| tally.count.ipv4())
    };
    assert_eq!(effect(&network, Failure::directed("a", "b")), [0, 1 << 24]);
    assert_eq!(effect(&network, Failure::link("a", "b")), [1 << 24, 0]);
    network.insert(rule("b", "0.0.0.0/0", "d", 0));
    assert_eq!(effect(&network, Failure::link("a", "b")), [0, 1 << 24]);
}

/// Spokes that send 10/8 to a hub, which delivers it, and that each fall back on the next.
fn wheel(spokes: usize) -> Network {
    let rules = (0..spokes).flat_map(|spoke| {
        let (name, next) = (format!("s{spoke}"), format!("s{}", (spoke + 1) % spokes));
        [rule(&name, "10.0.0.0/8", "hub", 8), rule(&name, "0.0.0.0/0", &next, 0)]
    });
    let rules = rules.chain([rule("hub", "10.0.0.0/8", "@local", 8)]);
    let mut network = Network::new();
    network.apply_batch(&rules.map(Operation::Insert).collect(), Check::Skip);
    network
}

#[test]
fn thousands_of_detours_together_make_one_loop() {
    let scenario = Scenario::new().fail(Failure::node("hub"));
    let brief = wheel(20_000).query().what_if_brief(&scenario).unwrap();
    let loops = brief.loops.iter().map(|found| (found.nodes.len(), found.packets.count().ipv4()));
    assert_eq!(Vec::from_iter(loops), [(20_000, 1 << 24)]);
}

#[test]
fn a_sweep_keeps_a_policy_for_each_node_apart() {
    const SPOKES: usize = 300;
    let policy = |spoke: usize| {
        let name = format!("s{spoke}");
        let limit = Requirement::hop_limit(vec![Pattern::exact(name.as_str())], 1);
        Policy::new(name, limit).within(net("10.0.0.0/8").into())
    };
    let failure = |spoke: usize| Failure::directed(format!("s{spoke}"), "hub");
    let sweep = Sweep::new((0..SPOKES).map(failure).collect());
    let sweep = sweep.policies((0..SPOKES).map(policy).collect());
    let broken = results(&wheel(SPOKES).query(), &sweep).into_iter().map(|result| result.broken);
    assert!(broken.eq((0..SPOKES).map(|spoke| vec![format!("s{spoke}")])));
}
