//! A list of rules, asked about one concrete packet at a time. It reads conditions from their text.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use super::cases::{Members, NODES, UNIVERSE, position};
use crate::{Field, IpNet, Link, Node, Operation, Outcome, Packet, Reaction, Rule};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Header {
    pub dst: IpAddr,
    pub dport: u32,
    pub mark: u32,
}

impl From<Packet> for Header {
    fn from(packet: Packet) -> Self {
        let [dport, mark] = [Field::Dport, Field::Mark].map(|field| packet.get(field) as u32);
        Self { dst: packet.destination(), dport, mark }
    }
}

fn number(text: &str) -> u32 {
    match (text.parse::<Ipv4Addr>(), text.strip_prefix("0x")) {
        (Ok(address), _) => address.to_bits(),
        (_, Some(digits)) => u32::from_str_radix(digits, 16).unwrap(),
        _ => text.parse().unwrap(),
    }
}

fn value_and_mask(text: &str) -> (u32, u32) {
    match (text.parse::<IpNet>(), text.split_once('/')) {
        (Ok(IpNet::V4(net)), _) => (net.addr().to_bits(), net.netmask().to_bits()),
        (_, Some((value, mask))) => (number(value), number(mask)),
        _ => (number(text), u32::MAX),
    }
}

impl Header {
    fn get(&self, field: &str) -> u32 {
        match (field, self.dst) {
            ("dport", _) => self.dport,
            ("mark", _) => self.mark,
            ("dst", IpAddr::V4(address)) => address.to_bits(),
            _ => panic!("{field}"),
        }
    }

    pub fn matches(&self, rule: &Rule) -> bool {
        let meets = |term: &str| {
            let (field, text) = term.split_once('=').unwrap();
            match text.split_once('-') {
                Some((low, high)) => (number(low)..=number(high)).contains(&self.get(field)),
                None => self.get(field) & value_and_mask(text).1 == value_and_mask(text).0,
            }
        };
        rule.prefix().contains(&self.dst)
            && rule.conditions().to_string().split_whitespace().all(meets)
    }

    pub fn after(mut self, rule: &Rule) -> Self {
        for term in
            rule.action().rewrites().map(ToString::to_string).unwrap_or_default().split_whitespace()
        {
            let (field, text) = term.split_once('=').unwrap();
            let (value, mask) = value_and_mask(text);
            let new = self.get(field) & !mask | value;
            match field {
                "dport" => self.dport = new,
                "mark" => self.mark = new,
                _ => self.dst = Ipv4Addr::from(new).into(),
            }
        }
        self
    }
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub rules: Vec<Rule>,
}

/// A node, and a position in the universe.
pub type State = (Node, usize);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Behaviour {
    pub next: BTreeSet<State>,
    pub dropped: bool,
    pub lost: bool,
    pub delivered: bool,
}

impl Behaviour {
    pub fn has_no_route(&self) -> bool {
        *self == Self::default()
    }
}

/// What happens in every state, and the states that each gets to in one or more hops.
pub struct Graph {
    pub at: BTreeMap<State, Behaviour>,
    pub reached: BTreeMap<State, BTreeSet<State>>,
}

pub fn states() -> impl Iterator<Item = State> {
    NODES.into_iter().flat_map(|node| (0..UNIVERSE.len()).map(move |packet| (node.into(), packet)))
}

/// For each thing found, the packets of the states that it was found for.
pub fn group<K: Ord, I: IntoIterator<Item = K>>(
    scope: &Members,
    find: impl Fn(&State) -> I,
) -> BTreeMap<K, Members> {
    let mut found: BTreeMap<K, Members> = BTreeMap::new();
    for state in states().filter(|state| scope.contains(&state.1)) {
        find(&state).into_iter().for_each(|key| _ = found.entry(key).or_default().insert(state.1));
    }
    found
}

pub fn packets_where(scope: &Members, holds: impl Fn(&State) -> bool) -> Members {
    group(scope, |state| holds(state).then_some(())).pop_first().unwrap_or_default().1
}

impl Model {
    pub fn apply(&mut self, operation: &Operation) -> Outcome {
        let (rule, before) = (operation.rule(), self.rules.len());
        if operation.is_removal() {
            self.rules.retain(|other| other != rule);
            return if self.rules.len() < before { Outcome::Removed } else { Outcome::Absent };
        }
        let key =
            |r: &Rule| (r.node().clone(), r.prefix(), r.priority(), r.conditions().to_string());
        self.rules.retain(|other| key(other) != key(rule));
        self.rules.push(rule.clone());
        if self.rules.len() > before { Outcome::Inserted } else { Outcome::Replaced }
    }

