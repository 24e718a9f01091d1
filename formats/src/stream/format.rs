//! The formats that can be read.

use std::fmt;
use std::str::FromStr;

use crate::error::quote;

/// A format of forwarding tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Delta-net text: one operation a line.
    Text,
    /// An APKeep folder: `topo.txt`, `vlan.txt` and `updates`.
    Apkeep,
    /// A folder with each Linux router's `ip addr` and `ip route show table all`, as JSON or as text.
    Linux,
    /// A folder with each Open vSwitch's `ovs-ofctl dump-flows`, and a cable list.
    Ovs,
    /// A folder of routers of any make, Linux among them: `show` output, or the neutral CSV.
    Routers,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[Self::Text, Self::Apkeep, Self::Linux, Self::Ovs, Self::Routers];

    /// The name that [`FromStr`] accepts.
    pub fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Apkeep => "apkeep",
            Self::Linux => "linux",
            Self::Ovs => "ovs",
            Self::Routers => "routers",
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Format {
    type Err = UnknownFormat;

    fn from_str(name: &str) -> Result<Self, UnknownFormat> {
        let found = Self::ALL.iter().find(|format| format.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| UnknownFormat(name.to_owned()))
    }
}

/// A name that is no [`Format`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no format is named {}; expected one of {}", quote(.0), names(Format::ALL))]
pub struct UnknownFormat(String);

pub(crate) fn names(formats: &[Format]) -> String {
    formats.iter().map(|format| format.name()).collect::<Vec<_>>().join(", ")
}
