//! What a router knows about forwarding, whichever system it runs and however that was read.

mod filter;
mod interface;
mod policy;
mod settings;
mod table;
mod test;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

pub(super) use filter::{
    Chain, ChainKind, End, FilterRule, Firewall, Hook, Mark, MarkChange, NewAddress, Point, Step,
    Translation, Written,
};
pub(super) use interface::{Address, Interface, Kind, Neighbour, Seen, Sighting, parse_mac};
use ipnet::IpNet;
pub(super) use policy::{PolicyAction, PolicyRule};
pub(super) use settings::{Setting, Settings};
pub(super) use table::{
    Carrier, Hop, Origin, Route, Selector, Table, Tunnel, Unlabelled, Via, describe,
};
pub(super) use test::{
    AddressType, Atom, Connection, Direction, RouteTest, Test, Values, dscp_by_name,
    protocol_by_name,
};
use wildmatch::WildMatch;

pub(super) use crate::devices::DEFAULT_VRF;
use crate::error::Place;
use crate::stream::options::Options;

/// The name of an interface, a table or a VRF.
pub(super) type Name = Arc<str>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum System {
    Linux,
    Eos,
    Ios,
    IosXr,
    Nxos,
    Junos,
    Frr,
    /// The neutral CSV.
    Other,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Router {
    pub name: String,
    /// Where its routes are.
    pub place: Place,
    pub system: System,
    /// What it calls itself, which its neighbours' LLDP repeats.
    pub hostname: Option<String>,
    pub interfaces: BTreeMap<Name, Interface>,
    /// A vendor's tables are named after their VRFs.
    pub tables: BTreeMap<(Family, Name), Table>,
    /// Each VRF but the default one.
    pub vrfs: BTreeMap<Name, Vrf>,
    /// Linux's policy rules, in the order of the lookup, where they are known.
    pub policy: BTreeMap<Family, Vec<PolicyRule>>,
    pub firewall: Option<Firewall>,
    pub neighbours: Vec<Neighbour>,
    pub sightings: Vec<Sighting>,
    /// Where forwarding is known to be off: an interface's name, or `all`.
    pub not_forwarding: BTreeSet<(Family, Name)>,
    /// The interfaces that are known to forward IPv4, whatever `all` says.
    pub forwarding: BTreeSet<Name>,
    /// Where proxy ARP is on: an interface's name, or `all`.
    pub proxying: BTreeSet<Name>,
    /// Whether its outputs would show each HSRP or VRRP gateway that it answers for.
    pub lists_gateways: bool,
    pub unlabelled: Unlabelled,
    pub settings: Settings,
    /// Whether frames that only cross one of its bridges meet the firewall too.
    pub filters_bridges: bool,
    /// The addresses in its local routes that it shares with their subnet: broadcast and anycast ones.
    pub subnet_addresses: BTreeMap<IpNet, AddressType>,
    /// The neighbours that it never has to ask for, each with its interface.
    pub permanent_neighbours: BTreeSet<(Name, IpAddr)>,
    /// Whether only its ruleset was read, so that its interfaces and routes are made up.
    pub has_assumed_routes: bool,
    /// What its outputs leave open, and for which destinations.
    pub doubts: Vec<(String, IpNet)>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Vrf {
    pub table: Name,
    /// The VXLAN identifier that leads into it.
    pub vni: Option<u32>,
    pub is_ignored: bool,
}

impl Router {
    pub fn new(name: &str, place: Place) -> Self {
        Self {
            name: name.to_owned(),
            place,
            system: System::Linux,
            hostname: None,
            interfaces: BTreeMap::new(),
            tables: BTreeMap::new(),
            vrfs: BTreeMap::new(),
            policy: BTreeMap::new(),
            firewall: None,
            neighbours: Vec::new(),
            sightings: Vec::new(),
            not_forwarding: BTreeSet::new(),
            forwarding: BTreeSet::new(),
            proxying: BTreeSet::new(),
            lists_gateways: false,
            unlabelled: Unlabelled::default(),
            settings: Settings::default(),
            filters_bridges: false,
            subnet_addresses: BTreeMap::new(),
            permanent_neighbours: BTreeSet::new(),
            has_assumed_routes: false,
            doubts: Vec::new(),
        }
    }

    pub fn table(&self, family: Family, name: &Name) -> Option<&Table> {
        self.tables.get(&(family, name.clone()))
    }

    /// The table of a VRF's own routes.
    pub fn table_of(&self, family: Family, vrf: &str) -> Option<&Table> {
        let name = match self.vrfs.get(vrf) {
            Some(own) => own.table.clone(),
            None if self.system == System::Linux => "main".into(),
            None => vrf.into(),
        };
        self.table(family, &name)
    }

    /// Adds a VRF whose table has its name, if it is new. `None` for the default one.
    pub fn vrf_mut(&mut self, name: &str) -> Option<&mut Vrf> {
        let new = || Vrf { table: name.into(), vni: None, is_ignored: false };
        (name != DEFAULT_VRF).then(|| self.vrfs.entry(name.into()).or_insert_with(new))
    }

    /// The VRFs that are not left out, the default one first.
    pub fn vrf_names(&self) -> impl Iterator<Item = Name> {
        let others = self.vrfs.iter().filter(|(_, vrf)| !vrf.is_ignored);
        [DEFAULT_VRF.into()].into_iter().chain(others.map(|(name, _)| name.clone()))
    }

    /// Whether packets of `family` that arrive on `interface` are passed on.
    pub fn forwards(&self, family: Family, interface: &Name) -> bool {
        let is_off = |name: &str| self.not_forwarding.contains(&(family, name.into()));
        match (self.system, family) {
            // For IPv6, Linux has one switch for the whole router.
            (System::Linux, Family::V6) => {
                !is_off("all") || self.settings.is_set(Setting::ForceForwarding, interface)
            }
            // For IPv4 that switch sets every interface's own, which can be changed afterwards.
            (System::Linux, Family::V4) => {
                !is_off(interface) && (!is_off("all") || self.forwarding.contains(interface))
            }
            _ => !is_off(interface),
        }
    }

    /// Notes one of Linux's switches, which `name` may be `all` of.
    pub fn set_forwarding(&mut self, family: Family, name: Name, is_on: bool) {
        match (is_on, family) {
            (false, _) => _ = self.not_forwarding.insert((family, name)),
            (true, Family::V4) => _ = self.forwarding.insert(name),
            (true, Family::V6) => {}
        }
    }

    /// Whether some interface drops packets whose source it would not route back.
    pub fn checks_sources(&self) -> bool {
        let mut entrances = self.interfaces.iter().filter(|(_, own)| own.is_entrance());
        entrances.any(|(name, _)| self.settings.is_on(Setting::ReversePath, name) == Some(true))
    }

    /// Whether `interface` answers ARP for the addresses that the router reaches by another.
    pub fn proxies(&self, interface: &Name) -> bool {
        (self.proxying.contains(interface) || self.proxying.contains("all"))
            && self.forwards(Family::V4, interface)
    }

    /// The addresses that it holds in `vrf`.
    pub fn addresses<'a>(&'a self, vrf: &'a str) -> impl Iterator<Item = IpAddr> + 'a {
        let in_vrf =
            self.interfaces.values().filter(move |own| own.vrf() == vrf && !own.is_ignored);
        in_vrf.flat_map(|own| &own.addresses).map(|address| address.local)
    }

    /// Marks the interfaces and VRFs that the user wants left out.
    pub fn leave_out(&mut self, options: &Options) {
        for (name, vrf) in &mut self.vrfs {
            vrf.is_ignored = options.ignored_vrfs.iter().any(|glob| fits(glob, &self.name, name));
        }
        for (name, interface) in &mut self.interfaces {
            interface.is_ignored |=
                self.vrfs.get(interface.vrf()).is_some_and(|vrf| vrf.is_ignored)
                    || options.ignored_interfaces.iter().any(|glob| fits(glob, &self.name, name));
        }
    }
}

/// Whether a user's glob fits `name` or `device:name`.
pub(super) fn fits(glob: &str, device: &str, name: &str) -> bool {
    let glob = WildMatch::new(glob);
    glob.matches(name)
        || glob.to_string().contains(':') && glob.matches(&format!("{device}:{name}"))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Family {
    V4,
    V6,
}

impl Family {
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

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

    /// The number of the highest address.
    pub fn last(self) -> u128 {
        number(self.everything().broadcast())
    }

    pub fn address(self, number: u128) -> IpAddr {
        match self {
            Self::V4 => Ipv4Addr::from_bits(number as u32).into(),
            Self::V6 => Ipv6Addr::from_bits(number).into(),
        }
    }
}

pub(super) fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// Destinations that unicast routes never carry to another router.
pub(super) const NEVER_ROUTED: [IpNet; 8] = [
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 32),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(127, 0, 0, 0)), 8),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 4),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::BROADCAST), 32),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::UNSPECIFIED), 128),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::LOCALHOST), 128),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0)), 10),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0)), 8),
];

pub(super) fn is_routed(prefix: IpNet) -> bool {
    !NEVER_ROUTED.iter().any(|range| range.contains(&prefix))
}

pub(super) fn is_host(prefix: IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}

/// `prefix` and each prefix around it, longest first.
pub(super) fn around(prefix: IpNet) -> impl Iterator<Item = IpNet> {
    std::iter::successors(Some(prefix), IpNet::supernet)
}

/// The bounds of the prefixes that lie inside `prefix`, itself among them, in their order.
pub(super) fn inside(prefix: IpNet) -> std::ops::RangeInclusive<IpNet> {
    prefix..=IpNet::from(prefix.broadcast())
}

/// A prefix, or an address as its host route.
pub(super) fn parse_net(text: &str) -> Option<IpNet> {
    match text.split_once('/') {
        Some((address, length)) if length.bytes().all(|byte| byte.is_ascii_digit()) => {
            IpNet::new(address.parse().ok()?, length.parse().ok()?).ok()
        }
        Some(_) => None,
        None => text.parse::<IpAddr>().ok().map(IpNet::from),
    }
}
