//! A network's table of node names.

use foldhash::HashMap;
use foldhash::fast::RandomState;
use im::shared_ptr::DefaultSharedPtr;

use triomphe::Arc;

use super::groups::Groups;
use crate::rules::action::Action;
use crate::rules::hop::{Hop, LinkId, NodeId};
use crate::rules::node::{Link, Node, UnknownNode};
use crate::rules::roster::Roster;

/// Persistent and append-only, so an id means the same in a version and in those that follow it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Names {
    nodes: im::Vector<Node>,
    early: Arc<Early>,
    later: im::GenericHashMap<Node, NodeId, RandomState, DefaultSharedPtr>,
}

/// The ids of the first names. Flat tables are faster to search, so they grow until that would take
/// a large copy.
#[derive(Clone, Debug, Default)]
struct Early {
    by_name: Roster,
    /// By where the name is in memory, which its clones share. `by_name` keeps that memory alive.
    by_address: HashMap<usize, NodeId>,
}

fn address(node: &Node) -> usize {
    node.as_str().as_ptr().addr()
}

impl Names {
    /// Tests lower it, so that their networks have names in both tables.
    const CHEAP_COPY: usize = if cfg!(test) { 12 } else { 512 };

    #[inline]
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The nodes, by id.
    pub fn iter(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        (0..).map(NodeId).zip(&self.nodes)
    }

    #[inline]
    pub fn find(&self, name: &str) -> Option<NodeId> {
        self.early.by_name.find(name).or_else(|| self.later.get(name).copied())
    }

    /// The id of a clone of the very node that was added. `None` says nothing about its name.
    #[inline]
    pub fn recognise(&self, node: &Node) -> Option<NodeId> {
        self.early.by_address.get(&address(node)).copied()
    }

    pub fn resolve(&self, name: &str) -> Result<NodeId, UnknownNode> {
        self.find(name).ok_or_else(|| UnknownNode::among(name, &self.nodes))
    }

    pub fn resolve_all(&self, nodes: &[Node]) -> Result<Vec<NodeId>, UnknownNode> {
        nodes.iter().map(|node| self.resolve(node.as_str())).collect()
    }

    pub fn add(&mut self, node: &Node) -> NodeId {
        let id = NodeId::at(self.len());
        self.nodes.push_back(node.clone());
        let is_cheap = id.index() < Self::CHEAP_COPY || self.early.is_unique();
        if is_cheap && self.later.is_empty() {
            let early = Arc::make_mut(&mut self.early);
            early.by_name.add(node.clone());
            early.by_address.insert(address(node), id);
        } else {
            self.later.insert(node.clone(), id);
        }
        id
    }

    /// Whether every id that both tables have means the same in both.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let is_same = Arc::ptr_eq(&self.early, &other.early) && self.later.ptr_eq(&other.later);
        is_same || self.nodes.iter().zip(&other.nodes).all(|(a, b)| a == b)
    }

    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }

    pub fn nodes(&self, ids: impl IntoIterator<Item = NodeId>) -> Vec<Node> {
        ids.into_iter().map(|id| self.node(id).clone()).collect()
    }

    pub fn link(&self, link: LinkId) -> Link {
        Link::new(self.node(link.from), self.node(link.to))
    }

    /// The action behind a hop, or `None` for no route.
    pub fn action(&self, hop: Hop, groups: &Groups) -> Option<Action> {
        match (hop, hop.node()) {
            (Hop::DROP, _) => Some(Action::drop()),
            (Hop::LOCAL, _) => Some(Action::local()),
            (_, Some(node)) => Some(Action::forward(self.node(node))),
            _ => Action::multipath(groups.targets(hop).iter().map(|&id| self.node(id))),
        }
    }
}
