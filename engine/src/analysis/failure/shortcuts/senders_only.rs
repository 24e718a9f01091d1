//! A what-if in which no rule changes. Only the *senders*, the nodes in front of a failure, decide anew, so their cells
//! alone tell which classes are affected.

use rayon::prelude::*;

use super::subgraph_by_block::{AtomSets, SubgraphBuilder};
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::loops::{Loops, Subject};
use crate::analysis::classes::sizes::Sizes;
use crate::analysis::classes::walk::{NextHops, Walker};
use crate::analysis::failure::effect::Degraded;
use crate::analysis::failure::inquiry::{Answer, Inquiry};
use crate::analysis::policy::classes::{CaseScratch, Violations};
use crate::analysis::scope::Scope;
use crate::model::address::Span;
use crate::model::packets::collector::Merge;
use crate::model::packets::count::Count;
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::{Hop, LinkId, NodeId};
use crate::store::cell::Cell;
use crate::store::class::{Class, View};
use crate::store::overlap::Pair;
use crate::store::prefetch::prefetch;
use crate::store::row::{ROOT, Row, RowId};

/// The answer for the packets of `scope`, which are plain.
pub(crate) fn from_senders(scope: Scope<'_>, inquiry: &Inquiry<'_>) -> Answer {
    let views = if inquiry.senders.is_empty() { Vec::new() } else { scope.views() };
    let share = views.len().div_ceil(4 * rayon::current_num_threads()).max(2);
    let of_share = |views: &[View<'_>]| {
        let (mut senders, mut found) = (Senders::default(), Share::default());
        let mut subgraph =
            inquiry.subgraph.map(|_| SubgraphBuilder::new(inquiry, scope.network.shape()));
        for (position, view) in views.iter().enumerate() {
            let rows = |ahead: usize| views.get(position + ahead).map_or(&[][..], |view| view.rows);
            views.get(position + 1).into_iter().for_each(View::prefetch_prefixes);
            senders.find_hits(view, [rows(1), rows(2)], inquiry);
            senders.add(view, scope.packets, inquiry, &mut found);
            subgraph
                .iter_mut()
                .for_each(|subgraph| subgraph.add(view, scope.packets, &senders.hits));
        }
        found.sets.extend(subgraph.map(SubgraphBuilder::finish));
        found
    };
    let found = views.par_chunks(share).map(of_share).reduce(Share::default, Merge::merged);
    let mut answer =
        Answer { loops: found.loops, violations: found.violations, ..Answer::default() };
    (answer.affected.count, answer.stranded.count) = (found.affected, found.stranded);
    inquiry
        .subgraph
        .into_iter()
        .for_each(|detail| AtomSets::write(&found.sets, detail, &mut answer));
    answer
}

/// The answer for some neighbouring slices.
#[derive(Debug, Default)]
struct Share {
    affected: Count,
    stranded: Count,
    loops: Loops,
    violations: Violations,
    /// In address order.
    sets: Vec<AtomSets>,
}

impl Merge for Share {
    fn merge(&mut self, other: Self) {
        (self.affected, self.stranded) =
            (self.affected.plus(other.affected), self.stranded.plus(other.stranded));
        self.loops.merge(other.loops);
        self.violations.merge(other.violations);
        self.sets.merge(other.sets);
    }
}

/// What the senders do in one slice, and scratch space.
#[derive(Debug, Default)]
struct Senders {
    /// Each class with each node that sends it over a failed link, sorted.
    hits: Vec<(RowId, NodeId)>,
    /// By row, the winner at one node, and last no rule.
    winners: Vec<Cell>,
    sizes: Sizes,

    spans: Vec<Span>,
    /// The nodes that fall back on other next hops for one class, with those.
    detours: Vec<(NodeId, Hop)>,

    walker: Walker,
    graph: Graph,
    scratch: CaseScratch,
}

