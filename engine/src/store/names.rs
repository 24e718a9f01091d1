//! A network's table of node names.

use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use foldhash::fast::RandomState;
use im::ordset::DiffItem;
use im::shared_ptr::DefaultSharedPtr;
use triomphe::Arc;

use super::groups::Groups;
use super::tuning::Tuning;
use crate::model::rules::action::Action;
use crate::model::rules::hop::{Hop, LinkId, NodeId};
use crate::model::rules::name_table::NameTable;
use crate::model::rules::node::{Link, Node, UnknownNode};

/// Persistent and append-only, so an id means the same in a version and in those that follow it.
///
/// A node is *known* unless it was removed. A removed node keeps its id, since rules of other nodes may
/// still lead to it, but has no rules. Whether it still has an id must never show in an answer.
#[derive(Clone, Debug)]
pub(crate) struct Names {
    len: u32,
    has_removed: bool,
    has_forks: bool,
    early: Arc<Early>,
    all: Arc<All>,
}

#[derive(Clone, Debug)]
struct All {
    entries: im::Vector<Entry>,
    /// The ids that `early` lacks.
    later: im::GenericHashMap<Node, NodeId, RandomState, DefaultSharedPtr>,
    removed: im::OrdSet<NodeId>,
    /// [`Tuning::copied_names`].
    copied_names: usize,
}

#[derive(Clone, Debug)]
struct Entry {
    node: Node,
    /// Unique to the call that added the name. Tables with the same stamp agree up to there.
    stamp: u64,
}

static STAMPS: AtomicU64 = AtomicU64::new(0);

/// The ids of the first names. Flat tables are faster to search, so they grow until that would take
/// a large copy.
#[derive(Clone, Debug, Default)]
struct Early {
    by_name: NameTable,
    /// By where the name is in memory, which its clones share. `by_name` keeps that memory alive.
    by_address: HashMap<usize, NodeId>,
}

fn address(node: &Node) -> usize {
    node.as_str().as_ptr().addr()
}

impl Names {
    pub fn new(tuning: &Tuning) -> Self {
        let (entries, later, removed) = Default::default();
        let all = Arc::new(All { entries, later, removed, copied_names: tuning.copied_names });
        Self { len: 0, has_removed: false, has_forks: false, early: Arc::default(), all }
    }

    /// How many ids there are, those of removed nodes included.
    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// The known nodes, by id.
    pub fn iter(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        self.with_ids().filter(|&(id, _)| self.is_known(id))
    }

    /// The id of a known or removed node.
    #[inline]
    pub fn find(&self, name: &str) -> Option<NodeId> {
        self.early.by_name.find(name).or_else(|| self.all.later.get(name).copied())
    }

    #[inline]
    pub fn find_known(&self, name: &str) -> Option<NodeId> {
        self.find(name).filter(|&id| self.is_known(id))
    }

    #[inline]
    pub fn is_known(&self, id: NodeId) -> bool {
        id.0 < self.len && !(self.has_removed && self.all.removed.contains(&id))
    }

    #[inline]
    pub fn has_removed(&self) -> bool {
        self.has_removed
    }

    /// Whether some node with an id is a [fork](Node::fork).
    #[inline]
    pub fn has_forks(&self) -> bool {
        self.has_forks
    }

    pub fn removed_count(&self) -> usize {
        self.all.removed.len()
    }

    #[inline]
    pub fn set_known(&mut self, id: NodeId, is_known: bool) {
        if self.is_known(id) != is_known {
            let removed = &mut Arc::make_mut(&mut self.all).removed;
            _ = if is_known { removed.remove(&id) } else { removed.insert(id) };
            self.has_removed = !removed.is_empty();
        }
    }

    /// The nodes that are known here and not in `other`, which agrees with this table. Costs what the
    /// two do not share.
    pub fn known_beyond(&self, other: &Self) -> Vec<NodeId> {
        let mut ids: Vec<NodeId> = (other.len..self.len).map(NodeId).collect();
        if other.has_removed && !other.all.removed.ptr_eq(&self.all.removed) {
            ids.extend(other.all.removed.diff(&self.all.removed).filter_map(|item| match item {
                DiffItem::Remove(&id) => Some(id),
                _ => None,
            }));
        }
        ids.retain(|&id| self.is_known(id));
        ids
    }

    /// The id of a clone of the very node that was added. `None` says nothing about its name.
    #[inline(always)]
    pub fn recognise(&self, node: &Node) -> Option<NodeId> {
        self.early.by_address.get(&address(node)).copied()
    }

    pub fn resolve(&self, name: &str) -> Result<NodeId, UnknownNode> {
        self.find_known(name)
            .ok_or_else(|| UnknownNode::among(name, self.iter().map(|(_, node)| node)))
    }

    pub fn resolve_all(&self, nodes: &[Node]) -> Result<Vec<NodeId>, UnknownNode> {
        nodes.iter().map(|node| self.resolve(node.as_str())).collect()
    }

    /// Makes a node known.
    pub fn declare(&mut self, node: &Node) -> NodeId {
        let id = self.find(node.as_str()).unwrap_or_else(|| self.add(node));
        self.set_known(id, true);
        id
    }

    /// Adds a name that has no id yet.
    pub fn add(&mut self, node: &Node) -> NodeId {
        let (id, all) = (NodeId::at(self.len()), Arc::make_mut(&mut self.all));
        let stamp = STAMPS.fetch_add(1, Ordering::Relaxed);
        all.entries.push_back(Entry { node: node.clone(), stamp });
        self.len += 1;
        self.has_forks |= node.is_fork();
        let is_cheap = id.index() < all.copied_names || self.early.is_unique();
        if is_cheap && all.later.is_empty() {
            let early = Arc::make_mut(&mut self.early);
            early.by_name.add(node.clone());
            early.by_address.insert(address(node), id);
        } else {
            all.later.insert(node.clone(), id);
        }
        id
    }

    /// Whether every id that both tables have means the same in both. Logarithmic if one table grew out
    /// of the other.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.all.entries, &other.all.entries);
        let last_common = self.len().min(other.len()).checked_sub(1);
        Arc::ptr_eq(&self.all, &other.all)
            || last_common.is_none_or(|last| ours[last].stamp == theirs[last].stamp)
            || ours.iter().zip(theirs).all(|(a, b)| a.node == b.node)
    }

    /// Every node with an id, known or removed.
    pub fn with_ids(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        (0..).map(NodeId).zip(self.all.entries.iter().map(|entry| &entry.node))
    }

    #[inline]
    pub fn node(&self, id: NodeId) -> &Node {
        &self.all.entries[id.index()].node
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
            (Hop::LOST, _) => Some(Action::lost()),
            (Hop::LOCAL, _) => Some(Action::local()),
            (_, Some(node)) => Some(Action::forward(self.node(node))),
            _ => Action::multipath(groups.targets(hop).iter().map(|&id| self.node(id))),
        }
    }
}
