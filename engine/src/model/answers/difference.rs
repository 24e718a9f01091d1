//! How two versions differ.

use super::fate::Fate;
use crate::model::packets::set::PacketSet;
use crate::model::rules::action::Action;
use crate::model::rules::node::{Link, Node};

/// Packets for which one node's next hops changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Change {
    /// The node.
    pub node: Node,
    /// What it did before. `None` is no route.
    pub before: Option<Action>,
    /// What it does after.
    pub after: Option<Action>,
    /// The packets.
    pub packets: PacketSet,
}

/// How the label of one link changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct LinkDelta {
    /// The link.
    pub link: Link,
    /// The packets that use it now, and did not before.
    pub gained: PacketSet,
    /// The packets that used it before, and no longer do.
    pub lost: PacketSet,
}

/// Faults that a change started, and faults that it ended. Each holds only the packets that entered or
/// left it, so one can end for some packets and go on for others.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Transitions<T> {
    /// With witnesses from after the change.
    pub started: Vec<T>,
    /// With witnesses from before the change.
    pub ended: Vec<T>,
}

/// Packets whose paths from one node end differently after a change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct FateChange {
    /// Where the packets start.
    pub node: Node,
    /// How they ended before.
    pub before: Fate,
    /// How they end after.
    pub after: Fate,
    /// The packets.
    pub packets: PacketSet,
}
