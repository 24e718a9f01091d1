//! The things that can fail.

use std::sync::Arc;

use foldhash::HashSet;

use crate::model::error::QueryError;
use crate::model::rules::hop::{LinkId, NodeId};
use crate::model::rules::node::{Link, Node};
use crate::store::names::Names;

/// Links and nodes that fail together. Cloning is O(1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure(Arc<Parts>);

#[derive(Debug, Default, PartialEq, Eq)]
struct Parts {
    name: String,
    links: Vec<Link>,
    /// For each of `links`, whether its reverse fails too.
    two_way: Vec<bool>,
    nodes: Vec<Node>,
    is_group: bool,
}

impl Failure {
    /// Both directions between two nodes.
    pub fn link(a: impl Into<Node>, b: impl Into<Node>) -> Self {
        Self::of_link(Link::new(a, b), true)
    }

    /// One direction, as in the paper.
    pub fn directed(from: impl Into<Node>, to: impl Into<Node>) -> Self {
        Self::of_link(Link::new(from, to), false)
    }

    fn of_link(link: Link, two_way: bool) -> Self {
        let name = format!("{} {} {}", link.from, if two_way { "<->" } else { "->" }, link.to);
        Self(Arc::new(Parts {
            name,
            links: vec![link],
            two_way: vec![two_way],
            ..Parts::default()
        }))
    }

    /// A node, which is all its links, in and out.
    pub fn node(node: impl Into<Node>) -> Self {
        let node: Node = node.into();
        Self(Arc::new(Parts { name: node.to_string(), nodes: vec![node], ..Parts::default() }))
    }

    /// Several failures as one: a shared-risk group, a cable, or a device with a node for each port.
    pub fn group(name: impl Into<String>, members: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Parts { name: name.into(), is_group: true, ..Parts::default() };
        for member in members {
            all.links.extend_from_slice(&member.0.links);
            all.two_way.extend_from_slice(&member.0.two_way);
            all.nodes.extend_from_slice(&member.0.nodes);
        }
        Self(Arc::new(all))
    }

    /// `a <-> b`, `a -> b`, the node's name or the group's.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The links as they were named, with one entry for both directions of a link.
    pub fn links(&self) -> &[Link] {
        &self.0.links
    }

    /// The nodes.
    pub fn nodes(&self) -> &[Node] {
        &self.0.nodes
    }

    /// The links that it names, each way that they fail, if their ends have ids.
    pub(crate) fn directions<'a>(&'a self, names: &'a Names) -> impl Iterator<Item = LinkId> + 'a {
        self.0.links.iter().zip(&self.0.two_way).flat_map(|(link, &two_way)| {
            let ends = names.find(link.from.as_str()).zip(names.find(link.to.as_str()));
            let both = ends
                .into_iter()
                .flat_map(|(from, to)| [LinkId { from, to }, LinkId { from: to, to: from }]);
            both.take(1 + usize::from(two_way))
        })
    }

    /// Adds what fails to `links` and `nodes`, given the links that rules name, if they are to be checked.
    ///
    /// A misspelt name must not pass for a harmless failure, so every node must be known, and a lone link
    /// must be one that a rule names. A group describes wiring, which no rule has to use.
    pub(crate) fn add_to(
        &self,
        links: &mut impl Extend<LinkId>,
        nodes: &mut HashSet<NodeId>,
        names: &Names,
        existing: Option<&HashSet<LinkId>>,
    ) -> Result<(), QueryError> {
        let exists = |link: &&LinkId| existing.is_none_or(|existing| existing.contains(link));
        // Links to a removed node can fail for as long as a rule names one.
        let is_linked = |&id: &NodeId| existing.is_none_or(|all| all.iter().any(|l| l.to == id));
        let resolve = |node: &Node| {
            let id = names.find(node.as_str()).filter(|id| names.is_known(*id) || is_linked(id));
            id.map_or_else(|| names.resolve(node.as_str()), Ok)
        };
        for (link, &two_way) in self.0.links.iter().zip(&self.0.two_way) {
            let (from, to) = (resolve(&link.from)?, resolve(&link.to)?);
            let directions = [LinkId { from, to }, LinkId { from: to, to: from }];
            let named = &directions[..1 + usize::from(two_way)];
            if !self.0.is_group && !named.iter().any(|link| exists(&link)) {
                return Err(QueryError::UnknownLink(link.clone()));
            }
            links.extend(named.iter().filter(exists).copied());
        }
        for node in &self.0.nodes {
            nodes.insert(resolve(node)?);
        }
        Ok(())
    }
}
