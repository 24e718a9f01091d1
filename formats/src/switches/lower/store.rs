//! A switch's rules, of which several flows may want the same, and what has changed in them.

use std::collections::hash_map::Entry;

use deltanet_engine::{Action, Conditions, Node, Operation, Priority, Rule};
use foldhash::HashMap;
use ipnet::IpNet;

use super::FRAMES;

/// What the rules of one flow have in common, so that they lie together in memory. The widest prefixes are at most
/// nodes, so those go by node too.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key(IpNet, Priority, Conditions, Option<Node>);

/// Each rule with that key, and how often it is wanted.
type Wanted = Vec<(Rule, u32)>;

#[derive(Default)]
pub(super) struct Store {
    rules: HashMap<Key, Wanted>,
    count: usize,
    /// In the order of the changes: a rule that came or went, and what was in force at its place before.
    touched: Vec<(Rule, Option<Rule>)>,
}

fn key(rule: &Rule) -> Key {
    let is_wide = rule.prefix().prefix_len() == 0 || rule.prefix() == FRAMES;
    Key(
        rule.prefix(),
        rule.priority(),
        rule.conditions().clone(),
        is_wide.then(|| rule.node().clone()),
    )
}

/// Different rules share a place only in a tie. That leads to a node for it, or to the conjunctions that tie.
fn in_force(wanted: &Wanted, node: &Node) -> Option<Rule> {
    let own = || wanted.iter().map(|(rule, _)| rule).filter(|rule| rule.node() == node);
    let mut all = own();
    let first = all.next()?;
    if all.next().is_none() {
        return Some(first.clone());
    }
    let plain = own().map(Rule::action).filter(|action| action.rewrites().is_none());
    let action = Action::multipath(plain.flat_map(Action::hops)).unwrap_or_else(Action::drop);
    Rule::new(node, first.prefix(), action)
        .with_priority(first.priority())
        .with_conditions(first.conditions().clone())
        .ok()
}

impl Store {
    pub fn len(&self) -> usize {
        self.count
    }

    pub fn get(&self, like: &Rule) -> Option<Rule> {
        in_force(self.rules.get(&key(like))?, like.node())
    }

    pub fn add(&mut self, rule: &Rule) {
        let wanted = self.rules.entry(key(rule)).or_default();
        match wanted.iter_mut().find(|(own, _)| own.node() == rule.node() && own == rule) {
            Some((_, count)) => *count += 1,
            None => {
                self.touched.push((rule.clone(), in_force(wanted, rule.node())));
                wanted.push((rule.clone(), 1));
                self.count += 1;
            }
        }
    }

    pub fn remove(&mut self, rule: &Rule) {
        let Entry::Occupied(mut entry) = self.rules.entry(key(rule)) else { return };
        let Some(at) =
            entry.get().iter().position(|(own, _)| own.node() == rule.node() && own == rule)
        else {
            return;
        };
        entry.get_mut()[at].1 -= 1;
        if entry.get()[at].1 == 0 {
            let before = in_force(entry.get(), rule.node());
            self.touched.push((entry.get_mut().swap_remove(at).0, before));
            self.count -= 1;
            if entry.get().is_empty() {
                entry.remove();
            }
        }
    }

    /// Adds what brings the network up to date.
    pub fn operations(&self, operations: &mut Vec<Operation>) {
        fn place(rule: &Rule) -> (&Node, IpNet, Priority, &Conditions) {
            (rule.node(), rule.prefix(), rule.priority(), rule.conditions())
        }
        // The first change at each place knows what the network has there.
        let mut firsts: Vec<&(Rule, Option<Rule>)> = self.touched.iter().collect();
        firsts.sort_by(|a, b| place(&a.0).cmp(&place(&b.0)));
        firsts.dedup_by(|later, first| place(&later.0) == place(&first.0));
        for (rule, old) in firsts {
            match (old, self.get(rule)) {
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
