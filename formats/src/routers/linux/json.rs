//! The entries of the lists that `ip -j` prints, each known by its keys.

use ipnet::IpNet;

use super::parts::{Link, kind_of};
use super::{routes, rules};
use crate::error::Place;
use crate::limits;
use crate::routers::draft::Draft;
use crate::routers::model::{
    Address, AddressType, Family, Interface, Name, Neighbour, Router, Seen, Setting, parse_mac,
};
use crate::routers::show::{Fields, Json, Section};

/// The output of one `ip` command.
#[derive(Default)]
pub(in crate::routers) struct List {
    /// A rule does not name its family, so each is read both ways until the list is whole.
    rules: Vec<[crate::routers::model::PolicyRule; 2]>,
    family: Option<Family>,
    has_routes: bool,
}

impl List {
    /// Returns whether `entry` is one of `ip`'s.
    pub fn add(
        &mut self,
        entry: &Json<'_>,
        place: &Place,
        draft: &mut Draft,
    ) -> Result<bool, String> {
        self.add_with_text(entry, place, "", draft)
    }

    pub(super) fn add_with_text(
        &mut self,
        entry: &Json<'_>,
        place: &Place,
        text: &str,
        draft: &mut Draft,
    ) -> Result<bool, String> {
        // A tunnel's `id` comes after its route's `dst`.
        let is_nexthop =
            entry.pairs().next().is_some_and(|(key, _)| key == "id") || !entry.has("dst");
        let fields = Fields(entry);
        if let Some(name) =
            fields.text("ifname")?.filter(|_| fields.has("addr_info") || fields.has("ifindex"))
        {
            draft.linux.has_addresses |= fields.has("addr_info");
            draft.linux.add_link(name, link(name, fields)?);
        } else if fields.has("priority") && fields.has("src") {
            if self.rules.len() >= limits::POLICY_RULES {
                return Err(format!("the list has over {} rules", limits::POLICY_RULES));
            }
            self.family = self.family.or(rules::family(fields));
            self.rules.push([rules::rule(fields, Family::V4)?, rules::rule(fields, Family::V6)?]);
        } else if fields.has("interface") && fields.has("family") {
            setting(fields, &mut draft.router)?;
        } else if fields.has("dst")
            && ["state", "lladdr", "proxy"].iter().any(|key| fields.has(key))
            && !fields.has("mac")
        {
            let found = neighbour(fields)?;
            let is_permanent = entry
                .each("state")
                .any(|state| matches!(state.as_text(), Some("PERMANENT" | "NOARP")));
            let permanent = found.iter().filter(|_| is_permanent);
            (draft.router.permanent_neighbours)
                .extend(permanent.map(|own| (own.interface.clone(), own.address)));
            draft.router.neighbours.extend(found);
        } else if fields.has("nsid") {
            draft
                .linux
                .namespaces
                .extend(fields.number("nsid")?.zip(fields.text("name")?.map(str::to_owned)));
        } else if is_nexthop
            && fields.has("id")
            && ["dev", "group", "blackhole", "fdb"].iter().any(|key| fields.has(key))
        {
            draft
                .linux
                .nexthops
                .extend(fields.number("id")?.zip(Some(routes::nexthop(fields)?.into())));
        } else if let Some(destination) = fields.text("dst")?.filter(|_| !fields.has("mac")) {
            if !std::mem::replace(&mut draft.linux.has_routes, true) {
                draft.router.place = place.whole();
            }
            self.has_routes = true;
            if let Some(route) = routes::route(fields, destination)? {
                let kind = match entry.text("type") {
                    Some("broadcast") => Some(AddressType::Broadcast),
                    Some("anycast") => Some(AddressType::Anycast),
                    _ => None,
                };
                draft.router.subnet_addresses.extend(kind.map(|kind| (route.prefix, kind)));
                route.add_to(&mut draft.router, place, text);
            }
        } else if self.has_routes && *entry != Json::Object(Vec::new()) {
            return Err("expected a route of `ip -j route`, with its `dst`".into());
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// Without an address in them, rules are IPv6's if the command says so, or if IPv4's came before.
    pub fn finish(self, section: &Section<'_>, draft: &mut Draft) {
        let policy = &mut draft.router.policy;
        if !self.rules.is_empty() {
            let has_default_table = self.rules.iter().any(|both| both[0].priority == 32767);
            let is_second = policy.contains_key(&Family::V4) && !has_default_table;
            let family = self.family.unwrap_or(if section.is_ipv6() || is_second {
                Family::V6
            } else {
                Family::V4
            });
            let mut rules: Vec<_> =
                self.rules.into_iter().map(|both| both[family as usize].clone()).collect();
            rules.sort_by_key(|rule| rule.priority);
            policy.insert(family, rules);
        }
    }
}

fn family(entry: Fields<'_>) -> Result<Option<Family>, String> {
    Ok(match entry.text("family")? {
        Some("inet" | "ipv4") => Some(Family::V4),
        Some("inet6" | "ipv6") => Some(Family::V6),
        _ => None,
    })
}

fn link(name: &str, entry: Fields<'_>) -> Result<Link, String> {
    let details = entry.0.get("linkinfo");
    let is_elsewhere = entry.has("link_netnsid") || entry.has("link_netns");
    let mut interface = Interface {
        kind: kind_of(name, details.and_then(|details| details.text("info_kind")), |flag| {
            entry.flag(flag)
        }),
        index: entry.number("ifindex")?.unwrap_or(0),
        mac: entry.0.text("address").and_then(parse_mac),
        skips_arp: entry.flag("NOARP") && entry.flag("BROADCAST"),
        up: (entry.flag("UP") || !entry.has("flags")) && !entry.flag("NO-CARRIER"),
        master: entry.text("master")?.map(Name::from),
        parent: entry.0.text("link").map(Name::from).filter(|_| !is_elsewhere),
        peer_index: entry.number("link_index")?,
        peer_device: entry.0.text("link_netns").map(str::to_owned),
        ..Interface::default()
    };
    for address in entry.objects("addr_info")? {
        if family(address)?.is_none() || address.has("dadfailed") {
            continue;
        }
        let local = address.address("local")?.ok_or("an address has no `local`")?;
        let length = address.number("prefixlen")?.ok_or("an address has no `prefixlen`")?;
        let on_link = address
            .address("address")?
            .filter(|peer| peer.is_ipv4() == local.is_ipv4())
            .unwrap_or(local);
        let subnet = IpNet::new(on_link, length)
            .map_err(|_| format!("{length} is no prefix length for {local}"))?;
        interface.addresses.push(Address { local, subnet: subnet.trunc(), is_shared: false });
    }
    let table = details.and_then(|details| details.get("info_data")?.number::<u32>("table"));
    Ok(Link {
        interface,
        table: table.map(|table| routes::table_name(&table.to_string())),
        namespace: entry.0.number("link_netnsid"),
    })
}

fn setting(entry: Fields<'_>, router: &mut Router) -> Result<(), String> {
    let Some((family, name)) = family(entry)?.zip(entry.text("interface")?) else { return Ok(()) };
    if let Some(is_on) = entry.switch("forwarding")? {
        router.set_forwarding(family, name.into(), is_on);
    }
    if family == Family::V4 && entry.switch("proxy_neigh")? == Some(true) {
        router.proxying.insert(name.into());
    }
    if let Some(mode) = entry.0.get("rp_filter") {
        // The kernel takes any other number as loose.
        let mode = ["off", "strict"].iter().position(|own| mode.as_text() == Some(own));
        router.settings.set(Setting::ReversePath, name, mode.unwrap_or(2) as u8);
    }
    Ok(())
}

fn neighbour(entry: Fields<'_>) -> Result<Option<Neighbour>, String> {
    let has_failed = entry.0.each("state").any(|state| state.as_text() == Some("FAILED"));
    let seen = match entry.0.text("lladdr").and_then(parse_mac) {
        // `proxy` is also a flag of ordinary entries, which have a state.
        _ if entry.has("proxy") && !entry.has("lladdr") => Some(Seen::Proxied),
        _ if has_failed => Some(Seen::Nowhere),
        mac => mac.map(Seen::At),
    };
    let parts = entry.text("dev")?.zip(entry.address("dst")?).zip(seen);
    Ok(parts.map(|((interface, address), seen)| Neighbour {
        interface: interface.into(),
        address,
        seen,
    }))
}
