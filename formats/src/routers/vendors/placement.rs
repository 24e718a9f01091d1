//! Makes one list of interfaces from all that a vendor's outputs say of them, and puts each in its VRF.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::addresses::Hidden;
use super::configuration::Configuration;
use super::names::{among, kind_of};
use super::parts::{Fact, Parts, command_for_routes};
use super::tables::Rank;
use crate::routers::model::{
    Address, DEFAULT_VRF, Family, Hop, Interface, Kind, Name, Router, System, is_routed,
};

impl Parts {
    /// Takes what no `show` output gives. An interface whose subnet is not among the routes has no link.
    pub(super) fn take_from(&mut self, configuration: Configuration, router: &mut Router) {
        let is_connected = |interface: &Interface| {
            let mut subnets =
                interface.addresses.iter().filter(|own| !own.is_link_local()).peekable();
            subnets.peek().is_none()
                || subnets.any(|own| {
                    let listing =
                        self.listings.get(&(Family::of(own.local), interface.vrf().into()));
                    listing.is_none_or(|listing| {
                        listing.rank == Rank::Excerpt
                            || listing.connected.iter().any(|(_, subnet)| *subnet == own.subnet)
                            || own.stands_alone() && listing.table.routes.contains_key(&own.subnet)
                    })
                })
        };
        if self.interfaces.is_empty() {
            self.interfaces = configuration.interfaces;
            self.interfaces.iter_mut().for_each(|(_, own)| own.up &= is_connected(own));
        }
        // A list of gateways says which router is the active one.
        for (name, addresses) in configuration.groups {
            let full = Name::from(&*name);
            let is_idle = self.idle_gateways.iter().any(|(short, own)| {
                addresses.contains(own)
                    && (*short == name || among([&full].into_iter(), short).is_some())
            });
            if !is_idle {
                self.facts.extend(addresses.iter().map(|&own| (name.clone(), Fact::Shares(own))));
            }
            self.whole_groups.extend(addresses);
        }
        self.facts.splice(0..0, configuration.facts);
        router.lists_gateways = true;
    }

    pub(super) fn merge_interfaces(&mut self, router: &mut Router) {
        // The longest names come first, so that a short one finds its interface.
        self.interfaces.sort_by_key(|(name, _)| std::cmp::Reverse(name.len()));
        for (name, new) in self.interfaces.iter().filter(|(name, _)| !super::names::is_null(name)) {
            let name = adopt(router, name);
            let Some(known) = router.interfaces.get_mut(&name) else { continue };
            known.up &= new.up;
            known.is_enabled |= new.is_enabled;
            known.mac = known.mac.or(new.mac);
            known.vlan = known.vlan.or(new.vlan);
            known.tunnel = known.tunnel.or(new.tunnel);
            known.vrf = known.vrf.take().or(new.vrf.clone());
            known.kind = if new.kind == Kind::Plain { known.kind } else { new.kind };
            new.addresses.iter().for_each(|&address| known.add(address));
        }
    }

    pub(super) fn apply_facts(&self, router: &mut Router) {
        if router.system == System::Ios {
            router.proxying.extend(router.interfaces.keys().cloned());
        }
        for (name, fact) in &self.facts {
            let find = |name: &str| super::full_name(router, name).cloned();
            let (Some(name), other) = (
                find(name),
                if let Fact::Borrows(other) | Fact::Master(other) = fact {
                    find(other)
                } else {
                    None
                },
            ) else {
                continue;
            };
            let lent: Vec<Address> = other
                .iter()
                .flat_map(|other| &router.interfaces[other].addresses)
                .copied()
                .collect();
            let Some(interface) = router.interfaces.get_mut(&name) else { continue };
            match fact {
                Fact::Vrf(vrf) => interface.vrf = Some(vrf.clone()),
                Fact::Borrows(_) => {
                    interface.is_routed = true;
                    interface
                        .addresses
                        .retain(|own| lent.iter().all(|other| other.local != own.local));
                    lent.iter()
                        .filter(|own| own.local.is_ipv4() && is_routed(own.local.into()))
                        .for_each(|own| interface.add(Address::of(own.local.into())));
                }
                Fact::Master(_) => interface.master = other,
                &Fact::Proxies(proxies) => {
                    interface.shows_proxy_arp = true;
                    _ = if proxies {
                        router.proxying.insert(name)
                    } else {
                        router.proxying.remove(&name)
                    };
                }
                Fact::Primary(own) => interface.hides_gateways |= !self.whole_groups.contains(own),
                &Fact::Shares(local) => {
                    let subnet = interface
                        .subnets()
                        .map(|own| own.subnet)
                        .find(|subnet| subnet.contains(&local));
                    interface.add(Address {
                        local,
                        subnet: subnet.unwrap_or(local.into()),
                        is_shared: true,
                    });
                }
            }
        }
        for (vrf, vni) in &self.vnis {
            router.vrf_mut(vrf).into_iter().for_each(|vrf| vrf.vni = Some(*vni));
        }
    }

