//! The difference between two versions.

use foldhash::HashMap;

use super::forwarding::{Forwarding, Way};
use super::graph::{Outcomes, States, partition};
use super::loops::{Introduced, gained, looping_packets, witnessed};
use super::merge::{Gathered, finished, merged_loops};
use super::region::{Region, Work, Written};
use crate::graph::loops::Loop;
use crate::headers::conditions::Conditions;
use crate::headers::diagrams::Set;
use crate::packets::address::Span;
use crate::packets::collector::Merge;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::query::delta_graph::{Change, DeltaGraph, Transitions};
use crate::query::fate::{Fate, FateChange};
use crate::rules::action::Action;
use crate::rules::hop::{LinkId, NodeId};
use crate::store::field_rules::FieldRules;
use crate::store::overlap::Coverage;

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
    /// With more different conditions than this, their union is dearer than what it saves.
    const MOST_CONDITIONS: usize = 8;

    pub fn add(&mut self, node: NodeId, span: Span, conditions: &Conditions) {
        self.nodes.push(node);
        self.rules.push((span, conditions.clone()));
    }

    fn destinations(&self) -> PacketSet {
        PacketSet::of_spans(self.rules.iter().map(|rule| rule.0))
    }

    /// What was touched of `scope`.
    pub fn finish(mut self, scope: &PacketSet) -> Touched {
        let in_scope = self.destinations().intersection(scope);
        self.nodes.sort_unstable();
        self.nodes.dedup();
        self.rules.sort_unstable_by(|a, b| (&a.1, a.0).cmp(&(&b.1, b.0)));
        let alike = || self.rules.chunk_by(|a, b| a.1 == b.1);
        if in_scope.is_empty() || alike().count() > Self::MOST_CONDITIONS {
            return Touched { nodes: self.nodes, packets: in_scope };
        }
        let matching = alike().map(|rules| {
            let destinations = PacketSet::of_spans(rules.iter().map(|rule| rule.0));
            PacketSet::meeting(
                destinations.intersection(&in_scope.destinations()).spans(),
                &rules[0].1,
            )
        });
        let packets = matching.reduce(|a, b| a.union(&b)).unwrap_or_default();
        let packets = if scope.is_partial() { packets.intersection(&in_scope) } else { packets };
        Touched { nodes: self.nodes, packets }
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

impl DeltaGraph {
    /// Visits every region of `packets` in both versions. Each worker has its own answer.
    pub(crate) fn fold_regions<T: Merge>(
        &self,
        packets: &PacketSet,
        visit: impl Fn(&mut T, &mut Work, [&Forwarding<'_>; 2], &Region<'_>) + Sync,
    ) -> T {
        self.fold_within(Some(packets), Coverage::All, |answer: &mut T, work: &mut Work, pair| {
            let names = self.names();
            let before = Forwarding { names, ..Forwarding::of(self.aligned(), pair.before) };
            let after = Forwarding { names, ..Forwarding::of(self.after(), pair.after) };
            work.for_each_region(Some(packets), pair.spans, |work, region| {
                visit(answer, work, [&before, &after], region)
            });
        })
    }

    pub(crate) fn touched(&self, scope: &PacketSet) -> Touched {
        let mut touches =
            self.fold_within(Some(scope), Coverage::Touched, |touches: &mut Touches, (), pair| {
                touches.nodes.extend(pair.changed);
                touches.rules.extend(pair.spans.iter().map(|&span| (span, Conditions::default())));
            });
        for rule in FieldRules::differences(self.aligned().fields(), self.after().fields()) {
            touches.add(rule.node, rule.span, rule.rule.conditions());
        }
        touches.finish(scope)
    }

    /// The part of `scope` that, as it starts anywhere, may come to be one of the packets of `touched`.
    pub(crate) fn upstream(
        &self,
        scope: &PacketSet,
        touched: impl Fn(&PacketSet) -> PacketSet,
    ) -> PacketSet {
        let outlines = || {
            [self.aligned(), self.after()].into_iter().filter_map(|n| Some(&n.fields()?.outline))
        };
        if !outlines().any(|outline| outline.has_rewrites) {
            return touched(scope);
        }
        let written = outlines().fold(PacketSet::new(), |all, own| all.union(&own.written));
        let mut packets = touched(&scope.destinations().union(&written)).destinations();
        if !packets.intersection(&written).is_empty() {
            outlines().for_each(|outline| packets.absorb(&outline.redirected));
        }
        packets.intersection(scope)
    }

    /// The part of `scope` whose paths may differ.
    pub(crate) fn rerouted(&self, scope: &PacketSet) -> PacketSet {
        self.upstream(scope, |packets| self.touched(packets).packets)
    }

    /// Visits each touched node in each touched region of `scope`.
    fn fold_touched<T: Merge>(
        &self,
        scope: &PacketSet,
        visit: impl Fn(&mut T, &mut Work, [&Forwarding<'_>; 2], &Region<'_>, NodeId) + Sync,
    ) -> T {
        let Touched { nodes, packets } = self.touched(scope);
        self.fold_regions(&packets, |answer, work, versions, region| {
            nodes.iter().for_each(|&node| visit(answer, work, versions, region, node));
        })
    }
}

pub(crate) fn moved_packets(delta: &DeltaGraph, scope: &PacketSet) -> PacketSet {
    let found =
        delta.fold_touched(scope, |found: &mut PacketSetBuilder, work, versions, region, node| {
            let moved = Comparison::at(work, versions, region, node).moved(work, region);
            work.add(found, region, moved);
        });
    found.finish()
}

/// Where rules tie, each action before is paired with each other one after.
pub(crate) fn changes(delta: &DeltaGraph, scope: &PacketSet) -> impl Iterator<Item = Change> {
    type Key = (NodeId, Option<Action>, Option<Action>);
    let found =
        delta.fold_touched(scope, |found: &mut Gathered<Key>, work, versions, region, node| {
            let moved = Comparison::at(work, versions, region, node).moved(work, region);
            if moved.is_empty() {
                return;
            }
            let [old, new] = versions.map(|forwarding| {
                let (mut actions, mut unrouted): (Vec<(Option<Action>, Set)>, Set) =
                    (Vec::new(), moved);
                for (rule, set) in forwarding.actions(work, region, node) {
                    actions.push((Some(rule.action().clone()), work.sets.and(set, moved)));
                    unrouted = work.sets.minus(unrouted, set);
                }
                actions.push((None, unrouted));
                actions
            });
            for ((before, was), (after, is)) in
                old.iter().flat_map(|a| new.iter().map(move |b| (a, b)))
            {
                let set = work.sets.and(*was, *is);
                if before != after && !set.is_empty() {
                    work.add(
                        found.entry((node, before.clone(), after.clone())).or_default(),
                        region,
                        set,
                    );
                }
            }
        });
    finished(found).map(|((node, before, after), packets)| Change {
        node: delta.names().node(node).clone(),
        before,
        after,
        packets,
    })
}

/// The packets that each link gains, under `true`, and loses.
pub(crate) fn label_changes(
    delta: &DeltaGraph,
    scope: &PacketSet,
) -> impl Iterator<Item = ((LinkId, bool), PacketSet)> {
    finished(delta.fold_touched(scope, |found: &mut Gathered<_>, work, versions, region, from| {
        let Comparison { old, new } = Comparison::at(work, versions, region, from);
        for (ways, others, is_gain) in [(&new, &old, true), (&old, &new, false)] {
            for (way, to) in ways.iter().filter_map(|way| Some((way, way.hop.node()?))) {
                let same = others.iter().filter(|other| other.hop == way.hop);
                let set = same.fold(way.set, |set, other| work.sets.minus(set, other.set));
                work.add(found.entry((LinkId { from, to }, is_gain)).or_default(), region, set);
            }
        }
    }))
}

/// The loops that are introduced where `touched` says, sorted by their nodes.
pub(crate) fn introduced(delta: &DeltaGraph, Touched { nodes, packets }: &Touched) -> Vec<Loop> {
    let found = delta.fold_regions(packets, |found: &mut Introduced, work, versions, region| {
        nodes.iter().for_each(|&node| _ = found.add((), work, versions, region, node));
    });
    merged_loops(Vec::new(), found.finish(delta.names()).map(|((), found)| found))
}

pub(crate) fn loop_changes(delta: &DeltaGraph, scope: &PacketSet) -> Transitions<Loop> {
    let networks = [delta.aligned(), delta.after()];
    let packets = delta.rerouted(&networks[0].may_loop(scope).union(&networks[1].may_loop(scope)));
    let [old, new] = networks.map(|network| looping_packets(network, &packets, None));
    type Loops = HashMap<Vec<NodeId>, PacketSet>;
    let only_in = |network, own: &Loops, other: &Loops| -> Vec<Loop> {
        let rest = |(nodes, packets): (&Vec<NodeId>, &PacketSet)| {
            (
                nodes.clone(),
                other.get(nodes).map_or_else(|| packets.clone(), |both| packets.difference(both)),
            )
        };
        own.iter().map(rest).filter_map(|found| witnessed(network, found)).collect()
    };
    Transitions {
        started: only_in(networks[1], &new, &old),
        ended: only_in(networks[0], &old, &new),
    }
}

pub(crate) fn fates(delta: &DeltaGraph, scope: &PacketSet) -> impl Iterator<Item = FateChange> {
    let found = delta.fold_regions(
        &delta.rerouted(scope),
        |found: &mut Gathered<_>, work, versions, region| {
            let nodes = versions.map(|forwarding| forwarding.holders(region)).concat();
            let graphs =
                versions.map(|forwarding| States::explore(forwarding, work, region, &nodes));
            let fates = graphs.each_ref().map(|graph| graph.fates(&mut work.sets));
            // Both graphs start with the same vertices.
            for source in graphs[0].sources() {
                let tests = fates.as_flattened().iter().map(|sets| sets[source]);
                for (set, inside) in partition(work, region, Set::ALL, tests) {
                    let fate = |first: usize| {
                        Fate::of(std::array::from_fn(|end| inside.contains(&(first + end))))
                    };
                    if fate(0) != fate(4) {
                        work.add(
                            found.entry((graphs[0].node(source), fate(0), fate(4))).or_default(),
                            region,
                            set,
                        );
                    }
                }
            }
        },
    );
    finished(found).map(|((node, before, after), packets)| FateChange {
        node: delta.names().node(node).clone(),
        before,
        after,
        packets,
    })
}
