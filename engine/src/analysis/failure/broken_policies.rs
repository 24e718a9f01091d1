//! Which policies the scenarios of a sweep break, for the classes of one block.

use std::cell::OnceCell;

use foldhash::HashMap;

use super::effect::UnitEffects;
use super::plan::Plan;
use crate::analysis::classes::block::{Block, Mask};
use crate::analysis::classes::graph::Graph;
use crate::analysis::outage::Outage;
use crate::analysis::policy::bound::Bound;
use crate::analysis::policy::classes::ClassCase;
use crate::analysis::policy::failure_precheck::{Detour, FailurePrecheck};
use crate::model::rules::hop::{LinkId, NodeId};
use crate::store::class::Class;
use crate::store::tuning::Tuning;

/// One policy, on one class that one scenario affects.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AffectedClass<'a> {
    pub plan: &'a Plan,
    /// The scenario.
    pub units: &'a [usize],
    /// What is down in it, once a search has needed that.
    pub outage: &'a OnceCell<Outage>,
    pub bound: &'a Bound<'a>,
    pub class: Class<'a>,
    /// That of the class in its block.
    pub position: usize,
    /// Whether one of the units changes what another does.
    pub is_entangled: bool,
    pub loops: bool,
}

/// What is known about one policy and one class.
#[derive(Debug, Default)]
struct Known {
    /// They take in every node, so they are found once searches from the sources have cost as much.
    standings: Option<FailurePrecheck>,
    /// The nodes that those searches have visited.
    visited: usize,
    /// The sources that break it with every link up.
    excused: Option<Vec<NodeId>>,
    /// By unit, whether that failure alone breaks it.
    broken_by_unit: HashMap<usize, bool>,
}

/// For one policy at a time, so that memory does not grow with their number.
#[derive(Debug, Default)]
pub(crate) struct BrokenPolicies {
    /// By the position of the class.
    known: HashMap<usize, Known>,
    graph: Graph,
    senders: Vec<NodeId>,
    next: Vec<NodeId>,
}

impl BrokenPolicies {
    /// Turns to a policy, and returns the classes with a packet that it is about.
    pub fn start(&mut self, block: &Block<'_>, bound: &Bound<'_>) -> Mask {
        self.known.clear();
        let is_covered = |&position: &usize| {
            block.spans(position).iter().any(|&span| bound.whole.overlaps(span))
        };
        (0..block.classes.len()).filter(is_covered).fold(0, |mask, position| mask | 1 << position)
    }

    /// Whether the scenario makes a new source break the policy.
    pub fn breaks(&mut self, case: AffectedClass<'_>, effects: &UnitEffects) -> bool {
        let AffectedClass { plan, units, outage, bound, class, position, is_entangled, loops } =
            case;
        let Self { known, graph, senders, next, .. } = self;
        let Known { standings, visited, excused, broken_by_unit } =
            known.entry(position).or_default();
        let mut judge = || {
            if standings.is_none()
                && *visited
                    >= class.chain().map(|row| class.view.row(row).cells.count()).max().unwrap_or(0)
            {
                *standings = Some(FailurePrecheck::new(bound, class, graph));
            }
            let links = units.iter().flat_map(|&unit| &plan.units[unit].links);
            senders.clear();
            senders.extend(
                links
                    .filter(|link| class.targets(link.from).contains(&link.to))
                    .map(|link| link.from),
            );
            senders.dedup();
            let is_cut = |link: LinkId| units.iter().any(|&unit| plan.units[unit].cuts(link));
            let mut is_harmless = |standings: &FailurePrecheck, node: NodeId| {
                let hop = plan.reactions.at(node).survivor(class, node, is_cut).1.hop();
                next.clear();
                next.extend(
                    class
                        .view
                        .groups
                        .targets(hop)
                        .iter()
                        .filter(|&&to| !is_cut(LinkId { from: node, to })),
                );
                standings.is_harmless(
                    bound,
                    Detour { node, hop, next, is_alone: senders.len() == 1, loops },
                )
            };
            if standings
                .as_ref()
                .is_some_and(|all| senders.iter().all(|&node| is_harmless(all, node)))
            {
                return false;
            }
            let healthy = ClassCase { bound, class, outage: None };
            let offenders =
                ClassCase { outage: Some(outage.get_or_init(|| plan.outage(units))), ..healthy }
                    .offenders(graph);
            *visited += Tuning::SEARCH_NODES + graph.len();
            !offenders.is_empty() && {
                let excused = excused.get_or_insert_with(|| healthy.offenders(graph));
                offenders.iter().any(|source| excused.binary_search(source).is_err())
            }
        };
        // Where one unit alone touches the class, the verdict holds for every scenario like that.
        let mut touching =
            units.iter().filter(|&&unit| effects.by_unit[unit].affected >> position & 1 != 0);
        match (touching.next(), touching.next()) {
            (Some(&unit), None) if units.len() > 1 && !is_entangled => {
                *broken_by_unit.entry(unit).or_insert_with(judge)
            }
            _ => judge(),
        }
    }
}
