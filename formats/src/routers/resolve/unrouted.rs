//! Packets that do not go by their VRF's routes: those that match none on Linux, and those that a label switches.

use std::collections::BTreeMap;

use ipnet::IpNet;

use crate::routers::model::{
    DEFAULT_VRF, Family, Hop, Name, Router, Selector, System, Table, Tunnel, Via, inside,
};
use crate::routers::vendors::full_name;

/// Linux goes on to the main table after a miss in a VRF's, unless a policy rule stops it. FRR shows no such rules.
pub(super) fn fall_through(router: &mut Router) {
    if router.system != System::Frr {
        return;
    }
    let cause = "Linux tries the main table after a VRF's, unless a rule forbids it; add `ip rule` and `ip route show table all`";
    let hops = [Hop::Vrf(DEFAULT_VRF.into()), Hop::Throw, Hop::Either(cause.into())];
    for ((family, _), table) in router.tables.iter_mut().filter(|(key, _)| &*key.1 != DEFAULT_VRF) {
        if table.best(family.everything()).is_none() {
            let text = "no route in this VRF";
            table.add(family.everything(), &hops, |route| route.with(Selector::default(), text));
        }
    }
}

/// A prefix's own label sends a packet on as that prefix's route does, past any longer one. Where that makes a
/// difference, the tunnel ends in a table with just that route.
pub(super) fn switch_by_label(routers: &mut [Router]) {
    let mut switched: Vec<(usize, Name, IpNet)> = Vec::new();
    for (far, router) in routers.iter().enumerate() {
        for (prefix, interface) in &router.unlabelled.prefixes {
            let vrf =
                full_name(router, interface).and_then(|name| router.interfaces[name].vrf.clone());
            switched.extend(vrf.map(|vrf| (far, vrf, *prefix)));
        }
    }
    for (far, vrf, prefix) in switched {
        let family = Family::of(prefix.addr());
        let Some(table) = routers[far].table_of(family, &vrf) else { continue };
        let Some(route) = table.best(prefix).cloned() else { continue };
        let longer: BTreeMap<IpNet, &Via> = (table.routes.range(inside(prefix)))
            .filter_map(|(&part, _)| Some((part, &table.best(part)?.via)))
            .filter(|(_, via)| **via != route.via)
            .collect();
        let end = (routers[far].name.clone(), vrf.clone());
        let leads_there = |hop: &Hop| matches!(hop, Hop::Tunnel(Tunnel { vni: None, far, .. }) if far.contains(&end));
        let is_affected = |table: &Table| {
            let is_unseen =
                |&part: &IpNet| table.covering(part).next().is_some_and(|own| own.0 == prefix);
            table.best(prefix).is_some_and(|own| own.via.iter().any(leads_there))
                && longer.keys().any(is_unseen)
        };
        let mut senders = Vec::new();
        for (owner, router) in routers.iter().enumerate() {
            let tables = router.tables.iter().filter(|(_, table)| is_affected(table));
            senders.extend(tables.map(|(key, _)| (owner, key.clone())));
        }
        if senders.is_empty() {
            continue;
        }
        let (name, mut alone) =
            (Name::from(format!("{vrf}~{prefix}")), Table::new(table.place.clone()));
        alone.add(prefix, &route.via, |_| route.clone());
        routers[far].vrf_mut(&name);
        routers[far].tables.insert((family, name.clone()), alone);
        let redirect = |hop: &Hop| {
            let mut hop = hop.clone();
            if let Hop::Tunnel(tunnel) = &mut hop {
                tunnel
                    .far
                    .iter_mut()
                    .filter(|own| **own == end)
                    .for_each(|own| own.1 = name.clone());
            }
            hop
        };
        for (owner, key) in senders {
            if let Some(table) = routers[owner].tables.get_mut(&key) {
                table.rewrite(|own, via| {
                    (own == prefix).then(|| via.iter().map(redirect).collect())
                });
            }
        }
    }
}
