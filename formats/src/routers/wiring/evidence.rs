//! What is known about links beyond addresses: LLDP, veth pairs and neighbour tables.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use foldhash::HashMap;

use super::ports::{Port, PortId, Ports};
use crate::routers::model::{DEFAULT_VRF, Kind, Seen, Sighting, System};
use crate::routers::vendors::full_name;

/// Whether two ports whose addresses fit are on different links all the same.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Apart {
    No,
    Perhaps,
    Yes,
}

pub(super) struct Evidence {
    /// The two ends of each cable that LLDP or CDP saw, both ways round.
    pub cables: BTreeSet<(PortId, PortId)>,
    /// The ports with a cable to each router, by LLDP or by the cable list.
    adjacent: BTreeSet<(PortId, usize)>,
    /// Halves of veth pairs, by their own index and their peer's.
    veths: HashMap<(u32, u32), Vec<PortId>>,
    seen: HashMap<(PortId, IpAddr), Seen>,
    /// For a port whose link is made of veth pairs that were all captured: all the ports on it.
    closed: BTreeMap<PortId, BTreeSet<PortId>>,
}

impl Evidence {
    pub fn new(ports: &Ports<'_>) -> Self {
        let (cables, adjacent, veths, seen, closed) = Default::default();
        let mut this = Self { cables, adjacent, veths, seen, closed };
        for id in ports.ids() {
            let interface = ports.get(id).interface;
            interface
                .peer_index
                .iter()
                .for_each(|&peer| this.veths.entry((interface.index, peer)).or_default().push(id));
        }
        for (owner, router) in ports.routers.iter().enumerate() {
            for neighbour in &router.neighbours {
                this.seen.extend(
                    ports
                        .find(owner, &neighbour.interface)
                        .map(|id| ((id, neighbour.address), neighbour.seen)),
                );
            }
        }
        this.add_sightings(ports);
        let entrances = ports.ids().filter(|&id| ports.get(id).interface.is_entrance());
        this.closed = entrances.filter_map(|id| Some((id, this.whole_link(ports, id)?))).collect();
        this
    }

    fn add_sightings(&mut self, ports: &Ports<'_>) {
        let short = |name: &str| name.split(['.', '(']).next().unwrap_or_default().to_lowercase();
        let mut by_name: BTreeMap<String, BTreeSet<usize>> = BTreeMap::new();
        for (owner, router) in ports.routers.iter().enumerate() {
            for name in router.hostname.iter().chain([&router.name]) {
                by_name.entry(short(name)).or_default().insert(owner);
            }
        }
        let port =
            |owner: usize, name: &str| ports.find(owner, full_name(&ports.routers[owner], name)?);
        let mut located: Vec<(PortId, usize, Option<PortId>)> = Vec::new();
        for (owner, router) in ports.routers.iter().enumerate() {
            for Sighting { port: own, device, names } in &router.sightings {
                let only =
                    || by_name.get(&short(device)).filter(|all| all.len() == 1)?.first().copied();
                if let (Some(own), Some(far)) =
                    (port(owner, own), ports.router(device).or_else(only))
                {
                    located.push((own, far, names.iter().find_map(|name| port(far, name))));
                }
            }
        }
        self.adjacent.extend(located.iter().map(|&(own, far, _)| (own, far)));
        for &(own, far, theirs) in &located {
            // A port known only by its number is the one that sees us in turn.
            let mut back =
                ports.of(far).filter(|&id| self.adjacent.contains(&(id, ports.get(own).owner)));
            if let Some(theirs) = theirs.or_else(|| back.next().filter(|_| back.next().is_none())) {
                self.cables.extend([(own, theirs), (theirs, own)]);
            }
        }
        for (own, theirs) in self.cables.clone() {
            self.add_cable(ports, own, theirs);
        }
    }

    pub fn add_cable(&mut self, ports: &Ports<'_>, own: PortId, theirs: PortId) {
        self.adjacent.insert((own, ports.get(theirs).owner));
    }

    /// The ports that may be the other half of a veth pair. Indexes repeat across namespaces, so strangers may
    /// be among them.
    pub fn mates(&self, ports: &Ports<'_>, id: PortId) -> Vec<PortId> {
        let own = ports.get(id);
        let names = |a: Port<'_>, b: Port<'_>| {
            // A namespace's name says nothing if the files are named otherwise.
            a.interface
                .peer_device
                .as_ref()
                .is_none_or(|name| *name == b.router.name || ports.router(name).is_none())
        };
        let fits =
            |other: Port<'_>| other.owner != own.owner && names(own, other) && names(other, own);
        let found =
            own.interface.peer_index.and_then(|peer| self.veths.get(&(peer, own.interface.index)));
        found.into_iter().flatten().copied().filter(|&other| fits(ports.get(other))).collect()
    }

    /// The routed ports that a veth pair may join `id` to.
    pub fn paired(&self, ports: &Ports<'_>, id: PortId) -> Vec<PortId> {
        let mates = ports.exits(id).into_iter().flat_map(|exit| self.mates(ports, exit));
        mates.flat_map(|mate| ports.carried(mate)).collect()
    }

