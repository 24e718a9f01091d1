//! Interfaces that may not carry what is routed to them: tunnels with one peer, and management ports.

use std::net::IpAddr;
use std::sync::Arc;

use super::{Builder, Exit, Path, Way};
use crate::devices::Disposition::{ExitsNetwork, NeighborUnreachable};
use crate::routers::model::{Family, Hop, Router};
use crate::routers::wiring::PortId;

impl Builder<'_, '_> {
    /// The ports on the link of `id`. Of a tunnel's, only those at its end point count, if any is there.
    pub(super) fn peers(&self, id: PortId) -> Vec<PortId> {
        let mut all: Vec<PortId> = self.world.wiring.neighbours(id).collect();
        if all.iter().any(|&far| self.is_at_end(id, far)) {
            all.retain(|&far| self.is_at_end(id, far));
        }
        all
    }

    fn is_at_end(&self, id: PortId, far: PortId) -> bool {
        let ports = &self.world.wiring.ports;
        ports.get(id).interface.tunnel.is_some_and(|(_, end)| {
            ports.holding(end).iter().any(|&any| ports.get(any).owner == ports.get(far).owner)
        })
    }

    /// Whether the tunnel `far` takes the outer packets of the tunnel `id`.
    fn is_mate(&self, id: PortId, far: PortId) -> bool {
        let [ours, theirs] = [id, far].map(|id| self.world.wiring.ports.get(id).interface.tunnel);
        let agree = ours.zip(theirs).is_none_or(|(ours, theirs)| {
            ours.0.is_none_or(|own| own == theirs.1) && theirs.0.is_none_or(|own| own == ours.1)
        });
        agree && self.is_at_end(id, far)
    }

    /// `path`, as far as the outer packets of a tunnel interface get to its far end.
    pub(super) fn through_tunnel(&mut self, exit: Exit<'_>, path: Path) -> Path {
        let (world, wiring) = (self.world, self.world.wiring);
        let port = wiring.ports.get(exit.port);
        let Some((vrf, end)) = port.transport().filter(|_| !wiring.is_listed(exit.port)) else {
            return path;
        };
        self.layout.tunnel_ends.insert(end);
        let Some(reach) = world.underlay.get(&(self.owner, vrf, end)) else { return path };
        let peers = self.peers(exit.port);
        let mates = || peers.iter().filter(|&&far| self.is_mate(exit.port, far));
        let arrives = mates().any(|&far| reach.accepted.contains(&wiring.ports.get(far).owner));
        let cause = match &reach.depends_on {
            Some(unknown) => {
                Some(format!("it goes as the underlay does, where {}", unknown.message()))
            }
            None if reach.fails && wiring.ports.routers.iter().any(|own| tunnels_to(own, end)) => {
                Some("its own packets may go through an overlay".to_owned())
            }
            None if reach.exits && !peers.is_empty() && mates().next().is_none() => {
                Some("its peer has other end points, which NAT may translate".to_owned())
            }
            None if peers.is_empty() && !reach.accepted.is_empty() => {
                Some("no interface there is known to be its peer".to_owned())
            }
            None => None,
        };
        let mut other = self.end(exit, NeighborUnreachable);
        if let Some(cause) = cause {
            let (own, advice) =
                (port.named(), wiring.ask_for_cable(exit.port, peers.first().copied()));
            let doubt: Arc<str> =
                format!("{own} is a tunnel to {end}, and {cause}; {advice}").into();
            if reach.exits {
                other.join(&self.end(exit, ExitsNetwork));
            }
            return path.map(|way| self.or_else(exit, &way, &other, &doubt));
        }
        match (arrives || reach.exits, reach.fails) {
            (false, _) => other.into(),
            (true, false) => path,
            (true, true) => path.map(|mut way| {
                way.join(&other);
                way
            }),
        }
    }

    /// `path`, or else nowhere if it leaves by a management port or goes to a gateway on one.
    pub(super) fn through_management(&mut self, exit: Exit<'_>, path: Path) -> Path {
        let wiring = self.world.wiring;
        let holders = exit.gateway.iter().flat_map(|&gateway| wiring.ports.holding(gateway));
        let far =
            holders.copied().filter(|&far| wiring.neighbours(exit.port).any(|own| own == far));
        let mut ports = [exit.port].into_iter().chain(far).map(|id| wiring.ports.get(id));
        let Some(port) = ports.find(|port| port.is_out_of_band()) else { return path };
        let name = port.named();
        let doubt: Arc<str> = format!(
            "{name} is a management port, which as a rule carries only its router's own packets; leave it out with --ignore-interface {name}"
        )
        .into();
        let lost: Way = self.end(exit, NeighborUnreachable);
        path.map(|way| self.or_else(exit, &way, &lost, &doubt))
    }
}

/// Whether `router` sends packets for `end` into an overlay, in some VRF.
fn tunnels_to(router: &Router, end: IpAddr) -> bool {
    let tables = router.tables.iter().filter(|(key, _)| key.0 == Family::of(end));
    let mut routes = tables.filter_map(|(_, table)| table.covering(end.into()).next());
    routes.any(|(_, route)| route.via.iter().any(|hop| matches!(hop, Hop::Tunnel(_))))
}
