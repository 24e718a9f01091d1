//! What a node's rules with conditions or rewrites do between them.

use std::sync::Arc;

use crate::model::headers::bits::Bits;
use crate::model::headers::diagrams::{Diagrams, Set};
use crate::store::field_rules::FieldRule;

/// Whether rules that do the same are told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Grain {
    Action,
    Rule,
}

/// What some of a node's rules with fields do between them.
#[derive(Debug, Default)]
pub(super) struct Decision {
    pub matched: Set,
    /// A rule, or the first of those with one action, and the packets that it wins.
    pub wins: Vec<(Arc<FieldRule>, Set)>,
}

impl Decision {
    /// `rules` are in order of falling rank. Halving the list keeps the diagrams small until the last steps,
    /// where adding one rule at a time would rebuild a large one for each.
    pub fn of(sets: &mut Diagrams, rules: &[&Arc<FieldRule>], known: &Bits, grain: Grain) -> Self {
        let middle = rules.len() / 2;
        match rules {
            [] => return Self::default(),
            [rule] => {
                let matched = rule.rule.conditions().set(rule.block.bits(), known, sets);
                return Self { matched, wins: vec![(Arc::clone(rule), matched)] };
            }
            _ => {}
        }
        // Rules that tie hide nothing from each other, so they are parted only from each other.
        let tied = rules.partition_point(|rule| rule.rank > rules[middle].rank)
            ..rules.partition_point(|rule| rule.rank >= rules[middle].rank);
        let bound = [tied.start, tied.end].into_iter().find(|&at| 0 < at && at < rules.len());
        let (higher, lower) = rules.split_at(bound.unwrap_or(middle));
        let mut all = Self::of(sets, higher, known, grain);
        let hidden = if bound.is_some() { all.matched } else { Set::NONE };
        if hidden == Set::ALL {
            return all;
        }
        let lower = Self::of(sets, lower, known, grain);
        all.matched = sets.or(all.matched, lower.matched);
        for (rule, set) in lower.wins {
            let set = sets.minus(set, hidden);
            let is_alike =
                |(other, _): &&mut (Arc<FieldRule>, Set)| other.rule.action() == rule.rule.action();
            match (grain == Grain::Action).then(|| all.wins.iter_mut().find(is_alike)).flatten() {
                Some((_, total)) => *total = sets.or(*total, set),
                None if set.is_empty() => {}
                None => all.wins.push((rule, set)),
            }
        }
        all
    }
}
