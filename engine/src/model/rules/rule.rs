//! Rules, and the two operations on them.

use std::fmt;

use ipnet::IpNet;

use super::action::Action;
use super::node::Node;
use crate::model::address::{Family, Span};
use crate::model::headers::conditions::Conditions;
use crate::model::headers::rewrites::Rewrites;
use crate::model::headers::term::InvalidHeader;

/// Among the rules that match a packet at a node, the highest priority wins; on a tie, the longer
/// prefix, and then a rule with conditions. If several still tie, the packet may follow any of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Priority(pub u32);

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A forwarding rule. Its key is its node, prefix, priority and conditions.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rule {
    node: Node,
    prefix: IpNet,
    priority: Priority,
    conditions: Conditions,
    action: Action,
}

impl Rule {
    /// A rule whose priority is its prefix length, as in longest-prefix routing. Host bits are masked.
    pub fn new(node: impl Into<Node>, prefix: IpNet, action: Action) -> Self {
        let priority = Priority(prefix.prefix_len().into());
        Self {
            node: node.into(),
            prefix: prefix.trunc(),
            priority,
            conditions: Conditions::default(),
            action,
        }
    }

    /// The same rule with another priority.
    #[must_use]
    pub fn with_priority(self, priority: Priority) -> Self {
        Self { priority, ..self }
    }

    /// The same rule, for only those packets to its prefix that meet `conditions`.
    ///
    /// # Errors
    ///
    /// If an address in them is not of the prefix's family.
    pub fn with_conditions(self, conditions: Conditions) -> Result<Self, InvalidHeader> {
        self.require_family(conditions.family(), &conditions)?;
        Ok(Self { conditions, ..self })
    }

    /// The same rule, which writes `rewrites` into the packets that it forwards.
    ///
    /// # Errors
    ///
    /// If an address in them is not of the prefix's family, or there are some and the rule has no next hop.
    pub fn with_rewrites(self, rewrites: Rewrites) -> Result<Self, InvalidHeader> {
        self.require_family(rewrites.family(), &rewrites)?;
        let action = &self.action;
        if action.hops().is_empty() && !rewrites.is_empty() {
            return Err(InvalidHeader(format!(
                "{action} cannot have rewrites, since the packet goes no further"
            )));
        }
        Ok(Self { action: action.rewriting(rewrites), ..self })
    }

    fn require_family(
        &self,
        family: Option<Family>,
        text: impl fmt::Display,
    ) -> Result<(), InvalidHeader> {
        let prefix = self.prefix;
        if family.is_some_and(|family| family != Span::from(prefix).family) {
            return Err(InvalidHeader(format!(
                "\"{text}\" has an address of another family than {prefix}"
            )));
        }
        Ok(())
    }

    /// What the rule asks of a packet beside its prefix.
    #[inline]
    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    /// Whether the rule has neither conditions nor rewrites.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.conditions.is_empty() && self.action.rewrites().is_none()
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
        let ours = (&self.node, self.prefix, self.priority, &self.conditions);
        ours.cmp(&(&other.node, other.prefix, other.priority, &other.conditions))
    }

    pub(crate) fn with_action(self, action: Action) -> Self {
        Self { action, ..self }
    }
}

/// `prefix,node,next hops,priority`, and then any conditions and rewrites, for people. Names are not quoted.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, prefix, priority, conditions, action } = self;
        write!(f, "{prefix},{node},{},{priority}", action.without_rewrites())?;
        if !self.is_plain() {
            write!(f, ",{conditions}")?;
        }
        action.rewrites().map_or(Ok(()), |rewrites| write!(f, ",{rewrites}"))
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
    /// Removes the rule with the same key, if its next hops and rewrites match too.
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
