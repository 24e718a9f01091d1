//! A switch's ports, their VLANs, and the mirrors among them.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::error::Place;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct PortState {
    /// OpenFlow cuts it to 15 bytes.
    pub name: String,
    pub is_disabled: bool,
    pub has_no_link: bool,
    /// By a spanning tree.
    pub is_blocked: bool,
    pub no_receive: bool,
    pub no_forward: bool,
    pub no_flood: bool,
    /// Nothing goes from one protected port to another.
    pub is_protected: bool,
    pub kind: PortKind,
    pub vlans: Vlans,
    /// The members of a bond have one name here.
    pub bond: Option<String>,
    /// A word about it that is not understood, and so may keep packets from passing.
    pub unknown: Option<(Place, Arc<str>)>,
}

impl PortState {
    pub fn is_down(&self) -> bool {
        self.is_disabled || self.has_no_link
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum PortKind {
    /// OpenFlow does not tell.
    #[default]
    Unknown,
    /// It passes on the frame and nothing else.
    Plain,
    Patch,
    Tunnel,
}

/// A VLAN or a frame's tag: zero for none, and `None` for any that no port or mirror names.
pub(crate) type Tag = Option<u16>;

/// What `NORMAL` and mirrors let a port carry.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Vlans {
    #[default]
    All,
    /// This one, without its tag.
    Access(u16),
    Trunk(Vec<u16>),
    /// A trunk whose frames without a tag are in the VLAN `id`. With no `trunks` it carries all but 0.
    Native {
        id: u16,
        trunks: Vec<u16>,
        is_tagged: bool,
    },
    /// As `Access`, but a frame that has a tag gets a second one.
    Dot1qTunnel(u16),
}

impl Vlans {
    pub fn ids(&self) -> impl Iterator<Item = u16> {
        let (own, trunks): (Option<u16>, &[u16]) = match self {
            Self::All => (None, &[]),
            Self::Access(id) | Self::Dot1qTunnel(id) => (Some(*id), &[]),
            Self::Trunk(trunks) => (None, trunks),
            Self::Native { id, trunks, .. } => (Some(*id), trunks),
        };
        own.into_iter().chain(trunks.iter().copied())
    }

    pub fn carries(&self, vlan: Tag) -> bool {
        match self {
            Self::All => true,
            Self::Native { id, .. } if vlan == Some(0) => *id == 0,
            Self::Native { trunks, .. } if trunks.is_empty() => true,
            _ => self.ids().any(|id| Some(id) == vlan),
        }
    }

    /// The VLAN of a frame that comes in with `tag`, unless it is dropped.
    pub fn admit(&self, tag: Tag) -> Option<Tag> {
        match self {
            Self::Access(id) | Self::Dot1qTunnel(id) | Self::Native { id, .. }
                if tag == Some(0) =>
            {
                Some(Some(*id))
            }
            Self::Access(_) | Self::Dot1qTunnel(_) => None,
            _ => self.carries(tag).then_some(tag),
        }
    }

    /// The tag with which a frame of `vlan` leaves.
    pub fn tag_for(&self, vlan: Tag) -> Tag {
        match self {
            Self::Access(_) | Self::Dot1qTunnel(_) => Some(0),
            Self::Native { id, is_tagged: false, .. } if vlan == Some(*id) => Some(0),
            _ => vlan,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mirror {
    /// It copies what comes in by these ports,
    pub sources: BTreeSet<u32>,
    /// and what leaves by these,
    pub destinations: BTreeSet<u32>,
    /// in these VLANs, or in any if there is none.
    pub vlans: Vec<u16>,
    pub target: MirrorTarget,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum MirrorTarget {
    /// One port, or the members of a bond.
    Ports(BTreeSet<u32>),
    Vlan(u16),
}

impl Mirror {
    pub fn ids(&self) -> impl Iterator<Item = u16> {
        let own = if let MirrorTarget::Vlan(id) = self.target { Some(id) } else { None };
        self.vlans.iter().copied().chain(own)
    }

    /// Whether the port is reserved for its copies.
    pub fn reserves(&self, number: u32) -> bool {
        matches!(&self.target, MirrorTarget::Ports(all) if all.contains(&number))
    }
}
