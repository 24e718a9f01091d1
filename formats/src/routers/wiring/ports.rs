//! Every router's interfaces, and how those of one router are stacked.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Range;

use crate::devices;
use crate::routers::model::{DEFAULT_VRF, Interface, Kind, Name, Router, System};

/// A position among [`Ports`]. Those of one router follow each other.
pub(in crate::routers) type PortId = usize;

#[derive(Clone, Copy)]
pub(in crate::routers) struct Port<'a> {
    pub owner: usize,
    pub router: &'a Router,
    pub name: &'a Name,
    pub interface: &'a Interface,
}

impl Port<'_> {
    pub fn named(self) -> devices::Port {
        devices::Port::new(&self.router.name, &**self.name)
    }

    pub fn has_subnet(self) -> bool {
        self.interface.subnets().next().is_some()
    }

    pub fn shares_subnet(self, other: Self) -> bool {
        let sees = |a: Self, b: Self| {
            b.interface.addresses.iter().any(|own| a.interface.has_in_subnet(own.local))
        };
        sees(self, other) || sees(other, self)
    }

    /// Whether both have subnets of one family, and none in common.
    pub fn is_apart_from(self, other: Self) -> bool {
        let has = |port: Self, ipv4: bool| {
            port.interface.subnets().any(|own| own.local.is_ipv4() == ipv4)
        };
        [true, false].into_iter().any(|ipv4| has(self, ipv4) && has(other, ipv4))
            && !self.shares_subnet(other)
    }

    /// Its VLAN, or else the number of a subinterface, which is nearly always that.
    pub fn tag(self) -> u32 {
        let number = || self.name.rsplit_once('.')?.1.parse().ok();
        self.interface.vlan.map(u32::from).or_else(number).unwrap_or(0)
    }

    /// Whether it is a management port in a VRF that has other ports. As a rule no packet passes between the two.
    pub fn is_out_of_band(self) -> bool {
        let names: &[&str] = match self.router.system {
            System::Junos => &["fxp0.", "em0.", "me0.", "vme.", "re0:mgmt-", "re1:mgmt-"],
            // A table of IOS XR without its legend passes for one of IOS.
            System::IosXr | System::Ios => &["MgmtEth"],
            System::Eos => &["Management"],
            _ => &[],
        };
        let manages = |name: &str| names.iter().any(|start| name.starts_with(start));
        let is_beside = |(name, other): (&Name, &Interface)| {
            other.is_entrance() && other.vrf() == self.interface.vrf() && !manages(name)
        };
        manages(self.name) && self.router.interfaces.iter().any(is_beside)
    }

    /// The VRF that a tunnel's outer packets start in, and their destination.
    pub fn transport(self) -> Option<(Name, IpAddr)> {
        let (source, destination) = self.interface.tunnel?;
        let holds = |own: &&Interface| {
            own.tunnel.is_none() && own.addresses.iter().any(|any| Some(any.local) == source)
        };
        let vrfs = self.router.interfaces.values().filter(holds).map(Interface::vrf);
        let vrf = vrfs.min_by_key(|&vrf| vrf != DEFAULT_VRF).unwrap_or(DEFAULT_VRF);
        Some((vrf.into(), destination))
    }
}

pub(in crate::routers) struct Ports<'a> {
    pub routers: &'a [Router],
    all: Vec<Port<'a>>,
    of_router: Vec<Range<PortId>>,
    /// The interfaces stacked on each, and those that each is stacked on.
    above: Vec<Vec<PortId>>,
    below: Vec<Vec<PortId>>,
    /// The other end of a veth pair within one router.
    twins: BTreeMap<PortId, PortId>,
    pub holders: BTreeMap<IpAddr, Vec<PortId>>,
}

impl<'a> Ports<'a> {
    pub fn new(routers: &'a [Router]) -> Self {
        let (mut all, mut of_router) = (Vec::new(), Vec::new());
        for (owner, router) in routers.iter().enumerate() {
            let start = all.len();
            all.extend(router.interfaces.iter().map(|(name, interface)| Port {
                owner,
                router,
                name,
                interface,
            }));
            of_router.push(start..all.len());
        }
        let unstacked = vec![Vec::new(); all.len()];
        let (above, below, twins, holders) =
            (unstacked.clone(), unstacked, BTreeMap::new(), BTreeMap::new());
        let mut ports = Self { routers, all, of_router, above, below, twins, holders };
        ports.ids().for_each(|id| ports.index(id));
        ports
    }

