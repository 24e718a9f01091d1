//! Who answers when a port asks for an address.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use std::sync::Arc;

use ipnet::IpNet;

use super::{Doubt, Port, PortId, Wiring};
use crate::routers::model::{
    DEFAULT_VRF, Family, Hop, Kind, Route, Seen, Setting, System, inside, is_host,
};

/// FRR's stand-in gateway for an unnumbered BGP peer, which no interface holds.
pub(super) const UNNUMBERED_PEER: IpAddr = IpAddr::V4(Ipv4Addr::new(169, 254, 0, 1));

#[derive(Clone, Debug)]
pub(in crate::routers) enum Answer {
    /// Any of these ports, or with a doubt just one of them. If there is none, the holder is down or known not to
    /// exist.
    Ports(Vec<PortId>, Doubt),
    /// One of these ports, or else a machine that was not captured.
    Perhaps(Vec<PortId>, Arc<str>),
    /// A machine that was not captured.
    Stranger(Doubt),
}

/// Whether an interface answers ARP for the addresses that its router reaches by another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::routers) enum ProxyArp {
    Off,
    /// No output says, and the system comes with it off, or on.
    LikelyOff,
    LikelyOn,
    On,
}

impl Wiring<'_> {
    /// The answer of `holders`, which are on the link of `id`.
    pub fn from(&self, id: PortId, holders: Vec<PortId>, doubt: Doubt) -> Answer {
        let about_link = holders.iter().find_map(|other| self.links[id].get(other)?.clone());
        let is_alone = holders.len() == 1;
        let up = holders.into_iter().filter(|&other| self.ports.get(other).interface.up).collect();
        match about_link {
            Some(doubt) if is_alone => Answer::Perhaps(up, doubt),
            about_link => Answer::Ports(up, doubt.or(about_link)),
        }
    }

    /// The answer of the captured routers on the link of `id` that hold `address`, if any does.
    pub fn answer(&self, id: PortId, address: IpAddr) -> Option<Answer> {
        let holders = self.ports.holding(address);
        let mut found: Vec<PortId> =
            holders.iter().copied().filter(|other| self.links[id].contains_key(other)).collect();
        if found.is_empty() {
            // Linux answers ARP for any address of the VRF, and an unnumbered interface for the one it borrows.
            for theirs in holders.iter().map(|&holder| self.ports.get(holder)) {
                let is_weak = address.is_ipv4()
                    && matches!(theirs.router.system, System::Linux | System::Frr);
                found.extend(
                    self.links[id]
                        .range(self.ports.of(theirs.owner))
                        .map(|(&other, _)| other)
                        .filter(|&other| {
                            let port = self.ports.get(other);
                            port.interface.vrf() == theirs.interface.vrf()
                                && (is_weak
                                    && !matches!(
                                        port.router.settings.of(Setting::ArpIgnore, port.name),
                                        Some(1 | 2)
                                    )
                                    || !port.has_subnet()
                                    || port.interface.kind == Kind::Keyed)
                        }),
                );
            }
            found.dedup_by_key(|other| self.ports.get(*other).owner);
        }
        if found.is_empty() {
            found.extend(
                self.neighbours(id)
                    .filter(|&other| self.evidence.seen(other, address) == Some(Seen::Proxied)),
            );
        }
        let (taken, doubt) = self.choose(id, address, found);
        (!taken.is_empty()).then(|| self.from(id, taken, doubt))
    }

    /// Where `id` sends the packets for which `address` is the gateway.
    pub fn gateway(&self, id: PortId, address: IpAddr) -> Answer {
        if let Some(answer) = self.answer(id, address) {
            return answer;
        }
        let (own, neighbours) = (self.ports.get(id), Vec::from_iter(self.neighbours(id)));
        // An IPv6 link-local address is often not in a vendor's outputs.
        let is_unlisted_address = |&other: &PortId| {
            let theirs = self.ports.get(other);
            matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
                && theirs.router.system != System::Linux
                && !theirs.interface.addresses.iter().any(|any| any.is_link_local())
        };
        let is_unnumbered = address == UNNUMBERED_PEER && !own.interface.has_in_subnet(address);
        let mut found: Vec<PortId> = neighbours
            .iter()
            .copied()
            .filter(|other| is_unnumbered || is_unlisted_address(other))
            .collect();
        if !found.is_empty() {
            let (taken, doubt) = self.choose(id, address, found);
            return self.from(id, taken, doubt);
        }
        found.extend(neighbours.iter().filter(|&&other| self.has_local_route(other, address)));
        if !found.is_empty() {
            return self.from(id, found, None);
        }
        found.extend(neighbours.iter().filter(|&&other| {
            self.proxy_arp(other) >= ProxyArp::LikelyOn
                && self.proxies(other, address.into()).get(&address.into()) == Some(&true)
        }));
        if !found.is_empty() {
            let (taken, doubt) = self.choose(id, address, found);
            return self.by_proxy(id, taken, doubt);
        }
        if let Some(answer) = self.unlisted_holders(id, address) {
            return answer;
        }
        match self.listed.get(&id) {
            Some(false) => Answer::Ports(Vec::new(), None),
            _ if self.evidence.seen(id, address) == Some(Seen::Nowhere) => {
                Answer::Ports(Vec::new(), None)
            }
            None if is_unnumbered && self.ports.routers.len() > 1 => {
                let (own, advice) = (own.named(), self.ask_for_cable(id, None));
                Answer::Stranger(Some(
                    format!("on {own}, {address} stands for an unnumbered peer; {advice}").into(),
                ))
            }
            _ => Answer::Stranger(None),
        }
    }

    /// Linux answers for what its local table has, such as the anycast address of an IPv6 subnet's routers.
    fn has_local_route(&self, id: PortId, address: IpAddr) -> bool {
        let port = self.ports.get(id);
        let table = port
            .router
            .table(Family::of(address), &"local".into())
            .filter(|_| port.interface.vrf.is_none());
        let is_here = |(prefix, route): (IpNet, &Route)| match &*route.via {
            // IPv4's broadcast addresses are in that table too, and a router's own have been asked already.
            [Hop::Accept(_)] if address.is_ipv4() => !is_host(prefix),
            [Hop::Accept(Some(name))] => name == port.name && is_host(prefix),
            _ => false,
        };
        table.and_then(|table| table.covering(address.into()).next()).is_some_and(is_here)
    }

    pub fn proxy_arp(&self, id: PortId) -> ProxyArp {
        let Port { router, name, interface, .. } = self.ports.get(id);
        match (router.proxies(name), router.system) {
            (true, System::Ios) if !interface.shows_proxy_arp => ProxyArp::LikelyOn,
            (true, _) => ProxyArp::On,
            (false, System::Linux | System::Ios) => ProxyArp::Off,
            _ if interface.shows_proxy_arp || !router.forwards(Family::V4, name) => ProxyArp::Off,
            _ => ProxyArp::LikelyOff,
        }
    }

    /// The answer of `proxies`, which would answer if they had proxy ARP on.
    pub fn by_proxy(&self, id: PortId, proxies: Vec<PortId>, doubt: Doubt) -> Answer {
        let Some(&unsure) = proxies.iter().find(|&&other| self.proxy_arp(other) != ProxyArp::On)
        else {
            return self.from(id, proxies, doubt);
        };
        let (own, other) = (self.ports.get(id).named(), self.ports.get(unsure).named());
        let doubt =
            format!("{other} may answer {own} by proxy ARP; add its `show ip interface`").into();
        match proxies.iter().any(|&other| self.proxy_arp(other) == ProxyArp::On) {
            true => Answer::Ports(proxies, Some(doubt)),
            false => Answer::Perhaps(proxies, doubt),
        }
    }

    /// For which parts of `prefix` the port `id` may answer by proxy ARP: those that its router sends out of
    /// another. The longest entry counts.
    pub fn proxies(&self, id: PortId, prefix: IpNet) -> BTreeMap<IpNet, bool> {
        let port = self.ports.get(id);
        let is_on =
            prefix.addr().is_ipv4() && port.interface.up && self.proxy_arp(id) != ProxyArp::Off;
        let Some(table) = port.router.table_of(Family::V4, port.interface.vrf()).filter(|_| is_on)
        else {
            return BTreeMap::new();
        };
        let leaves = |route: &Route| {
            route.via.iter().any(|hop| match hop {
                Hop::Link { interface, .. } => interface != port.name,
                // Linux answers for its own addresses with or without proxy ARP.
                Hop::Accept(Some(interface)) => {
                    interface != port.name
                        && !matches!(port.router.system, System::Linux | System::Frr)
                }
                other => matches!(other, Hop::Tunnel(_)),
            })
        };
        let whole = table.covering(prefix).next().map(|(_, route)| (prefix, leaves(route)));
        let parts = table
            .routes
            .range(inside(prefix))
            .filter_map(|(&part, _)| Some((part, leaves(table.best(part)?))));
        let all: BTreeMap<IpNet, bool> = whole.into_iter().chain(parts).collect();
        if all.values().any(|&answers| answers) { all } else { BTreeMap::new() }
    }

    /// The addresses in `prefix` that a router on the link of `id` might answer for.
    pub fn candidates(&self, id: PortId, prefix: IpNet) -> Vec<IpAddr> {
        let held = self
            .ports
            .holders
            .range(prefix.network()..=prefix.broadcast())
            .map(|(&address, _)| address);
        let tables = self.neighbours(id).flat_map(|other| &self.ports.get(other).router.neighbours);
        let proxied =
            tables.filter(|entry| entry.seen == Seen::Proxied && prefix.contains(&entry.address));
        held.chain(proxied.map(|entry| entry.address))
            .filter(|&address| !self.ports.is_own(id, address))
            .collect()
    }

    /// Whether `gateway` is the end point of a VXLAN tunnel, as FRR installs EVPN routes.
    pub fn is_overlay(&self, id: PortId, gateway: IpAddr) -> bool {
        let interface = self.ports.get(id).interface;
        let has_vxlan = || {
            self.ports
                .exits(id)
                .into_iter()
                .any(|exit| self.ports.get(exit).interface.kind == Kind::Vxlan)
        };
        interface.vrf() != DEFAULT_VRF
            && matches!(self.ports.get(id).router.system, System::Linux | System::Frr)
            && !matches!(gateway, IpAddr::V6(address) if address.is_unicast_link_local())
            && gateway != UNNUMBERED_PEER
            && !interface.has_in_subnet(gateway)
            && (interface.kind == Kind::Switched && interface.subnets().next().is_none()
                || has_vxlan())
    }
}
