//! The nodes of a network, and each one's table of rules.

use std::cmp::Ordering;

use ipnet::IpNet;

use super::value::Network;
use crate::model::answers::verdict::{Check, Report, Verdict};
use crate::model::headers::conditions::Conditions;
use crate::model::limit::TooComplex;
use crate::model::rules::batch::Batch;
use crate::model::rules::node::{Node, UnknownNode};
use crate::model::rules::rule::{Operation, Priority, Rule};

/// A rule that was given as part of another node's table.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the rule {rule} is not one of {node:?}, whose table it is in")]
#[non_exhaustive]
pub struct ForeignRule {
    /// The node whose table was to be replaced.
    pub node: Node,
    /// The first rule of another node.
    pub rule: Box<Rule>,
}

/// Why a table was not replaced.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// A rule belongs to another node.
    #[error(transparent)]
    ForeignRule(#[from] ForeignRule),
    /// The conditions and rewrites are past the limit.
    #[error(transparent)]
    TooComplex(#[from] TooComplex),
}

impl Network {
    /// Every known node, sorted.
    ///
    /// A node is known from the first insertion that names it, or from [`Self::declare_node`], until
    /// [`Self::remove_node`]. So a node that loses its last rule can still be asked about, and still
    /// answers to its policies.
    pub fn nodes(&self) -> Vec<Node> {
        let mut nodes: Vec<Node> = self.plane.names.iter().map(|(_, node)| node.clone()).collect();
        nodes.sort_unstable();
        nodes
    }

    /// The known node with this name. O(1).
    ///
    /// # Errors
    ///
    /// If there is none. The error suggests near names.
    pub fn node(&self, name: &str) -> Result<Node, UnknownNode> {
        Ok(self.plane.names.node(self.plane.names.resolve(name)?).clone())
    }

    /// Makes a node known before it has a rule. Returns whether it was unknown. O(1).
    pub fn declare_node(&mut self, node: impl Into<Node>) -> bool {
        let node: Node = node.into();
        let was_unknown = self.plane.names.find_known(node.as_str()).is_none();
        self.plane.names.declare(&node);
        was_unknown
    }

    /// Removes a node and the rules that it holds, at the cost of [`Self::rules_at`]. Returns those rules.
    /// That cannot introduce a loop.
    ///
    /// Rules of other nodes stay as they are, as they do in their devices: packets that they send here
    /// have no route. The node is no source for policies, and is unknown until an insertion names it again.
    ///
    /// # Errors
    ///
    /// If the node is unknown.
    pub fn remove_node(&mut self, name: &str) -> Result<Vec<Rule>, UnknownNode> {
        let (id, rules) = (self.plane.names.resolve(name)?, self.rules_at(name)?);
        self.apply_batch(&rules.iter().cloned().map(Operation::Remove).collect(), Check::Skip);
        self.plane.names.set_known(id, false);
        self.plane.reclaim_ids();
        Ok(rules)
    }

    /// A node's rules: IPv4 first, then by prefix and priority. One parallel pass, which looks at that
    /// node's entry for each prefix of the network.
    ///
    /// # Errors
    ///
    /// If the node is unknown.
    pub fn rules_at(&self, name: &str) -> Result<Vec<Rule>, UnknownNode> {
        Ok(self.plane.rules_at(self.plane.names.resolve(name)?))
    }

    /// The rule with this key. Logarithmic.
    pub fn rule(
        &self,
        node: &str,
        prefix: IpNet,
        priority: Priority,
        conditions: &Conditions,
    ) -> Option<Rule> {
        self.plane.rule(node, prefix, priority, conditions)
    }

    /// Removes the rule with this key, whatever its next hops. Returns it, and the loops that this uncovers.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_remove_by_key`] returns an error.
    pub fn remove_by_key(
        &mut self,
        node: &str,
        prefix: IpNet,
        priority: Priority,
        conditions: &Conditions,
    ) -> Option<(Rule, Verdict)> {
        let rule = self.rule(node, prefix, priority, conditions)?;
        Some((rule.clone(), self.remove(rule)))
    }

    /// [`Self::remove_by_key`], or an error past the limit. The network is then as it was.
    pub fn try_remove_by_key(
        &mut self,
        node: &str,
        prefix: IpNet,
        priority: Priority,
        conditions: &Conditions,
    ) -> Result<Option<(Rule, Verdict)>, TooComplex> {
        let rule = self.rule(node, prefix, priority, conditions);
        rule.map(|rule| Ok((rule.clone(), self.try_remove(rule)?))).transpose()
    }

    /// The one atomic change that makes `rules` the whole table of `node`. It holds only the difference,
    /// and costs one [`Self::rules_at`]. Of rules with the same key, the last counts.
    ///
    /// # Errors
    ///
    /// If a rule belongs to another node.
    pub fn table_change(
        &self,
        node: &str,
        rules: impl IntoIterator<Item = Rule>,
    ) -> Result<Batch, ForeignRule> {
        let mut wanted: Vec<Rule> = rules.into_iter().collect();
        if let Some(rule) = wanted.iter().find(|rule| rule.node().as_str() != node) {
            return Err(ForeignRule { node: node.into(), rule: Box::new(rule.clone()) });
        }
        wanted.sort_by(Rule::cmp_key);
        let mut held = self.rules_at(node).unwrap_or_default().into_iter().peekable();
        let mut change: Vec<Operation> = Vec::new();
        for rule in wanted.chunk_by(|a, b| a.cmp_key(b).is_eq()).filter_map(<[Rule]>::last) {
            let mut next_if = |order: Ordering| held.next_if(|old| old.cmp_key(rule) == order);
            change.extend(std::iter::from_fn(|| next_if(Ordering::Less)).map(Operation::Remove));
            if next_if(Ordering::Equal).as_ref() != Some(rule) {
                change.push(Operation::Insert(rule.clone()));
            }
        }
        change.extend(held.map(Operation::Remove));
        let mut batch = Batch::new();
        batch.push_atomic(&change);
        Ok(batch)
    }

    /// Declares `node` and applies [`Self::table_change`]. The report has the change's loops at index 0.
    ///
    /// # Errors
    ///
    /// If a rule belongs to another node. Then nothing changes.
    ///
    /// # Panics
    ///
    /// Past the limit, which [`Self::try_replace_table`] returns as an error.
    pub fn replace_table(
        &mut self,
        node: &str,
        rules: impl IntoIterator<Item = Rule>,
        check: Check,
    ) -> Result<Report, ForeignRule> {
        let change = self.table_change(node, rules)?;
        self.declare_node(node);
        Ok(self.apply_batch(&change, check))
    }

    /// [`Self::replace_table`] for rules from untrusted input.
    ///
    /// # Errors
    ///
    /// If a rule belongs to another node, or past the limit. Then nothing changes.
    pub fn try_replace_table(
        &mut self,
        node: &str,
        rules: impl IntoIterator<Item = Rule>,
        check: Check,
    ) -> Result<Report, TableError> {
        let report = self.try_apply_batch(&self.table_change(node, rules)?, check)?;
        self.declare_node(node);
        Ok(report)
    }
}
