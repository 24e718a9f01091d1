//! Random APKeep folders, against a model that walks devices and ports and knows nothing of nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use deltanet_formats::Options;
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;

use crate::reading::{folder, load, seeded};

const DEVICES: u8 = 4;
/// Ports below this may have cables, and the port of this number is the VLAN.
const VLAN: u8 = 4;

type Port = (u8, u8);

/// A packet at a device, and the port that it came in by.
type Visit = (u8, Option<u8>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    device: u8,
    priority: u8,
    length: u8,
    address: u32,
}

#[derive(Debug)]
struct Model {
    cables: BTreeSet<(Port, Port)>,
    vlan: BTreeSet<u8>,
    live: BTreeMap<Key, u8>,
}

impl Model {
    /// Where the packet goes next, and whether it also leaves the network.
    fn step(&self, (device, ingress): Visit, address: u32) -> (Vec<Visit>, bool) {
        let covers = |key: &Key| u64::from(key.address ^ address) >> (32 - key.length) == 0;
        let winner = self.live.iter().rfind(|(key, _)| key.device == device && covers(key));
        let ports = match winner {
            Some((_, &VLAN)) => self.vlan.clone(),
            other => other.map(|(_, &port)| port).into_iter().collect(),
        };
        let (mut next, mut leaves) = (Vec::new(), false);
        for port in ports.into_iter().filter(|&port| Some(port) != ingress) {
            let peers = self.cables.iter().filter(|(from, _)| *from == (device, port));
            leaves |= peers.clone().next().is_none();
            next.extend(peers.map(|(_, (device, port))| (*device, Some(*port))));
        }
        (next, leaves)
    }

    /// What the packet visits after one or more hops.
    fn visits(&self, start: Visit, address: u32) -> BTreeSet<Visit> {
        let (mut seen, mut pending) = (BTreeSet::new(), vec![start]);
        while let Some(visit) = pending.pop() {
            pending
                .extend(self.step(visit, address).0.into_iter().filter(|next| seen.insert(*next)));
        }
        seen
    }
}

fn update() -> impl Strategy<Value = (bool, Key, u8)> {
    (prop::bool::weighted(0.3), 0..DEVICES, 0..2_u8, 0..2_u8, any::<bool>(), 0..=VLAN + 2).prop_map(
        |(removal, device, priority, length, upper, port)| {
            let address = u32::from(upper && length > 0) << 31;
            (removal, Key { device, priority, length, address }, port.min(VLAN))
        },
    )
}

fn update_line(removal: bool, key: Key, port: u8) -> String {
    let (sign, Key { device, priority, length, address }) = (if removal { '-' } else { '+' }, key);
    format!("{sign} fwd d{device} {address} {length} p{port} {priority}\n")
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn packets_go_where_the_devices_send_them(
        cables in btree_set(((0..DEVICES, 0..VLAN), (0..DEVICES, 0..VLAN)), 0..16),
        vlan in btree_set(0..VLAN, 0..4),
        updates in vec(update(), 1..40),
    ) {
        let mut model = Model { cables, vlan, live: BTreeMap::new() };
        for &(removal, key, port) in &updates {
            if !removal {
                model.live.insert(key, port);
            } else if model.live.get(&key) == Some(&port) {
                model.live.remove(&key);
            }
        }
        let members: String = model.vlan.iter().map(|port| format!(" p{port}")).collect();
        let lines = updates.iter().map(|&(removal, key, port)| update_line(removal, key, port));
        let teardown = model.live.iter().map(|(&key, &port)| update_line(true, key, port));
        let folder = folder(&[
            ("topo.txt", model.cables.iter().map(|((a, p), (b, q))| format!("d{a} p{p} d{b} p{q}\n")).collect::<String>()),
            ("vlan.txt", (0..DEVICES).map(|device| format!("d{device} p{VLAN}{members}\n")).collect()),
            ("updates", lines.chain(teardown).collect()),
        ]);
        prop_assert_eq!(load(folder.path(), &Options::new()).network.rule_count(), 0);

        let loaded = load(folder.path(), &Options::new().until(Some(updates.len() as u64)));
        let (network, devices) = (&loaded.network, &loaded.devices);
        for (from, address) in (0..DEVICES).flat_map(|from| [(from, 1), (from, u32::MAX)]) {
            let destination = Ipv4Addr::from(address).into();
            let sources = devices.sources(&format!("d{from}"), network).unwrap();
            let visits = model.visits((from, None), address);
            for to in 0..DEVICES {
                let targets = devices.targets(&format!("d{to}"), network).unwrap();
                let reached = network.query().reach(&sources, &targets).unwrap().contains(destination);
                prop_assert_eq!(reached, visits.iter().any(|visit| visit.0 == to));
            }
            let trace = network.trace(&sources, destination).unwrap();
            let leaves = visits.iter().chain([&(from, None)]).any(|&visit| model.step(visit, address).1);
            let loops = visits.iter().any(|visit| model.visits(*visit, address).contains(visit));
            let fate = trace.steps.first().map(|step| (step.fate.delivered, step.fate.loops));
            prop_assert_eq!(fate.unwrap_or_default(), (leaves, loops));
        }
    }
}
