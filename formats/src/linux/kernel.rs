//! Fills a [`Router`] from a running kernel's tables. The numbers are those of `rtnetlink(7)`.
//!
//! Decoding is done here because a route attribute that we do not know must make the route an
//! error, and because nexthop objects and forwarding settings are needed as well.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;

use ipnet::IpNet;

use super::netlink::{Dump, Message, Netlink, malformed, take_record, u16_at, u32_at};
use super::router::{
    Address, Family, Hop, Interface, Kind, NexthopObject, PolicyRule, Route, Router, Table,
    obstacle,
};

const IFF_LOOPBACK: u32 = 0x8;
const IFF_POINTOPOINT: u32 = 0x10;
const IFF_RUNNING: u32 = 0x40;
const IFLA_IFNAME: u16 = 3;
const IFLA_LINK: u16 = 5;
const IFLA_LINK_NETNSID: u16 = 37;

const IFA_ADDRESS: u16 = 1;
const IFA_LOCAL: u16 = 2;
const IFA_F_DADFAILED: u8 = 0x8;

const RTA_DST: u16 = 1;
const RTA_SRC: u16 = 2;
const RTA_OIF: u16 = 4;
const RTA_GATEWAY: u16 = 5;
const RTA_PRIORITY: u16 = 6;
const RTA_MULTIPATH: u16 = 9;
const RTA_TABLE: u16 = 15;
const RTA_VIA: u16 = 18;
const RTA_PREF: u16 = 20;
const RTA_ENCAP_TYPE: u16 = 21;
const RTA_ENCAP: u16 = 22;
const RTA_NH_ID: u16 = 30;
/// `RTA_PREFSRC`, `RTA_METRICS`, `RTA_FLOW`, `RTA_CACHEINFO`, `RTA_EXPIRES` and `RTA_PAD`.
const RTA_WITHOUT_EFFECT: [u16; 6] = [7, 8, 11, 12, 23, 24];
const RTM_F_CLONED: u32 = 0x200;
const RTNH_F_DEAD: u32 = 0x1;
const RTNH_F_LINKDOWN: u32 = 0x10;

const FRA_PRIORITY: u16 = 6;
const FRA_SUPPRESS_PREFIXLEN: u16 = 14;
const FRA_TABLE: u16 = 15;
const FRA_PROTOCOL: u16 = 21;
const FR_ACT_TO_TBL: u8 = 1;

const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP: u16 = 8;
const NHA_FDB: u16 = 11;

const NETCONFA_IFINDEX: u16 = 1;
const NETCONFA_FORWARDING: u16 = 2;
const NETCONFA_PROXY_NEIGH: u16 = 5;
const NETCONFA_IFINDEX_ALL: u32 = u32::MAX;

/// Reads every table. Returns `None` if they changed meanwhile in a way that shows.
pub(super) fn read(netlink: &Netlink) -> io::Result<Option<Router>> {
    let mut tables = Tables::default();
    // Links come first: their dump waits for the lock that the kernel holds from announcing a
    // downed link until it has flushed that link's routes.
    let still = netlink.dump(Dump::Links, |message| tables.link(message))?
        && netlink.dump(Dump::Addresses, |message| tables.address(message))?
        && netlink.dump(Dump::Settings, |message| tables.setting(message))?
        && netlink.dump(Dump::Rules, |message| tables.rule(message))?
        && netlink.dump(Dump::Nexthops, |message| tables.nexthop(message))?
        && netlink.dump(Dump::Routes, |message| tables.route(message))?;
    for rules in tables.rules.values() {
        tables.router.add_policy_rules(rules);
    }
    Ok((still && !tables.met_new_interface).then_some(tables.router))
}

#[derive(Default)]
struct Tables {
    router: Router,
    names: BTreeMap<u32, String>,
    rules: BTreeMap<Family, Vec<PolicyRule>>,
    met_new_interface: bool,
}

impl Tables {
    fn name(&mut self, index: u32) -> String {
        let name = self.names.get(&index).cloned();
        self.met_new_interface |= name.is_none();
        name.unwrap_or_default()
    }

    fn link(&mut self, message: Message<'_>) -> io::Result<()> {
        let (index, flags) = (u32_at(message.fixed, 4)?, u32_at(message.fixed, 8)?);
        let attributes = message.attributes()?;
        let name = find(&attributes, IFLA_IFNAME).ok_or_else(malformed)?;
        let name = String::from_utf8_lossy(name).trim_end_matches('\0').to_owned();
        let elsewhere = find(&attributes, IFLA_LINK_NETNSID).is_some();
        let interface = Interface {
            index,
            peer_index: number(&attributes, IFLA_LINK)?.filter(|_| elsewhere),
            up: flags & IFF_RUNNING != 0,
            loopback: flags & IFF_LOOPBACK != 0,
            point_to_point: flags & IFF_POINTOPOINT != 0,
            addresses: Vec::new(),
        };
        self.names.insert(index, name.clone());
        self.router.interfaces.insert(name, interface);
        Ok(())
    }

