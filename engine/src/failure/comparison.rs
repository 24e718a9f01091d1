//! The general way to a what-if's answer: the graphs of each affected class, before and after.

use super::inquiry::{Answer, Inquiry};
use crate::graph::forwarding::{Graph, Vertex};
use crate::graph::loops::{Loops, Subject};
use crate::graph::paths::Paths;
use crate::packets::collector::{Collector, Merge};
use crate::packets::set::PacketSetBuilder;
use crate::packets::tally::{Detail, Tally};
use crate::policy::violations::{Scratch, Violations};
use crate::query::delta_graph::DeltaGraph;
use crate::rules::hop::{Hop, LinkId, NodeId};
use crate::store::overlap::{Coverage, Pair};

/// The answer for the packets of `delta`, which are plain.
pub(super) fn compare(delta: &DeltaGraph, inquiry: &Inquiry<'_>) -> Answer {
    let same_sources = inquiry.policies.iter().all(|[old, new]| new.sources_beyond(old).is_empty());
    let coverage =
        if inquiry.outage.is_empty() && same_sources { Coverage::Changed } else { Coverage::All };
    let found = delta.fold(
        coverage,
        |found: &mut Found, (graphs, scratch): &mut ([Graph; 2], Scratch), pair| {
            let is_cut = |&from: &NodeId| {
                pair.before.targets(from).iter().any(|&to| inquiry.down.cuts(LinkId { from, to }))
            };
            let is_affected = !pair.changed.is_empty() || inquiry.senders.iter().any(is_cut);
            if is_affected {
                found.add(pair, inquiry, graphs);
            }
            if is_affected || !same_sources {
                inquiry.judge(pair, scratch, &mut found.violations);
            }
        },
    );
    let losses = |found: Collector<NodeId>| {
        Vec::from_iter(found.finish().map(|(node, packets, ())| (node, packets)))
    };
    let (stranded_at, mut stranded) = (losses(found.stranded), PacketSetBuilder::default());
    stranded_at.iter().for_each(|(_, packets)| stranded.add(packets));
    let detail = inquiry.subgraph.unwrap_or(Detail::Counts);
    Answer {
        affected: found.affected.finish().into(),
        stranded: stranded.finish().into(),
        stranded_at,
        lost: losses(found.lost),
        subgraph: found
            .subgraph
            .finish()
            .map(|(link, packets, ())| (link, Tally::of(packets, detail)))
            .collect(),
        loops: found.loops,
        violations: found.violations,
    }
}

#[derive(Debug, Default)]
struct Found {
    affected: PacketSetBuilder,
    subgraph: Collector<LinkId>,
    stranded: Collector<NodeId>,
    lost: Collector<NodeId>,
    loops: Loops,
    violations: Violations,
}

impl Found {
    /// Compares the graphs of affected packets before and after.
    fn add(&mut self, pair: Pair<'_>, inquiry: &Inquiry<'_>, [old, new]: &mut [Graph; 2]) {
        let Inquiry { outage, names, .. } = *inquiry;
        old.load_all(pair.before, None);
        let nodes: Vec<NodeId> = old.nodes().chain(pair.changed.iter().copied()).collect();
        // The first vertices of `new` are those of `old`, under the same numbers.
        new.load(pair.after, &nodes, Some(outage));

        self.affected.extend(pair.spans);
        let subject = Subject { class: pair.after, spans: pair.spans, names };
        self.loops.add((), new, subject, |from, to| pair.is_new(from, to));

        let is_live = |vertex: &Vertex| !outage.nodes.contains(&old.node(*vertex));
        for vertex in old.sources().filter(is_live) {
            if !old.hop(vertex).is_end() && new.hop(vertex).strands() {
                self.stranded.add(old.node(vertex), pair.spans, || ());
            }
        }
        if inquiry.subgraph.is_none() {
            return;
        }

        let was_exit = |v: Vertex| v >= old.len() || old.hop(v) == Hop::NO_ROUTE;
        let ends = |graph: &Graph| {
            let is_exit = |v: Vertex| graph.hop(v) == Hop::NO_ROUTE && was_exit(v);
            let paths = Paths::of(graph);
            let local = paths.leading_to(|v| graph.hop(v) == Hop::LOCAL, |_| true);
            (local, paths.leading_to(is_exit, |_| true))
        };
        let ((was_local, exited), (is_local, exits)) = (ends(old), ends(new));
        for vertex in old.sources() {
            let node = old.node(vertex);
            for &next in old.next(vertex) {
                self.subgraph.add(LinkId { from: node, to: old.node(next) }, pair.spans, || ());
            }
            if is_live(&vertex)
                && !is_local[vertex]
                && (was_local[vertex] || exited[vertex] && !exits[vertex])
            {
                self.lost.add(node, pair.spans, || ());
            }
        }
    }
}

impl Merge for Found {
    fn merge(&mut self, other: Self) {
        self.affected.merge(other.affected);
        self.subgraph.merge(other.subgraph);
        self.stranded.merge(other.stranded);
        self.lost.merge(other.lost);
        self.loops.merge(other.loops);
        self.violations.merge(other.violations);
    }
}
