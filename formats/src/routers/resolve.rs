//! Settles the next hops that name no interface: gateways that are looked up in turn, and tunnels.

use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::IpNet;

use super::model::{
    DEFAULT_VRF, Family, Hop, Kind, Name, Origin, Route, Router, System, Tunnel, Via,
};
use crate::limits;

/// Leaves no [`Hop::Recursive`], and gives each tunnel its far ends.
pub(super) fn next_hops(routers: &mut [Router]) {
    rewrite(
        routers,
        |hop| matches!(hop, Hop::Recursive { .. }),
        |routers, owner, vrf, prefix, via| {
            let lookup = Lookup { router: &routers[owner], vrf, prefix, depth: 0 };
            let mut hops: Vec<Hop> = via.iter().flat_map(|hop| lookup.hops(hop)).collect();
            if hops.iter().any(|hop| !matches!(hop, Hop::Unresolved(_))) {
                hops.retain(|hop| !matches!(hop, Hop::Unresolved(_)));
            }
            hops
        },
    );
    rewrite(
        routers,
        |hop| matches!(hop, Hop::Tunnel(_)),
        |routers, owner, vrf, prefix, via| {
            let ends = |hop: &Hop| match hop {
                Hop::Tunnel(tunnel) => Ends { routers, owner, vrf, prefix }.of(tunnel),
                other => vec![other.clone()],
            };
            via.iter().flat_map(ends).collect()
        },
    );
}

/// Replaces the hops of each route that has one which `needs` it.
fn rewrite(
    routers: &mut [Router],
    needs: fn(&Hop) -> bool,
    new: impl Fn(&[Router], usize, &Name, IpNet, &Via) -> Vec<Hop>,
) {
    let mut changes: Vec<(usize, (Family, Name), Vec<Via>)> = Vec::new();
    for (owner, router) in routers.iter().enumerate() {
        for (key, table) in router.tables.iter().filter(|(_, table)| table.has(needs)) {
            let mut known: HashMap<*const Hop, Via> = HashMap::default();
            let routes = table
                .routes
                .iter()
                .flat_map(|(&prefix, all)| all.iter().map(move |route| (prefix, &route.via)));
            let vias = routes.filter(|(_, via)| via.iter().any(needs)).map(|(prefix, via)| {
                let depends_on_prefix = via.iter().any(|hop| match hop {
                    Hop::Recursive { gateway, .. } => prefix.contains(gateway),
                    other => matches!(other, Hop::Tunnel(_)),
                });
                if let Some(found) = known.get(&via.as_ptr()).filter(|_| !depends_on_prefix) {
                    return found.clone();
                }
                let mut hops = new(routers, owner, &key.1, prefix, via);
                hops.sort_unstable();
                hops.dedup();
                let found: Via = hops.into();
                known.extend((!depends_on_prefix).then(|| (via.as_ptr(), found.clone())));
                found
            });
            changes.push((owner, key.clone(), vias.collect()));
        }
    }
    for (owner, key, vias) in changes {
        let mut vias = vias.into_iter();
        if let Some(table) = routers[owner].tables.get_mut(&key) {
            table.rewrite(|_, via| via.iter().any(needs).then(|| vias.next()).flatten());
        }
    }
}

/// The route to `prefix` in `vrf`, whose gateways are being looked up.
#[derive(Clone, Copy)]
struct Lookup<'a> {
    router: &'a Router,
    vrf: &'a Name,
    prefix: IpNet,
    depth: usize,
}

