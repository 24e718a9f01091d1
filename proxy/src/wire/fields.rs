//! OXM fields, by their names in `ovs-fields(7)`, and matches.

use std::borrow::Cow;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::LazyLock;

use deltanet_formats::live::{Field, Match};
use foldhash::HashMap;

use super::{Bytes, Decoded, ONF, hex};

/// A field's class, or its experimenter above those, and its number.
type Code = (u64, u8);

const NXM_OF: u64 = 0;
const NXM_NX: u64 = 1;
const BASIC: u64 = 0x8000;
const PACKET_REGISTERS: u64 = 0x8001;
const EXPERIMENTER: u64 = 0xffff;
const OF_ONF: u64 = (ONF as u64) << 16 | EXPERIMENTER;

/// Each with the number of the first of some fields that follow one another.
const NAMES: [(u64, u8, &str); 7] = [
    (
        BASIC,
        0,
        "in_port_oxm in_phy_port metadata eth_dst eth_src eth_type vlan_vid vlan_pcp ip_dscp nw_ecn nw_proto ip_src \
        ip_dst tcp_src tcp_dst udp_src udp_dst sctp_src sctp_dst icmp_type icmp_code arp_op arp_spa arp_tpa arp_sha \
        arp_tha ipv6_src ipv6_dst ipv6_label icmpv6_type icmpv6_code nd_target nd_sll nd_tll mpls_label mpls_tc \
        mpls_bos pbb_isid tun_id ipv6_exthdr",
    ),
    (BASIC, 42, "tcp_flags actset_output packet_type"),
    (OF_ONF, 42, "tcp_flags actset_output"),
    (
        NXM_OF,
        0,
        "in_port eth_dst eth_src eth_type vlan_tci nw_tos nw_proto ip_src ip_dst tcp_src tcp_dst udp_src udp_dst \
        icmp_type icmp_code arp_op arp_spa arp_tpa",
    ),
    (
        NXM_NX,
        16,
        "tun_id arp_sha arp_tha ipv6_src ipv6_dst icmpv6_type icmpv6_code nd_target nd_sll nd_tll ip_frag ipv6_label \
        nw_ecn nw_ttl mpls_ttl tun_src tun_dst pkt_mark tcp_flags dp_hash recirc_id conj_id tun_gbp_id tun_gbp_flags",
    ),
    (NXM_NX, 104, "tun_flags ct_state ct_zone ct_mark ct_label tun_ipv6_src tun_ipv6_dst"),
    (NXM_NX, 119, "ct_nw_proto ct_nw_src ct_nw_dst ct_ipv6_src ct_ipv6_dst ct_tp_src ct_tp_dst"),
];

/// The same for fields that are numbered, with their count.
const SERIES: [(u64, u8, &str, u8); 4] = [
    (NXM_NX, 0, "reg", 16),
    (NXM_NX, 40, "tun_metadata", 64),
    (NXM_NX, 111, "xxreg", 4),
    (PACKET_REGISTERS, 0, "xreg", 8),
];

#[derive(Clone)]
struct Named {
    name: String,
    field: Field,
}

impl Named {
    fn new(name: String) -> Self {
        Self { field: Field::named(&name), name }
    }
}

static KNOWN: LazyLock<HashMap<Code, Named>> = LazyLock::new(|| {
    let mut known = HashMap::default();
    for (class, first, names) in NAMES {
        let names = names.split(' ').map(|name| Named::new(name.to_owned()));
        known.extend(names.zip(first..).map(|(named, number)| ((class, number), named)));
    }
    for (class, first, name, count) in SERIES {
        known.extend((0..count).map(|at| ((class, first + at), Named::new(format!("{name}{at}")))));
    }
    known
});

fn named(code @ (class, number): Code) -> Cow<'static, Named> {
    let unknown = || Cow::Owned(Named::new(format!("oxm_{class:04x}_{number}")));
    KNOWN.get(&code).map_or_else(unknown, Cow::Borrowed)
}

/// A field, whether it has a mask, and the length of the value and the mask together.
fn header(bytes: &mut Bytes<'_>) -> Decoded<(Code, bool, usize)> {
    let (mut class, field, mut length) = (bytes.u16()?.into(), bytes.u8()?, bytes.u8()?);
    if class == EXPERIMENTER {
        class |= u64::from(bytes.u32()?) << 16;
        length = length.checked_sub(4).ok_or("an experimenter's field is too short")?;
    }
    Ok(((class, field >> 1), field & 1 != 0, length.into()))
}

