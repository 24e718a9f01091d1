//! Links on which frames may go to a hardware address that nobody has.

use crate::routers::model::{Address, Family, Kind, Name, Router, Seen};

/// Raises a doubt wherever a captured neighbour is not found by asking for it. Its frames are then lost, unless
/// something that the capture does not show takes them.
pub(in crate::routers) fn doubt_static_neighbours(routers: &mut [Router]) {
    for own in 0..routers.len() {
        let doubts =
            [stale_entries(&routers[own], routers), links_without_arp(&routers[own], routers)];
        routers[own]
            .doubts
            .extend(doubts.into_iter().flatten().map(|(text, family)| (text, family.everything())));
    }
}

/// The other routers that have an address for which `test` holds.
fn holders<'a>(
    own: &'a Router,
    all: &'a [Router],
    test: impl Fn(&Address) -> bool + 'a,
) -> impl Iterator<Item = &'a Router> {
    all.iter().filter(move |other| {
        other.name != own.name
            && other.interfaces.values().flat_map(|own| &own.addresses).any(&test)
    })
}

fn is_permanent(router: &Router, interface: &Name, address: std::net::IpAddr) -> bool {
    router.permanent_neighbours.contains(&(interface.clone(), address))
}

fn stale_entries(router: &Router, all: &[Router]) -> Vec<(String, Family)> {
    let mut found = Vec::new();
    for entry in
        router.neighbours.iter().filter(|own| is_permanent(router, &own.interface, own.address))
    {
        let Seen::At(mac) = entry.seen else { continue };
        let holding = holders(router, all, |own| own.local == entry.address);
        let macs: Vec<u64> =
            holding.flat_map(|other| other.interfaces.values().filter_map(|own| own.mac)).collect();
        if !macs.is_empty() && !macs.contains(&mac) {
            let (address, interface) = (entry.address, &entry.interface);
            let text = format!(
                "the permanent entry for {address} on {interface} has a hardware address that its holder lacks; correct or remove it"
            );
            found.push((text, Family::of(address)));
        }
    }
    found
}

fn links_without_arp(router: &Router, all: &[Router]) -> Vec<(String, Family)> {
    let mut found = Vec::new();
    for (name, interface) in &router.interfaces {
        if !(interface.skips_arp && interface.up && interface.kind == Kind::Plain) {
            continue;
        }
        for own in interface.subnets().filter(|own| !own.is_link_local()) {
            let is_unlisted = |other: &Address| {
                other.local != own.local
                    && own.subnet.contains(&other.local)
                    && !is_permanent(router, name, other.local)
            };
            found.extend(holders(router, all, is_unlisted).next().map(|other| {
                let text = format!(
                    "ARP is off on {name}, which has no permanent entry for {}; add one",
                    other.name
                );
                (text, Family::of(own.local))
            }));
        }
    }
    found
}
