//! Turns one router's routes into prioritised entries that choose as the kernel's lookup does.
//!
//! The kernel takes the longest prefix, then the lowest metric, and passes over dead routes. IPv6
//! tries the whole `local` table before `main`. IPv4 keeps the two in one trie as long as the policy
//! rules are untouched, so there `local` only wins among equal prefixes. Routes that lose are kept
//! at lower priorities, for what-if to fall back on.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::rc::Rc;

use ipnet::IpNet;

use super::forwarding::{Cable, Entry, Forwarding, Way};
use super::router::{Family, Hop, Kind, NexthopObject, Route, Router, Table, obstacle};
use super::wiring::{Port, Wiring, ask_for_cable};

/// Each prefix length has this many priorities, two for each route.
const PRIORITIES_A_LENGTH: u32 = 1000;
const IPV6_LOCAL_TABLE: u32 = 200_000;
const NEVER_ROUTED_PRIORITY: u32 = 1_000_000;

/// Destinations that unicast routes never carry to another router.
const NEVER_ROUTED: [IpNet; 8] = [
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 32),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(127, 0, 0, 0)), 8),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 4),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::BROADCAST), 32),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::UNSPECIFIED), 128),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::LOCALHOST), 128),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0)), 10),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0)), 8),
];

/// FRR's stand-in gateway for an unnumbered BGP peer, which no interface holds.
const UNNUMBERED_PEER: IpAddr = IpAddr::V4(Ipv4Addr::new(169, 254, 0, 1));

/// How the router called `name` forwards.
pub(super) fn forwarding<'a>(
    name: &'a str,
    router: &'a Router,
    wiring: &Wiring<'a>,
) -> Forwarding<'a> {
    let mut lookup = Lookup {
        name,
        router,
        wiring,
        gateways: BTreeMap::new(),
        neighbours: BTreeMap::new(),
        result: Forwarding::default(),
    };
    lookup.result.unsupported.extend(router.policy.iter().cloned());
    lookup.add_routes();
    lookup.add_missing_local_table();
    lookup.add_never_routed();
    lookup.result
}

/// Where one next hop sends packets: one way, but for the addresses of routers on its link.
struct Path<'a> {
    way: Way<'a>,
    on_link: BTreeMap<IpAddr, Way<'a>>,
}

impl<'a> From<Way<'a>> for Path<'a> {
    fn from(way: Way<'a>) -> Self {
        Self { way, on_link: BTreeMap::new() }
    }
}

struct Lookup<'a, 'w> {
    name: &'a str,
    router: &'a Router,
    wiring: &'w Wiring<'a>,
    /// A full table has a million routes and a handful of gateways.
    gateways: BTreeMap<(&'a str, IpAddr), Result<Option<Port<'a>>, String>>,
    neighbours: BTreeMap<&'a str, Rc<[Port<'a>]>>,
    result: Forwarding<'a>,
}

