//! Every path of the packets to one destination.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::IpAddr;

use super::certainty::settled;
use super::loops::{looping_packets, witnessed};
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::loops::{Loops, Subject};
use crate::analysis::fixed_points::paths::Paths;
use crate::analysis::fixed_points::propagation::{Labelled, Vertex, reached};
use crate::analysis::regions::forwarding::Forwarding;
use crate::analysis::regions::region::{Region, Work};
use crate::analysis::regions::states::States;
use crate::analysis::regions::workers::fold_regions;
use crate::analysis::scope::Scope;
use crate::model::address::Span;
use crate::model::answers::fate::Fate;
use crate::model::answers::finding::united;
use crate::model::answers::loops::Loop;
use crate::model::answers::trace::{Step, Trace};
use crate::model::error::QueryError;
use crate::model::headers::diagrams::Set;
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::set::PacketSet;
use crate::model::rules::action::Action;
use crate::model::rules::hop::NodeId;
use crate::model::rules::node::Node;
use crate::model::rules::rule::Rule;
use crate::store::data_plane::DataPlane;

/// Explores what the packets reach from `from`, and tells for each step how the paths from there end.
pub(crate) fn trace(
    scope: Scope<'_>,
    from: &[Node],
    destination: IpAddr,
) -> Result<Trace, QueryError> {
    let (network, span) = (scope.network, Span::from(destination));
    let sources = network.names.resolve_all(from)?;
    let packets = PacketSet::of_spans([span]).within(scope.packets)?;
    let (steps, loops) = Scope::over(network, &packets).answer(
        |plain| {
            let is_plain = plain.packets.is_some_and(|own| !own.is_empty());
            if is_plain { of_class(network, &packets, span, &sources) } else { Default::default() }
        },
        |packets| {
            let steps = fold_regions(network, packets, |steps, work, forwarding, region| {
                add_steps(steps, work, forwarding, region, &sources);
            })?;
            loops_among(network, &steps).map(|loops| (steps, loops))
        },
    )?;
    Ok(Trace { destination, steps, loops: settled(network, None, loops)? })
}

/// A step for each node.
fn of_class(
    network: &DataPlane,
    packets: &PacketSet,
    span: Span,
    sources: &[NodeId],
) -> (Vec<Step>, Vec<Loop>) {
    let (names, view) = (&network.names, network.view_at(span));
    let (class, mut graph, mut loops) =
        (view.class_at(span.first), Graph::default(), Loops::default());
    graph.load(class, sources, None);
    loops.add((), &graph, Subject { class, spans: &[span], names }, |_, _| true);
    let fate = graph.fates();
    let step = |vertex: Vertex| Step {
        node: names.node(graph.node(vertex)).clone(),
        rule: graph.rule(vertex, class, names),
        fate: fate(vertex),
        packets: packets.clone(),
    };
    (graph.vertices().map(step).collect(), loops.finish(names))
}

/// A step for each state, and each rule that wins there for some of the packets.
fn add_steps(
    steps: &mut Vec<Step>,
    work: &mut Work,
    forwarding: Forwarding<'_>,
    region: &Region<'_>,
    sources: &[NodeId],
) {
    let (names, graph) = (forwarding.names, States::explore(&forwarding, work, region, sources));
    let fates = Paths::of(&graph).fates(&mut work.sets);
    let mut arrived = reached(&graph, &mut work.sets, graph.sources(), Set::ALL);
    arrived[graph.sources()].fill(Set::ALL);
    for vertex in breadth_first(&graph, |vertex| names.node(graph.node(vertex))) {
        let (node, written) = graph.state(vertex);
        let mut winners = forwarding.winners(work, region, (node, written));
        winners.sort_by_key(|(rule, _)| Reverse((rule.priority(), rule.prefix().prefix_len())));
        let unrouted = (None, graph.outcomes[vertex].no_route(&mut work.sets));
        for (rule, set) in
            winners.into_iter().map(|(rule, set)| (Some(rule), set)).chain([unrouted])
        {
            let set = work.sets.and(set, arrived[vertex]);
            if !work.has_packets(region, set) {
                continue;
            }
            let action = rule.as_ref().map(Rule::action);
            let mut ends = [
                action.is_some_and(Action::is_local),
                action.is_some_and(Action::is_drop),
                rule.is_none(),
                false,
            ];
            let writes =
                action.and_then(Action::rewrites).map(|all| all.bits().in_family(region.family()));
            let leaving = work.number(&work.constants(written).then(&writes.unwrap_or_default()));
            let hops = action.into_iter().flat_map(Action::hops);
            for next in hops.filter_map(|hop| graph.vertex((names.find(hop.as_str())?, leaving))) {
                for (end, sets) in ends.iter_mut().zip(&fates) {
                    let ending = work.sets.and(set, sets[next]);
                    *end |= work.has_packets(region, ending);
                }
            }
            let mut here = PacketSetBuilder::default();
            work.add_written(&mut here, region, set, written);
            let Ok(packets) = here.try_finish() else { return work.sets.exceed() };
            steps.push(Step {
                node: names.node(node).clone(),
                rule,
                fate: Fate::of(ends),
                packets,
            });
        }
    }
}

/// The vertices from the sources on, with each one's next hops in the order of their names.
fn breadth_first<K: Ord>(graph: &States, name: impl Fn(usize) -> K) -> Vec<usize> {
    let mut order: indexmap::IndexSet<usize, foldhash::fast::RandomState> =
        graph.sources().collect();
    for position in graph.vertices() {
        let mut next: Vec<usize> =
            graph.edges_of(order[position]).iter().map(|edge| edge.to).collect();
        next.sort_by_key(|&vertex| name(vertex));
        order.extend(next);
    }
    order.into_iter().collect()
}

/// The loops that the steps are states of, with just their packets.
fn loops_among(network: &DataPlane, steps: &[Step]) -> Result<Vec<Loop>, TooComplex> {
    let mut by_node: BTreeMap<NodeId, PacketSetBuilder> = BTreeMap::new();
    for step in steps.iter().filter(|step| step.fate.loops) {
        let node = network.names.find(step.node.as_str());
        node.into_iter().for_each(|node| by_node.entry(node).or_default().add(&step.packets));
    }
    let mut loops: Vec<Loop> = Vec::new();
    for (node, packets) in by_node {
        loops.extend(witnessed(
            network,
            looping_packets(network, &packets.try_finish()?, Some(node))?,
        )?);
    }
    united(loops)
}
