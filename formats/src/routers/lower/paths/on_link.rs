//! Routes that name an interface and no gateway.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::{Builder, Exit, Path, Way};
use crate::devices::Disposition::{DeliveredToSubnet, ExitsNetwork};
use crate::routers::model::{Family, System, around, is_host, is_routed};
use crate::routers::wiring::{Answer, PortId, ProxyArp};

impl Builder<'_, '_> {
    /// The prefixes that this router's routes put on the link of `exit`.
    fn prefixes(&self, exit: Exit<'_>) -> Vec<IpNet> {
        let (name, family) = (self.world.wiring.ports.get(exit.port).name, exit.context.family);
        let bounds = (name.clone(), family.everything())
            ..=(name.clone(), family.everything().broadcast().into());
        let tables = self.pipeline.router.tables.values();
        let all: BTreeSet<IpNet> =
            tables.flat_map(|table| table.on_link.range(bounds.clone())).map(|own| own.1).collect();
        all.into_iter().collect()
    }

    /// Adds an exception for each address that a router on the link answers for.
    pub(super) fn with_hosts(&mut self, exit: Exit<'_>, mut path: Path) -> Path {
        let wiring = self.world.wiring;
        if wiring.neighbours(exit.port).next().is_none() {
            return path;
        }
        let addresses: BTreeSet<IpAddr> = self
            .prefixes(exit)
            .into_iter()
            .flat_map(|prefix| wiring.candidates(exit.port, prefix))
            .collect();
        for address in addresses.into_iter().filter(|&address| is_routed(address.into())) {
            if let Some(answer) = wiring.answer(exit.port, address) {
                let way = self.answered(Exit { gateway: None, ..exit }, answer).rest;
                path.exceptions.insert(address.into(), way);
            }
        }
        path
    }

    /// A subnet that is leaked from another VRF brings the router's address in it.
    pub(super) fn with_own_addresses(&mut self, exit: Exit<'_>, mut path: Path) -> Path {
        let interface = self.world.wiring.ports.get(exit.port).interface;
        for own in interface.addresses.iter().filter(|own| {
            interface.vrf() != &*exit.context.vrf && Family::of(own.local) == exit.context.family
        }) {
            path.exceptions.insert(own.local.into(), self.pipeline.accept(exit.context).into());
        }
        path
    }

    pub(super) fn with_subnets(&mut self, exit: Exit<'_>, mut path: Path, way: &Way) -> Path {
        let subnets = self.world.wiring.ports.get(exit.port).interface.subnets();
        path.exceptions.extend(
            subnets
                .filter(|own| Family::of(own.local) == exit.context.family)
                .map(|own| (own.subnet, way.clone())),
        );
        path
    }

    pub(super) fn on_link(&mut self, exit: Exit<'_>, neighbours: Vec<PortId>) -> Path {
        let wiring = self.world.wiring;
        let (port, prefixes) = (wiring.ports.get(exit.port), self.prefixes(exit));
        let is_linux = port.router.system == System::Linux;
        if !is_linux && !port.has_subnet() && neighbours.len() == 1 {
            return self.answered(exit, wiring.from(exit.port, neighbours, None));
        }
        let (to_hosts, path) = (
            self.end(exit, DeliveredToSubnet),
            self.beyond(exit, if is_linux { DeliveredToSubnet } else { ExitsNetwork }),
        );
        let mut path = self.with_subnets(exit, path, &to_hosts);
        if neighbours.is_empty() && !port.has_subnet() && !wiring.is_listed(exit.port) {
            let foreign = prefixes
                .iter()
                .filter(|prefix| !is_host(**prefix))
                .flat_map(|&prefix| wiring.candidates(exit.port, prefix));
            let doubt =
                foreign.into_iter().find(|&address| is_routed(address.into())).map(|address| {
                    format!(
                        "{address} may or may not be on the link of {}; {}",
                        port.named(),
                        wiring.ask_for_cable(exit.port, None)
                    )
                    .into()
                });
            path.held = path.held.map(|way| way.doubted(doubt));
        }
        let path = self.with_proxies(exit, path, &neighbours, &prefixes);
        let path = self.with_hosts(exit, path);
        self.with_own_addresses(exit, path)
    }

