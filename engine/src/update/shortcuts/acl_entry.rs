//! Whether a change to one entry of an ACL gives any packet a new successor.
//!
//! The diagram of a long ACL is dear, and a verdict rarely needs it. Most changes are hidden by a wider
//! entry, or make no difference to the entries below. For most others, one packet that the change moves is
//! enough to show the loop. Cutting the rule's block along the entries above finds either.

use crate::analysis::scope::Scope;
use crate::model::address::Span;
use crate::model::answers::verdict::Outcome;
use crate::model::headers::bits::{Bits, Sketch};
use crate::model::headers::block::HeaderBlock;
use crate::model::headers::conditions::Conditions;
use crate::model::packets::set::PacketSet;
use crate::model::rules::rule::Rule;
use crate::store::class::Class;
use crate::store::data_plane::DataPlane;
use crate::store::field_rules::{FieldRule, FieldRules, Rank};
use crate::store::tuning::Tuning;

pub(crate) enum Gain {
    /// Certainly none.
    None,
    /// Probably the packets of this block.
    Likely(HeaderBlock),
    Unknown,
}

impl DataPlane {
    /// What the packets to `destinations` gain when `changed` is applied with this outcome. This network is
    /// the one after a removal, and otherwise the one before.
    pub(crate) fn gain(
        &self,
        changed: &FieldRule,
        outcome: Outcome,
        destinations: &PacketSet,
    ) -> Gain {
        // A wide rule meets most of the list. At one of its destinations it meets little, and that often will do.
        let at_first = changed
            .narrowed(destinations)
            .map(|narrow| self.search_gain(&narrow, outcome, destinations));
        at_first
            .filter(|gain| matches!(gain, Gain::Likely(_)))
            .unwrap_or_else(|| self.search_gain(changed, outcome, destinations))
    }

    fn search_gain(&self, changed: &FieldRule, outcome: Outcome, destinations: &PacketSet) -> Gain {
        let rivals = self.fields().map_or(Some(Vec::new()), |fields| rivals(fields, changed));
        let Some(mut rivals) = rivals else { return Gain::None };
        let Some(plain) = self.plain_winners(changed, destinations) else { return Gain::Unknown };
        rivals.extend(&plain);
        rivals.sort_by_key(|rule| std::cmp::Reverse(rule.rank));
        let above = |rank: Rank| &rivals[..rivals.partition_point(|rule| rule.rank > rank)];

        // Each part is some of the rule's packets, with the rules that keep them from being moved.
        let differs = |rule: &&&FieldRule| match outcome {
            Outcome::Inserted => rule.rule.action() != changed.rule.action(),
            Outcome::Removed => {
                rule.rule.action() != changed.rule.action() && !rule.hops.is_empty()
            }
            _ => false,
        };
        let below = rivals[above(changed.rank).len()..].iter().rev().filter(differs);
        let traded =
            below.filter_map(|rule| Some((rule.block.and(&changed.block)?, above(rule.rank))));
        let whole = match outcome {
            Outcome::Inserted => Some(&rivals[..]),
            Outcome::Removed => None,
            _ => Some(above(changed.rank)),
        };
        let parts = whole.map(|rules| (changed.block.clone(), rules)).into_iter().chain(traded);
        let mut search = Search { looks: self.tuning.acl_looks * (rivals.len() + 1) };
        first_gain(parts.map(|(block, rules)| search.uncovered(&block, rules, Tuning::ACL_DEPTH)))
    }

