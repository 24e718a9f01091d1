//! Keeps up the rules of the forks that write any value, which depend on what all other rules test.

use std::collections::BTreeMap;

use deltanet_engine::{Node, Operation, Rule};

use super::fabric::Live;
use crate::devices::{AnyValue, Samples};
use crate::limits;
use crate::stream::doubt::Doubt;

/// A fork with its rules.
#[derive(Clone)]
struct Written {
    any: AnyValue,
    rules: Vec<Rule>,
    /// Whether there are too many samples, so that only the packet's own value is followed.
    is_cut: bool,
}

#[derive(Default)]
pub(super) struct AnyValues {
    /// It may know tests that no rule makes any more. Those only tell more values apart.
    samples: Samples,
    /// Whether it has learnt a test since the rules were last in step with it.
    is_ahead: bool,
    /// What the network has, for each switch that has any.
    written: BTreeMap<u64, BTreeMap<Node, Written>>,
}

/// The forks of some switches, as they are if the change at hand stands.
#[derive(Default)]
pub(super) struct Plan {
    written: BTreeMap<u64, BTreeMap<Node, Written>>,
    /// One for each fork that the change cuts.
    pub doubts: Vec<Doubt>,
}

impl AnyValues {
    /// Adds to the `operations` of the switches `touched` those that they call for at forks of any switch.
    pub fn plan(
        &mut self,
        all: &BTreeMap<u64, Live>,
        touched: &[u64],
        operations: &mut Vec<Operation>,
    ) -> Plan {
        let mut wanted: BTreeMap<u64, Vec<AnyValue>> = (touched.iter())
            .map(|id| (*id, all[id].lowering.any_values()))
            .filter(|(id, own)| !own.is_empty() || self.written.contains_key(id))
            .collect();
        if wanted.is_empty() && self.written.is_empty() {
            return Plan::default();
        }
        if wanted.values().flatten().fold(false, |is_new, any| self.samples.watch(any) | is_new) {
            self.observe_all(all);
        }
        for operation in operations.iter() {
            self.is_ahead |= self.samples.observe(operation.rule());
        }
        for (id, own) in self.written.iter().filter(|_| self.is_ahead) {
            wanted.entry(*id).or_insert_with(|| own.values().map(|own| own.any.clone()).collect());
        }
        let mut plan = self.sample(all, &wanted);
        if !plan.doubts.is_empty() {
            // The tests of rules that are gone may be all that is too much.
            self.samples = Samples::default();
            let earlier = self.written.values().flat_map(BTreeMap::values).map(|own| &own.any);
            wanted.values().flatten().chain(earlier).for_each(|any| _ = self.samples.watch(any));
            self.observe_all(all);
            plan = self.sample(all, &wanted);
        }
        for (id, new) in &plan.written {
            let [old, new] = [self.written.get(id), Some(new)].map(|own| {
                let rules = own.into_iter().flat_map(BTreeMap::values).flat_map(|own| &own.rules);
                BTreeMap::from_iter(rules.map(|rule| ((rule.node(), rule.prefix()), rule)))
            });
            let gone = old.iter().filter(|(place, _)| !new.contains_key(place));
            operations.extend(gone.map(|(_, &rule)| Operation::Remove(rule.clone())));
            let fresh = new.iter().filter(|(place, rule)| old.get(place) != Some(rule));
            operations.extend(fresh.map(|(_, &rule)| Operation::Insert(rule.clone())));
        }
        plan
    }

    /// Notes that the network has taken `plan`.
    pub fn settle(&mut self, plan: Plan) {
        self.written.extend(plan.written);
        self.written.retain(|_, own| !own.is_empty());
        self.is_ahead = false;
        if self.written.is_empty() {
            self.samples = Samples::default();
        }
    }

    #[cfg(test)]
    pub fn rules(&self) -> impl Iterator<Item = Rule> {
        self.written.values().flat_map(BTreeMap::values).flat_map(|own| own.rules.clone())
    }

    fn observe_all(&mut self, all: &BTreeMap<u64, Live>) {
        let rules =
            all.values().flat_map(|live| live.lowering.changes()).flat_map(|(_, rules)| rules);
        rules.for_each(|rule| _ = self.samples.observe(&rule));
        self.is_ahead = true;
    }

    fn sample(&self, all: &BTreeMap<u64, Live>, wanted: &BTreeMap<u64, Vec<AnyValue>>) -> Plan {
        let mut plan = Plan::default();
        for (id, forks) in wanted {
            let written = plan.written.entry(*id).or_default();
            for any in forks {
                let old = self.written.get(id).and_then(|own| own.get(&any.node));
                let kept = old.filter(|old| !self.is_ahead && old.any == *any);
                let new = kept.cloned().unwrap_or_else(|| self.write(any));
                if new.is_cut && !old.is_some_and(|old| old.is_cut) {
                    let (field, most) = (any.field, limits::NEXT_HOPS);
                    let message = format!(
                        "any value may be written to {field}, and the flows tell over {most} kinds of value apart; only the packet's own is followed"
                    );
                    plan.doubts.push(Doubt::about(&all[id].name, message));
                }
                written.insert(any.node.clone(), new);
            }
        }
        plan
    }

    fn write(&self, any: &AnyValue) -> Written {
        let rules = self.samples.rules(any);
        let unchanged = || vec![Rule::new(&any.node, any.everything, any.next.clone())];
        Written {
            any: any.clone(),
            is_cut: rules.is_none(),
            rules: rules.unwrap_or_else(unchanged),
        }
    }
}
