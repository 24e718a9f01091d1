//! What a vendor's outputs say, gathered in any order and then made into a router.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::addresses::{Hidden, add_addresses, add_loopback_subnets, add_own_routes};
use super::configuration::Configuration;
use super::mpls::Labels;
use super::names::kind_of;
use super::placement::adopt;
use super::tables::{Listing, Rank};
use super::words::unknown_hop;
use crate::error::{Error, quote};
use crate::routers::model::{
    DEFAULT_VRF, Family, Hop, Interface, Kind, Name, Route, Router, System, Table, Tunnel,
};
use crate::stream::import::Import;

/// Something that an output says about an interface, which it may call by a short name.
pub(super) enum Fact {
    Vrf(Name),
    /// It is unnumbered, and takes the address of this other one.
    Borrows(String),
    Master(String),
    Proxies(bool),
    /// It answers for a virtual gateway.
    Shares(IpAddr),
    /// It is active in the group with this address, which may have others.
    Primary(IpAddr),
}

#[derive(Default)]
pub(in crate::routers) struct Parts {
    pub(super) system: Option<System>,
    pub(super) interfaces: Vec<(String, Interface)>,
    pub(super) facts: Vec<(String, Fact)>,
    /// The virtual gateways for which an interface is not the active one.
    pub(super) idle_gateways: Vec<(String, IpAddr)>,
    /// The addresses of the groups of which an output shows every address.
    pub(super) whole_groups: BTreeSet<IpAddr>,
    pub(super) listings: BTreeMap<(Family, Name), Listing>,
    /// FRR's JSON may give a VRF only by its number, as `#9`.
    pub(super) vrf_numbers: BTreeMap<Name, Name>,
    pub(super) vnis: Vec<(String, u32)>,
    pub(super) not_routing: BTreeSet<(Family, Name)>,
    /// Where each VRF's EVPN routes end.
    pub(super) tunnels: BTreeMap<(Name, IpNet), Vec<Tunnel>>,
    /// Whether connected routes are left to follow from the addresses.
    pub(super) implies_subnets: bool,
    /// Whether routes have masks such as `255.255.255.0`, as those of an ASA do.
    pub(super) has_dotted_masks: bool,
    pub(super) configuration: Option<Configuration>,
    pub(super) labels: Option<Labels>,
    /// The tables of which two outputs differ.
    disputed: BTreeSet<(Family, Name)>,
}

pub(in crate::routers) fn command_for_routes(system: System, family: Family) -> &'static str {
    match (system, family) {
        (System::Junos, _) => "show route | display json",
        (System::Ios, Family::V4) => "show ip route vrf *",
        (System::Ios, Family::V6) => "show ipv6 route vrf *",
        (System::IosXr, Family::V4) => "show route` and `show route vrf all",
        (System::IosXr, Family::V6) => "show route ipv6` and `show route vrf all ipv6",
        (System::Other, _) => "routes.csv",
        (System::Linux, _) => "ip -j route show table all",
        (_, Family::V4) => "show ip route vrf all",
        (_, Family::V6) => "show ipv6 route vrf all",
    }
}

fn command_for_interfaces(system: System) -> &'static str {
    match system {
        System::Junos => "show interfaces | display json",
        System::Nxos => "show interface",
        System::Frr => "show interface vrf all",
        System::Other => "interfaces.csv",
        _ => "show interfaces",
    }
}

impl Parts {
    pub fn has_routes(&self) -> bool {
        !self.listings.is_empty()
    }

    pub fn has_interfaces(&self) -> bool {
        !self.interfaces.is_empty() || self.configuration.is_some()
    }

    pub fn add_interface(&mut self, name: &str, interface: Interface) {
        self.interfaces.push((name.to_owned(), interface));
    }

    /// Those of the interfaces and of the local routes.
    pub fn addresses(&self) -> BTreeSet<IpAddr> {
        let routes = self.listings.values().flat_map(|listing| &listing.table.routes);
        let local =
            routes.filter(|(_, all)| all.iter().any(|own| matches!(*own.via, [Hop::Accept(_)])));
        let listed = self.interfaces.iter().flat_map(|(_, own)| &own.addresses);
        listed.map(|own| own.local).chain(local.map(|(prefix, _)| prefix.addr())).collect()
    }

