//! The difference between two versions: the paper's delta-graph.
//!
//! Each question skips what the versions share. It visits the classes with a node whose winning rule changed, and the
//! regions that a changed rule is for, and compares the two versions at those nodes.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::certainty::settled;
use super::loops::{looping_packets, witnessed};
use crate::analysis::classes::components::Components;
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::loops::{Loops, Subject};
use crate::analysis::fixed_points::paths::Paths;
use crate::analysis::fixed_points::propagation::Labelled;
use crate::analysis::regions::changes::{Comparison, Touched};
use crate::analysis::regions::cycles::Introduced;
use crate::analysis::regions::forwarding::Forwarding;
use crate::analysis::regions::region::{Region, Work};
use crate::analysis::regions::states::{States, partition};
use crate::analysis::scope::Versions;
use crate::model::answers::difference::{Change, FateChange, LinkDelta, Transitions};
use crate::model::answers::fate::Fate;
use crate::model::answers::finding::united;
use crate::model::answers::loops::Loop;
use crate::model::headers::diagrams::Set;
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::{Gathered, finished};
use crate::model::packets::set::PacketSet;
use crate::model::rules::action::Action;
use crate::model::rules::hop::{LinkId, NodeId};
use crate::model::rules::node::Link;
use crate::store::class::Class;
use crate::store::names::Names;
use crate::store::overlap::{Coverage, Pair};

/// The packets whose next hops changed at some node.
pub(crate) fn moved_packets(versions: Versions<'_>) -> Result<PacketSet, TooComplex> {
    let packets = versions.answer(
        |plain| {
            plain.fold(Coverage::Changed, |all: &mut PacketSetBuilder, (), pair| {
                all.extend(pair.spans)
            })
        },
        |packets| {
            versions.fold_touched(packets, |all, work, both, region, node| {
                let moved = Comparison::at(work, both, region, node).moved(work, region);
                work.add(all, region, moved);
            })
        },
    );
    packets?.try_finish()
}

/// What changed where, sorted by node and then by actions.
pub(crate) fn changes(versions: Versions<'_>) -> Result<Vec<Change>, TooComplex> {
    let names = versions.names();
    let action = |class: Class<'_>, node| names.action(class.winner(node).hop(), class.view.groups);
    let found = versions.answer(
        |plain| {
            plain.fold(Coverage::Changed, |found: &mut Gathered<_>, (), pair| {
                for &node in pair.changed {
                    let key = (node, action(pair.before, node), action(pair.after, node));
                    found.entry(key).or_default().extend(pair.spans);
                }
            })
        },
        |packets| versions.fold_touched(packets, add_changed_actions),
    )?;
    let change = |((node, before, after), packets)| Change {
        node: names.node(node).clone(),
        before,
        after,
        packets,
    };
    let mut changes = Vec::from_iter(finished(found)?.into_iter().map(change));
    changes.sort_unstable_by(|a, b| {
        (&a.node, &a.before, &a.after).cmp(&(&b.node, &b.before, &b.after))
    });
    Ok(changes)
}

