//! Changing a network that has, or gets, rules with conditions or rewrites.
//!
//! Workers still apply the plain operations, slice by slice. Two kinds of change are applied *apart*, between
//! those stretches and with the whole network in view: one to a rule with conditions or rewrites, and one to
//! a destination that a rewrite can write, since only those packets can loop through several slices. So is
//! an entry of a long ACL that happens to have no condition.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::encode::{Dictionary, Source};
use super::findings::Findings;
use crate::model::address::{Address, Span};
use crate::model::answers::loops::Loop;
use crate::model::answers::verdict::{Check, Outcome, Verdict};
use crate::model::headers::conditions::Conditions;
use crate::model::limit::TooComplex;
use crate::model::packets::collector::Merge;
use crate::model::rules::hop::NodeId;
use crate::model::rules::packed::{Packed, change_at};
use crate::model::rules::rule::{Operation, Priority, Rule};
use crate::store::data_plane::DataPlane;
use crate::store::field_rules::{FieldRule, FieldRules};
use crate::store::outline::Outline;
use crate::store::tuning::Tuning;

/// What a change that was applied apart did.
#[derive(Debug, Default)]
struct AppliedApart {
    outcomes: Vec<Outcome>,
    introduces_loop: bool,
    loops: Vec<Loop>,
}

impl DataPlane {
    /// Applies one operation, and does not count it.
    #[inline(never)]
    pub(super) fn apply_with_headers(
        &mut self,
        operation: &Operation,
        check: Check,
    ) -> Result<Verdict, TooComplex> {
        let (rule, span) = (operation.rule(), Span::from(operation.rule().prefix()));
        let node = self.names.find(rule.node().as_str()).unwrap_or(NodeId::UNKNOWN);
        if !rule.is_plain()
            || self.fields().is_some_and(|all| all.sets_apart(node, span, rule.priority(), true))
        {
            let AppliedApart { outcomes, introduces_loop, loops } =
                self.apply_apart(std::slice::from_ref(operation), check)?;
            return Ok(Verdict { outcome: outcomes[0], introduces_loop, loops });
        }
        self.fields.take_if(|fields| fields.len() == 0);
        self.note_cyclic((check == Check::Skip).then_some(span));
        self.apply_in_slices(operation, check)
    }

