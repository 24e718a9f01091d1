//! What the generated traces must be like, checked by following their rules.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use clap::ValueEnum;
use ipnet::IpNet;

use super::{Kind, Priorities, Workload, data_folder};
use crate::trace::{Hop, Trace, Update};

fn small(kind: Kind) -> Workload {
    Workload { prefixes: Some(16), ..Workload::new(kind, 1) }
}

fn updates(workload: Workload) -> Vec<Update> {
    let trace = workload.trace(None).unwrap();
    trace.updates(0..trace.len).collect()
}

type Rules = BTreeMap<(IpNet, u32), Hop>;

/// Applies updates, each removal of which must find its rule.
fn replay(updates: impl Iterator<Item = Update>) -> Rules {
    let mut rules = Rules::new();
    for Update { removal, node, prefix, hop, .. } in updates {
        if removal {
            assert_eq!(rules.remove(&(prefix, node)), Some(hop));
        } else {
            rules.insert((prefix, node), hop);
        }
    }
    rules
}

/// The nodes at which the paths of a prefix end. They must end within `limit` hops.
fn ends(trace: &Trace, rules: &Rules, prefix: IpNet, limit: usize) -> BTreeSet<u32> {
    let starts = rules.range((prefix, 0)..=(prefix, u32::MAX)).map(|(&(_, node), _)| node);
    let (mut frontier, mut ends) = (starts.collect::<BTreeSet<_>>(), BTreeSet::new());
    for _ in 0..=limit {
        for node in std::mem::take(&mut frontier) {
            match rules.get(&(prefix, node)) {
                Some(&Hop::Node(next)) => frontier.extend([next]),
                Some(&Hop::Group(group)) => frontier.extend(&trace.names.groups[group as usize]),
                _ => ends.extend([node]),
            }
        }
    }
    assert!(frontier.is_empty(), "paths to {prefix} are longer than {limit}");
    ends
}

#[test]
fn all_paths_of_a_prefix_end_at_one_egress() {
    for (kind, limit) in
        [(Kind::Rf1755, 12), (Kind::Ring, 2), (Kind::FatTree, 4), (Kind::Sparse, 9)]
    {
        let trace = Workload { prefixes: Some(5), ..small(kind) }.trace(None).unwrap();
        let rules = replay(trace.updates(0..trace.load));
        assert_eq!(rules.len() as u64, 5 * kind.rules_per_prefix(), "{kind:?}");
        for prefix in rules.keys().map(|&(prefix, _)| prefix).collect::<BTreeSet<_>>() {
            assert_eq!(ends(&trace, &rules, prefix, limit).len(), 1, "{kind:?}");
        }
    }
}

#[test]
fn every_rule_is_removed_once_and_in_another_order() {
    for shuffle in [false, true] {
        let all = updates(Workload { shuffle, ..small(Kind::Rf1755) });
        let (inserted, removed) = all.split_at(16 * 86);
        let undone: Vec<_> =
            removed.iter().map(|&rule| Update { removal: false, ..rule }).collect();
        assert!(removed.iter().all(|update| update.removal));
        assert_ne!(undone, inserted);
        assert_eq!(undone.iter().collect::<HashSet<_>>(), inserted.iter().collect());
        let by_prefix = inserted.chunk_by(|one, next| one.prefix == next.prefix).count() == 16;
        assert_eq!(by_prefix, !shuffle);
    }
}

#[test]
fn priorities_span_32_bits_or_equal_the_length() {
    let random = updates(small(Kind::Rf1755));
    assert!(random.iter().any(|update| update.priority > u32::MAX / 10 * 9));
    assert!(random.iter().any(|update| update.priority < u32::MAX / 10));
    let longest =
        updates(Workload { priorities: Some(Priorities::Longest), ..small(Kind::Rf1755) });
    assert!(longest.iter().all(|update| update.priority == u32::from(update.prefix.prefix_len())));
}

#[test]
fn the_seed_alone_picks_the_trace() {
    assert_eq!(updates(small(Kind::Ipv6)), updates(small(Kind::Ipv6)));
    assert_ne!(updates(small(Kind::Ipv6)), updates(Workload { seed: 2, ..small(Kind::Ipv6) }));
}

#[test]
fn churn_and_flaps_return_to_the_loaded_state() {
    for kind in [Kind::AirtelLinks, Kind::AirtelPairs, Kind::Flap] {
        let trace = small(kind).trace(None).unwrap();
        assert!(trace.len > trace.load);
        assert_eq!(replay(trace.updates(0..trace.len)), replay(trace.updates(0..trace.load)));
    }
}

#[test]
fn only_the_default_route_flaps() {
    let trace = small(Kind::Flap).trace(None).unwrap();
    assert!(trace.updates(trace.load..trace.len).all(|update| update.prefix.prefix_len() == 0));
}

#[test]
fn the_catalogue_knows_which_workloads_have_several_next_hops() {
    for &kind in Kind::value_variants() {
        let has_groups = !small(kind).trace(None).unwrap().names.groups.is_empty();
        assert_eq!(has_groups, !kind.has_single_hops(), "{kind:?}");
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn public_data_gives_the_papers_sizes() {
    let data = data_folder().unwrap();
    let size = |workload: Workload| {
        let trace = workload.trace(Some(&data)).unwrap();
        (trace.names.nodes.len(), trace.load)
    };
    assert_eq!(size(Workload::new(Kind::Airtel, 1)), (68, 38_100));
    assert_eq!(size(Workload::new(Kind::AirtelLinks, 1)), (68, 48_000));
    assert_eq!(size(Workload::new(Kind::Stanford, 1)).1, 18_730);
    assert_eq!(size(Workload::new(Kind::Ipv6, 1)), (87, 27_693 * 86));
    assert_eq!(size(Workload::new(Kind::Flap, 1)), (4, 606_139 * 4));
    for (kind, nodes) in Kind::ROCKETFUEL.into_iter().zip([87, 161, 138, 315]) {
        assert_eq!(size(small(kind)), (nodes, 16 * kind.rules_per_prefix()));
    }
}
