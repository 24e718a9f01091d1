//! What unknowns leave open about an answer.

use crate::model::packets::set::PacketSet;
use crate::model::rules::node::Node;

/// Says that an answer holds for some of its packets only if [forks](Node::fork) go a certain way.
///
/// A fork may go another way each time that a packet meets it, so nothing is called certain that is not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Uncertainty {
    /// The packets for which the answer holds whichever way the forks go. There may be none.
    pub certain: PacketSet,
    /// The forks that decide it for the others, sorted.
    pub depends_on: Vec<Node>,
}

impl Uncertainty {
    /// All that can be said of a loop from its sorted nodes alone.
    pub(crate) fn among(nodes: &[Node]) -> Option<Self> {
        let depends_on: Vec<Node> = nodes.iter().filter(|node| node.is_fork()).cloned().collect();
        (!depends_on.is_empty()).then(|| Self { certain: PacketSet::new(), depends_on })
    }
}
