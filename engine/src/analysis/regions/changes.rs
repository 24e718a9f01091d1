//! Where two versions differ, for sets of headers.

use super::cycles::gained;
use super::forwarding::{Forwarding, Way};
use super::region::{Region, Work, Written};
use super::states::Outcomes;
use crate::analysis::scope::Versions;
use crate::model::address::Span;
use crate::model::headers::conditions::Conditions;
use crate::model::headers::diagrams::Set;
use crate::model::limit::TooComplex;
use crate::model::packets::collector::Merge;
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::NodeId;
use crate::store::field_rules::FieldRules;
use crate::store::overlap::Coverage;
use crate::store::tuning::Tuning;

/// Where two versions may forward differently. They agree on every other packet, and at every other node.
#[derive(Debug, Default)]
pub(crate) struct Touched {
    /// Sorted.
    pub nodes: Vec<NodeId>,
    pub packets: PacketSet,
}

/// Gathers what was touched.
#[derive(Debug, Default)]
pub(crate) struct Touches {
    nodes: Vec<NodeId>,
    rules: Vec<(Span, Conditions)>,
}

impl Touches {
    pub fn add(&mut self, node: NodeId, span: Span, conditions: &Conditions) {
        self.nodes.push(node);
        self.rules.push((span, conditions.clone()));
    }

    fn destinations(&self) -> PacketSet {
        PacketSet::of_spans(self.rules.iter().map(|rule| rule.0))
    }

    /// What was touched of `scope`.
    pub fn finish(mut self, scope: &PacketSet) -> Result<Touched, TooComplex> {
        let in_scope = self.destinations().intersection(scope);
        self.nodes.sort_unstable();
        self.nodes.dedup();
        self.rules.sort_unstable_by(|a, b| (&a.1, a.0).cmp(&(&b.1, b.0)));
        let alike = || self.rules.chunk_by(|a, b| a.1 == b.1);
        if in_scope.is_empty() || alike().count() > Tuning::TOUCHED_CONDITIONS {
            return Ok(Touched { nodes: self.nodes, packets: in_scope });
        }
        let mut matching = alike().map(|rules| {
            let destinations = PacketSet::of_spans(rules.iter().map(|rule| rule.0));
            PacketSet::meeting(
                destinations.intersection(&in_scope.destinations()).spans(),
                &rules[0].1,
            )
        });
        let first = matching.next().transpose()?.unwrap_or_default();
        let packets = matching.try_fold(first, |all, more| all.try_union(&more?))?;
        let packets =
            if scope.is_partial() { packets.try_intersection(&in_scope)? } else { packets };
        Ok(Touched { nodes: self.nodes, packets })
    }
}

impl Merge for Touches {
    fn merge(&mut self, mut other: Self) {
        self.nodes.append(&mut other.nodes);
        self.rules.append(&mut other.rules);
    }
}

/// The ways from one node in both versions.
#[derive(Debug, Default)]
pub(crate) struct Comparison {
    pub old: Vec<Way>,
    pub new: Vec<Way>,
}

impl Comparison {
    pub fn at(
        work: &mut Work,
        [before, after]: [&Forwarding<'_>; 2],
        region: &Region<'_>,
        node: NodeId,
    ) -> Self {
        let mut both = Self::default();
        before.ways(work, region, (node, Written::NOTHING), &mut both.old);
        after.ways(work, region, (node, Written::NOTHING), &mut both.new);
        both
    }

    /// The packets whose successors or ends differ.
    pub fn moved(&self, work: &mut Work, region: &Region<'_>) -> Set {
        let mut moved = Set::NONE;
        for (from, to) in [(&self.old, &self.new), (&self.new, &self.old)] {
            let (was, is) = (Outcomes::of(&mut work.sets, from), Outcomes::of(&mut work.sets, to));
            let ends = [
                work.sets.minus(is.dropped, was.dropped),
                work.sets.minus(is.lost, was.lost),
                work.sets.minus(is.delivered, was.delivered),
            ];
            for set in gained(work, region, from, to).into_iter().map(|way| way.set).chain(ends) {
                moved = work.sets.or(moved, set);
            }
        }
        moved
    }
}

impl Versions<'_> {
    pub fn touched(&self, scope: &PacketSet) -> Result<Touched, TooComplex> {
        let mut touches =
            self.over(scope).fold(Coverage::Touched, |touches: &mut Touches, (), pair| {
                touches.nodes.extend(pair.changed);
                touches.rules.extend(pair.spans.iter().map(|&span| (span, Conditions::default())));
            });
        for rule in FieldRules::differences(self.before.fields(), self.after.fields()) {
            touches.add(rule.node, rule.span, rule.rule.conditions());
        }
        touches.finish(scope)
    }

    /// The part of `scope` that, as it starts anywhere, may come to be one of the packets of `touched`.
    pub fn upstream(
        &self,
        scope: &PacketSet,
        touched: impl Fn(&PacketSet) -> Result<PacketSet, TooComplex>,
    ) -> Result<PacketSet, TooComplex> {
        let outlines = || self.both().into_iter().filter_map(|n| Some(&n.fields()?.outline));
        if !outlines().any(|outline| outline.has_rewrites) {
            return touched(scope);
        }
        let written = outlines().fold(PacketSet::new(), |all, own| all.union(&own.written));
        let mut packets = touched(&scope.destinations().union(&written))?.destinations();
        if !packets.intersection(&written).is_empty() {
            outlines().try_for_each(|outline| packets.absorb(&outline.redirected))?;
        }
        packets.try_intersection(scope)
    }

    /// The part of `scope` whose paths may differ.
    pub fn rerouted(&self, scope: &PacketSet) -> Result<PacketSet, TooComplex> {
        self.upstream(scope, |packets| Ok(self.touched(packets)?.packets))
    }

    /// Visits each touched node in each touched region of `scope`.
    pub fn fold_touched<T: Merge>(
        &self,
        scope: &PacketSet,
        visit: impl Fn(&mut T, &mut Work, [&Forwarding<'_>; 2], &Region<'_>, NodeId) + Sync,
    ) -> Result<T, TooComplex> {
        let Touched { nodes, packets } = self.touched(scope)?;
        self.fold_regions(&packets, |answer, work, versions, region| {
            nodes.iter().for_each(|&node| visit(answer, work, versions, region, node));
        })
    }
}
