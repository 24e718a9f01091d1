//! Judging classes by a policy, and gathering the violations.

use super::bound::Bound;
use super::judgement::Judgement;
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::loops::Subject;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::analysis::outage::Outage;
use crate::model::address::Span;
use crate::model::answers::violation::{Violation, Witness};
use crate::model::packets::collector::{Collector, Merge};
use crate::model::policy::cause::Cause;
use crate::model::policy::requirement::Policy;
use crate::model::rules::hop::NodeId;
use crate::store::class::Class;
use crate::store::names::Names;

/// One policy, on one class in one state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ClassCase<'a> {
    pub bound: &'a Bound<'a>,
    pub class: Class<'a>,
    pub outage: Option<&'a Outage>,
}

impl<'a> ClassCase<'a> {
    /// The judgement, and the sources that break the policy. A failed node sends nothing, so it is no
    /// source.
    pub fn judge(self, graph: &'a mut Graph) -> (Judgement<'a>, Vec<usize>) {
        self.bound.load(graph, self.class, self.outage);
        let judgement = Judgement::of_class(self.bound, graph);
        let sends = |node: NodeId| {
            self.outage.is_none_or(|outage| !outage.nodes.contains(&node))
                && !self.bound.passes_over(node)
        };
        let broken =
            graph.sources().filter(|&v| judgement.is_broken_from(v) && sends(graph.node(v)));
        let broken = broken.collect();
        (judgement, broken)
    }

    /// The sources that break the policy, sorted.
    pub fn offenders(self, graph: &mut Graph) -> Vec<NodeId> {
        let (judgement, broken) = self.judge(graph);
        judgement.graph.sorted_nodes(&broken)
    }
}

/// Scratch space for judging cases.
#[derive(Debug, Default)]
pub(crate) struct CaseScratch {
    pub graph: Graph,
    pub other: Graph,
    pub covered: Vec<Span>,
}

/// Gathers violations by the index of the policy, and source.
#[derive(Debug, Default)]
pub(crate) struct Violations(Collector<(usize, NodeId), Witness>);

impl Violations {
    /// Adds the sources that break the policy in `case`, but not in `unless`.
    pub fn add(
        &mut self,
        index: usize,
        scratch: &mut CaseScratch,
        case: ClassCase<'_>,
        unless: Option<ClassCase<'_>>,
        spans: &[Span],
        names: &Names,
    ) {
        if !case.bound.clip(spans, &mut scratch.covered) {
            return;
        }
        let (judgement, mut broken) = case.judge(&mut scratch.graph);
        let graph = judgement.graph;
        if let Some(unless) = unless.filter(|_| !broken.is_empty()) {
            let excused = unless.offenders(&mut scratch.other);
            broken.retain(|&source| excused.binary_search(&graph.node(source)).is_err());
        }
        let subject = Subject { class: case.class, spans: &scratch.covered, names };
        broken.into_iter().for_each(|source| self.add_source(index, &judgement, source, subject));
    }

    pub fn add_source(
        &mut self,
        index: usize,
        judgement: &Judgement<'_>,
        source: Vertex,
        subject: Subject<'_>,
    ) {
        let key = (index, judgement.graph.node(source));
        self.0.add(key, subject.spans, || witness(judgement, source, subject));
    }

    /// Adds packets for which the source itself has no route.
    pub fn add_unrouted(&mut self, index: usize, source: NodeId, spans: &[Span], names: &Names) {
        self.0.add((index, source), spans, || Witness {
            path: names.nodes([source]),
            rules: Vec::new(),
            cause: Cause::NoRoute,
        });
    }

    /// In no order, each with the index of its policy.
    pub fn finish(self, policies: &[Policy], names: &Names) -> Vec<(usize, Violation)> {
        let violation = |((index, source), packets, witness): ((usize, NodeId), _, _)| {
            Some((index, Violation::new(&policies[index], names.node(source), packets, witness)?))
        };
        self.0.finish().filter_map(violation).collect()
    }
}

impl Merge for Violations {
    fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
    }
}

fn witness(judgement: &Judgement<'_>, source: usize, subject: Subject<'_>) -> Witness {
    let (graph, (path, cause)) = (judgement.graph, judgement.witness(source, |_| true));
    let ruled = &path[..path.len() - usize::from(!cause.is_ruled())];
    let rules = ruled.iter().filter_map(|&v| graph.rule(v, subject.class, subject.names)).collect();
    Witness { path: subject.names.nodes(path.iter().map(|&v| graph.node(v))), rules, cause }
}
