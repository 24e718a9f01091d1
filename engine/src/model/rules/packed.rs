//! Operations in codes, with the tables that give those their meaning.

use std::ops::Range;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use indexmap::map::Entry;
use ipnet::IpNet;

use super::action::{Action, Kind};
use super::hop::{Hop, NodeId};
use super::indexes::Indexes;
use super::name_table::{NameTable, Use};
use super::rule::{Operation, Priority, Rule};
use crate::model::address::{Address, Prefix};

/// An operation in codes: 24 bytes for IPv4.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Op<A> {
    pub first: A,
    pub node: NodeId,
    pub hop: Hop,
    pub priority: u32,
    /// Its position among all operations, of both families.
    pub index: u32,
    pub length: u8,
    pub removal: bool,
    /// Whether it belongs to a change of several operations.
    pub atomic: bool,
}

impl<A: Address> Op<A> {
    #[inline]
    pub fn prefix(&self) -> Prefix<A> {
        Prefix { first: self.first, length: self.length }
    }

    #[inline]
    pub fn with_prefix<B>(self, prefix: Prefix<B>) -> Op<B> {
        let Self { node, hop, priority, index, removal, atomic, .. } = self;
        let Prefix { first, length } = prefix;
        Op { first, length, node, hop, priority, index, removal, atomic }
    }
}

/// An operation of either family.
#[derive(Clone, Copy, Debug)]
pub(crate) enum EitherOp {
    V4(Op<u32>),
    V6(Op<u128>),
}

impl EitherOp {
    #[inline(always)]
    pub fn of(op: Op<u32>, prefix: IpNet) -> Self {
        let length = prefix.prefix_len();
        match prefix {
            IpNet::V4(net) => Self::V4(op.with_prefix(Prefix::new(net.addr().into(), length))),
            IpNet::V6(net) => Self::V6(op.with_prefix(Prefix::new(net.addr().into(), length))),
        }
    }
}

/// Borrowed next hops, for [`Batch::push_insert`](crate::Batch::push_insert) and
/// [`Batch::push_remove`](crate::Batch::push_remove).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Next<'a> {
    /// `@drop`.
    Drop,
    /// `@local`.
    Local,
    /// One node, by name.
    Node(&'a str),
    /// Any action.
    Action(&'a Action),
}

/// The contents of a batch.
#[derive(Clone, Debug, Default)]
pub(crate) struct Packed {
    pub v4: Vec<Op<u32>>,
    pub v6: Vec<Op<u128>>,
    pub names: NameTable,
    /// Each action with several next hops, and whether an insertion uses it.
    pub groups: IndexMap<Action, bool, RandomState>,
    /// Their positions, by where their names are in memory, which clones share. `groups` keeps that memory alive.
    by_address: HashMap<usize, usize>,
    /// The changes of more than one operation, in order.
    pub atomic: Vec<Range<u32>>,
    pub removals: Indexes,
    /// The rules that are not plain, by the index of their operation. The codes hold only their names.
    pub with_fields: Vec<(u32, Rule)>,
}

impl Packed {
    #[inline]
    pub fn len(&self) -> usize {
        self.v4.len() + self.v6.len()
    }

    pub fn clear(&mut self) {
        self.v4.clear();
        self.v6.clear();
        self.names.clear();
        self.groups.clear();
        self.by_address.clear();
        self.atomic.clear();
        self.with_fields.clear();
        self.removals = Indexes::default();
    }

    pub fn get(&self, index: usize) -> Option<Operation> {
        if let Ok(at) = self.with_fields.binary_search_by_key(&index, |entry| entry.0 as usize) {
            let kind =
                if self.removals.contains(index) { Operation::Remove } else { Operation::Insert };
            return Some(kind(self.with_fields[at].1.clone()));
        }
        self.find(&self.v4, index).or_else(|| self.find(&self.v6, index))
    }

    pub fn push(&mut self, operation: &Operation, atomic: bool) {
        let (rule, removal) = (operation.rule(), operation.is_removal());
        let op = Op { priority: rule.priority().0, removal, atomic, ..Op::default() };
        if !rule.is_plain() {
            self.with_fields.push((self.len() as u32, rule.clone()));
        }
        let next = Next::Action(rule.action().without_rewrites());
        self.push_parts(rule.node().as_str(), rule.prefix(), next, op);
    }

    #[inline]
    pub fn push_parts(&mut self, node: &str, prefix: IpNet, next: Next<'_>, mut op: Op<u32>) {
        if let Next::Action(action @ Action(Kind::Rewriting(_))) = next {
            let rule = Rule::new(node, prefix, action.clone()).with_priority(Priority(op.priority));
            let kind = if op.removal { Operation::Remove } else { Operation::Insert };
            return self.push(&kind(rule), false);
        }
        let index = self.len();
        assert!(index < u32::MAX as usize, "a batch holds at most {} operations", u32::MAX);
        op.index = index as u32;
        op.node = self.names.intern(node, if op.removal { Use::NONE } else { Use::HOLDER });
        op.hop = self.hop(next, !op.removal);
        if op.removal {
            self.removals.insert(index);
        }
        match EitherOp::of(op, prefix) {
            EitherOp::V4(op) => self.v4.push(op),
            EitherOp::V6(op) => self.v6.push(op),
        }
    }

    #[inline]
    fn hop(&mut self, next: Next<'_>, inserted: bool) -> Hop {
        let role = if inserted { Use::NEXT_HOP } else { Use::NONE };
        match next {
            Next::Drop | Next::Action(Action(Kind::Drop)) => Hop::DROP,
            Next::Action(Action(Kind::Lost)) => Hop::LOST,
            Next::Local | Next::Action(Action(Kind::Local)) => Hop::LOCAL,
            Next::Node(name) => Hop::to_node(self.names.intern(name, role)),
            Next::Action(Action(Kind::Single(node))) => {
                Hop::to_node(self.names.intern(node.as_str(), role))
            }
            Next::Action(several) => {
                let address = several.hops().as_ptr().addr();
                let index = self.by_address.get(&address).copied().unwrap_or_else(|| {
                    let entry = self.groups.entry(several.clone());
                    let index = entry.index();
                    if let Entry::Vacant(entry) = entry {
                        entry.insert(false);
                        self.by_address.insert(address, index);
                    }
                    index
                });
                self.groups[index] |= inserted;
                Hop::to_group(index)
            }
        }
    }

    fn find<A: Address>(&self, ops: &[Op<A>], index: usize) -> Option<Operation> {
        let op = &ops[ops.binary_search_by_key(&index, |op| op.index as usize).ok()?];
        let name = |id: NodeId| self.names.members.get(id.index()).map(|member| &member.node);
        let action = match (op.hop.node(), op.hop.group()) {
            (Some(node), _) => Action::forward(name(node)?),
            (_, Some(group)) => self.groups.get_index(group)?.0.clone(),
            _ if op.hop == Hop::DROP => Action::drop(),
            _ if op.hop == Hop::LOST => Action::lost(),
            _ => Action::local(),
        };
        let rule = Rule::new(name(op.node)?, op.prefix().net(), action);
        let rule = rule.with_priority(Priority(op.priority));
        Some(if op.removal { Operation::Remove(rule) } else { Operation::Insert(rule) })
    }
}

/// The change that holds the operation at `index`, given the sorted changes of several operations.
pub(crate) fn change_at(atomic: &[Range<u32>], index: u32) -> Range<u32> {
    let candidate = atomic.get(atomic.partition_point(|change| change.end <= index));
    candidate.filter(|change| change.start <= index).cloned().unwrap_or(index..index + 1)
}
