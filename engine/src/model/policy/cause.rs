//! What can be wrong with a path.

use std::fmt;

/// What is wrong with the path of a [`Violation`](crate::Violation).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Cause {
    /// It ends at a node with no matching rule.
    NoRoute,
    /// It ends at `@drop` or `@lost`.
    Dropped,
    /// It ends at `@local`, at a node that is no destination.
    DeliveredElsewhere,
    /// It comes back to a node with the same header. That node is also its last.
    Loop,
    /// It gets to a node that it must not reach.
    Reached,
    /// It gets to a destination past every waypoint.
    Bypassed,
    /// It has more hops than the limit.
    TooLong,
}

impl Cause {
    /// The variant's name in `snake_case`.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    /// Whether the rule of a path's last node plays a part.
    pub(crate) fn is_ruled(self) -> bool {
        matches!(self, Self::Dropped | Self::DeliveredElsewhere | Self::TooLong)
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::NoRoute => ("no_route", "ends with no route"),
            Self::Dropped => ("dropped", "is dropped"),
            Self::DeliveredElsewhere => ("delivered_elsewhere", "is delivered elsewhere"),
            Self::Loop => ("loop", "loops"),
            Self::Reached => ("reached", "reaches a forbidden node"),
            Self::Bypassed => ("bypassed", "bypasses the waypoint"),
            Self::TooLong => ("too_long", "takes too many hops"),
        }
    }
}

/// A phrase that follows "the packet".
impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.words().1)
    }
}
