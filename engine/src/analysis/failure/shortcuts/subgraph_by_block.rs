//! What a failure means for the rest of the network: the links that carried the affected packets, and the sources
//! that lose delivery. It takes 64 atoms at a time, in address order, so that no set has to be sorted.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::labels::Labels;
use crate::analysis::classes::block::Mask;
use crate::analysis::failure::inquiry::{Answer, Inquiry};
use crate::model::address::Span;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::count::Count;
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::{Detail, Tally};
use crate::model::rules::hop::{Hop, LinkId, NodeId};
use crate::model::rules::indexes::members;
use crate::store::class::View;
use crate::store::row::RowId;
use crate::store::slice::Shape;

/// One set of packets in the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Key {
    Affected,
    Stranded,
    StrandedAt(NodeId),
    Lost(NodeId),
    Link(LinkId),
}

/// The affected atoms of a stretch of addresses, and which of them are in each set.
#[derive(Debug, Default)]
pub(super) struct AtomSets {
    atoms: Vec<Span>,
    /// The position of a block's first atom, rising, and its members.
    sets: HashMap<Key, Vec<(usize, Mask)>>,
}

impl AtomSets {
    fn add(&mut self, key: Key, first: usize, mask: Mask) {
        if mask != 0 {
            let blocks = self.sets.entry(key).or_default();
            let earlier = blocks.pop_if(|block| block.0 == first).map_or(0, |block| block.1);
            blocks.push((first, mask | earlier));
        }
    }

    /// Turns stretches, which are in address order, into sets.
    pub fn write(all: &[Self], subgraph: Detail, answer: &mut Answer) {
        let keys: HashSet<Key> = all.iter().flat_map(|marks| marks.sets.keys().copied()).collect();
        let tally = |key: Key| {
            let blocks = || {
                all.iter().flat_map(|marks| {
                    marks
                        .sets
                        .get(&key)
                        .into_iter()
                        .flatten()
                        .map(|&(first, mask)| (&marks.atoms[first..], mask))
                })
            };
            let spans =
                blocks().flat_map(|(atoms, mask)| members(mask).map(|position| atoms[position]));
            if subgraph == Detail::Counts && matches!(key, Key::Link(_)) {
                return (key, Tally { count: Count::of_spans(spans), ..Tally::default() });
            }
            let mut set = PacketSetBuilder::default();
            set.reserve_ipv4(blocks().map(|(_, mask)| mask.count_ones() as usize).sum());
            spans.for_each(|span| set.push(span));
            (key, set.finish().into())
        };
        (answer.affected.set, answer.stranded.set) =
            (Some(PacketSet::default()), Some(PacketSet::default()));
        for (key, tally) in
            Vec::from_iter(keys).into_par_iter().map(tally).collect::<Vec<(Key, Tally)>>()
        {
            match key {
                Key::Affected => answer.affected = tally,
                Key::Stranded => answer.stranded = tally,
                Key::StrandedAt(node) => {
                    answer.stranded_at.extend(tally.set.map(|set| (node, set)))
                }
                Key::Lost(node) => answer.lost.extend(tally.set.map(|set| (node, set))),
                Key::Link(link) => answer.subgraph.push((link, tally)),
            }
        }
    }
}

/// The atoms for which a path ends at `@local` and at a node that never had a route: before, and then after.
type Arrivals = [Mask; 4];

#[derive(Clone, Copy, Debug, Default)]
struct State {
    is_listed: bool,
    is_queued: bool,
    routed: Mask,
    /// The atoms that the node sent over a failed link.
    hit: Mask,
    ends: Arrivals,
    /// The position of the last link to it, plus one.
    last_link: usize,
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    from: NodeId,
    takers: Arrivals,
    /// What the `last_link` of its far end said before it.
    earlier: usize,
}

pub(super) struct SubgraphBuilder<'a> {
    inquiry: &'a Inquiry<'a>,
    shape: Shape,
    marks: AtomSets,
    /// The position of the block's first atom.
    first: usize,
    labels: Labels,
    /// By node id. All default but those of `nodes`.
    states: Vec<State>,
    nodes: Vec<NodeId>,
    edges: Vec<Edge>,
}

impl<'a> SubgraphBuilder<'a> {
    pub fn new(inquiry: &'a Inquiry<'a>, shape: Shape) -> Self {
        let (marks, labels, nodes, edges, states) = Default::default();
        Self { inquiry, shape, marks, first: 0, labels, states, nodes, edges }
    }

