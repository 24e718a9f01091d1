//! Works out who is at the other end of an interface, from addresses alone where they suffice.
//!
//! The evidence, strongest first: a listed cable, a shared subnet, the two ends of a veth pair, and
//! an address that only one router holds.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::router::{Address, Interface, Router};
use crate::cables::Cables;
use crate::error::{Error, quote};

/// An interface together with its router.
#[derive(Clone, Copy)]
pub(super) struct Port<'a> {
    pub router_name: &'a str,
    pub router: &'a Router,
    pub name: &'a str,
    pub interface: &'a Interface,
}

impl<'a> Port<'a> {
    /// The addresses that the port answers for: with ARP all of its router's, with NDP its own.
    pub fn answers_for(self) -> impl Iterator<Item = IpAddr> + 'a {
        let own = self.interface.addresses.iter().map(|address| address.local);
        self.router.addresses().filter(IpAddr::is_ipv4).chain(own.filter(IpAddr::is_ipv6))
    }

    /// The addresses that tell which link the port is on.
    fn subnets(self) -> impl Iterator<Item = &'a Address> {
        self.interface.addresses.iter().filter(|a| !is_link_local(a.local) && !stands_alone(a))
    }

    pub fn has_subnet(self) -> bool {
        self.subnets().next().is_some()
    }

    /// Indexes repeat across namespaces, so this can hold of strangers. It only breaks ties.
    fn may_pair_with(self, other: Self) -> bool {
        self.interface.peer_index == Some(other.interface.index)
            && other.interface.peer_index == Some(self.interface.index)
    }

    /// Whether both ports have subnets of one family, and none in common.
    fn is_apart_from(self, other: Self) -> bool {
        let pairs =
            || self.subnets().flat_map(|ours| other.subnets().map(move |theirs| (ours, theirs)));
        pairs().any(|(ours, theirs)| ours.local.is_ipv4() == theirs.local.is_ipv4())
            && !pairs().any(|(ours, theirs)| ours.subnet.contains(&theirs.local))
    }
}

/// Every router's interfaces, indexed by address.
pub(super) struct Wiring<'a> {
    routers: &'a BTreeMap<String, Router>,
    cables: &'a Cables,
    holders: BTreeMap<IpAddr, Vec<Port<'a>>>,
}

impl<'a> Wiring<'a> {
    pub fn new(routers: &'a BTreeMap<String, Router>, cables: &'a Cables) -> Self {
        let mut holders = BTreeMap::<_, Vec<_>>::new();
        for (router_name, router) in routers {
            for (name, interface) in &router.interfaces {
                for address in interface.addresses.iter().filter(|a| !a.local.is_loopback()) {
                    holders.entry(address.local).or_default().push(Port {
                        router_name,
                        router,
                        name,
                        interface,
                    });
                }
            }
        }
        Self { routers, cables, holders }
    }

    /// Fails if a listed cable ends at no interface of a known router.
    pub fn check_cables(&self) -> Result<(), Error> {
        match self.cables.ends().find(|(port, _)| self.port(&port.device, &port.name).is_none()) {
            Some((port, end)) => Err(end
                .place
                .invalid(format!("no router has the interface {}", quote(&port.to_string())))),
            None => Ok(()),
        }
    }

