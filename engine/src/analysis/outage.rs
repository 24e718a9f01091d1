//! How nodes forward while links are down.

use std::sync::Arc;

use foldhash::HashSet;

use crate::model::rules::hop::{LinkId, NodeId};
use crate::model::rules::node::Node;
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::names::Names;
use crate::store::row::{ROOT, RowId};

/// What a node does when the winning rule has lost all its hops. No routing protocol is simulated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Reaction {
    /// The rule stays the winner, and its packets stop.
    None,
    /// The rule yields to the next one that matches.
    #[default]
    Fallback,
}

impl Reaction {
    /// The rule in force at `node`, with its row, when the links that `is_cut` names are down. Empty
    /// if the packets are left with no hop.
    #[inline]
    pub(crate) fn survivor(
        self,
        class: Class<'_>,
        node: NodeId,
        is_cut: impl Fn(LinkId) -> bool,
    ) -> (RowId, Cell) {
        let usable = |cell: Cell| {
            let targets = class.view.groups.targets(cell.hop());
            targets.is_empty() || targets.iter().any(|&to| !is_cut(LinkId { from: node, to }))
        };
        match self {
            Self::Fallback => class.best(node, usable),
            Self::None => Some(class.best(node, |_| true))
                .filter(|&(_, winner)| usable(winner))
                .unwrap_or((ROOT, Cell::EMPTY)),
        }
    }
}

/// The reaction of each node.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reactions {
    pub usual: Reaction,
    /// Those that fall back although the others do not.
    pub exceptions: Arc<HashSet<NodeId>>,
}

impl Reactions {
    pub fn new(usual: Reaction, falling_back: &[Node], names: &Names) -> Self {
        let ids = falling_back
            .iter()
            .filter(|_| usual == Reaction::None)
            .filter_map(|node| names.find(node.as_str()));
        Self { usual, exceptions: Arc::new(ids.collect()) }
    }

    /// Whether any node falls back.
    #[inline]
    pub fn has_fallback(&self) -> bool {
        self.usual == Reaction::Fallback || !self.exceptions.is_empty()
    }

    #[inline]
    pub fn at(&self, node: NodeId) -> Reaction {
        if self.usual == Reaction::None && !self.exceptions.contains(&node) {
            Reaction::None
        } else {
            Reaction::Fallback
        }
    }
}

/// Links and nodes that are down together.
#[derive(Clone, Debug, Default)]
pub(crate) struct Outage {
    pub links: HashSet<LinkId>,
    /// Every link into or out of these is down too.
    pub nodes: HashSet<NodeId>,
    pub reactions: Reactions,
}

impl Outage {
    pub fn is_empty(&self) -> bool {
        self.links.is_empty() && self.nodes.is_empty()
    }

    /// `false` is certain.
    pub fn may_cut_from(&self, node: NodeId) -> bool {
        !self.nodes.is_empty() || self.links.iter().any(|link| link.from == node)
    }

    #[inline]
    pub fn cuts(&self, link: LinkId) -> bool {
        self.links.contains(&link)
            || self.nodes.contains(&link.from)
            || self.nodes.contains(&link.to)
    }
}