    /// Puts each interface in its VRF: the one that an output names, or else the one whose table has its subnet.
    pub(super) fn place_interfaces(
        &self,
        router: &mut Router,
        connected: &[(Name, Name, IpNet)],
        hidden: &mut Hidden,
    ) {
        let [mut homes, mut users]: [BTreeMap<Name, BTreeSet<Name>>; 2] = Default::default();
        connected.iter().for_each(|(name, vrf, _)| {
            _ = homes.entry(name.clone()).or_default().insert(vrf.clone())
        });
        for ((_, vrf), table) in &router.tables {
            for hop in table.vias.iter().flat_map(|via| via.iter()) {
                if let Hop::Link { interface, .. } | Hop::Accept(Some(interface)) = hop {
                    users.entry(interface.clone()).or_default().insert(vrf.clone());
                }
            }
        }
        let names: BTreeSet<Name> = router.interfaces.keys().cloned().collect();
        for (name, interface) in &mut router.interfaces {
            interface.parent =
                name.rsplit_once('.').and_then(|(parent, _)| names.get(parent)).cloned();
            interface.is_routed |= !interface.addresses.is_empty();
            let seen_in = homes.get(name).or(users.get(name));
            let guess = seen_in.and_then(|all| all.get(DEFAULT_VRF).or(all.first()));
            if interface.vrf.is_none() && homes.get(name).is_some_and(|all| all.len() > 1) {
                let doubt = format!(
                    "{} has interfaces that are connected in several VRFs; add `show vrf`, or on Junos `show route instance detail | display json`",
                    router.name
                );
                router
                    .doubts
                    .extend(Family::BOTH.map(|family| (doubt.clone(), family.everything())));
            }
            let vrf = interface.vrf.clone().or(guess.cloned());
            let has_ipv4 = interface.up && interface.subnets().any(|own| own.local.is_ipv4());
            let is_listed =
                vrf.as_ref().is_some_and(|vrf| router.tables.keys().any(|key| key.1 == *vrf));
            if !is_listed
                && !self.implies_subnets
                && (has_ipv4 || router.system == System::Junos && !interface.addresses.is_empty())
            {
                // Junos lists every instance but its own inner ones.
                interface.is_ignored = vrf.is_none();
                if router.system != System::Junos {
                    let (place, command) = (
                        vrf.as_ref().map_or("some VRF".to_owned(), |vrf| format!("VRF {vrf}")),
                        command_for_routes(router.system, Family::V4),
                    );
                    hidden.push((
                        format!(
                            "{}:{name} is in {place}, whose routes were not read; add `{command}`",
                            router.name
                        ),
                        Family::V4,
                    ));
                }
            }
            interface.vrf = vrf.filter(|vrf| &**vrf != DEFAULT_VRF);
            let is_stopped = |&family: &Family| {
                self.not_routing.contains(&(family, interface.vrf().into()))
                    || router.not_forwarding.contains(&(family, "all".into()))
                        && !(family == Family::V4 && router.forwarding.contains(name))
            };
            let stopped = Vec::from_iter(Family::BOTH.into_iter().filter(is_stopped)).into_iter();
            router.not_forwarding.extend(stopped.map(|family| (family, name.clone())));
        }
        let vrfs: BTreeSet<Name> = router
            .interfaces
            .values()
            .filter(|own| own.is_routed)
            .filter_map(|own| own.vrf.clone())
            .collect();
        vrfs.iter().for_each(|vrf| _ = router.vrf_mut(vrf));
    }
}

/// The full name of an interface, which is added if it is new.
pub(super) fn adopt(router: &mut Router, name: &str) -> Name {
    let known = router
        .interfaces
        .get_key_value(name)
        .map(|(own, _)| own)
        .or_else(|| among(router.interfaces.keys(), name));
    known.cloned().unwrap_or_else(|| {
        router.interfaces.insert(
            name.into(),
            Interface { kind: kind_of(name), up: true, ..Interface::default() },
        );
        name.into()
    })
}
