//! Interfaces, and what a router has learnt about who is on their links.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{DEFAULT_VRF, Name};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::routers) enum Kind {
    #[default]
    Plain,
    Loopback,
    /// The other end gets every packet, with no address resolution.
    PointToPoint,
    /// A tunnel that picks its peer by a list of its own, as WireGuard does.
    Keyed,
    Bridge,
    /// A VLAN's or a bridge domain's routed interface.
    Switched,
    Vxlan,
    /// The device that stands for a VRF.
    Vrf,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::routers) struct Interface {
    pub kind: Kind,
    pub index: u32,
    pub mac: Option<u64>,
    /// Whether it is an Ethernet interface that never asks for a neighbour's hardware address.
    pub skips_arp: bool,
    /// Switched on, and with a carrier.
    pub up: bool,
    /// Whether a vendor's outputs show it to be switched on, with or without a carrier.
    pub is_enabled: bool,
    /// Whether it is active in an HSRP or VRRP group whose secondary addresses no output shows.
    pub hides_gateways: bool,
    pub is_ignored: bool,
    /// Whether it takes part in routing. A member of a bridge or a bond does not.
    pub is_routed: bool,
    /// `None` for the default VRF.
    pub vrf: Option<Name>,
    /// The bridge or the bond that it is a member of.
    pub master: Option<Name>,
    /// The interface that it is stacked on, or the other end of a veth pair within the router.
    pub parent: Option<Name>,
    /// The index of the other end, for half of a veth pair that spans two namespaces.
    pub peer_index: Option<u32>,
    /// The name of that namespace, if it is known.
    pub peer_device: Option<String>,
    /// Whether a vendor's outputs say if proxy ARP is on.
    pub shows_proxy_arp: bool,
    /// The 802.1Q tag that a vendor's outputs give it.
    pub vlan: Option<u16>,
    /// For a vendor's tunnel with one peer: the source of its outer packets, if shown, and their destination.
    pub tunnel: Option<(Option<IpAddr>, IpAddr)>,
    pub addresses: Vec<Address>,
}

impl Interface {
    pub fn vrf(&self) -> &str {
        self.vrf.as_deref().unwrap_or(DEFAULT_VRF)
    }

    /// Whether packets can arrive by it, to be routed.
    pub fn is_entrance(&self) -> bool {
        self.is_routed && !self.is_ignored && !matches!(self.kind, Kind::Loopback | Kind::Vrf)
    }

    /// The addresses that tell which link the interface is on.
    pub fn subnets(&self) -> impl Iterator<Item = &Address> {
        self.addresses.iter().filter(|own| !own.is_link_local() && !own.stands_alone())
    }

    pub fn has_in_subnet(&self, address: IpAddr) -> bool {
        self.subnets().any(|own| own.subnet.contains(&address))
    }

    pub fn add(&mut self, address: Address) {
        match self.addresses.iter_mut().find(|own| own.local == address.local) {
            Some(known) if known.stands_alone() => known.subnet = address.subnet,
            Some(known) if known.subnet == address.subnet || address.stands_alone() => {
                known.is_shared |= address.is_shared;
            }
            _ => self.addresses.push(address),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) struct Address {
    pub local: IpAddr,
    /// What the address puts on the link: its own subnet, or its peer's.
    pub subnet: IpNet,
    /// Whether the router says that others hold it too, as a shared gateway.
    pub is_shared: bool,
}

impl Address {
    /// An address with the length of its subnet.
    pub fn of(address: IpNet) -> Self {
        Self { local: address.addr(), subnet: address.trunc(), is_shared: false }
    }

    /// A host address without a peer, as on an unnumbered interface.
    pub fn stands_alone(&self) -> bool {
        self.subnet == IpNet::from(self.local)
    }

    /// IPv4's 169.254.0.0/16 is not included: it is routed like any other, and tunnels number from it.
    pub fn is_link_local(&self) -> bool {
        matches!(self.local, IpAddr::V6(address) if address.is_unicast_link_local())
    }
}

/// An entry of the ARP or NDP table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::routers) struct Neighbour {
    pub interface: Name,
    pub address: IpAddr,
    pub seen: Seen,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) enum Seen {
    At(u64),
    /// It was asked for, and nobody answered.
    Nowhere,
    /// The router itself answers for it.
    Proxied,
}

/// A neighbour by LLDP or CDP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::routers) struct Sighting {
    pub port: String,
    pub device: String,
    /// What the neighbour calls its port: an identifier, which may be a mere number, and a description.
    pub names: Vec<String>,
}

/// `00:11:22:33:44:55` or `0011.2233.4455`. All zeros is no address.
pub(in crate::routers) fn parse_mac(text: &str) -> Option<u64> {
    let digits: String = text.chars().filter(|c| !":.".contains(*c)).collect();
    u64::from_str_radix(&digits, 16).ok().filter(|&mac| digits.len() == 12 && mac != 0)
}