    pub fn winners(
        &self,
        node: &Node,
        header: Header,
        is_usable: impl Fn(&Rule) -> bool,
    ) -> Vec<&Rule> {
        let rank = |rule: &Rule| {
            (rule.priority(), rule.prefix().prefix_len(), !rule.conditions().is_empty())
        };
        let matching = self.rules.iter().filter(|rule| rule.node() == node && header.matches(rule));
        let mut rules: Vec<&Rule> = matching.filter(|rule| is_usable(rule)).collect();
        let best = rules.iter().map(|rule| rank(rule)).max();
        rules.retain(|rule| Some(rank(rule)) == best);
        rules
    }

    pub fn graph(&self) -> Graph {
        self.graph_without(&BTreeSet::new(), Reaction::None)
    }

    pub fn graph_without(&self, failed: &BTreeSet<Link>, reaction: Reaction) -> Graph {
        let behaviour = |(node, packet): &State| {
            let left = |rule: &Rule| {
                Vec::from_iter(
                    rule.action()
                        .hops()
                        .iter()
                        .filter(|&to| !failed.contains(&Link::new(node, to)))
                        .cloned(),
                )
            };
            let is_usable = |rule: &Rule| {
                reaction == Reaction::None
                    || rule.action().hops().is_empty()
                    || !left(rule).is_empty()
            };
            let mut all = Behaviour::default();
            for rule in self.winners(node, UNIVERSE[*packet], is_usable) {
                all.next.extend(
                    left(rule).into_iter().map(|to| (to, position(UNIVERSE[*packet].after(rule)))),
                );
                all.dropped |= rule.action().is_drop();
                all.lost |= rule.action().is_lost();
                all.delivered |= rule.action().is_local();
            }
            all
        };
        let at: BTreeMap<State, Behaviour> =
            states().map(|state| (state.clone(), behaviour(&state))).collect();
        let mut graph = Graph { at, reached: BTreeMap::new() };
        graph.reached =
            states().map(|state| (state.clone(), graph.search(&state, |_| true))).collect();
        graph
    }
}

impl Graph {
    /// The states after one or more hops, going on only from those that are `open`.
    pub fn search(&self, from: &State, is_open: impl Fn(&State) -> bool) -> BTreeSet<State> {
        let (mut seen, mut open) = (BTreeSet::new(), vec![from]);
        while let Some(state) = open.pop() {
            open.extend(
                self.at[state]
                    .next
                    .iter()
                    .filter(|&next| is_open(state) && seen.insert(next.clone())),
            );
        }
        seen
    }

    /// The state and all that it reaches.
    pub fn visited<'a>(&'a self, from: &'a State) -> impl Iterator<Item = &'a State> {
        self.reached[from].iter().chain([from])
    }

    /// The loop that a state is in. Empty if there is none.
    pub fn loop_of(&self, state: &State) -> BTreeSet<State> {
        self.reached[state]
            .iter()
            .filter(|other| self.reached[other].contains(state))
            .cloned()
            .collect()
    }

    pub fn loops(&self, scope: &Members) -> BTreeMap<Vec<Node>, Members> {
        group(scope, |state| Some(nodes(&self.loop_of(state))).filter(|nodes| !nodes.is_empty()))
    }

    pub fn closes_loop(&self, before: &Self, state: &State) -> bool {
        self.at[state]
            .next
            .difference(&before.at[state].next)
            .any(|next| self.visited(next).any(|s| s == state))
    }

    pub fn loops_introduced_since(
        &self,
        before: &Self,
        scope: &Members,
    ) -> BTreeMap<Vec<Node>, Members> {
        let mut loops: BTreeMap<Vec<Node>, Members> = BTreeMap::new();
        for state in
            states().filter(|state| scope.contains(&state.1) && self.closes_loop(before, state))
        {
            let members = self.loop_of(&state);
            loops
                .entry(nodes(&members))
                .or_default()
                .extend(members.iter().map(|s| s.1).filter(|p| scope.contains(p)));
        }
        loops
    }

    /// Delivered, dropped, no route, and looping.
    pub fn fate(&self, state: &State) -> [bool; 4] {
        let any = |holds: &dyn Fn(&State) -> bool| self.visited(state).any(holds);
        [
            any(&|s| self.at[s].delivered),
            any(&|s| self.at[s].dropped),
            any(&|s| self.at[s].has_no_route()),
            any(&|s| self.reached[s].contains(s)),
        ]
    }

    pub fn links(&self, state: &State) -> BTreeSet<Link> {
        self.at[state].next.iter().map(|next| Link::new(&state.0, &next.0)).collect()
    }
}

fn nodes(states: &BTreeSet<State>) -> Vec<Node> {
    BTreeSet::from_iter(states.iter().map(|state| state.0.clone())).into_iter().collect()
}
