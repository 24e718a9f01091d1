//! Which nodes make up each device.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use deltanet_engine::Node;
use foldhash::HashMap;

use super::any_value::Samples;
use super::entries::Entries;
use super::stages::Stages;

/// One port of a device.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Port {
    pub device: String,
    pub name: String,
}

impl Port {
    pub fn new(device: impl Into<String>, name: impl Into<String>) -> Self {
        Self { device: device.into(), name: name.into() }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.device, self.name)
    }
}

/// What a device is named as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Where packets enter the network. A cabled port is none: its node refuses U-turns.
    Source,
    /// Where packets arrive, by any port.
    Target,
}

#[derive(Clone, Debug)]
pub(super) struct Device {
    /// Holds the packets that start here, or come in by a port without a node of its own.
    pub node: Node,
    /// An action does one thing, so a rule that also delivers does that by way of this node.
    pub exit: Node,
    /// The ports that have a node of their own.
    pub ingress: BTreeMap<String, Node>,
    /// Where each port's cables lead.
    pub peers: BTreeMap<String, BTreeSet<Port>>,
    /// The ports that a cable leads to.
    pub arrivals: BTreeSet<String>,
    /// For each port with a filter on a cable: the first node on the way to each far end, if there is one.
    pub approaches: BTreeMap<String, BTreeSet<(Option<Port>, Node)>>,
    /// The filters on the cables that lead here. They fail with the device.
    pub filters: BTreeSet<Node>,
    pub stages: Option<Stages>,
}

impl Device {
    pub fn new(name: &str) -> Self {
        Self {
            node: name.into(),
            exit: format!("{name}:@local").into(),
            ingress: BTreeMap::new(),
            peers: BTreeMap::new(),
            arrivals: BTreeSet::new(),
            approaches: BTreeMap::new(),
            filters: BTreeSet::new(),
            stages: None,
        }
    }

    /// Those of a router.
    pub fn vrfs(&self) -> Option<&BTreeMap<String, Node>> {
        self.stages.as_ref().map(|stages| &stages.vrfs).filter(|vrfs| !vrfs.is_empty())
    }

    /// Every node of the device. One may come twice.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        let inner = self.stages.iter().flat_map(|stages| &stages.inner);
        self.nodes_as(Role::Target).chain([&self.exit]).chain(&self.filters).chain(inner)
    }

    /// The nodes that the device's name stands for. One may come twice.
    pub fn nodes_as(&self, role: Role) -> impl Iterator<Item = &Node> {
        let is_target = role == Role::Target;
        let counts =
            move |port: &str| is_target || self.vrfs().is_none() && !self.arrivals.contains(port);
        let ports = self.ingress.iter().filter(move |(port, _)| counts(port));
        let vrfs = self.stages.iter().filter(move |_| is_target).flat_map(|all| all.vrfs.values());
        [&self.node].into_iter().chain(ports.map(|(_, node)| node)).chain(vrfs)
    }

    /// Each port and the far end of each of its cables.
    pub fn cables(&self) -> impl Iterator<Item = (&str, &Port)> {
        self.peers.iter().flat_map(|(port, peers)| peers.iter().map(|peer| (port.as_str(), peer)))
    }
}

/// The devices of an input, and the nodes that stand for them.
///
/// | Node | Holds the packets that |
/// | --- | --- |
/// | `device` | start at the device, or come in by a port that makes no difference |
/// | `device:port` | come in by that port |
/// | `device:@local` | leave the network on one of several ways, as in a flood to hosts and a trunk |
/// | `device:@drop`, `device:@lost` | are dropped on one of several ways, as with a dead hop in ECMP |
/// | `device:port+2` | come in by that port, or by two others that the device treats alike |
/// | `device:vrf=NAME` | start in that VRF, or come in by one of its ports that makes no difference |
/// | `device:@STAGE` | are at a later table or chain |
/// | `device:@?N` | meet an [unknown](Self::unknown), and go any of its ways |
/// | a filter's name | meet an ACL on a cable to the device, and have not arrived yet |
///
/// Every look-up falls back on plain node names, so the empty map serves for Delta-net text.
#[derive(Clone, Debug, Default)]
pub struct Devices {
    pub(super) devices: BTreeMap<String, Device>,
    /// Each node, and its device's own node.
    pub(super) owners: HashMap<Node, Node>,
    /// Whether an input without devices was merged in, so that a node may belong to none.
    pub(super) has_plain_nodes: bool,
    /// Whether the devices are live, so that they gain nodes which are not listed here.
    pub(crate) is_live: bool,
    pub(crate) entries: Vec<Arc<Entries>>,
    pub(crate) scope: Vec<String>,
    /// For each input in which any value may be written, the tests that its samples were drawn for.
    pub(crate) samples: Vec<Arc<Samples>>,
}

impl Devices {
    /// Whether there is no device.
    pub fn is_empty(&self) -> bool {
        self.devices.is_empty()
    }

