//! Settles the next hops that name no interface: gateways that are looked up in turn, and tunnels.

mod unrouted;

use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::IpNet;

use super::model::{
    DEFAULT_VRF, Family, Hop, Kind, Name, Origin, Route, Router, System, Tunnel, Via,
};
use crate::limits;

/// Leaves no [`Hop::Recursive`], and gives each tunnel its far ends.
pub(super) fn next_hops(routers: &mut [Router]) {
    allow_for_labels(routers);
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
    unrouted::switch_by_label(routers);
    routers.iter_mut().for_each(unrouted::fall_through);
}

/// A router that lacks a BGP route can still carry its packets, under the label of their gateway, and Cisco's tables
/// show no labels. So a route that leads to such a router may be a tunnel.
fn allow_for_labels(routers: &mut [Router]) {
    let (vrf, mut holders) = (Name::from(DEFAULT_VRF), None);
    for (owner, family) in
        (0..routers.len()).flat_map(|owner| Family::BOTH.map(|family| (owner, family)))
    {
        let (router, key) = (&routers[owner], (family, vrf.clone()));
        let Some(table) = router.tables.get(&key) else { continue };
        let mut transits: HashMap<*const Hop, Vec<&Router>> = HashMap::default();
        for via in &table.vias {
            for (hop, end) in via.iter().filter_map(|hop| Some((hop, internal_gateway(hop)?))) {
                let holders: &HashMap<IpAddr, usize> = holders.get_or_insert_with(|| {
                    let all = routers.iter().enumerate();
                    all.flat_map(|(at, own)| {
                        own.addresses(DEFAULT_VRF).map(move |address| (address, at))
                    })
                    .collect()
                });
                let lookup = Lookup { router, vrf: &vrf, prefix: family.everything(), depth: 0 };
                let next = lookup.hops(hop).into_iter().filter_map(|hop| match hop {
                    Hop::Link { gateway: Some(gateway), .. } if gateway != end => {
                        holders.get(&gateway)
                    }
                    _ => None,
                });
                for &next in next.filter(|&next| Some(next) != holders.get(&end)) {
                    transits.entry(via.as_ptr()).or_default().push(&routers[next]);
                }
            }
        }
        let lacks = |transit: &Router, prefix: IpNet| {
            let route = transit.tables.get(&key).and_then(|table| table.best(prefix));
            // A core without BGP may well have a default route of its own.
            route.is_none_or(|route| prefix.prefix_len() == 0 && !route.via.iter().any(is_bgp))
        };
        let is_open = |prefix: IpNet, route: &Route| {
            transits
                .get(&route.via.as_ptr())
                .is_some_and(|all| all.iter().any(|own| lacks(own, prefix)))
        };
        let routes = table.routes.iter().take_while(|_| !transits.is_empty());
        let open: Vec<IpNet> = routes
            .filter(|(prefix, all)| all.iter().any(|route| is_open(**prefix, route)))
            .map(|(prefix, _)| *prefix)
            .collect();
        let cause = Hop::Either(
            "its next router lacks this BGP route, and may carry it by a label; add `show mpls forwarding-table`".into(),
        );
        let with_tunnels = |via: &Via| {
            let tunnel = |end| Hop::Tunnel(Tunnel { end: Some(end), ..Tunnel::default() });
            let tunnels = via.iter().filter_map(internal_gateway).map(tunnel);
            via.iter().cloned().chain(tunnels).chain([cause.clone()]).collect()
        };
        if let Some(table) = routers[owner].tables.get_mut(&key).filter(|_| !open.is_empty()) {
            table.rewrite(|prefix, via| {
                open.binary_search(&prefix).is_ok().then(|| with_tunnels(via))
            });
        }
    }
}

fn internal_gateway(hop: &Hop) -> Option<IpAddr> {
    match *hop {
        Hop::Recursive { gateway, vrf: None, origin: Origin::InternalBgp } => Some(gateway),
        _ => None,
    }
}

fn is_bgp(hop: &Hop) -> bool {
    matches!(hop, Hop::Recursive { origin, .. } if !matches!(origin, Origin::Static | Origin::Other))
}

