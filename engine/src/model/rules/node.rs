//! Nodes and links, by name.

use std::borrow::Borrow;
use std::fmt;
use std::sync::Arc;

use crate::model::suggestions::{hint, nearest};

/// The name of a node: a switch, a router, or one ingress port of either. Cloning is O(1).
///
/// Any text is a name, and case matters. A node needs no declaration: it is known once a rule names it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node(Arc<str>);

/// What stands between the device and the label in the name of a fork.
const FORK: &str = ":@?";

impl Node {
    /// The *fork* `device:@?label`: a node that stands for something which the input does not settle. Its next
    /// hops are the alternatives, and nobody knows which is the real one.
    ///
    /// Answers follow all of them, and say in an [`Uncertainty`](crate::Uncertainty) what depends on the choice. A
    /// policy that needs some path to exist is broken if only a fork's choice provides one.
    pub fn fork(device: &str, label: impl fmt::Display) -> Self {
        format!("{device}{FORK}{label}").into()
    }

    /// Whether this is a [fork](Self::fork): whether its name holds `:@?`.
    pub fn is_fork(&self) -> bool {
        self.0.contains(FORK)
    }

    /// The name.
    #[inline]
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Node {
    fn from(name: &str) -> Self {
        Self(name.into())
    }
}

impl From<String> for Node {
    fn from(name: String) -> Self {
        Self(name.into())
    }
}

impl From<&Node> for Node {
    fn from(node: &Node) -> Self {
        node.clone()
    }
}

impl Borrow<str> for Node {
    #[inline]
    fn borrow(&self) -> &str {
        self.as_str()
    }
}

impl AsRef<str> for Node {
    fn as_ref(&self) -> &str {
        self.as_str()
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

/// A directed pair of nodes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Link {
    /// The node that sends.
    pub from: Node,
    /// The node that receives.
    pub to: Node,
}

impl Link {
    /// The link from one node to another.
    pub fn new(from: impl Into<Node>, to: impl Into<Node>) -> Self {
        Self { from: from.into(), to: to.into() }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} -> {}", self.from, self.to)
    }
}

/// A name that is no node of the network. Its message suggests near names.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no node is named {name:?}{}", hint(suggestions))]
#[non_exhaustive]
pub struct UnknownNode {
    /// The name that was asked for.
    pub name: String,
    /// Up to three known names, the nearest first.
    pub suggestions: Vec<String>,
}

impl UnknownNode {
    /// The error for `name`, with suggestions drawn from `known`.
    #[doc(hidden)]
    pub fn among(name: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { name: name.to_owned(), suggestions: nearest(name, known) }
    }
}
