//! How a packet's paths end.

use std::fmt;

/// How the paths of a packet from one node end. With several next hops, more than one can be true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Fate {
    /// Some path ends at `@local`.
    pub delivered: bool,
    /// Some path ends at `@drop` or `@lost`.
    pub dropped: bool,
    /// Some path ends at a node with no matching rule.
    pub no_route: bool,
    /// Some path never ends.
    pub loops: bool,
}

impl Fate {
    /// The fate at a node that has no matching rule.
    pub(crate) const NO_ROUTE: Self =
        Self { delivered: false, dropped: false, no_route: true, loops: false };

    /// That of the paths of both.
    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            delivered: self.delivered || other.delivered,
            dropped: self.dropped || other.dropped,
            no_route: self.no_route || other.no_route,
            loops: self.loops || other.loops,
        }
    }

    pub(crate) fn of([delivered, dropped, no_route, loops]: [bool; 4]) -> Self {
        Self { delivered, dropped, no_route, loops }
    }
}

/// For example `delivered`, or `dropped or loop`.
impl fmt::Display for Fate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ends = [
            (self.delivered, "delivered"),
            (self.dropped, "dropped"),
            (self.no_route, "no route"),
            (self.loops, "loop"),
        ];
        let words: Vec<&str> = ends.iter().filter(|end| end.0).map(|end| end.1).collect();
        f.pad(&words.join(" or "))
    }
}
