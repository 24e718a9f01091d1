//! The loop check of one change: can a packet get from a hop that it gained back to the node?

use fixedbitset::FixedBitSet;

use crate::model::rules::hop::{Hop, NodeId};
use crate::store::class::Class;
use crate::store::groups::Groups;

/// Where each node sends one class of packets.
pub(crate) trait NextHops {
    fn groups(&self) -> &Groups;

    /// The hop in force at `node`. If it is a single node, the link to it is up.
    fn hop(&self, node: NodeId) -> Hop;

    /// Whether a link to one member of a group can be used.
    fn is_up(&self, _from: NodeId, _to: NodeId) -> bool {
        true
    }
}

impl NextHops for Class<'_> {
    #[inline]
    fn groups(&self) -> &Groups {
        self.view.groups
    }

    #[inline(always)]
    fn hop(&self, node: NodeId) -> Hop {
        self.winner(node).hop()
    }
}

/// Scratch space, which stays unallocated until a walk meets several next hops.
#[derive(Debug, Default)]
pub(crate) struct Walker {
    seen: FixedBitSet,
    queue: Vec<NodeId>,
}

impl Walker {
    /// Whether `origin`, by changing from `old` to `new`, gains a hop that leads back to it.
    #[inline(always)]
    pub fn closes_loop(
        &mut self,
        hops: &impl NextHops,
        origin: NodeId,
        old: Hop,
        new: Hop,
    ) -> bool {
        if new.is_end() || new == old {
            return false;
        }
        match new.node() {
            Some(next) if old.group().is_none() => self.follow(hops, next, origin),
            _ => self.branch(hops, origin, old, new),
        }
    }

    /// Follows single hops without memory. Brent's method notices a cycle that misses `origin`.
    #[inline(always)]
    fn follow(&mut self, hops: &impl NextHops, mut node: NodeId, origin: NodeId) -> bool {
        let (mut mark, mut steps): (NodeId, usize) = (node, 0);
        while node != origin {
            let hop = hops.hop(node);
            let Some(next) = hop.node() else {
                return !hop.is_end() && self.search(hops, [node], origin);
            };
            if next == mark {
                return false;
            }
            steps += 1;
            if steps & (steps - 1) == 0 {
                mark = next;
            }
            node = next;
        }
        true
    }

    #[inline(never)]
    fn branch(&mut self, hops: &impl NextHops, origin: NodeId, old: Hop, new: Hop) -> bool {
        let (old, new) = (hops.groups().targets(old), hops.groups().targets(new));
        let gained = new.iter().filter(|&&next| !old.contains(&next) && hops.is_up(origin, next));
        self.search(hops, gained.copied(), origin)
    }

    /// Breadth-first search for `goal`.
    #[inline(never)]
    fn search(
        &mut self,
        hops: &impl NextHops,
        starts: impl IntoIterator<Item = NodeId>,
        goal: NodeId,
    ) -> bool {
        self.search_with(starts, goal, |this, node| {
            for &next in hops.groups().targets(hops.hop(node)).iter() {
                if hops.is_up(node, next) {
                    this.discover(next);
                }
            }
        })
    }

    /// The same in any graph. `expand` [discovers](Self::discover) the next hops of a node.
    #[inline]
    pub fn search_with(
        &mut self,
        starts: impl IntoIterator<Item = NodeId>,
        goal: NodeId,
        mut expand: impl FnMut(&mut Self, NodeId),
    ) -> bool {
        starts.into_iter().for_each(|node| self.discover(node));
        let mut visited: usize = 0;
        while let Some(&node) = self.queue.get(visited)
            && node != goal
        {
            expand(self, node);
            visited += 1;
        }
        let found = visited < self.queue.len();
        self.queue.drain(..).for_each(|node| self.seen.remove(node.index()));
        found
    }

    #[inline]
    pub fn discover(&mut self, node: NodeId) {
        if !self.seen.contains(node.index()) {
            self.seen.grow_and_insert(node.index());
            self.queue.push(node);
        }
    }
}
