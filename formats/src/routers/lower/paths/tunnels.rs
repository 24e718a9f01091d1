//! Tunnels with several peers, and overlays.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use std::sync::Arc;

use deltanet_engine::Node;
use ipnet::IpNet;

use super::{Builder, Context, Exit, Path, Target, Way};
use crate::devices::Disposition::{
    DeliveredToSubnet, ExitsNetwork, InsufficientInfo, NeighborUnreachable,
};
use crate::routers::model::{DEFAULT_VRF, Family, Kind, Name, Tunnel};
use crate::routers::wiring::{Answer, Doubt, PortId};

impl Builder<'_, '_> {
    /// A tunnel whose peers' destinations the cable list gives.
    pub(super) fn by_shares(&mut self, exit: Exit<'_>) -> Path {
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
    pub(super) fn multipoint(&mut self, exit: Exit<'_>, neighbours: Vec<PortId>) -> Path {
        let wiring = self.world.wiring;
        let Some(&first) = neighbours.first() else {
            let to_hosts = self.end(exit, DeliveredToSubnet);
            let path = self.answered(
                Exit { gateway: None, ..exit },
                Answer::Stranger(wiring.unpaired(exit.port)),
            );
            return self.with_subnets(exit, path, &to_hosts);
        };
        let (own, other) = (wiring.ports.get(exit.port), wiring.ports.get(first));
        let line = format!(
            "{} {} {} {} PREFIX...",
            own.router.name, own.name, other.router.name, other.name
        );
        let doubt: Arc<str> = format!("{} picks its peer by a list that is not in the outputs; settle it in cables.txt, with a line such as `{line}` for each peer", own.named()).into();
        if !wiring.may_have_strangers(exit.port) && neighbours.len() == 1 {
            return self.answered(exit, wiring.from(exit.port, neighbours, None));
        }
        let peers = neighbours.into_iter().filter(|&other| wiring.ports.get(other).interface.up);
        let mut way = self.send_to(exit, peers.collect());
        way.join(&self.end(exit, NeighborUnreachable));
        let [rest, held, unheld] = [ExitsNetwork, InsufficientInfo, DeliveredToSubnet].map(|end| {
            let outside = if wiring.may_have_strangers(exit.port) {
                self.end(exit, end)
            } else {
                Way::default()
            };
            self.or_else(exit, &way, &outside, &doubt)
        });
        let path =
            self.with_subnets(exit, Path { rest, held: Some(held), ..Path::default() }, &unheld);
        // A peer's own address on the tunnel is what it is always given.
        self.with_hosts(exit, path)
    }

    /// FRR's form of an EVPN route: the end point as a gateway on the VRF's VXLAN interface.
    pub(super) fn overlay(&mut self, exit: Exit<'_>, end: IpAddr) -> Path {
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
        let doubt: Doubt = (far.len() < owners.len()).then(|| {
            format!("the router at {end} has neither {} nor VRF {}, so the tunnel's far VRF is unknown; collect `ip -d addr` there", own.name, own.interface.vrf()).into()
        });
        let path =
            self.across_underlay((exit.context.family, Some(end)), far, None, |this, target| {
                this.leave(exit, target)
            });
        Path {
            rest: path.rest.doubted(doubt.clone()),
            held: path.held.map(|way| way.doubted(doubt)),
            ..path
        }
    }

    pub(super) fn tunnel(
        &mut self,
        context: &Context,
        Tunnel { end, vni, far, doubt, .. }: &Tunnel,
    ) -> Path {
        let node = |(router, vrf): &(String, Name)| {
            let owner = self.world.wiring.ports.router(router)?;
            Some((owner, self.world.entrances[owner].vrfs.get(vrf)?.clone()))
        };
        let far = far.iter().filter_map(node).collect();
        let path = self.across_underlay((context.family, *end), far, doubt.clone(), |_, own| own);
        match end.filter(|_| vni.is_none()) {
            Some(end) => self.with_lost_labels(context, end, path),
            None => path,
        }
    }

    /// `path`, or else what becomes of packets whose labels are taken off on the way to `end`.
    fn with_lost_labels(&mut self, context: &Context, end: IpAddr, path: Path) -> Path {
        let world = self.world;
        let reach = world.underlay.get(&(self.owner, DEFAULT_VRF.into(), end));
        let breaks = Vec::from_iter(reach.iter().flat_map(|reach| &reach.unlabelled).copied());
        let Some(&first) = breaks.first() else { return path };
        let mut other = Way::from(Target::End(NeighborUnreachable));
        // A packet with no label of a VPN is routed on from there.
        for &at in breaks.iter().filter(|&&at| at != self.owner && &*context.vrf == DEFAULT_VRF) {
            other
                .targets
                .extend(world.entrances[at].vrfs.get(DEFAULT_VRF).cloned().map(Target::Peer));
        }
        let name = &world.wiring.ports.routers[first].name;
        let doubt: Arc<str> = format!(
            "{name} shows `No Label` for {end}, which breaks any path of labels through it; check LDP there"
        )
        .into();
        path.map(|mut way| {
            way.join(&other);
            self.one_of(context.family, way, Some(&doubt))
        })
    }

    /// To those of `far` at which the default VRF delivers `end`, or with a doubt to just one of them.
    fn across_underlay(
        &mut self,
        (family, end): (Family, Option<IpAddr>),
        far: Vec<(usize, Node)>,
        doubt: Doubt,
        leave: impl Fn(&mut Self, Target) -> Target,
    ) -> Path {
        self.layout.tunnel_ends.extend(end);
        let has_choice = far.len() > 1;
        let (mut way, reach) = (
            Way::default(),
            end.and_then(|end| self.world.underlay.get(&(self.owner, DEFAULT_VRF.into(), end))),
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
        let unsure =
            reach.and_then(|reach| reach.depends_on.as_ref()).zip(end).map(|(unknown, end)| {
                format!(
                    "the tunnel to {end} goes as the underlay does, where {}",
                    unknown.message()
                )
                .into()
            });
        // A doubt that offers no choice of ends is about ends that were not captured.
        let (way, doubt) = if has_choice || doubt.is_none() {
            (way, doubt.or(unsure))
        } else {
            (way.doubted(doubt), None)
        };
        if !exits {
            return self.one_of(family, way, doubt.as_ref()).into();
        }
        self.layout.strangers.extend(end);
        let [rest, held] = [ExitsNetwork, InsufficientInfo].map(|disposition| {
            let mut way = way.clone();
            way.targets.insert(leave(self, Target::End(disposition)));
            self.one_of(family, way, doubt.as_ref())
        });
        Path { rest, exceptions: BTreeMap::new(), held: Some(held) }
    }
}
