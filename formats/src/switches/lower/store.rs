//! A switch's rules, of which several flows may want the same, and what has changed in them.

use std::collections::hash_map::Entry;

use deltanet_engine::{Action, Conditions, Node, Operation, Priority, Rule};
use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use ipnet::IpNet;
use smallvec::SmallVec;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Key(Node, IpNet, Priority, Conditions);

/// Each rule with that key, and how often it is wanted.
type Wanted = SmallVec<[(Rule, u32); 1]>;

#[derive(Default)]
pub(super) struct Store {
    rules: HashMap<Key, Wanted>,
    /// The keys that were touched, each with the rule that the network has.
    touched: IndexMap<Key, Option<Rule>, RandomState>,
}

fn key(rule: &Rule) -> Key {
    Key(rule.node().clone(), rule.prefix(), rule.priority(), rule.conditions().clone())
}

/// Different rules share a key only in a tie. That leads to a node for it, or to the conjunctions that tie.
fn in_force(wanted: &Wanted) -> Option<Rule> {
    let (first, _) = wanted.first()?;
    if wanted.len() == 1 {
        return Some(first.clone());
    }
    let plain =
        wanted.iter().map(|(rule, _)| rule.action()).filter(|action| action.rewrites().is_none());
    let action = Action::multipath(plain.flat_map(Action::hops)).unwrap_or_else(Action::drop);
    Rule::new(first.node(), first.prefix(), action)
        .with_priority(first.priority())
        .with_conditions(first.conditions().clone())
        .ok()
}

impl Store {
    pub fn len(&self) -> usize {
        self.rules.len()
    }

    pub fn get(&self, like: &Rule) -> Option<Rule> {
        in_force(self.rules.get(&key(like))?)
    }

    pub fn add(&mut self, rule: &Rule) {
        let key = key(rule);
        let wanted = self.rules.entry(key.clone()).or_default();
        match wanted.iter_mut().find(|(own, _)| own == rule) {
            Some((_, count)) => *count += 1,
            None => {
                self.touched.entry(key).or_insert_with(|| in_force(wanted));
                wanted.push((rule.clone(), 1));
            }
        }
    }

    pub fn remove(&mut self, rule: &Rule) {
        let Entry::Occupied(mut entry) = self.rules.entry(key(rule)) else { return };
        let Some(at) = entry.get().iter().position(|(own, _)| own == rule) else { return };
        entry.get_mut()[at].1 -= 1;
        if entry.get()[at].1 == 0 {
            self.touched.entry(entry.key().clone()).or_insert_with(|| in_force(entry.get()));
            entry.get_mut().remove(at);
            if entry.get().is_empty() {
                entry.remove();
            }
        }
    }

    /// Adds what brings the network up to date.
    pub fn operations(&self, operations: &mut Vec<Operation>) {
        for (key, old) in &self.touched {
            match (old, self.rules.get(key).and_then(in_force)) {
                (Some(old), None) => operations.push(Operation::Remove(old.clone())),
                (old, Some(new)) if old.as_ref() != Some(&new) => {
                    operations.push(Operation::Insert(new))
                }
                _ => {}
            }
        }
    }

    /// Notes that the network is up to date.
    pub fn settle(&mut self) {
        self.touched.clear();
        self.touched.shrink_to(1024);
    }
}
