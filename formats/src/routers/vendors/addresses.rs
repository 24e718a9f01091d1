//! A router's own addresses: those that its routes show, and the routes that they imply.

use ipnet::IpNet;

use crate::routers::model::{
    Address, Family, Hop, Kind, Name, Route, Router, Selector, System, Table, is_host, is_routed,
};

/// Local routes give the addresses that a list of interfaces leaves out, and connected routes their subnets.
pub(super) fn add_addresses(
    router: &mut Router,
    connected: &[(Name, Name, IpNet)],
    needs_all: bool,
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
            router.doubts.push((
                format!(
                    "the address of {}:{name} in {subnet} is in no output; add `{command}`",
                    router.name
                ),
                Family::of(subnet.addr()).everything(),
            ));
        }
    }
}

/// Not every system lists a route for each of its own addresses.
pub(super) fn add_own_routes(router: &mut Router, implies_subnets: bool, keeps_text: bool) {
    for (name, interface) in router.interfaces.iter().filter(|(_, own)| own.up && !own.is_ignored) {
        for address in interface.addresses.iter().filter(|own| is_routed(own.local.into())) {
            let (key, host) =
                ((Family::of(address.local), interface.vrf().into()), IpNet::from(address.local));
            if implies_subnets {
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