    pub fn port(&self, router: &str, interface: &str) -> Option<Port<'a>> {
        let (router_name, router) = self.routers.get_key_value(router)?;
        let (name, interface) = router.interfaces.get_key_value(interface)?;
        Some(Port { router_name, router, name, interface })
    }

    pub fn is_cabled(&self, port: Port<'_>) -> bool {
        !self.cables.peers(port.router_name, port.name).is_empty()
    }

    pub fn holds(&self, router: &str, address: IpAddr) -> bool {
        self.holders
            .get(&address)
            .is_some_and(|ports| ports.iter().any(|port| port.router_name == router))
    }

    /// An address inside `prefix` that belongs to another router than `port`'s.
    pub fn foreign_address(&self, port: Port<'_>, prefix: IpNet) -> Option<IpAddr> {
        let addresses =
            self.holders.range(prefix.network()..=prefix.broadcast()).map(|(&address, _)| address);
        addresses
            .into_iter()
            .find(|&address| !is_link_local(address) && !self.holds(port.router_name, address))
    }

    /// The other routers' ports that a cable or a shared subnet puts on `port`'s link.
    pub fn neighbours(&self, port: Port<'a>) -> Vec<Port<'a>> {
        if self.is_cabled(port) {
            let peers = self.cables.peers(port.router_name, port.name);
            return peers.iter().filter_map(|peer| self.port(&peer.device, &peer.name)).collect();
        }
        let mut neighbours = BTreeMap::new();
        for ours in port.subnets() {
            for (&address, holders) in
                self.holders.range(ours.subnet.network()..=ours.subnet.broadcast())
            {
                // A bridge such as docker0 has the same address on every machine, and joins none.
                if self.holds(port.router_name, address) {
                    continue;
                }
                let agrees = |theirs: &Address| {
                    theirs.local == address
                        && (theirs.subnet.contains(&ours.local) || stands_alone(theirs))
                };
                let on_link = |other: &Port<'_>| {
                    !other.interface.loopback && other.interface.addresses.iter().any(agrees)
                };
                let holders = prefer(holders.iter().copied().filter(on_link).collect(), |p| {
                    port.may_pair_with(p)
                });
                neighbours.extend(
                    holders.into_iter().map(|other| ((other.router_name, other.name), other)),
                );
            }
        }
        neighbours.into_values().collect()
    }

    /// The port that answers when `port`, which has these `neighbours`, asks for `address`. `None` if
    /// no known router does.
    pub fn resolve(
        &self,
        port: Port<'a>,
        neighbours: &[Port<'a>],
        address: IpAddr,
    ) -> Result<Option<Port<'a>>, String> {
        let mut candidates = neighbours.to_vec();
        candidates.retain(|other| other.answers_for().any(|own| own == address));
        if candidates.is_empty() && !self.is_cabled(port) {
            candidates.extend(self.holders.get(&address).into_iter().flatten().filter(|other| {
                other.router_name != port.router_name
                    && (address.is_ipv4() || !other.interface.loopback)
                    && !(is_reusable(address) && port.is_apart_from(**other))
            }));
        }
        let candidates = prefer(candidates, |other| port.may_pair_with(other));
        let routers: BTreeSet<_> = candidates.iter().map(|other| other.router_name).collect();
        if routers.len() > 1 {
            let routers = Vec::from_iter(routers).join(", ");
            return Err(format!("{address} belongs to each of {routers}; {}", ask_for_cable(port)));
        }
        Ok(prefer(candidates, |other| other.interface.up).first().copied())
    }
}

/// The end of a message about a link that the addresses leave open.
pub(super) fn ask_for_cable(port: Port<'_>) -> String {
    format!("name the other end of {} in a cable list", port.name)
}

/// The ports that pass `test`, or all of them if none does.
fn prefer<'a>(mut ports: Vec<Port<'a>>, test: impl Fn(Port<'a>) -> bool) -> Vec<Port<'a>> {
    if ports.iter().any(|&port| test(port)) {
        ports.retain(|&port| test(port));
    }
    ports
}

/// A host address without a peer, as on an unnumbered interface.
fn stands_alone(address: &Address) -> bool {
    address.subnet == IpNet::from(address.local)
}

/// IPv4's 169.254.0.0/16 is not included: Linux routes it like any other, and tunnels number from it.
fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// A link-local address chosen by hand, such as `fe80::1`, which strangers are likely to hold too.
fn is_reusable(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => {
            address.is_unicast_link_local() && address.segments()[4..6] == [0, 0]
        }
    }
}
