//! What each failure of a sweep does, alone, to a block of classes.

use std::cell::RefCell;

use foldhash::{HashMap, HashSet};

use super::element::Failure;
use crate::graph::outage::{Outage, Reaction};
use crate::graph::walk::{NextHops, Walker};
use crate::network::Network;
use crate::query::block::{Block, Mask};
use crate::query::error::QueryError;
use crate::rules::hop::{Hop, LinkId, NodeId};
use crate::store::class::Class;
use crate::store::groups::Groups;
use crate::store::label_row::LabelRow;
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
    pub reaction: Reaction,
    /// Each link's number. Those that no failure takes down share zero.
    numbers: LinkMap<u32>,
    /// By link number, positions in `units`.
    owners: Vec<Vec<usize>>,
    /// How many node ids there are.
    nodes: usize,
    fails_nodes: bool,
}

impl Plan {
    pub fn new(
        failures: &[Failure],
        reaction: Reaction,
        network: &Network,
        existing: &HashSet<LinkId>,
    ) -> Result<Self, QueryError> {
        let mut incident: HashMap<NodeId, Vec<LinkId>> = HashMap::default();
        for &link in existing {
            [link.from, link.to]
                .into_iter()
                .for_each(|end| incident.entry(end).or_default().push(link));
        }
        let (numbers, nodes) = (LinkMap::new(network.shape()), network.names.len());
        let fails_nodes = failures.iter().any(|failure| !failure.nodes().is_empty());
        let mut plan = Self {
            units: Vec::new(),
            reaction,
            numbers,
            owners: vec![Vec::new()],
            nodes,
            fails_nodes,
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
            plan.units.push(Unit { links, nodes: outage.nodes });
        }
        Ok(plan)
    }

    #[inline]
    fn owners(&self, link: LinkId) -> &[usize] {
        &self.owners[self.numbers.get(link) as usize]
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

/// One class while some links are down. It learns of them only by asking `is_cut`.
pub(crate) struct Degraded<'a, H, C> {
    pub class: Class<'a>,
    /// The hops with every link up.
    pub healthy: &'a H,
    pub is_cut: C,
    pub reaction: Reaction,
}

impl<H: NextHops, C: Fn(LinkId) -> bool> Degraded<'_, H, C> {
    /// What happens at a node that sent the class over a failed link, for all classes of a mask alike.
    #[inline]
    pub fn effect_at(&self, node: NodeId, is_live: bool, walker: &mut Walker) -> Effect {
        let new = self.survivor(node);
        let stranded = is_live && matches!(new, Hop::NO_ROUTE | Hop::DROP);
        let looping = walker.closes_loop(self, node, self.healthy.hop(node), new);
        let all_if = |holds: bool| Mask::from(holds).wrapping_neg();
        Effect { affected: Mask::MAX, stranded: all_if(stranded), looping: all_if(looping) }
    }

    fn survivor(&self, node: NodeId) -> Hop {
        self.reaction.survivor(self.class, node, &self.is_cut).1.hop()
    }
}

impl<H: NextHops, C: Fn(LinkId) -> bool> NextHops for Degraded<'_, H, C> {
    fn groups(&self) -> &Groups {
        self.class.view.groups
    }

    #[inline]
    fn hop(&self, node: NodeId) -> Hop {
        let hop = self.healthy.hop(node);
        let stands = hop.node().map_or(hop.is_end(), |to| self.is_up(node, to));
        if stands { hop } else { self.survivor(node) }
    }

    #[inline]
    fn is_up(&self, from: NodeId, to: NodeId) -> bool {
        !(self.is_cut)(LinkId { from, to })
    }
}

struct Healthy<'a> {
    row: &'a LabelRow,
    groups: &'a Groups,
}

impl NextHops for Healthy<'_> {
    fn groups(&self) -> &Groups {
        self.groups
    }

    #[inline]
    fn hop(&self, node: NodeId) -> Hop {
        self.row.best(node).hop()
    }
}

/// The effect of each failure on one block.
#[derive(Debug, Default)]
pub(crate) struct Effects {
    /// By unit.
    pub alone: Vec<Effect>,
    /// For two units in rising order, the classes where working out one asked about a link of the other.
    /// Everywhere else, neither can change what the other does.
    pub conflicts: HashMap<(usize, usize), Mask>,
    /// By link number: the classes that use the link and have nothing to fall back on.
    helpless: Vec<Mask>,
    row: LabelRow,
    pub walker: Walker,
}

impl Effects {
    /// Works out `alone` for `block`, and `conflicts` too if they are wanted.
    pub fn find(&mut self, plan: &Plan, block: &Block<'_>, with_conflicts: bool) {
        self.alone.clear();
        self.alone.resize(plan.units.len(), Effect::default());
        self.helpless.resize(plan.owners.len(), 0);
        self.conflicts.clear();
        for (position, &class) in block.classes.iter().enumerate() {
            self.row.load(class, plan.nodes);
            if with_conflicts {
                self.add_class::<true>(plan, class, 1 << position);
            } else {
                self.add_class::<false>(plan, class, 1 << position);
            }
        }
        for (owners, mask) in plan.owners.iter().zip(&mut self.helpless) {
            let mask = std::mem::take(mask);
            for &unit in owners.iter().filter(|_| mask != 0) {
                self.alone[unit].include(Effect { affected: mask, stranded: mask, looping: 0 });
            }
        }
    }

    fn add_class<const CONFLICTS: bool>(&mut self, plan: &Plan, class: Class<'_>, bit: Mask) {
        let Self { alone, conflicts, helpless, row, walker } = self;
        let healthy = Healthy { row, groups: class.view.groups };
        let conflicts = RefCell::new(conflicts);
        let mut examine = |link: LinkId| {
            for &position in plan.owners(link) {
                let unit = &plan.units[position];
                let is_cut = |asked: LinkId| {
                    for &other in plan.owners(asked).iter().filter(|&&o| CONFLICTS && o != position)
                    {
                        let pair = (position.min(other), position.max(other));
                        *conflicts.borrow_mut().entry(pair).or_default() |= bit;
                    }
                    unit.cuts(asked)
                };
                let degraded =
                    Degraded { class, healthy: &healthy, is_cut, reaction: plan.reaction };
                let is_live = !plan.fails_nodes || !unit.nodes.contains(&link.from);
                alone[position].include(degraded.effect_at(link.from, is_live, walker).masked(bit));
            }
        };
        let may_fall_back = plan.reaction == Reaction::Fallback;
        for &from in row.nodes() {
            let hop = row.best(from).hop();
            match hop.node() {
                Some(to) if !(plan.fails_nodes || may_fall_back && row.has_runner_up(from)) => {
                    helpless[plan.numbers.get(LinkId { from, to }) as usize] |= bit;
                }
                _ => {
                    healthy.groups.targets(hop).iter().for_each(|&to| examine(LinkId { from, to }))
                }
            }
        }
    }
}
