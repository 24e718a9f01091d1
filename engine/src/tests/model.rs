//! A model too plain to be wrong: a list of rules, asked about one address at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::cases::{Pieces, UNIVERSE};
use crate::{Action, IpNet, Link, Node, Operation, Outcome, Reaction, Rule};

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub rules: Vec<Rule>,
    /// Every node that an insertion has named.
    pub known: BTreeSet<Node>,
}

/// Where each node with a route sends one address.
#[derive(Clone, Debug, PartialEq)]
pub struct Routes(pub BTreeMap<Node, Action>);

pub type LoopMap = BTreeMap<Vec<Node>, Pieces>;

impl Model {
    pub fn apply(&mut self, operation: &Operation) -> Outcome {
        let (rule, before) = (operation.rule(), self.rules.len());
        if operation.is_removal() {
            self.rules.retain(|other| other != rule);
            return if self.rules.len() < before { Outcome::Removed } else { Outcome::Absent };
        }
        let key = |r: &Rule| (r.node().clone(), r.prefix(), r.priority());
        self.rules.retain(|other| key(other) != key(rule));
        self.rules.push(rule.clone());
        self.known.extend(rule.action().hops().iter().chain([rule.node()]).cloned());
        if self.rules.len() > before { Outcome::Inserted } else { Outcome::Replaced }
    }

    /// The rules that match at each node, the winner first.
    fn matching(&self, address: IpAddr) -> BTreeMap<&Node, Vec<&Rule>> {
        let mut rules: Vec<_> =
            self.rules.iter().filter(|r| r.prefix().contains(&address)).collect();
        rules.sort_by_key(|r| std::cmp::Reverse((r.priority(), r.prefix().prefix_len())));
        let mut by_node: BTreeMap<_, Vec<_>> = BTreeMap::new();
        rules.into_iter().for_each(|rule| by_node.entry(rule.node()).or_default().push(rule));
        by_node
    }

    pub fn winner(&self, node: &Node, address: IpAddr) -> Option<&Rule> {
        self.matching(address).get(node).map(|rules| rules[0])
    }

    /// The routes of each piece of the universe.
    pub fn routes(&self) -> Vec<Routes> {
        self.routes_without(&BTreeSet::new(), Reaction::None)
    }

    pub fn routes_without(&self, failed: &BTreeSet<Link>, reaction: Reaction) -> Vec<Routes> {
        let left = |rule: &&Rule| match rule.action().hops() {
            [] => Some(rule.action().clone()),
            hops => Action::multipath(
                hops.iter().filter(|&to| !failed.contains(&Link::new(rule.node(), to))),
            ),
        };
        let tried = if reaction == Reaction::Fallback { usize::MAX } else { 1 };
        let routes = |address| {
            let all = self.matching(address).into_iter();
            Routes(
                all.filter_map(|(n, rules)| {
                    Some((n.clone(), rules.iter().take(tried).find_map(left)?))
                })
                .collect(),
            )
        };
        UNIVERSE.iter().map(|piece| routes(*piece.start())).collect()
    }

    pub fn links(&self) -> BTreeSet<Link> {
        self.rules
            .iter()
            .flat_map(|r| r.action().hops().iter().map(|to| Link::new(r.node(), to)))
            .collect()
    }

    pub fn nodes(&self) -> BTreeSet<Node> {
        self.rules
            .iter()
            .flat_map(|r| r.action().hops().iter().chain([r.node()]))
            .cloned()
            .collect()
    }

    pub fn atoms(&self) -> usize {
        let count = |is_v4: bool| {
            let prefixes: Vec<IpNet> = self
                .rules
                .iter()
                .map(Rule::prefix)
                .filter(|p| p.addr().is_ipv4() == is_v4)
                .collect();
            let pieces = UNIVERSE
                .iter()
                .filter(|piece| piece.start().is_ipv4() == is_v4)
                .collect::<Vec<_>>();
            let cuts = pieces.windows(2).filter(|pair| {
                prefixes
                    .iter()
                    .any(|p| p.broadcast() == *pair[0].end() || p.network() == *pair[1].start())
            });
            if prefixes.is_empty() { 0 } else { cuts.count() + 1 }
        };
        count(true) + count(false)
    }
}

impl Routes {
    pub fn hops(&self, node: &Node) -> &[Node] {
        self.0.get(node).map_or(&[], Action::hops)
    }

    pub fn links(&self) -> impl Iterator<Item = Link> + '_ {
        self.0.keys().flat_map(|from| self.hops(from).iter().map(move |to| Link::new(from, to)))
    }

    /// The nodes visited after one or more hops.
    pub fn reached(&self, from: &Node) -> BTreeSet<Node> {
        let mut seen = BTreeSet::new();
        let mut open = self.hops(from).to_vec();
        while let Some(node) = open.pop() {
            if seen.insert(node.clone()) {
                open.extend_from_slice(self.hops(&node));
            }
        }
        seen
    }

    /// Every path from a node, up to its end or to the first node that it visits twice.
    pub fn paths(&self, from: &Node) -> Vec<Vec<Node>> {
        let (mut done, mut open) = (Vec::new(), vec![vec![from.clone()]]);
        while let Some(path) = open.pop() {
            let hops = self.hops(path.last().unwrap());
            if hops.is_empty() || repeats(&path) {
                done.push(path);
            } else {
                open.extend(
                    hops.iter().map(|next| [&path[..], std::slice::from_ref(next)].concat()),
                );
            }
        }
        done
    }

    /// The loop that a node is in. Empty if there is none.
    fn loop_of(&self, node: &Node) -> Vec<Node> {
        self.reached(node).into_iter().filter(|other| self.reached(other).contains(node)).collect()
    }

    pub fn loops(&self) -> BTreeSet<Vec<Node>> {
        self.0.keys().map(|node| self.loop_of(node)).filter(|nodes| !nodes.is_empty()).collect()
    }

    pub fn loops_introduced_since(&self, before: &Self) -> BTreeSet<Vec<Node>> {
        let gained = self.links().filter(|link| !before.hops(&link.from).contains(&link.to));
        let closing = gained.filter(|link| self.reached(&link.to).contains(&link.from));
        closing.map(|link| self.loop_of(&link.from)).collect()
    }
}

pub fn repeats(path: &[Node]) -> bool {
    path.split_last().is_some_and(|(last, rest)| rest.contains(last))
}

/// For each thing found, the pieces of the universe that it was found for.
pub fn group<K: Ord, I: IntoIterator<Item = K>>(
    mut find: impl FnMut(usize) -> I,
) -> BTreeMap<K, Pieces> {
    let mut found: BTreeMap<K, Pieces> = BTreeMap::new();
    for piece in 0..UNIVERSE.len() {
        for key in find(piece) {
            found.entry(key).or_default().insert(piece);
        }
    }
    found
}

pub fn introduced(before: &[Routes], after: &[Routes]) -> LoopMap {
    group(|piece| after[piece].loops_introduced_since(&before[piece]))
}
