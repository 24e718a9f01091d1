//! Which nodes make up each device.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use deltanet_engine::{Network, Node, Pattern, UnknownNode};
use foldhash::HashMap;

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
    /// The same for a rule that also drops.
    pub sink: Node,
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
}

impl Device {
    pub fn new(name: &str) -> Self {
        Self {
            node: name.into(),
            exit: format!("{name}:@local").into(),
            sink: format!("{name}:@drop").into(),
            ingress: BTreeMap::new(),
            peers: BTreeMap::new(),
            arrivals: BTreeSet::new(),
            approaches: BTreeMap::new(),
            filters: BTreeSet::new(),
        }
    }

    /// The nodes that hold the device's rules.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        [&self.node].into_iter().chain(self.ingress.values())
    }

    /// The nodes that the device's name stands for.
    pub fn nodes_as(&self, role: Role) -> impl Iterator<Item = &Node> {
        let counts = move |port: &str| role == Role::Target || !self.arrivals.contains(port);
        let ports = self.ingress.iter().filter(move |(port, _)| counts(port));
        [&self.node].into_iter().chain(ports.map(|(_, node)| node))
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
/// | `device:@drop` | are dropped on one of several ways, as with a dead hop in ECMP |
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
}

impl Devices {
    /// Whether there is no device.
    pub fn is_empty(&self) -> bool {
        self.devices.is_empty()
    }

    /// Adds the devices of one more input. Devices of the same name are one device.
    pub fn merge(&mut self, other: &Self) {
        self.has_plain_nodes |= other.has_plain_nodes || other.is_empty();
        self.owners.extend(other.owners.clone());
        for (name, added) in &other.devices {
            let device = self.devices.entry(name.clone()).or_insert_with(|| Device::new(name));
            device.ingress.extend(added.ingress.clone());
            device.arrivals.extend(added.arrivals.clone());
            device.filters.extend(added.filters.clone());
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

    /// Where the packets "from `name`" start: at that node, or for a device at its own node and those of
    /// its ports that have no cable. Linear in the network's nodes.
    ///
    /// # Errors
    ///
    /// If `name` is neither a device nor a node of `network`.
    pub fn sources(&self, name: &str, network: &Network) -> Result<Vec<Node>, UnknownNode> {
        self.resolve(name, &network.nodes(), Role::Source)
    }

    /// Where the packets "to `name`" arrive: at that node, or at any node of that device. Linear in the
    /// network's nodes.
    ///
    /// # Errors
    ///
    /// If `name` is neither a device nor a node of `network`.
    pub fn targets(&self, name: &str, network: &Network) -> Result<Vec<Node>, UnknownNode> {
        self.resolve(name, &network.nodes(), Role::Target)
    }

    /// Only nodes among `known`, which is sorted: a network has no node that no rule has named.
    pub(super) fn resolve(
        &self,
        name: &str,
        known: &[Node],
        role: Role,
    ) -> Result<Vec<Node>, UnknownNode> {
        let is_known = |node: &&Node| known.binary_search(node).is_ok();
        if let Some(device) = self.devices.get(name) {
            return Ok(device.nodes_as(role).filter(is_known).cloned().collect());
        }
        let node = Node::from(name);
        if is_known(&&node) {
            return Ok(vec![node]);
        }
        Err(UnknownNode::among(name, self.names().chain(known.iter().map(Node::as_str))))
    }

    /// A name or glob of a policy. If it fits devices, it stands for their nodes, and is not also matched
    /// against the names of ports.
    pub(crate) fn pattern(&self, text: &str, role: Role) -> Vec<Pattern> {
        let glob = Pattern::glob(text);
        let is_glob = text.contains(['*', '?']);
        let fitting: Vec<&Device> = match self.devices.get(text) {
            None if is_glob => {
                self.devices.values().filter(|device| glob.matches(&device.node)).collect()
            }
            named => named.into_iter().collect(),
        };
        if fitting.is_empty() {
            return vec![glob];
        }
        let nodes = Pattern::any_of(text, fitting.iter().flat_map(|device| device.nodes_as(role)));
        // Nodes outside the devices must not escape the policy, and only the glob can find them.
        [nodes].into_iter().chain((is_glob && self.has_plain_nodes).then_some(glob)).collect()
    }

    /// The nodes to which a step is no hop: filters, exits and sinks.
    pub(crate) fn inner_nodes(&self) -> Vec<Pattern> {
        let inner =
            self.devices.values().flat_map(|own| own.filters.iter().chain([&own.exit, &own.sink]));
        Vec::from_iter((!self.is_empty()).then(|| Pattern::any_of("inside devices", inner)))
    }

    /// Whether `node` is a device's exit or sink, to which no cable leads.
    pub(super) fn is_end(&self, node: &Node) -> bool {
        let device = self.device_of(node.as_str()).and_then(|name| self.devices.get(name));
        device.is_some_and(|device| [&device.exit, &device.sink].contains(&node))
    }

    /// The filters on the cables to `device`.
    pub(super) fn filters(&self, device: &str) -> impl Iterator<Item = &Node> {
        self.devices.get(device).into_iter().flat_map(|device| &device.filters)
    }

    pub(super) fn is_filter(&self, node: &Node) -> bool {
        let device = self.device_of(node.as_str()).and_then(|name| self.devices.get(name));
        device.is_some_and(|device| device.filters.contains(node))
    }

    /// The nodes that `device` hands packets to, for the cable from its `port` to `peer`.
    pub(super) fn first_hops(&self, device: &Device, port: &str, peer: &Port) -> Vec<Node> {
        let approaches = device.approaches.get(port).into_iter().flatten();
        let own = approaches.filter(|(end, _)| end.as_ref() == Some(peer));
        let mut hops: Vec<Node> = own.map(|(_, node)| node.clone()).collect();
        hops.extend(hops.is_empty().then(|| self.arrival(peer)));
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
