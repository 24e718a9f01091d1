//! Reading a slice: its classes of packets, and each one's next hop at a node.

use std::ops::ControlFlow;

use super::cell::Cell;
use super::compact::Compact;
use super::edits::Edits;
use super::groups::{Groups, Targets};
use super::names::Names;
use super::prefetch::prefetch_all;
use super::row::{ROOT, Row, RowId};
use crate::model::address::{Prefixes, Span};
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::NodeId;
use crate::model::rules::rule::{Priority, Rule};

/// A slice of either family, read-only.
#[derive(Clone, Copy, Debug)]
pub(crate) struct View<'a> {
    pub span: Span,
    pub prefixes: Prefixes<'a>,
    pub rows: &'a [Row],
    pub edits: &'a Edits,
    pub groups: &'a Groups,
}

impl<'a> View<'a> {
    #[inline]
    pub fn row(&self, row: RowId) -> &'a Row {
        &self.rows[usize::from(row)]
    }

    pub fn row_ids(&self) -> impl Iterator<Item = RowId> + use<> {
        0..self.rows.len() as RowId
    }

    /// The rows whose prefix starts in this slice. A wide prefix has a row in every slice that it
    /// overlaps, and is at home in one.
    pub fn home_rows(&self) -> impl Iterator<Item = RowId> + '_ {
        self.row_ids().filter(|&row| self.prefixes.span(row.into()).first >= self.span.first)
    }

    /// A node's best rule for exactly this row's prefix.
    #[inline(always)]
    pub fn cell(&self, row: RowId, node: NodeId) -> Cell {
        match self.edits.get(row, node) {
            Some(edited) => edited,
            None => self.row(row).cells.get(node),
        }
    }

    /// A node's rules for exactly this row's prefix, the best first.
    pub fn ranked(&self, row: RowId, node: NodeId) -> impl Iterator<Item = Cell> + '_ {
        let held = |cell: Cell| (!cell.is_empty()).then_some(cell);
        let next = move |&cell: &Cell| held(self.row(row).shadowed_under(node, cell));
        std::iter::successors(held(self.cell(row, node)), next)
    }

    /// Visits each node's best rule for this row's prefix.
    #[inline]
    pub fn for_each_cell(&self, row: RowId, mut visit: impl FnMut(NodeId, Cell)) {
        if !self.edits.may_touch(row) {
            return self.row(row).cells.for_each(visit);
        }
        self.row(row).cells.for_each(|node, cell| {
            if self.edits.get(row, node).is_none() {
                visit(node, cell);
            }
        });
        self.edits
            .of_row(row)
            .filter(|edit| !edit.cell.is_empty())
            .for_each(|e| visit(e.node, e.cell));
    }

    /// The row's cells, if they are compact and no edit overrides them.
    #[inline(always)]
    pub fn compact(&self, row: RowId) -> Option<Compact<'a>> {
        self.row(row).cells.compact().filter(|_| !self.edits.may_touch(row))
    }

    /// Asks for the prefixes, if they are of IPv4.
    #[inline]
    pub fn prefetch_prefixes(&self) {
        if let Prefixes::V4(prefixes) = self.prefixes {
            prefetch_all(prefixes);
        }
    }

    /// Asks for a row's cells ahead of a pass over them.
    #[inline]
    pub fn prefetch_row(&self, row: RowId) {
        self.rows.get(usize::from(row)).into_iter().for_each(|row| row.cells.prefetch_all());
    }

    /// Visits every rule for this row's prefix, shadowed ones too.
    #[inline]
    pub fn for_each_rule(&self, row: RowId, mut visit: impl FnMut(NodeId, Cell)) {
        self.for_each_cell(row, &mut visit);
        self.row(row).shadow().for_each(|(node, cell)| visit(node, cell));
    }

    /// The rule that a cell of `row` stands for.
    pub fn rule(&self, row: RowId, node: NodeId, cell: Cell, names: &Names) -> Option<Rule> {
        let action = names.action(cell.hop(), self.groups)?;
        let rule = Rule::new(names.node(node), self.prefixes.net(row.into()), action);
        Some(rule.with_priority(Priority(cell.priority())))
    }

    #[inline]
    pub fn class(&self, row: RowId) -> Class<'_> {
        Class { view: self, row }
    }

    /// Every class, that of the packets which no rule matches included. Some may have no packet.
    pub fn classes(&self) -> impl Iterator<Item = Class<'_>> {
        std::iter::once(ROOT).chain(self.row_ids()).map(|row| self.class(row))
    }

    /// The class of an address in this slice.
    pub fn class_at(&self, address: u128) -> Class<'_> {
        let covers = |class: &Class<'_>| {
            let span = self.prefixes.span(class.row.into());
            (span.first..=span.last).contains(&address)
        };
        let mut class = self.class(ROOT);
        while let Some(inner) = class.children().find(covers) {
            class = inner;
        }
        class
    }

    /// The slice's part of `spans`, which are in order, cut at every bound of a prefix. The pieces are in
    /// address order, each with its class.
    pub fn atoms(&self, spans: &[Span]) -> Vec<(Span, RowId)> {
        let mut atoms: Vec<(Span, RowId)> = Vec::new();
        for span in spans.iter().filter_map(|span| span.overlap(self.span)) {
            self.class(ROOT).add_atoms(span, &mut atoms);
        }
        atoms
    }
}

