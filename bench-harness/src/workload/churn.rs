//! The paper's SDN-IP experiment: cables fail and recover, and a controller reroutes each time.
//!
//! As in the Airtel data sets, a switch is one node for each port that packets come in on.

use std::collections::BTreeMap;

use ipnet::IpNet;

use super::topology::{Cable, Topology};
use crate::trace::{Hop, Names, Trace, Update};

/// Which cables go down together.
#[derive(Clone, Copy, Debug)]
pub enum Outages {
    None,
    EachCable,
    /// The first of a pair fails, then the second; they recover in the opposite order.
    EachPair,
}

impl Outages {
    /// The cables that are down after each event.
    fn states(self, cables: &[Cable]) -> Vec<Vec<Cable>> {
        let mut states = Vec::new();
        for (position, &first) in cables.iter().enumerate() {
            match self {
                Self::None => {}
                Self::EachCable => states.extend([vec![first], vec![]]),
                Self::EachPair => {
                    states.extend(cables[position + 1..].iter().flat_map(|&second| {
                        [vec![first], vec![first, second], vec![first], vec![]]
                    }))
                }
            }
        }
        states
    }
}

/// One update for each prefix of an egress.
#[derive(Clone, Copy, Debug)]
struct Step {
    removal: bool,
    egress: u32,
    node: u32,
    hop: Hop,
}

/// The hop of each node that has rules for an egress.
type Paths = BTreeMap<u32, Hop>;

struct Controller {
    topology: Topology,
    /// Each node as (switch, where its packets come from), sorted. A border port comes from itself.
    ports: Vec<(u32, u32)>,
    installed: Vec<Paths>,
    steps: Vec<Step>,
}

impl Controller {
    fn new(topology: Topology) -> Self {
        let borders = (0..topology.len()).map(|switch| (switch, switch));
        let inner =
            topology.cables().into_iter().flat_map(|(low, high)| [(low, high), (high, low)]);
        let mut ports: Vec<_> = borders.chain(inner).collect();
        ports.sort_unstable();
        Self {
            installed: vec![Paths::new(); topology.names.len()],
            topology,
            ports,
            steps: Vec::new(),
        }
    }

    /// Installs the new paths, which replaces some old rules, and then removes the rest of the old.
    fn reroute(&mut self, down: &[Cable]) {
        for egress in 0..self.topology.len() {
            let new = self.paths(egress, down);
            let old = &self.installed[egress as usize];
            let step = |removal, (&node, &hop)| Step { removal, egress, node, hop };
            let fresh = new.iter().filter(|(node, hop)| old.get(node) != Some(hop));
            self.steps.extend(fresh.map(|rule| step(false, rule)));
            let stale = old.iter().filter(|(node, _)| !new.contains_key(node));
            self.steps.extend(stale.map(|rule| step(true, rule)));
            self.installed[egress as usize] = new;
        }
    }

    /// The rules that lead from every other border port to `egress`.
    fn paths(&self, egress: u32, down: &[Cable]) -> Paths {
        let next_hops = self.topology.next_hops(egress, down);
        let node = |port: (u32, u32)| self.ports.partition_point(|&other| other < port) as u32;
        let hop = |switch: u32| {
            next_hops[switch as usize].map_or(Hop::Local, |next| Hop::Node(node((next, switch))))
        };
        let used = (0..).zip(&next_hops).filter_map(|(switch, next)| Some((switch, (*next)?)));
        used.flat_map(|(switch, next)| [(switch, switch), (next, switch)])
            .map(|port| (node(port), hop(port.0)))
            .collect()
    }

    fn names(&self) -> Names {
        let name = |switch: u32| &self.topology.names[switch as usize];
        let nodes = self.ports.iter().map(|&(switch, from)| {
            if switch == from {
                format!("{}:border", name(switch))
            } else {
                format!("{}:{}", name(switch), name(from))
            }
        });
        Names::of_nodes(nodes.collect())
    }
}

/// Shares `prefixes` equally among the switches, of which there must be no more than prefixes.
pub fn trace(topology: Topology, prefixes: Vec<IpNet>, outages: Outages) -> Trace {
    let share = prefixes.len() as u64 / u64::from(topology.len());
    let states = outages.states(&topology.cables());
    let mut controller = Controller::new(topology);
    controller.reroute(&[]);
    let load = controller.steps.len() as u64 * share;
    for down in &states {
        controller.reroute(down);
    }
    let (names, steps) = (controller.names(), controller.steps);
    let len = steps.len() as u64 * share;
    let generator = move |index: u64| {
        let Step { removal, egress, node, hop } = steps[(index / share) as usize];
        let prefix = prefixes[(u64::from(egress) * share + index % share) as usize];
        Update { removal, node, prefix, priority: prefix.prefix_len().into(), hop }
    };
    Trace { names, load, len, generator: Box::new(generator) }
}
