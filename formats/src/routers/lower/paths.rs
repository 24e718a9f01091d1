//! Where one next hop sends packets.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use deltanet_engine::Node;
use ipnet::IpNet;

use super::builder::Builder;
use super::stage::{Context, Leads, Side, Target};
use crate::devices::Disposition::{
    self, DeliveredToSubnet, ExitsNetwork, InsufficientInfo, NeighborUnreachable, NullRouted,
};
use crate::routers::model::{
    Carrier, DEFAULT_VRF, Family, Hop, Kind, Name, System, Tunnel, around, is_host, is_routed,
};
use crate::routers::wiring::{Answer, Doubt, PortId};

/// Where packets go, any one of several.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Way {
    pub targets: BTreeSet<Target>,
    pub doubts: BTreeSet<Arc<str>>,
}

impl Way {
    fn doubted(mut self, doubt: Doubt) -> Self {
        self.doubts.extend(doubt);
        self
    }

    pub fn join(&mut self, other: &Self) {
        self.targets.extend(other.targets.iter().cloned());
        self.doubts.extend(other.doubts.iter().cloned());
    }
}

impl From<Target> for Way {
    fn from(target: Target) -> Self {
        Self { targets: [target].into(), doubts: BTreeSet::new() }
    }
}

/// One way, but for some destinations.
#[derive(Clone, Debug, Default)]
pub(super) struct Path {
    pub rest: Way,
    /// The longest counts.
    pub exceptions: BTreeMap<IpNet, Way>,
    /// For the addresses of captured devices, where no exception applies.
    pub held: Option<Way>,
}

impl From<Way> for Path {
    fn from(rest: Way) -> Self {
        Self { rest, ..Self::default() }
    }
}

impl Path {
    /// The way to all of `prefix` that no longer exception takes.
    pub fn to(&self, prefix: IpNet, held: &BTreeSet<IpNet>) -> &Way {
        let exception = around(prefix).find_map(|prefix| self.exceptions.get(&prefix));
        let to_held =
            || self.held.as_ref().filter(|_| around(prefix).any(|prefix| held.contains(&prefix)));
        exception.or_else(to_held).unwrap_or(&self.rest)
    }
}

/// An interface that a route has picked.
#[derive(Clone, Copy)]
struct Exit<'a> {
    context: &'a Context,
    port: PortId,
    gateway: Option<IpAddr>,
}

impl Builder<'_, '_> {
    /// `None` for a hop that the router passes over. An error says why it cannot be modelled.
    pub fn path(&mut self, context: &Context, hop: &Hop) -> Result<Option<Path>, Arc<str>> {
        let end = |disposition: Disposition| Way::from(Target::End(disposition));
        let is_ignored = |name: &Name| {
            self.pipeline.router.interfaces.get(name).is_some_and(|own| own.is_ignored)
        };
        Ok(Some(match hop {
            Hop::Link { carrier: Carrier::Dead, .. } => return Ok(None),
            Hop::Link { interface, .. } | Hop::Accept(Some(interface)) if is_ignored(interface) => {
                return Ok(None);
            }
            Hop::Link { interface, gateway, carrier } => {
                let port = self.world.wiring.ports.find(self.owner, interface);
                let port = port.ok_or_else(|| {
                    format!("the list of interfaces has no interface {interface}")
                })?;
                self.link(Exit { context, port, gateway: *gateway }, *carrier)
            }
            Hop::Accept(_) => Way::from(self.pipeline.accept(context)).into(),
            Hop::Discard => end(NullRouted).into(),
            Hop::Vrf(vrf) => self.leak(context, vrf).into(),
            Hop::Tunnel(tunnel) => self.tunnel(tunnel),
            Hop::Unresolved(doubt) => end(NeighborUnreachable).doubted(Some(doubt.clone())).into(),
            Hop::Unknown(cause) => return Err(cause.clone()),
            Hop::Object(id) => {
                return Err(format!("nexthop {id} is missing: capture `ip -j nexthop` too").into());
            }
            Hop::Recursive { .. } | Hop::Throw => return Err("it mixes kinds of next hop".into()),
        }))
    }

