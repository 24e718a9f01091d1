//! What a rule does with a packet.

use std::fmt;
use std::sync::Arc;

use super::hop::Hop;
use super::node::Node;
use crate::model::headers::rewrites::Rewrites;

/// A rule's next hops: one or more nodes with any rewrites, or the end of the packet's path. Cloning is O(1).
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Action(pub(crate) Kind);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Drop,
    Lost,
    Local,
    Single(Node),
    /// Two or more distinct nodes, sorted by name.
    Several(Arc<[Node]>),
    /// One of the two above, and rewrites that are not empty.
    Rewriting(Arc<(Action, Rewrites)>),
}

impl Action {
    /// Discards the packet: `@drop`.
    pub fn drop() -> Self {
        Self(Kind::Drop)
    }

    /// Sends the packet toward something that is not there: `@lost`. It counts as a drop, and unlike
    /// `@drop` as a black hole too.
    pub fn lost() -> Self {
        Self(Kind::Lost)
    }

    /// Delivers the packet here, or lets it leave the network here: `@local`.
    pub fn local() -> Self {
        Self(Kind::Local)
    }

    /// Sends the packet to one node.
    pub fn forward(node: impl Into<Node>) -> Self {
        Self(Kind::Single(node.into()))
    }

    /// Sends the packet to any of these nodes, as ECMP and flooding do. Order and repeats do not
    /// matter. `None` if there is no node.
    pub fn multipath(nodes: impl IntoIterator<Item = impl Into<Node>>) -> Option<Self> {
        let mut nodes: Vec<Node> = nodes.into_iter().map(Into::into).collect();
        nodes.sort_unstable();
        nodes.dedup();
        if nodes.len() > 1 {
            Some(Self(Kind::Several(nodes.into())))
        } else {
            nodes.pop().map(Self::forward)
        }
    }

    /// The next hops, sorted by name. Empty if the packet's path ends here.
    pub fn hops(&self) -> &[Node] {
        match &self.0 {
            Kind::Drop | Kind::Lost | Kind::Local => &[],
            Kind::Single(node) => std::slice::from_ref(node),
            Kind::Several(nodes) => nodes,
            Kind::Rewriting(parts) => parts.0.hops(),
        }
    }

    /// What is written into a packet on its way out. See [`Rule::with_rewrites`](crate::Rule::with_rewrites).
    #[inline]
    pub fn rewrites(&self) -> Option<&Rewrites> {
        match &self.0 {
            Kind::Rewriting(parts) => Some(&parts.1),
            _ => None,
        }
    }

    /// The same next hops, of which there are some, with these rewrites.
    pub(crate) fn rewriting(&self, rewrites: Rewrites) -> Self {
        let hops = self.without_rewrites().clone();
        if rewrites.is_empty() { hops } else { Self(Kind::Rewriting(Arc::new((hops, rewrites)))) }
    }

    /// The same next hops, with no rewrites.
    #[inline]
    pub fn without_rewrites(&self) -> &Self {
        match &self.0 {
            Kind::Rewriting(parts) => &parts.0,
            _ => self,
        }
    }

    /// Whether this is `@drop` or `@lost`.
    pub fn is_drop(&self) -> bool {
        matches!(self.0, Kind::Drop | Kind::Lost)
    }

    /// Whether this is `@lost`.
    pub fn is_lost(&self) -> bool {
        matches!(self.0, Kind::Lost)
    }

    /// The hop of an action without next hops.
    pub(crate) fn end(&self) -> Hop {
        match self.0 {
            Kind::Drop => Hop::DROP,
            Kind::Lost => Hop::LOST,
            _ => Hop::LOCAL,
        }
    }

    /// Whether this is `@local`.
    pub fn is_local(&self) -> bool {
        matches!(self.0, Kind::Local)
    }
}

/// `a`, `a|b`, `@drop`, `@lost`, `@local` or `a setting dport=22`.
impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Drop => f.pad("@drop"),
            Kind::Lost => f.pad("@lost"),
            Kind::Local => f.pad("@local"),
            Kind::Single(node) => f.pad(node.as_str()),
            Kind::Several(nodes) => f.pad(&nodes.join("|")),
            Kind::Rewriting(parts) => f.pad(&format!("{} setting {}", parts.0, parts.1)),
        }
    }
}

impl fmt::Debug for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
