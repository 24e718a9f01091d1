//! The questions that a baseline answers.

use super::change::{Change, LinkId, Links};

/// What the failure of one directed link costs, in addresses. Counts saturate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Impact {
    pub affected: u128,
    pub stranded: u128,
    pub looping: u128,
}

impl Impact {
    /// Counts `addresses` that used the failed link, and now take `fallback`.
    pub(super) fn add(
        &mut self,
        addresses: u128,
        fallback: Option<LinkId>,
        links: &Links,
        loops: impl FnOnce(LinkId) -> bool,
    ) {
        self.affected = self.affected.saturating_add(addresses);
        match fallback.filter(|&link| !links.drops(link)) {
            None => self.stranded = self.stranded.saturating_add(addresses),
            Some(link) if loops(link) => self.looping = self.looping.saturating_add(addresses),
            Some(_) => {}
        }
    }
}

/// A single-threaded data plane verifier.
pub trait Verifier<A> {
    /// An empty network of this many nodes.
    fn new(nodes: usize) -> Self;

    /// Applies a change and tells whether it introduces a loop.
    fn apply(&mut self, change: &Change<A>, links: &Links) -> bool;

    fn rules(&self) -> u64;

    /// The number of atoms ever created, for a verifier that has them.
    fn atoms(&self) -> Option<u64>;

    /// Builds the graph of all flows that use `link`, and returns its number of links.
    /// `None` for a verifier that only has graphs of single classes, which [`Self::fail`] builds.
    fn affected_subgraph(&mut self, link: LinkId) -> Option<usize>;

    /// Asks what would happen if `link` failed and its rules yielded to the next that match.
    fn fail(&mut self, link: LinkId, links: &Links) -> Impact;
}
