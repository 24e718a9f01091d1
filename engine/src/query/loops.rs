//! The loop check of a whole network.

use super::scope::{Query, fold_parallel};
use crate::graph::forwarding::Graph;
use crate::graph::loops::{Components, Loop, Loops, Subject};
use crate::network::Network;
use crate::packets::address::Span;
use crate::rules::hop::NodeId;
use crate::states::certainty::settle_loops;
use crate::states::loops::{looping_packets, witnessed};
use crate::states::merge::merged_loops;
use crate::store::class::Class;
use crate::store::row::ROOT;

impl Query<'_> {
    /// Every loop, sorted by its nodes.
    pub fn loops(&self) -> Vec<Loop> {
        let (plain, others) = self.split();
        let others =
            others.into_iter().flat_map(|packets| looping_packets(self.network, &packets, None));
        let others = others.filter_map(|found| witnessed(self.network, found));
        let mut loops = merged_loops(plain.plain_loops(), others);
        settle_loops(self.network, None, &mut loops);
        loops
    }

    fn plain_loops(&self) -> Vec<Loop> {
        let (names, most) = (&self.network.names, self.network.tuning.shared_cells);
        let loops =
            fold_parallel(&self.views(), |loops: &mut Loops, scratch: &mut Scratch, view| {
                scratch.cyclic.clear();
                scratch.cyclic.resize(view.rows.len(), None);
                for class in view.row_ids().map(|row| view.class(row)) {
                    view.prefetch_row(class.row + 2);
                    if class.spans(self.scope(), &mut scratch.spans) {
                        scratch.load(class, most);
                        let subject = Subject { class, spans: &scratch.spans, names };
                        loops.add((), &scratch.graph, subject, |_, _| true);
                    }
                }
            });
        loops.finish(names)
    }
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

impl Network {
    /// Every loop, sorted by its nodes. Short for `self.query().loops()`.
    pub fn loops(&self) -> Vec<Loop> {
        self.query().loops()
    }
}
