//! Choosing nodes by name.

use std::collections::BTreeSet;

use wildmatch::WildMatch;

use crate::model::rules::node::Node;

/// A choice of nodes. It is matched against the network at each check, so it takes in nodes that appear
/// later.
#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    text: String,
    pub(crate) choice: Choice,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Choice {
    Glob(WildMatch),
    WithParts,
    Listed(BTreeSet<Node>),
}

impl Pattern {
    /// The nodes whose whole name matches, where `*` is any text and `?` is one character.
    pub fn glob(pattern: &str) -> Self {
        if pattern.contains(['*', '?']) {
            Self { text: pattern.to_owned(), choice: Choice::Glob(WildMatch::new(pattern)) }
        } else {
            Self::exact(pattern)
        }
    }

    /// The node with exactly this name.
    pub fn exact(node: impl Into<Node>) -> Self {
        let node: Node = node.into();
        Self::any_of(node.clone().as_str(), [node])
    }

    /// The node `name`, and each node `name:PART`: a device whose nodes come and go.
    pub fn with_parts(name: &str) -> Self {
        Self { text: name.to_owned(), choice: Choice::WithParts }
    }

    /// Any of these nodes, such as those of one device. Errors call the pattern by its `label`.
    pub fn any_of(label: &str, nodes: impl IntoIterator<Item = impl Into<Node>>) -> Self {
        let nodes = nodes.into_iter().map(Into::into).collect();
        Self { text: label.to_owned(), choice: Choice::Listed(nodes) }
    }

    /// The pattern as it was written, or its label.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Whether the pattern chooses this node.
    pub fn matches(&self, node: &Node) -> bool {
        match &self.choice {
            Choice::Glob(glob) => glob.matches(node.as_str()),
            Choice::WithParts => (node.as_str().strip_prefix(&self.text))
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(':')),
            Choice::Listed(nodes) => nodes.contains(node),
        }
    }

    /// Whether the pattern spells out its nodes.
    pub(crate) fn is_listed(&self) -> bool {
        matches!(self.choice, Choice::Listed(_))
    }
}
