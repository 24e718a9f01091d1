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
    /// One for each direction.
    cables: Vec<Cable<'a>>,
    /// The positions in `cables` of those that carry a link.
    carriers: HashMap<Link, Vec<usize>>,
    /// The ends of each member's link to a segment, by the names of its failures.
    spokes: HashMap<String, Link>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// Between two ports.
    Direct,
    /// Between a port and a segment.
    Spoke,
    /// Between two ports of one segment. It can be named, but it is no thing that fails by itself.
    Across,
}

#[derive(Debug)]
struct Cable<'a> {
    kind: Kind,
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
                let is_shared = device.stages.iter().any(|all| all.segments.contains_key(port));
                let kind = if is_shared { Kind::Across } else { Kind::Direct };
                cables.push(Cable { kind, devices: [name, &peer.device], ends, links: Vec::new() });
            }
        }
        let (links, mut carriers) = (network.links(), HashMap::default());
        for link in &links {
            let sender =
                self.device_of(link.from.as_str()).filter(|_| !self.is_on_a_cable(&link.from));
            if let Some(found) = sender.and_then(|name| by_arrival.get(&(name, link.to.clone()))) {
                found.iter().for_each(|&cable| cables[cable].links.push(link.clone()));
                carriers.insert(link.clone(), found.clone());
            }
        }
        let mut spokes = HashMap::default();
        for spoke in self.spokes(&cables) {
            for directed in [false, true] {
                spokes.insert(
                    link_failure(spoke.ends.clone(), directed).name().to_owned(),
                    spoke.ends.clone(),
                );
            }
            cables.push(spoke);
        }
        Failures { devices: self, network, nodes: network.nodes(), links, cables, carriers, spokes }
    }

    /// Each member's link to its segment, and back. It carries all that the member sends there, or gets.
    fn spokes<'a>(&'a self, cables: &[Cable<'a>]) -> Vec<Cable<'a>> {
        let mut spokes: BTreeMap<Link, Cable<'a>> = BTreeMap::new();
        for Cable { devices: [from, to], ends, links, .. } in
            cables.iter().filter(|c| c.kind == Kind::Across)
        {
            let port = &ends.from.as_str()[from.len() + 1..];
            let Some(segment) =
                self.devices[*from].stages.iter().find_map(|all| all.segments.get(port))
            else {
                continue;
            };
            let segment = segment.as_str();
            for (devices, ends) in [
                ([*from, segment], Link::new(&ends.from, segment)),
                ([segment, *to], Link::new(segment, &ends.to)),
            ] {
                let empty =
                    Cable { kind: Kind::Spoke, devices, ends: ends.clone(), links: Vec::new() };
                spokes.entry(ends).or_insert(empty).links.extend_from_slice(links);
            }
        }
        spokes.into_values().collect()
    }

    /// Whether packets at `node` have been sent down a cable, and have yet to arrive.
    fn is_on_a_cable(&self, node: &Node) -> bool {
        let stages = self.owner(node.as_str()).and_then(|device| device.stages.as_ref());
        self.is_filter(node) || stages.is_some_and(|stages| stages.bound_for.contains_key(node))
    }

    /// Whether `link` is a step inside a device or a tunnel, neither of which fails by itself.
    fn is_virtual(&self, Link { from, to }: &Link) -> bool {
        let stages = self.owner(from.as_str()).and_then(|device| device.stages.as_ref());
        let stays = || self.device_of(from.as_str()) == self.device_of(to.as_str());
        self.is_on_a_cable(from)
            || self.is_inner(to.as_str())
            || stages.is_some_and(|stages| stages.tunnels.contains(to) || stays())
    }
}

impl Failures<'_> {
    /// Whatever joins `a` and `b`, both ways unless `directed`. Each is a node, a device, a segment, or a
    /// cable's end as `device:port`. Between two devices, that is every cable, or if there is none, their way
    /// across a segment. Linear in the cables and links.
    ///
    /// # Errors
    ///
    /// If a name is unknown, or nothing joins the two.
    pub fn link(&self, a: &str, b: &str, directed: bool) -> Result<Failure, UnknownFailure> {
        let plain = link_failure(Link::new(a, b), directed);
        let ways = &[(a, b), (b, a)][..if directed { 1 } else { 2 }];
        let joins = |cable: &&Cable<'_>| ways.iter().any(|(from, to)| cable.leads(from, to));
        let mut cables: Vec<&Cable<'_>> = self.cables.iter().filter(joins).collect();
        if cables.iter().any(|cable| cable.kind == Kind::Direct) {
            cables.retain(|cable| cable.kind == Kind::Direct);
        }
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
        let spoke = cables.iter().find(|cable| cable.kind == Kind::Spoke && cable.leads(a, b));
        Ok(group(
            spoke.map_or(plain, |spoke| link_failure(spoke.ends.clone(), directed)).name(),
            links,
        ))
    }

    /// A node, or all nodes of a device.
    ///
    /// # Errors
    ///
    /// If `name` is neither.
    pub fn node(&self, name: &str) -> Result<Failure, UnknownFailure> {
        let mut nodes = self.nodes_of(name)?;
        let staged = self.devices.staged().flat_map(|(owner, stages)| {
            let leading_here =
                stages.bound_for.iter().filter(|(_, far)| *far == name).map(|(node, _)| node);
            stages.inner.iter().filter(move |_| owner == name).chain(leading_here)
        });
        let is_known = |node: &&Node| self.nodes.binary_search(node).is_ok();
        nodes.extend(self.devices.filters(name).chain(staged).filter(is_known).cloned());
        Ok(if self.devices.contains(name) {
            Failure::group(name, nodes.into_iter().map(Failure::node))
        } else {
            Failure::node(name)
        })
    }

    /// Each cable and each member's link to a segment that a rule uses, then each link on neither, both
    /// sorted. The two directions are one failure unless `directed`.
    pub fn every_link(&self, directed: bool) -> Vec<Failure> {
        let key = |link: &Link| if directed { link.clone() } else { unordered(link) };
        let mut cables: BTreeMap<Link, BTreeSet<Link>> = BTreeMap::new();
        for cable in self.cables.iter().filter(|c| c.kind != Kind::Across && !c.links.is_empty()) {
            let Link { from, to } = &cable.ends;
            let ends = match cable.kind {
                Kind::Spoke if !directed && from.as_str() == cable.devices[0] => {
                    Link::new(to, from)
                }
                Kind::Spoke => cable.ends.clone(),
                _ => key(&cable.ends),
            };
            cables.entry(ends).or_default().extend(cable.links.clone());
        }
        let is_loose =
            |link: &&Link| !self.carriers.contains_key(link) && !self.devices.is_virtual(link);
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
        if let Some(ends) = self.spokes.get(failure.name()) {
            return vec![ends.clone()];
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
        let (mut senders, receivers) = (self.end_nodes(from)?, self.end_nodes(to)?);
        let stages = self.devices.staged().filter(|(name, _)| *name == from);
        senders.extend(stages.flat_map(|(_, stages)| stages.inner.iter().cloned()));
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