    /// `hits` are sorted: each class with each node that sends it over a failed link.
    pub fn add(&mut self, view: &View<'_>, scope: Option<&PacketSet>, hits: &[(RowId, NodeId)]) {
        if hits.is_empty() {
            return;
        }
        self.states.resize(self.shape.nodes, State::default());
        hits.iter().for_each(|hit| view.class(hit.0).prefetch());
        let mut spans: Vec<Span> = Vec::from_iter(scope.is_none().then_some(view.span));
        scope.into_iter().for_each(|scope| scope.clip(view.span, |part| spans.push(part)));
        // By row, where its hits start. Rows without any have an empty part.
        let mut starts: Vec<usize> = vec![0; view.rows.len() + 1];
        hits.iter().for_each(|hit| starts[usize::from(hit.0) + 1] += 1);
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        for (span, row) in view.atoms(&spans) {
            if let Some(&[start, end]) = starts.get(usize::from(row)..usize::from(row) + 2)
                && start < end
            {
                self.add_atom(view, span, &hits[start..end]);
            }
        }
    }

    fn add_atom(&mut self, view: &View<'_>, span: Span, hits: &[(RowId, NodeId)]) {
        let (class, Inquiry { outage, down, .. }) = (view.class(hits[0].0), *self.inquiry);
        let bit: Mask = 1 << (self.marks.atoms.len() - self.first);
        if bit == 1 {
            self.labels.start(self.shape);
        }
        self.marks.atoms.push(span);
        self.labels.add(class, bit);
        for &(_, from) in hits {
            let hop =
                outage.reactions.at(from).survivor(class, from, |link| down.cuts(link)).1.hop();
            let state = self.state(from);
            state.hit |= bit;
            state.ends[2] |= if hop == Hop::LOCAL { bit } else { 0 };
            if hop.strands() && !down.nodes.contains(&from) {
                [Key::Stranded, Key::StrandedAt(from)]
                    .into_iter()
                    .for_each(|key| self.marks.add(key, self.first, bit));
            }
            for &to in
                view.groups.targets(hop).iter().filter(|&&to| !down.cuts(LinkId { from, to }))
            {
                self.link(from, to, [0, 0, bit, bit]);
            }
        }
        if bit.leading_zeros() == 0 {
            self.close_block();
        }
    }

    fn state(&mut self, node: NodeId) -> &mut State {
        let state = &mut self.states[node.index()];
        self.nodes.extend((!std::mem::replace(&mut state.is_listed, true)).then_some(node));
        state
    }

    fn link(&mut self, from: NodeId, to: NodeId, takers: Arrivals) {
        let position = self.edges.len() + 1;
        let earlier = std::mem::replace(&mut self.state(to).last_link, position);
        self.edges.push(Edge { from, takers, earlier });
    }

    #[inline(never)]
    fn close_block(&mut self) {
        let all = Mask::MAX >> (Mask::BITS as usize + self.first - self.marks.atoms.len());
        self.marks.add(Key::Affected, self.first, all);
        let mut labels = std::mem::take(&mut self.labels);
        labels.finish();
        for (_, from, hop, takers) in labels.taken().filter(|taken| taken.2 != Hop::NO_ROUTE) {
            let (state, before) = (self.state(from), takers.healthy);
            let (after, local) = (before & !state.hit, if hop == Hop::LOCAL { before } else { 0 });
            state.routed |= before;
            (state.ends[0], state.ends[2]) = (state.ends[0] | local, state.ends[2] | local);
            for &to in labels.slots.targets(hop).iter() {
                self.marks.add(Key::Link(LinkId { from, to }), self.first, before);
                self.link(from, to, [before, before, after, after]);
            }
        }
        self.labels = labels;
        self.pass_upstream();
        for node in self.nodes.drain(..) {
            let State { routed, ends: [was_local, exited, is_local, exits], .. } =
                std::mem::take(&mut self.states[node.index()]);
            if !self.inquiry.down.nodes.contains(&node) {
                self.marks.add(
                    Key::Lost(node),
                    self.first,
                    routed & !is_local & (was_local | exited & !exits),
                );
            }
        }
        self.edges.clear();
        self.first = self.marks.atoms.len();
    }

    fn pass_upstream(&mut self) {
        for node in &self.nodes {
            let state = &mut self.states[node.index()];
            (state.ends[1], state.ends[3], state.is_queued) = (!state.routed, !state.routed, true);
        }
        let mut queue: VecDeque<NodeId> = self.nodes.iter().copied().collect();
        while let Some(node) = queue.pop_front() {
            self.states[node.index()].is_queued = false;
            let State { ends, last_link: mut position, .. } = self.states[node.index()];
            while let Some(edge) = self.edges.get(position.wrapping_sub(1)) {
                let (state, mut gained) = (&mut self.states[edge.from.index()], 0);
                for ((own, next), takers) in state.ends.iter_mut().zip(ends).zip(edge.takers) {
                    gained |= next & takers & !*own;
                    *own |= next & takers;
                }
                if gained != 0 && !std::mem::replace(&mut state.is_queued, true) {
                    queue.push_back(edge.from);
                }
                position = edge.earlier;
            }
        }
    }

    pub fn finish(mut self) -> AtomSets {
        if self.first < self.marks.atoms.len() {
            self.close_block();
        }
        self.marks
    }
}