    /// Adds an exception for each part of `prefixes` that a neighbour may answer for by proxy ARP.
    fn with_proxies(
        &mut self,
        exit: Exit<'_>,
        mut path: Path,
        neighbours: &[PortId],
        prefixes: &[IpNet],
    ) -> Path {
        let wiring = self.world.wiring;
        let interface = wiring.ports.get(exit.port).interface;
        // A route out of the subnet works only if somebody has turned it on. The subnet itself gives no such reason.
        let counts = |other: PortId, part: IpNet| {
            wiring.proxy_arp(other) > ProxyArp::LikelyOff
                || !interface.subnets().any(|own| own.subnet.contains(&part))
        };
        let table = |other: PortId| -> BTreeMap<IpNet, bool> {
            let asked = prefixes.iter().filter(|&&prefix| counts(other, prefix));
            asked.flat_map(|&prefix| wiring.proxies(other, prefix)).collect()
        };
        let tables: Vec<_> = neighbours.iter().map(|&other| (other, table(other))).collect();
        let mut proxied: BTreeMap<IpNet, Way> = BTreeMap::new();
        for &part in tables.iter().flat_map(|(_, table)| table.keys()) {
            let answers = |(other, table): &&(PortId, BTreeMap<IpNet, bool>)| {
                counts(*other, part)
                    && around(part).find_map(|prefix| table.get(&prefix)) == Some(&true)
            };
            let proxies: Vec<PortId> = tables.iter().filter(answers).map(|own| own.0).collect();
            let unanswered = path.to(part, self.world.held(exit.context)).clone();
            let way = match (!proxies.is_empty()).then(|| wiring.by_proxy(exit.port, proxies, None))
            {
                None => unanswered,
                Some(Answer::Perhaps(peers, doubt)) => {
                    let way = self.send_to(exit, peers);
                    self.or_else(exit, &way, &unanswered, &doubt)
                }
                Some(answer) => self.answered(exit, answer).rest,
            };
            proxied.insert(part, way);
        }
        path.exceptions.extend(proxied);
        path
    }

    /// A vendor's serial line or tunnel, with one captured router on it.
    pub(super) fn far_end(&mut self, exit: Exit<'_>, far: PortId) -> Path {
        let wiring = self.world.wiring;
        let (port, family) = (wiring.ports.get(exit.port), exit.context.family);
        // A tunnel whose subnet has room for more ends may be one that picks among several by address.
        let doubt = format!(
            "{} may have other peers than {}; {}",
            port.named(),
            wiring.ports.get(far).named(),
            wiring.ask_for_cable(exit.port, Some(far))
        );
        let to_far = wiring.from(exit.port, vec![far], None);
        let to_unheld =
            match port.interface.tunnel.is_some() || !wiring.may_have_strangers(exit.port) {
                true => to_far.clone(),
                false => Answer::Perhaps(vec![far], doubt.into()),
            };
        if let Some(gateway) = exit.gateway {
            let is_unheld = port.interface.has_in_subnet(gateway)
                && wiring.answer(exit.port, gateway).is_none();
            return self.answered(exit, if is_unheld { to_unheld } else { to_far });
        }
        let (path, to_hosts) = (self.answered(exit, to_far), self.end(exit, DeliveredToSubnet));
        // IPv6 never sends a packet for a point-to-point link's own subnet back over it.
        let unheld = if family == Family::V6 {
            to_hosts.clone()
        } else {
            self.answered(exit, to_unheld).rest
        };
        let mut path = self.with_subnets(exit, path, &unheld);
        for own in port.interface.subnets().filter(|own| {
            family == Family::V4 && own.local.is_ipv4() && own.subnet.prefix_len() < 31
        }) {
            // The first and the last address are broadcasts, which the far end does not send on.
            let ends = [own.subnet.network(), own.subnet.broadcast()];
            path.exceptions.extend(ends.map(|end| (end.into(), to_hosts.clone())));
        }
        let path = self.with_hosts(exit, path);
        self.with_own_addresses(exit, path)
    }
}
