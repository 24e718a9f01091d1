//! The kernel's routes, nexthop objects and policy rules. The numbers are those of `rtnetlink(7)`.
//!
//! The `netlink-packet-route` crate has no nexthop objects and no forwarding settings, and a route attribute that
//! is not known has to make the route unknown. So decoding is done here.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use super::netlink::{
    Attributes, Message, family, ip, malformed, take_record, text, u16_at, u32_at,
};
use crate::routers::linux::{RouteEntry, obstacle, rule, table_name};
use crate::routers::model::{Carrier, Family, Hop, Name, PolicyRule, Selector, Values};
use crate::routers::show::{Fields, Json};

const RTA_DST: u16 = 1;
const RTA_SRC: u16 = 2;
const RTA_OIF: u16 = 4;
const RTA_GATEWAY: u16 = 5;
const RTA_PRIORITY: u16 = 6;
const RTA_MULTIPATH: u16 = 9;
const RTA_CACHEINFO: u16 = 12;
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

/// Those two, and the flags that say how a next hop was checked, or that hardware has the route too.
const RTM_KNOWN_FLAGS: u32 = 0x7f | 0x100 | 0x800 | 0x4000 | 0x8000 | 0x2000_0000;

const RTPROT_RA: u8 = 9;
const FIB_RULE_INVERT: u32 = 0x2;
/// That one, and the flags for a permanent rule, an unresolved `goto` and detached interfaces.
const FIB_RULE_KNOWN_FLAGS: u32 = 0x1f;

const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP_TYPE: u16 = 7;
const NHA_ENCAP: u16 = 8;
const NHA_FDB: u16 = 11;
/// A group's type, its buckets' timers, and statistics.
const NHA_WITHOUT_EFFECT: [u16; 6] = [3, 12, 14, 15, 16, 17];

/// Decodes entries that name interfaces by their indexes.
pub(super) struct Decoder<'a> {
    pub names: &'a BTreeMap<u32, Name>,
    /// Whether an entry named an interface that is not among them.
    pub met_stranger: bool,
}

pub(super) struct Decoded {
    pub entry: RouteEntry,
    pub object: Option<u32>,
    /// The time until it expires, which the kernel announces only much later.
    pub lifetime: Option<Duration>,
}

