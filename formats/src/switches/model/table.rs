//! One table's flows, indexed by their masks as Open vSwitch's classifier is.

use std::collections::BTreeMap;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Flow, Match, Term};

type Key = SmallVec<[u128; 2]>;

/// The flows of one priority that have the same masks. No two of them overlap.
#[derive(Clone, Debug)]
struct Tuple {
    /// A match with those masks.
    shape: Match,
    flows: BTreeMap<Key, Arc<Flow>>,
}

fn key(matched: &Match) -> Key {
    matched.values.terms().iter().map(|term| term.value).collect()
}

impl Tuple {
    fn fits(&self, matched: &Match) -> bool {
        let mask = |term: &Term| (term.slot, term.mask);
        self.shape.others == matched.others
            && self.shape.values.terms().iter().map(mask).eq(matched
                .values
                .terms()
                .iter()
                .map(mask))
    }

    /// Only flows whose keys start with the bits that `matched` fixes are looked at.
    fn overlapping<'a>(&'a self, matched: &'a Match) -> impl Iterator<Item = &'a Arc<Flow>> {
        let (mut low, mut high, mut is_fixed): (Key, Key, bool) = (Key::new(), Key::new(), true);
        for own in self.shape.values.terms() {
            let asked = matched.values.get(own.slot);
            let open = if is_fixed {
                u128::MAX.unbounded_shr((own.mask & !asked.mask).leading_zeros())
            } else {
                u128::MAX
            };
            low.push(asked.value & own.mask & !open);
            high.push(asked.value & own.mask | open);
            is_fixed = open == 0;
        }
        self.flows
            .range(low..=high)
            .map(|(_, flow)| flow)
            .filter(|flow| flow.matched.values.overlaps(&matched.values))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    by_priority: BTreeMap<u16, Vec<Tuple>>,
}

impl Table {
    /// Highest priority first.
    pub fn flows(&self) -> impl Iterator<Item = &Arc<Flow>> {
        self.by_priority.values().rev().flatten().flat_map(|tuple| tuple.flows.values())
    }

    fn tuples(&self, priority: u16) -> impl Iterator<Item = &Tuple> {
        self.by_priority.get(&priority).into_iter().flatten()
    }

    pub fn at(&self, priority: u16) -> impl Iterator<Item = &Arc<Flow>> {
        self.tuples(priority).flat_map(|tuple| tuple.flows.values())
    }

    pub fn get(&self, priority: u16, matched: &Match) -> Option<&Arc<Flow>> {
        self.tuples(priority).find(|tuple| tuple.fits(matched))?.flows.get(&key(matched))
    }

    /// The other flows of its priority that share a packet with `flow`.
    pub fn rivals<'a>(&'a self, flow: &'a Flow) -> impl Iterator<Item = &'a Arc<Flow>> {
        let others = self.tuples(flow.priority).filter(|tuple| !tuple.fits(&flow.matched));
        others.flat_map(|tuple| tuple.overlapping(&flow.matched))
    }

    /// The flows of any priority whose match is `matched` or narrower.
    pub fn within<'a>(&'a self, matched: &'a Match) -> impl Iterator<Item = &'a Arc<Flow>> {
        let is_narrow = |tuple: &&Tuple| {
            matched
                .values
                .terms()
                .iter()
                .all(|term| term.mask & !tuple.shape.values.get(term.slot).mask == 0)
        };
        let tuples = self.by_priority.values().flatten().filter(is_narrow);
        tuples
            .flat_map(|tuple| tuple.overlapping(matched))
            .filter(|flow| matched.covers(&flow.matched))
    }

    /// Returns the flow that it replaces.
    pub fn insert(&mut self, flow: Arc<Flow>) -> Option<Arc<Flow>> {
        let tuples = self.by_priority.entry(flow.priority).or_default();
        let at = tuples.iter().position(|tuple| tuple.fits(&flow.matched)).unwrap_or_else(|| {
            tuples.push(Tuple { shape: flow.matched.clone(), flows: BTreeMap::new() });
            tuples.len() - 1
        });
        tuples[at].flows.insert(key(&flow.matched), flow)
    }

    /// Removes the flow with the priority and the match of `like`.
    pub fn remove(&mut self, like: &Flow) -> Option<Arc<Flow>> {
        let tuples = self.by_priority.get_mut(&like.priority)?;
        let removed = tuples
            .iter_mut()
            .find(|tuple| tuple.fits(&like.matched))?
            .flows
            .remove(&key(&like.matched));
        tuples.retain(|tuple| !tuple.flows.is_empty());
        if tuples.is_empty() {
            self.by_priority.remove(&like.priority);
        }
        removed
    }
}