impl Senders {
    /// Also asks for the cells of the `next` view, and for the rows of the one after. It does so a row at a time,
    /// since a processor drops a burst of such hints.
    #[inline(never)]
    fn find_hits(&mut self, view: &View<'_>, [next, later]: [&[Row]; 2], inquiry: &Inquiry<'_>) {
        let (rows, mut count) = (view.rows.len(), 0);
        self.winners.clear();
        self.winners.resize(rows + 1, Cell::EMPTY);
        for links in inquiry.down.links.chunk_by(|a, b| a.from == b.from) {
            let from = links[0].from;
            let is_cut = |to: NodeId| {
                if let [only] = links {
                    only.to == to
                } else {
                    links.binary_search(&LinkId { from, to }).is_ok()
                }
            };
            let look_ahead = |position: usize| {
                next.get(position).into_iter().for_each(|row| row.cells.prefetch(from));
                prefetch(later, position.min(later.len().saturating_sub(1)));
            };
            self.hits.resize(count + rows, (ROOT, from));
            for (id, row) in view.row_ids().zip(view.rows) {
                look_ahead(id.into());
                let winner =
                    view.cell(id, from).over(self.winners[usize::from(row.parent).min(rows)]);
                self.winners[usize::from(id)] = winner;
                self.hits[count] = (id, from);
                count += usize::from(match winner.hop().group() {
                    None => is_cut(winner.hop().node().unwrap_or(NodeId::UNKNOWN)),
                    Some(_) => view.groups.targets(winner.hop()).iter().copied().any(is_cut),
                });
            }
            (rows..next.len().max(later.len())).for_each(look_ahead);
        }
        self.hits.truncate(count);
        if inquiry.senders.len() > 1 {
            self.hits.sort();
        }
    }

    #[inline(never)]
    fn add(
        &mut self,
        view: &View<'_>,
        scope: Option<&PacketSet>,
        inquiry: &Inquiry<'_>,
        found: &mut Share,
    ) {
        let hits = std::mem::take(&mut self.hits);
        if !hits.is_empty() {
            self.sizes.load(view, scope, !inquiry.policies.is_empty());
        }
        for hits in hits.chunk_by(|a, b| a.0 == b.0) {
            let class = view.class(hits[0].0);
            let count = self.sizes.of(class, scope, &mut self.spans);
            if count.is_zero() {
                continue;
            }
            let degraded = Degraded {
                class,
                healthy: &class,
                is_cut: |link: LinkId| inquiry.down.cuts(link),
                reactions: &inquiry.outage.reactions,
            };
            let mut is_stranded = false;
            self.detours.clear();
            for &(_, node) in hits {
                let new = degraded.survivor(node);
                is_stranded |= new.strands() && !inquiry.down.nodes.contains(&node);
                if !new.is_end() && (new.group().is_none() || new != class.hop(node)) {
                    self.detours.push((node, new));
                }
            }
            if !self.detours.is_empty() {
                self.add_loops(class, &degraded, scope, inquiry, &mut found.loops);
            }
            found.affected = found.affected.plus(count);
            found.stranded =
                found.stranded.plus(if is_stranded { count } else { Count::default() });
            let pair = Pair { before: class, after: class, spans: &self.spans, changed: &[] };
            inquiry.judge(pair, &mut self.scratch, &mut found.violations);
        }
        self.hits = hits;
    }

    /// Adds the loops that the detours start.
    #[inline(always)]
    fn add_loops(
        &mut self,
        class: Class<'_>,
        degraded: &impl NextHops,
        scope: Option<&PacketSet>,
        inquiry: &Inquiry<'_>,
        loops: &mut Loops,
    ) {
        let closes_loop = |&(node, new): &(NodeId, Hop)| {
            self.walker.closes_loop(degraded, node, class.hop(node), new)
        };
        if self.detours.len() > inquiry.tuning.detours || self.detours.iter().any(closes_loop) {
            class.spans(scope, &mut self.spans);
            let nodes = Vec::from_iter(self.detours.iter().map(|&(node, _)| node));
            self.graph.load(class, &nodes, Some(inquiry.outage));
            let subject = Subject { class, spans: &self.spans, names: inquiry.names };
            loops.add((), &self.graph, subject, |from, to| !class.targets(from).contains(&to));
        }
    }
}