    fn whole_link(&self, ports: &Ports<'_>, id: PortId) -> Option<BTreeSet<PortId>> {
        let (mut link, mut open) = (BTreeSet::from([id]), vec![id]);
        while let Some(near) = open.pop() {
            for exit in ports.exits(near) {
                let mut far: Vec<PortId> = self
                    .mates(ports, exit)
                    .into_iter()
                    .flat_map(|mate| ports.carried(mate))
                    .collect();
                far.retain(|&other| ports.get(other).shares_subnet(ports.get(id)));
                if far.is_empty() {
                    return None;
                }
                open.extend(far.into_iter().filter(|&other| link.insert(other)));
            }
        }
        Some(link)
    }

    pub fn seen(&self, id: PortId, address: IpAddr) -> Option<Seen> {
        self.seen.get(&(id, address)).copied()
    }

    pub fn apart(&self, ports: &Ports<'_>, a: PortId, b: PortId) -> Apart {
        [(a, b), (b, a)]
            .into_iter()
            .map(|(near, far)| self.rules_out(ports, near, far))
            .max()
            .unwrap_or(Apart::No)
    }

    fn rules_out(&self, ports: &Ports<'_>, near: PortId, far: PortId) -> Apart {
        let (own, other) = (ports.get(near), ports.get(far));
        let is_elsewhere = |address: IpAddr| match self.seen(near, address) {
            Some(Seen::At(mac)) => other.router.interfaces.values().all(|any| any.mac != Some(mac)),
            _ => false,
        };
        // A vendor's gateway may answer with a virtual MAC address that no output shows.
        if other.router.system == System::Linux && other.interface.mac.is_some() {
            let mut on_link = other
                .interface
                .addresses
                .iter()
                .filter(|any| own.interface.has_in_subnet(any.local))
                .peekable();
            if on_link.peek().is_some() && on_link.all(|any| is_elsewhere(any.local)) {
                return Apart::Yes;
            }
        }
        let Some(link) = self.closed.get(&near).filter(|link| !link.contains(&far)) else {
            return Apart::No;
        };
        // Two members of a bridge in some other namespace can look like a pair, if their indexes cross. Then
        // all the peers' indexes differ.
        let exits = link.iter().chain([&far]).flat_map(|&id| ports.exits(id));
        let exits: BTreeSet<PortId> = exits.collect();
        let peers: BTreeSet<Option<u32>> =
            exits.iter().map(|&id| ports.get(id).interface.peer_index).collect();
        let is_named = |id: &PortId| {
            ports
                .get(*id)
                .interface
                .peer_device
                .as_ref()
                .is_some_and(|name| ports.router(name).is_some())
        };
        let is_certain = link.len() == 1
            || peers.len() < exits.len()
            || peers.contains(&None)
            || ports.exits(near).iter().all(is_named);
        if is_certain { Apart::Yes } else { Apart::Perhaps }
    }

    /// Whether a known cable joins an interface under `a` to one under `b`.
    pub fn is_cabled(&self, ports: &Ports<'_>, a: PortId, b: PortId) -> bool {
        let near = ports.exits(a);
        ports
            .exits(b)
            .into_iter()
            .any(|far| near.iter().any(|&near| self.cables.contains(&(near, far))))
    }

    /// Those of `candidates`, which hold `address`, that the evidence puts nearest to `id`.
    pub fn narrow(
        &self,
        ports: &Ports<'_>,
        id: PortId,
        address: IpAddr,
        mut candidates: Vec<PortId>,
    ) -> Vec<PortId> {
        let (own, exits, paired) = (ports.get(id), ports.exits(id), self.paired(ports, id));
        let is_cabled = |other: PortId| self.is_cabled(ports, id, other);
        let has_mac = |other: PortId| {
            ports
                .get(other)
                .interface
                .mac
                .map(Seen::At)
                .is_some_and(|at| self.seen(id, address) == Some(at))
        };
        let is_adjacent = |other: PortId| {
            exits.iter().any(|&near| self.adjacent.contains(&(near, ports.get(other).owner)))
        };
        let vrf = own.interface.vrf();
        let tests: [&dyn Fn(PortId) -> bool; 7] = [
            &is_cabled,
            &has_mac,
            &|other| paired.contains(&other),
            &is_adjacent,
            &|other| ports.get(other).interface.up,
            &|other| own.tag() != 0 && ports.get(other).tag() == own.tag(),
            &|other| vrf != DEFAULT_VRF && ports.get(other).interface.vrf() == vrf,
        ];
        for test in tests {
            if candidates.len() > 1 && candidates.iter().any(|&other| test(other)) {
                candidates.retain(|&other| test(other));
            }
        }
        candidates
    }
}

/// Whether `holders` hold `address` together on one link, as a VRRP or an anycast gateway. Otherwise they only
/// happen to use the same one, as every `docker0` does.
pub(super) fn is_shared(ports: &Ports<'_>, address: IpAddr, holders: &[PortId]) -> bool {
    let shares = |&id: &PortId| {
        let Port { owner, router, interface, .. } = ports.get(id);
        let Some(own) = interface.addresses.iter().find(|own| own.local == address) else {
            return false;
        };
        let is_anycast = interface.kind == Kind::Switched
            && router.interfaces.values().any(|any| any.kind == Kind::Vxlan);
        let others = ports
            .of(owner)
            .map(|other| ports.get(other).interface)
            .filter(|any| any.vrf() == interface.vrf());
        let mut subnets =
            others.flat_map(|any| any.subnets()).filter(|any| any.subnet.contains(&address));
        own.is_shared || is_anycast || subnets.any(|any| ports.holding(any.local).len() == 1)
    };
    holders.iter().all(shares)
}
