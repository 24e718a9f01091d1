//! Cables and devices as the engine's failures.

use std::collections::{BTreeMap, BTreeSet};

use deltanet_engine::{Failure, Link, Network, Node, Sweep, UnknownNode};
use foldhash::{HashMap, HashSet};

use super::map::{Devices, Port, Role};
use crate::error::quote;

/// A name that stands for nothing that can fail.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UnknownFailure {
    /// It is no node, device or cabled port.
    #[error(transparent)]
    Node(#[from] UnknownNode),
    /// Both ends exist, but nothing joins them.
    #[error("no link or cable leads from {} to {}", quote(.0.from.as_str()), quote(.0.to.as_str()))]
    Link(Link),
}

/// What can fail in one network, by the names that people use: devices, cables, nodes and links.
#[derive(Debug)]
pub struct Failures<'a> {
    devices: &'a Devices,
    network: &'a Network,
    /// Sorted.
    nodes: Vec<Node>,
    /// Sorted.
    links: Vec<Link>,
    /// One for each direction, sorted by their ends.
    cables: Vec<Cable<'a>>,
    /// The positions in `cables` of those that carry a link.
    carriers: HashMap<Link, Vec<usize>>,
}

#[derive(Debug)]
struct Cable<'a> {
    devices: [&'a str; 2],
    /// Each end as `device:port`.
    ends: Link,
    links: Vec<Link>,
}

impl Cable<'_> {
    fn leads(&self, from: &str, to: &str) -> bool {
        (self.devices[0] == from || self.ends.from.as_str() == from)
            && (self.devices[1] == to || self.ends.to.as_str() == to)
    }
}

impl Devices {
    /// What can fail in `network`. Linear in its rules.
    pub fn failures<'a>(&'a self, network: &'a Network) -> Failures<'a> {
        let mut cables = Vec::new();
        let mut by_arrival: HashMap<(&str, Node), Vec<usize>> = HashMap::default();
        for (name, device) in &self.devices {
            for (port, peer) in device.cables() {
                for first in self.first_hops(device, port, peer) {
                    by_arrival.entry((name, first)).or_default().push(cables.len());
                }
                let ends = Link::new(Port::new(name, port).to_string(), peer.to_string());
                cables.push(Cable { devices: [name, &peer.device], ends, links: Vec::new() });
            }
        }
        let (links, mut carriers) = (network.links(), HashMap::default());
        for link in &links {
            let sender = self.device_of(link.from.as_str()).filter(|_| !self.is_filter(&link.from));
            if let Some(found) = sender.and_then(|name| by_arrival.get(&(name, link.to.clone()))) {
                found.iter().for_each(|&cable| cables[cable].links.push(link.clone()));
                carriers.insert(link.clone(), found.clone());
            }
        }
        Failures { devices: self, network, nodes: network.nodes(), links, cables, carriers }
    }
}

