//! The failures of a sweep, in ids and indexed by link.

use std::ops::Range;
use std::sync::OnceLock;

use foldhash::{HashMap, HashMapExt, HashSet};

use super::element::Failure;
use crate::analysis::classes::block::Mask;
use crate::analysis::failure::shortcuts::closure::Closure;
use crate::analysis::outage::{Outage, Reactions};
use crate::model::error::QueryError;
use crate::model::rules::hop::{LinkId, NodeId};
use crate::store::data_plane::DataPlane;
use crate::store::slice::Shape;
use crate::store::tuning::Tuning;

/// One failure, in ids.
#[derive(Debug)]
pub(crate) struct Unit {
    /// Every link that it takes down, sorted.
    pub links: Vec<LinkId>,
    pub nodes: HashSet<NodeId>,
}

impl Unit {
    #[inline]
    pub fn cuts(&self, link: LinkId) -> bool {
        match self.links[..] {
            [only] => link == only,
            [one, other] => link == one || link == other,
            _ => self.links.binary_search(&link).is_ok(),
        }
    }
}

/// The failures of a sweep, and which of them take down each link.
#[derive(Debug)]
pub(crate) struct Plan {
    pub units: Vec<Unit>,
    pub reactions: Reactions,
    /// For each link, its part of `owners`, which are positions in `units`.
    owned: HashMap<LinkId, Range<u32>>,
    owners: Vec<usize>,
    pub shape: Shape,
    pub fails_nodes: bool,
    /// Whether a failure takes down more than one direction.
    pub fails_both_ways: bool,
    /// Whether each failure takes down no more than one link and its reverse.
    pub fails_single_links: bool,
    /// The links that may not be among `owned`.
    other_links: Vec<LinkId>,
    /// About how many blocks a pass has.
    blocks: usize,
    closure: OnceLock<Option<Closure>>,
}

impl Plan {
    /// Without the `existing` links, the failures must be links alone, and are taken on trust.
    pub fn new(
        failures: &[Failure],
        reactions: Reactions,
        network: &DataPlane,
        existing: Option<&HashSet<LinkId>>,
    ) -> Result<Self, QueryError> {
        let fails_nodes = failures.iter().any(|failure| !failure.nodes().is_empty());
        let mut incident: HashMap<NodeId, Vec<LinkId>> = HashMap::default();
        for &link in existing.filter(|_| fails_nodes).into_iter().flatten() {
            [link.from, link.to]
                .into_iter()
                .for_each(|end| incident.entry(end).or_default().push(link));
        }
        let (mut units, mut pairs): (Vec<Unit>, Vec<(LinkId, usize)>) = Default::default();
        for failure in failures {
            let (mut links, mut nodes) = (Vec::new(), HashSet::default());
            failure.add_to(&mut links, &mut nodes, &network.names, existing)?;
            links.extend(nodes.iter().filter_map(|node| incident.get(node)).flatten());
            links.sort_unstable();
            links.dedup();
            pairs.extend(links.iter().map(|&link| (link, units.len())));
            units.push(Unit { links, nodes });
        }
        pairs.sort_unstable();
        let (mut owned, mut start) = (HashMap::with_capacity(pairs.len()), 0);
        for run in pairs.chunk_by(|a, b| a.0 == b.0) {
            owned.insert(run[0].0, start..start + run.len() as u32);
            start += run.len() as u32;
        }
        Ok(Self {
            fails_nodes,
            fails_both_ways: units.iter().any(|unit| unit.links.len() > 1),
            fails_single_links: !fails_nodes
                && failures.iter().all(|failure| failure.links().len() <= 1),
            other_links: existing.into_iter().flatten().copied().collect(),
            blocks: network
                .views()
                .map(|view| view.rows.len())
                .sum::<usize>()
                .div_ceil(Mask::BITS as usize),
            owners: pairs.into_iter().map(|(_, unit)| unit).collect(),
            shape: network.shape(),
            closure: OnceLock::new(),
            units,
            reactions,
            owned,
        })
    }

    /// The closure of the links, unless it costs more than it saves. It is built when a class first has a fallback.
    #[inline]
    pub fn closure(&self) -> Option<&Closure> {
        let build = || {
            let Shape { nodes, tuning } = self.shape;
            let steps =
                tuning.closure_steps * nodes * self.blocks / (self.blocks + Tuning::CLOSURE_BLOCKS);
            Closure::new(nodes, self.owned.keys().chain(&self.other_links).copied(), steps)
                .filter(|_| steps > 0)
        };
        self.closure.get_or_init(build).as_ref()
    }

    /// What is down in a scenario, given the positions of its units. Every link is listed.
    pub fn outage(&self, units: &[usize]) -> Outage {
        let units = || units.iter().map(|&unit| &self.units[unit]);
        let links = units().flat_map(|unit| unit.links.iter().copied()).collect();
        let nodes = units().flat_map(|unit| unit.nodes.iter().copied()).collect();
        Outage { links, nodes, reactions: self.reactions.clone() }
    }

    /// The units that take down a link, rising.
    #[inline]
    pub fn owners(&self, link: LinkId) -> &[usize] {
        self.owned
            .get(&link)
            .map_or(&[], |range| &self.owners[range.start as usize..range.end as usize])
    }
}

/// The classes that are affected, stranded and looping.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Effect {
    pub affected: Mask,
    pub stranded: Mask,
    pub looping: Mask,
}

impl Effect {
    #[inline]
    pub fn include(&mut self, other: Self) {
        self.affected |= other.affected;
        self.stranded |= other.stranded;
        self.looping |= other.looping;
    }

    /// The part that is about the classes in `mask`.
    #[inline]
    pub fn masked(self, mask: Mask) -> Self {
        let Self { affected, stranded, looping } = self;
        Self { affected: affected & mask, stranded: stranded & mask, looping: looping & mask }
    }
}