impl Decoder<'_> {
    fn name(&mut self, index: u32) -> Name {
        let name = self.names.get(&index).cloned();
        self.met_stranger |= name.is_none();
        name.unwrap_or_default()
    }

    fn hop(&mut self, index: u32, gateway: Option<IpAddr>, flags: u32) -> Hop {
        let carrier = match flags {
            _ if flags & RTNH_F_DEAD != 0 => Carrier::Dead,
            _ if flags & RTNH_F_LINKDOWN != 0 => Carrier::Down,
            _ => Carrier::Up,
        };
        Hop::Link { interface: self.name(index), gateway, carrier }
    }

    pub fn nexthop(&mut self, message: Message<'_>) -> io::Result<(u32, Vec<Hop>)> {
        let attributes = message.attributes()?;
        let flags = u32_at(message.fixed, 4)?;
        let hops = if let Some(cause) = nexthop_obstacle(&attributes).or(unknown_flags(flags)) {
            vec![Hop::Unknown(cause.into())]
        } else if let Some(members) = attributes.find(NHA_GROUP) {
            members
                .chunks(8)
                .map(|member| u32_at(member, 0).map(Hop::Object))
                .collect::<Result<_, _>>()?
        } else if attributes.find(NHA_BLACKHOLE).is_some() {
            vec![Hop::Discard]
        } else {
            let (index, gateway) = (attributes.number(NHA_OIF)?, attributes.address(NHA_GATEWAY)?);
            Vec::from_iter(index.map(|index| self.hop(index, gateway, flags)))
        };
        Ok((attributes.number(NHA_ID)?.ok_or_else(malformed)?, hops))
    }

    pub fn route(&mut self, message: Message<'_>) -> io::Result<Option<Decoded>> {
        let &[family_number, length, source_length, tos, short_table, protocol, _, kind, ..] =
            message.fixed
        else {
            return Err(malformed());
        };
        let (flags, attributes) = (u32_at(message.fixed, 8)?, message.attributes()?);
        // A cloned route is a cache entry, such as a path's MTU.
        let Some(family) = family(family_number).filter(|_| flags & RTM_F_CLONED == 0) else {
            return Ok(None);
        };
        let (object, mut cause, mut hops) = (
            attributes.number(RTA_NH_ID)?,
            route_obstacle(&attributes).or(unknown_flags(flags)),
            Vec::new(),
        );
        let mut paths = attributes.find(RTA_MULTIPATH).unwrap_or_default();
        // Each is a `struct rtnexthop`: length, flags, weight, interface, then attributes.
        while !paths.is_empty() {
            let length = u16_at(paths, 0)?.into();
            let path = Message::split(take_record(&mut paths, 2, length)?, 6)?;
            let own = path.attributes()?;
            cause = cause.or(route_obstacle(&own)).or(unknown_flags(path.fixed[0].into()));
            hops.push(self.hop(u32_at(path.fixed, 2)?, gateway(&own)?, path.fixed[0].into()));
        }
        let interface = attributes.number(RTA_OIF)?;
        let hops = match (cause, kind, interface) {
            (Some(cause), ..) => vec![Hop::Unknown(cause.into())],
            (_, 1, _) if !hops.is_empty() => hops,
            (_, 1, Some(index)) => vec![self.hop(index, gateway(&attributes)?, flags)],
            (_, 1, None) => vec![Hop::Object(object.unwrap_or(0))],
            (_, 2..=4, _) => vec![Hop::Accept(interface.map(|index| self.name(index)))],
            (_, 6..=8, _) => vec![Hop::Discard],
            (_, 9, _) => vec![Hop::Throw],
            (_, 5, _) => vec![Hop::Unknown("it has the type multicast".into())],
            (_, other, _) => vec![Hop::Unknown(format!("it has the type {other}").into())],
        };
        let entry = RouteEntry {
            prefix: attributes.prefix(RTA_DST, length)?.unwrap_or(family.everything()),
            table: table_name(
                &attributes.number(RTA_TABLE)?.unwrap_or(short_table.into()).to_string(),
            ),
            hops,
            metric: attributes.number(RTA_PRIORITY)?.unwrap_or(0),
            preference: match attributes.find(RTA_PREF) {
                Some([1]) => 1,
                Some([3]) => -1,
                _ => 0,
            },
            selector: Selector {
                source: attributes.prefix(RTA_SRC, source_length)?,
                dscp: (tos != 0).then(|| Values::of_tos(tos, family)),
            },
            has_siblings: family == Family::V6 && object.is_none() && protocol != RTPROT_RA,
        };
        // In hundredths of a second.
        let left = attributes
            .find(RTA_CACHEINFO)
            .map(|info| u32_at(info, 8))
            .transpose()?
            .filter(|&left| left != 0);
        let lifetime = left
            .map(|left| Duration::from_millis(10 * u64::try_from(left.cast_signed()).unwrap_or(0)));
        Ok(Some(Decoded { entry, object, lifetime }))
    }
}

fn route_obstacle(attributes: &Attributes<'_>) -> Option<String> {
    attributes.0.iter().find_map(|&(kind, _)| match kind {
        RTA_DST | RTA_SRC | RTA_OIF | RTA_GATEWAY | RTA_PRIORITY | RTA_MULTIPATH | RTA_TABLE
        | RTA_VIA | RTA_PREF | RTA_NH_ID => None,
        RTA_ENCAP | RTA_ENCAP_TYPE => Some(obstacle::ENCAP.to_owned()),
        _ if RTA_WITHOUT_EFFECT.contains(&kind) => None,
        _ => Some(format!("it has the netlink attribute {kind}")),
    })
}