    /// Adds the devices of one more input. Devices of the same name are one device.
    pub fn merge(&mut self, other: &Self) {
        self.has_plain_nodes |= other.has_plain_nodes || other.is_empty();
        self.is_live |= other.is_live;
        self.owners.extend(other.owners.clone());
        self.entries.extend(other.entries.clone());
        self.samples.extend(other.samples.clone());
        self.scope.extend(other.scope.clone());
        for (name, added) in &other.devices {
            let device = self.devices.entry(name.clone()).or_insert_with(|| Device::new(name));
            device.ingress.extend(added.ingress.clone());
            device.arrivals.extend(added.arrivals.clone());
            device.filters.extend(added.filters.clone());
            added
                .stages
                .iter()
                .for_each(|stages| device.stages.get_or_insert_default().merge(stages));
            for (port, approaches) in &added.approaches {
                device.approaches.entry(port.clone()).or_default().extend(approaches.clone());
            }
            for (port, peers) in &added.peers {
                device.peers.entry(port.clone()).or_default().extend(peers.clone());
            }
        }
    }

    /// The devices' names, sorted.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.devices.keys().map(String::as_str)
    }

    /// The device that `node` is part of.
    pub fn device_of(&self, node: &str) -> Option<&str> {
        self.owners.get(node).map(Node::as_str)
    }

    /// Whether `node` is a stage inside a device, such as a filter. A step to it is no hop.
    pub fn is_inner(&self, node: &str) -> bool {
        self.owner(node).is_some_and(|device| {
            device.exit.as_str() == node
                || device.filters.contains(node)
                || device.stages.as_ref().is_some_and(|stages| stages.inner.contains(node))
        })
    }

    /// What a verdict on these devices does not cover, a phrase for each.
    pub fn scope(&self) -> &[String] {
        &self.scope
    }

    /// Whether some next hop is a tunnel. No failure takes one down, but that of a device at its end.
    #[doc(hidden)]
    pub fn has_tunnels(&self) -> bool {
        self.staged().any(|(_, stages)| !stages.tunnels.is_empty())
    }

    /// The nodes of fast-failover groups. Give them to
    /// [`Scenario::falling_back_at`](deltanet_engine::Scenario::falling_back_at) or its like for a sweep.
    pub fn failovers(&self) -> Vec<Node> {
        self.staged().flat_map(|(_, stages)| &stages.failovers).cloned().collect()
    }

    /// Makes `node`, which only passes packets on, an inner node of the device that `sibling` is part of.
    pub(crate) fn add_relay(&mut self, sibling: &Node, node: &Node) {
        let Some(owner) = self.owners.get(sibling).cloned() else { return };
        if let Some(stages) =
            self.devices.get_mut(owner.as_str()).and_then(|own| own.stages.as_mut())
        {
            stages.inner.insert(node.clone());
            stages.relays.insert(node.clone());
            self.owners.insert(node.clone(), owner);
        }
    }

    pub(super) fn owner(&self, node: &str) -> Option<&Device> {
        self.devices.get(self.device_of(node)?)
    }

    pub(super) fn staged(&self) -> impl Iterator<Item = (&str, &Stages)> {
        self.devices.iter().filter_map(|(name, own)| Some((name.as_str(), own.stages.as_ref()?)))
    }

    /// The filters on the cables to `device`.
    pub(super) fn filters(&self, device: &str) -> impl Iterator<Item = &Node> {
        self.devices.get(device).into_iter().flat_map(|device| &device.filters)
    }

    pub(super) fn is_filter(&self, node: &Node) -> bool {
        self.owner(node.as_str()).is_some_and(|device| device.filters.contains(node))
    }

    /// The nodes that `device` hands packets to, for the cable from its `port` to `peer`.
    pub(super) fn first_hops(&self, device: &Device, port: &str, peer: &Port) -> Vec<Node> {
        let approaches = device.approaches.get(port).into_iter().flatten();
        let own = approaches.filter(|(end, _)| end.as_ref() == Some(peer));
        let mut hops: Vec<Node> = own.map(|(_, node)| node.clone()).collect();
        hops.extend((hops.is_empty() && device.stages.is_none()).then(|| self.arrival(peer)));
        hops
    }

    pub(crate) fn contains(&self, device: &str) -> bool {
        self.devices.contains_key(device)
    }

    /// The ports of `device` that have a cable or a node, sorted.
    pub(crate) fn ports(&self, device: &str) -> impl Iterator<Item = &str> {
        let ports = self.devices.get(device).into_iter().flat_map(|device| {
            device.peers.keys().chain(&device.arrivals).chain(device.ingress.keys())
        });
        ports.map(String::as_str).collect::<BTreeSet<_>>().into_iter()
    }

    /// The ports of `device` that a cable leaves by. One may come twice.
    pub(crate) fn exits(&self, device: &str) -> impl Iterator<Item = &str> {
        let device = self.devices.get(device).into_iter();
        device
            .flat_map(|device| device.peers.keys().chain(device.approaches.keys()))
            .map(String::as_str)
    }

    /// The node of the packets that come in by `port`.
    pub(super) fn arrival(&self, port: &Port) -> Node {
        match self.devices.get(&port.device) {
            Some(device) => device.ingress.get(&port.name).unwrap_or(&device.node).clone(),
            None => port.device.as_str().into(),
        }
    }
}
