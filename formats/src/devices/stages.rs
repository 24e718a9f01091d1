//! The nodes of a device that works in stages, and what else is known about it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use deltanet_engine::Node;

use super::unknowns::Unknown;

/// The name of the VRF that is none, whatever a vendor calls it.
pub(crate) const DEFAULT_VRF: &str = "default";

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Stages {
    /// Where the packets of each VRF start. Only a router has any.
    pub vrfs: BTreeMap<String, Node>,
    /// Where the packets are that come in by each of a router's interfaces, even one that makes no difference.
    pub entrances: BTreeMap<String, Node>,
    /// The nodes that packets get to only from within the device.
    pub inner: BTreeSet<Node>,
    /// The nodes that hold no table. They pass on any packet, so having a rule there means nothing.
    pub relays: BTreeSet<Node>,
    /// The inner nodes on the way out to one device. They fail with that device, as its cables do.
    pub bound_for: BTreeMap<Node, String>,
    /// The nodes that pick the first live bucket of a group.
    pub failovers: BTreeSet<Node>,
    /// The nodes of other devices that a tunnel leads to.
    pub tunnels: BTreeSet<Node>,
    /// The segment of each port that shares one with two or more others.
    pub segments: BTreeMap<String, String>,
    /// Its loopback and host addresses, each with its VRF.
    pub addresses: BTreeSet<(String, IpAddr)>,
    /// All of its routed addresses, each with its VRF.
    pub sources: BTreeSet<(String, IpAddr)>,
    /// Whether it drops packets whose source it would not route back.
    pub checks_sources: bool,
    pub tests_marks: bool,
    /// What each fork stands for. Forks are among the inner nodes.
    pub unknowns: BTreeMap<Node, Unknown>,
}

impl Stages {
    /// The addresses that its own packets to `destination` in `vrf` may come from: its loopback and host addresses,
    /// or without one any of its addresses.
    pub(super) fn sources_toward(&self, vrf: &str, destination: IpAddr) -> Vec<IpAddr> {
        let among = |all: &BTreeSet<(String, IpAddr)>| -> Vec<IpAddr> {
            let fitting =
                all.iter().filter(|own| own.0 == vrf && own.1.is_ipv6() == destination.is_ipv6());
            fitting.map(|own| own.1).collect()
        };
        Some(among(&self.addresses))
            .filter(|own| !own.is_empty())
            .unwrap_or_else(|| among(&self.sources))
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.vrfs.extend(other.vrfs.clone());
        self.entrances.extend(other.entrances.clone());
        self.inner.extend(other.inner.clone());
        self.relays.extend(other.relays.clone());
        self.bound_for.extend(other.bound_for.clone());
        self.failovers.extend(other.failovers.clone());
        self.tunnels.extend(other.tunnels.clone());
        self.segments.extend(other.segments.clone());
        self.addresses.extend(other.addresses.clone());
        self.sources.extend(other.sources.clone());
        self.checks_sources |= other.checks_sources;
        self.unknowns.extend(other.unknowns.clone());
        self.tests_marks |= other.tests_marks;
    }
}