    fn leak(&mut self, context: &Context, vrf: &Name) -> Way {
        let input = matches!(context.side, Side::Arrived { .. }).then_some(vrf);
        self.pipeline.lookup(&Context { vrf: vrf.clone(), ..context.clone() }, input).into()
    }

    fn link(&mut self, exit: Exit<'_>, carrier: Carrier) -> Path {
        let (wiring, context) = (self.world.wiring, exit.context);
        let port = wiring.ports.get(exit.port);
        // IPv4 takes a gateway that is the router's own address to mean no gateway.
        let gateway = exit
            .gateway
            .filter(|&gateway| gateway.is_ipv6() || !wiring.ports.is_own(exit.port, gateway));
        let neighbours: Vec<PortId> = wiring.neighbours(exit.port).collect();
        match (port.interface.kind, gateway) {
            (Kind::Vrf, _) => self.leak(context, port.name).into(),
            (Kind::Loopback, _)
                if port.router.system == System::Linux && context.family == Family::V4 =>
            {
                Way::from(match context.side {
                    // The packet comes back in, and is sent the same way until its time is up.
                    Side::Arrived { forwards: true, .. } => Target::Again,
                    Side::Arrived { .. } => Target::End(NeighborUnreachable),
                    _ => self.pipeline.accept(context),
                })
                .into()
            }
            (Kind::Loopback, _) => {
                self.with_own_addresses(exit, Way::from(Target::End(NullRouted)).into())
            }
            _ if carrier == Carrier::Down || !port.interface.up => {
                self.end(exit, NeighborUnreachable).into()
            }
            _ if wiring.shares.contains_key(&exit.port) => self.by_shares(exit),
            (Kind::PointToPoint, _) if neighbours.len() == 1 => {
                self.answered(exit, wiring.from(exit.port, neighbours, None))
            }
            (Kind::Keyed, _) | (Kind::PointToPoint, None) => self.multipoint(exit, neighbours),
            (_, Some(gateway)) if wiring.is_overlay(exit.port, gateway) => {
                self.overlay(exit, gateway)
            }
            (_, Some(gateway)) => self.answered(exit, wiring.gateway(exit.port, gateway)),
            (_, None) => self.on_link(exit, neighbours),
        }
    }

    /// The stages on the way out, and then `next`.
    fn leave(&mut self, exit: Exit<'_>, next: Target) -> Target {
        self.pipeline.leave(
            exit.context,
            self.world.wiring.ports.get(exit.port).name,
            exit.gateway,
            next,
        )
    }

    fn end(&mut self, exit: Exit<'_>, disposition: Disposition) -> Way {
        self.leave(exit, Target::End(disposition)).into()
    }

    fn beyond(&mut self, exit: Exit<'_>, disposition: Disposition) -> Path {
        Path {
            rest: self.end(exit, disposition),
            exceptions: BTreeMap::new(),
            held: Some(self.end(exit, InsufficientInfo)),
        }
    }

