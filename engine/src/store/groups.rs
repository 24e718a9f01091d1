//! The sets of several next hops that one table's cells point to.

use foldhash::fast::RandomState;
use indexmap::IndexSet;

use crate::model::rules::hop::{Group, Hop, NodeId};

/// Each table numbers its own groups, so workers share no state.
#[derive(Clone, Debug, Default)]
pub(crate) struct Groups(IndexSet<Group, RandomState>);

impl Groups {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn find(&self, group: &Group) -> Option<Hop> {
        self.0.get_index_of(group).map(Hop::to_group)
    }

    /// Whether `hop` is the code of `group`.
    #[inline]
    pub fn has_at(&self, hop: Hop, group: &Group) -> bool {
        // Without an early exit, the comparison runs on several ids at once.
        let is_it = |own: &Group| {
            own.len() == group.len()
                && own.iter().zip(&**group).fold(0, |bits, (a, b)| bits | a.0 ^ b.0) == 0
        };
        hop.group().and_then(|index| self.0.get_index(index)).is_some_and(is_it)
    }

    pub fn intern(&mut self, group: &Group) -> Hop {
        self.find(group).unwrap_or_else(|| Hop::to_group(self.0.insert_full(group.clone()).0))
    }

    /// The code here for a hop of another table.
    pub fn import(&mut self, hop: Hop, from: &Self) -> Hop {
        hop.group().map_or(hop, |index| self.intern(&from.0[index]))
    }

    /// Whether every code that both tables have means the same in both.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(ours, theirs)| ours == theirs)
    }

    #[inline]
    pub fn targets(&self, hop: Hop) -> Targets<'_> {
        match (hop.node(), hop.group()) {
            (Some(node), _) => Targets::Single([node]),
            (_, Some(index)) => Targets::Several(&self.0[index]),
            _ => Targets::Several(&[]),
        }
    }
}

/// The nodes that a hop leads to, in the order of their names.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Targets<'a> {
    Single([NodeId; 1]),
    Several(&'a [NodeId]),
}

impl std::ops::Deref for Targets<'_> {
    type Target = [NodeId];

    #[inline]
    fn deref(&self) -> &[NodeId] {
        match self {
            Self::Single(node) => node,
            Self::Several(nodes) => nodes,
        }
    }
}
