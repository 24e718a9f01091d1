//! A cell for every node, in as little as one byte each.

use std::hint::select_unpredictable;

use triomphe::Arc;

use super::cell::Cell;
use super::prefetch::{prefetch, prefetch_all};
use crate::model::rules::hop::{Hop, NodeId};

/// Hops lie apart from priorities, which most questions about a prefix with none around it never read.
/// While all its rules have one priority, as under longest-prefix routing, a row holds that once.
///
/// The bytes are the hops, and then any priorities by node. A hop of zero is no rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    /// Later nodes have no rule.
    nodes: u16,
    form: u8,
    /// That of every rule, unless they have their own.
    priority: u32,
}

const TWO_BYTE_HOPS: u8 = 1;
const OWN_PRIORITIES: u8 = 2;
const PRIORITY_BYTES: usize = size_of::<u32>();

impl Layout {
    /// For this many nodes, with single next hops and one priority.
    pub fn new(nodes: usize) -> Option<Self> {
        let last = Hop::to_node(NodeId::at(nodes.saturating_sub(1)));
        Self { nodes: u16::try_from(nodes).ok()?, form: 0, priority: 0 }.with_hop(last)
    }

    /// The same, or a wider one, with room for `hop`.
    pub fn with_hop(self, hop: Hop) -> Option<Self> {
        let form = self.form | if hop.0 > u8::MAX.into() { TWO_BYTE_HOPS } else { 0 };
        hop.narrow().map(|_| Self { form, ..self })
    }

    pub fn with_own_priorities(self) -> Self {
        Self { form: self.form | OWN_PRIORITIES, ..self }
    }

    #[inline(always)]
    pub fn nodes(self) -> usize {
        self.nodes.into()
    }

    #[inline(always)]
    fn has(self, form: u8) -> bool {
        self.form & form != 0
    }

    #[inline(always)]
    fn hop_at(self, node: usize) -> usize {
        node << (self.form & TWO_BYTE_HOPS)
    }

    #[inline(always)]
    fn priority_at(self, node: usize) -> Option<usize> {
        self.has(OWN_PRIORITIES).then(|| self.hop_at(self.nodes()) + PRIORITY_BYTES * node)
    }

    /// Visits the places among the bytes that a node's cell takes.
    #[inline(always)]
    pub fn for_each_place(self, node: NodeId, mut visit: impl FnMut(usize)) {
        visit(self.hop_at(node.index()));
        self.priority_at(node.index()).into_iter().for_each(visit);
    }

    /// The bytes of a row with no rule.
    pub fn blank(self) -> Arc<[u8]> {
        let length = self.priority_at(self.nodes()).unwrap_or(self.hop_at(self.nodes()));
        std::iter::repeat_n(0, length).collect()
    }

    /// Writes a rule that [fits](Compact::fits), or with `removal` clears the node's cell.
    #[inline(always)]
    pub fn write(&mut self, bytes: &mut [u8], node: NodeId, rule: Cell, removal: bool) {
        let code = select_unpredictable(removal, 0, rule.hop().narrow().unwrap_or(0));
        let at = self.hop_at(node.index());
        if self.has(TWO_BYTE_HOPS) {
            bytes[at..at + 2].copy_from_slice(&code.to_le_bytes());
        } else {
            bytes[at] = code as u8;
        }
        match self.priority_at(node.index()) {
            Some(at) => {
                bytes[at..at + PRIORITY_BYTES].copy_from_slice(&rule.priority().to_le_bytes())
            }
            None => self.priority = select_unpredictable(removal, self.priority, rule.priority()),
        }
    }
}

/// A row's bytes, for reading.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Compact<'a> {
    pub layout: Layout,
    pub bytes: &'a [u8],
}

impl<'a> Compact<'a> {
    #[inline(always)]
    fn read<const N: usize>(self, at: usize) -> [u8; N] {
        self.bytes.get(at..at + N).and_then(|bytes| bytes.try_into().ok()).unwrap_or([0; N])
    }

    #[inline(always)]
    pub fn hop(self, node: NodeId) -> Hop {
        if node.index() >= self.layout.nodes() {
            Hop::NO_ROUTE
        } else if self.layout.has(TWO_BYTE_HOPS) {
            Hop::widen(u16::from_le_bytes(self.read(2 * node.index())))
        } else {
            Hop(u8::from_le_bytes(self.read(node.index())).into())
        }
    }

    #[inline(always)]
    pub fn get(self, node: NodeId) -> Cell {
        let own = self.layout.priority_at(node.index());
        let priority = own.map_or(self.layout.priority, |at| u32::from_le_bytes(self.read(at)));
        let hop = self.hop(node);
        select_unpredictable(hop == Hop::NO_ROUTE, Cell::EMPTY, Cell::new(priority, hop))
    }

    /// The priority of every rule, if the row holds just one.
    #[inline(always)]
    pub fn priority(self) -> Option<u32> {
        (!self.layout.has(OWN_PRIORITIES)).then_some(self.layout.priority)
    }

    /// Whether `cell` can be written as the row is laid out. With no other rule, any priority can.
    #[inline(always)]
    pub fn fits(self, node: NodeId, cell: Cell, is_alone: bool) -> bool {
        let room = if self.has_wide_hops() { Hop::widen(u16::MAX).0 } else { u8::MAX.into() };
        node.index() < self.layout.nodes()
            && cell.hop().0 & !room == 0
            && (cell.is_empty()
                | is_alone
                | self.priority().is_none_or(|all| all == cell.priority()))
    }

    /// Equal for rows with the same next hops, if their layouts are equal too.
    #[inline]
    pub fn hop_bytes(self) -> &'a [u8] {
        &self.bytes[..self.layout.hop_at(self.layout.nodes())]
    }

    /// Whether a hop may be a group.
    #[inline]
    pub fn has_wide_hops(self) -> bool {
        self.layout.has(TWO_BYTE_HOPS)
    }

    /// Fills `hops` by node id.
    #[inline]
    pub fn copy_hops(self, hops: &mut [Hop]) {
        if self.has_wide_hops() {
            let codes = self.hop_bytes().as_chunks().0;
            hops.iter_mut()
                .zip(codes)
                .for_each(|(hop, &code)| *hop = Hop::widen(u16::from_le_bytes(code)));
        } else {
            hops.iter_mut().zip(self.hop_bytes()).for_each(|(hop, &code)| *hop = Hop(code.into()));
        }
        hops.iter_mut().skip(self.layout.nodes()).for_each(|hop| *hop = Hop::NO_ROUTE);
    }

    /// Fills `priorities` by node id. Those of nodes without a rule mean nothing.
    #[inline]
    pub fn copy_priorities(self, priorities: &mut [u32]) {
        match self.priority() {
            Some(all) => priorities.fill(all),
            None => {
                let own = self.bytes[self.hop_bytes().len()..].as_chunks().0;
                priorities
                    .iter_mut()
                    .zip(own)
                    .for_each(|(to, &from)| *to = u32::from_le_bytes(from));
            }
        }
    }

    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(NodeId, Cell)) {
        for node in (0..self.layout.nodes.into()).map(NodeId) {
            if self.hop(node) != Hop::NO_ROUTE {
                visit(node, self.get(node));
            }
        }
    }

    /// Asks for what [`Self::get`] will read.
    #[inline(always)]
    pub fn prefetch(self, node: NodeId) {
        self.layout.for_each_place(node, |at| prefetch(self.bytes, at));
    }

    #[inline]
    pub fn prefetch_hops(self) {
        prefetch_all(self.hop_bytes());
    }
}