    /// Of two outputs of one table the larger stands, since the other may have been filtered.
    pub(super) fn offer(&mut self, key: (Family, Name), listing: Listing) {
        let worth = |own: &Listing| (own.rank.min(Rank::Text), own.table.routes.len(), own.rank);
        let Some(known) = self.listings.get_mut(&key) else {
            self.listings.insert(key, listing);
            return;
        };
        if known.rank.max(listing.rank) == Rank::Excerpt {
            for (&prefix, routes) in &listing.table.routes {
                known.table.routes.remove(&prefix);
                routes.iter().for_each(|route| {
                    known
                        .table
                        .add(prefix, &route.via, |new| Route { via: new.via, ..route.clone() })
                });
            }
            return known.connected.extend(listing.connected);
        }
        // A table with a gap may well lack what another has.
        if known.rank.min(listing.rank) >= Rank::Text
            && known.gap.is_none()
            && listing.gap.is_none()
            && !known.table.routes.keys().eq(listing.table.routes.keys())
        {
            self.disputed.insert(key.clone());
        }
        if worth(&listing) >= worth(known) {
            self.listings.insert(key, listing);
        }
    }

    pub fn finish(
        self,
        router: &mut Router,
        is_alone: bool,
        keeps_text: bool,
        import: &mut Import,
    ) -> Result<(), Error> {
        let mut hidden = Hidden::new();
        self.build(router, is_alone, keeps_text, &mut hidden, import)?;
        hidden.sort();
        for same in hidden.chunk_by(|a, b| a.0 == b.0) {
            let packets = same.iter().map(|(_, family)| family.everything()).collect();
            // A router that is alone is on every path.
            let device = if is_alone { &router.name } else { "" };
            import.doubt(router.place.notice(&*same[0].0), device, packets);
        }
        Ok(())
    }

    fn build(
        mut self,
        router: &mut Router,
        is_alone: bool,
        keeps_text: bool,
        hidden: &mut Hidden,
        import: &mut Import,
    ) -> Result<(), Error> {
        router.system = self.system.unwrap_or(System::Ios);
        for (key, listing) in std::mem::take(&mut self.listings) {
            self.offer((key.0, self.vrf_numbers.get(&key.1).cloned().unwrap_or(key.1)), listing);
        }
        if !self.has_routes() && self.interfaces.is_empty() {
            let (name, command) = (&router.name, command_for_routes(router.system, Family::V4));
            let doubt = format!("{name} has a configuration and no routes; add `{command}`");
            hidden.extend(Family::BOTH.map(|family| (doubt.clone(), family)));
            return Ok(());
        }
        self.require_outputs(router, is_alone, import)?;
        for (family, vrf) in &self.disputed {
            let doubt = format!(
                "two outputs of the routes of {} in VRF {vrf} differ, and the larger was taken; remove one",
                router.name
            );
            hidden.push((doubt, *family));
        }
        let needs_addresses = self.has_interfaces() || !is_alone;
        if let Some(configuration) = self.configuration.take() {
            self.take_from(configuration, router);
        }
        self.merge_interfaces(router);
        let mut connected: Vec<(Name, Name, IpNet)> = Vec::new();
        let attached =
            self.listings.values().flat_map(|listing| &listing.connected).map(|(name, _)| name);
        let attached: BTreeSet<Name> = attached.chain(router.interfaces.keys()).cloned().collect();
        // An ASA's routes use the names that its interfaces were given, such as `inside`.
        let is_model_name =
            |name: &Name| name.starts_with(char::is_uppercase) && name.ends_with(char::is_numeric);
        if self.has_dotted_masks && (attached.is_empty() || !attached.iter().all(is_model_name)) {
            let doubt = format!(
                "{} seems to be an ASA, whose interfaces and translations are not read; give routes.csv and interfaces.csv",
                router.name
            );
            hidden.push((doubt, Family::V4));
        }
        for ((family, vrf), Listing { mut table, rank, connected: own, gap }) in
            std::mem::take(&mut self.listings)
        {
            let gap = gap.or((rank == Rank::Excerpt).then(|| "it shows only single routes".into()));
            if let Some(gap) = gap {
                let (name, command) = (&router.name, command_for_routes(router.system, family));
                let doubt = format!(
                    "the table of {name} for VRF {vrf} is not whole: {gap}; add all of `{command}`"
                );
                hidden.push((doubt, family));
            }
            if let Some(labels) = self.labels.as_ref().filter(|_| &*vrf == DEFAULT_VRF) {
                labels.apply(&mut table);
            }
            self.complete(&mut table, &vrf, &attached, router);
            connected.extend(
                own.into_iter().map(|(name, subnet)| (adopt(router, &name), vrf.clone(), subnet)),
            );
            router.vrf_mut(&vrf);
            router.tables.insert((family, vrf), table);
        }
        self.apply_facts(router);
        self.place_interfaces(router, &connected, hidden);
        add_addresses(router, &connected, needs_addresses, hidden);
        add_own_routes(router, self.implies_subnets, keeps_text);
        add_loopback_subnets(router, keeps_text);
        Ok(())
    }

