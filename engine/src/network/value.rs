//! The network as a value, and what can be read off it.

use crate::analysis::questions::stats;

use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use super::query::{Label, Query};
use crate::model::answers::loops::Loop;
use crate::model::answers::stats::Stats;
use crate::model::answers::trace::Trace;
use crate::model::error::QueryError;
use crate::model::limit::{TooComplex, or_panic};
use crate::model::packets::set::PacketSet;
use crate::model::rules::node::{Link, Node};
use crate::model::rules::rule::Rule;
use crate::store::data_plane::DataPlane;
use crate::store::tuning::Tuning;

/// The rules of a whole data plane, and the flow of every packet through it.
///
/// Cloning is O(1), and a change copies only what it touches. So a clone serves as a snapshot, as a
/// transaction that can be dropped, or as a what-if.
///
/// Calls that work in parallel use the current rayon pool. To supply your own, call them inside
/// [`rayon::ThreadPool::install`]. No answer depends on the pool or on how operations are batched.
#[derive(Clone)]
pub struct Network {
    pub(crate) plane: DataPlane,
}

impl Default for Network {
    fn default() -> Self {
        Self::new()
    }
}

impl Network {
    /// A network with no rule.
    pub fn new() -> Self {
        Self::tuned(&Tuning::DEFAULT)
    }

    pub(crate) fn tuned(tuning: &'static Tuning) -> Self {
        Self { plane: DataPlane::new(tuning) }
    }

    /// The number of rules. O(1).
    pub fn rule_count(&self) -> u64 {
        self.plane.rules
    }

    /// Every rule: IPv4 first, then by prefix, node and priority.
    pub fn rules(&self) -> impl Iterator<Item = Rule> + '_ {
        self.plane.rules()
    }

    /// Counts the network. One parallel pass over the rules.
    pub fn stats(&self) -> Stats {
        stats::stats(&self.plane)
    }

    /// The links that some rule names, sorted. One parallel pass over the rules.
    pub fn links(&self) -> Vec<Link> {
        stats::links(&self.plane)
    }

    /// Cuts `packets` at the bounds of every prefix that has a rule, in address order. For a set that
    /// came from this network, the pieces are its atoms. Linear in the number of prefixes.
    pub fn atoms(&self, packets: &PacketSet) -> Vec<RangeInclusive<IpAddr>> {
        stats::cut_into_atoms(&self.plane, packets)
    }

    /// Starts a question about all packets. O(1).
    pub fn query(&self) -> Query<'_> {
        Query::of(self)
    }

    /// Every loop, sorted by its nodes. Short for `self.query().loops()`.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_loops`] returns an error.
    pub fn loops(&self) -> Vec<Loop> {
        or_panic(self.try_loops())
    }

    /// [`Self::loops`], or an error past the limit.
    pub fn try_loops(&self) -> Result<Vec<Loop>, TooComplex> {
        self.query().try_loops()
    }

    /// The label of a link, in O(1). It is empty for a link that no rule names.
    pub fn label(&self, link: &Link) -> Label<'_> {
        self.query().label(link)
    }

    /// Short for `self.query().trace(from, destination)`.
    ///
    /// # Errors
    ///
    /// If a node is unknown, or past the limit.
    pub fn trace(&self, from: &[Node], destination: IpAddr) -> Result<Trace, QueryError> {
        self.query().trace(from, destination)
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").field("rules", &self.plane.rules).finish_non_exhaustive()
    }
}
