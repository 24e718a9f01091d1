//! What the kernel's tables say, gathered from any source and then made into a router.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::{Error, quote};
use crate::routers::model::{
    Family, Hop, Interface, Kind, Name, PolicyRule, Router, Via, is_routed,
};

/// An interface, with what only makes sense once all are known.
#[derive(Clone, Debug, Default)]
pub(in crate::routers) struct Link {
    pub interface: Interface,
    /// The table of a VRF's device.
    pub table: Option<Name>,
    /// The namespace of a veth pair's other end, by a number that only this one knows it by.
    pub namespace: Option<u32>,
}

#[derive(Default)]
pub(in crate::routers) struct Parts {
    pub links: BTreeMap<Name, Link>,
    pub namespaces: BTreeMap<u32, String>,
    /// A group's hops are its members, as objects.
    pub nexthops: BTreeMap<u32, Via>,
    pub has_addresses: bool,
    pub has_routes: bool,
    /// A router without routes prints `[]`.
    pub empty_lists: usize,
}

/// What an interface is, by the kind that `ip -d` gives, or else by its flags and its name.
pub(in crate::routers) fn kind_of(
    name: &str,
    kind: Option<&str>,
    has_flag: impl Fn(&str) -> bool,
) -> Kind {
    let is_like =
        |starts: &[&str]| kind.is_none() && starts.iter().any(|start| name.starts_with(start));
    match kind {
        _ if has_flag("LOOPBACK") => Kind::Loopback,
        Some("vrf") => Kind::Vrf,
        Some("bridge") => Kind::Bridge,
        Some("vxlan") => Kind::Vxlan,
        Some("wireguard") => Kind::Keyed,
        _ if has_flag("POINTOPOINT")
            && ["wg", "tailscale", "nebula"].iter().any(|start| name.starts_with(start)) =>
        {
            Kind::Keyed
        }
        _ if has_flag("POINTOPOINT") => Kind::PointToPoint,
        None if has_flag("MASTER") && has_flag("NOARP") => Kind::Vrf,
        _ if is_like(&["docker", "virbr", "br-", "cni", "lxcbr", "lxdbr", "podman"]) => {
            Kind::Bridge
        }
        _ if is_like(&["vxlan", "vni"]) => Kind::Vxlan,
        _ => Kind::Plain,
    }
}

impl Parts {
    pub fn add_link(&mut self, name: &str, mut link: Link) {
        // `ip -4 addr` and `ip -6 addr` each list an interface with some of its addresses.
        if let Some(mut known) = self.links.remove(name) {
            link.interface.addresses.drain(..).for_each(|address| known.interface.add(address));
            let has_less = link.interface.kind == Kind::Plain && link.interface.mac.is_none()
                || known.table.is_some();
            link.interface.addresses.clone_from(&known.interface.addresses);
            link = if has_less { known } else { link };
        }
        self.links.insert(name.into(), link);
    }

    /// `hops` with each nexthop object replaced by what it stands for. One that is not known stays.
    pub fn expand(nexthops: &BTreeMap<u32, Via>, hops: &[Hop]) -> Vec<Hop> {
        let once = |hops: &[Hop]| -> Vec<Hop> {
            let of = |hop: &Hop| {
                if let Hop::Object(id) = hop {
                    nexthops.get(id).map(|via| via.to_vec())
                } else {
                    None
                }
            };
            hops.iter().flat_map(|hop| of(hop).unwrap_or_else(|| vec![hop.clone()])).collect()
        };
        once(&once(hops))
    }

    pub fn into_interfaces(self) -> BTreeMap<Name, Interface> {
        let masters: BTreeSet<&Name> =
            self.links.values().filter_map(|link| link.interface.master.as_ref()).collect();
        let kind = |name: &Name| {
            let own = self.links.get(name)?.interface.kind;
            // A bond shares its MAC address with every member, and a bridge at most with one.
            let macs = self
                .links
                .values()
                .filter(|link| link.interface.master.as_ref() == Some(name))
                .map(|link| link.interface.mac);
            let is_bond = || {
                name.starts_with("bond")
                    || macs.clone().count() > 1 && macs.collect::<BTreeSet<_>>().len() == 1
            };
            Some(if own == Kind::Plain && masters.contains(name) && !is_bond() {
                Kind::Bridge
            } else {
                own
            })
        };
        let complete = |(name, link): (&Name, &Link)| {
            let mut interface =
                Interface { kind: kind(name).unwrap_or_default(), ..link.interface.clone() };
            interface.vrf = interface.master.take_if(|master| kind(master) == Some(Kind::Vrf));
            interface.vrf = interface.vrf.or((interface.kind == Kind::Vrf).then(|| name.clone()));
            interface.is_routed = interface.master.is_none();
            interface.peer_device =
                interface.peer_device.or_else(|| self.namespaces.get(&link.namespace?).cloned());
            (name.clone(), interface)
        };
        self.links.iter().map(complete).collect()
    }

