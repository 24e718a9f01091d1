//! Veriflow-RI (the paper's section 4.3.1): the trie gives the equivalence classes that a question
//! touches, and each gets its own forwarding graph.
//!
//! A class is the part of a prefix that no longer prefix covers. No graph is built for a class
//! whose next hop at the node in question stays the same.

use std::marker::PhantomData;

use super::change::{Address, Change, LinkId, Links, Rank};
use super::forwarding_graph::ForwardingGraph;
use super::trie::{Entry, ROOT, Row, Trie, VertexId};
use super::verifier::{Impact, Verifier};

/// The best rule of some kind among the rows seen so far.
type Best = Option<(Rank, LinkId)>;

fn better(best: Best, rules: impl Iterator<Item = (Rank, LinkId)>) -> Best {
    rules.chain(best).max_by_key(|&(rank, _)| rank)
}

/// Something to ask of each class under a prefix.
trait Question {
    /// What the covering rows say about the node in question.
    type Context: Copy;

    /// Takes in one more row. `None` passes over all classes under it.
    fn narrow(&self, context: Self::Context, row: &Row) -> Option<Self::Context>;

    /// Answers for one class. `returns` checks a link for a loop in the class's graph.
    fn ask(
        &mut self,
        context: Self::Context,
        addresses: u128,
        returns: impl FnOnce(LinkId) -> bool,
    );

    fn is_settled(&self) -> bool;
}

/// Does it introduce a loop if the rule of one key goes from `old` to `new`?
struct LoopQuestion {
    node: u32,
    rank: Rank,
    old: Option<LinkId>,
    new: Option<LinkId>,
    loops: bool,
}

impl Question for LoopQuestion {
    /// The node's best rule of another key.
    type Context = Best;

    fn narrow(&self, other: Best, row: &Row) -> Option<Best> {
        let other = better(other, row.at(self.node).filter(|&(rank, _)| rank != self.rank));
        other.is_none_or(|(rank, _)| rank < self.rank).then_some(other)
    }

    fn ask(&mut self, other: Best, _addresses: u128, returns: impl FnOnce(LinkId) -> bool) {
        let other = other.map(|(_, link)| link);
        let (old, new) = (self.old.or(other), self.new.or(other));
        self.loops = self.loops || (old != new && new.is_some_and(returns));
    }

    fn is_settled(&self) -> bool {
        self.loops
    }
}

/// What does the failure of a link cost?
struct FailureQuestion<'a> {
    failed: LinkId,
    links: &'a Links,
    impact: Impact,
}

#[derive(Clone, Copy, Default)]
struct Candidates {
    winner: Best,
    /// The best rule that avoids the failed link.
    fallback: Best,
}

impl Question for FailureQuestion<'_> {
    type Context = Candidates;

    fn narrow(&self, above: Candidates, row: &Row) -> Option<Candidates> {
        Some(row.at(self.links.source(self.failed)).fold(above, |best, rule| Candidates {
            winner: better(best.winner, [rule].into_iter()),
            fallback: better(best.fallback, (rule.1 != self.failed).then_some(rule).into_iter()),
        }))
    }

    fn ask(&mut self, best: Candidates, addresses: u128, returns: impl FnOnce(LinkId) -> bool) {
        if best.winner.is_some_and(|(_, link)| link == self.failed) {
            self.impact.add(addresses, best.fallback.map(|(_, link)| link), self.links, returns);
        }
    }

    fn is_settled(&self) -> bool {
        false
    }
}

/// A depth-first search for the classes under a vertex.
struct Search<'a, Q> {
    trie: &'a Trie,
    links: &'a Links,
    graph: &'a mut ForwardingGraph,
    question: &'a mut Q,
}

