//! The paper's generator: every prefix leaves at one egress, and its rules lead there.

use clap::ValueEnum;
use ipnet::IpNet;

use super::topology::Topology;
use crate::shuffle::{Draws, Permutation};
use crate::trace::{Hop, Names, Trace, Update};

/// How rules are ranked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Priorities {
    /// Any 32-bit number, drawn for each rule
    Random,
    /// The prefix length
    Longest,
}

/// A rule without its prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub node: u32,
    pub hop: Hop,
}

/// The routes to each egress of a network.
pub struct Routing {
    pub names: Names,
    pub egresses: u32,
    /// The number of routes to one egress.
    pub width: u32,
    /// Takes an egress and a position below `width`. The routes to one egress are on distinct nodes.
    pub route: Box<dyn Fn(u32, u32) -> Route + Send + Sync>,
}

/// What an egress does with its own prefixes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// It has no rule, as in the paper's data sets, so a covering prefix can send packets back.
    Unmarked,
    /// It has a `@local` rule.
    Marked,
}

impl Routing {
    pub fn shortest_paths(topology: Topology, delivery: Delivery) -> Self {
        let egresses = topology.len();
        let width = egresses - u32::from(delivery == Delivery::Unmarked);
        let mut routes = Vec::new();
        for egress in 0..egresses {
            let tree = (0..).zip(topology.next_hops(egress, &[]));
            routes.extend(
                tree.filter(|&(node, _)| node != egress || delivery == Delivery::Marked)
                    .map(|(node, next)| Route { node, hop: next.map_or(Hop::Local, Hop::Node) }),
            );
        }
        let route = move |egress, position| routes[(egress * width + position) as usize];
        Self { names: Names::of_nodes(topology.names), egresses, width, route: Box::new(route) }
    }

    /// 10,000 nodes of four neighbours each, where a prefix follows a path of ten.
    pub fn sparse() -> Self {
        const NODES: u32 = 10_000;
        const PATH: u32 = 10;
        const STRIDES: [u32; 4] = [37, 1009, NODES - 37, NODES - 1009];
        let route = |egress: u32, position: u32| {
            let stride = STRIDES[(egress / NODES) as usize];
            let node = (egress + position * stride) % NODES;
            let is_last = position == PATH - 1;
            Route {
                node,
                hop: if is_last { Hop::Local } else { Hop::Node((node + stride) % NODES) },
            }
        };
        Self {
            names: Names::of_nodes((0..NODES).map(|node| format!("s{node}")).collect()),
            egresses: NODES * STRIDES.len() as u32,
            width: PATH,
            route: Box::new(route),
        }
    }
}

/// What follows the insertion of a table.
#[derive(Clone, Copy, Debug)]
pub enum Sequel {
    Nothing,
    /// Every rule is removed, in random order.
    Removals,
    /// The last prefix's rule is removed and inserted again this many times, at one node after another.
    Flaps(u64),
}

/// A prefix and where it leaves the network.
#[derive(Clone, Copy, Debug)]
pub struct Destination {
    pub prefix: IpNet,
    pub egress: u32,
}

/// A rule for each destination and each route to its egress.
pub struct Table {
    pub routing: Routing,
    pub destinations: Vec<Destination>,
    pub priorities: Priorities,
    pub seed: u64,
}

impl Table {
    /// Gives each prefix a random egress.
    pub fn new(routing: Routing, prefixes: Vec<IpNet>, priorities: Priorities, seed: u64) -> Self {
        let draws = Draws::new(seed, "egresses");
        let destinations = (0..).zip(prefixes).map(|(index, prefix)| Destination {
            prefix,
            egress: draws.below(index, routing.egresses),
        });
        Self { destinations: destinations.collect(), routing, priorities, seed }
    }

    /// Inserts the rules prefix by prefix, or in random order if `shuffled`.
    pub fn into_trace(self, shuffled: bool, sequel: Sequel) -> Trace {
        let Self { routing, destinations, priorities, seed } = self;
        let width = u64::from(routing.width);
        let load = destinations.len() as u64 * width;
        let priority_draws = Draws::new(seed, "priorities");
        let rule = move |rule: u64, removal: bool| {
            let Destination { prefix, egress } = destinations[(rule / width) as usize];
            let Route { node, hop } = (routing.route)(egress, (rule % width) as u32);
            let priority = match priorities {
                Priorities::Random => priority_draws.at(rule) as u32,
                Priorities::Longest => prefix.prefix_len().into(),
            };
            Update { removal, node, prefix, priority, hop }
        };
        let insertions = Permutation::new(load, Draws::new(seed, "insertions"));
        let removals = Permutation::new(load, Draws::new(seed, "removals"));
        let generator = move |index: u64| match (index.checked_sub(load), sequel) {
            (None, _) => rule(if shuffled { insertions.at(index) } else { index }, false),
            (Some(step), Sequel::Flaps(_)) => {
                rule(load - width + step / 2 % width, step.is_multiple_of(2))
            }
            (Some(step), _) => rule(removals.at(step), true),
        };
        let changes = match sequel {
            Sequel::Nothing => 0,
            Sequel::Removals => load,
            Sequel::Flaps(flaps) => 2 * flaps,
        };
        Trace { names: routing.names, load, len: load + changes, generator: Box::new(generator) }
    }
}
