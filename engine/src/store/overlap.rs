//! Two versions of the same addresses, side by side.

use std::ops::Range;

use super::class::{Class, View};
use super::row::RowId;
use super::slice::Slice;
use super::space::Space;
use crate::model::address::{Address, Span};
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::{Hop, NodeId};

/// Packets that are in one class before and in one class after.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair<'a> {
    pub before: Class<'a>,
    pub after: Class<'a>,
    /// In address order, and never empty.
    pub spans: &'a [Span],
    /// The nodes whose next hops differ, sorted.
    pub changed: &'a [NodeId],
}

impl Pair<'_> {
    /// The change the other way round.
    pub fn reversed(self) -> Self {
        Self { before: self.after, after: self.before, ..self }
    }

    /// Whether `from` did not send these packets to `to` before.
    pub fn is_new(&self, from: NodeId, to: NodeId) -> bool {
        !self.before.targets(from).contains(&to)
    }
}

/// Which pairs to visit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coverage {
    /// Those where some node's next hops differ.
    Changed,
    /// Those where some node's rules differ, which `changed` then lists. Even a rule that leaves the plain
    /// winner's hops as they were can outrank one with conditions.
    Touched,
    All,
}

/// A slice of each version, which share some addresses. Node ids mean the same in both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overlap<'a> {
    pub before: View<'a>,
    pub after: View<'a>,
}

