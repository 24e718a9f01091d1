//! Who answers when a port asks for an address.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::{Doubt, PortId, Wiring};
use crate::routers::model::{DEFAULT_VRF, Family, Hop, Kind, Route, Seen, System, inside};

/// FRR's stand-in gateway for an unnumbered BGP peer, which no interface holds.
pub(super) const UNNUMBERED_PEER: IpAddr = IpAddr::V4(Ipv4Addr::new(169, 254, 0, 1));

#[derive(Clone, Debug)]
pub(in crate::routers) enum Answer {
    /// Any of these ports. If there is none, the holder is down or known not to exist.
    Ports(Vec<PortId>, Doubt),
    /// A machine that was not captured.
    Stranger(Doubt),
}

impl Wiring<'_> {
    /// The answer of `holders`, which are on the link of `id`.
    pub fn from(&self, id: PortId, holders: Vec<PortId>, doubt: Doubt) -> Answer {
        let doubt =
            doubt.or_else(|| holders.iter().find_map(|other| self.links[id].get(other)?.clone()));
        Answer::Ports(
            holders.into_iter().filter(|&other| self.ports.get(other).interface.up).collect(),
            doubt,
        )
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
        if found.is_empty() {
            found.extend(neighbours.iter().filter(|&&other| {
                self.proxies(other, address.into()).get(&address.into()) == Some(&true)
            }));
        }
        if !found.is_empty() {
            let (taken, doubt) = self.choose(id, address, found);
            return self.from(id, taken, doubt);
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

    /// For which parts of `prefix` the port `id` answers by proxy ARP: those that its router sends out of
    /// another. The longest entry counts.
    pub fn proxies(&self, id: PortId, prefix: IpNet) -> BTreeMap<IpNet, bool> {
        let port = self.ports.get(id);
        let is_on = prefix.addr().is_ipv4() && port.interface.up && port.router.proxies(port.name);
        let Some(table) = port.router.table_of(Family::V4, port.interface.vrf()).filter(|_| is_on)
        else {
            return BTreeMap::new();
        };
        let leaves = |route: &Route| {
            route.via.iter().any(|hop| match hop {
                Hop::Link { interface, .. } => interface != port.name,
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