impl<'a> Lookup<'a, '_> {
    fn add_routes(&mut self) {
        let mut routes: Vec<_> =
            self.router.routes.iter().filter(|route| is_routed(route.prefix)).collect();
        routes.sort_by_key(|route| {
            (route.prefix, route.table != Table::Local, route.metric, -route.preference)
        });
        routes.dedup();
        for rivals in routes.chunk_by(|a, b| a.prefix == b.prefix) {
            for (rank, route) in rivals.iter().enumerate() {
                if let Err(cause) = self.add_route(route, rank) {
                    self.result.unsupported.push(format!("{route} ({cause})"));
                }
            }
        }
    }

    fn add_route(&mut self, route: &'a Route, rank: usize) -> Result<(), String> {
        if let Some(obstacle) = &route.obstacle {
            return Err(obstacle.clone());
        }
        let priority = priority(route, rank)?;
        let paths = match (route.kind, route.table) {
            (Kind::Deliver, _) => vec![Way::Local.into()],
            // A `throw` there would go on to `main`.
            (Kind::Discard, Table::Local) => {
                return Err("it rejects packets in the local table".into());
            }
            (Kind::Discard, _) => vec![Way::Drop.into()],
            (Kind::Unicast, _) => self.paths(route)?,
        };
        if paths.is_empty() {
            return Ok(());
        }
        let ways_to = |address| {
            paths.iter().map(|path| *path.on_link.get(&address).unwrap_or(&path.way)).collect()
        };
        let on_link: BTreeSet<_> =
            paths.iter().flat_map(|path| path.on_link.keys().copied()).collect();
        if is_host(route.prefix) {
            self.push(route.prefix, priority, ways_to(route.prefix.addr()));
            return Ok(());
        }
        self.push(route.prefix, priority, paths.iter().map(|path| path.way).collect());
        for address in on_link {
            self.push(address.into(), priority + 1, ways_to(address));
            // When that link fails, the packet must not fall back on the subnet and count as delivered.
            self.push(address.into(), priority, [Way::Drop].into());
        }
        Ok(())
    }

    /// The paths of the route's hops that are alive.
    fn paths(&mut self, route: &'a Route) -> Result<Vec<Path<'a>>, String> {
        let mut paths = Vec::new();
        let mut hops: Vec<_> = route.hops.iter().collect();
        if hops.is_empty() {
            let id = route.object.ok_or("it has no next hop")?;
            let members = match self.object(id)? {
                NexthopObject::Group(members) => members.clone(),
                _ => vec![id],
            };
            for member in members {
                match self.object(member)? {
                    NexthopObject::Hop(hop) => hops.push(hop),
                    NexthopObject::Blackhole => paths.push(Way::Drop.into()),
                    NexthopObject::Encapsulating => return Err(obstacle::ENCAP.into()),
                    NexthopObject::Group(_) => {
                        return Err(format!("nexthop group {id} holds another group"));
                    }
                }
            }
        }
        for hop in hops.into_iter().filter(|hop| !hop.dead) {
            paths.push(self.path(route.prefix, hop)?);
        }
        Ok(paths)
    }

    fn object(&self, id: u32) -> Result<&'a NexthopObject, String> {
        self.router
            .nexthops
            .get(&id)
            .ok_or_else(|| format!("nexthop {id} is missing: capture `ip -j nexthop` too"))
    }

    fn path(&mut self, prefix: IpNet, hop: &'a Hop) -> Result<Path<'a>, String> {
        let port = (self.wiring.port(self.name, &hop.interface))
            .ok_or_else(|| format!("`ip -j addr` lists no interface {}", hop.interface))?;
        // A route through `lo` is a null route: the packet is neither delivered nor sent.
        if hop.link_down || port.interface.loopback {
            return Ok(Way::Drop.into());
        }
        // IPv4 takes a gateway that is the router's own address to mean no gateway.
        match hop
            .gateway
            .filter(|&gateway| gateway.is_ipv6() || !self.wiring.holds(self.name, gateway))
        {
            Some(gateway) => self.through_gateway(port, prefix, gateway).map(Path::from),
            None => self.without_gateway(port, prefix),
        }
    }

    fn through_gateway(
        &mut self,
        port: Port<'a>,
        prefix: IpNet,
        gateway: IpAddr,
    ) -> Result<Way<'a>, String> {
        if let Some(peer) = self.resolve(port, gateway)? {
            return Ok(self.hand_over(port, peer, prefix));
        }
        if gateway == UNNUMBERED_PEER {
            return match self.neighbours(port)[..] {
                [peer] => Ok(self.hand_over(port, peer, prefix)),
                _ => {
                    Err(format!("{gateway} stands for an unnumbered peer; {}", ask_for_cable(port)))
                }
            };
        }
        self.result.outside.insert(gateway);
        Ok(Way::Local)
    }

    fn without_gateway(&mut self, port: Port<'a>, prefix: IpNet) -> Result<Path<'a>, String> {
        let neighbours = self.neighbours(port);
        if port.interface.point_to_point {
            // Such a link has no address resolution: the other end gets every packet.
            match neighbours[..] {
                [] => {}
                [peer] => return Ok(self.hand_over(port, peer, prefix).into()),
                _ => {
                    return Err(format!(
                        "{} has several peers, chosen outside the routing table",
                        port.name
                    ));
                }
            }
        }
        let family = Family::of(prefix.addr());
        if let Some(proxy) =
            neighbours.iter().find(|other| other.router.proxies(family, other.name))
        {
            return Err(format!(
                "{} answers for other hosts on this link (proxy ARP or NDP)",
                proxy.router_name
            ));
        }
        let mut addresses: BTreeSet<_> =
            neighbours.iter().flat_map(|other| other.answers_for()).collect();
        if !port.has_subnet() && !self.wiring.is_cabled(port) {
            match self.wiring.foreign_address(port, prefix) {
                Some(address) if !is_host(prefix) => {
                    return Err(format!(
                        "{address} may or may not be on this link; {}",
                        ask_for_cable(port)
                    ));
                }
                address => addresses.extend(address),
            }
        }
        let mut path = Path::from(Way::Local);
        for address in addresses {
            if prefix.contains(&address)
                && is_routed(address.into())
                && !self.wiring.holds(self.name, address)
                && let Some(peer) = self.resolve(port, address)?
            {
                path.on_link.insert(address, self.hand_over(port, peer, address.into()));
            }
        }
        Ok(path)
    }

    fn neighbours(&mut self, port: Port<'a>) -> Rc<[Port<'a>]> {
        self.neighbours
            .entry(port.name)
            .or_insert_with(|| self.wiring.neighbours(port).into())
            .clone()
    }

    fn resolve(&mut self, port: Port<'a>, address: IpAddr) -> Result<Option<Port<'a>>, String> {
        let neighbours = self.neighbours(port);
        self.gateways
            .entry((port.name, address))
            .or_insert_with(|| self.wiring.resolve(port, &neighbours, address))
            .clone()
    }

    /// The way of packets to `prefix` that `port` sends to `peer`.
    fn hand_over(&mut self, port: Port<'a>, peer: Port<'a>, prefix: IpNet) -> Way<'a> {
        if !peer.interface.up {
            return Way::Drop;
        }
        let ends_there = is_host(prefix) && self.wiring.holds(peer.router_name, prefix.addr());
        if !ends_there && !peer.router.forwards(Family::of(prefix.addr()), peer.name) {
            let cause = format!(
                "route {prefix} (its next hop {} has forwarding switched off)",
                peer.router_name
            );
            self.result.unsupported.push(cause);
        }
        Way::Cable(Cable {
            interface: port.name,
            peer: peer.router_name,
            peer_interface: peer.name,
        })
    }

    /// Plain `ip route` shows neither the local table nor IPv6, nor the tables that make a result wrong.
    fn add_missing_local_table(&mut self) {
        if self.router.routes.iter().any(|route| route.table == Table::Local) {
            return;
        }
        let interfaces = self.router.interfaces.values().filter(|interface| interface.up);
        let addresses: BTreeSet<_> =
            interfaces.flat_map(|i| &i.addresses).map(|a| IpNet::from(a.local)).collect();
        // An IPv6 address gets its local route only after duplicate address detection.
        if addresses.iter().any(|address| address.addr().is_ipv4()) {
            let cause = "a capture without the local table (use `ip -j route show table all`)";
            self.result.unsupported.push(cause.into());
            for address in addresses.into_iter().filter(|&address| is_routed(address)) {
                self.push(address, NEVER_ROUTED_PRIORITY, [Way::Local].into());
            }
        }
    }

    /// Keeps wide routes, such as a default route, off the destinations that the kernel never routes.
    fn add_never_routed(&mut self) {
        for prefix in NEVER_ROUTED {
            if self.result.entries.iter().any(|entry| entry.prefix.contains(&prefix)) {
                let way = if prefix.addr().is_unspecified() { Way::Drop } else { Way::Local };
                self.push(prefix, NEVER_ROUTED_PRIORITY, [way].into());
            }
        }
    }

    fn push(&mut self, prefix: IpNet, priority: u32, ways: BTreeSet<Way<'a>>) {
        self.result.entries.push(Entry { prefix, priority, ways: ways.into_iter().collect() });
    }
}

/// The even priority of the `rank`-th best route to its prefix. The odd one above is for its hosts.
fn priority(route: &Route, rank: usize) -> Result<u32, String> {
    let limit = PRIORITIES_A_LENGTH / 2;
    let rank = u32::try_from(rank).ok().filter(|&rank| rank < limit);
    let rank = rank.ok_or_else(|| format!("its prefix has more than {limit} routes"))?;
    let table = if route.table == Table::Local && route.prefix.addr().is_ipv6() {
        IPV6_LOCAL_TABLE
    } else {
        0
    };
    Ok(table + (u32::from(route.prefix.prefix_len()) + 1) * PRIORITIES_A_LENGTH - 2 * (rank + 1))
}

fn is_routed(prefix: IpNet) -> bool {
    !NEVER_ROUTED.iter().any(|range| range.contains(&prefix))
}

fn is_host(prefix: IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}