    fn address(&mut self, message: Message<'_>) -> io::Result<()> {
        let &[family_number, length, flags, ..] = message.fixed else { return Err(malformed()) };
        if family(family_number).is_none() || flags & IFA_F_DADFAILED != 0 {
            return Ok(());
        }
        let attributes = message.attributes()?;
        let (on_link, local) = (find(&attributes, IFA_ADDRESS), find(&attributes, IFA_LOCAL));
        let subnet = prefix(on_link.or(local).ok_or_else(malformed)?, length)?;
        let local = ip(local.or(on_link).ok_or_else(malformed)?)?;
        let name = self.name(u32_at(message.fixed, 4)?);
        if let Some(interface) = self.router.interfaces.get_mut(&name) {
            interface.addresses.push(Address { local, subnet });
        }
        Ok(())
    }

    fn setting(&mut self, message: Message<'_>) -> io::Result<()> {
        let Some(family) = family(message.fixed[0]) else { return Ok(()) };
        let attributes = message.attributes()?;
        let name = match number(&attributes, NETCONFA_IFINDEX)? {
            Some(NETCONFA_IFINDEX_ALL) => Some("all".to_owned()),
            index => index.and_then(|index| self.names.get(&index).cloned()),
        };
        let setting = name.map(|name| (family, name));
        if number(&attributes, NETCONFA_FORWARDING)? == Some(0) {
            self.router.not_forwarding.extend(setting.clone());
        }
        if number(&attributes, NETCONFA_PROXY_NEIGH)?.is_some_and(|on| on != 0) {
            self.router.proxying.extend(setting);
        }
        Ok(())
    }

    fn rule(&mut self, message: Message<'_>) -> io::Result<()> {
        let Some(family) = family(message.fixed[0]) else { return Ok(()) };
        let attributes = message.attributes()?;
        // No destination, source or type of service; a plain lookup; no flags such as `not`.
        let selects_all = matches!(message.fixed, [_, 0, 0, 0, _, _, _, FR_ACT_TO_TBL, 0, 0, 0, 0])
            && attributes.iter().all(|&(kind, value)| match kind {
                FRA_SUPPRESS_PREFIXLEN => value == [0xff; 4],
                _ => matches!(kind, FRA_PRIORITY | FRA_TABLE | FRA_PROTOCOL),
            });
        self.rules.entry(family).or_default().push(PolicyRule {
            priority: number(&attributes, FRA_PRIORITY)?.unwrap_or(0),
            lookup: number(&attributes, FRA_TABLE)?.and_then(table).filter(|_| selects_all),
        });
        Ok(())
    }

    fn nexthop(&mut self, message: Message<'_>) -> io::Result<()> {
        let attributes = message.attributes()?;
        let object = if find(&attributes, NHA_ENCAP).or(find(&attributes, NHA_FDB)).is_some() {
            NexthopObject::Encapsulating
        } else if let Some(members) = find(&attributes, NHA_GROUP) {
            NexthopObject::Group(
                members.chunks(8).map(|member| u32_at(member, 0)).collect::<Result<_, _>>()?,
            )
        } else if find(&attributes, NHA_BLACKHOLE).is_some() {
            NexthopObject::Blackhole
        } else {
            let index = number(&attributes, NHA_OIF)?.ok_or_else(malformed)?;
            let gateway = find(&attributes, NHA_GATEWAY).map(ip).transpose()?;
            NexthopObject::Hop(self.hop(index, gateway, u32_at(message.fixed, 4)?))
        };
        self.router.nexthops.insert(number(&attributes, NHA_ID)?.ok_or_else(malformed)?, object);
        Ok(())
    }

