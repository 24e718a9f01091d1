//! The rules that have conditions or rewrites.
//!
//! Most of them are for any destination, so they are held once, apart from the slices. Beside them is an
//! [`Outline`] of where they can matter, which keeps everything else on the plain path.

use std::cmp::Reverse;
use std::ops::Bound;
use std::sync::Arc;

use im::ordmap::DiffItem;
use ipnet::IpNet;

use super::outline::Outline;
use super::tuning::Tuning;
use crate::model::address::Span;
use crate::model::headers::bits::{Bits, Sketch};
use crate::model::headers::block::HeaderBlock;
use crate::model::headers::conditions::Conditions;
use crate::model::rules::hop::NodeId;
use crate::model::rules::rule::{Priority, Rule};

/// Of two rules that match a packet, that with the higher rank wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Rank {
    pub priority: u32,
    pub length: u8,
    pub has_conditions: bool,
}

/// A rule in a network's ids.
#[derive(Debug)]
#[repr(C)] // What a search reads comes first.
pub(crate) struct FieldRule {
    /// The packets that it matches.
    pub block: HeaderBlock,
    pub rank: Rank,
    pub span: Span,
    pub node: NodeId,
    /// In the order of their names.
    pub hops: Box<[NodeId]>,
    pub writes: Bits,
    pub rule: Rule,
}

impl FieldRule {
    pub fn new(rule: Rule, node: NodeId, hops: Box<[NodeId]>) -> Self {
        let (span, conditions) = (Span::from(rule.prefix()), rule.conditions());
        let (prefix, asked) = (Bits::of_span(span), conditions.common_bits());
        let writes =
            rule.action().rewrites().map_or(Bits::NONE, |all| all.bits().in_family(span.family));
        let rank = Rank {
            priority: rule.priority().0,
            length: rule.prefix().prefix_len(),
            has_conditions: !conditions.is_empty(),
        };
        Self {
            block: HeaderBlock::new(prefix.then(&asked), conditions),
            rank,
            span,
            node,
            hops,
            writes,
            rule,
        }
    }

    /// Whether a condition on the destination contradicts the prefix.
    pub fn matches_nothing(&self) -> bool {
        !self.block.bits().agrees_with(&Bits::of_span(self.span))
    }
}

impl PartialEq for FieldRule {
    fn eq(&self, other: &Self) -> bool {
        self.rule == other.rule
    }
}

/// In this order, a node's rules for a prefix come right before those for the prefixes inside it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    node: NodeId,
    prefix: IpNet,
    priority: Reverse<u32>,
    conditions: Conditions,
}

impl Key {
    fn new(node: NodeId, prefix: IpNet, priority: Priority, conditions: &Conditions) -> Self {
        Self { node, prefix, priority: Reverse(priority.0), conditions: conditions.clone() }
    }

