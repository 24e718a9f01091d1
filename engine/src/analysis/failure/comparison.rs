//! The general way to a what-if's answer: the graphs of each affected class, before and after.

use super::delivery::lost_delivery;
use super::inquiry::{Answer, Inquiry};
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::loops::{Loops, Subject};
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::analysis::fixed_points::sets::OneClass;
use crate::analysis::policy::classes::{CaseScratch, Violations};
use crate::analysis::scope::Versions;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::{Collector, Merge};
use crate::model::packets::tally::{Detail, Tally};
use crate::model::rules::hop::{Hop, LinkId, NodeId};
use crate::store::overlap::{Coverage, Pair};

/// The answer for the packets of `versions`, which are plain.
pub(crate) fn compare(versions: Versions<'_>, inquiry: &Inquiry<'_>) -> Answer {
    let same_sources = inquiry.policies.iter().all(|[old, new]| new.sources_beyond(old).is_empty());
    let coverage =
        if inquiry.outage.is_empty() && same_sources { Coverage::Changed } else { Coverage::All };
    let found = versions.fold(
        coverage,
        |found: &mut Differences, (graphs, scratch): &mut ([Graph; 2], CaseScratch), pair| {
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
struct Differences {
    affected: PacketSetBuilder,
    subgraph: Collector<LinkId>,
    stranded: Collector<NodeId>,
    lost: Collector<NodeId>,
    loops: Loops,
    violations: Violations,
}

impl Differences {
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

        let had_no_route = |v: Vertex| v >= old.len() || old.hop(v) == Hop::NO_ROUTE;
        let exits = [&*old, &*new].map(|graph| {
            Vec::from_iter(
                graph.vertices().map(|v| graph.hop(v) == Hop::NO_ROUTE && had_no_route(v)),
            )
        });
        let lost = lost_delivery([&*old, &*new], &mut OneClass, exits, old.sources());
        for vertex in old.sources() {
            let node = old.node(vertex);
            for &next in old.next(vertex) {
                self.subgraph.add(LinkId { from: node, to: old.node(next) }, pair.spans, || ());
            }
            if is_live(&vertex) && lost[vertex] {
                self.lost.add(node, pair.spans, || ());
            }
        }
    }
}

impl Merge for Differences {
    fn merge(&mut self, other: Self) {
        self.affected.merge(other.affected);
        self.subgraph.merge(other.subgraph);
        self.stranded.merge(other.stranded);
        self.lost.merge(other.lost);
        self.loops.merge(other.loops);
        self.violations.merge(other.violations);
    }
}
