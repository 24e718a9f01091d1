//! A three-tier fat tree that spreads upward traffic over all uplinks.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::table::{Destination, Priorities, Route, Routing, Table};
use crate::shuffle::{Draws, Permutation};
use crate::trace::{Hop, Names};

/// Nodes are numbered edge switches first, then aggregation, then core, and pod by pod within a tier.
/// Groups are each pod's aggregation switches, then each plane's cores.
#[derive(Clone, Copy, Debug)]
pub struct FatTree {
    /// The number of ports on a switch, which is also the number of pods. Even and at least 4.
    pub k: u32,
}

impl FatTree {
    /// Every switch has a rule for each of `subnets` /24s, which the edge switches hold in turn.
    pub fn table(self, subnets: u32, priorities: Priorities, seed: u64) -> Table {
        let order = Permutation::new(subnets.into(), Draws::new(seed, "prefixes"));
        let destinations = (0..subnets).map(|index| {
            let subnet = order.at(index.into()) as u32;
            let address = Ipv4Addr::from((10 << 24) + (subnet << 8));
            Destination {
                prefix: Ipv4Net::new_assert(address, 24).into(),
                egress: subnet % self.tier(),
            }
        });
        let routing = Routing {
            names: self.names(),
            egresses: self.tier(),
            width: 2 * self.tier() + self.half() * self.half(),
            route: Box::new(move |egress, node| Route { node, hop: self.hop(node, egress) }),
        };
        Table { routing, destinations: destinations.collect(), priorities, seed }
    }

    fn half(self) -> u32 {
        self.k / 2
    }

    /// The number of edge switches, and of aggregation switches.
    fn tier(self) -> u32 {
        self.k * self.half()
    }

    fn names(self) -> Names {
        let (half, tier) = (self.half(), self.tier());
        let switches = |role: &'static str, count: u32| {
            (0..count).map(move |index| format!("{role}-{}-{}", index / half, index % half))
        };
        let nodes = switches("edge", tier).chain(switches("agg", tier));
        let groups = (0..self.k + half).map(|group| {
            let first = tier + group * half;
            (first..first + half).collect()
        });
        Names {
            nodes: nodes.chain(switches("core", half * half)).collect(),
            groups: groups.collect(),
        }
    }

    fn hop(self, node: u32, egress: u32) -> Hop {
        let (half, tier) = (self.half(), self.tier());
        let (row, column) = (node % tier / half, node % half);
        let egress_pod = egress / half;
        match node / tier {
            0 if node == egress => Hop::Local,
            0 => Hop::Group(row),
            1 if row == egress_pod => Hop::Node(egress),
            1 => Hop::Group(self.k + column),
            _ => Hop::Node(tier + egress_pod * half + row),
        }
    }
}