impl Failures<'_> {
    /// Whatever joins `a` and `b`, both ways unless `directed`. Each is a node, a device, or a cable's end
    /// as `device:port`. Between two devices, that is every cable. Linear in the cables and links.
    ///
    /// # Errors
    ///
    /// If a name is unknown, or nothing joins the two.
    pub fn link(&self, a: &str, b: &str, directed: bool) -> Result<Failure, UnknownFailure> {
        let plain = link_failure(Link::new(a, b), directed);
        let ways = &[(a, b), (b, a)][..if directed { 1 } else { 2 }];
        let joins = |cable: &&Cable<'_>| ways.iter().any(|(from, to)| cable.leads(from, to));
        let cables: Vec<&Cable<'_>> = self.cables.iter().filter(joins).collect();
        let mut links: BTreeSet<Link> =
            cables.iter().flat_map(|cable| cable.links.clone()).collect();
        if cables.is_empty() {
            for (from, to) in ways {
                links.extend(self.links_between(from, to)?);
            }
            if links.is_empty() {
                return Err(UnknownFailure::Link(Link::new(a, b)));
            }
            if !self.devices.contains(a) && !self.devices.contains(b) {
                return Ok(plain);
            }
        }
        Ok(group(plain.name(), links))
    }

    /// A node, or all nodes of a device.
    ///
    /// # Errors
    ///
    /// If `name` is neither.
    pub fn node(&self, name: &str) -> Result<Failure, UnknownFailure> {
        let mut nodes = self.nodes_of(name)?;
        nodes.extend(
            self.devices
                .filters(name)
                .filter(|node| self.nodes.binary_search(node).is_ok())
                .cloned(),
        );
        Ok(if self.devices.contains(name) {
            Failure::group(name, nodes.into_iter().map(Failure::node))
        } else {
            Failure::node(name)
        })
    }

    /// Each cable that a rule uses, then each link on no cable, both sorted. The two directions are one
    /// failure unless `directed`.
    pub fn every_link(&self, directed: bool) -> Vec<Failure> {
        let key = |link: &Link| if directed { link.clone() } else { unordered(link) };
        let mut cables: BTreeMap<Link, BTreeSet<Link>> = BTreeMap::new();
        for cable in self.cables.iter().filter(|cable| !cable.links.is_empty()) {
            cables.entry(key(&cable.ends)).or_default().extend(cable.links.clone());
        }
        let is_loose = |link: &&Link| {
            let has_filter = self.devices.is_filter(&link.from) || self.devices.is_filter(&link.to);
            !self.carriers.contains_key(link) && !self.devices.is_end(&link.to) && !has_filter
        };
        let loose: BTreeSet<Link> = self.links.iter().filter(is_loose).map(key).collect();
        let cables = cables
            .into_iter()
            .map(|(ends, links)| group(link_failure(ends, directed).name(), links));
        cables.chain(loose.into_iter().map(|link| link_failure(link, directed))).collect()
    }

    /// Each device and each other node that a rule names, sorted.
    pub fn every_node(&self) -> Vec<Failure> {
        let live = Sweep::nodes(self.network);
        let nodes = live.failures().iter().flat_map(Failure::nodes).map(Node::as_str);
        let names: BTreeSet<&str> =
            nodes.map(|node| self.devices.device_of(node).unwrap_or(node)).collect();
        names.into_iter().filter_map(|name| self.node(name).ok()).collect()
    }

    /// The links of `failure` as people know them: a whole cable is its two ends, named once.
    pub fn between(&self, failure: &Failure) -> Vec<Link> {
        if self.cables.is_empty() {
            return failure.links().to_vec();
        }
        let failed: HashSet<&Link> = failure.links().iter().collect();
        let (mut shown, mut seen) = (Vec::new(), HashSet::default());
        for link in failure.links() {
            let cables = self.carriers.get(link).into_iter().flatten().map(|&at| &self.cables[at]);
            let mut whole = cables
                .filter(|cable| cable.links.iter().all(|link| failed.contains(link)))
                .peekable();
            if whole.peek().is_none() {
                shown.push(link.clone());
            }
            let ends = whole.map(|cable| &cable.ends).filter(|ends| seen.insert(unordered(ends)));
            shown.extend(ends.cloned());
        }
        shown
    }

    fn links_between(&self, from: &str, to: &str) -> Result<Vec<Link>, UnknownNode> {
        let (senders, receivers) = (self.end_nodes(from)?, self.end_nodes(to)?);
        let pairs =
            senders.iter().flat_map(|from| receivers.iter().map(move |to| Link::new(from, to)));
        Ok(pairs.filter(|link| self.links.binary_search(link).is_ok()).collect())
    }

    /// A cable's end need not be a node.
    fn end_nodes(&self, name: &str) -> Result<Vec<Node>, UnknownNode> {
        self.nodes_of(name).or_else(|_| {
            let ends = || self.cables.iter().flat_map(|cable| [&cable.ends.from, &cable.ends.to]);
            if ends().any(|end| end.as_str() == name) {
                return Ok(Vec::new());
            }
            let known = ends().chain(&self.nodes).map(Node::as_str).chain(self.devices.names());
            Err(UnknownNode::among(name, known))
        })
    }

    fn nodes_of(&self, name: &str) -> Result<Vec<Node>, UnknownNode> {
        self.devices.resolve(name, &self.nodes, Role::Target)
    }
}

fn link_failure(Link { from, to }: Link, directed: bool) -> Failure {
    if directed { Failure::directed(from, to) } else { Failure::link(from, to) }
}

fn group(name: &str, links: BTreeSet<Link>) -> Failure {
    Failure::group(name, links.into_iter().map(|link| link_failure(link, true)))
}

/// The same for both directions.
fn unordered(Link { from, to }: &Link) -> Link {
    Link::new(from.min(to), from.max(to))
}
