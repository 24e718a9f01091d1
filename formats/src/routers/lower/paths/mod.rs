//! Where one next hop sends packets.

mod carriage;
mod on_link;
mod tunnels;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::builder::Builder;
use super::stage::{Context, Leads, Side, Target};
use crate::devices::Disposition::{
    self, DeliveredToSubnet, ExitsNetwork, InsufficientInfo, NeighborUnreachable, NoRoute,
    NullRouted,
};
use crate::devices::Unknown;
use crate::routers::model::{Carrier, Family, Hop, Kind, Name, System, around};
use crate::routers::wiring::{Answer, Doubt, PortId};

/// Where packets go, any one of several.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Way {
    pub targets: BTreeSet<Target>,
    /// What cannot be followed. Anything that can is a fork among the targets.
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
    fn map(self, mut change: impl FnMut(Way) -> Way) -> Self {
        let (rest, held) = (change(self.rest), self.held.map(&mut change));
        let exceptions = self.exceptions.into_iter().map(|(prefix, way)| (prefix, change(way)));
        Self { rest, held, exceptions: exceptions.collect() }
    }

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
                let exit = Exit { context, port, gateway: *gateway };
                let path = self.link(exit, *carrier);
                let path = self.through_tunnel(exit, path);
                self.through_management(exit, path)
            }
            Hop::Accept(_) => Way::from(self.pipeline.accept(context)).into(),
            Hop::Discard => end(NullRouted).into(),
            Hop::Vrf(vrf) => self.leak(context, vrf).into(),
            Hop::Tunnel(tunnel) => self.tunnel(context, tunnel),
            Hop::Unresolved(doubt) => {
                let mut way = end(NeighborUnreachable);
                way.targets.insert(Target::AnyPort);
                self.one_of(context.family, way, Some(doubt)).into()
            }
            Hop::Either(_) => return Ok(None),
            Hop::Unknown(cause) => return Err(cause.clone()),
            Hop::Object(id) => {
                return Err(format!("nexthop {id} is missing: capture `ip -j nexthop` too").into());
            }
            Hop::Throw => end(NoRoute).into(),
            Hop::Recursive { .. } => return Err("it mixes kinds of next hop".into()),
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
        let neighbours = self.peers(exit.port);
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
            (Kind::PointToPoint, _)
                if neighbours.len() == 1 && port.router.system != System::Linux =>
            {
                self.far_end(Exit { gateway, ..exit }, neighbours[0])
            }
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

    /// With a doubt, packets take just one of the targets of `way`, and nobody knows which.
    fn one_of(&mut self, family: Family, mut way: Way, doubt: Option<&Arc<str>>) -> Way {
        if let Some(doubt) = doubt {
            let unknown = Unknown::new(&self.place(), &**doubt);
            let targets = std::mem::take(&mut way.targets).into_iter().collect();
            way.targets.insert(self.pipeline.stages.fork(unknown, family, targets));
        }
        way
    }

    /// Packets take one of the targets of `way`, or else go as `other` says.
    fn or_else(&mut self, exit: Exit<'_>, way: &Way, other: &Way, doubt: &Arc<str>) -> Way {
        let mut both = way.clone();
        both.join(other);
        self.one_of(exit.context.family, both, Some(doubt))
    }

    fn answered(&mut self, exit: Exit<'_>, answer: Answer) -> Path {
        match answer {
            Answer::Ports(peers, doubt) => {
                let way = self.send_to(exit, peers);
                self.one_of(exit.context.family, way, doubt.as_ref()).into()
            }
            Answer::Perhaps(peers, doubt) => {
                let way = self.send_to(exit, peers);
                let outside: Path = match exit.gateway {
                    _ if !self.world.wiring.may_have_strangers(exit.port) => {
                        self.end(exit, NeighborUnreachable).into()
                    }
                    Some(_) => self.beyond(exit, ExitsNetwork),
                    None => self.end(exit, DeliveredToSubnet).into(),
                };
                let held = outside.held.map(|other| self.or_else(exit, &way, &other, &doubt));
                Path { rest: self.or_else(exit, &way, &outside.rest, &doubt), held, ..outside }
            }
            Answer::Stranger(doubt) => {
                self.layout.strangers.extend(exit.gateway);
                let path = self.beyond(exit, ExitsNetwork);
                let held = path.held.map(|way| way.doubted(doubt.clone()));
                Path { rest: path.rest.doubted(doubt), held, ..path }
            }
        }
    }

    fn send_to(&mut self, exit: Exit<'_>, peers: Vec<PortId>) -> Way {
        let (ports, mut way) = (&self.world.wiring.ports, Way::default());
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
        way
    }
}
