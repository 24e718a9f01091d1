//! The failures of a sweep, in ids and indexed by link.

use foldhash::{HashMap, HashSet};

use super::element::Failure;
use super::slots::Slots;
use crate::graph::outage::{Outage, Reactions};
use crate::network::Network;
use crate::query::block::Mask;
use crate::query::error::QueryError;
use crate::rules::hop::{LinkId, NodeId};
use crate::store::link_map::LinkMap;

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
    /// Each link's number. Those that no failure takes down share zero.
    numbers: LinkMap<u32>,
    /// By link number, positions in `units`.
    pub owners: Vec<Vec<usize>>,
    /// How many node ids there are.
    pub nodes: usize,
    pub fails_nodes: bool,
    /// Whether a failure takes down more than one direction.
    pub fails_both_ways: bool,
    /// For the fast path, if each failure takes down no more than one link and its reverse.
    pub slots: Option<Slots>,
}

impl Plan {
    /// Without the `existing` links, the failures must be links alone, and are taken on trust.
    pub fn new(
        failures: &[Failure],
        reactions: Reactions,
        network: &Network,
        existing: Option<&HashSet<LinkId>>,
    ) -> Result<Self, QueryError> {
        let mut incident: HashMap<NodeId, Vec<LinkId>> = HashMap::default();
        for &link in existing.into_iter().flatten() {
            [link.from, link.to]
                .into_iter()
                .for_each(|end| incident.entry(end).or_default().push(link));
        }
        let (numbers, nodes) = (LinkMap::new(network.shape()), network.names.len());
        let fails_nodes = failures.iter().any(|failure| !failure.nodes().is_empty());

        let mut plan = Self {
            units: Vec::new(),
            reactions,
            numbers,
            owners: vec![Vec::new()],
            nodes,
            fails_nodes,
            fails_both_ways: false,
            slots: None,
        };
        for failure in failures {
            let mut outage = Outage::default();
            failure.add_to(&mut outage, &network.names, existing)?;
            outage
                .links
                .extend(outage.nodes.iter().filter_map(|node| incident.get(node)).flatten());
            let mut links = Vec::from_iter(outage.links);
            links.sort_unstable();
            for &link in &links {
                let number = plan.numbers.get_mut(link);
                if *number == 0 {
                    *number = plan.owners.len() as u32;
                    plan.owners.push(Vec::new());
                }
                plan.owners[*number as usize].push(plan.units.len());
            }
            plan.fails_both_ways |= links.len() > 1;
            plan.units.push(Unit { links, nodes: outage.nodes });
        }
        let fails_single_links =
            !fails_nodes && failures.iter().all(|failure| failure.links().len() <= 1);
        if fails_single_links
            && plan.reactions.exceptions.is_empty()
            && nodes <= network.shape().tuning.matrix_nodes
        {
            let failing = plan.units.iter().flat_map(|unit| &unit.links);
            plan.slots = Slots::new(nodes, failing.chain(existing.into_iter().flatten()).copied());
        }
        Ok(plan)
    }

    /// What is down in each scenario, given the positions of its units. Every link is listed.
    pub fn outages(&self, scenarios: &[Vec<usize>]) -> Vec<Outage> {
        let outage = |units: &Vec<usize>| {
            let units = || units.iter().map(|&unit| &self.units[unit]);
            let links = units().flat_map(|unit| unit.links.iter().copied()).collect();
            let nodes = units().flat_map(|unit| unit.nodes.iter().copied()).collect();
            Outage { links, nodes, reactions: self.reactions.clone() }
        };
        scenarios.iter().map(outage).collect()
    }

    #[inline]
    pub fn number(&self, link: LinkId) -> usize {
        self.numbers.get(link) as usize
    }

    #[inline]
    pub fn owners(&self, link: LinkId) -> &[usize] {
        &self.owners[self.number(link)]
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
