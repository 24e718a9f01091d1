//! A router's own addresses: those that its routes show, and the routes that they imply.

use ipnet::IpNet;

use crate::routers::model::{
    Address, DEFAULT_VRF, Family, Hop, Interface, Kind, Name, Route, Router, Selector, System,
    Table, is_host, is_routed,
};

/// The doubts that may hide addresses of a router. It may then be the next hop of a path that seems to pass it by, so
/// they bear on every path.
pub(super) type Hidden = Vec<(String, Family)>;

/// Local routes give the addresses that a list of interfaces leaves out, and connected routes their subnets.
pub(super) fn add_addresses(
    router: &mut Router,
    connected: &[(Name, Name, IpNet)],
    needs_all: bool,
    hidden: &mut Hidden,
) {
    for ((_, vrf), table) in router
        .tables
        .iter()
        .filter(|(_, table)| table.has(|hop| matches!(hop, Hop::Accept(Some(_)))))
    {
        for (host, route) in table
            .routes
            .iter()
            .filter(|(prefix, _)| is_host(**prefix))
            .flat_map(|(prefix, all)| all.iter().map(move |route| (prefix, route)))
        {
            let [Hop::Accept(Some(name)), ..] = &*route.via else { continue };
            let interface = router.interfaces.get_mut(name).filter(|own| own.vrf() == &**vrf);
            interface.into_iter().for_each(|own| own.add(Address::of(*host)));
        }
    }
    for (name, _, subnet) in connected {
        let Some(interface) = router.interfaces.get_mut(name) else { continue };
        let inside = interface
            .addresses
            .iter_mut()
            .filter(|own| own.stands_alone() && subnet.contains(&own.local));
        inside.filter(|_| !is_host(*subnet)).for_each(|own| own.subnet = *subnet);
        if interface.kind == Kind::Loopback && is_host(*subnet) {
            interface.add(Address::of(*subnet));
        }
        let lacks_address = !is_host(*subnet)
            && is_routed(*subnet)
            && !interface.addresses.iter().any(|own| subnet.contains(&own.local));
        if lacks_address && needs_all {
            let command = match (router.system, subnet) {
                (System::Junos, _) => "show interfaces terse",
                (_, IpNet::V6(_)) => "show ipv6 interface",
                (_, IpNet::V4(_)) => "show ip interface",
            };
            hidden.push((
                format!(
                    "the address of {}:{name} in {subnet} is in no output; add `{command}`",
                    router.name
                ),
                Family::of(subnet.addr()),
            ));
        }
    }
}

/// Not every system lists a route for each of its own addresses.
pub(super) fn add_own_routes(router: &mut Router, implies_subnets: bool, keeps_text: bool) {
    // Linux keeps an interface's addresses when it loses its carrier.
    let is_linux = router.system == System::Frr;
    let holds = |own: &Interface| (own.up || is_linux && own.is_enabled) && !own.is_ignored;
    for (name, interface) in router.interfaces.iter().filter(|(_, own)| holds(own)) {
        for address in interface.addresses.iter().filter(|own| is_routed(own.local.into())) {
            let (key, host) =
                ((Family::of(address.local), interface.vrf().into()), IpNet::from(address.local));
            if implies_subnets && interface.up {
                let table = router
                    .tables
                    .entry(key.clone())
                    .or_insert_with(|| Table::new(router.place.clone()));
                if !address.stands_alone() && !table.routes.contains_key(&address.subnet) {
                    table.add(address.subnet, &[Hop::link(name, None)], |route| route);
                }
            }
            let Some(table) = router.tables.get_mut(&key) else { continue };
            let listed = table.best(host);
            if !listed.is_some_and(|route| matches!(*route.via, [Hop::Accept(_), ..])) {
                let is_its =
                    |route: &&Route| matches!(*route.via, [Hop::Link { gateway: None, .. }]);
                let text = listed.filter(is_its).map_or_else(
                    || format!("{host} is an address of {name}"),
                    |route| route.text(host),
                );
                table.routes.remove(&host);
                table.add(host, &[Hop::Accept(Some(name.clone()))], |route| {
                    route.with(Selector::default(), if keeps_text { &text } else { "" })
                });
            }
        }
    }
}

/// Linux takes the whole IPv4 subnet of an address on `lo` for its own. A longer route wins over that only while the
/// kernel keeps the local and the main table as one, which ends with the first policy rule, such as that for VRFs.
pub(super) fn add_loopback_subnets(router: &mut Router, keeps_text: bool) {
    let loopback = router.interfaces.get("lo").filter(|own| own.up && router.system == System::Frr);
    let table = router.tables.get_mut(&(Family::V4, DEFAULT_VRF.into()));
    let Some((loopback, table)) = loopback.zip(table) else { return };
    let accept = Hop::Accept(Some("lo".into()));
    let cause = "it is within a subnet of lo, which wins once Linux has had a policy rule; add `ip rule` and `ip route show table all`";
    let subnets = loopback.subnets().map(|own| own.subnet);
    for subnet in subnets.filter(|&own| own.addr().is_ipv4() && !is_host(own) && is_routed(own)) {
        table.routes.remove(&subnet);
        table.rewrite(|prefix, via| {
            let is_rival = subnet.contains(&prefix) && !matches!(**via, [Hop::Accept(_)]);
            is_rival.then(|| match router.vrfs.is_empty() {
                true => {
                    via.iter().cloned().chain([accept.clone(), Hop::Either(cause.into())]).collect()
                }
                false => [accept.clone()].into(),
            })
        });
        let text = if keeps_text { format!("{subnet} is a subnet of lo") } else { String::new() };
        table.add(subnet, std::slice::from_ref(&accept), |route| {
            route.with(Selector::default(), &text)
        });
    }
}
