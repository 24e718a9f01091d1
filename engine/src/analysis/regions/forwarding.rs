//! Which rule wins at a node, for which headers.

use std::sync::Arc;

use foldhash::HashMap;
use ipnet::IpNet;

use super::decision::{Decision, Grain};
use super::region::{Region, Work, Written, extent};
use crate::analysis::outage::{Outage, Reaction};
use crate::model::address::Span;
use crate::model::headers::bits::{Bits, Sketch};
use crate::model::headers::diagrams::Set;
use crate::model::rules::hop::{Hop, LinkId, NodeId};
use crate::model::rules::rule::Rule;
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::data_plane::DataPlane;
use crate::store::field_rules::{FieldRule, FieldRules, Rank};
use crate::store::names::Names;
use crate::store::row::RowId;

/// How one version forwards one class.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Forwarding<'a> {
    pub class: Class<'a>,
    pub names: &'a Names,
    pub fields: Option<&'a FieldRules>,
    /// Where to look up a rewritten destination. A worker has only its slice, and follows no such rewrite:
    /// none lies on a cycle of the packets that workers are given.
    pub network: Option<&'a DataPlane>,
    pub outage: Option<&'a Outage>,
}

/// One way on from a node, for the packets of `set`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Way {
    /// One node, or an end.
    pub hop: Hop,
    /// All that has been written when the packet leaves.
    pub written: Written,
    pub set: Set,
}

#[derive(Clone, Copy)]
enum Winner<'a> {
    Plain(Class<'a>, RowId, Cell),
    Field(&'a FieldRule),
}

/// All that a decision depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Question {
    /// By their address. The versions outlive the work on them.
    rules: usize,
    node: NodeId,
    /// The longest of the node's prefixes around the destinations, which implies the others.
    prefix: Option<IpNet>,
    plain: Option<Rank>,
    known: Written,
    grain: Grain,
}

/// Decisions that have been worked out. An ACL usually decides alike for thousands of classes.
#[derive(Debug, Default)]
pub(crate) struct Decisions {
    everywhere: HashMap<Question, Arc<Decision>>,
    /// Those that depend on the region's destinations, which `known` then includes.
    here: HashMap<(Question, Span), Arc<Decision>>,
}

impl Decisions {
    pub fn leave_region(&mut self) {
        self.here.clear();
    }
}

/// Packets of one class as they are at a node.
#[derive(Clone, Copy)]
struct Arrival<'a> {
    class: Class<'a>,
    spans: &'a [Span],
    node: NodeId,
    /// Their bits that are known or written.
    known: &'a Bits,
    is_redirected: bool,
}

impl<'a> Forwarding<'a> {
    pub fn of(network: &'a DataPlane, class: Class<'a>) -> Self {
        Self {
            class,
            names: &network.names,
            fields: network.fields(),
            network: Some(network),
            outage: None,
        }
    }

    pub fn during(self, outage: Option<&'a Outage>) -> Self {
        Self { outage, ..self }
    }

    /// The nodes that may have a rule for the region, perhaps more than once.
    pub fn holders(&self, region: &Region<'_>) -> Vec<NodeId> {
        let mut nodes: Vec<NodeId> = Vec::new();
        self.class.for_each_node(|node| nodes.push(node));
        nodes.extend(
            self.fields.into_iter().flat_map(|fields| fields.outline.holders(region.spans)),
        );
        nodes
    }

    /// Replaces `ways` with those from `node`, for the packets of the region with `written` over them. The
    /// packets that have none have no route.
    pub fn ways(
        &self,
        work: &mut Work,
        region: &Region<'_>,
        (node, written): (NodeId, Written),
        ways: &mut Vec<Way>,
    ) {
        let before = work.constants(written);
        ways.clear();
        self.for_each_winner(
            work,
            region,
            (node, written),
            Grain::Action,
            &mut |work, winner, set| {
                let mut add = |hops: &[NodeId], end: Hop, written: Written| {
                    let up =
                        hops.iter().filter(|&&to| self.is_up(node, to)).map(|&to| Hop::to_node(to));
                    let all = up.chain((hops.is_empty() && end != Hop::NO_ROUTE).then_some(end));
                    ways.extend(all.map(|hop| Way { hop, written, set }));
                };
                match winner {
                    Winner::Plain(class, _, cell) => {
                        add(&class.view.groups.targets(cell.hop()), cell.hop(), written)
                    }
                    Winner::Field(rule) => {
                        let end = rule.rule.action().end();
                        add(&rule.hops, end, work.number(&before.then(&rule.writes)));
                    }
                }
            },
        );
    }

    /// The rules that win at `node`, sorted, each with its packets.
    pub fn winners(
        &self,
        work: &mut Work,
        region: &Region<'_>,
        state: (NodeId, Written),
    ) -> Vec<(Rule, Set)> {
        self.rules(work, region, state, Grain::Rule)
    }

    /// [`Self::winners`], where one rule may stand for all that have its action.
    pub fn actions(&self, work: &mut Work, region: &Region<'_>, node: NodeId) -> Vec<(Rule, Set)> {
        self.rules(work, region, (node, Written::NOTHING), Grain::Action)
    }

    fn rules(
        &self,
        work: &mut Work,
        region: &Region<'_>,
        state: (NodeId, Written),
        grain: Grain,
    ) -> Vec<(Rule, Set)> {
        let mut rules: Vec<(Rule, Set)> = Vec::new();
        self.for_each_winner(work, region, state, grain, &mut |_, winner, set| {
            let rule = match winner {
                Winner::Plain(class, row, cell) => class.view.rule(row, state.0, cell, self.names),
                Winner::Field(rule) => Some(rule.rule.clone()),
            };
            rules.extend(rule.map(|rule| (rule, set)));
        });
        rules.sort_unstable();
        let united = |same: &[(Rule, Set)]| {
            (
                same[0].0.clone(),
                same.iter().fold(Set::NONE, |all, (_, set)| work.sets.or(all, *set)),
            )
        };
        rules.chunk_by(|a, b| a.0 == b.0).map(united).collect()
    }

