//! OpenFlow's fields as the engine's.
//!
//! The engine's packets all have an IP destination, so frames that are not IP are packets to `::`, told apart by
//! their `eth_type`. Where a flow for IPv6 covers that address, they get a *band* of rules above all others.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use deltanet_engine::{Conditions, Field, Rewrites};
use ipnet::IpNet;

use super::super::model::{IPV4, IPV6, Slot, TAGGED, Term, VLAN_ID, Values};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Ipv4,
    Ipv6,
    Frame,
}

impl Kind {
    pub fn has(self, slot: Slot) -> bool {
        match slot {
            Slot::EthType | Slot::EthDst | Slot::EthSrc | Slot::Tci | Slot::Mark => true,
            Slot::Ipv4Dst | Slot::Ipv4Src => self == Self::Ipv4,
            Slot::Ipv6Dst | Slot::Ipv6Src | Slot::NdTarget => self == Self::Ipv6,
            Slot::ArpOp | Slot::ArpSpa | Slot::ArpTpa | Slot::ArpSha => self == Self::Frame,
            other => other.is_metadata() || self != Self::Frame,
        }
    }

    fn address(self, bits: u128) -> IpAddr {
        if self == Self::Ipv4 {
            Ipv4Addr::from_bits(bits as u32).into()
        } else {
            Ipv6Addr::from_bits(bits).into()
        }
    }
}

pub(crate) const FRAMES: IpNet = IpNet::new_assert(IpAddr::V6(Ipv6Addr::UNSPECIFIED), 128);

/// What one rule matches.
#[derive(Clone, Debug)]
pub(super) struct Packets {
    pub kind: Kind,
    pub prefix: IpNet,
    pub conditions: Conditions,
    pub is_in_band: bool,
}

/// The rules that together match the header's part of `values`. With `ties`, two rules of one priority tie
/// wherever they overlap: none has the longer prefix, and each has a condition.
pub(super) fn packets(values: &Values, has_band: bool, ties: bool) -> Vec<Packets> {
    let eth_type = values.exact(Slot::EthType);
    let variants: &[(Kind, bool)] = match eth_type {
        None => &[(Kind::Ipv4, false), (Kind::Ipv6, false), (Kind::Frame, true)]
            [..2 + usize::from(has_band)],
        Some(IPV4) => &[(Kind::Ipv4, false)],
        Some(IPV6) => &[(Kind::Ipv6, false), (Kind::Ipv6, true)]
            [..1 + usize::from(values.get(Slot::Ipv6Dst).value == 0)],
        Some(_) => &[(Kind::Frame, true)],
    };
    let mut all = Vec::new();
    for &(kind, is_frames) in
        variants.iter().filter(|(kind, _)| values.terms().iter().all(|term| kind.has(term.slot)))
    {
        let mut own = values.clone();
        let (slot, unused) =
            if kind == Kind::Ipv4 { (Slot::Ipv4Dst, 96) } else { (Slot::Ipv6Dst, 0) };
        let destination = own.get(slot);
        let length = if ties { 0 } else { (destination.mask << unused).leading_ones() };
        if is_frames || length == destination.mask.count_ones() {
            own.clear(slot, u128::MAX);
        }
        let prefix = if is_frames {
            FRAMES
        } else {
            IpNet::new_assert(kind.address(destination.value), length as u8).trunc()
        };
        let mut common = words(&own, kind);
        common.extend(eth_type.filter(|_| is_frames).map(|number| format!("eth_type={number}")));
        let mut tags = tags(own.get(Slot::Tci));
        if ties && common.is_empty() && matches!(&tags[..], [only] if only.trim().is_empty()) {
            tags = vec!["ecn=0-1".into(), "ecn=2-3".into()];
        }
        for tag in tags {
            let conditions = (common.join(" ") + &tag).parse().ok();
            all.extend(conditions.map(|conditions| Packets {
                kind,
                prefix,
                conditions,
                is_in_band: is_frames && has_band,
            }));
        }
    }
    all
}

pub(super) fn rewrites(writes: &Values, kind: Kind) -> Rewrites {
    let (mut all, Term { value, mask, .. }) = (words(writes, kind), writes.get(Slot::Tci));
    all.extend(
        [(Field::Vlan, value & VLAN_ID, mask & VLAN_ID), (Field::VlanPcp, value >> 13, mask >> 13)]
            .into_iter()
            .filter_map(|own| word(own, kind)),
    );
    all.join(" ").parse().unwrap_or_default()
}