/// Where rules tie, each action before is paired with each other one after.
fn add_changed_actions(
    found: &mut Gathered<(NodeId, Option<Action>, Option<Action>)>,
    work: &mut Work,
    both: [&Forwarding<'_>; 2],
    region: &Region<'_>,
    node: NodeId,
) {
    let moved = Comparison::at(work, both, region, node).moved(work, region);
    if moved.is_empty() {
        return;
    }
    let [old, new] = both.map(|forwarding| {
        let (mut actions, mut unrouted): (Vec<(Option<Action>, Set)>, Set) = (Vec::new(), moved);
        for (rule, set) in forwarding.actions(work, region, node) {
            actions.push((Some(rule.action().clone()), work.sets.and(set, moved)));
            unrouted = work.sets.minus(unrouted, set);
        }
        actions.push((None, unrouted));
        actions
    });
    for ((before, was), (after, is)) in old.iter().flat_map(|a| new.iter().map(move |b| (a, b))) {
        let set = work.sets.and(*was, *is);
        if before != after && !set.is_empty() {
            work.add(found.entry((node, before.clone(), after.clone())).or_default(), region, set);
        }
    }
}

/// The packets that each link gained and lost, sorted by link.
pub(crate) fn link_changes(versions: Versions<'_>) -> Result<Vec<LinkDelta>, TooComplex> {
    let (gained, lost): (Gathered<LinkId>, Gathered<LinkId>) = versions.answer(
        |plain| {
            plain.fold(
                Coverage::Changed,
                |(gained, lost): &mut (Gathered<_>, Gathered<_>), (), pair| {
                    for (pair, moved) in [(pair, gained), (pair.reversed(), lost)] {
                        for &from in pair.changed {
                            for &to in
                                pair.after.targets(from).iter().filter(|&&to| pair.is_new(from, to))
                            {
                                moved.entry(LinkId { from, to }).or_default().extend(pair.spans);
                            }
                        }
                    }
                },
            )
        },
        |packets| {
            versions.fold_touched(
                packets,
                |(gained, lost): &mut (Gathered<_>, Gathered<_>), work, both, region, from| {
                    let Comparison { old, new } = Comparison::at(work, both, region, from);
                    for (ways, others, moved) in [(&new, &old, gained), (&old, &new, lost)] {
                        for (way, to) in ways.iter().filter_map(|way| Some((way, way.hop.node()?)))
                        {
                            let same = others.iter().filter(|other| other.hop == way.hop);
                            let set =
                                same.fold(way.set, |set, other| work.sets.minus(set, other.set));
                            work.add(moved.entry(LinkId { from, to }).or_default(), region, set);
                        }
                    }
                },
            )
        },
    )?;
    let mut links: BTreeMap<Link, [PacketSet; 2]> = BTreeMap::new();
    for (side, moved) in [gained, lost].into_iter().enumerate() {
        for (link, packets) in finished(moved)? {
            links.entry(versions.names().link(link)).or_default()[side] = packets;
        }
    }
    Ok(links.into_iter().map(|(link, [gained, lost])| LinkDelta { link, gained, lost }).collect())
}

/// The loops in which a packet gains a next hop and can get from it back to the node, sorted by their nodes.
pub(crate) fn introduced_loops(versions: Versions<'_>) -> Result<Vec<Loop>, TooComplex> {
    let names = versions.names();
    let loops = versions.answer(
        |plain| {
            let loops =
                plain.fold(Coverage::Changed, |loops: &mut Loops, graph: &mut Graph, pair| {
                    graph.load(pair.after, pair.changed, None);
                    let subject = Subject { class: pair.after, spans: pair.spans, names };
                    loops.add((), graph, subject, |from, to| pair.is_new(from, to));
                });
            loops.finish(names)
        },
        |packets| {
            let touched = versions.touched(&versions.after.may_loop(packets))?;
            introduced_at(versions, &touched)?
                .into_iter()
                .map(|found| versions.clipped(found))
                .collect()
        },
    )?;
    settled(versions.after, None, united(loops)?)
}

/// The same by region, for a caller who knows what was touched.
pub(crate) fn introduced_at(
    versions: Versions<'_>,
    Touched { nodes, packets }: &Touched,
) -> Result<Vec<Loop>, TooComplex> {
    let found = versions.fold_regions(packets, |found: &mut Introduced, work, both, region| {
        nodes.iter().for_each(|&node| _ = found.add((), work, both, region, node));
    })?;
    united(found.finish(versions.names())?.into_iter().map(|((), found)| found).collect())
}

/// For each set of nodes, the packets that entered that loop and those that left it.
pub(crate) fn loop_changes(versions: Versions<'_>) -> Result<Transitions<Loop>, TooComplex> {
    let (names, Versions { before, after, .. }) = (versions.names(), versions);
    let (started, ended) = versions.answer(
        |plain| {
            let (started, ended) = plain.fold(
                Coverage::Changed,
                |(started, ended): &mut (Loops, Loops), scratch, pair| {
                    add_loops_only_after(started, pair, names, scratch);
                    add_loops_only_after(ended, pair.reversed(), names, scratch);
                },
            );
            (started.finish(names), ended.finish(names))
        },
        |packets| {
            let packets = versions
                .rerouted(&before.may_loop(packets).try_union(&after.may_loop(packets))?)?;
            let (old, new) =
                (looping_packets(before, &packets, None)?, looping_packets(after, &packets, None)?);
            Ok((witnessed(after, without(&new, &old)?)?, witnessed(before, without(&old, &new)?)?))
        },
    )?;
    Ok(Transitions {
        started: settled(after, None, united(started)?)?,
        ended: settled(before, None, united(ended)?)?,
    })
}

/// Adds the loops of `pair.after` whose set of nodes is no loop of `pair.before`.
fn add_loops_only_after(
    loops: &mut Loops,
    pair: Pair<'_>,
    names: &Names,
    (graph, components): &mut (Graph, Components),
) {
    // A set that is a loop in one version alone holds a changed node, or is part of a larger loop of
    // the other version that does. So it lies within reach of the changed nodes in one of the two.
    graph.load(pair.before, pair.changed, None);
    let mut seeds: Vec<NodeId> = graph.nodes().collect();
    graph.load(pair.after, &seeds, None);
    seeds.extend(graph.nodes().skip(seeds.len()));

    let mut old: HashSet<Vec<NodeId>> = HashSet::default();
    graph.load(pair.before, &seeds, None);
    components.for_each_cyclic(graph, |members, _| _ = old.insert(graph.sorted_nodes(members)));
    let mut kept: HashSet<NodeId> = HashSet::default();
    graph.load(pair.after, &seeds, None);
    components.for_each_cyclic(graph, |members, _| {
        kept.extend(old.take(&graph.sorted_nodes(members)).into_iter().flatten());
    });
    let subject = Subject { class: pair.after, spans: pair.spans, names };
    loops.add((), graph, subject, |from, _| !kept.contains(&from));
}

type ByNodes = HashMap<Vec<NodeId>, PacketSet>;

fn without(own: &ByNodes, other: &ByNodes) -> Result<ByNodes, TooComplex> {
    let rest = |(nodes, packets): (&Vec<NodeId>, &PacketSet)| {
        let rest = other
            .get(nodes)
            .map_or_else(|| Ok(packets.clone()), |both| packets.try_difference(both));
        Ok((nodes.clone(), rest?))
    };
    own.iter().map(rest).collect()
}

/// The packets whose paths from a node end differently, sorted by node.
pub(crate) fn fate_changes(versions: Versions<'_>) -> Result<Vec<FateChange>, TooComplex> {
    let found = versions.answer(
        |plain| plain.fold(Coverage::Changed, add_fates_of_class),
        |packets| versions.fold_regions(&versions.rerouted(packets)?, add_fates_of_region),
    )?;
    let change = |((node, before, after), packets)| FateChange {
        node: versions.names().node(node).clone(),
        before,
        after,
        packets,
    };
    let mut changes = Vec::from_iter(finished(found)?.into_iter().map(change));
    changes
        .sort_unstable_by(|a, b| (&a.node, a.before, a.after).cmp(&(&b.node, b.before, b.after)));
    Ok(changes)
}

type Fates = Gathered<(NodeId, Fate, Fate)>;

fn add_fates_of_class(found: &mut Fates, (old, new): &mut (Graph, Graph), pair: Pair<'_>) {
    old.load_all(pair.before, None);
    new.load_all(pair.after, None);
    let fates = [&*old, &*new].map(|graph| (graph, graph.fates()));
    let only_old = old.nodes().filter(|&node| new.vertex(node).is_none());
    for node in new.nodes().chain(only_old) {
        let [before, after] =
            fates.each_ref().map(|(graph, fate)| graph.vertex(node).map_or(Fate::NO_ROUTE, fate));
        if before != after {
            found.entry((node, before, after)).or_default().extend(pair.spans);
        }
    }
}

fn add_fates_of_region(
    found: &mut Fates,
    work: &mut Work,
    both: [&Forwarding<'_>; 2],
    region: &Region<'_>,
) {
    let nodes = both.map(|forwarding| forwarding.holders(region)).concat();
    let graphs = both.map(|forwarding| States::explore(forwarding, work, region, &nodes));
    let fates = graphs.each_ref().map(|graph| Paths::of(graph).fates(&mut work.sets));
    // Both graphs start with the same vertices.
    for source in graphs[0].sources() {
        let tests = fates.as_flattened().iter().map(|sets| sets[source]);
        for (set, inside) in partition(work, region, Set::ALL, tests) {
            let [before, after] = [0, 4]
                .map(|first| Fate::of(std::array::from_fn(|end| inside.contains(&(first + end)))));
            if before != after {
                work.add(
                    found.entry((graphs[0].node(source), before, after)).or_default(),
                    region,
                    set,
                );
            }
        }
    }
}