impl<'a> Lookup<'a> {
    fn hops(self, hop: &'a Hop) -> Vec<Hop> {
        let &Hop::Recursive { gateway, ref vrf, origin } = hop else { return vec![hop.clone()] };
        let (address, vrf) = (gateway.to_canonical(), vrf.as_ref().unwrap_or(self.vrf));
        let found = self.route_to(address, vrf, origin);
        if address != gateway || self.is_vpn(address, vrf, origin, found) {
            return vec![Hop::Tunnel(Tunnel { end: Some(address), ..Tunnel::default() })];
        }
        // Each level can multiply the hops, so few are allowed.
        let Some((prefix, route)) = found.filter(|_| self.depth < limits::NESTING / 4) else {
            let name = &self.router.name;
            let doubt = format!(
                "{name} has no route to its gateway {gateway} in VRF {vrf}; collect that VRF's whole table"
            );
            return vec![Hop::Unresolved(doubt.into())];
        };
        let next = Self { vrf, prefix, depth: self.depth + 1, ..self };
        let mut hops: Vec<Hop> = route
            .via
            .iter()
            .flat_map(|hop| match hop {
                Hop::Link { interface, gateway: None, .. } => {
                    vec![Hop::link(interface, Some(gateway))]
                }
                other => next.hops(other),
            })
            .collect();
        hops.sort_unstable();
        hops.dedup();
        hops
    }

    fn route_to(self, gateway: IpAddr, vrf: &str, origin: Origin) -> Option<(IpNet, &'a Route)> {
        let shuns_default =
            origin == Origin::Static && matches!(self.router.system, System::Ios | System::IosXr);
        let is_usable = |&(prefix, route): &(IpNet, &Route)| {
            let is_itself = prefix == self.prefix && vrf == &**self.vrf;
            let is_own = route.via.iter().any(|hop| matches!(hop, Hop::Accept(_)));
            !(is_itself || is_own || shuns_default && prefix.prefix_len() == 0)
        };
        self.router.table_of(Family::of(gateway), vrf)?.covering(gateway.into()).find(is_usable)
    }

    /// Whether a BGP route in a VRF leads across the default VRF to another router.
    fn is_vpn(
        self,
        gateway: IpAddr,
        vrf: &str,
        origin: Origin,
        found: Option<(IpNet, &Route)>,
    ) -> bool {
        if &**self.vrf == DEFAULT_VRF
            || !matches!(origin, Origin::InternalBgp | Origin::ExternalBgp)
        {
            return false;
        }
        if vrf == DEFAULT_VRF {
            let is_on_link = |(prefix, route): (IpNet, &Route)| {
                !super::model::is_host(prefix)
                    && route.via.iter().all(|hop| matches!(hop, Hop::Link { gateway: None, .. }))
            };
            return !found.is_some_and(is_on_link);
        }
        // IOS does not mark such a route. Its gateway has a route in the default VRF, and none of its own here.
        let is_bgp = |hop: &Hop| {
            matches!(hop, Hop::Recursive { origin: Origin::InternalBgp | Origin::ExternalBgp, .. })
        };
        let is_firm = |(prefix, route): (IpNet, &Route)| {
            prefix.prefix_len() > 0 && !route.via.iter().any(is_bgp)
        };
        self.router.system == System::Ios
            && vrf == &**self.vrf
            && !found.is_some_and(is_firm)
            && self.route_to(gateway, DEFAULT_VRF, origin).is_some_and(is_firm)
    }
}

/// The search for the far ends of a tunnel that carries `prefix`.
struct Ends<'a> {
    routers: &'a [Router],
    owner: usize,
    vrf: &'a Name,
    prefix: IpNet,
}

