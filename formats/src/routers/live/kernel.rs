//! Fills a router from a running kernel's tables, and tells what each of its announcements calls for.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::decode::{Decoded, Decoder, policy_rule};
use super::netlink::{Announcement, Dump, Message, Netlink, family, malformed, u16_at, u32_at};
use super::routes::{How, RouteEvent};
use crate::routers::linux::{Link, Parts, RouteEntry, kind_of, table_name};
use crate::routers::model::{
    Address, Family, Hop, Interface, Name, Neighbour, Router, Seen, Setting, Via, is_routed,
};

/// The flags that matter, by the names that `ip` gives them.
const FLAGS: [(&str, u32); 7] = [
    ("UP", 0x1),
    ("LOOPBACK", 0x8),
    ("POINTOPOINT", 0x10),
    ("RUNNING", 0x40),
    ("NOARP", 0x80),
    ("MASTER", 0x400),
    ("LOWER_UP", 0x1_0000),
];
const IFLA_ADDRESS: u16 = 1;
const IFLA_IFNAME: u16 = 3;
const IFLA_LINK: u16 = 5;
const IFLA_MASTER: u16 = 10;
const IFLA_LINKINFO: u16 = 18;
const IFLA_LINK_NETNSID: u16 = 37;

const IFA_ADDRESS: u16 = 1;
const IFA_LOCAL: u16 = 2;
const IFA_F_DADFAILED: u8 = 0x8;

const NDA_DST: u16 = 1;
const NDA_LLADDR: u16 = 2;
const NUD_PERMANENT: u16 = 0x80;

const NETCONFA_IFINDEX: u16 = 1;
const NETCONFA_FORWARDING: u16 = 2;
const NETCONFA_RP_FILTER: u16 = 3;
const NETCONFA_PROXY_NEIGH: u16 = 5;
const NETCONFA_IFINDEX_ALL: u32 = u32::MAX;

const NLM_F_REPLACE: u16 = 0x100;
const NLM_F_CREATE: u16 = 0x400;
const NLM_F_EXCL: u16 = 0x200;
const NLM_F_APPEND: u16 = 0x800;

pub(super) enum Heard {
    Nothing,
    Route(RouteEvent),
    /// A change whose effects the kernel does not announce in full.
    Upheaval,
}

/// A route's table, prefix and metric.
type Key = (Name, IpNet, u32);

/// What it takes to understand the announcements that follow a reading.
#[derive(Default)]
pub(super) struct Kernel {
    names: BTreeMap<u32, Name>,
    links: BTreeMap<u32, LinkState>,
    addresses: BTreeSet<(u32, IpAddr, IpNet)>,
    nexthops: BTreeMap<u32, Via>,
    /// The nexthop object of each route that has one, and how many routes each has.
    objects: HashMap<Key, u32>,
    uses: HashMap<u32, usize>,
    /// Where two routes may differ only in what is not modelled, so that removing one may change nothing.
    crowded: HashSet<Key>,
    expiry: Option<Instant>,
}

#[derive(PartialEq)]
struct LinkState {
    name: String,
    flags: u32,
    mac: Option<u64>,
    master: Option<u32>,
    lower: Option<u32>,
    is_elsewhere: bool,
    kind: Option<String>,
    table: Option<u32>,
}

fn mac(bytes: &[u8]) -> Option<u64> {
    Some(bytes.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)))
        .filter(|&mac| bytes.len() == 6 && mac != 0)
}

fn link(message: Message<'_>) -> io::Result<(u32, LinkState)> {
    let attributes = message.attributes()?;
    let details = attributes.nested(IFLA_LINKINFO)?;
    let kind = details.text(1);
    let state = LinkState {
        name: attributes.text(IFLA_IFNAME).ok_or_else(malformed)?,
        flags: u32_at(message.fixed, 8)? & FLAGS.iter().map(|flag| flag.1).sum::<u32>(),
        mac: attributes.find(IFLA_ADDRESS).and_then(mac),
        master: attributes.number(IFLA_MASTER)?,
        lower: attributes.number(IFLA_LINK)?.filter(|&index| index != 0),
        is_elsewhere: attributes.find(IFLA_LINK_NETNSID).is_some(),
        table: if kind.as_deref() == Some("vrf") { details.nested(2)?.number(1)? } else { None },
        kind,
    };
    Ok((u32_at(message.fixed, 4)?, state))
}

fn address(message: Message<'_>) -> io::Result<Option<(u32, IpAddr, IpNet)>> {
    let &[family_number, length, flags, ..] = message.fixed else { return Err(malformed()) };
    if family(family_number).is_none() || flags & IFA_F_DADFAILED != 0 {
        return Ok(None);
    }
    let attributes = message.attributes()?;
    let local = attributes.address(IFA_LOCAL)?.or(attributes.address(IFA_ADDRESS)?);
    let subnet = attributes.prefix(IFA_ADDRESS, length)?.or(attributes.prefix(IFA_LOCAL, length)?);
    Ok(Some((
        u32_at(message.fixed, 4)?,
        local.ok_or_else(malformed)?,
        subnet.ok_or_else(malformed)?,
    )))
}

