//! Judging a graph by the [meaning](Meaning) of one policy: which packets break it from where, and by which path.

use super::bound::Bound;
use crate::analysis::classes::graph::{ENDLESS, Graph};
use crate::analysis::fixed_points::paths::{ForwardingGraph, Paths};
use crate::analysis::fixed_points::propagation::{Labelled, Vertex};
use crate::analysis::fixed_points::sets::{OneClass, Sets};
use crate::model::policy::cause::Cause;
use crate::model::policy::meaning::{Goal, Length, Meaning, Role};
use crate::model::rules::hop::Hop;

/// A policy's verdict on every vertex of a graph, whether that is of one class or of sets of headers.
pub(crate) struct Judgement<'a, G: ForwardingGraph = Graph> {
    bound: &'a Bound<'a>,
    pub graph: &'a G,
    /// By vertex, the packets with a path that meets the goal. Empty if there is no goal.
    leading: Vec<G::Set>,
    /// By vertex. Empty if any length will do.
    longest: Vec<G::Longest>,
}

impl<'a, G: ForwardingGraph> Judgement<'a, G> {
    pub fn new(bound: &'a Bound<'a>, graph: &'a G, sets: &mut G::Sets) -> Self {
        let (paths, Meaning { goal, length, .. }) = (Paths::of(graph), bound.meaning);
        let has = |vertex: Vertex, role: Role| bound.has_role(graph.node(vertex), role);
        let stops = |vertex: Vertex| bound.stops_at(graph.node(vertex));
        let meeting = |sets: &mut G::Sets, vertex: Vertex| match (goal, has(vertex, Role::To)) {
            (Goal::End { at_target: ends, .. }, true)
            | (Goal::End { elsewhere: ends, .. }, false) => graph.ending(sets, vertex, ends),
            (_, true) => G::Sets::ALL,
            (_, false) => G::Sets::NONE,
        };
        let leading = match goal {
            Goal::Nothing => Vec::new(),
            _ => paths.leading_to(sets, meeting, |vertex| !stops(vertex)),
        };
        let longest = match length {
            Length::Any => Vec::new(),
            _ => G::longest(&paths, sets, length.most_hops(), &leading, stops, |vertex| {
                has(vertex, Role::Inner)
            }),
        };
        Self { bound, graph, leading, longest }
    }

    /// The packets that break the policy if they start at `source`.
    #[inline]
    pub fn broken_from(&self, sets: &mut G::Sets, source: Vertex) -> G::Set {
        let meeting = self.meeting_from(sets, source);
        self.broken(sets, source, meeting)
    }

    /// The same for packets that have arrived at `vertex` from elsewhere.
    pub fn broken_after(&self, sets: &mut G::Sets, vertex: Vertex) -> G::Set {
        self.broken(sets, vertex, self.leading.get(vertex).copied().unwrap_or(G::Sets::NONE))
    }

    #[inline]
    fn broken(&self, sets: &mut G::Sets, vertex: Vertex, meeting: G::Set) -> G::Set {
        let Meaning { is_wanted, length, .. } = self.bound.meaning;
        let wrong = if is_wanted { sets.minus(G::Sets::ALL, meeting) } else { meeting };
        match self.longest.get(vertex) {
            Some(&longest) => sets.or(wrong, G::exceeding(longest, length.most_hops())),
            None => wrong,
        }
    }

    /// The packets with a path that meets the goal if they start at `source`.
    #[inline]
    fn meeting_from(&self, sets: &mut G::Sets, source: Vertex) -> G::Set {
        match self.bound.meaning.goal {
            Goal::Nothing => G::Sets::NONE,
            Goal::Visit | Goal::End { .. } => self.leading[source],
            Goal::VisitAfterHop if self.bound.stops_at(self.graph.node(source)) => G::Sets::NONE,
            Goal::VisitAfterHop => self.graph.step(sets, source, &self.leading),
        }
    }
}

/// All that the verdicts upstream of a vertex take from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Outlook {
    /// Whether a path meets the goal, or loops where that is as bad.
    pub leads: bool,
    /// Under a hop limit the longest path, up to one hop too many.
    pub length: usize,
}

impl<'a> Judgement<'a> {
    #[inline]
    pub fn of_class(bound: &'a Bound<'a>, graph: &'a Graph) -> Self {
        Self::new(bound, graph, &mut OneClass)
    }

    #[inline]
    pub fn is_broken_from(&self, source: Vertex) -> bool {
        self.broken_from(&mut OneClass, source)
    }

    /// Whether a vertex is a source that breaks the policy, in a graph with every link up.
    pub fn is_offender(&self, vertex: Vertex) -> bool {
        self.is_broken_from(vertex) && self.bound.is_source(self.graph, vertex)
    }

    pub fn outlook(&self, vertex: Vertex) -> Outlook {
        let leads = self.leading.get(vertex) == Some(&true);
        match self.bound.meaning.length {
            Length::Any => Outlook { leads, length: 0 },
            Length::Finite => {
                Outlook { leads: leads || self.longest[vertex] == ENDLESS, length: 0 }
            }

            Length::AtMost(most) => {
                Outlook { leads, length: self.longest[vertex].min(most as usize + 1) }
            }
        }
    }

    /// A path that shows why the policy is broken from `source`. One that misses a goal keeps to the vertices that
    /// `may_miss` it.
    pub fn witness(
        &self,
        source: Vertex,
        may_miss: impl Fn(Vertex) -> bool,
    ) -> (Vec<Vertex>, Cause) {
        let (Self { bound, graph, leading, longest }, meaning) = (self, self.bound.meaning);
        let is_goal = |vertex: Vertex| bound.is_goal(graph.node(vertex), graph.hop(vertex));
        let to_goal = |start: Vertex| graph.shortest_path(start, is_goal, |vertex| leading[vertex]);
        let length_by = |&next: &Vertex| {
            longest[next]
                .saturating_add(usize::from(!bound.has_role(graph.node(next), Role::Inner)))
        };
        let (path, cause) = match (meaning.is_wanted, self.meeting_from(&mut OneClass, source)) {
            (true, _) => (
                graph
                    .follow(source, |v| graph.next(v).iter().copied().find(|&next| may_miss(next))),
                None,
            ),
            (false, true) if meaning.goal == Goal::VisitAfterHop => {
                let next = graph.next(source).iter().copied().find(|&next| leading[next]);
                ([vec![source], next.map(to_goal).unwrap_or_default()].concat(), meaning.cause)
            }
            (false, true) => (to_goal(source), meaning.cause),
            (false, false) => {
                let path = graph
                    .follow(source, |v| graph.next(v).iter().rev().copied().max_by_key(length_by));
                (path, (longest[source] != ENDLESS).then_some(Cause::TooLong))
            }
        };
        let (last, earlier) = (path[path.len() - 1], &path[..path.len() - 1]);
        let cause = cause.unwrap_or_else(|| match graph.hop(last) {
            _ if earlier.contains(&last) => Cause::Loop,
            Hop::DROP | Hop::LOST => Cause::Dropped,
            Hop::LOCAL => Cause::DeliveredElsewhere,
            _ => Cause::NoRoute,
        });
        (path, cause)
    }
}
