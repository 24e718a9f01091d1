//! The worked examples of the Delta-net paper.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use super::cases::{net, rule};
use crate::*;

/// As the paper writes atoms: half-closed.
fn bounds(atoms: Vec<RangeInclusive<IpAddr>>) -> Vec<(u64, u64)> {
    let number = |address: &IpAddr| match address {
        IpAddr::V4(address) => u64::from(address.to_bits()),
        IpAddr::V6(_) => panic!("the examples are IPv4"),
    };
    atoms.iter().map(|atom| (number(atom.start()), number(atom.end()) + 1)).collect()
}

fn table_1() -> Network {
    let mut network = Network::new();
    network.insert(rule("s", "0.0.0.10/31", "@drop", 30));
    network.insert(rule("s", "0.0.0.0/28", "low", 10));
    network
}

fn all_atoms(network: &Network) -> Vec<(u64, u64)> {
    bounds(network.atoms(&net("0.0.0.0/0").into()))
}

#[test]
fn table_1_cuts_the_low_rule_into_three_atoms() {
    let network = table_1();
    assert_eq!(all_atoms(&network), [(0, 10), (10, 12), (12, 16), (16, 1 << 32)]);
    assert_eq!(network.stats().atoms, 4);
    assert_eq!(bounds(network.label(&Link::new("s", "low")).atoms()), [(0, 10), (12, 16)]);
}

#[test]
fn the_medium_rule_splits_one_atom_and_its_removal_joins_it() {
    let (before, mut network) = (table_1(), table_1());
    network.insert(rule("s", "0.0.0.8/30", "medium", 20));
    assert_eq!(all_atoms(&network), [(0, 8), (8, 10), (10, 12), (12, 16), (16, 1 << 32)]);
    assert_eq!(bounds(network.label(&Link::new("s", "medium")).atoms()), [(8, 10)]);
    assert_eq!(bounds(network.label(&Link::new("s", "low")).atoms()), [(0, 8), (12, 16)]);
    assert_eq!(DeltaGraph::between(&before, &network).packets().to_string(), "0.0.0.8/31");

    network.remove(rule("s", "0.0.0.8/30", "medium", 20));
    assert_eq!(all_atoms(&network), all_atoms(&before));
    assert!(DeltaGraph::between(&before, &network).changes().is_empty());
}
