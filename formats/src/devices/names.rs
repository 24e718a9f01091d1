//! The nodes that a user's name for a device stands for.

use std::collections::BTreeSet;

use deltanet_engine::{Network, Node, Pattern, UnknownNode};

use super::map::{Device, Devices, Role};
use super::stages::DEFAULT_VRF;
use crate::error::quote;

/// A name and a VRF that stand for no node.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UnknownSource {
    /// The name is no device or node.
    #[error(transparent)]
    Node(#[from] UnknownNode),
    /// The device lacks the VRF.
    #[error("{} has no VRF {}; it has {}", quote(device), quote(vrf), known.join(", "))]
    #[non_exhaustive]
    Vrf {
        /// The device.
        device: String,
        /// The VRF that was asked for.
        vrf: String,
        /// Those that it has.
        known: Vec<String>,
    },
}

impl Device {
    fn vrf(&self, vrf: &str) -> Option<&Node> {
        match self.vrfs() {
            Some(vrfs) => vrfs.get(vrf),
            None => (vrf == DEFAULT_VRF).then_some(&self.node),
        }
    }
}

impl Devices {
    /// Where the packets "from `name`" start: at that node, for a router in its default VRF, and for a switch at
    /// its own node and those of its ports that have no cable. Linear in the network's nodes.
    ///
    /// # Errors
    ///
    /// If `name` is neither a device nor a node of `network`.
    pub fn sources(&self, name: &str, network: &Network) -> Result<Vec<Node>, UnknownNode> {
        self.resolve(name, &network.nodes(), Role::Source)
    }

    /// The same for the packets that start in one VRF of the router `name`.
    ///
    /// # Errors
    ///
    /// If `name` is unknown, or has no such VRF.
    pub fn sources_in(
        &self,
        name: &str,
        vrf: &str,
        network: &Network,
    ) -> Result<Vec<Node>, UnknownSource> {
        let (in_default, device) = (self.sources(name, network)?, self.devices.get(name));
        if vrf == DEFAULT_VRF {
            return Ok(in_default);
        }
        let Some(node) = device.and_then(|device| device.vrf(vrf)) else {
            let known = match device.and_then(Device::vrfs) {
                Some(vrfs) => vrfs.keys().cloned().collect(),
                None => vec![DEFAULT_VRF.to_owned()],
            };
            return Err(UnknownSource::Vrf { device: name.into(), vrf: vrf.into(), known });
        };
        Ok(Vec::from_iter(network.node(node.as_str()).ok()))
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
            let nodes: BTreeSet<&Node> = device.nodes_as(role).filter(is_known).collect();
            return Ok(nodes.into_iter().cloned().collect());
        }
        let node = self.ingress(name, role).cloned().unwrap_or_else(|| name.into());
        if is_known(&&node) {
            return Ok(vec![node]);
        }
        Err(UnknownNode::among(name, self.names().chain(known.iter().map(Node::as_str))))
    }

    /// The node of the packets that come in by `device:port`, which may serve other ports too. As a source it may
    /// be that of the whole VRF.
    fn ingress(&self, name: &str, role: Role) -> Option<&Node> {
        let mut splits = name.match_indices(':').map(|(at, _)| (&name[..at], &name[at + 1..]));
        splits.find_map(|(device, port)| {
            let device = self.devices.get(device)?;
            let shared =
                || device.stages.as_ref().filter(|_| role == Role::Source)?.entrances.get(port);
            device.ingress.get(port).or_else(shared)
        })
    }

    /// The devices that a name or a glob fits.
    pub(crate) fn fitting(&self, text: &str) -> Vec<&str> {
        let glob = Pattern::glob(text);
        match self.devices.get_key_value(text) {
            None if text.contains(['*', '?']) => {
                self.names().filter(|&name| glob.matches(&name.into())).collect()
            }
            named => named.into_iter().map(|(name, _)| name.as_str()).collect(),
        }
    }

    /// A name or glob of a policy. If it fits devices, it stands for their nodes, and is not also matched
    /// against the names of ports.
    pub(crate) fn pattern(&self, text: &str, role: Role) -> Vec<Pattern> {
        let (glob, fitting) = (Pattern::glob(text), self.fitting(text));
        if fitting.is_empty() {
            return vec![
                self.ingress(text, role).map_or(glob, |node| Pattern::any_of(text, [node])),
            ];
        }
        if self.is_live && role == Role::Target {
            return fitting.into_iter().map(Pattern::with_parts).collect();
        }
        let nodes = Pattern::any_of(
            text,
            fitting.iter().flat_map(|&name| self.devices[name].nodes_as(role)),
        );
        // Nodes outside the devices must not escape the policy, and only the glob can find them.
        let may_fit_more = text.contains(['*', '?']) && self.has_plain_nodes;
        [nodes].into_iter().chain(may_fit_more.then_some(glob)).collect()
    }

    /// Where packets start in `vrf`, at those of the fitting devices that have it. `None` if none does.
    pub(crate) fn pattern_in(&self, text: &str, vrf: &str) -> Option<Pattern> {
        let nodes: Vec<&Node> =
            self.fitting(text).into_iter().filter_map(|name| self.devices[name].vrf(vrf)).collect();
        (!nodes.is_empty()).then(|| Pattern::any_of(text, nodes))
    }

    /// Every node of one device.
    pub(super) fn all_of(&self, name: &str) -> Pattern {
        if self.is_live {
            return Pattern::with_parts(name);
        }
        Pattern::any_of(name, self.devices.get(name).into_iter().flat_map(Device::nodes))
    }

    /// The nodes to which a step is no hop.
    pub(crate) fn inner_nodes(&self) -> Vec<Pattern> {
        let inner = self.owners.keys().filter(|node| self.is_inner(node.as_str()));
        let listed = (!self.is_empty()).then(|| Pattern::any_of("inside devices", inner));
        listed.into_iter().chain(self.is_live.then(|| Pattern::glob("*:@*"))).collect()
    }

    /// The nodes that have a rule for any packet, since they only pass it on.
    pub(crate) fn relays(&self) -> Vec<Pattern> {
        let relays: Vec<&Node> = self.staged().flat_map(|(_, stages)| &stages.relays).collect();
        let listed = (!relays.is_empty()).then(|| Pattern::any_of("inside devices", relays));
        listed.into_iter().chain(self.is_live.then(|| Pattern::glob("*:@lost"))).collect()
    }
}
