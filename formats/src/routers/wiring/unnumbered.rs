//! Links that no subnet gives away, found by the gateways that routes name.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::answers::UNNUMBERED_PEER;
use super::evidence::Apart;
use super::{PortId, Ports, Wiring};
use crate::routers::model::{Hop, Kind, Seen, is_host};

impl Wiring<'_> {
    pub(super) fn add_unnumbered(&mut self) {
        let asked = self.asked.clone();
        for (id, addresses) in asked.iter().enumerate() {
            for &address in addresses {
                if !self.is_listed(id)
                    && self.answer(id, address).is_none()
                    && !self.is_overlay(id, address)
                {
                    self.add_holder(id, address);
                }
            }
        }
        for (id, addresses) in asked.iter().enumerate() {
            if self.links[id].is_empty() && !self.is_listed(id) {
                self.add_by_hardware(id, addresses);
            }
        }
    }

    /// Links `id` to the router that holds `address`, if one can be on its link.
    fn add_holder(&mut self, id: PortId, address: IpAddr) {
        let own = self.ports.get(id);
        if self.ports.is_own(id, address) && address.is_ipv4() {
            return;
        }
        if own.interface.has_in_subnet(address) {
            return self.add_misfit(id, address);
        }
        let is_link_local =
            matches!(address, IpAddr::V6(address) if address.is_unicast_link_local());
        let mut candidates: Vec<PortId> = Vec::new();
        for &holder in self
            .ports
            .holding(address)
            .iter()
            .filter(|&&other| self.ports.get(other).owner != own.owner)
        {
            let theirs = self.ports.get(holder);
            if is_link_local || is_reusable(address) {
                let is_stranger = is_reusable(address) && own.is_apart_from(theirs);
                candidates
                    .extend((theirs.interface.is_entrance() && !is_stranger).then_some(holder));
            } else {
                candidates.extend(self.arrivals(id, holder));
            }
        }
        candidates.sort_unstable();
        candidates.dedup();
        candidates.retain(|&other| {
            !self.is_listed(other) && self.evidence.apart(&self.ports, id, other) != Apart::Yes
        });
        let mut nearest = self.evidence.narrow(&self.ports, id, address, candidates);
        // Ports that ask for us in turn, and are not taken by a parallel cable, come first.
        let is_taken = |other: PortId| {
            self.neighbours(other).any(|any| self.ports.get(any).owner == own.owner)
        };
        let tests: [&dyn Fn(PortId) -> bool; 2] =
            [&|other| self.asks_for(other, id), &|other| !is_taken(other)];
        for test in tests {
            if nearest.iter().any(|&other| test(other)) {
                nearest.retain(|&other| test(other));
            }
        }
        let owners: Vec<usize> = nearest.iter().map(|&other| self.ports.get(other).owner).collect();
        if owners.len() > 1 && owners.iter().all(|&owner| owner == owners[0]) {
            self.guessed.insert((own.owner.min(owners[0]), own.owner.max(owners[0])));
        }
        nearest.dedup_by_key(|other| self.ports.get(*other).owner);
        let (taken, doubt) = self.choose(id, address, nearest);
        taken.into_iter().for_each(|other| self.link(id, other, doubt.clone()));
    }

    /// Whether the routes of `other` name an address of the router of `id`, outside their subnets.
    fn asks_for(&self, other: PortId, id: PortId) -> bool {
        let is_ours = |address: IpAddr| {
            self.ports
                .holding(address)
                .iter()
                .any(|&any| self.ports.get(any).owner == self.ports.get(id).owner)
        };
        self.asked[other].iter().any(|&address| {
            is_ours(address) && !self.ports.get(other).interface.has_in_subnet(address)
        })
    }

    /// The ports by which packets from `id` may come in to the router of `holder`.
    fn arrivals(&self, id: PortId, holder: PortId) -> Vec<PortId> {
        let (theirs, paired) = (self.ports.get(holder), self.evidence.paired(&self.ports, id));
        let in_vrf = self.ports.of(theirs.owner).filter(|&other| {
            let interface = self.ports.get(other).interface;
            interface.is_entrance() && interface.vrf() == theirs.interface.vrf()
        });
        let fits = |&other: &PortId| {
            self.asks_for(other, id)
                || paired.contains(&other) && !self.ports.get(other).has_subnet()
        };
        let fitting: Vec<PortId> = in_vrf.filter(fits).collect();
        if fitting.is_empty() { vec![holder] } else { fitting }
    }

    /// A gateway inside the port's subnet, whose holder was not found on the link.
    fn add_misfit(&mut self, id: PortId, address: IpAddr) {
        let own = self.ports.get(id);
        for holder in self.ports.holding(address).to_vec() {
            let theirs = self.ports.get(holder);
            let is_free =
                theirs.interface.is_entrance() && theirs.interface.up && !self.is_listed(holder);
            if !is_free || self.evidence.apart(&self.ports, id, holder) == Apart::Yes {
                continue;
            }
            let agrees =
                own.interface.subnets().any(|ours| theirs.interface.has_in_subnet(ours.local));
            if theirs.owner == own.owner && agrees {
                // A cable from one VRF of a router to another.
                self.link(id, holder, None);
            } else if theirs.owner != own.owner
                && !agrees
                && theirs.has_subnet()
                && self.links[holder].is_empty()
            {
                let (near, far, advice) =
                    (own.named(), theirs.named(), self.ask_for_cable(id, Some(holder)));
                let doubt = format!(
                    "{far} holds the gateway {address} of {near}, but with another mask; {advice}"
                );
                self.link(id, holder, Some(doubt.into()));
            }
        }
    }

    /// Links a port that no address gives away, by a MAC address or a veth pair.
    fn add_by_hardware(&mut self, id: PortId, asked: &BTreeSet<IpAddr>) {
        let own = self.ports.get(id);
        let is_free = |other: PortId| {
            let theirs = self.ports.get(other);
            theirs.owner != own.owner
                && theirs.interface.is_entrance()
                && !self.is_listed(other)
                && !own.is_apart_from(theirs)
        };
        for &address in asked {
            let mut found: Vec<PortId> = match self.evidence.seen(id, address) {
                Some(Seen::At(mac)) => self
                    .ports
                    .ids()
                    .filter(|&other| self.ports.get(other).interface.mac == Some(mac))
                    .collect(),
                _ => self.evidence.paired(&self.ports, id),
            };
            let answers = |other: PortId| {
                let theirs = self.ports.get(other);
                address == UNNUMBERED_PEER && !theirs.has_subnet() && self.links[other].is_empty()
                    || theirs.router.proxies(theirs.name)
            };
            found.retain(|&other| {
                is_free(other)
                    && answers(other)
                    && self.ports.get(other).interface.kind != Kind::Keyed
            });
            let (taken, doubt) = self.choose(id, address, found);
            if !taken.is_empty() {
                return taken.into_iter().for_each(|other| self.link(id, other, doubt.clone()));
            }
        }
    }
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

/// For each port, the addresses that routes expect a router to answer for.
pub(super) fn asked(ports: &Ports<'_>) -> Vec<BTreeSet<IpAddr>> {
    let mut asked = vec![BTreeSet::new(); ports.ids().len()];
    for (owner, router) in ports.routers.iter().enumerate() {
        for table in router.tables.values() {
            let gateways =
                table.vias.iter().flat_map(|via| via.iter()).filter_map(|hop| match hop {
                    Hop::Link { interface, gateway, .. } => Some((interface, (*gateway)?, true)),
                    _ => None,
                });
            let hosts = table.on_link.iter().filter(|(_, prefix)| is_host(*prefix));
            for (name, address, is_gateway) in
                gateways.chain(hosts.map(|(name, host)| (name, host.addr(), false)))
            {
                let id = ports.find(owner, name).filter(|&id| {
                    let interface = ports.get(id).interface;
                    interface.is_entrance() && (is_gateway || !interface.has_in_subnet(address))
                });
                id.into_iter().for_each(|id| _ = asked[id].insert(address));
            }
        }
    }
    asked
}
