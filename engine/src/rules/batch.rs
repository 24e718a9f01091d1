//! Many operations in compact form.

use std::fmt;
use std::ops::Range;

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use ipnet::IpNet;

use super::action::{Action, Kind};
use super::hop::{Hop, NodeId};
use super::indexes::Indexes;
use super::node::Node;
use super::roster::{Roster, Use};
use super::rule::{Operation, Priority, Rule};
use crate::packets::address::{Address, Prefix};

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
    /// A guess at the row of its prefix, in the slice that it was sent to.
    pub row_hint: u8,
}

impl<A: Address> Op<A> {
    #[inline]
    pub fn prefix(&self) -> Prefix<A> {
        Prefix { first: self.first, length: self.length }
    }

    #[inline]
    pub fn with_prefix<B>(self, prefix: Prefix<B>) -> Op<B> {
        let Self { node, hop, priority, index, removal, atomic, row_hint, .. } = self;
        let Prefix { first, length } = prefix;
        Op { first, length, node, hop, priority, index, removal, atomic, row_hint }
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

/// Borrowed next hops, for [`Batch::push_insert`] and [`Batch::push_remove`].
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

/// A list of operations, to be applied in order.
///
/// A batch takes 24 bytes for an IPv4 operation and holds each name once. It belongs to no network,
/// so any thread can build one. It holds up to `u32::MAX` operations.
#[derive(Clone, Default)]
pub struct Batch {
    pub(crate) v4: Vec<Op<u32>>,
    pub(crate) v6: Vec<Op<u128>>,
    pub(crate) names: Roster,
    /// Each action with several next hops, and whether an insertion uses it.
    pub(crate) groups: IndexMap<Action, bool, RandomState>,
    /// The changes of more than one operation, in order.
    pub(crate) atomic: Vec<Range<u32>>,
    pub(crate) removals: Indexes,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty batch with room for this many IPv4 operations.
    pub fn with_capacity(operations: usize) -> Self {
        Self { v4: Vec::with_capacity(operations), ..Self::default() }
    }

    /// The number of operations.
    #[inline]
    pub fn len(&self) -> usize {
        self.v4.len() + self.v6.len()
    }

    /// Whether there is no operation.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Removes every operation and keeps the memory.
    pub fn clear(&mut self) {
        self.v4.clear();
        self.v6.clear();
        self.names.clear();
        self.groups.clear();
        self.atomic.clear();
        self.removals = Indexes::default();
    }

    /// Appends an operation.
    pub fn push(&mut self, operation: &Operation) {
        self.push_operation(operation, false);
    }

    /// Appends several operations as one change, such as one route of a device that is modelled with a
    /// node for each port.
    ///
    /// The change gets one verdict, on its net effect, at the index of its first operation.
    pub fn push_atomic(&mut self, operations: &[Operation]) {
        let (start, atomic) = (self.len(), operations.len() > 1);
        operations.iter().for_each(|operation| self.push_operation(operation, atomic));
        if atomic {
            self.atomic.push(start as u32..self.len() as u32);
        }
    }

    /// Appends an insertion from borrowed parts. It allocates only for a name new to this batch.
    #[inline]
    pub fn push_insert(&mut self, node: &str, prefix: IpNet, priority: Priority, next: Next<'_>) {
        self.push_parts(node, prefix, next, Op { priority: priority.0, ..Op::default() });
    }

    /// Appends a removal from borrowed parts. It allocates only for a name new to this batch.
    #[inline]
    pub fn push_remove(&mut self, node: &str, prefix: IpNet, priority: Priority, next: Next<'_>) {
        let op = Op { priority: priority.0, removal: true, ..Op::default() };
        self.push_parts(node, prefix, next, op);
    }

    /// The operation at `index`. Logarithmic.
    pub fn get(&self, index: usize) -> Option<Operation> {
        self.find(&self.v4, index).or_else(|| self.find(&self.v6, index))
    }

    /// The operations, in order.
    pub fn iter(&self) -> impl Iterator<Item = Operation> + '_ {
        (0..self.len()).filter_map(|index| self.get(index))
    }

    /// The nodes that the operations name, in no order and perhaps repeated. Linear in those names, not
    /// in the operations.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.names
            .members
            .iter()
            .map(|member| &member.node)
            .chain(self.groups.keys().flat_map(Action::hops))
    }

    /// Those of [`Self::nodes`] that an insertion gives a rule.
    pub fn holders(&self) -> impl Iterator<Item = &Node> {
        let members = self.names.members.iter();
        members.filter(|member| member.used.includes(Use::HOLDER)).map(|member| &member.node)
    }

    /// The indexes of each change, in order: one operation, or those of one [`Self::push_atomic`].
    pub fn changes(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        self.changes_in(0..self.len())
    }

    /// A copy of the operations in `range`, which is cut to the batch's length. Atomic changes stay
    /// atomic.
    pub fn slice(&self, range: Range<usize>) -> Self {
        let mut part = Self::new();
        for change in self.changes_in(range.start..range.end.min(self.len())) {
            part.push_atomic(&change.filter_map(|index| self.get(index)).collect::<Vec<_>>());
        }
        part
    }

    fn changes_in(&self, mut range: Range<usize>) -> impl Iterator<Item = Range<usize>> + '_ {
        std::iter::from_fn(move || {
            let start = range.next()?;
            range.start = (change_at(&self.atomic, start as u32).end as usize).min(range.end);
            Some(start..range.start)
        })
    }

    fn push_operation(&mut self, operation: &Operation, atomic: bool) {
        let (rule, removal) = (operation.rule(), operation.is_removal());
        let op = Op { priority: rule.priority().0, removal, atomic, ..Op::default() };
        if self.is_empty() {
            // A lone operation shares its names instead of copying them.
            self.names.share(rule.node());
            rule.action().hops().iter().take(1).for_each(|next| self.names.share(next));
        }
        self.push_parts(rule.node().as_str(), rule.prefix(), Next::Action(rule.action()), op);
    }

    #[inline]
    fn push_parts(&mut self, node: &str, prefix: IpNet, next: Next<'_>, mut op: Op<u32>) {
        let index = self.len();
        assert!(index < u32::MAX as usize, "a batch holds at most {} operations", u32::MAX);
        op.index = index as u32;
        op.node = self.names.enrol(node, if op.removal { Use::NONE } else { Use::HOLDER });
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
            Next::Local | Next::Action(Action(Kind::Local)) => Hop::LOCAL,
            Next::Node(name) => Hop::to_node(self.names.enrol(name, role)),
            Next::Action(Action(Kind::Single(node))) => {
                Hop::to_node(self.names.enrol(node.as_str(), role))
            }
            Next::Action(several) => {
                let entry = self.groups.entry(several.clone());
                let index = entry.index();
                *entry.or_default() |= inserted;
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

impl From<Operation> for Batch {
    fn from(operation: Operation) -> Self {
        Self::from_iter([operation])
    }
}

impl FromIterator<Operation> for Batch {
    fn from_iter<I: IntoIterator<Item = Operation>>(operations: I) -> Self {
        let mut batch = Self::new();
        batch.extend(operations);
        batch
    }
}

impl Extend<Operation> for Batch {
    fn extend<I: IntoIterator<Item = Operation>>(&mut self, operations: I) {
        operations.into_iter().for_each(|operation| self.push(&operation));
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