fn nexthop_obstacle(attributes: &Attributes<'_>) -> Option<String> {
    attributes.0.iter().find_map(|&(kind, _)| match kind {
        NHA_ID | NHA_GROUP | NHA_BLACKHOLE | NHA_OIF | NHA_GATEWAY => None,
        NHA_ENCAP | NHA_ENCAP_TYPE | NHA_FDB => Some(obstacle::ENCAP.to_owned()),
        _ if NHA_WITHOUT_EFFECT.contains(&kind) => None,
        _ => Some(format!("it has the netlink attribute {kind}")),
    })
}

fn unknown_flags(flags: u32) -> Option<String> {
    let unknown = flags & !RTM_KNOWN_FLAGS;
    (unknown != 0).then(|| format!("it has the netlink flags {unknown:#x}"))
}

fn gateway(attributes: &Attributes<'_>) -> io::Result<Option<IpAddr>> {
    // `RTA_VIA` has two bytes of address family first.
    let via = attributes.find(RTA_VIA).map(|via| via.get(2..).unwrap_or_default());
    via.or(attributes.find(RTA_GATEWAY)).map(ip).transpose()
}

/// A rule, by way of the entry that `ip -j rule` would print.
pub(super) fn policy_rule(message: Message<'_>) -> io::Result<Option<(Family, PolicyRule)>> {
    let &[family_number, dst_length, src_length, tos, _, _, _, action, ..] = message.fixed else {
        return Err(malformed());
    };
    let (Some(family), attributes) = (family(family_number), message.attributes()?) else {
        return Ok(None);
    };
    let (number, word) =
        (|value: u32| Json::Number(value.into()), |word: String| Json::Text(word.into()));
    let mut pairs = vec![("priority", number(attributes.number(6)?.unwrap_or(0)))];
    let flags = u32_at(message.fixed, 8)?;
    pairs.extend((flags & FIB_RULE_INVERT != 0).then_some(("not", Json::Null)));
    pairs.extend(
        (flags & !FIB_RULE_KNOWN_FLAGS != 0).then_some(("a flag of a newer kernel", Json::Null)),
    );
    pairs.push((
        "src",
        attributes.prefix(2, src_length)?.map_or("all".into(), |net| word(net.to_string())),
    ));
    pairs.extend(attributes.prefix(1, dst_length)?.map(|net| ("dst", word(net.to_string()))));
    pairs.extend((tos != 0).then(|| ("tos", number(tos.into()))));
    for &(kind, value) in &attributes.0 {
        let (byte, short) = (
            || value.first().map(|&byte| number(byte.into())).ok_or_else(malformed),
            |at: usize| u16_at(value, at).map(|own| number(own.into())),
        );
        match kind {
            3 | 17 => pairs.push((if kind == 3 { "iif" } else { "oif" }, word(text(value)))),
            4 => pairs.push(("goto", number(u32_at(value, 0)?))),
            10 | 16 => pairs
                .push((if kind == 10 { "fwmark" } else { "fwmask" }, number(u32_at(value, 0)?))),
            14 => pairs
                .push(("suppress_prefixlen", Json::Number(u32_at(value, 0)?.cast_signed().into()))),
            15 => pairs.extend(
                Some(u32_at(value, 0)?)
                    .filter(|&table| table != 0)
                    .map(|table| ("table", word(table.to_string()))),
            ),
            19 => pairs.push(("l3mdev", Json::Null)),
            20 => pairs.extend([
                ("uid_start", number(u32_at(value, 0)?)),
                ("uid_end", number(u32_at(value, 4)?)),
            ]),
            22 | 25 | 30 => pairs.push((
                if kind == 22 {
                    "ipproto"
                } else if kind == 25 {
                    "dscp"
                } else {
                    "dscp_mask"
                },
                byte()?,
            )),
            23 | 24 => {
                let keys = if kind == 23 {
                    ["sport", "sport_start", "sport_end"]
                } else {
                    ["dport", "dport_start", "dport_end"]
                };
                let (low, high) = (short(0)?, short(2)?);
                pairs.extend(if low == high {
                    vec![(keys[0], low)]
                } else {
                    vec![(keys[1], low), (keys[2], high)]
                });
            }
            28 | 29 => {
                pairs.push((if kind == 28 { "sport_mask" } else { "dport_mask" }, short(0)?))
            }
            12 | 13 => {
                pairs.push((if kind == 12 { "tun_id" } else { "suppress_ifgroup" }, Json::Null))
            }
            26 => pairs.push(("flowlabel", Json::Null)),
            27 => pairs.push(("flowlabel_mask", Json::Null)),
            // The addresses, the priority, the realms, padding and the protocol.
            1 | 2 | 6 | 11 | 18 | 21 => {}
            _ => pairs.push(("an attribute of a newer kernel", Json::Null)),
        }
    }
    // A mask without a mark asks for zeros.
    let has = |key: &str| pairs.iter().any(|(own, _)| *own == key);
    pairs.extend((has("fwmask") && !has("fwmark")).then(|| ("fwmark", number(0))));
    pairs.extend(match action {
        1 | 2 => None,
        3 => Some(("nop", Json::Null)),
        other => Some(("action", word(other.to_string()))),
    });
    let entry = Json::Object(pairs.into_iter().map(|(key, value)| (key.into(), value)).collect());
    Ok(Some((family, rule(Fields(&entry), family).map_err(|_| malformed())?)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::routers::model::PolicyAction;

    const AF_INET: u8 = 2;

    /// A fixed structure that ends in its flags, and attributes of four bytes.
    fn message(start: &[u8], flags: u32, attributes: &[(u16, u32)]) -> Vec<u8> {
        let each = attributes.iter().flat_map(|(kind, value)| {
            [&8_u16.to_ne_bytes()[..], &kind.to_ne_bytes(), &value.to_ne_bytes()].concat()
        });
        start.iter().copied().chain(flags.to_ne_bytes()).chain(each).collect()
    }

    #[test]
    fn no_attribute_or_flag_of_a_newer_kernel_is_passed_over() {
        let names = BTreeMap::from([(1, "eth0".into())]);
        let decoder = || Decoder { names: &names, met_stranger: false };
        let has_unknown = |hops: Vec<Hop>| matches!(hops[..], [Hop::Unknown(_)]);
        let route =
            |own: Message<'_>| has_unknown(decoder().route(own).unwrap().unwrap().entry.hops);
        let nexthop = |own: Message<'_>| has_unknown(decoder().nexthop(own).unwrap().1);
        let rule = |own: Message<'_>| {
            matches!(policy_rule(own).unwrap().unwrap().1.action, PolicyAction::Unknown(_))
        };
        let check = |start: &[u8],
                     known: [(u16, u32); 2],
                     is_unknown: &dyn Fn(Message<'_>) -> bool| {
            let read = |flags: u32, attributes: &[(u16, u32)]| {
                is_unknown(
                    Message::split(&message(start, flags, attributes), start.len() + 4).unwrap(),
                )
            };
            assert!(!read(0, &known) && read(1 << 24, &known));
            for at in 0..=known.len() {
                assert!(read(0, &[&known[..at], &[(200, 1)], &known[at..]].concat()));
            }
        };
        let unicast = [AF_INET, 0, 0, 0, 254, 0, 0, 1];
        check(&unicast, [(RTA_OIF, 1), (RTA_PRIORITY, 5)], &route);
        check(&[AF_INET, 0, 0, 0], [(NHA_ID, 7), (NHA_OIF, 1)], &nexthop);
        check(&unicast, [(6, 5), (15, 254)], &rule);
    }
}
