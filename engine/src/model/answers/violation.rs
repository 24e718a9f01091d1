//! A broken policy, with its witness.

use std::cmp::Ordering;
use std::fmt;

use super::finding::Finding;
use super::uncertainty::Uncertainty;
use crate::model::headers::packet::Packet;
use crate::model::limit::TooComplex;
use crate::model::packets::set::PacketSet;
use crate::model::policy::cause::Cause;
use crate::model::policy::requirement::Policy;
use crate::model::rules::node::Node;
use crate::model::rules::rule::Rule;

/// The packets for which one source breaks one policy, with a witness.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Violation {
    /// The policy's name.
    pub policy: String,
    /// Where the packets start.
    pub source: Node,
    /// The packets.
    pub packets: PacketSet,
    /// The lowest of them, as it starts.
    pub example: Packet,
    /// A path of that one which breaks the policy, from the source on.
    pub path: Vec<Node>,
    /// The rules that send it along the path, and the one that ends the path, if any.
    pub rules: Vec<Rule>,
    /// What is wrong with the path.
    pub cause: Cause,
    /// Set if [forks](Node::fork) decide whether some of the packets break the policy.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub uncertainty: Option<Uncertainty>,
}

#[derive(Debug)]
pub(crate) struct Witness {
    pub path: Vec<Node>,
    pub rules: Vec<Rule>,
    pub cause: Cause,
}

impl Violation {
    /// Whether the violation is only possible: no packet breaks the policy whichever way the forks go.
    pub fn is_possible(&self) -> bool {
        self.uncertainty.as_ref().is_some_and(|own| own.certain.is_empty())
    }

    /// `None` without packets.
    pub(crate) fn new(
        policy: &Policy,
        source: &Node,
        packets: PacketSet,
        witness: Witness,
    ) -> Option<Self> {
        let (policy, source, Witness { path, rules, cause }) =
            (policy.name().to_owned(), source.clone(), witness);
        let example = packets.example()?;
        Some(Self { policy, source, example, packets, path, rules, cause, uncertainty: None })
    }
}

/// For example `policy "web" is broken from a for 10.0.0.0/8: a -> b is dropped`.
impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { policy, source, packets, path, cause, .. } = self;
        let path = path.join(" -> ");
        write!(f, "policy {policy:?} is broken from {source} for {packets}: {path} {cause}")
    }
}

impl Finding for Violation {
    fn order(&self, other: &Self) -> Ordering {
        self.source.cmp(&other.source)
    }

    fn absorb(&mut self, other: Self) -> Result<(), TooComplex> {
        let packets = self.packets.try_union(&other.packets)?;
        if other.example < self.example {
            *self = other;
        }
        self.packets = packets;
        Ok(())
    }
}
