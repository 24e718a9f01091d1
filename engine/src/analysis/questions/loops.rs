//! Every loop of one version.
//!
//! A loop is a strongly connected set with a cycle. For a class, that is Tarjan's algorithm on its graph of nodes. For sets
//! of headers, it is the packets that get from a state back to that state, cut by the nodes that they pass.

use foldhash::HashMap;

use super::certainty::settled;
use crate::analysis::classes::components::Components;
use crate::analysis::classes::graph::Graph;
use crate::analysis::classes::loops::{Loops, Subject};
use crate::analysis::classes::workers::fold_parallel;
use crate::analysis::fixed_points::paths::Paths;
use crate::analysis::fixed_points::propagation::Labelled;
use crate::analysis::regions::cycles::Cycles;
use crate::analysis::regions::states::States;
use crate::analysis::regions::witness::{cycle_of, with_forwarding_of};
use crate::analysis::regions::workers::fold_regions;
use crate::analysis::scope::Scope;
use crate::model::address::Span;
use crate::model::answers::finding::united;
use crate::model::answers::loops::Loop;
use crate::model::limit::TooComplex;
use crate::model::packets::collector::{Gathered, finished};
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::NodeId;
use crate::store::class::Class;
use crate::store::data_plane::DataPlane;
use crate::store::row::ROOT;

/// Sorted by their nodes.
pub(crate) fn loops(scope: Scope<'_>) -> Result<Vec<Loop>, TooComplex> {
    let among_states = |packets: &PacketSet| {
        witnessed(scope.network, looping_packets(scope.network, packets, None)?)
    };
    settled(scope.network, None, united(scope.answer(among_nodes, among_states)?)?)
}

fn among_nodes(scope: Scope<'_>) -> Vec<Loop> {
    let (names, most) = (&scope.network.names, scope.network.tuning.shared_cells);
    let loops = fold_parallel(&scope.views(), |loops: &mut Loops, scratch: &mut Scratch, view| {
        scratch.cyclic.clear();
        scratch.cyclic.resize(view.rows.len(), None);
        for class in view.row_ids().map(|row| view.class(row)) {
            view.prefetch_row(class.row + 2);
            if class.spans(scope.packets, &mut scratch.spans) {
                scratch.load(class, most);
                let subject = Subject { class, spans: &scratch.spans, names };
                loops.add((), &scratch.graph, subject, |_, _| true);
            }
        }
    });
    loops.finish(names)
}

#[derive(Default)]
struct Scratch {
    graph: Graph,
    components: Components,
    spans: Vec<Span>,
    /// By row, the nodes on the cycles of its class, once that is known.
    cyclic: Vec<Option<Vec<NodeId>>>,
}

impl Scratch {
    /// Loads every cycle of `class`. Each has a node with a rule in the class's own row, or is a cycle of the
    /// prefix around it. So a default route at more than `most` nodes is searched once, not for every class.
    fn load(&mut self, class: Class<'_>, most: usize) {
        let Class { view, row } = class;
        let parent = view.row(row).parent;
        if parent == ROOT
            || view.class(parent).chain().all(|row| view.row(row).cells.count() <= most)
        {
            return self.graph.load_all(class, None);
        }
        if self.cyclic[usize::from(parent)].is_none() {
            self.load(view.class(parent), most);
            self.cyclic[usize::from(parent)] = Some(self.components.cyclic_nodes(&self.graph));
        }
        let mut sources = self.cyclic[usize::from(parent)].clone().unwrap_or_default();
        view.for_each_cell(row, |node, _| sources.push(node));
        self.graph.load(class, &sources, None);
    }
}

/// The part of `packets` in each loop of `network`, by its sorted nodes. With `at`, only the states of
/// that node count.
pub(crate) fn looping_packets(
    network: &DataPlane,
    packets: &PacketSet,
    at: Option<NodeId>,
) -> Result<HashMap<Vec<NodeId>, PacketSet>, TooComplex> {
    let found = fold_regions(
        network,
        &network.may_loop(packets),
        |found: &mut Gathered<_>, work, forwarding, region| {
            let mut nodes = at.map_or_else(|| forwarding.holders(region), |node| vec![node]);
            if at.is_none() && forwarding.is_outlined(region) {
                nodes = work.loop_precheck.cyclic_nodes(forwarding.possible_hops(region), &nodes);
            }
            let graph = States::explore(&forwarding, work, region, &nodes);
            let paths = Paths::of(&graph);
            // By vertex, the packets that may loop, and whose loop has not been found from another.
            let mut open = paths.looping(&mut work.sets, |_| false);
            for start in graph.sources() {
                if !work.has_packets(region, open[start]) {
                    continue;
                }
                let cycles = Cycles::through(&paths, start, work, region);
                let looping = graph.step(&mut work.sets, start, &cycles.returning);
                let looping = work.sets.and(looping, open[start]);
                cycles.for_each_loop(work, region, looping, |work, nodes, set, members| {
                    // Its states with other packets are found from where they are.
                    work.add(found.entry(nodes).or_default(), region, set);
                    for &(vertex, own) in members {
                        open[vertex] = work.sets.minus(open[vertex], own);
                    }
                });
            }
        },
    );
    Ok(finished(found?)?.into_iter().collect())
}

/// Loops of `network`, given by their nodes and packets, each with a witness for its lowest packet.
pub(crate) fn witnessed(
    network: &DataPlane,
    found: impl IntoIterator<Item = (Vec<NodeId>, PacketSet)>,
) -> Result<Vec<Loop>, TooComplex> {
    let (names, mut loops) = (&network.names, Vec::new());
    for (nodes, packets) in found {
        let Some(example) = packets.example() else { continue };
        let mut starts = nodes.clone();
        starts.sort_by_key(|&node| names.node(node));
        let rules = with_forwarding_of(network, example, |forwarding| {
            starts
                .into_iter()
                .find_map(|start| cycle_of(&forwarding, None, (start, example), &nodes).transpose())
        });
        let rules = rules.expect("the packet is in this loop")?;
        loops.push(Loop::new(names.nodes(nodes), packets, example, rules));
    }
    Ok(loops)
}