fn key(entry: &RouteEntry) -> Key {
    (entry.table.clone(), entry.prefix, entry.metric)
}

impl Kernel {
    pub fn has_expired(&self) -> bool {
        self.expiry.is_some_and(|expiry| expiry < Instant::now())
    }

    /// Reads every table. Returns whether they held still meanwhile, as far as that shows.
    pub fn read(&mut self, netlink: &mut Netlink, router: &mut Router) -> io::Result<bool> {
        let (mut parts, mut is_known) = (Parts::default(), true);
        // Links come first: their dump waits for the lock that the kernel holds from announcing a
        // downed link until it has flushed that link's routes.
        let mut still = netlink.dump(Dump::Links, |message| {
            link(message).map(|(index, state)| _ = self.links.insert(index, state))
        })?;
        self.names =
            self.links.iter().map(|(&index, state)| (index, state.name.as_str().into())).collect();
        self.links
            .iter()
            .for_each(|(&index, state)| parts.add_link(&state.name, self.interface(index, state)));
        still &= netlink.dump(Dump::Addresses, |message| {
            let Some(own @ (index, local, subnet)) = address(message)? else { return Ok(()) };
            self.addresses.insert(own);
            let link = self.names.get(&index).and_then(|name| parts.links.get_mut(name));
            link.into_iter().for_each(|link| {
                link.interface.addresses.push(Address { local, subnet, is_shared: false })
            });
            Ok(())
        })?;
        still &= netlink.dump(Dump::Settings, |message| self.setting(message, router))?;
        netlink.dump(Dump::Neighbours, |message| self.neighbour(message, router))?;
        still &= netlink.dump(Dump::Rules, |message| {
            policy_rule(message).map(|rule| {
                rule.into_iter()
                    .for_each(|(family, rule)| router.policy.entry(family).or_default().push(rule))
            })
        })?;
        still &= netlink.dump(Dump::Nexthops, |message| {
            let mut decoder = Decoder { names: &self.names, met_stranger: false };
            let (id, hops) = decoder.nexthop(message)?;
            is_known &= !decoder.met_stranger;
            self.nexthops.insert(id, hops.into());
            Ok(())
        })?;
        let (place, mut last) = (router.place.clone(), None::<Key>);
        // A route that changes during the dump is announced too, so that need not be still.
        netlink.dump(Dump::Routes, |message| {
            match self.route(message, How::Append)? {
                Heard::Route(RouteEvent { how: How::Append, entry }) => {
                    self.crowded.extend(
                        last.replace(key(&entry))
                            .filter(|before| *before == key(&entry) && !entry.has_siblings),
                    );
                    entry.add_to(router, &place, "");
                }
                heard => is_known &= !matches!(heard, Heard::Upheaval),
            }
            Ok(())
        })?;
        parts.add_interfaces(router);
        Ok(still && is_known)
    }

    fn interface(&self, index: u32, state: &LinkState) -> Link {
        let has_flag =
            |name: &str| FLAGS.iter().any(|&(own, bit)| own == name && state.flags & bit != 0);
        let name = |index: Option<u32>| self.names.get(&index?).cloned();
        let interface = Interface {
            kind: kind_of(&state.name, state.kind.as_deref(), has_flag),
            index,
            mac: state.mac,
            up: has_flag("RUNNING"),
            master: name(state.master),
            parent: name(state.lower.filter(|_| !state.is_elsewhere)),
            peer_index: state.lower.filter(|_| state.is_elsewhere),
            ..Interface::default()
        };
        Link {
            interface,
            table: state.table.map(|table| table_name(&table.to_string())),
            namespace: None,
        }
    }

    fn setting(&self, message: Message<'_>, router: &mut Router) -> io::Result<()> {
        let (Some(family), attributes) = (family(message.fixed[0]), message.attributes()?) else {
            return Ok(());
        };
        let name: Option<Name> = match attributes.number(NETCONFA_IFINDEX)? {
            Some(NETCONFA_IFINDEX_ALL) => Some("all".into()),
            index => index.and_then(|index| self.names.get(&index).cloned()),
        };
        let Some(name) = name else { return Ok(()) };
        let is_on =
            |kind: u16| attributes.number(kind).map(|value| value.is_some_and(|on| on != 0));
        if let Some(mode) = attributes.number(NETCONFA_RP_FILTER)? {
            router.settings.set(Setting::ReversePath, &name, mode.min(2) as u8);
        }
        router
            .proxying
            .extend((family == Family::V4 && is_on(NETCONFA_PROXY_NEIGH)?).then(|| name.clone()));
        router.set_forwarding(family, name, is_on(NETCONFA_FORWARDING)?);
        Ok(())
    }