    fn require_outputs(
        &self,
        router: &mut Router,
        is_alone: bool,
        import: &mut Import,
    ) -> Result<(), Error> {
        let lacks = |command: &str| {
            format!("router {} lacks the output of `{command}`", quote(&router.name))
        };
        if !(self.implies_subnets
            || self.listings.keys().any(|(_, vrf)| &**vrf == DEFAULT_VRF)
            || is_alone && self.has_routes())
        {
            let command = if router.system == System::Ios {
                "show ip route"
            } else {
                command_for_routes(router.system, Family::V4)
            };
            return Err(router.place.invalid(lacks(command)));
        }
        if self.listings.keys().any(|(_, vrf)| vrf.starts_with('#')) {
            return Err(router.place.invalid(lacks("show vrf")));
        }
        if !self.has_interfaces() {
            let message = lacks(command_for_interfaces(router.system));
            if router.system == System::Other && !is_alone {
                return Err(router.place.invalid(message));
            }
            import.notice(
                router.place.notice(format!("{message}, so only its routes give its addresses")),
            );
        }
        Ok(())
    }

    /// Gives the hops of `table` their interfaces' full names, and its tunnels their end points.
    fn complete(
        &self,
        table: &mut Table,
        vrf: &Name,
        attached: &BTreeSet<Name>,
        router: &mut Router,
    ) {
        let named = table.vias.iter().flat_map(|via| via.iter()).filter_map(|hop| match hop {
            Hop::Link { interface, .. } | Hop::Accept(Some(interface)) => Some(interface.clone()),
            _ => None,
        });
        let names: BTreeMap<Name, Name> = named
            .collect::<BTreeSet<Name>>()
            .into_iter()
            .map(|name| (name.clone(), adopt(router, &name)))
            .collect();
        for name in names.values() {
            router.interfaces.entry(name.clone()).or_default().is_routed = true;
        }
        // A word that stands where an interface may, and that nothing else shows to be one, may mean anything.
        let is_mere_word = |name: &Name| {
            (!name.contains(char::is_numeric) || name.contains(' '))
                && !attached.contains(name)
                && kind_of(name) == Kind::Plain
        };
        if names.iter().all(|(short, full)| short == full && !is_mere_word(short))
            && self.tunnels.is_empty()
        {
            return;
        }
        table.rewrite(|prefix, via| {
            let complete = |hop: &Hop| match (
                hop,
                matches!(hop, Hop::Tunnel(_))
                    .then(|| self.tunnels.get(&(vrf.clone(), prefix)))
                    .flatten(),
            ) {
                (Hop::Link { interface, .. } | Hop::Accept(Some(interface)), _)
                    if is_mere_word(interface) =>
                {
                    vec![
                        hop.clone(),
                        unknown_hop(&format!("{} is no known interface", quote(interface))),
                    ]
                }
                (Hop::Link { interface, gateway, .. }, _) => {
                    vec![Hop::link(&names[interface], *gateway)]
                }
                (Hop::Accept(Some(interface)), _) => {
                    vec![Hop::Accept(Some(names[interface].clone()))]
                }
                (Hop::Tunnel(Tunnel { end: None, .. }), Some(ends)) => {
                    ends.iter().cloned().map(Hop::Tunnel).collect()
                }
                (other, _) => vec![other.clone()],
            };
            Some(via.iter().flat_map(complete).collect())
        });
    }
}
