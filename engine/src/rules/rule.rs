//! Rules, and the two operations on them.

use std::fmt;

use ipnet::IpNet;

use super::action::Action;
use super::node::Node;

/// Among the rules that match a packet at a node, the highest priority wins; on a tie, the longer
/// prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Priority(pub u32);

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A forwarding rule. Its key is its node, prefix and priority.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rule {
    node: Node,
    prefix: IpNet,
    priority: Priority,
    action: Action,
}

impl Rule {
    /// A rule whose priority is its prefix length, as in longest-prefix routing. Host bits are masked.
    pub fn new(node: impl Into<Node>, prefix: IpNet, action: Action) -> Self {
        let priority = Priority(prefix.prefix_len().into());
        Self { node: node.into(), prefix: prefix.trunc(), priority, action }
    }

    /// The same rule with another priority.
    #[must_use]
    pub fn with_priority(self, priority: Priority) -> Self {
        Self { priority, ..self }
    }

    /// The node that holds the rule.
    #[inline]
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// The destinations that the rule matches.
    #[inline]
    pub fn prefix(&self) -> IpNet {
        self.prefix
    }

    /// The rule's priority.
    #[inline]
    pub fn priority(&self) -> Priority {
        self.priority
    }

    /// What the rule does with the packets that it wins.
    #[inline]
    pub fn action(&self) -> &Action {
        &self.action
    }

    /// The node, and then its next hops.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = &Node> {
        std::iter::once(&self.node).chain(self.action.hops())
    }

    /// Orders rules by their keys alone.
    pub(crate) fn cmp_key(&self, other: &Self) -> std::cmp::Ordering {
        (&self.node, self.prefix, self.priority).cmp(&(&other.node, other.prefix, other.priority))
    }

    pub(crate) fn with_action(self, action: Action) -> Self {
        Self { action, ..self }
    }
}

/// `prefix,node,action,priority`, for people. Names are not quoted.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{},{},{}", self.prefix, self.node, self.action, self.priority)
    }
}

impl fmt::Debug for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A change to one rule.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Operation {
    /// Adds the rule, or replaces the next hops of the rule with the same key.
    Insert(Rule),
    /// Removes the rule with the same key, if its next hops match too.
    Remove(Rule),
}

impl Operation {
    /// The rule to insert or remove.
    #[inline]
    pub fn rule(&self) -> &Rule {
        let (Self::Insert(rule) | Self::Remove(rule)) = self;
        rule
    }

    /// Whether this is a removal.
    #[inline]
    pub fn is_removal(&self) -> bool {
        matches!(self, Self::Remove(_))
    }
}

/// The rule, after `+` or `-`.
impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_removal() { '-' } else { '+' }, self.rule())
    }
}
