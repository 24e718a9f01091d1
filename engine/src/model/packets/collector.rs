//! Groups packets by what was found about them.

use std::collections::hash_map::Entry;
use std::hash::Hash;

use fixedbitset::FixedBitSet;
use foldhash::HashMap;

use super::builder::PacketSetBuilder;
use super::set::PacketSet;
use crate::model::address::Span;
use crate::model::limit::TooComplex;

/// For each key, a set of packets and the witness of the lowest of them.
///
/// The lowest packet does not depend on where slices are cut or in which order workers finish, so
/// neither does the witness.
#[derive(Debug)]
pub(crate) struct Collector<K, W = ()> {
    found: HashMap<K, Witnessed<W>>,
}

#[derive(Debug)]
struct Witnessed<W> {
    packets: PacketSetBuilder,
    lowest: Span,
    witness: W,
}

impl<K, W> Default for Collector<K, W> {
    fn default() -> Self {
        Self { found: HashMap::default() }
    }
}

impl<K: Hash + Eq, W> Collector<K, W> {
    /// Files `spans`, which are in address order, under `key`. Calls `witness` only if they hold the
    /// key's lowest packet so far.
    pub fn add(&mut self, key: K, spans: &[Span], witness: impl FnOnce() -> W) {
        let Some(&lowest) = spans.first() else { return };
        let found = match self.found.entry(key) {
            Entry::Vacant(entry) => {
                entry.insert(Witnessed { packets: Default::default(), lowest, witness: witness() })
            }
            Entry::Occupied(entry) => {
                let found = entry.into_mut();
                if lowest < found.lowest {
                    (found.lowest, found.witness) = (lowest, witness());
                }
                found
            }
        };
        found.packets.extend(spans);
    }

    pub fn finish(self) -> impl Iterator<Item = (K, PacketSet, W)> {
        self.found.into_iter().map(|(key, found)| (key, found.packets.finish(), found.witness))
    }
}

/// A partial answer of one worker, which another's can be added to.
pub(crate) trait Merge: Default + Send {
    fn merge(&mut self, other: Self);

    fn merged(mut self, other: Self) -> Self {
        self.merge(other);
        self
    }
}

impl<K: Hash + Eq + Send, W: Send> Merge for Collector<K, W> {
    fn merge(&mut self, mut other: Self) {
        if self.found.is_empty() {
            std::mem::swap(self, &mut other);
        }
        for (key, theirs) in other.found {
            match self.found.entry(key) {
                Entry::Vacant(entry) => drop(entry.insert(theirs)),
                Entry::Occupied(entry) => {
                    let ours = entry.into_mut();
                    ours.packets.append(theirs.packets);
                    if theirs.lowest < ours.lowest {
                        (ours.lowest, ours.witness) = (theirs.lowest, theirs.witness);
                    }
                }
            }
        }
    }
}

impl Merge for PacketSetBuilder {
    fn merge(&mut self, other: Self) {
        self.append(other);
    }
}

impl Merge for FixedBitSet {
    fn merge(&mut self, other: Self) {
        self.union_with(&other);
    }
}

impl<T: Send> Merge for Vec<T> {
    fn merge(&mut self, mut other: Self) {
        self.append(&mut other);
    }
}

impl<A: Merge, B: Merge> Merge for (A, B) {
    fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
        self.1.merge(other.1);
    }
}

impl<K: Hash + Eq + Send, V: Merge> Merge for HashMap<K, V> {
    fn merge(&mut self, mut other: Self) {
        if self.len() < other.len() {
            std::mem::swap(self, &mut other);
        }
        other.into_iter().for_each(|(key, value)| self.entry(key).or_default().merge(value));
    }
}

/// Packets by what was found about them, while that is worked out.
pub(crate) type Gathered<K> = HashMap<K, PacketSetBuilder>;

/// The sets that are not empty, in no order.
pub(crate) fn finished<K>(found: Gathered<K>) -> Result<Vec<(K, PacketSet)>, TooComplex> {
    let sets = found.into_iter().map(|(key, packets)| Ok((key, packets.try_finish()?)));
    sets.filter(|set| !matches!(set, Ok((_, packets)) if packets.is_empty())).collect()
}