    pub fn finish(mut self, router: &mut Router) -> Result<(), Error> {
        let missing = match (self.has_addresses, self.has_routes || self.empty_lists > 0) {
            (false, _) => Some("ip -j addr"),
            (_, false) => Some("ip -j route show table all"),
            _ => None,
        };
        if let Some(command) = missing {
            return Err(router.place.invalid(format!(
                "router {} lacks the output of `{command}`",
                quote(&router.name)
            )));
        }
        let nexthops = std::mem::take(&mut self.nexthops);
        for table in router
            .tables
            .values_mut()
            .filter(|table| table.has(|hop| matches!(hop, Hop::Object(_))))
        {
            table.rewrite(|_, via| {
                matches!(**via, [Hop::Object(_)]).then(|| Self::expand(&nexthops, via).into())
            });
        }
        self.add_interfaces(router);
        note_missing_rules(router);
        add_missing_local_table(router);
        note_virtual_servers(router);
        Ok(())
    }

    /// Gives `router`, which has its tables, its interfaces and VRFs.
    pub fn add_interfaces(self, router: &mut Router) {
        let numbers: BTreeMap<Name, Option<Name>> =
            self.links.iter().map(|(name, link)| (name.clone(), link.table.clone())).collect();
        router.interfaces = self.into_interfaces();
        let vrfs: Vec<Name> = router
            .interfaces
            .iter()
            .filter(|(_, own)| own.kind == Kind::Vrf)
            .map(|(name, _)| name.clone())
            .collect();
        for name in vrfs {
            // `ip route` may show the table by a name, where `ip -d addr` shows its number.
            let is_member = |hop: &Hop| matches!(hop, Hop::Accept(Some(own)) if router.interfaces.get(own).is_some_and(|own| own.vrf() == &*name));
            let with_members = router
                .tables
                .iter()
                .find(|((_, table), routes)| &**table != "local" && routes.has(is_member));
            let exists = |table: &Name| router.tables.keys().any(|key| key.1 == *table);
            let table = numbers[&name]
                .clone()
                .filter(exists)
                .or(with_members.map(|(key, _)| key.1.clone()));
            let table = table.or(Some(name.clone()).filter(exists)).or(numbers[&name].clone());
            router.vrf_mut(&name).into_iter().zip(table).for_each(|(vrf, table)| vrf.table = table);
        }
    }
}

/// A table that is neither built in nor a VRF's is there for some rule.
fn note_missing_rules(router: &mut Router) {
    for (family, table) in
        router.tables.keys().filter(|(family, _)| !router.policy.contains_key(family))
    {
        if !matches!(&**table, "local" | "main" | "default")
            && router.vrfs.values().all(|vrf| vrf.table != *table)
        {
            let (name, flag) = (&router.name, if *family == Family::V6 { " -6" } else { "" });
            let doubt = format!(
                "{name} has routes in table {table}, but not the rules that lead there; add `ip{flag} -j rule`"
            );
            router.doubts.push((doubt, family.everything()));
        }
    }
}

/// kube-proxy in its IPVS mode puts each service's address on one dummy interface. IPVS then takes the packets that
/// routing would deliver, and sends them on.
fn note_virtual_servers(router: &mut Router) {
    let services = router.interfaces.get("kube-ipvs0").into_iter().flat_map(|own| &own.addresses);
    let doubt = format!(
        "{} balances the addresses of kube-ipvs0 with IPVS, whose table is not read; `ipvsadm -Ln` shows where they go",
        router.name
    );
    router.doubts.extend(services.map(|own| (doubt.clone(), own.local.into())));
}

/// Plain `ip route` shows neither the local table nor IPv6, nor the tables that make a result wrong.
fn add_missing_local_table(router: &mut Router) {
    let was_whole = router.tables.keys().any(|key| &*key.1 == "local");
    for family in Family::BOTH
        .into_iter()
        .filter(|&family| router.table(family, &"local".into()).is_none())
        .collect::<Vec<_>>()
    {
        let mut table = crate::routers::model::Table::new(router.place.clone());
        for (name, interface) in
            router.interfaces.iter().filter(|(_, own)| own.up && own.vrf.is_none())
        {
            for address in interface
                .addresses
                .iter()
                .filter(|own| Family::of(own.local) == family && is_routed(own.local.into()))
            {
                table.add(address.local.into(), &[Hop::Accept(Some(name.clone()))], |route| route);
            }
        }
        let is_plain =
            router.policy.get(&family).is_some_and(|rules| PolicyRule::are_standard(rules, family));
        let has_main = router.table(family, &"main".into()).is_some();
        // An IPv6 address gets its local route only after duplicate address detection, and the scope of a verdict
        // says so if no IPv6 route was read.
        let is_excused = family == Family::V6 && (!has_main || was_whole);
        if !table.routes.is_empty() {
            if !(is_excused || is_plain && has_main) {
                let doubt = format!(
                    "{} was captured without the local table, so others may be missing too; use `ip route show table all`",
                    router.name
                );
                router.doubts.push((doubt, family.everything()));
            }
            if has_main || family == Family::V4 {
                router.tables.insert((family, "local".into()), table);
            }
        }
    }
}