    /// Only the entries that were set by hand or by a daemon, since the others come and go unheard.
    fn neighbour(&self, message: Message<'_>, router: &mut Router) -> io::Result<()> {
        if family(message.fixed[0]).is_some() && u16_at(message.fixed, 8)? & NUD_PERMANENT != 0 {
            let attributes = message.attributes()?;
            let parts = self
                .names
                .get(&u32_at(message.fixed, 4)?)
                .zip(attributes.address(NDA_DST)?)
                .zip(attributes.find(NDA_LLADDR).and_then(mac));
            router.neighbours.extend(parts.map(|((name, address), mac)| Neighbour {
                interface: name.clone(),
                address,
                seen: Seen::At(mac),
            }));
        }
        Ok(())
    }

    fn route(&mut self, message: Message<'_>, mut how: How) -> io::Result<Heard> {
        let mut decoder = Decoder { names: &self.names, met_stranger: false };
        let decoded = decoder.route(message)?.filter(|decoded| is_routed(decoded.entry.prefix));
        let Some(Decoded { mut entry, object, lifetime }) = decoded else {
            return Ok(Heard::Nothing);
        };
        if decoder.met_stranger {
            return Ok(Heard::Upheaval);
        }
        if matches!(entry.hops[..], [Hop::Object(_)]) {
            entry.hops = Parts::expand(&self.nexthops, &entry.hops);
        }
        match lifetime {
            Some(Duration::ZERO) => how = How::Remove,
            Some(left) => {
                self.expiry = self.expiry.into_iter().chain(Instant::now().checked_add(left)).min()
            }
            None => {}
        }
        if matches!(how, How::Remove | How::Replace) {
            self.objects
                .remove(&key(&entry))
                .into_iter()
                .for_each(|id| *self.uses.entry(id).or_insert(1) -= 1);
        }
        if let Some(id) = object.filter(|_| how != How::Remove) {
            *self.uses.entry(id).or_default() += 1;
            self.objects.insert(key(&entry), id);
        }
        Ok(Heard::Route(RouteEvent { how, entry }))
    }

    pub fn hear(
        &mut self,
        Announcement { table, is_removal, flags, message }: Announcement<'_>,
    ) -> io::Result<Heard> {
        let is_news = match table {
            Dump::Routes => return self.hear_route(message, is_removal, flags),
            // A bridge announces its ports under a family of its own.
            Dump::Links if message.fixed[0] != 0 => false,
            Dump::Links => {
                is_removal
                    || link(message).map(|(index, state)| self.links.get(&index) != Some(&state))?
            }
            Dump::Addresses => {
                is_removal || address(message)?.is_none_or(|own| !self.addresses.contains(&own))
            }
            Dump::Nexthops => {
                let mut decoder = Decoder { names: &self.names, met_stranger: false };
                let (id, hops) = decoder.nexthop(message)?;
                let old = if is_removal {
                    self.nexthops.remove(&id)
                } else {
                    self.nexthops.insert(id, hops.as_slice().into())
                };
                let is_used = || {
                    self.uses.get(&id).is_some_and(|&count| count > 0)
                        || self.nexthops.values().any(|via| via.contains(&Hop::Object(id)))
                };
                decoder.met_stranger
                    || old.is_some_and(|old| is_removal || *old != *hops) && is_used()
            }
            Dump::Rules | Dump::Settings => true,
            Dump::Neighbours => false,
        };
        Ok(if is_news { Heard::Upheaval } else { Heard::Nothing })
    }

    fn hear_route(
        &mut self,
        message: Message<'_>,
        is_removal: bool,
        flags: u16,
    ) -> io::Result<Heard> {
        let how = match flags {
            _ if is_removal => How::Remove,
            _ if flags & NLM_F_REPLACE != 0 => How::Replace,
            _ if flags & NLM_F_APPEND != 0 => How::Append,
            _ => How::Prepend,
        };
        let heard = self.route(message, how)?;
        let Heard::Route(RouteEvent { entry, .. }) = &heard else { return Ok(heard) };
        // The kernel says that an addition was exclusive if its key was free.
        if flags & (NLM_F_CREATE | NLM_F_EXCL) == NLM_F_CREATE
            && how != How::Replace
            && !entry.has_siblings
        {
            self.crowded.insert(key(entry));
        }
        let is_unclear =
            matches!(how, How::Remove | How::Replace) && self.crowded.contains(&key(entry));
        Ok(if is_unclear { Heard::Upheaval } else { heard })
    }
}