    fn first_of(node: NodeId, prefix: IpNet) -> Self {
        Self::new(node, prefix, Priority(u32::MAX), &Conditions::default())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct FieldRules {
    rules: im::OrdMap<Key, (Sketch, Arc<FieldRule>)>,
    pub outline: Outline,
    /// How many rules have gone since the outline was drawn.
    removals: usize,
}

impl FieldRules {
    pub fn new(tuning: &'static Tuning) -> Self {
        Self { rules: im::OrdMap::new(), outline: Outline::new(tuning), removals: 0 }
    }

    pub fn len(&self) -> usize {
        self.rules.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<FieldRule>> {
        self.rules.values().map(|(_, rule)| rule)
    }

    /// The rule at `node` with this key.
    pub fn get(
        &self,
        node: NodeId,
        prefix: IpNet,
        priority: Priority,
        conditions: &Conditions,
    ) -> Option<&FieldRule> {
        self.rules.get(&Key::new(node, prefix, priority, conditions)).map(|(_, rule)| &**rule)
    }

    /// Whether a plain rule with this key takes the place of one here, is an entry of a long ACL, or is for a
    /// written destination. Routes after an ACL share the work on it, unless they come `in_few`.
    pub fn sets_apart(&self, node: NodeId, span: Span, priority: Priority, in_few: bool) -> bool {
        let has_key = || self.get(node, span.net(), priority, &Conditions::default()).is_some();
        self.outline.written.overlaps(span)
            || self.outline.of(node).is_some_and(|own| {
                own.is_among_entries(span, if in_few { u32::MAX } else { priority.0 })
                    || self.outline.has_plain_keys && has_key()
            })
    }

    /// Whether that can be so of any rule.
    pub fn may_set_apart(&self) -> bool {
        self.outline.has_plain_keys
            || self.outline.has_long_list
            || !self.outline.written.is_empty()
    }

    /// Returns whether it replaced a rule.
    pub fn insert(&mut self, rule: FieldRule) -> bool {
        self.outline.include(&rule);
        let key =
            Key::new(rule.node, rule.rule.prefix(), rule.rule.priority(), rule.rule.conditions());
        let replaced =
            self.rules.insert(key, (Sketch::of(rule.block.bits()), Arc::new(rule))).is_some();
        self.removals += usize::from(replaced);
        replaced
    }

    /// Removes the rule at `node` with the key of `like`. Returns whether there was one.
    pub fn remove(&mut self, node: NodeId, like: &Rule) -> bool {
        let key = Key::new(node, like.prefix(), like.priority(), like.conditions());
        let was_there = self.rules.remove(&key).is_some();
        self.removals += usize::from(was_there);
        was_there
    }

    /// Draws the outline anew once more rules have gone than are left, so it cannot grow without end.
    pub fn tidy(&mut self) {
        if self.removals > self.len() + self.outline.tuning.spare_removals {
            self.outline = self.outline.redrawn(self.iter().map(|rule| &**rule));
            self.removals = 0;
        }
    }

    pub fn at(&self, node: NodeId) -> impl Iterator<Item = &Arc<FieldRule>> {
        let rest = self.rules.range(Key::first_of(node, IpNet::default())..);
        rest.map(|(_, (_, rule))| rule).take_while(move |rule| rule.node == node)
    }

    /// A node's rules for one prefix, by falling priority, without most of those that no packet `like` meets.
    pub fn for_prefix(
        &self,
        node: NodeId,
        prefix: IpNet,
        like: Sketch,
    ) -> impl Iterator<Item = &Arc<FieldRule>> {
        let rest = self.rules.range(Key::first_of(node, prefix)..);
        let own = rest.take_while(move |(key, _)| key.prefix == prefix && key.node == node);
        own.filter_map(move |(_, (sketch, rule))| sketch.agrees_with(like).then_some(rule))
    }

    /// The prefixes around `prefix`, and that itself, for which a node has rules. The longest is first.
    pub fn prefixes_around(&self, node: NodeId, prefix: IpNet) -> impl Iterator<Item = IpNet> {
        let outline = self.outline.of(node);
        let lengths = (0..=prefix.prefix_len()).rev();
        let lengths =
            lengths.filter(move |&length| outline.is_some_and(|own| own.has_length(length)));
        let prefixes = lengths.map(move |length| IpNet::new_assert(prefix.addr(), length).trunc());
        prefixes
            .filter(move |&wider| self.for_prefix(node, wider, Sketch::default()).next().is_some())
    }

    /// A node's rules for the longer prefixes inside `prefix`.
    pub fn inside(&self, node: NodeId, prefix: IpNet) -> impl Iterator<Item = &Arc<FieldRule>> {
        let first_half = IpNet::new(prefix.addr(), prefix.prefix_len() + 1).ok();
        let rest = first_half.map(|half| {
            self.rules.range((Bound::Included(Key::first_of(node, half)), Bound::Unbounded))
        });
        let is_inside = move |key: &Key| key.node == node && prefix.contains(&key.prefix);
        rest.into_iter()
            .flatten()
            .take_while(move |(key, _)| is_inside(key))
            .map(|(_, (_, rule))| rule)
    }

    /// The rules that only one of two versions has, or that differ. Skips what they share.
    pub fn differences<'a>(
        before: Option<&'a Self>,
        after: Option<&'a Self>,
    ) -> Vec<&'a FieldRule> {
        let (Some(before), Some(after)) = (before, after) else {
            return before.or(after).into_iter().flat_map(Self::iter).map(|rule| &**rule).collect();
        };
        let differing = before.rules.diff(&after.rules).map(|item| match item {
            DiffItem::Add(_, rule)
            | DiffItem::Remove(_, rule)
            | DiffItem::Update { new: (_, rule), .. } => &*rule.1,
        });
        differing.collect()
    }
}