    fn index(&mut self, id: PortId) {
        let Port { owner, name, interface, .. } = self.get(id);
        let [parent, master] = [&interface.parent, &interface.master]
            .map(|other| self.find(owner, other.as_deref()?).filter(|&other| other != id));
        let twin = parent.filter(|&other| self.get(other).interface.parent.as_ref() == Some(name));
        self.twins.extend(twin.map(|twin| (id, twin)));
        let on_parent = parent.filter(|_| twin.is_none()).map(|parent| (id, parent));
        for (upper, lower) in on_parent.into_iter().chain(master.map(|master| (master, id))) {
            self.above[lower].push(upper);
            self.below[upper].push(lower);
        }
        for address in interface
            .addresses
            .iter()
            .filter(|own| !own.local.is_loopback() && !interface.is_ignored)
        {
            self.holders.entry(address.local).or_default().push(id);
        }
    }

    pub fn ids(&self) -> Range<PortId> {
        0..self.all.len()
    }

    pub fn get(&self, id: PortId) -> Port<'a> {
        self.all[id]
    }

    pub fn of(&self, router: usize) -> Range<PortId> {
        self.of_router[router].clone()
    }

    pub fn find(&self, router: usize, name: &str) -> Option<PortId> {
        let own = self.of(router);
        self.all[own.clone()]
            .binary_search_by(|port| (**port.name).cmp(name))
            .ok()
            .map(|at| own.start + at)
    }

    pub fn router(&self, name: &str) -> Option<usize> {
        self.routers.binary_search_by(|router| router.name.as_str().cmp(name)).ok()
    }

    pub fn holding(&self, address: IpAddr) -> &[PortId] {
        self.holders.get(&address).map_or(&[], Vec::as_slice)
    }

    /// Whether the router of `port` has `address` in the VRF of that port.
    pub fn is_own(&self, port: PortId, address: IpAddr) -> bool {
        let port = self.get(port);
        let is_alike = |other: Port<'_>| {
            other.owner == port.owner && other.interface.vrf() == port.interface.vrf()
        };
        self.holding(address).iter().any(|&other| is_alike(self.get(other)))
    }

    /// What a cable is plugged into: for a subinterface or a macvlan, the interface under it.
    pub fn socket(&self, mut id: PortId) -> PortId {
        for _ in 0..crate::limits::NESTING {
            let port = self.get(id);
            let parent =
                port.interface.parent.as_deref().and_then(|parent| self.find(port.owner, parent));
            let is_socket = |parent: &PortId| self.get(*parent).interface.kind != Kind::Bridge;
            match parent.filter(is_socket) {
                Some(parent)
                    if port.interface.kind != Kind::Switched && !self.twins.contains_key(&id) =>
                {
                    id = parent
                }
                _ => break,
            }
        }
        id
    }

    fn closure(&self, start: PortId, next: impl Fn(PortId) -> Vec<PortId>) -> BTreeSet<PortId> {
        let (mut seen, mut open) = (BTreeSet::from([start]), vec![start]);
        while let Some(id) = open.pop() {
            open.extend(next(id).into_iter().filter(|&other| seen.insert(other)));
        }
        seen
    }

    /// The routed interfaces whose packets can leave by `id`.
    pub fn carried(&self, id: PortId) -> Vec<PortId> {
        let stacked = self.closure(id, |id| self.above[id].clone());
        stacked.into_iter().filter(|&id| self.get(id).interface.is_entrance()).collect()
    }

    /// The lowest interfaces by which the packets of `id` can leave the router.
    pub fn exits(&self, id: PortId) -> Vec<PortId> {
        let reached = self.closure(id, |id| {
            let twin = self.twins.get(&id).into_iter();
            let beyond = twin.flat_map(|twin| self.above[*twin].iter().chain([twin]));
            self.below[id].iter().chain(beyond).copied().collect()
        });
        let is_exit = |id: &PortId| {
            let interface = self.get(*id).interface;
            // A bridge with a carrier has a member, even if the output does not show it.
            self.below[*id].is_empty()
                && !self.twins.contains_key(id)
                && (interface.up || interface.kind != Kind::Bridge)
        };
        let is_dead_bridge =
            self.get(id).interface.kind == Kind::Bridge && !self.get(id).interface.up;
        reached.into_iter().filter(|id| is_exit(id) && !is_dead_bridge).collect()
    }
}