    /// Applies all operations, and does not count them.
    #[inline(never)]
    pub(super) fn apply_all_with_headers(
        &mut self,
        batches: &[Cow<'_, Packed>],
        all: &Dictionary,
        check: Check,
    ) -> Result<Findings, TooComplex> {
        let (mut findings, mut start): (Findings, u32) = Default::default();
        while start < all.operations {
            let next = self.next_apart(batches, all, start..all.operations);
            let change =
                next.map_or(all.operations..all.operations, |index| change_at(&all.atomic, index));
            if start < change.start {
                findings.merge(self.apply_stretch(batches, all, start..change.start, check)?);
            }
            start = change.end;
            let Some(position) = next.map(|_| all.batches_in(&change).start) else { break };
            let offset = all.codes[position].first_index;
            let operations =
                change.clone().filter_map(|index| batches[position].get((index - offset) as usize));
            let applied = self.apply_apart(&Vec::from_iter(operations), check)?;
            for (index, outcome) in change.clone().zip(applied.outcomes) {
                findings.add(index, outcome.keeps_count(), false);
            }
            findings.looping.extend(applied.introduces_loop.then_some(change.start));
            for found in applied.loops {
                findings.notes.get_or_insert_default().finished.push((change.start, found));
            }
        }
        Ok(findings)
    }

    /// The first operation in `range` that must be applied apart.
    fn next_apart(
        &self,
        batches: &[Cow<'_, Packed>],
        all: &Dictionary,
        range: Range<u32>,
    ) -> Option<u32> {
        fn first_of<A: Address>(
            fields: &FieldRules,
            sources: Vec<Source<'_, A>>,
            in_few: bool,
        ) -> Option<u32> {
            let mut ops = sources.into_iter().flat_map(Source::translated);
            ops.find(|op| {
                fields.sets_apart(op.node, op.prefix().span(), Priority(op.priority), in_few)
            })
            .map(|op| op.index)
        }
        let with_fields = all.batches_in(&range).find_map(|position| {
            let (rules, offset) = (&batches[position].with_fields, all.codes[position].first_index);
            rules
                .get(rules.partition_point(|rule| offset + rule.0 < range.start))
                .map(|rule| offset + rule.0)
        });
        let fields = self.fields().filter(|all| all.may_set_apart());
        let end = with_fields.unwrap_or(range.end);
        let in_few = end - range.start <= self.tuning.few_routes;
        let plain = fields.and_then(|fields| {
            (range.start..end).step_by(Tuning::SEARCHED_OPERATIONS as usize).find_map(|start| {
                let window = start..end.min(start.saturating_add(Tuning::SEARCHED_OPERATIONS));
                let v4 = first_of(fields, all.sources(batches, &window, |batch| &batch.v4), in_few);
                v4.into_iter()
                    .chain(first_of(
                        fields,
                        all.sources(batches, &window, |batch| &batch.v6),
                        in_few,
                    ))
                    .min()
            })
        });
        plain.or(with_fields)
    }

    fn apply_stretch(
        &mut self,
        batches: &[Cow<'_, Packed>],
        all: &Dictionary,
        range: Range<u32>,
        check: Check,
    ) -> Result<Findings, TooComplex> {
        fn spans<A: Address>(sources: Vec<Source<'_, A>>) -> impl Iterator<Item = Span> {
            sources.into_iter().flat_map(|source| source.ops).map(|op| op.prefix().span())
        }
        self.fields.take_if(|fields| fields.len() == 0);
        let mut findings = self.apply_all_in_slices(batches, all, range.clone(), check);
        findings.notes.iter().try_for_each(|found| found.check())?;
        if check != Check::Skip {
            self.note_cyclic(findings.notes.iter_mut().flat_map(|found| found.cyclic.drain(..)));
        } else if range.len() <= Tuning::NOTED_OPERATIONS {
            let v6 = spans(all.sources(batches, &range, |batch| &batch.v6));
            self.note_cyclic(spans(all.sources(batches, &range, |batch| &batch.v4)).chain(v6));
        } else {
            self.outline_mut().into_iter().for_each(Outline::note_all_cyclic);
        }
        Ok(findings)
    }

    /// Applies one change, and checks its net effect against a clone from before.
    fn apply_apart(
        &mut self,
        operations: &[Operation],
        check: Check,
    ) -> Result<AppliedApart, TooComplex> {
        let before = (check != Check::Skip).then(|| self.clone());
        let outcomes: Vec<Outcome> =
            operations.iter().map(|one| self.apply_unchecked(one)).collect::<Result<_, _>>()?;
        // Only such an operation changes a plain rule, which the outline does not notice by itself.
        for rule in
            operations.iter().map(Operation::rule).filter(|rule| rule.conditions().is_empty())
        {
            if check == Check::Skip {
                self.note_cyclic([rule.prefix().into()]);
            } else {
                self.note_cycles_at(rule)?;
            }
        }
        let (introduces_loop, loops) = before
            .map(|before| self.check_change(before, operations, &outcomes, check))
            .transpose()?
            .unwrap_or_default();
        Ok(AppliedApart { outcomes, introduces_loop, loops })
    }

    /// Applies one operation with no check. A rule without conditions has the key of a plain rule even if it
    /// rewrites, so either kind can replace the other.
    fn apply_unchecked(&mut self, operation: &Operation) -> Result<Outcome, TooComplex> {
        let (rule, none) = (operation.rule(), Conditions::default());
        let holds_key = !operation.is_removal() && rule.conditions().is_empty();
        let rival = holds_key
            .then(|| self.rule(rule.node().as_str(), rule.prefix(), rule.priority(), &none));
        let rival = rival.flatten().filter(|rival| rival.is_plain() != rule.is_plain());
        let is_replacement = rival
            .map(|rival| self.apply_unchecked(&Operation::Remove(rival)))
            .transpose()?
            .is_some();
        let outcome = match operation {
            _ if rule.is_plain() => self.apply_in_slices(operation, Check::Skip)?.outcome,
            Operation::Insert(rule) => self.insert_field_rule(rule),
            Operation::Remove(rule) => self.remove_field_rule(rule),
        };
        Ok(if is_replacement { Outcome::Replaced } else { outcome })
    }

    fn insert_field_rule(&mut self, rule: &Rule) -> Outcome {
        let node = self.names.declare(rule.node());
        let hops = rule.action().hops().iter().map(|hop| self.names.declare(hop)).collect();
        let fields = Arc::make_mut(
            self.fields.get_or_insert_with(|| Arc::new(FieldRules::new(self.tuning))),
        );
        let replaced = fields.insert(FieldRule::new(rule.clone(), node, hops));
        fields.tidy();
        Outcome::of(false, replaced)
    }

    fn remove_field_rule(&mut self, rule: &Rule) -> Outcome {
        let held =
            self.rule(rule.node().as_str(), rule.prefix(), rule.priority(), rule.conditions());
        let node = self.names.find(rule.node().as_str()).filter(|_| held.as_ref() == Some(rule));
        let removed = node
            .zip(self.fields.as_mut())
            .is_some_and(|(node, all)| Arc::make_mut(all).remove(node, rule));
        Outcome::of(true, !removed)
    }

    pub(super) fn outline_mut(&mut self) -> Option<&mut Outline> {
        self.fields.as_mut().map(|fields| &mut Arc::make_mut(fields).outline)
    }

    /// Notes that these destinations may have gained a cycle.
    pub(super) fn note_cyclic(&mut self, spans: impl IntoIterator<Item = Span>) {
        for span in spans {
            self.outline_mut().into_iter().for_each(|outline| outline.note_cyclic(span));
        }
    }
}