impl<'a> Overlap<'a> {
    /// Appends the overlaps of two versions of a space, which need not be cut alike.
    pub fn list<A: Address>(
        before: &'a Space<A>,
        after: &'a Space<A>,
        scope: Option<&PacketSet>,
        coverage: Coverage,
        overlaps: &mut Vec<Self>,
    ) {
        let add = |slice: &'a Slice<A>| {
            for position in before.position(slice.first)..=before.position(slice.last) {
                overlaps.push(Self { before: before.get(position).view(), after: slice.view() });
            }
        };
        match (coverage, scope) {
            (Coverage::All, Some(scope)) => after.overlapping(scope.spans()).for_each(add),
            (Coverage::All, None) => after.iter().for_each(add),
            _ => after.changed_since(before).for_each(add),
        }
    }

    pub fn for_each_pair(
        &self,
        scope: Option<&PacketSet>,
        coverage: Coverage,
        mut visit: impl FnMut(Pair<'_>),
    ) {
        if scope.is_some_and(|scope| !scope.overlaps(self.after.span)) {
            return;
        }
        let candidates = Candidates::of(self);
        if candidates.nodes.is_empty() && coverage != Coverage::All {
            return;
        }
        let mut wanted =
            if coverage == Coverage::All { vec![self.after.span] } else { candidates.spans() };
        if let Some(scope) = scope {
            let spans = std::mem::take(&mut wanted)
                .into_iter()
                .filter_map(|span| span.overlap(self.after.span));
            spans.for_each(|span| scope.clip(span, |part| wanted.push(part)));
        }
        let mut pieces = self.pieces(&wanted);
        pieces.sort_by_key(|(rows, _)| *rows);
        let (mut spans, mut changed): (Vec<Span>, Vec<NodeId>) = Default::default();
        for group in pieces.chunk_by(|a, b| a.0 == b.0) {
            let rows = group[0].0;
            let (before, after) = (self.before.class(rows.before), self.after.class(rows.after));
            spans.clear();
            spans.extend(group.iter().map(|&(_, span)| span));
            candidates.list(rows, &mut changed);
            if coverage != Coverage::Touched {
                changed.retain(|&node| {
                    !self.same(before.winner(node).hop(), after.winner(node).hop())
                });
            }
            if coverage == Coverage::All || !changed.is_empty() {
                visit(Pair { before, after, spans: &spans, changed: &changed });
            }
        }
    }

    /// The shared addresses within `spans`, which are in order, cut at the bounds of both versions.
    fn pieces(&self, spans: &[Span]) -> Vec<(Rows, Span)> {
        let (old, new) = (self.before.atoms(spans), self.after.atoms(spans));
        let mut pieces: Vec<(Rows, Span)> = Vec::new();
        let (mut left, mut right) = (0, 0);
        while let (Some(&(a, before)), Some(&(b, after))) = (old.get(left), new.get(right)) {
            pieces.extend(a.overlap(b).map(|span| (Rows { before, after }, span)));
            *(if a.last < b.last { &mut left } else { &mut right }) += 1;
        }
        pieces
    }

    fn same(&self, before: Hop, after: Hop) -> bool {
        if before.group().is_some() && after.group().is_some() {
            *self.before.groups.targets(before) == *self.after.groups.targets(after)
        } else {
            before == after
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rows {
    before: RowId,
    after: RowId,
}

/// For each row of either version, the nodes whose best rule for its prefix differs in the other.
/// Only they can have changed their next hops for the classes under it.
struct Candidates<'a> {
    overlap: &'a Overlap<'a>,
    nodes: Vec<NodeId>,
    before: Vec<Range<usize>>,
    after: Vec<Range<usize>>,
}

impl<'a> Candidates<'a> {
    fn of(overlap: &'a Overlap<'a>) -> Self {
        let (old, new) = (&overlap.before, &overlap.after);
        let (before, after) = (vec![0..0; old.rows.len()], vec![0..0; new.rows.len()]);
        let mut candidates = Self { overlap, nodes: Vec::new(), before, after };
        let same_groups =
            std::ptr::eq(old.groups, new.groups) || old.groups.agrees_with(new.groups);
        let order = |view: &View<'_>, row: RowId| {
            let span = view.prefixes.span(row.into());
            (span.first, std::cmp::Reverse(span.last))
        };
        if std::ptr::eq(old.rows, new.rows) {
            // One table, so only edits differ.
            for row in new.row_ids().filter(|&r| old.edits.may_touch(r) || new.edits.may_touch(r)) {
                candidates.after[usize::from(row)] =
                    candidates.add_differing(Rows { before: row, after: row }, true);
            }
            return candidates;
        }
        let mut old_rows = old.row_ids().peekable();
        for row in new.row_ids() {
            while let Some(gone) = old_rows.next_if(|&other| order(old, other) < order(new, row)) {
                candidates.before[usize::from(gone)] = candidates.add_all(old, gone);
            }
            let twin = old_rows.next_if(|&other| order(old, other) == order(new, row));
            candidates.after[usize::from(row)] = match twin {
                Some(twin) => {
                    candidates.add_differing(Rows { before: twin, after: row }, same_groups)
                }
                None => candidates.add_all(new, row),
            };
        }
        for gone in old_rows {
            candidates.before[usize::from(gone)] = candidates.add_all(old, gone);
        }
        candidates
    }

    fn add_all(&mut self, view: &View<'_>, row: RowId) -> Range<usize> {
        let start = self.nodes.len();
        view.for_each_cell(row, |node, _| self.nodes.push(node));
        start..self.nodes.len()
    }

    fn add_differing(&mut self, rows: Rows, same_groups: bool) -> Range<usize> {
        let (overlap, start) = (self.overlap, self.nodes.len());
        let (old, new) = (&overlap.before, &overlap.after);
        let mut compare = |node: NodeId| {
            let (was, is) = (old.cell(rows.before, node), new.cell(rows.after, node));
            if was.outranks(is) || is.outranks(was) || !overlap.same(was.hop(), is.hop()) {
                self.nodes.push(node);
            }
        };
        let (old_row, new_row) = (old.row(rows.before), new.row(rows.after));
        if let Some(patched) = old_row.cells.differences(&new_row.cells).filter(|_| same_groups) {
            let edits = old.edits.of_row(rows.before).chain(new.edits.of_row(rows.after));
            edits.map(|edit| edit.node).chain(patched).for_each(compare);
        } else {
            old.for_each_cell(rows.before, |node, _| compare(node));
            new.for_each_cell(rows.after, |node, _| compare(node));
        }
        start..self.nodes.len()
    }

    fn on_chains(&self, rows: Rows) -> impl Iterator<Item = &Range<usize>> {
        let old = self.overlap.before.class(rows.before).chain();
        let new = self.overlap.after.class(rows.after).chain();
        old.map(|row| &self.before[usize::from(row)])
            .chain(new.map(|row| &self.after[usize::from(row)]))
    }

    /// The widest of the prefixes that have a candidate, in address order.
    fn spans(&self) -> Vec<Span> {
        let Overlap { before, after } = self.overlap;
        let mut spans: Vec<Span> = Vec::new();
        for (view, rows) in [(before, &self.before), (after, &self.after)] {
            let with_candidates = rows.iter().enumerate().filter(|(_, nodes)| !nodes.is_empty());
            spans.extend(with_candidates.map(|(row, _)| view.prefixes.span(row)));
        }
        spans.sort_unstable_by_key(|span| (span.first, std::cmp::Reverse(span.last)));
        spans.dedup_by(|inner, outer| inner.last <= outer.last);
        spans
    }

    fn list(&self, rows: Rows, nodes: &mut Vec<NodeId>) {
        nodes.clear();
        self.on_chains(rows).for_each(|range| nodes.extend_from_slice(&self.nodes[range.clone()]));
        nodes.sort_unstable();
        nodes.dedup();
    }
}