/// The engine's fields that hold `bits` of the header, each with its share of them.
pub(super) fn shares(bits: &Values) -> Vec<(Field, u128)> {
    let tag = bits.get(Slot::Tci).mask;
    let id = if tag & TAGGED == 0 { tag & VLAN_ID } else { VLAN_ID };
    let all = fields(bits).into_iter().map(|(field, _, mask)| (field, mask));
    all.chain([(Field::Vlan, id), (Field::VlanPcp, tag >> 13 & 7)])
        .filter(|&(_, mask)| mask != 0)
        .collect()
}

/// The ways in which a tag can match. The engine's `vlan` is zero without a tag, so no frame has a tag with that
/// identifier.
fn tags(Term { value, mask, .. }: Term) -> Vec<String> {
    let (id, id_mask) = (value & VLAN_ID, mask & VLAN_ID);
    let is_tagged = value != 0;
    let priority = word((Field::VlanPcp, value >> 13, mask >> 13), Kind::Frame)
        .filter(|_| is_tagged || mask & TAGGED == 0);
    let masked =
        |value: u128, mask: u128| word((Field::Vlan, value, mask), Kind::Frame).unwrap_or_default();
    let ids: Vec<String> = match (mask & TAGGED != 0, value & TAGGED != 0) {
        (true, false) => Vec::from_iter((!is_tagged).then(|| "vlan=0".to_owned())),
        _ if id != 0 || !is_tagged => vec![masked(id, id_mask)],
        _ if id_mask == 0 => vec!["vlan=1-4095".into()],
        _ => (0..12)
            .map(|at| 1 << at)
            .filter(|bit| id_mask & bit == 0)
            .map(|bit| masked(bit, id_mask | bit))
            .collect(),
    };
    ids.iter().map(|id| format!(" {id} {}", priority.as_deref().unwrap_or_default())).collect()
}

fn words(values: &Values, kind: Kind) -> Vec<String> {
    fields(values).into_iter().filter_map(|own| word(own, kind)).collect()
}

/// All but the tag and the type, each with its value and mask.
fn fields(values: &Values) -> Vec<(Field, u128, u128)> {
    let mut fields: Vec<(Field, u128, u128)> = Vec::new();
    for &Term { slot, value, mask } in values.terms() {
        let mut add = |field: Field, place: &dyn Fn(u128) -> u128| match fields
            .iter_mut()
            .find(|own| own.0 == field)
        {
            Some(own) => *own = (field, own.1 | place(value), own.2 | place(mask)),
            None => fields.push((field, place(value), place(mask))),
        };
        let whole = &|bits: u128| bits;
        match slot {
            Slot::Ipv4Dst | Slot::Ipv6Dst => add(Field::Dst, whole),
            Slot::Ipv4Src | Slot::Ipv6Src | Slot::ArpSpa => add(Field::Src, whole),
            Slot::ArpTpa => add(Field::Src, &|bits| bits << 32),
            Slot::ArpSha => add(Field::Src, &|bits| bits << 64),
            Slot::EthDst => add(Field::EthDst, whole),
            Slot::EthSrc => add(Field::EthSrc, whole),
            Slot::Proto | Slot::ArpOp => add(Field::Proto, &|bits| bits & 0xff),
            Slot::Tos => {
                add(Field::Dscp, &|bits| bits >> 2);
                add(Field::Ecn, &|bits| bits & 3);
            }
            Slot::Frag => add(Field::Frag, whole),
            Slot::Sport => add(Field::Sport, whole),
            Slot::Dport => add(Field::Dport, whole),
            Slot::TcpFlags => add(Field::TcpFlags, whole),
            Slot::IcmpType => add(Field::IcmpType, whole),
            Slot::IcmpCode => add(Field::IcmpCode, whole),
            Slot::Ttl => add(Field::Ttl, whole),
            Slot::Mark => add(Field::Mark, whole),
            // Neighbour discovery has no ports, so those are free to hold a digest of the address.
            Slot::NdTarget => {
                let digest = u128::from(super::digest(&value));
                fields.push((Field::Sport, digest >> 16, 0xffff));
                fields.push((Field::Dport, digest & 0xffff, 0xffff));
            }
            _ => {}
        }
    }
    fields
}

fn word((field, value, mask): (Field, u128, u128), kind: Kind) -> Option<String> {
    let show = |bits: u128| match field {
        Field::Dst | Field::Src => kind.address(bits).to_string(),
        Field::EthDst | Field::EthSrc => bits.to_be_bytes()[10..]
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<Vec<_>>()
            .join(":"),
        _ => bits.to_string(),
    };
    (mask != 0).then(|| format!("{field}={}/{}", show(value), show(mask)))
}
