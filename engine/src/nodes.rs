//! The nodes of a network, and each one's table of rules.

use std::cmp::Ordering;

use ipnet::IpNet;
use rayon::prelude::*;

use crate::headers::conditions::Conditions;
use crate::network::Network;
use crate::packets::address::Span;
use crate::rules::batch::Batch;
use crate::rules::hop::NodeId;
use crate::rules::node::{Node, UnknownNode};
use crate::rules::rule::{Operation, Priority, Rule};
use crate::store::class::View;
use crate::store::names::Names;
use crate::store::row::RowId;
use crate::update::verdict::{Check, Report, Verdict};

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

impl Network {
    /// Every known node, sorted.
    ///
    /// A node is known from the first insertion that names it, or from [`Self::declare_node`], until
    /// [`Self::remove_node`]. So a node that loses its last rule can still be asked about, and still
    /// answers to its policies.
    pub fn nodes(&self) -> Vec<Node> {
        let mut nodes: Vec<Node> = self.names.iter().map(|(_, node)| node.clone()).collect();
        nodes.sort_unstable();
        nodes
    }

    /// The known node with this name. O(1).
    ///
    /// # Errors
    ///
    /// If there is none. The error suggests near names.
    pub fn node(&self, name: &str) -> Result<Node, UnknownNode> {
        Ok(self.names.node(self.names.resolve(name)?).clone())
    }

    /// Makes a node known before it has a rule. Returns whether it was unknown. O(1).
    pub fn declare_node(&mut self, node: impl Into<Node>) -> bool {
        let node: Node = node.into();
        let was_unknown = self.names.find_known(node.as_str()).is_none();
        self.names.declare(&node);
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
        let (id, rules) = (self.names.resolve(name)?, self.rules_at(name)?);
        self.apply_batch(&rules.iter().cloned().map(Operation::Remove).collect(), Check::Skip);
        self.names.set_known(id, false);
        self.reclaim_ids();
        Ok(rules)
    }

    /// A node's rules: IPv4 first, then by prefix and priority. One parallel pass, which looks at that
    /// node's entry for each prefix of the network.
    ///
    /// # Errors
    ///
    /// If the node is unknown.
    pub fn rules_at(&self, name: &str) -> Result<Vec<Rule>, UnknownNode> {
        const SLICES_A_TASK: usize = 16;
        let (node, views) = (self.names.resolve(name)?, Vec::from_iter(self.views()));
        let of_view = |view: &View<'_>| -> Vec<Rule> {
            view.home_rows().for_each(|row| view.row(row).cells.prefetch(node));
            view.home_rows().flat_map(|row| rules_in_row(view, row, node, &self.names)).collect()
        };
        let mut rules: Vec<Rule> =
            views.par_iter().with_min_len(SLICES_A_TASK).flat_map_iter(of_view).collect();
        rules.extend(
            self.fields().into_iter().flat_map(|all| all.at(node)).map(|own| own.rule.clone()),
        );
        rules.sort();
        Ok(rules)
    }

    /// The rule with this key. Logarithmic.
    pub fn rule(
        &self,
        node: &str,
        prefix: IpNet,
        priority: Priority,
        conditions: &Conditions,
    ) -> Option<Rule> {
        let (node, span) = (self.names.find(node)?, Span::from(prefix));
        let with_fields =
            self.fields().and_then(|all| all.get(node, prefix.trunc(), priority, conditions));
        if with_fields.is_some() || !conditions.is_empty() {
            return with_fields.map(|own| own.rule.clone());
        }
        let view = self.view_at(span);
        let is_it = |&row: &RowId| view.prefixes.span(row.into()) == span;
        let row = view.class_at(span.first).chain().find(is_it)?;
        rules_in_row(&view, row, node, &self.names).find(|rule| rule.priority() == priority)
    }

    /// Removes the rule with this key, whatever its next hops. Returns it, and the loops that this uncovers.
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

    /// Keeps memory flat when nodes come and go. Removed nodes must outnumber the others, and grow in
    /// step with the rules, before each pass, so the cost for each is constant.
    fn reclaim_ids(&mut self) {
        let removed = self.names.removed_count();
        let needed = self.names.len() - removed + 2 * self.removed_but_named;
        if removed > needed + self.tuning.spare_names + (self.rules / 256) as usize {
            *self = self.renumbered(Names::default());
        }
    }
}

/// A node's rules for one prefix, the best first.
fn rules_in_row<'a>(
    view: &'a View<'_>,
    row: RowId,
    node: NodeId,
    names: &'a Names,
) -> impl Iterator<Item = Rule> + 'a {
    view.ranked(row, node).filter_map(move |cell| view.rule(row, node, cell, names))
}
