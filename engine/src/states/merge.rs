//! Parting a question between the plain algorithms and these, and joining the answers.

use foldhash::HashMap;

use super::forwarding::Forwarding;
use super::region::{Region, Work};
use crate::graph::loops::Loop;
use crate::network::Network;
use crate::packets::collector::Merge;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::query::scope::Query;

/// The packets of a question, by the algorithms that they need. The two have no destination in common.
#[derive(Debug)]
pub(crate) struct Split {
    pub plain: PacketSet,
    pub with_fields: PacketSet,
}

impl Split {
    /// `None` if all are plain, as is known at once for networks and scopes without conditions.
    #[inline]
    pub fn of(networks: &[&Network], scope: Option<&PacketSet>) -> Option<Self> {
        let is_plain = networks.iter().all(|network| network.fields().is_none());
        (!is_plain || scope.is_some_and(PacketSet::is_partial)).then(|| Self::part(networks, scope))
    }

    #[inline(never)]
    fn part(networks: &[&Network], scope: Option<&PacketSet>) -> Self {
        let scope = scope.cloned().unwrap_or_else(PacketSet::all);
        let covers = networks.iter().filter_map(|network| network.fields());
        let covered =
            covers.fold(scope.partial_destinations(), |all, own| all.union(&own.outline.covered));
        Self { plain: scope.difference(&covered), with_fields: scope.intersection(&covered) }
    }
}

/// Visits every region of `packets`. Each worker has its own answer.
pub(crate) fn fold<T: Merge>(
    network: &Network,
    packets: &PacketSet,
    visit: impl Fn(&mut T, &mut Work, Forwarding<'_>, &Region<'_>) + Sync,
) -> T {
    Query::over(network, packets.destinations()).fold(
        |answer: &mut T, work: &mut Work, class, spans| {
            let forwarding = Forwarding::of(network, class);
            work.for_each_region(Some(packets), spans, |work, region| {
                visit(answer, work, forwarding, region)
            });
        },
    )
}

/// Packets by what was found about them, while that is worked out.
pub(crate) type Gathered<K> = HashMap<K, PacketSetBuilder>;

/// The sets that are not empty.
pub(crate) fn finished<K>(found: Gathered<K>) -> impl Iterator<Item = (K, PacketSet)> {
    found
        .into_iter()
        .map(|(key, packets)| (key, packets.finish()))
        .filter(|(_, packets)| !packets.is_empty())
}

/// Both lists as one that is sorted by `key`, where entries with the same key `absorb` each other.
pub(crate) fn merged<T, K: Ord>(
    mut all: Vec<T>,
    more: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
    absorb: impl Fn(&mut T, T),
) -> Vec<T> {
    let known = all.len();
    all.extend(more);
    if all.len() == known {
        return all;
    }
    let mut keyed: Vec<(K, T)> = all.into_iter().map(|entry| (key(&entry), entry)).collect();
    keyed.sort_by(|a, b| a.0.cmp(&b.0));
    let mut result: Vec<(K, T)> = Vec::with_capacity(keyed.len());
    for (key, entry) in keyed {
        match result.last_mut().filter(|last| last.0 == key) {
            Some((_, kept)) => absorb(kept, entry),
            None => result.push((key, entry)),
        }
    }
    result.into_iter().map(|(_, entry)| entry).collect()
}

pub(crate) fn merged_loops(all: Vec<Loop>, more: impl IntoIterator<Item = Loop>) -> Vec<Loop> {
    merged(all, more, |found| found.nodes.clone(), Loop::absorb)
}

impl Loop {
    /// Takes in other packets of the same loop. The witness of the lower example stands.
    pub(crate) fn absorb(&mut self, other: Self) {
        let packets = self.packets.union(&other.packets);
        if (other.example, &other.cycle) < (self.example, &self.cycle) {
            *self = other;
        }
        self.packets = packets;
    }
}

impl PacketSet {
    pub(crate) fn absorb(&mut self, other: &Self) {
        *self = self.union(other);
    }
}
