//! What one kernel says about itself. Captures and netlink both fill this model.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;

/// The routing state of one network namespace.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Router {
    pub interfaces: BTreeMap<String, Interface>,
    /// In the kernel's order, which breaks ties between equal metrics.
    pub routes: Vec<Route>,
    pub nexthops: BTreeMap<u32, NexthopObject>,
    /// Descriptions of the ways in which the policy rules differ from the kernel's own.
    pub policy: Vec<String>,
    /// Where forwarding is known to be off: an interface's name, or `all`.
    pub not_forwarding: BTreeSet<(Family, String)>,
    /// Where proxy ARP or proxy NDP is known to be on: an interface's name, or `all`.
    pub proxying: BTreeSet<(Family, String)>,
}

impl Router {
    /// Notes how one family's policy rules differ from the default ones.
    pub fn add_policy_rules(&mut self, rules: &[PolicyRule]) {
        for rule in rules.iter().filter(|rule| !rule.is_default()) {
            self.policy.push(format!("policy rule {}", rule.priority));
        }
        let consults = |table| rules.iter().any(|r| r.is_default() && r.lookup == Some(table));
        let is_complete = consults(Table::Local) && consults(Table::Main);
        if !is_complete && !rules.is_empty() {
            self.policy
                .push("a rule list without the default lookups of `local` and `main`".into());
        }
    }

    /// Whether packets of `family` that arrive on `interface` are passed on.
    pub fn forwards(&self, family: Family, interface: &str) -> bool {
        // IPv4 has a switch for each ingress interface, IPv6 one for the whole router.
        let switch = if family == Family::V4 { interface } else { "all" };
        !self.not_forwarding.contains(&(family, switch.to_owned()))
    }

    /// Whether `interface` may answer for addresses that are not the router's own.
    pub fn proxies(&self, family: Family, interface: &str) -> bool {
        [interface, "all"].iter().any(|&name| self.proxying.contains(&(family, name.to_owned())))
    }

    /// Whether everything that other routers' rules depend on is equal.
    #[cfg(target_os = "linux")]
    pub fn looks_the_same_to_neighbours(&self, other: &Self) -> bool {
        (&self.interfaces, &self.not_forwarding, &self.proxying)
            == (&other.interfaces, &other.not_forwarding, &other.proxying)
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.interfaces.values().flat_map(|interface| &interface.addresses).map(|a| a.local)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Family {
    V4,
    V6,
}

impl Family {
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// The prefix of the default route.
    pub fn everything(self) -> IpNet {
        match self {
            Self::V4 => IpNet::V4(Default::default()),
            Self::V6 => IpNet::V6(Default::default()),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Interface {
    pub index: u32,
    /// The index of the other end, for half of a veth pair that spans two namespaces.
    pub peer_index: Option<u32>,
    /// Switched on, and with a carrier.
    pub up: bool,
    pub loopback: bool,
    pub point_to_point: bool,
    pub addresses: Vec<Address>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Address {
    pub local: IpAddr,
    /// What the address puts on the link: its own subnet, or its peer's.
    pub subnet: IpNet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub prefix: IpNet,
    pub table: Table,
    pub kind: Kind,
    pub metric: u32,
    /// The IPv6 router preference: -1, 0 or 1.
    pub preference: i8,
    pub hops: Vec<Hop>,
    /// The nexthop object, which stands in for `hops` where the kernel lists none.
    pub object: Option<u32>,
    /// Why the route does more than pick next hops by destination.
    pub obstacle: Option<String>,
}

impl Route {
    pub fn new(prefix: IpNet) -> Self {
        Self {
            prefix: prefix.trunc(),
            table: Table::Main,
            kind: Kind::Unicast,
            metric: 0,
            preference: 0,
            hops: Vec::new(),
            object: None,
            obstacle: None,
        }
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "route {}", self.prefix)?;
        if let [hop] = self.hops.as_slice() {
            if let Some(gateway) = hop.gateway {
                write!(f, " via {gateway}")?;
            }
            write!(f, " dev {}", hop.interface)?;
        }
        if self.metric != 0 {
            write!(f, " metric {}", self.metric)?;
        }
        Ok(())
    }
}

/// Why a route cannot be modelled, in the same words for captures and netlink.
pub(super) mod obstacle {
    pub const TOS: &str = "it matches on the type of service";
    pub const SOURCE: &str = "it matches on the source address";
    pub const ENCAP: &str = "it encapsulates packets";

    pub fn table(name: impl std::fmt::Display) -> String {
        format!("it is in table {name}, which belongs to a policy rule or a VRF")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Table {
    Local,
    Main,
    Default,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Unicast,
    /// `local`, `broadcast` and `anycast`.
    Deliver,
    /// `blackhole`, `unreachable`, `prohibit`, and `throw`, after which no table is left to try.
    Discard,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Hop {
    pub interface: String,
    pub gateway: Option<IpAddr>,
    /// The kernel passes over this hop.
    pub dead: bool,
    /// The interface has no carrier. Unless the hop is also dead, the kernel still picks it.
    pub link_down: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum NexthopObject {
    Hop(Hop),
    Group(Vec<u32>),
    Blackhole,
    Encapsulating,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct PolicyRule {
    pub priority: u32,
    /// The table, if the rule does nothing but send every packet to a built-in one.
    pub lookup: Option<Table>,
}

impl PolicyRule {
    fn is_default(&self) -> bool {
        matches!(
            (self.priority, self.lookup),
            (0, Some(Table::Local)) | (32766, Some(Table::Main)) | (32767, Some(Table::Default))
        )
    }
}