/// The packets of a slice whose longest prefix is one row. Every node treats them alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Class<'a> {
    pub view: &'a View<'a>,
    pub row: RowId,
}

impl<'a> Class<'a> {
    /// The rows whose prefix covers the class, the longest first.
    #[inline]
    pub fn chain(self) -> impl Iterator<Item = RowId> + use<'a> {
        let mut next = self.row;
        std::iter::from_fn(move || {
            let parent = self.view.rows.get(usize::from(next))?.parent;
            Some(std::mem::replace(&mut next, parent))
        })
    }

    /// Asks for what a pass over all nodes will read of the class's own row.
    #[inline]
    pub fn prefetch(self) {
        let row = self.view.row(self.row);
        match row.cells.compact().filter(|_| row.parent == ROOT && row.descendants == 0) {
            Some(cells) => cells.prefetch_hops(),
            None => row.cells.prefetch_all(),
        }
    }

    /// The classes of the widest prefixes inside this one, in address order.
    #[inline]
    pub fn children(self) -> impl Iterator<Item = Class<'a>> + use<'a> {
        let (mut next, end) = match self.view.rows.get(usize::from(self.row)) {
            Some(row) => (self.row + 1, self.row + 1 + row.descendants),
            None => (0, self.view.rows.len() as RowId),
        };
        std::iter::from_fn(move || {
            let row = (next < end).then_some(next)?;
            next += 1 + self.view.row(row).descendants;
            Some(Self { row, ..self })
        })
    }

    /// The rule that wins at `node`: the paper's `owner[atom][node].highest_priority_rule()`.
    #[inline(always)]
    pub fn winner(self, node: NodeId) -> Cell {
        let mut best = Cell::EMPTY;
        for row in self.chain() {
            best = best.over(self.view.cell(row, node));
        }
        best
    }

    /// Where `node` sends the class.
    #[inline]
    pub fn targets(self, node: NodeId) -> Targets<'a> {
        self.view.groups.targets(self.winner(node).hop())
    }

    /// The best matching rule at `node` that is `usable`, with its row. Empty if there is none.
    #[inline]
    pub fn best(self, node: NodeId, mut usable: impl FnMut(Cell) -> bool) -> (RowId, Cell) {
        let mut best = (ROOT, Cell::EMPTY);
        for row in self.chain() {
            let mut cell = self.view.cell(row, node);
            while cell.outranks(best.1) {
                if usable(cell) {
                    best = (row, cell);
                } else {
                    cell = self.view.row(row).shadowed_under(node, cell);
                }
            }
        }
        best
    }

    /// Visits each node with a matching rule, perhaps more than once.
    #[inline]
    pub fn for_each_node(self, mut visit: impl FnMut(NodeId)) {
        self.chain().for_each(|row| self.view.for_each_cell(row, |node, _| visit(node)));
    }

    /// Whether longer prefixes leave the class any packet.
    pub fn has_packets(self) -> bool {
        self.try_for_each_atom(|_| ControlFlow::Break(())).is_break()
    }

    /// Replaces `spans` with the class's packets, in address order. Returns whether there are any.
    pub fn spans(self, scope: Option<&PacketSet>, spans: &mut Vec<Span>) -> bool {
        spans.clear();
        self.for_each_atom(|span| match scope {
            Some(scope) => scope.clip(span, |part| spans.push(part)),
            None => spans.push(span),
        });
        !spans.is_empty()
    }

    /// Appends the atoms of `rest`, which lies inside the class's prefix. The depth is at most the length
    /// of an address.
    fn add_atoms(self, mut rest: Span, atoms: &mut Vec<(Span, RowId)>) {
        let prefixes = self.view.prefixes;
        let children = self.children().map(|child| (child, prefixes.span(child.row.into())));
        let whole = rest;
        for (child, span) in children.take_while(|(_, span)| span.first <= whole.last) {
            let Some(inner) = span.overlap(rest) else { continue };
            if inner.first > rest.first {
                atoms.push((Span { last: inner.first - 1, ..rest }, self.row));
            }
            child.add_atoms(inner, atoms);
            if inner.last == rest.last {
                return;
            }
            rest.first = inner.last + 1;
        }
        atoms.push((rest, self.row));
    }

    fn for_each_atom(self, mut visit: impl FnMut(Span)) {
        let _: ControlFlow<()> = self.try_for_each_atom(|span| {
            visit(span);
            ControlFlow::Continue(())
        });
    }

    /// Visits the gaps between the children, within the row's prefix and the slice.
    fn try_for_each_atom(self, mut visit: impl FnMut(Span) -> ControlFlow<()>) -> ControlFlow<()> {
        let View { span, prefixes, .. } = *self.view;
        let own = if self.row == ROOT { span } else { prefixes.span(self.row.into()) };
        let Some(mut rest) = own.overlap(span) else { return ControlFlow::Continue(()) };
        for child in self.children() {
            let inner = prefixes.span(child.row.into());
            if inner.first > rest.first {
                visit(Span { last: inner.first - 1, ..rest })?;
            }
            if inner.last >= rest.last {
                return ControlFlow::Continue(());
            }
            rest.first = inner.last + 1;
        }
        visit(rest)
    }
}