impl<Q: Question> Search<'_, Q> {
    /// Asks about every class at or under `vertex`, which spans `2^bits` addresses, and returns how
    /// many of those are in none of them. The recursion is no deeper than an address is long.
    fn visit(&mut self, vertex: VertexId, bits: u8, context: Q::Context) -> u128 {
        let Some(row) = self.trie.row_at(vertex) else {
            return self.visit_children(vertex, bits, context);
        };
        if let Some(context) = self.question.narrow(context, self.trie.row(row)) {
            self.graph.enter(row);
            let addresses = self.visit_children(vertex, bits, context);
            if addresses > 0 {
                let returns = |link| self.graph.returns(link, self.trie, self.links);
                self.question.ask(context, addresses, returns);
            }
            self.graph.leave();
        }
        0
    }

    fn visit_children(&mut self, vertex: VertexId, bits: u8, context: Q::Context) -> u128 {
        let Some(bits) = bits.checked_sub(1) else { return 1 };
        let mut uncovered = 0_u128;
        for child in self.trie.children(vertex) {
            if self.question.is_settled() {
                break;
            }
            let part = child.map_or(1 << bits, |child| self.visit(child, bits, context));
            uncovered = uncovered.saturating_add(part);
        }
        uncovered
    }
}

/// The paper's re-implementation of Veriflow.
#[derive(Debug)]
pub struct Veriflow<A> {
    trie: Trie,
    graph: ForwardingGraph,
    /// The vertices from the root to the prefix of the current change.
    path: Vec<VertexId>,
    rules: u64,
    family: PhantomData<A>,
}

impl<A: Address> Veriflow<A> {
    /// Asks about the classes of the prefix at the end of `path`.
    fn introduces_loop(&mut self, mut question: LoopQuestion, links: &Links) -> bool {
        let Self { trie, graph, path, .. } = self;
        let Some((&vertex, above)) = path.split_last() else { return false };
        let mut covering = above.iter().filter_map(|&vertex| trie.row_at(vertex));
        let context = covering.try_fold(None, |other, row| {
            graph.enter(row);
            question.narrow(other, trie.row(row))
        });
        if let Some(context) = context {
            let bits = A::BITS - question.rank.length;
            Search { trie, links, graph, question: &mut question }.visit(vertex, bits, context);
        }
        graph.clear();
        question.loops
    }
}

impl<A: Address> Verifier<A> for Veriflow<A> {
    fn new(nodes: usize) -> Self {
        Self {
            trie: Trie::new(),
            graph: ForwardingGraph::new(nodes),
            path: Vec::new(),
            rules: 0,
            family: PhantomData,
        }
    }

    fn apply(&mut self, change: &Change<A>, links: &Links) -> bool {
        let &Change { removal, first, rank, node, link, .. } = change;
        let row_id = self.trie.descend(first, rank.length, &mut self.path);
        let row = self.trie.row_mut(row_id);
        let (old, new) = match (row.find(node, rank.priority), removal) {
            (Ok(place), false) => {
                (Some(std::mem::replace(&mut row.entries[place].link, link)), Some(link))
            }
            (Err(place), false) => {
                row.entries.insert(place, Entry { node, priority: rank.priority, link });
                self.rules += 1;
                (None, Some(link))
            }
            (Ok(place), true) if row.entries[place].link == link => {
                row.entries.remove(place);
                self.rules -= 1;
                (Some(link), None)
            }
            (_, true) => (None, None),
        };
        let is_empty = row.entries.is_empty();
        let question = LoopQuestion { node, rank, old, new, loops: false };
        let loops = old != new && self.introduces_loop(question, links);
        if is_empty {
            self.trie.prune(&self.path);
        }
        loops
    }

    fn rules(&self) -> u64 {
        self.rules
    }

    fn atoms(&self) -> Option<u64> {
        None
    }

    fn affected_subgraph(&mut self, _link: LinkId) -> Option<usize> {
        None
    }

    fn fail(&mut self, failed: LinkId, links: &Links) -> Impact {
        let mut question = FailureQuestion { failed, links, impact: Impact::default() };
        let Self { trie, graph, .. } = self;
        let mut search = Search { trie, links, graph, question: &mut question };
        search.visit(ROOT, A::BITS, Candidates::default());
        question.impact
    }
}
