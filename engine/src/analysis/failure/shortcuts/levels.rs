//! Reachability between neighbours for one class, where a [`closure`](super::closure) would cost too much.

use crate::analysis::classes::walk::Walker;
use crate::model::rules::hop::{Hop, NodeId};
use crate::store::hop_slots::HopSlots;

/// Gives each node the length of the longest path to it. Levels rise along a path, so a search for a node can
/// stop at any other that is as high. Most end after a step or two.
#[derive(Debug, Default)]
pub(crate) struct Levels {
    levels: Vec<u32>,
    /// By node, how many hops to it are still to be passed.
    waiting: Vec<u32>,
    queue: Vec<NodeId>,
    walker: Walker,
}

impl Levels {
    /// The level on a cycle and beyond it.
    const ENDLESS: u32 = u32::MAX;

    /// Visits each node whose `fallback` has a next hop that `best` lacks and that leads back to it.
    #[inline(never)]
    pub fn for_each_returning(
        &mut self,
        best: &[Hop],
        fallback: &[Hop],
        slots: &HopSlots,
        mut visit: impl FnMut(NodeId),
    ) {
        self.load(best, slots);
        let levels = &self.levels;
        for ((node, &hop), &level) in (0..).map(NodeId).zip(fallback).zip(levels) {
            let (Some(to), false) = (best[node.index()].node(), hop.is_end()) else { continue };
            let may_lead = |next: &NodeId| {
                *next == node || levels[next.index()] < level || level == Self::ENDLESS
            };
            let targets = slots.targets(hop);
            let mut gained =
                targets.iter().copied().filter(|next| may_lead(next) && *next != to).peekable();
            let expand = |walker: &mut Walker, from: NodeId| {
                slots
                    .targets(best[from.index()])
                    .iter()
                    .copied()
                    .filter(may_lead)
                    .for_each(|next| walker.discover(next));
            };
            if gained.peek().is_some() && self.walker.search_with(gained, node, expand) {
                visit(node);
            }
        }
    }

    fn load(&mut self, hops: &[Hop], slots: &HopSlots) {
        let Self { levels, waiting, queue, .. } = self;
        for list in [&mut *levels, &mut *waiting] {
            list.clear();
            list.resize(hops.len(), 0);
        }
        hops.iter()
            .for_each(|&hop| slots.targets(hop).iter().for_each(|to| waiting[to.index()] += 1));
        // Whether a node joins the queue is a toss-up, so it is always written and only sometimes counted.
        queue.resize(hops.len() + 1, NodeId(0));
        let (mut next, mut end): (usize, usize) = (0, 0);
        for (node, &count) in (0..).map(NodeId).zip(&*waiting) {
            queue[end] = node;
            end += usize::from(count == 0);
        }
        while next < end {
            let from = queue[next].index();
            for &to in slots.targets(hops[from]).iter() {
                levels[to.index()] = levels[from] + 1;
                waiting[to.index()] -= 1;
                queue[end] = to;
                end += usize::from(waiting[to.index()] == 0);
            }
            next += 1;
        }
        levels
            .iter_mut()
            .zip(waiting)
            .for_each(|(level, count)| *level = if *count > 0 { Self::ENDLESS } else { *level });
    }
}
