//! Small numbers for the hops that nodes take, for loops that look up every cell of a network.

use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::class::View;
use super::groups::{Groups, Targets};
use super::slice::Shape;
use super::tuning::Tuning;
use crate::model::rules::hop::{Hop, NodeId};

/// Gives each pair of a node and its hop a *slot* when it is first seen, and numbers the groups of all
/// tables through.
///
/// Each node has a short cache by the low bits of the hop, in front of a hash table. So one method serves
/// networks of every size: in a small one no two hops of a node collide, and in a large one few do.
#[derive(Debug, Default)]
pub(crate) struct HopSlots {
    pairs: IndexSet<(NodeId, Hop), RandomState>,
    /// A hop's code, inverted so that no hop reads as zero, above its slot.
    cache: Vec<u64>,
    /// A node's entries in the cache. A power of two.
    ways: usize,
    groups: Groups,
    /// The address of the groups that were last imported, and their codes here.
    imported: (usize, Vec<Hop>),
}

impl HopSlots {
    /// Must come first. All later views must be of the same network.
    pub fn prepare(&mut self, Shape { nodes, tuning }: Shape) {
        if self.cache.is_empty() {
            let affordable = (Tuning::HOP_CACHE_ENTRIES / nodes.max(1)).max(1);
            self.ways = affordable.min(nodes + 4).min(tuning.hop_ways).next_power_of_two();
            self.cache = vec![0; nodes * self.ways];
        }
    }

    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    /// Whether a group was imported.
    #[inline]
    pub fn has_groups(&self) -> bool {
        self.groups.len() > 0
    }

    #[inline]
    pub fn pair(&self, slot: usize) -> (NodeId, Hop) {
        self.pairs[slot]
    }

    #[inline]
    pub fn find(&self, node: NodeId, hop: Hop) -> Option<usize> {
        self.pairs.get_index_of(&(node, hop))
    }

    #[inline]
    pub fn targets(&self, hop: Hop) -> Targets<'_> {
        self.groups.targets(hop)
    }

    /// Gives hops of `view` the codes that they have here.
    #[inline]
    pub fn import(&mut self, view: &View<'_>, hops: &mut [Hop]) {
        if view.groups.len() == 0 {
            return;
        }
        let (address, codes) = &mut self.imported;
        if std::mem::replace(address, std::ptr::from_ref(view.groups).addr()) != *address {
            codes.clear();
            codes.resize(view.groups.len(), Hop::NO_ROUTE);
        }
        for hop in hops {
            let Some(code) = hop.group().map(|group| &mut codes[group]) else { continue };
            if *code == Hop::NO_ROUTE {
                *code = self.groups.import(*hop, view.groups);
            }
            *hop = *code;
        }
    }

    /// Visits the slot of each node's hop. `hops` is by node id, and imported.
    #[inline(always)]
    pub fn for_each(&mut self, hops: &[Hop], mut visit: impl FnMut(usize)) {
        let Self { pairs, cache, ways, .. } = self;
        let (ways, last) = (*ways, *ways - 1);
        for ((node, &hop), cache) in (0..).zip(hops).zip(cache.chunks_exact_mut(ways)) {
            visit(look_up(&mut cache[hop.0 as usize & last], NodeId(node), hop, pairs));
        }
    }

    /// The slot of one hop of `view`.
    #[inline]
    pub fn slot(&mut self, view: &View<'_>, node: NodeId, hop: Hop) -> usize {
        let mut hops = [hop];
        self.import(view, &mut hops);
        self.slot_of(node, hops[0])
    }

    /// The slot of a hop that was imported, or is no group.
    #[inline]
    pub fn slot_of(&mut self, node: NodeId, hop: Hop) -> usize {
        let at = node.index() * self.ways + (hop.0 as usize & (self.ways - 1));
        look_up(&mut self.cache[at], node, hop, &mut self.pairs)
    }

    /// Forgets every slot and every group.
    pub fn clear(&mut self) {
        for (node, hop) in self.pairs.drain(..) {
            self.cache[node.index() * self.ways + (hop.0 as usize & (self.ways - 1))] = 0;
        }
        (self.groups, self.imported) = Default::default();
    }
}

#[inline(always)]
fn look_up(
    entry: &mut u64,
    node: NodeId,
    hop: Hop,
    pairs: &mut IndexSet<(NodeId, Hop), RandomState>,
) -> usize {
    #[cold]
    #[inline(never)]
    fn fetch(node: NodeId, hop: Hop, pairs: &mut IndexSet<(NodeId, Hop), RandomState>) -> u64 {
        u64::from(!hop.0) << u32::BITS | pairs.insert_full((node, hop)).0 as u64
    }
    if (*entry >> u32::BITS) as u32 != !hop.0 {
        *entry = fetch(node, hop, pairs);
    }
    *entry as u32 as usize
}