fn is_on_link(route: &Route) -> bool {
    route.via.iter().all(|hop| matches!(hop, Hop::Link { gateway: None, .. }))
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
        let &Hop::Recursive { gateway, vrf: ref named, origin } = hop else {
            return vec![hop.clone()];
        };
        let (address, vrf) = (gateway.to_canonical(), named.as_ref().unwrap_or(self.vrf));
        let found = self.route_to(address, vrf, origin);
        if address != gateway || self.is_vpn(address, vrf, origin, found) {
            return vec![Hop::Tunnel(Tunnel { end: Some(address), ..Tunnel::default() })];
        }
        // IOS does not mark a static route whose gateway is in the global table, and lists none that it cannot resolve.
        let may_be_global = self.router.system == System::Ios
            && origin == Origin::Static
            && named.is_none()
            && &**vrf != DEFAULT_VRF;
        let global = may_be_global.then(|| self.route_to(address, DEFAULT_VRF, origin)).flatten();
        let in_global = || self.through(gateway, &DEFAULT_VRF.into(), global);
        match (found, global) {
            (None, Some(_)) => in_global(),
            (Some((_, own)), Some((_, other))) if is_on_link(other) || !is_on_link(own) => {
                let cause = format!(
                    "its gateway {gateway} may be that in VRF {vrf} or that in the global table; give `show ip cef vrf {vrf}` in place of the routes"
                );
                [self.through(gateway, vrf, found), in_global(), vec![Hop::Either(cause.into())]]
                    .concat()
            }
            _ => self.through(gateway, vrf, found),
        }
    }

    /// The hops to `gateway` by the route that was `found` for it in `vrf`.
    fn through(self, gateway: IpAddr, vrf: &Name, found: Option<(IpNet, &Route)>) -> Vec<Hop> {
        // Each level can multiply the hops, so few are allowed.
        let Some((prefix, route)) = found.filter(|_| self.depth < limits::NESTING / 4) else {
            let name = &self.router.name;
            let doubt = format!(
                "{name} has no route to its gateway {gateway} in VRF {vrf}; collect that VRF's whole table"
            );
            return vec![Hop::Unresolved(doubt.into())];
        };
        let next = Lookup { router: self.router, vrf, prefix, depth: self.depth + 1 };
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
            return !found.is_some_and(|(prefix, route)| {
                !super::model::is_host(prefix) && is_on_link(route)
            });
        }
        // IOS does not mark such a route. Its gateway has a route in the default VRF, and none of its own here.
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
        let mut found = Tunnel { end: Some(end), vni: tunnel.vni, ..Tunnel::default() };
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
        if vni.is_none() && &**self.vrf == DEFAULT_VRF {
            return vec![self.vrf.clone()];
        }
        if let Some(found) = vni.map(|vni| self.vrfs_by_vni(far, vni)).filter(|all| !all.is_empty())
        {
            return found;
        }
        let tests: [&dyn Fn(&Name) -> bool; 3] = [
            &|name| name == self.vrf && self.originates(far, name),
            &|name| &**name != DEFAULT_VRF && self.originates(far, name),
            &|name| name == self.vrf || self.originates(far, name),
        ];
        let mut fitting = tests
            .iter()
            .map(|test| far.vrf_names().filter(|name| test(name)).collect::<Vec<Name>>());
        fitting.find(|found| !found.is_empty()).unwrap_or_default()
    }

    /// The VRFs that `vni` may lead into. One of the same name is taken unless its routes speak against it.
    fn vrfs_by_vni(&self, far: &Router, vni: u32) -> Vec<Name> {
        let own_vni = |name: &Name| far.vrfs.get(name).and_then(|own| own.vni);
        let those = |test: &dyn Fn(&Name) -> bool| -> Vec<Name> {
            far.vrf_names().filter(|name| test(name)).collect()
        };
        let stated = those(&|name| own_vni(name) == Some(vni));
        if !stated.is_empty() || !far.vrf_names().any(|name| name == *self.vrf) {
            return stated;
        }
        let table = far.table_of(Family::of(self.prefix.addr()), self.vrf);
        let hops = table.iter().flat_map(|table| &table.vias).flat_map(|via| via.iter());
        let sent = hops.filter_map(|hop| if let Hop::Tunnel(own) = hop { own.vni } else { None });
        let used: Vec<u32> = own_vni(self.vrf).into_iter().chain(sent).collect();
        let differs = used.iter().any(|&own| own != vni);
        // A host is announced by the router that has its subnet.
        let has_host = super::model::is_host(self.prefix)
            && table.is_some_and(|table| table.covering(self.prefix).any(|own| is_on_link(own.1)));
        let has_prefix = has_host || self.originates(far, self.vrf);
        if !differs && (has_prefix || !used.is_empty()) {
            return vec![self.vrf.clone()];
        }
        let is_open = |name: &Name| &**name != DEFAULT_VRF && own_vni(name).is_none();
        let found = those(&|name| name == self.vrf || is_open(name) && self.originates(far, name));
        if differs && !has_prefix && found.len() == 1 {
            return those(&|name| name == self.vrf || is_open(name));
        }
        found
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
