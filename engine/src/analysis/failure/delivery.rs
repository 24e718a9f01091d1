//! Which sources lose delivery.

use std::ops::Range;

use crate::analysis::fixed_points::paths::{ForwardingGraph, Paths};
use crate::analysis::fixed_points::propagation::Vertex;
use crate::analysis::fixed_points::sets::Sets;
use crate::model::rules::hop::Ends;

/// For each of `sources`, which both graphs start with, the packets that some path delivered before and none does after.
///
/// A path delivers at `@local`. For a source that had no such path it also does at one of the `exits`: by graph and vertex,
/// the packets that have no route there and never had one.
pub(crate) fn lost_delivery<G: ForwardingGraph>(
    graphs: [&G; 2],
    sets: &mut G::Sets,
    exits: [Vec<G::Set>; 2],
    sources: Range<Vertex>,
) -> Vec<G::Set> {
    let [(was_local, exited), (is_local, exits)] = [0, 1].map(|side| {
        let paths = Paths::of(graphs[side]);
        (
            paths.ending(sets, Ends::DELIVERED),
            paths.leading_to(sets, |_, vertex| exits[side][vertex], |_| true),
        )
    });
    let lost = |source: Vertex| {
        let (unrouted, no_exit) = (
            graphs[0].ending(sets, source, Ends::NO_ROUTE),
            sets.minus(exited[source], exits[source]),
        );
        let (had_delivery, excused) =
            (sets.or(was_local[source], no_exit), sets.or(is_local[source], unrouted));
        sets.minus(had_delivery, excused)
    };
    sources.map(lost).collect()
}