    fn route(&mut self, message: Message<'_>) -> io::Result<()> {
        let &[family_number, length, _, tos, short_table, _, _, kind, ..] = message.fixed else {
            return Err(malformed());
        };
        let flags = u32_at(message.fixed, 8)?;
        // A cloned route is a cache entry, such as a path's MTU.
        let Some(family) = family(family_number).filter(|_| flags & RTM_F_CLONED == 0) else {
            return Ok(());
        };
        let attributes = message.attributes()?;
        let destination =
            find(&attributes, RTA_DST).map(|bytes| prefix(bytes, length)).transpose()?;
        let mut route = Route::new(destination.unwrap_or(family.everything()));
        route.metric = number(&attributes, RTA_PRIORITY)?.unwrap_or(0);
        route.object = number(&attributes, RTA_NH_ID)?;
        route.preference = match find(&attributes, RTA_PREF) {
            Some([1]) => 1,
            Some([3]) => -1,
            _ => 0,
        };
        route.obstacle =
            route_obstacle(&attributes).or((tos != 0).then(|| obstacle::TOS.to_owned()));
        if let Some(paths) = find(&attributes, RTA_MULTIPATH) {
            self.multipath(paths, &mut route)?;
        } else if let Some(index) = number(&attributes, RTA_OIF)? {
            route.hops.push(self.hop(index, gateway(&attributes)?, flags));
        }
        match kind {
            1 => {}
            2..=4 => route.kind = Kind::Deliver,
            6..=9 => route.kind = Kind::Discard,
            5 => route.obstacle = Some("it has the type multicast".into()),
            other => route.obstacle = Some(format!("it has the type {other}")),
        }
        let id = number(&attributes, RTA_TABLE)?.unwrap_or(short_table.into());
        match table(id) {
            Some(table @ (Table::Local | Table::Main)) => route.table = table,
            _ => route.obstacle = Some(obstacle::table(id)),
        }
        self.router.routes.push(route);
        Ok(())
    }

    /// Reads a run of `struct rtnexthop`: length, flags, weight, interface, then attributes.
    fn multipath(&mut self, mut paths: &[u8], route: &mut Route) -> io::Result<()> {
        while !paths.is_empty() {
            let length = u16_at(paths, 0)?.into();
            let path = Message::split(take_record(&mut paths, 2, length)?, 6)?;
            let attributes = path.attributes()?;
            route.obstacle = route.obstacle.take().or(route_obstacle(&attributes));
            route.hops.push(self.hop(
                u32_at(path.fixed, 2)?,
                gateway(&attributes)?,
                path.fixed[0].into(),
            ));
        }
        Ok(())
    }

    fn hop(&mut self, index: u32, gateway: Option<IpAddr>, flags: u32) -> Hop {
        Hop {
            interface: self.name(index),
            gateway,
            dead: flags & RTNH_F_DEAD != 0,
            link_down: flags & RTNH_F_LINKDOWN != 0,
        }
    }
}

fn route_obstacle(attributes: &[(u16, &[u8])]) -> Option<String> {
    attributes.iter().find_map(|&(kind, _)| match kind {
        RTA_DST | RTA_OIF | RTA_GATEWAY | RTA_PRIORITY | RTA_MULTIPATH | RTA_TABLE | RTA_VIA
        | RTA_PREF | RTA_NH_ID => None,
        RTA_SRC => Some(obstacle::SOURCE.to_owned()),
        RTA_ENCAP | RTA_ENCAP_TYPE => Some(obstacle::ENCAP.to_owned()),
        _ if RTA_WITHOUT_EFFECT.contains(&kind) => None,
        _ => Some(format!("it has the netlink attribute {kind}")),
    })
}

fn gateway(attributes: &[(u16, &[u8])]) -> io::Result<Option<IpAddr>> {
    // `RTA_VIA` has two bytes of address family first.
    let via = find(attributes, RTA_VIA).map(|via| via.get(2..).unwrap_or_default());
    via.or(find(attributes, RTA_GATEWAY)).map(ip).transpose()
}

fn find<'a>(attributes: &[(u16, &'a [u8])], kind: u16) -> Option<&'a [u8]> {
    attributes.iter().find(|attribute| attribute.0 == kind).map(|attribute| attribute.1)
}

fn number(attributes: &[(u16, &[u8])], kind: u16) -> io::Result<Option<u32>> {
    find(attributes, kind).map(|value| u32_at(value, 0)).transpose()
}

fn ip(bytes: &[u8]) -> io::Result<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).map_err(|_| malformed())
}

fn prefix(bytes: &[u8], length: u8) -> io::Result<IpNet> {
    IpNet::new(ip(bytes)?, length).map(|prefix| prefix.trunc()).map_err(|_| malformed())
}

fn family(number: u8) -> Option<Family> {
    match number {
        2 => Some(Family::V4),
        10 => Some(Family::V6),
        _ => None,
    }
}

fn table(id: u32) -> Option<Table> {
    match id {
        253 => Some(Table::Default),
        254 => Some(Table::Main),
        255 => Some(Table::Local),
        _ => None,
    }
}
