//! Each fast path against the general one, on networks like those that the fast paths are for: a rule at nearly every
//! node, hundreds of nested prefixes, and many of them forwarded alike. The model is too slow for these.

use std::net::Ipv4Addr;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::cases::*;
use super::failures::{assert_lesser_answers_agree, results};
use super::policies::{policies, specs};
use crate::store::tuning::Tuning;
use crate::*;

static OTHER_WAYS: Tuning = Tuning {
    closure_steps: 0,
    hop_ways: 4,
    plane_slots: 0,

    detours: 2,
    spare_slots: 0,
    bookmarked_slices: 2,
    kinds: 20,
    slice_rows: 16,
    ..Tuning::DEFAULT
};

const MORE_NODES: [&str; 3] = ["x", "y", "z"];

/// What each node does with the prefixes of one egress: mostly a step toward it, now and then anything.
fn forwarding(has_ecmp: bool) -> impl Strategy<Value = Vec<Option<Action>>> {
    let names = Vec::from_iter(NODES.into_iter().chain(MORE_NODES));
    let draws = vec((0..40, any::<[usize; 2]>()), names.len());
    (Just(names).prop_shuffle(), draws).prop_map(move |(order, draws)| {
        let action = |(place, (kind, picks)): (usize, (i32, [usize; 2]))| {
            let nearer = |pick: usize| order[place - 1 - pick % place.min(3)];
            let action = match kind {
                0 => None,
                1 => Some(Action::drop()),
                2 => Some(Action::forward(order[picks[0] % order.len()])),
                _ if place == 0 => (kind % 2 == 0).then(Action::local),
                3..14 if has_ecmp => Action::multipath(picks.map(nearer)),
                _ => Some(Action::forward(nearer(picks[0]))),
            };
            (order[place], action)
        };
        let mut actions: Vec<_> = draws.into_iter().enumerate().map(action).collect();
        actions.sort();
        actions.into_iter().map(|(_, action)| action).collect()
    })
}

/// The insertions, prefix by prefix. They lie in the universe of the policies' packets or around it.
fn table() -> impl Strategy<Value = Vec<Operation>> {
    let egresses = (any::<bool>(), 2..12_usize)
        .prop_flat_map(|(has_ecmp, count)| vec(forwarding(has_ecmp), count));
    let prefixes = vec((0..1024_u32, 24..=32_u8, any::<usize>(), any::<u32>()), 1..160);
    (egresses, prefixes, select(&[0, 0, 1, 7][..])).prop_map(|(egresses, prefixes, jitter)| {
        let mut names = Vec::from_iter(NODES.into_iter().chain(MORE_NODES));
        names.sort();
        let mut operations = Vec::new();
        for (address, length, egress, bits) in prefixes {
            let prefix = IpNet::new(Ipv4Addr::from(address).into(), length).unwrap();
            for (place, (name, action)) in
                names.iter().zip(&egresses[egress % egresses.len()]).enumerate()
            {
                let priority = Priority(u32::from(length) + (bits >> (3 * place) & jitter));
                let rule = action
                    .clone()
                    .map(|action| Rule::new(*name, prefix, action).with_priority(priority));
                operations.extend(rule.map(Operation::Insert));
            }
        }
        operations
    })
}

fn build(operations: &[Operation], tuning: &'static Tuning) -> Network {
    let mut network = Network::tuned(tuning);
    network.apply_batch(&operations.iter().cloned().collect(), Check::Skip);
    network
}

fn tuning() -> impl Strategy<Value = &'static Tuning> {
    select(vec![&Tuning::DEFAULT, &OTHER_WAYS])
}

/// With a batch of changes, even an empty one, a what-if compares whole graphs class by class.
fn in_general(network: &Network, scenario: &Scenario) -> Impact {
    network.query().what_if(&scenario.clone().apply(Batch::new())).unwrap()
}

