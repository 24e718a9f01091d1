//! Numbers that stand for nodes and actions. They mean something only beside their tables.

use std::sync::Arc;

/// A node's position in a table of names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeId(pub u32);

impl NodeId {
    /// Stands for any name that no insertion has used. No rule holds it, so a removal that names it
    /// comes out absent with no special case.
    pub const UNKNOWN: Self = Self(Hop::FIRST_GROUP - Hop::FIRST_NODE - 1);

    /// The id at `index` of a table of names.
    pub fn at(index: usize) -> Self {
        assert!(index < Self::UNKNOWN.index(), "more than a billion nodes");
        Self(index as u32)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LinkId {
    pub from: NodeId,
    pub to: NodeId,
}

/// Two or more next hops, in the order of their names.
pub(crate) type Group = Arc<[NodeId]>;

/// An action in 31 bits. A single next hop is inline, so it never pays for ECMP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Hop(pub u32);

impl Hop {
    pub const BITS: u32 = 31;
    pub const NO_ROUTE: Self = Self(0);
    pub const DROP: Self = Self(1);
    pub const LOST: Self = Self(2);
    pub const LOCAL: Self = Self(3);
    /// In the order of their codes, which those of the nodes follow.
    pub const ENDS: [Self; 4] = [Self::NO_ROUTE, Self::DROP, Self::LOST, Self::LOCAL];
    const FIRST_NODE: u32 = Self::ENDS.len() as u32;
    const FIRST_GROUP: u32 = 1 << (Self::BITS - 1);

    #[inline]
    pub fn to_node(node: NodeId) -> Self {
        Self(Self::FIRST_NODE + node.0)
    }

    /// The group at `index` of a table of groups.
    #[inline]
    pub fn to_group(index: usize) -> Self {
        assert!(index < Self::FIRST_GROUP as usize, "more than a billion sets of next hops");
        Self(Self::FIRST_GROUP + index as u32)
    }

    #[inline]
    pub fn node(self) -> Option<NodeId> {
        let id = self.0.wrapping_sub(Self::FIRST_NODE);
        (id < Self::FIRST_GROUP - Self::FIRST_NODE).then_some(NodeId(id))
    }

    #[inline]
    pub fn group(self) -> Option<usize> {
        self.0.checked_sub(Self::FIRST_GROUP).map(|index| index as usize)
    }

    /// The code in 16 bits, if it has one. Those of ends and single next hops stay as they are.
    #[inline(always)]
    pub fn narrow(self) -> Option<u16> {
        (self.0 & !(Self::FIRST_GROUP | 0x7fff) == 0).then_some((self.0 | self.0 >> 15) as u16)
    }

    #[inline(always)]
    pub fn widen(code: u16) -> Self {
        Self(u32::from(code & 0x7fff) | u32::from(code & 0x8000) << 15)
    }

    /// Whether the packet gets no further and is not delivered.
    #[inline]
    pub fn strands(self) -> bool {
        self.0 < Self::LOCAL.0
    }

    /// Whether the packet's path ends here.
    #[inline]
    pub fn is_end(self) -> bool {
        self.0 < Self::FIRST_NODE
    }
}

/// Some of the ways in which a path can end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ends(u8);

impl Ends {
    pub const NONE: Self = Self(0);
    pub const NO_ROUTE: Self = Self(1 << Hop::NO_ROUTE.0);
    pub const LOST: Self = Self(1 << Hop::LOST.0);
    /// On purpose or not.
    pub const DROPPED: Self = Self(1 << Hop::DROP.0).or(Self::LOST);
    pub const DELIVERED: Self = Self(1 << Hop::LOCAL.0);
    pub const UNDELIVERED: Self = Self::NO_ROUTE.or(Self::DROPPED);
    pub const ALL: Self = Self::UNDELIVERED.or(Self::DELIVERED);

    pub const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub fn contains(self, hop: Hop) -> bool {
        self.0 >> hop.0.min(Hop::FIRST_NODE) & 1 != 0
    }
}