    fn answered(&mut self, exit: Exit<'_>, answer: Answer) -> Path {
        let ports = &self.world.wiring.ports;
        let (peers, doubt) = match answer {
            Answer::Ports(peers, doubt) => (peers, doubt),
            Answer::Stranger(doubt) => {
                self.layout.strangers.extend(exit.gateway);
                let path = self.beyond(exit, ExitsNetwork);
                return Path {
                    rest: path.rest.doubted(doubt.clone()),
                    held: path.held.map(|way| way.doubted(doubt)),
                    ..path
                };
            }
        };
        let mut way = Way::default().doubted(doubt);
        for peer in peers {
            let far = ports.get(peer);
            let Some(node) = self.world.entrances[far.owner].of(peer, self.world.wiring) else {
                continue;
            };
            let target = self.leave(exit, Target::Peer(node.clone()));
            if matches!(self.pipeline.stages.leads(&target), Leads::To(_)) {
                self.approaches.insert((
                    ports.socket(exit.port),
                    ports.socket(peer),
                    target.clone(),
                ));
            }
            way.targets.insert(target);
            if exit.gateway.is_some()
                && far.router.system != System::Linux
                && !far.router.tables.keys().any(|key| key.0 == exit.context.family)
            {
                let (name, command) = (
                    &far.router.name,
                    crate::routers::vendors::command_for_routes(
                        far.router.system,
                        exit.context.family,
                    ),
                );
                way.doubts.insert(format!("a route leads to {name}, whose routes of that family were not read; add `{command}`").into());
            }
        }
        if way.targets.is_empty() {
            way.join(&self.end(exit, NeighborUnreachable));
        }
        way.into()
    }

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
    fn with_hosts(&mut self, exit: Exit<'_>, mut path: Path, doubt: &Doubt) -> Path {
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
                path.exceptions.insert(address.into(), way.doubted(doubt.clone()));
            }
        }
        path
    }

    /// A subnet that is leaked from another VRF brings the router's address in it.
    fn with_own_addresses(&mut self, exit: Exit<'_>, mut path: Path) -> Path {
        let interface = self.world.wiring.ports.get(exit.port).interface;
        for own in interface.addresses.iter().filter(|own| {
            interface.vrf() != &*exit.context.vrf && Family::of(own.local) == exit.context.family
        }) {
            path.exceptions.insert(own.local.into(), self.pipeline.accept(exit.context).into());
        }
        path
    }

    fn with_subnets(&mut self, exit: Exit<'_>, mut path: Path, way: &Way) -> Path {
        let subnets = self.world.wiring.ports.get(exit.port).interface.subnets();
        path.exceptions.extend(
            subnets
                .filter(|own| Family::of(own.local) == exit.context.family)
                .map(|own| (own.subnet, way.clone())),
        );
        path
    }

    fn on_link(&mut self, exit: Exit<'_>, neighbours: Vec<PortId>) -> Path {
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
        let mut proxied: BTreeMap<IpNet, Way> = BTreeMap::new();
        let tables: Vec<(PortId, BTreeMap<IpNet, bool>)> = neighbours
            .iter()
            .map(|&other| {
                (other, prefixes.iter().flat_map(|&prefix| wiring.proxies(other, prefix)).collect())
            })
            .collect();
        for &part in tables.iter().flat_map(|(_, table)| table.keys()) {
            let answers = |table: &BTreeMap<IpNet, bool>| {
                around(part).find_map(|prefix| table.get(&prefix)) == Some(&true)
            };
            let proxies: Vec<PortId> = tables
                .iter()
                .filter(|(_, table)| answers(table))
                .map(|(other, _)| *other)
                .collect();
            let way = match proxies.is_empty() {
                true => path.to(part, self.world.held(exit.context)).clone(),
                false => self.answered(exit, wiring.from(exit.port, proxies, None)).rest,
            };
            proxied.insert(part, way);
        }
        path.exceptions.extend(proxied);
        let path = self.with_hosts(exit, path, &None);
        self.with_own_addresses(exit, path)
    }

    /// A tunnel whose peers' destinations the cable list gives.
    fn by_shares(&mut self, exit: Exit<'_>) -> Path {
        let (wiring, mut shares) = (self.world.wiring, BTreeMap::<IpNet, Way>::new());
        for &(prefix, peer) in &wiring.shares[&exit.port] {
            let answer = peer
                .map_or(Answer::Stranger(None), |peer| wiring.from(exit.port, vec![peer], None));
            shares.entry(prefix).or_default().join(&self.answered(exit, answer).rest);
        }
        let path =
            Path { rest: self.end(exit, NeighborUnreachable), exceptions: shares, held: None };
        // WireGuard goes by the destination. Other tunnels go by the gateway, if there is one.
        match exit.gateway.filter(|_| wiring.ports.get(exit.port).interface.kind != Kind::Keyed) {
            Some(gateway) => path.to(gateway.into(), &BTreeSet::new()).clone().into(),
            None => path,
        }
    }

    /// A tunnel that picks its peer by something that the outputs do not show.
    fn multipoint(&mut self, exit: Exit<'_>, neighbours: Vec<PortId>) -> Path {
        let wiring = self.world.wiring;
        let Some(&first) = neighbours.first() else {
            let (to_hosts, path) =
                (self.end(exit, DeliveredToSubnet), self.beyond(exit, ExitsNetwork));
            return self.with_subnets(exit, path, &to_hosts);
        };
        let (own, other) = (wiring.ports.get(exit.port), wiring.ports.get(first));
        let line = format!(
            "{} {} {} {} PREFIX...",
            own.router.name, own.name, other.router.name, other.name
        );
        let doubt: Doubt = Some(format!("{} picks its peer by a list that is not in the outputs; settle it in cables.txt, with a line such as `{line}` for each peer", own.named()).into());
        let among_several = doubt.clone().filter(|_| neighbours.len() > 1);
        let path = self.answered(exit, wiring.from(exit.port, neighbours, among_several.clone()));
        if wiring.is_listed(exit.port) && among_several.is_none() {
            return path;
        }
        // As a rule, a peer is allowed its own address of the tunnel's subnet and no other.
        let unheld = self.end(exit, NeighborUnreachable).doubted(doubt);
        let path = self.with_subnets(exit, path, &unheld);
        self.with_hosts(exit, path, &among_several.filter(|_| !wiring.is_listed(exit.port)))
    }

    /// FRR's form of an EVPN route: the end point as a gateway on the VRF's VXLAN interface.
    fn overlay(&mut self, exit: Exit<'_>, end: IpAddr) -> Path {
        let (ports, own) = (&self.world.wiring.ports, self.world.wiring.ports.get(exit.port));
        let holders = ports
            .holding(end)
            .iter()
            .map(|&holder| ports.get(holder))
            .filter(|far| far.interface.vrf() == DEFAULT_VRF);
        let owners: BTreeSet<usize> = holders.map(|far| far.owner).collect();
        let node = |owner: usize| {
            let (entrances, namesake) = (&self.world.entrances[owner], ports.find(owner, own.name));
            let node = namesake
                .and_then(|id| entrances.of(id, self.world.wiring))
                .or(entrances.vrfs.get(own.interface.vrf()));
            Some((owner, node?.clone()))
        };
        let far: Vec<(usize, Node)> = owners.iter().copied().filter_map(node).collect();
        let doubt = (far.len() < owners.len()).then(|| {
            format!("the router at {end} has neither {} nor VRF {}, so the tunnel's far VRF is unknown; collect `ip -d addr` there", own.name, own.interface.vrf()).into()
        });
        self.across_underlay(Some(end), far, doubt, |this, target| this.leave(exit, target))
    }

    fn tunnel(&mut self, Tunnel { end, far, doubt, .. }: &Tunnel) -> Path {
        let node = |(router, vrf): &(String, Name)| {
            let owner = self.world.wiring.ports.router(router)?;
            Some((owner, self.world.entrances[owner].vrfs.get(vrf)?.clone()))
        };
        self.across_underlay(
            *end,
            far.iter().filter_map(node).collect(),
            doubt.clone(),
            |_, target| target,
        )
    }

    /// To those of `far` at which the default VRF delivers `end`.
    fn across_underlay(
        &mut self,
        end: Option<IpAddr>,
        far: Vec<(usize, Node)>,
        doubt: Doubt,
        leave: impl Fn(&mut Self, Target) -> Target,
    ) -> Path {
        self.layout.tunnel_ends.extend(end);
        let (mut way, reach) = (
            Way::default().doubted(doubt),
            end.and_then(|end| self.world.underlay.get(&(self.owner, end))),
        );
        for (_, node) in far
            .into_iter()
            .filter(|(owner, _)| reach.is_some_and(|reach| reach.accepted.contains(owner)))
        {
            self.layout.stages.tunnels.insert(node.clone());
            way.targets.insert(leave(self, Target::Peer(node)));
        }
        let exits = end.is_none() || reach.is_some_and(|reach| reach.exits);
        if reach.is_some_and(|reach| reach.fails) || way.targets.is_empty() && !exits {
            way.targets.insert(leave(self, Target::End(NeighborUnreachable)));
        }
        if !exits {
            return way.into();
        }
        self.layout.strangers.extend(end);
        let [rest, held] = [ExitsNetwork, InsufficientInfo].map(|disposition| {
            let mut way = way.clone();
            way.targets.insert(leave(self, Target::End(disposition)));
            way
        });
        Path { rest, exceptions: BTreeMap::new(), held: Some(held) }
    }
}
