//! A published network and its number.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use deltanet_engine::Network;

/// The number of a published network. The starting network is version 0 unless
/// [configured](crate::Config::first_version), and each later one is one higher than the last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Version(pub u64);

impl Version {
    /// From here, the numbers last for centuries.
    pub(crate) const HIGHEST_START: Self = Self(i64::MAX as u64);

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One version of the network. It never changes, and holds each submission wholly or not at all.
///
/// It dereferences to [`Network`], so every query runs on it. Cloning costs O(1). Dropping the last
/// clone of an old version frees what no other version shares, on the dropping thread.
#[derive(Clone)]
pub struct Snapshot(pub(crate) Arc<Published>);

pub(crate) struct Published {
    version: Version,
    network: Network,
}

impl Snapshot {
    pub(crate) fn new(version: Version, network: Network) -> Self {
        Self(Arc::new(Published { version, network }))
    }

    /// Its number.
    pub fn version(&self) -> Version {
        self.0.version
    }

    /// The network. Clone it to try changes that nobody else sees.
    pub fn network(&self) -> &Network {
        &self.0.network
    }
}

impl Deref for Snapshot {
    type Target = Network;

    fn deref(&self) -> &Network {
        self.network()
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Published {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("version", &self.version)
            .field("rules", &self.network.rule_count())
            .finish()
    }
}
