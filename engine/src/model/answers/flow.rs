//! The packets between two nodes.

use std::cmp::Ordering;

use super::finding::Finding;
use crate::model::limit::TooComplex;
use crate::model::packets::tally::Tally;
use crate::model::rules::node::{Link, Node};

/// A link, and packets that use it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Flow {
    /// The link.
    pub link: Link,
    /// The packets.
    pub packets: Tally,
}

impl Finding for Flow {
    fn order(&self, other: &Self) -> Ordering {
        self.link.cmp(&other.link)
    }

    fn absorb(&mut self, other: Self) -> Result<(), TooComplex> {
        self.packets.absorb(other.packets);
        Ok(())
    }
}

/// The packets that, starting at one node, visit another after one or more hops on some path.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Reach {
    /// Where they start.
    pub from: Node,
    /// What they visit. It is `from` itself for packets that loop through it.
    pub to: Node,
    /// The packets.
    pub packets: Tally,
}

impl Finding for Reach {
    fn order(&self, other: &Self) -> Ordering {
        (&self.from, &self.to).cmp(&(&other.from, &other.to))
    }

    fn absorb(&mut self, other: Self) -> Result<(), TooComplex> {
        self.packets.absorb(other.packets);
        Ok(())
    }
}
