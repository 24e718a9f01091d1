//! A flat table of names, for the two look-ups that every operation needs.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::hop::NodeId;
use super::node::Node;

/// A name's length and its two ends. For all but very long names that is every byte, so they are hashed
/// and compared as a few words, without a call or a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Affixes {
    head: u128,
    tail: u128,
    length: usize,
}

impl Affixes {
    /// The longest name that its ends cover.
    const COVERED: usize = 2 * size_of::<u128>();

    #[inline(always)]
    fn of(name: &str) -> Self {
        let bytes = name.as_bytes();
        let (head, tail) = ends(bytes, u128::from_le_bytes)
            .or_else(|| ends(bytes, |word| u64::from_le_bytes(word).into()))
            .or_else(|| ends(bytes, |word| u32::from_le_bytes(word).into()))
            .or_else(|| ends(bytes, |word| u16::from_le_bytes(word).into()))
            .or_else(|| ends(bytes, |[byte]| byte.into()))
            .unwrap_or_default();
        Self { head, tail, length: bytes.len() }
    }
}

/// The first and the last `N` bytes, which may overlap.
#[inline(always)]
fn ends<const N: usize>(bytes: &[u8], read: impl Fn([u8; N]) -> u128) -> Option<(u128, u128)> {
    Some((read(*bytes.first_chunk()?), read(*bytes.last_chunk()?)))
}

#[derive(Clone, Debug)]
pub(crate) struct Member {
    ends: Affixes,
    pub node: Node,
    pub used: Use,
}

/// How insertions use a name. Removals add no node to a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Use(u8);

impl Use {
    pub const NONE: Self = Self(0);
    pub const NEXT_HOP: Self = Self(1);
    pub const HOLDER: Self = Self(2);

    pub fn includes(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

/// Names, numbered in the order of their first use.
#[derive(Clone, Debug, Default)]
pub(crate) struct NameTable {
    pub members: Vec<Member>,
    ids: HashTable<NodeId>,
    hasher: RandomState,
}

impl NameTable {
    #[inline(always)]
    pub fn find(&self, name: &str) -> Option<NodeId> {
        let ends = Affixes::of(name);
        let is_it = |id: &NodeId| {
            let member = &self.members[id.index()];
            member.ends == ends && (ends.length <= Affixes::COVERED || member.node.as_str() == name)
        };
        self.ids.find(hash(&self.hasher, ends, name), is_it).copied()
    }

    #[inline(always)]
    pub fn intern(&mut self, name: &str, used: Use) -> NodeId {
        let id = self.find(name).unwrap_or_else(|| self.add(name.into()));
        self.members[id.index()].used.0 |= used.0;
        id
    }

    /// Adds a name that is not here yet.
    #[cold]
    pub fn add(&mut self, node: Node) -> NodeId {
        let (id, ends) = (NodeId::at(self.members.len()), Affixes::of(node.as_str()));
        let name_hash = hash(&self.hasher, ends, node.as_str());
        self.members.push(Member { ends, node, used: Use::NONE });
        self.ids.insert_unique(name_hash, id, |id| {
            let member = &self.members[id.index()];
            hash(&self.hasher, member.ends, member.node.as_str())
        });
        id
    }

    pub fn clear(&mut self) {
        self.members.clear();
        self.ids.clear();
    }
}

#[inline(always)]
fn hash(hasher: &RandomState, ends: Affixes, name: &str) -> u64 {
    if ends.length <= Affixes::COVERED { hasher.hash_one(ends) } else { hasher.hash_one(name) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_in_any_one_byte_or_in_length_get_their_own_ids() {
        let mut names = Vec::new();
        for length in 0..70 {
            names.push("\0".repeat(length));
            names.extend(
                (0..length)
                    .map(|at| format!("{}x{}", "\0".repeat(at), "\0".repeat(length - at - 1))),
            );
        }
        let mut name_table = NameTable::default();
        for _ in 0..2 {
            assert!(
                names
                    .iter()
                    .map(|name| name_table.intern(name, Use::NONE).index())
                    .eq(0..names.len())
            );
        }
    }
}
