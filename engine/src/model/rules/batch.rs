//! Many operations in compact form.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use ipnet::IpNet;

use super::action::Action;
use super::indexes::Indexes;
use super::name_table::Use;
use super::node::Node;
use super::packed::{Next, Op, Packed, change_at};
use super::rule::{Operation, Priority};

/// A list of operations, to be applied in order.
///
/// A batch takes 24 bytes for an IPv4 operation and holds each name once. One that is made from a single
/// operation allocates nothing. It belongs to no network, so any thread can build one. It holds up to
/// `u32::MAX` operations.
#[derive(Clone, Default)]
pub struct Batch {
    /// At most one of the two is set.
    lone: Option<Operation>,
    packed: Option<Box<Packed>>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty batch with room for this many IPv4 operations.
    pub fn with_capacity(operations: usize) -> Self {
        let mut packed = Packed::default();
        packed.v4.reserve_exact(operations);
        Self { lone: None, packed: Some(Box::new(packed)) }
    }

    /// The number of operations.
    #[inline]
    pub fn len(&self) -> usize {
        self.packed.as_ref().map_or(usize::from(self.lone.is_some()), |packed| packed.len())
    }

    /// Whether there is no operation.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether no operation has conditions or rewrites. O(1).
    pub fn is_plain(&self) -> bool {
        self.lone()
            .map_or_else(|| self.packed().with_fields.is_empty(), |one| one.rule().is_plain())
    }

    /// Removes every operation and keeps the memory.
    pub fn clear(&mut self) {
        self.lone = None;
        self.packed.iter_mut().for_each(|packed| packed.clear());
    }

    /// Appends an operation.
    pub fn push(&mut self, operation: &Operation) {
        self.push_atomic(std::slice::from_ref(operation));
    }

    /// Appends several operations as one change, such as one route of a device that is modelled with a
    /// node for each port.
    ///
    /// The change gets one verdict, on its net effect, at the index of its first operation.
    pub fn push_atomic(&mut self, operations: &[Operation]) {
        if let ([operation], None, None) = (operations, &self.lone, &self.packed) {
            return self.lone = Some(operation.clone());
        }
        let packed = self.packed_mut();
        let (start, atomic) = (packed.len(), operations.len() > 1);
        operations.iter().for_each(|operation| packed.push(operation, atomic));
        if atomic {
            packed.atomic.push(start as u32..packed.len() as u32);
        }
    }

    /// Appends an insertion from borrowed parts. It allocates only for a name new to this batch.
    #[inline]
    pub fn push_insert(&mut self, node: &str, prefix: IpNet, priority: Priority, next: Next<'_>) {
        let op = Op { priority: priority.0, ..Op::default() };
        self.packed_mut().push_parts(node, prefix, next, op);
    }

    /// Appends a removal from borrowed parts. It allocates only for a name new to this batch.
    #[inline]
    pub fn push_remove(&mut self, node: &str, prefix: IpNet, priority: Priority, next: Next<'_>) {
        let op = Op { priority: priority.0, removal: true, ..Op::default() };
        self.packed_mut().push_parts(node, prefix, next, op);
    }

    /// The operation at `index`. Logarithmic.
    pub fn get(&self, index: usize) -> Option<Operation> {
        match &self.packed {
            Some(packed) => packed.get(index),
            None => self.lone.clone().filter(|_| index == 0),
        }
    }

    /// The operations, in order.
    pub fn iter(&self) -> impl Iterator<Item = Operation> + '_ {
        (0..self.len()).filter_map(|index| self.get(index))
    }

    /// The nodes that the operations name, in no order and perhaps repeated. Linear in those names, not
    /// in the operations.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        let packed = self.packed.iter().flat_map(|packed| {
            let members = packed.names.members.iter().map(|member| &member.node);
            members.chain(packed.groups.keys().flat_map(Action::hops))
        });
        packed.chain(self.lone.iter().flat_map(|operation| operation.rule().nodes()))
    }

    /// Those of [`Self::nodes`] that an insertion gives a rule.
    #[doc(hidden)]
    pub fn holders(&self) -> impl Iterator<Item = &Node> {
        let members = self.packed.iter().flat_map(|packed| &packed.names.members);
        let members = members.filter(|member| member.used.includes(Use::HOLDER));
        let lone = self.lone.iter().filter(|operation| !operation.is_removal());
        members.map(|member| &member.node).chain(lone.map(|operation| operation.rule().node()))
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
        let atomic: &[Range<u32>] = self.packed.as_ref().map_or(&[], |packed| &packed.atomic);
        std::iter::from_fn(move || {
            let start = range.next()?;
            range.start = (change_at(atomic, start as u32).end as usize).min(range.end);
            Some(start..range.start)
        })
    }

    /// The one operation, if the batch holds it as it was given.
    #[inline]
    pub(crate) fn lone(&self) -> Option<&Operation> {
        self.lone.as_ref()
    }

    pub(crate) fn packed(&self) -> Cow<'_, Packed> {
        self.packed.as_deref().map_or_else(|| Cow::Owned(pack(self.lone())), Cow::Borrowed)
    }

    #[inline]
    pub(crate) fn removals(&self) -> Indexes {
        let is_removal = self.lone().is_some_and(Operation::is_removal);
        let of_lone = || Indexes::of_first(is_removal);
        self.packed.as_ref().map_or_else(of_lone, |packed| packed.removals.clone())
    }

    #[inline]
    fn packed_mut(&mut self) -> &mut Packed {
        self.packed.get_or_insert_with(|| Box::new(pack(self.lone.take().as_ref())))
    }
}

#[cold]
fn pack(lone: Option<&Operation>) -> Packed {
    let mut packed = Packed::default();
    lone.into_iter().for_each(|operation| packed.push(operation, false));
    packed
}

impl From<Operation> for Batch {
    fn from(operation: Operation) -> Self {
        Self { lone: Some(operation), packed: None }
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
