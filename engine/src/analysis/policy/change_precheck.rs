//! A quick test of one operation: can it have changed any loop, or any verdict of a policy?
//!
//! A change at one node alters verdicts only for that node and those upstream of it, and only through what
//! becomes of the paths from there. So a few short walks clear nearly every operation. `true` promises
//! nothing: the exact answer then comes from a [`DeltaGraph`](crate::DeltaGraph).

use std::sync::Arc;

use crate::analysis::classes::walk::Walker;
use crate::model::address::Span;
use crate::model::policy::meaning::{Goal, Meaning, Role};
use crate::model::policy::requirement::{Policy, Requirement};
use crate::model::rules::hop::{Hop, NodeId};
use crate::store::cell::Cell;
use crate::store::class::Class;
use crate::store::names::Names;
use crate::store::tuning::Tuning;

/// What to look out for, beside introduced loops.
#[derive(Clone, Debug, Default)]
pub(crate) struct Interest {
    pub ended_loops: bool,
    pub policies: Vec<Arc<[Policy]>>,
}

impl Interest {
    /// Whether there is anything.
    pub fn watches_more_than_new_loops(&self) -> bool {
        self.ended_loops || !self.policies.is_empty()
    }
}

/// One class of packets whose hop at a node went from `old` to `new`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Move<'a> {
    pub class: Class<'a>,
    pub node: NodeId,
    pub old: Hop,
    pub new: Hop,
    pub names: &'a Names,
}

/// What becomes of the paths that start with one hop.
#[derive(Clone, Copy, Debug)]
struct Ahead {
    /// Whether one gets where the policy wants it, or for most policies where it must not.
    meets_goal: bool,
    longest: usize,
}

/// Scratch space.
#[derive(Debug, Default)]
pub(crate) struct ChangePrecheck {
    walker: Walker,
    spans: Vec<Span>,
    /// The nodes that are some number of hops away, and those that are one more.
    level: Vec<NodeId>,
    next_level: Vec<NodeId>,
    /// By node id, the winning rule.
    winners: Vec<Cell>,
    /// By node id, the position in `links` of the last link to it, plus one.
    last_links: Vec<usize>,
    /// Where each link starts, and what `last_links` said before it.
    links: Vec<(NodeId, usize)>,
}

impl ChangePrecheck {
    pub fn may_matter(&mut self, interest: &Interest, moved: Move<'_>) -> bool {
        let Move { class, node, old, new, .. } = moved;
        if old == new {
            return false;
        }
        if interest.ended_loops && self.walker.closes_loop(&class, node, Hop::NO_ROUTE, old) {
            return true;
        }
        if interest.policies.is_empty() || !class.spans(None, &mut self.spans) {
            return false;
        }
        interest.policies.iter().flat_map(|policies| policies.iter()).any(|policy| {
            self.spans.iter().any(|&span| policy.packets().overlaps(span))
                && self.keeps_verdicts(policy.requirement(), moved) != Some(true)
        })
    }

    fn keeps_verdicts(&mut self, requirement: &Requirement, moved: Move<'_>) -> Option<bool> {
        if moved.names.has_forks() && requirement.kind.meaning().is_wanted {
            return None;
        }
        let was = self.ahead(requirement, moved, moved.old)?;
        let is = self.ahead(requirement, moved, moved.new)?;
        let changes_sources =
            || requirement.is_from_everywhere() && [moved.old, moved.new].contains(&Hop::NO_ROUTE);
        if was.meets_goal != is.meets_goal || is.meets_goal && changes_sources() {
            return Some(false);
        }
        let Some(most) = requirement.kind.meaning().length.most_hops() else { return Some(true) };
        let room = (most as usize).checked_sub(was.longest.max(is.longest))?;
        // These lengths count inner steps too, so they are only bounds if there are any.
        let is_as_long = was.longest == is.longest && requirement.inner.is_empty();
        Some(is_as_long || self.is_upstream_within(moved, room))
    }

    /// Follows `first` from the changed node, a level at a time. `None` if a path may loop.
    fn ahead(&mut self, requirement: &Requirement, moved: Move<'_>, first: Hop) -> Option<Ahead> {
        let Move { class, names, .. } = moved;
        let Meaning { goal, stops_at, .. } = requirement.kind.meaning();
        let has = |node: NodeId, role: Role| requirement.gives(names.node(node), role);
        let (mut ahead, mut visits) = (Ahead { meets_goal: false, longest: 0 }, 0);
        self.level.clear();
        self.level.push(moved.node);
        loop {
            self.next_level.clear();
            for &node in &self.level {
                let is_first = ahead.longest == 0;
                if !is_first && node == moved.node {
                    return None;
                }
                let hop = if is_first { first } else { class.winner(node).hop() };
                let (is_goal, stops) = match goal {
                    // Being at the changed node does not depend on its hop.
                    Goal::Visit | Goal::VisitAfterHop if is_first => (false, false),
                    _ if stops_at.is_some_and(|role| has(node, role)) => (false, true),
                    _ => (goal.is_met(hop, || has(node, Role::To)), false),
                };
                ahead.meets_goal |= is_goal;
                if !(is_goal || stops) {
                    self.next_level.extend_from_slice(&class.view.groups.targets(hop));
                }
            }
            visits += self.next_level.len();
            if !self.advance() {
                return Some(ahead);
            }
            ahead.longest += 1;
            if visits > Tuning::PRECHECK_VISITS || ahead.longest > names.len() {
                return None;
            }
        }
    }

    /// Whether no path to the changed node has more than `room` hops.
    fn is_upstream_within(
        &mut self,
        Move { class, node, names, .. }: Move<'_>,
        room: usize,
    ) -> bool {
        self.load_links(class, names.len());
        self.level.clear();
        self.level.push(node);
        for _ in 0..=room.min(Tuning::PRECHECK_VISITS).min(self.links.len()) {
            self.next_level.clear();
            for to in &self.level {
                let mut position = self.last_links[to.index()];
                while let Some(&(from, earlier)) = self.links.get(position.wrapping_sub(1)) {
                    self.next_level.push(from);
                    position = earlier;
                }
            }
            if !self.advance() {
                return true;
            }
        }
        false
    }

    fn load_links(&mut self, class: Class<'_>, nodes: usize) {
        self.winners.clear();
        self.winners.resize(nodes, Cell::EMPTY);
        for row in class.chain() {
            class.view.for_each_cell(row, |node, cell| {
                let best = &mut self.winners[node.index()];
                *best = best.over(cell);
            });
        }
        self.links.clear();
        self.last_links.clear();
        self.last_links.resize(nodes, 0);
        for (from, winner) in (0..).map(NodeId).zip(&self.winners) {
            for to in class.view.groups.targets(winner.hop()).iter() {
                let last = &mut self.last_links[to.index()];
                self.links.push((from, *last));
                *last = self.links.len();
            }
        }
    }

    /// Moves on to the next level, if it has a node.
    fn advance(&mut self) -> bool {
        std::mem::swap(&mut self.level, &mut self.next_level);
        self.level.sort_unstable();
        self.level.dedup();
        !self.level.is_empty()
    }
}
