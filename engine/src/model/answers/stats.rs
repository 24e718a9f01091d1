//! The size of a network.

/// The size of a network, counting only what its live rules need.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Stats {
    /// Rules.
    pub rules: u64,
    /// Nodes that hold a rule or are a next hop of one.
    pub nodes: u64,
    /// Directed pairs of nodes that some rule names.
    pub links: u64,
    /// The paper's atoms, summed over the address families that have rules.
    pub atoms: u64,
}