    /// The rules that win among the plain ones, for the packets that `changed` matches of `destinations`.
    fn plain_winners(
        &self,
        changed: &FieldRule,
        destinations: &PacketSet,
    ) -> Option<Vec<FieldRule>> {
        let destinations = destinations.intersection(&PacketSet::of_spans([changed.span]));
        let visit = |rules: &mut Vec<Rule>, (): &mut (), class: Class<'_>, _: &[Span]| {
            if rules.len() <= self.tuning.acl_plain_rules {
                let (row, cell) = class.best(changed.node, |_| true);
                let rule = (!cell.is_empty())
                    .then(|| class.view.rule(row, changed.node, cell, &self.names));
                rules.extend(rule.flatten().filter(|rule| rules.last() != Some(rule)));
            }
        };
        let mut rules = Some(Scope::over(self, &destinations).fold(visit))
            .filter(|all| all.len() <= self.tuning.acl_plain_rules)?;
        rules.sort_unstable();
        rules.dedup();
        rules.iter().map(|rule| self.in_own_ids(rule)).collect()
    }

    pub(crate) fn in_own_ids(&self, rule: &Rule) -> Option<FieldRule> {
        let hops = rule.action().hops().iter().map(|hop| self.names.find(hop.as_str()));
        Some(FieldRule::new(
            rule.clone(),
            self.names.find(rule.node().as_str())?,
            hops.collect::<Option<_>>()?,
        ))
    }
}

impl FieldRule {
    /// The same rule for just the first of `destinations`, if it is for any destination.
    fn narrowed(&self, destinations: &PacketSet) -> Option<Self> {
        let is_own = |span: &Span| self.rank.length == 0 && span.family == self.span.family;
        let span =
            destinations.spans().find(is_own).map(|span| Span { last: span.first, ..span })?;
        let block =
            self.block.and(&HeaderBlock::new(Bits::of_span(span), &Conditions::default()))?;
        Some(Self { block, span, hops: self.hops.clone(), rule: self.rule.clone(), ..*self })
    }
}

fn first_gain(mut gains: impl Iterator<Item = Gain>) -> Gain {
    gains.find(|gain| !matches!(gain, Gain::None)).unwrap_or(Gain::None)
}

/// The node's rules with fields that meet `changed`, down to the first that has all its packets.
/// `None` if that one is above it.
fn rivals<'a>(fields: &'a FieldRules, changed: &FieldRule) -> Option<Vec<&'a FieldRule>> {
    let (node, prefix) = (changed.node, changed.span.net());
    let (mut rivals, mut floor): (Vec<&FieldRule>, Option<Rank>) = Default::default();
    let is_rival = |rule: &FieldRule| rule.block.meets(&changed.block) && !rule.matches_nothing();
    for wider in Vec::from_iter(fields.prefixes_around(node, prefix)).into_iter().rev() {
        for rule in fields.for_prefix(node, wider, Sketch::of(changed.block.bits())) {
            if floor.is_some_and(|floor| rule.rank.priority < floor.priority) {
                break;
            }
            if is_rival(rule) {
                rivals.push(rule);
                floor = floor.max(changed.block.lies_within(&rule.block).then_some(rule.rank));
            }
        }
        if floor > Some(changed.rank) {
            return None;
        }
    }
    let inside = fields.inside(node, prefix).map(|rule| &**rule);
    rivals.extend(inside.filter(|rule| Some(rule.rank) >= floor && is_rival(rule)));
    rivals.retain(|rule| Some(rule.rank) >= floor);
    Some(rivals)
}

struct Search {
    looks: usize,
}

impl Search {
    /// A part of `block` that none of `rules` matches.
    fn uncovered(&mut self, block: &HeaderBlock, rules: &[&FieldRule], depth: usize) -> Gain {
        let Some((looks, depth)) = self.looks.checked_sub(rules.len()).zip(depth.checked_sub(1))
        else {
            return Gain::Unknown;
        };
        self.looks = looks;
        let mut near: Vec<&FieldRule> = Vec::new();
        for &rule in rules.iter().filter(|rule| block.meets(&rule.block)) {
            if block.lies_within(&rule.block) {
                return Gain::None;
            }
            near.push(rule);
        }
        let Some(widest) = near.iter().min_by_key(|rule| block.bits_short_of(&rule.block)) else {
            return Gain::Likely(block.clone());
        };
        let parts = block.split(&widest.block).into_iter().flatten();
        first_gain(parts.map(|part| self.uncovered(&part, &near, depth)))
    }
}
