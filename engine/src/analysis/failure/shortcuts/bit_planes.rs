//! The hops of 64 classes in a small network, turned on their side.
//!
//! A hop is one byte there. With a word for each bit of a node's byte, eight steps tell which of the classes
//! take some hop, where a look at each class would take 64.

use crate::model::rules::hop::{Hop, NodeId};

const BITS: usize = u8::BITS as usize;

/// A word about the winning hops and one about the fallbacks, which the compiler takes together.
pub(super) type Pair = [u64; 2];

/// Eight nodes. It is filled with a byte for each node in a pair for each class. Once it is turned, it has a bit
/// for each class in eight pairs for each node.
type Square = [Pair; 64];

#[derive(Debug, Default)]
pub(super) struct Planes {
    squares: Vec<Square>,
    /// By node, the classes whose hop nobody has asked for.
    unclaimed: Vec<Pair>,
}

impl Planes {
    /// Whether every hop to one of this many nodes is a byte.
    pub fn suit(nodes: usize) -> bool {
        Hop::to_node(NodeId::at(nodes.saturating_sub(1))).0 <= u8::MAX.into()
    }

    pub fn is_empty(&self) -> bool {
        self.squares.is_empty()
    }

    pub fn clear(&mut self) {
        self.squares.clear();
    }

    /// Sets one `side` of the pairs of the class at `position`. `hops` is by node id.
    #[inline]
    pub fn set(&mut self, position: usize, side: usize, hops: &[Hop]) {
        if self.is_empty() {
            self.squares.resize(hops.len().div_ceil(BITS), [[0; 2]; 64]);
        }
        let mut bytes = [0; 1 << BITS];
        bytes.iter_mut().zip(hops).for_each(|(byte, hop)| *byte = hop.0 as u8);
        for (square, &bytes) in self.squares.iter_mut().zip(bytes.as_chunks().0) {
            square[position][side] = u64::from_le_bytes(bytes);
        }
    }

    /// Must follow the last class.
    #[inline(never)]
    pub fn turn(&mut self) {
        self.unclaimed.clear();
        for square in &mut self.squares {
            swap_corners::<32>(square);
            swap_corners::<16>(square);
            swap_corners::<8>(square);
            swap_corners::<4>(square);
            swap_corners::<2>(square);
            swap_corners::<1>(square);
            let with_hop = |planes: &[Pair; BITS]| {
                planes.iter().fold([0; 2], |all, plane| [all[0] | plane[0], all[1] | plane[1]])
            };
            self.unclaimed.extend(square.as_chunks().0.iter().map(with_hop));
        }
    }

    #[inline(always)]
    fn of(&self, node: NodeId) -> &[Pair; BITS] {
        &self.squares[node.index() / BITS].as_chunks().0[node.index() % BITS]
    }

    /// The classes that take `hop` at `node`, if they were not claimed before. None takes no route.
    #[inline(always)]
    pub fn claim(&mut self, node: NodeId, hop: u8) -> Pair {
        let mut takers = self.unclaimed[node.index()];
        for (plane, flip) in self.of(node).iter().zip(&FLIPS[usize::from(hop)]) {
            takers = [takers[0] & (plane[0] ^ flip), takers[1] & (plane[1] ^ flip)];
        }
        let left = &mut self.unclaimed[node.index()];
        *left = [left[0] ^ takers[0], left[1] ^ takers[1]];
        takers
    }

    /// Some hop of `node` whose classes were not claimed.
    #[inline]
    pub fn unclaimed_hop(&self, node: NodeId) -> Option<u8> {
        let left = self.unclaimed[node.index()];
        let side = left.iter().position(|&classes| classes != 0)?;
        let bit = |plane: &Pair| (plane[side] >> left[side].trailing_zeros()) as u8 & 1;
        Some(self.of(node).iter().rev().fold(0, |hop, plane| hop << 1 | bit(plane)))
    }
}

/// For each byte and each of its bits, all ones unless that is set.
static FLIPS: [[u64; BITS]; 1 << BITS] = {
    let (mut flips, mut at) = ([[0; BITS]; 1 << BITS], 0);
    while at < BITS << BITS {
        flips[at / BITS][at % BITS] = ((at / BITS) as u64 >> (at % BITS) & 1).wrapping_sub(1);
        at += 1;
    }
    flips
};

/// One step of transposing a matrix of bits: in each part of twice `SIZE` squared, two corners change places.
#[inline(always)]
fn swap_corners<const SIZE: usize>(square: &mut Square) {
    let low_halves: u64 = u64::MAX / ((1 << SIZE) + 1);
    for part in square.chunks_exact_mut(2 * SIZE) {
        let (upper, lower) = part.as_flattened_mut().split_at_mut(2 * SIZE);
        for (upper, lower) in upper.iter_mut().zip(lower) {
            let differences = (*upper >> SIZE ^ *lower) & low_halves;
            *upper ^= differences << SIZE;
            *lower ^= differences;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::tests::cases::config(40))]

        #[test]
        fn the_claims_are_the_classes_of_each_hop(
            rows in (1..=252_usize).prop_flat_map(|nodes| vec(vec(any::<u8>(), nodes), 1..=128)),
        ) {
            let (mut planes, mut expected) = (Planes::default(), BTreeMap::<_, Pair>::new());
            for (at, row) in rows.iter().enumerate() {
                planes.set(at / 2, at % 2, &Vec::from_iter(row.iter().map(|&hop| Hop(hop.into()))));
                for (node, &hop) in row.iter().enumerate().filter(|(_, hop)| **hop != 0) {
                    expected.entry((NodeId::at(node), hop)).or_default()[at % 2] |= 1 << (at / 2);
                }
            }
            planes.turn();
            let mut found = BTreeMap::new();
            for node in (0..rows[0].len()).map(NodeId::at) {
                prop_assert_eq!(planes.claim(node, 0), [0; 2]);
                while let Some(hop) = planes.unclaimed_hop(node) {
                    prop_assert_eq!(found.insert((node, hop), planes.claim(node, hop)), None);
                }
            }
            prop_assert_eq!(found, expected);
        }
    }
}
