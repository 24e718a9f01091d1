//! Checking policies on a whole network, and gathering their violations.

use std::fmt;

use super::bound::Bound;
use super::judge::{Cause, Judgement};
use super::requirement::Policy;
use crate::graph::forwarding::{Graph, Vertex};
use crate::graph::loops::Subject;
use crate::graph::outage::Outage;
use crate::headers::packet::Packet;
use crate::packets::address::Span;
use crate::packets::collector::{Collector, Merge};
use crate::packets::set::PacketSet;
use crate::query::error::QueryError;
use crate::query::scope::Query;
use crate::rules::hop::NodeId;
use crate::rules::node::Node;
use crate::rules::rule::Rule;
use crate::rules::uncertainty::Uncertainty;
use crate::states::merge::merged;
use crate::states::policies;
use crate::store::class::Class;
use crate::store::names::Names;

/// The packets for which one source breaks one policy, with a witness.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Violation {
    /// The policy's name.
    pub policy: String,
    /// Where the packets start.
    pub source: Node,
    /// The packets.
    pub packets: PacketSet,
    /// The lowest of them, as it starts.
    pub example: Packet,
    /// A path of that one which breaks the policy, from the source on.
    pub path: Vec<Node>,
    /// The rules that send it along the path, and the one that ends the path, if any.
    pub rules: Vec<Rule>,
    /// What is wrong with the path.
    pub cause: Cause,
    /// Set if [forks](Node::fork) decide whether some of the packets break the policy.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub uncertainty: Option<Uncertainty>,
}

impl Violation {
    /// Whether the violation is only possible: no packet breaks the policy whichever way the forks go.
    pub fn is_possible(&self) -> bool {
        self.uncertainty.as_ref().is_some_and(|own| own.certain.is_empty())
    }

    /// `None` without packets.
    pub(crate) fn new(
        policy: &Policy,
        source: &Node,
        packets: PacketSet,
        witness: Witness,
    ) -> Option<Self> {
        let (policy, source, Witness { path, rules, cause }) =
            (policy.name().to_owned(), source.clone(), witness);
        let example = packets.example()?;
        Some(Self { policy, source, example, packets, path, rules, cause, uncertainty: None })
    }

    /// Takes in other packets of the same policy and source. The witness of the lower example stands.
    fn absorb(&mut self, other: Self) {
        let packets = self.packets.union(&other.packets);
        if other.example < self.example {
            *self = other;
        }
        self.packets = packets;
    }
}

/// For example `policy "web" is broken from a for 10.0.0.0/8: a -> b is dropped`.
impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { policy, source, packets, path, cause, .. } = self;
        let path = path.join(" -> ");
        write!(f, "policy {policy:?} is broken from {source} for {packets}: {path} {cause}")
    }
}

impl Query<'_> {
    /// The violations of `policies`, in their order and then by source.
    ///
    /// # Errors
    ///
    /// If a policy fails [`Policy::validate`].
    pub fn violations(&self, policies: &[Policy]) -> Result<Vec<Violation>, QueryError> {
        let (names, bounds) = (&self.network.names, Bound::all(policies, self.network)?);
        let found =
            self.split().0.fold(|found: &mut Violations, scratch: &mut Scratch, class, spans| {
                for (index, bound) in bounds.iter().enumerate() {
                    let case = Case { bound, class, outage: None };
                    found.add(index, scratch, case, None, spans, names);
                }
            });
        let case = |index: usize| policies::Case {
            network: self.network,
            bound: &bounds[index],
            outage: None,
        };
        Ok(found.finish(policies, names, case, |index| {
            let case = case(index);
            let packets = policies::packets_with_fields(&[self.network], self.scope(), case.bound)?;
            Some(case.witnessed(case.offenders(&packets, None)))
        }))
    }
}

/// One policy, on one class in one state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Case<'a> {
    pub bound: &'a Bound<'a>,
    pub class: Class<'a>,
    pub outage: Option<&'a Outage>,
}

impl<'a> Case<'a> {
    /// The judgement, and the sources that break the policy. A failed node sends nothing, so it is no
    /// source.
    pub fn judge(self, graph: &'a mut Graph) -> (Judgement<'a>, Vec<usize>) {
        self.bound.load(graph, self.class, self.outage);
        let judgement = Judgement::new(self.bound, graph);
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
        judgement.graph().sorted_nodes(&broken)
    }
}

/// Scratch space for judging cases.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    pub graph: Graph,
    pub other: Graph,
    pub covered: Vec<Span>,
}

#[derive(Debug)]
pub(crate) struct Witness {
    pub path: Vec<Node>,
    pub rules: Vec<Rule>,
    pub cause: Cause,
}

/// Gathers violations by the index of the policy, and source.
#[derive(Debug, Default)]
pub(crate) struct Violations(Collector<(usize, NodeId), Witness>);

impl Violations {
    /// Adds the sources that break the policy in `case`, but not in `unless`.
    pub fn add(
        &mut self,
        index: usize,
        scratch: &mut Scratch,
        case: Case<'_>,
        unless: Option<Case<'_>>,
        spans: &[Span],
        names: &Names,
    ) {
        if !case.bound.clip(spans, &mut scratch.covered) {
            return;
        }
        let (judgement, mut broken) = case.judge(&mut scratch.graph);
        let graph = judgement.graph();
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
        let key = (index, judgement.graph().node(source));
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

    /// Sorted by policy and source. `with_fields` adds those of a policy that the plain algorithms leave out.
    pub fn finish<'a>(
        self,
        policies: &[Policy],
        names: &Names,
        case: impl Fn(usize) -> policies::Case<'a>,
        with_fields: impl Fn(usize) -> Option<Vec<Violation>>,
    ) -> Vec<Violation> {
        let mut found: Vec<_> = self.0.finish().collect();
        found.sort_unstable_by_key(|&((index, source), ..)| (index, names.node(source)));
        let plain = found.into_iter().filter_map(|((index, source), packets, witness)| {
            Some((index, Violation::new(&policies[index], names.node(source), packets, witness)?))
        });
        let others = (0..policies.len()).flat_map(|index| {
            with_fields(index).into_iter().flatten().map(move |violation| (index, violation))
        });
        let key = |(index, violation): &(usize, Violation)| (*index, violation.source.clone());
        let all = merged(plain.collect(), others, key, |kept, other| kept.1.absorb(other.1));
        let settled = |(index, mut violation): (usize, Violation)| {
            case(index).settle(&mut violation);
            violation
        };
        all.into_iter().map(settled).collect()
    }
}

impl Merge for Violations {
    fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
    }
}

fn witness(judgement: &Judgement<'_>, source: usize, subject: Subject<'_>) -> Witness {
    let (graph, (path, cause)) = (judgement.graph(), judgement.witness(source));
    let ruled = &path[..path.len() - usize::from(!cause.is_ruled())];
    let rules = ruled.iter().filter_map(|&v| graph.rule(v, subject.class, subject.names)).collect();
    Witness { path: subject.names.nodes(path.iter().map(|&v| graph.node(v))), rules, cause }
}
