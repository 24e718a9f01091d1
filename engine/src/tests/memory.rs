//! What the network holds stays in step with its live rules.

use super::cases::{TINY, rule};
use crate::*;

/// Slices, rows, groups and names.
fn footprint(network: &Network) -> [usize; 4] {
    let sum = |size: fn(&store::class::View<'_>) -> usize| {
        network.plane.views().map(|view| size(&view)).sum()
    };
    [
        sum(|_| 1),
        sum(|view| view.rows.len()),
        sum(|view| view.groups.len()),
        network.plane.names.len(),
    ]
}

#[test]
fn endless_churn_of_prefixes_groups_and_nodes_keeps_memory_flat() {
    const LIVE: u32 = 20;
    let nth = |n: u32| {
        let prefix = format!("{}/32", std::net::Ipv4Addr::from(n.wrapping_mul(2_654_435_761)));
        rule(&format!("n{n}"), &prefix, &format!("hub|n{}", n + 1), n)
    };
    for batch_size in [1, 16] {
        let mut network = Network::tuned(&TINY);
        network.insert(rule("hub", "0.0.0.0/0", "@drop", 0));
        let (start, mut peak) = (network.clone(), [0; 4]);
        for first in (0..8000).step_by(batch_size) {
            let step = |n: u32| {
                [
                    Some(Operation::Insert(nth(n))),
                    n.checked_sub(LIVE).map(nth).map(Operation::Remove),
                ]
            };
            let batch = (first..).take(batch_size).flat_map(step).flatten().collect();
            assert_eq!(network.apply_batch(&batch, Check::Detect).counts().absent, 0);
            for gone in (first..).take(batch_size).filter_map(|n| n.checked_sub(LIVE)) {
                network.remove_node(&format!("n{gone}")).unwrap();
            }
            peak = std::array::from_fn(|part| peak[part].max(footprint(&network)[part]));
        }
        assert!(
            peak.iter().zip([30, 50, 100, 200]).all(|(&peak, limit)| peak <= limit),
            "{peak:?}"
        );
        // The ids have been reassigned many times since `start`.
        assert_eq!(DeltaGraph::between(&start, &network).changes().len(), LIVE as usize);
    }
}

#[test]
fn an_emptied_network_is_one_slice_for_each_family() {
    let rules =
        || (0..5000u32).map(|n| rule("a", &format!("10.{}.{}.0/24", n / 256, n % 256), "b", 1));
    let mut network = Network::new();
    network.apply_batch(&rules().map(Operation::Insert).collect(), Check::Skip);
    assert!(footprint(&network)[0] > 30);
    rules().for_each(|rule| _ = network.remove(rule));
    assert_eq!(footprint(&network), [2, 0, 0, 2]);
}

#[test]
fn a_change_to_a_clone_copies_one_slice_and_no_table() {
    let rules =
        (0..5000u32).map(|n| rule("a", &format!("10.{}.{}.0/24", n / 256, n % 256), "b", 1));
    let mut network = Network::new();
    network.apply_batch(&rules.map(Operation::Insert).collect(), Check::Skip);
    let mut clone = network.clone();
    clone.insert(rule("b", "10.7.7.0/24", "@local", 1));
    assert_eq!(clone.plane.v4.changed_since(&network.plane.v4).count(), 1);
    assert!(
        clone.plane.views().zip(network.plane.views()).all(|(a, b)| std::ptr::eq(a.rows, b.rows))
    );
}

#[test]
fn slices_share_the_default_routes_of_many_hosts() {
    const HOSTS: u32 = 6000;
    for (gateways, defaults_last) in [("hub", false), ("hub", true), ("hub|spare", false)] {
        let own =
            |n: u32| rule("hub", &format!("10.0.{}.{}/32", n / 256, n % 256), &format!("h{n}"), 32);
        let default = |n: u32| rule(&format!("h{n}"), "0.0.0.0/0", gateways, 0);
        let mut rules: Vec<Rule> = (0..HOSTS).flat_map(|n| [own(n), default(n)]).collect();
        rules.sort_by_key(|rule| defaults_last && rule.priority().0 == 0);
        let mut network = Network::new();
        for part in rules.chunks(100) {
            network
                .apply_batch(&part.iter().cloned().map(Operation::Insert).collect(), Check::Skip);
        }
        let views: Vec<_> = network.plane.v4.iter().map(store::slice::Slice::view).collect();
        let patches =
            views.iter().map(|view| views[0].rows[0].cells.differences(&view.rows[0].cells));
        let copied: usize =
            patches.map(|patch| patch.map_or(HOSTS as usize, Iterator::count)).sum();
        assert!(
            views.len() > 40 && copied < views.len() * 800,
            "{copied} in {} slices",
            views.len()
        );
        assert_eq!(network.loops().len(), HOSTS as usize);
    }
}
