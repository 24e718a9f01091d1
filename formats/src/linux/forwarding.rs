//! One router's behaviour as prioritised entries, and as the engine's rules.

use std::collections::BTreeSet;
use std::net::IpAddr;

use deltanet_engine::{Priority, Rule};
use ipnet::IpNet;

use crate::devices::{self, DeviceRule, Devices, Output};

/// One thing that can happen to a packet at a router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Way<'a> {
    Cable(Cable<'a>),
    /// Delivered here, or handed to a machine outside the known network.
    Local,
    Drop,
}

/// A way to a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cable<'a> {
    pub interface: &'a str,
    pub peer: &'a str,
    pub peer_interface: &'a str,
}

pub(super) struct Entry<'a> {
    pub prefix: IpNet,
    pub priority: u32,
    /// Never empty.
    pub ways: Box<[Way<'a>]>,
}

/// One router's forwarding behaviour.
#[derive(Default)]
pub(super) struct Forwarding<'a> {
    pub entries: Vec<Entry<'a>>,
    /// What `entries` does not model exactly, each naming its cause.
    pub unsupported: Vec<String>,
    /// Gateways that belong to no known router.
    pub outside: BTreeSet<IpAddr>,
}

impl<'a> Forwarding<'a> {
    /// The cables that the entries use, with repeats.
    pub fn cables(&self) -> impl Iterator<Item = Cable<'a>> {
        let ways = self.entries.iter().flat_map(|entry| &entry.ways);
        ways.filter_map(|way| if let Way::Cable(cable) = way { Some(*cable) } else { None })
    }

    /// The engine's rules for the router called `device`.
    pub fn rules(&self, device: &str, devices: &Devices) -> Vec<Rule> {
        let output = |way: &Way<'_>| match way {
            Way::Cable(cable) => Output::Peer(devices::Port::new(cable.peer, cable.peer_interface)),
            Way::Local => Output::Local,
            Way::Drop => Output::Drop,
        };
        let rules = |entry: &Entry<'_>| {
            let outputs: Vec<_> = entry.ways.iter().map(output).collect();
            let priority = Priority(entry.priority);
            devices.rules(&DeviceRule {
                device,
                in_port: None,
                prefix: entry.prefix,
                priority,
                outputs: &outputs,
            })
        };
        self.entries.iter().flat_map(rules).collect()
    }

    /// Tells where the known network ends, since a router left out looks just like an upstream one.
    pub fn edge_notice(&self) -> Option<String> {
        const SHOWN: usize = 5;
        let mut gateways: Vec<_> = self.outside.iter().take(SHOWN).map(IpAddr::to_string).collect();
        if self.outside.len() > SHOWN {
            gateways.push(format!("{} more", self.outside.len() - SHOWN));
        }
        let gateways = gateways.join(", ");
        (!gateways.is_empty()).then(|| {
            format!("packets sent via {gateways} leave the network: no known router is there")
        })
    }
}