impl Ends<'_> {
    fn others(&self) -> impl Iterator<Item = &Router> {
        self.routers
            .iter()
            .enumerate()
            .filter(|(index, _)| *index != self.owner)
            .map(|(_, router)| router)
    }

    fn of(&self, tunnel: &Tunnel) -> Vec<Hop> {
        let Some(end) = tunnel.end else { return self.by_origin(tunnel) };
        let mut found = Tunnel { end: Some(end), ..Tunnel::default() };
        for far in self.others().filter(|far| far.addresses(DEFAULT_VRF).any(|own| own == end)) {
            let vrfs = self.vrfs_at(far, tunnel.vni);
            if vrfs.len() != 1 {
                let (name, vrf) = (&far.name, self.vrf);
                let doubt = format!(
                    "the outputs do not say which VRF of {name} a tunnel from VRF {vrf} ends in; collect all of its VRFs' tables"
                );
                found.doubt = Some(doubt.into());
            }
            found.far.extend(vrfs.into_iter().map(|vrf| (far.name.clone(), vrf)));
        }
        vec![Hop::Tunnel(found)]
    }

    /// Whether `far` has a route of its own to the prefix in `vrf`, which it could have announced.
    fn originates(&self, far: &Router, vrf: &str) -> bool {
        let route = far
            .table_of(Family::of(self.prefix.addr()), vrf)
            .and_then(|table| table.best(self.prefix));
        route.is_some_and(|route| !route.via.iter().all(|hop| matches!(hop, Hop::Tunnel(_))))
    }

    /// A label is not shown with its VRF, so names and routes stand in for it.
    fn vrfs_at(&self, far: &Router, vni: Option<u32>) -> Vec<Name> {
        let tests: [&dyn Fn(&Name) -> bool; 4] = [
            &|name| vni.is_some() && far.vrfs.get(name).is_some_and(|own| own.vni == vni),
            &|name| name == self.vrf && (vni.is_some() || self.originates(far, name)),
            &|name| &**name != DEFAULT_VRF && self.originates(far, name),
            &|name| name == self.vrf || self.originates(far, name),
        ];
        let mut fitting = tests
            .iter()
            .map(|test| far.vrf_names().filter(|name| test(name)).collect::<Vec<Name>>());
        fitting.find(|found| !found.is_empty()).unwrap_or_default()
    }

    /// Without an end point, the tunnel leads to whoever has the prefix for its own.
    fn by_origin(&self, tunnel: &Tunnel) -> Vec<Hop> {
        let in_namesake = self
            .others()
            .filter(|far| self.originates(far, self.vrf))
            .map(|far| (far, self.vrf.clone()));
        let mut origins: Vec<(&Router, Name)> = in_namesake.collect();
        if origins.is_empty() {
            let vrfs =
                self.others().flat_map(|far| far.vrfs.keys().map(move |vrf| (far, vrf.clone())));
            origins.extend(vrfs.filter(|(far, vrf)| self.originates(far, vrf)));
        }
        let announces =
            |far: &Router| far.addresses(DEFAULT_VRF).any(|own| Some(own) == tunnel.announcer);
        if origins.iter().any(|(far, _)| announces(far)) {
            origins.retain(|(far, _)| announces(far));
        }
        let name = &self.routers[self.owner].name;
        let doubt = (origins.len() > 1).then(|| {
            format!("{name} does not show where its tunnels in VRF {} end, and several routers fit; add `show route detail | display json`", self.vrf).into()
        });
        let hop = |(far, vrf): (&Router, Name)| {
            let loopbacks = far
                .interfaces
                .values()
                .filter(|own| own.kind == Kind::Loopback && own.vrf() == DEFAULT_VRF);
            let ends = loopbacks
                .flat_map(|own| &own.addresses)
                .map(|own| own.local)
                .filter(|own| super::model::is_routed((*own).into()));
            let near =
                |end: &IpAddr| {
                    let table = self.routers[self.owner].table_of(Family::of(*end), DEFAULT_VRF);
                    std::cmp::Reverse(table.and_then(|table| {
                        Some(table.covering((*end).into()).next()?.0.prefix_len())
                    }))
                };
            let end = tunnel.announcer.filter(|_| announces(far)).or_else(|| ends.min_by_key(near));
            Hop::Tunnel(Tunnel {
                end,
                far: vec![(far.name.clone(), vrf)],
                doubt: doubt.clone(),
                ..Tunnel::default()
            })
        };
        if origins.is_empty() {
            vec![Hop::Tunnel(Tunnel::default())]
        } else {
            origins.into_iter().map(hop).collect()
        }
    }
}