proptest! {
    #![proptest_config(config(60))]

    #[test]
    fn sweeps_and_what_ifs_agree_with_comparing_whole_graphs(
        operations in table(), tuning in tuning(), specs in specs(), kind in 0..5_usize,
        reaction in select(&[Reaction::None, Reaction::Fallback, Reaction::Fallback, Reaction::Fallback][..]),
    ) {
        let (network, policies) = (build(&operations, tuning), policies(&specs));
        prop_assume!(policies.iter().all(|policy| policy.validate(&network).is_ok()));
        let sweep = match kind {
            0 | 1 => Sweep::links(&network),
            2 => Sweep::directed_links(&network),
            3 => Sweep::nodes(&network),
            _ => Sweep::new(Sweep::links(&network).failures().iter().take(6).cloned().collect()).combinations(2),
        };
        let (sweep, exceptions) = (sweep.reaction(reaction), vec![Node::from("b")]);
        let sweep = sweep.falling_back_at(exceptions.clone());
        let counted = results(&network.query(), &sweep);
        for (result, counted) in results(&network.query(), &sweep.policies(policies.clone()).detail(Detail::Sets)).into_iter().zip(counted) {
            let scenario = Scenario::new().reaction(reaction).falling_back_at(exceptions.clone());
            let scenario = result.failures.into_iter().fold(scenario, Scenario::fail);
            let general = in_general(&network, &scenario);
            prop_assert_eq!(&network.query().what_if(&scenario).unwrap(), &general);
            assert_lesser_answers_agree(&network.query(), &scenario, &general);
            let sets = [general.affected, general.stranded, general.looping];
            prop_assert_eq!([counted.affected.count, counted.stranded.count, counted.looping.count], sets.each_ref().map(PacketSet::count));
            prop_assert_eq!([result.affected.set, result.stranded.set, result.looping.set], sets.map(Some));
            let violations = in_general(&network, &scenario.policies(policies.clone())).violations;
            let mut broken: Vec<String> = violations.into_iter().map(|violation| violation.policy).collect();
            broken.dedup();
            prop_assert_eq!(result.broken, broken);
        }
    }

    /// A version that is kept makes the next operation go through a list of edits, and its check take the general walk.
/// Batches of the three sizes are applied on one thread, on several, and in stages.
    #[test]
    fn writing_in_place_agrees_with_writing_beside_a_kept_version(
        insertions in table(), tuning in tuning(), stride in select(&[1, 7, 31][..]), check in select(&[Check::Detect, Check::Witness][..]),
        size in select(&[100, 600, 10_000][..]),
    ) {
        let pick = |step: usize| insertions[step * stride % insertions.len()].rule().clone();
        let churn = (0..insertions.len()).flat_map(|step| [Operation::Remove(pick(step)), Operation::Insert(pick(step / 3))]);
        let operations: Vec<Operation> = insertions.iter().cloned().chain(churn).collect();
        let [mut general, mut alone, mut batched] = [(); 3].map(|()| Network::tuned(tuning));
        let reports = Vec::from_iter(operations.chunks(size).map(|part| batched.apply_batch(&part.iter().cloned().collect(), check)));
        for (index, operation) in operations.iter().enumerate() {
            let (_kept, report, index) = (general.clone(), &reports[index / size], index % size);
            let expected = general.apply(operation, check);
            prop_assert_eq!(&alone.apply(operation, check), &expected);
            prop_assert_eq!((report.outcome(index), report.loops(index)), (Some(expected.outcome), &expected.loops[..]));
            prop_assert_eq!(report.looping().any(|other| other == index), expected.introduces_loop);
        }
        prop_assert!(general.rules().eq(alone.rules()) && general.rules().eq(batched.rules()));
    }

    #[test]
    fn labels_of_kinds_agree_with_those_of_each_class(operations in table(), tuning in tuning()) {
        let network = build(&operations, tuning);
        let mut expected: Vec<(Link, PacketSet)> = Vec::new();
        for link in network.links() {
            let packets = network.label(&link).packets();
            expected.extend((!packets.is_empty()).then_some((link, packets)));
        }
        let flows = network.query().labels(Detail::Sets).into_iter();
        prop_assert_eq!(Vec::from_iter(flows.map(|flow| (flow.link, flow.packets.set.unwrap()))), expected);
    }
}