/// A field with its value.
pub(super) struct Entry<'a> {
    code: Code,
    value: &'a [u8],
    mask: Option<&'a [u8]>,
}

impl<'a> Entry<'a> {
    pub fn read(bytes: &mut Bytes<'a>) -> Decoded<Self> {
        let (code, has_mask, length) = header(bytes)?;
        if length == 0 || has_mask && length % 2 == 1 {
            return Err(format!("the field {} has {length} bytes", named(code).name));
        }
        let (value, mask) = bytes.take(length)?.0.split_at(length / (1 + usize::from(has_mask)));
        Ok(Self { code, value, mask: has_mask.then_some(mask) })
    }

    /// `VALUE->FIELD` or `VALUE/MASK->FIELD`. `None` for a port that the words of a dump cannot name.
    pub fn assignment(&self) -> Option<String> {
        let name = &named(self.code).name;
        let mask = self.mask.filter(|mask| mask.iter().any(|&byte| byte != u8::MAX));
        let mask = mask.map(|mask| format!("/{}", value(name, mask))).unwrap_or_default();
        let value = match (self.code, self.value) {
            ((BASIC, 0), &[a, b, c, d]) => super::port(u32::from_be_bytes([a, b, c, d]))?,
            ((NXM_OF, 0), &[high, low]) => u16::from_be_bytes([high, low]).to_string(),
            _ => value(name, self.value),
        };
        Some(format!("{value}{mask}->{name}"))
    }
}

/// A value in the form that its field takes.
fn value(name: &str, bytes: &[u8]) -> String {
    let is_address =
        ["_src", "_dst", "_spa", "_tpa", "_target"].iter().any(|end| name.ends_with(end));
    match (bytes, <[u8; 16]>::try_from(bytes)) {
        (&[a, b, c, d], _) if is_address => Ipv4Addr::new(a, b, c, d).to_string(),
        (_, Ok(octets)) if is_address => Ipv6Addr::from(octets).to_string(),
        ([_, _, _, _, _, _], _) if !name.starts_with("tun_") => {
            Vec::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))).join(":")
        }
        _ => hex(bytes),
    }
}

/// The name of the field whose header comes next.
pub(super) fn name(bytes: &mut Bytes<'_>) -> Decoded<String> {
    Ok(named(header(bytes)?.0).name.clone())
}

pub(super) fn bits(name: &str, offset: u16, width: u16) -> Decoded<String> {
    let above = width.checked_sub(1).ok_or_else(|| format!("a part of {name} has no bit"))?;
    Ok(format!("{name}[{offset}..{}]", u32::from(offset) + u32::from(above)))
}

/// Some bits of the field whose header comes next, with their offset and their width in one number.
pub(super) fn packed_bits(bytes: &mut Bytes<'_>, packed: u16) -> Decoded<String> {
    bits(&name(bytes)?, packed >> 6, (packed & 0x3f) + 1)
}

fn entries<'a>(bytes: &mut Bytes<'a>) -> Decoded<Bytes<'a>> {
    match bytes.padded_item()? {
        (1, entries) => Ok(entries),
        (kind, _) => Err(format!("its match has the type {kind}, and not OXM")),
    }
}

pub(super) fn matched(bytes: &mut Bytes<'_>) -> Decoded<Match> {
    let (mut entries, mut all) = (entries(bytes)?, Match::default());
    while !entries.is_empty() {
        let Entry { code, value, mask } = Entry::read(&mut entries)?;
        all.add(&named(code).field, value, mask).map_err(|error| error.to_string())?;
    }
    Ok(all)
}

/// The port that a packet-in's match gives.
pub(super) fn in_port(bytes: &mut Bytes<'_>) -> Decoded<Option<u32>> {
    let mut entries = entries(bytes)?;
    while !entries.is_empty() {
        if let Entry { code: (BASIC, 0), value, .. } = Entry::read(&mut entries)? {
            return Bytes(value).u32().map(Some);
        }
    }
    Ok(None)
}