    fn is_up(&self, from: NodeId, to: NodeId) -> bool {
        self.outage.is_none_or(|outage| !outage.cuts(LinkId { from, to }))
    }

    /// Whether a rule with these hops yields to the next.
    fn yields(&self, node: NodeId, hops: &[NodeId]) -> bool {
        self.outage.is_some_and(|outage| outage.reactions.at(node) == Reaction::Fallback)
            && !hops.is_empty()
            && !hops.iter().any(|&to| self.is_up(node, to))
    }

    fn for_each_winner(
        &self,
        work: &mut Work,
        region: &Region<'_>,
        (node, written): (NodeId, Written),
        grain: Grain,
        visit: &mut dyn FnMut(&mut Work, Winner<'_>, Set),
    ) {
        let written = work.constants(written);
        let known = &region.known.then(&written);
        let own =
            Arrival { class: self.class, spans: region.spans, node, known, is_redirected: false };
        let Some(network) = self.network.filter(|_| written.has_dst()) else {
            return self.decide(work, own, grain, Set::ALL, visit);
        };
        // If only some bits of the destination are written, the packets may be in several classes now.
        let range = known.dst_span(region.family());
        for view in network.views_in([range]) {
            for (span, row) in view.atoms(&[range]) {
                let packets =
                    if range.first == range.last { Set::ALL } else { work.sets.span(span, known) };
                if !packets.is_empty() {
                    let arrival = Arrival {
                        class: view.class(row),
                        spans: &[span],
                        is_redirected: true,
                        ..own
                    };
                    self.decide(work, arrival, grain, packets, visit);
                }
            }
        }
    }

    /// The plain rules have one winner for the class. It gets what the rules above it leave.
    fn decide(
        &self,
        work: &mut Work,
        arrival: Arrival<'_>,
        grain: Grain,
        mut packets: Set,
        visit: &mut dyn FnMut(&mut Work, Winner<'_>, Set),
    ) {
        let Arrival { class, node, spans, .. } = arrival;
        let (row, cell) =
            class.best(node, |cell| !self.yields(node, &class.view.groups.targets(cell.hop())));
        let has_rules = |all: &&FieldRules| {
            all.outline.of(node).is_some_and(|own| own.covered.overlaps_any(spans))
        };
        if let Some(fields) = self.fields.filter(has_rules) {
            let length = || class.view.prefixes.net(row.into()).prefix_len();
            let plain = (!cell.is_empty()).then(|| Rank {
                priority: cell.priority(),
                length: length(),
                has_conditions: false,
            });
            let decision = self.decision(work, fields, arrival, plain, grain);
            for (rule, set) in &decision.wins {
                let set = work.sets.and(*set, packets);
                if !set.is_empty() {
                    visit(work, Winner::Field(rule), set);
                }
            }
            packets = work.sets.minus(packets, decision.matched);
        }
        if !cell.is_empty() && !packets.is_empty() {
            visit(work, Winner::Plain(class, row, cell), packets);
        }
    }

    /// What the rules with fields that outrank `plain` do.
    fn decision(
        &self,
        work: &mut Work,
        fields: &FieldRules,
        Arrival { spans, node, known, is_redirected, .. }: Arrival<'_>,
        plain: Option<Rank>,
        grain: Grain,
    ) -> Arc<Decision> {
        let hull = extent(spans).hull().net();
        let overlaps = |rule: &&Arc<FieldRule>| {
            let next = spans.get(spans.partition_point(|span| span.last < rule.span.first));
            next.is_some_and(|span| span.first <= rule.span.last)
        };
        let mut inside = fields.inside(node, hull).filter(overlaps).peekable();
        let is_local = is_redirected
            || inside.peek().is_some()
            || fields.outline.of(node).is_some_and(|own| own.tests_dst);
        let question = Question {
            rules: std::ptr::from_ref(fields).addr(),
            node,
            prefix: fields.prefixes_around(node, hull).next(),
            plain,
            known: work.number(&if is_local { *known } else { known.without_dst() }),
            grain,
        };
        let is_healthy = self.outage.is_none_or(|outage| !outage.may_cut_from(node));
        let Decisions { everywhere, here } = &mut work.decisions;
        let kept =
            if is_local { here.get(&(question, extent(spans))) } else { everywhere.get(&question) };
        if let Some(decision) = kept.filter(|_| is_healthy) {
            return decision.clone();
        }

        let around = fields
            .prefixes_around(node, hull)
            .flat_map(|prefix| fields.for_prefix(node, prefix, Sketch::of(known)));
        let competes = |rule: &&Arc<FieldRule>| {
            rule.block.bits().agrees_with(known)
                && Some(rule.rank) > plain
                && !rule.matches_nothing()
                && !self.yields(node, &rule.hops)
        };
        let mut rules: Vec<&Arc<FieldRule>> = around.chain(inside).filter(competes).collect();
        rules.sort_by_key(|rule| std::cmp::Reverse(rule.rank));
        let decision = Arc::new(Decision::of(&mut work.sets, &rules, known, grain));
        match (is_healthy, is_local) {
            (true, true) => _ = here.insert((question, extent(spans)), decision.clone()),
            (true, false) => _ = everywhere.insert(question, decision.clone()),
            (false, _) => {}
        }
        decision
    }
}
