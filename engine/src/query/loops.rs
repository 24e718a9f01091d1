//! The loop check of a whole network.

use super::scope::Query;
use crate::graph::forwarding::Graph;
use crate::graph::loops::{Loop, Loops, Subject};
use crate::network::Network;

impl Query<'_> {
    /// Every loop, sorted by its nodes.
    pub fn loops(&self) -> Vec<Loop> {
        let names = &self.network.names;
        let loops = self.fold(|loops: &mut Loops, graph: &mut Graph, class, spans| {
            graph.load_all(class, None);
            loops.add((), graph, Subject { class, spans, names }, |_, _| true);
        });
        loops.finish(names)
    }
}

impl Network {
    /// Every loop, sorted by its nodes. Short for `self.query().loops()`.
    pub fn loops(&self) -> Vec<Loop> {
        self.query().loops()
    }
}
