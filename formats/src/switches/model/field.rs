//! OpenFlow's fields, by their names in `ovs-fields(7)` and their numbers on the wire.

/// A word of a packet's header or of its metadata. Several fields may share one.
///
/// The first few are those that flows differ in most, since a table sorts by them in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Slot {
    EthType,
    Ipv4Dst,
    Ipv6Dst,
    EthDst,
    EthSrc,
    /// A VLAN tag's priority, a bit for its presence, and its identifier.
    Tci,
    Ipv4Src,
    Ipv6Src,
    Proto,
    Tos,
    Frag,
    Sport,
    Dport,
    TcpFlags,
    IcmpType,
    IcmpCode,
    ArpOp,
    ArpSpa,
    ArpTpa,
    ArpSha,
    NdTarget,
    /// Any other field of the header. Writing it has no effect here, and reading it cannot be modelled.
    Other,
    Tunnel,
    InPort,
    Metadata,
    Registers0,
    Registers1,
    Registers2,
    Registers3,
    Mark,
    CtState,
    CtZone,
    CtMark,
    CtLabel,
    ConjId,
}

impl Slot {
    pub const COUNT: usize = Self::ConjId as usize + 1;

    /// Whether it is zero, or the port, when a packet comes in, and never leaves the switch.
    pub fn is_metadata(self) -> bool {
        self >= Self::InPort
    }

    pub fn is_tracked(self) -> bool {
        !matches!(self, Self::Other | Self::Tunnel)
    }
}

/// The bit of [`Slot::Tci`] that says that there is a tag.
pub(crate) const TAGGED: u128 = 0x1000;
pub(crate) const VLAN_ID: u128 = 0xfff;

/// Some neighbouring bits of a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Bits {
    pub slot: Slot,
    pub offset: u32,
    pub width: u32,
    /// The one IP protocol whose packets have these bits, or zero.
    pub protocol: u8,
}

impl Bits {
    pub fn ones(self) -> u128 {
        u128::MAX >> (u128::BITS - self.width)
    }

    pub fn mask(self) -> u128 {
        self.ones() << self.offset
    }

    pub fn part(self, offset: u32, width: u32) -> Option<Self> {
        let fits = width > 0 && offset.checked_add(width)? <= self.width;
        fits.then(|| Self { offset: self.offset + offset, width, ..self })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    Number,
    Mac,
    Ipv4,
    Ipv6,
    Port,
    /// Names for the bits, from the lowest up.
    Flags(&'static [&'static str]),
    Frag,
}

/// A field's class and number in an OXM header.
pub(crate) type Code = (u16, u8);

const NXM_OF: u16 = 0;
const NXM_NX: u16 = 1;
const BASIC: u16 = 0x8000;
const PACKET_REGISTERS: u16 = 0x8001;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Spec {
    /// With spaces between them.
    names: &'static str,
    codes: &'static [Code],
    pub bits: Bits,
    pub syntax: Syntax,
    /// Those of its bits that count.
    pub usable: u128,
}

const fn spec(
    names: &'static str,
    codes: &'static [Code],
    slot: Slot,
    width: u32,
    syntax: Syntax,
) -> Spec {
    Spec {
        names,
        codes,
        bits: Bits { slot, offset: 0, width, protocol: 0 },
        syntax,
        usable: u128::MAX,
    }
}

impl Spec {
    const fn at(self, offset: u32) -> Self {
        Self { bits: Bits { offset, ..self.bits }, ..self }
    }

    const fn of(self, protocol: u8) -> Self {
        Self { bits: Bits { protocol, ..self.bits }, ..self }
    }

    pub fn name(&self) -> &'static str {
        self.names.split(' ').next().unwrap_or_default()
    }

    pub fn named(name: &str) -> Option<Self> {
        let numbered = |starts: &[&str]| {
            starts.iter().find_map(|start| name.strip_prefix(start)?.parse::<u8>().ok())
        };
        let registers = [
            (&["reg", "NXM_NX_REG"], 32),
            (&["xreg", "OXM_OF_PKT_REG"], 64),
            (&["xxreg", "NXM_NX_XXREG"], 128),
        ];
        let listed =
            || SPECS.iter().copied().find(|spec| spec.names.split(' ').any(|own| own == name));
        let is_of_tunnel = name.starts_with("tun") || name.contains("_TUN");
        listed()
            .or_else(|| {
                registers.into_iter().find_map(|(starts, width)| register(numbered(starts)?, width))
            })
            .or(is_of_tunnel.then_some(TUNNEL))
    }

    pub fn coded(code: Code) -> Option<Self> {
        match code {
            (NXM_NX, index @ 0..16) => register(index, 32),
            (PACKET_REGISTERS, index) => register(index, 64),
            (NXM_NX, index @ 111..115) => register(index - 111, 128),
            (BASIC, 38) | (NXM_NX, 16 | 31 | 32 | 38..=104 | 109 | 110) => Some(TUNNEL),
            _ => SPECS.iter().copied().find(|spec| spec.codes.contains(&code)),
        }
    }

    /// A field of just these bits.
    pub fn of_bits(bits: Bits) -> Self {
        Self { bits, usable: u128::MAX, ..Self::whole(bits.slot, 0) }
    }

    /// The field that has all of a slot.
    pub fn whole(slot: Slot, protocol: u8) -> Self {
        let fits = |spec: &&Spec| spec.bits.slot == slot && spec.bits.protocol == protocol;
        SPECS.iter().find(fits).copied().unwrap_or(OTHER)
    }
}

/// `reg0` is the top of `xreg0`, which is the top of `xxreg0`.
fn register(index: u8, width: u32) -> Option<Spec> {
    let (index, each) = (u32::from(index), u128::BITS / width);
    let slot = *[Registers0, Registers1, Registers2, Registers3].get((index / each) as usize)?;
    Some(spec("", &[], slot, width, Number).at(u128::BITS - width * (index % each + 1)))
}

use Slot::*;
use Syntax::{Flags, Ipv4, Ipv6, Mac, Number};

pub(crate) const OTHER: Spec = spec("other", &[], Other, 128, Number);
const TUNNEL: Spec = spec("tun_id", &[], Tunnel, 128, Number);

const TCP_FLAGS: &[&str] =
    &["fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr", "ns", "[200]", "[400]", "[800]"];
const CT_STATES: &[&str] = &["new", "est", "rel", "rpl", "inv", "trk", "snat", "dnat"];

/// The first of a slot has all its bits.
#[rustfmt::skip]
const SPECS: [Spec; 47] = [
    spec("in_port_oxm OXM_OF_IN_PORT", &[(BASIC, 0)], InPort, 32, Syntax::Port),
    spec("in_port NXM_OF_IN_PORT", &[(NXM_OF, 0)], InPort, 16, Syntax::Port),
    spec("metadata OXM_OF_METADATA", &[(BASIC, 2)], Metadata, 64, Number),
    spec("dl_dst eth_dst NXM_OF_ETH_DST OXM_OF_ETH_DST", &[(BASIC, 3), (NXM_OF, 1)], EthDst, 48, Mac),
    spec("dl_src eth_src NXM_OF_ETH_SRC OXM_OF_ETH_SRC", &[(BASIC, 4), (NXM_OF, 2)], EthSrc, 48, Mac),
    spec("dl_type eth_type NXM_OF_ETH_TYPE OXM_OF_ETH_TYPE", &[(BASIC, 5), (NXM_OF, 3)], EthType, 16, Number),
    spec("vlan_tci NXM_OF_VLAN_TCI", &[(NXM_OF, 4)], Tci, 16, Number),
    spec("vlan_vid OXM_OF_VLAN_VID", &[(BASIC, 6)], Tci, 13, Number),
    spec("vlan_pcp OXM_OF_VLAN_PCP", &[(BASIC, 7)], Tci, 3, Number).at(13),
    Spec { usable: 0xfc, ..spec("nw_tos NXM_OF_IP_TOS", &[(NXM_OF, 5)], Tos, 8, Number) },
    spec("ip_dscp OXM_OF_IP_DSCP", &[(BASIC, 8)], Tos, 6, Number).at(2),
    spec("nw_ecn ip_ecn NXM_NX_IP_ECN OXM_OF_IP_ECN", &[(BASIC, 9), (NXM_NX, 28)], Tos, 2, Number),
    spec("nw_proto ip_proto NXM_OF_IP_PROTO OXM_OF_IP_PROTO", &[(BASIC, 10), (NXM_OF, 6)], Proto, 8, Number),
    spec("nw_src ip_src NXM_OF_IP_SRC OXM_OF_IPV4_SRC", &[(BASIC, 11), (NXM_OF, 7)], Ipv4Src, 32, Ipv4),
    spec("nw_dst ip_dst NXM_OF_IP_DST OXM_OF_IPV4_DST", &[(BASIC, 12), (NXM_OF, 8)], Ipv4Dst, 32, Ipv4),
    spec("tp_src", &[], Sport, 16, Number),
    spec("tp_dst", &[], Dport, 16, Number),
    spec("tcp_src NXM_OF_TCP_SRC OXM_OF_TCP_SRC", &[(BASIC, 13), (NXM_OF, 9)], Sport, 16, Number).of(6),
    spec("tcp_dst NXM_OF_TCP_DST OXM_OF_TCP_DST", &[(BASIC, 14), (NXM_OF, 10)], Dport, 16, Number).of(6),
    spec("udp_src NXM_OF_UDP_SRC OXM_OF_UDP_SRC", &[(BASIC, 15), (NXM_OF, 11)], Sport, 16, Number).of(17),
    spec("udp_dst NXM_OF_UDP_DST OXM_OF_UDP_DST", &[(BASIC, 16), (NXM_OF, 12)], Dport, 16, Number).of(17),
    spec("sctp_src OXM_OF_SCTP_SRC", &[(BASIC, 17)], Sport, 16, Number).of(132),
    spec("sctp_dst OXM_OF_SCTP_DST", &[(BASIC, 18)], Dport, 16, Number).of(132),
    spec("icmp_type icmpv6_type NXM_OF_ICMP_TYPE NXM_NX_ICMPV6_TYPE OXM_OF_ICMPV4_TYPE OXM_OF_ICMPV6_TYPE", &[(BASIC, 19), (BASIC, 29), (NXM_OF, 13), (NXM_NX, 21)], IcmpType, 8, Number),
    spec("icmp_code icmpv6_code NXM_OF_ICMP_CODE NXM_NX_ICMPV6_CODE OXM_OF_ICMPV4_CODE OXM_OF_ICMPV6_CODE", &[(BASIC, 20), (BASIC, 30), (NXM_OF, 14), (NXM_NX, 22)], IcmpCode, 8, Number),
    spec("arp_op NXM_OF_ARP_OP OXM_OF_ARP_OP", &[(BASIC, 21), (NXM_OF, 15)], ArpOp, 16, Number),
    spec("arp_spa NXM_OF_ARP_SPA OXM_OF_ARP_SPA", &[(BASIC, 22), (NXM_OF, 16)], ArpSpa, 32, Ipv4),
    spec("arp_tpa NXM_OF_ARP_TPA OXM_OF_ARP_TPA", &[(BASIC, 23), (NXM_OF, 17)], ArpTpa, 32, Ipv4),
    spec("arp_sha NXM_NX_ARP_SHA OXM_OF_ARP_SHA", &[(BASIC, 24), (NXM_NX, 17)], ArpSha, 48, Mac),
    spec("ipv6_src NXM_NX_IPV6_SRC OXM_OF_IPV6_SRC", &[(BASIC, 26), (NXM_NX, 19)], Ipv6Src, 128, Ipv6),
    spec("ipv6_dst NXM_NX_IPV6_DST OXM_OF_IPV6_DST", &[(BASIC, 27), (NXM_NX, 20)], Ipv6Dst, 128, Ipv6),
    spec("nd_target NXM_NX_ND_TARGET OXM_OF_IPV6_ND_TARGET", &[(BASIC, 31), (NXM_NX, 23)], NdTarget, 128, Ipv6),
    spec("nw_frag ip_frag NXM_NX_IP_FRAG", &[(NXM_NX, 26)], Frag, 2, Syntax::Frag),
    spec("tcp_flags NXM_NX_TCP_FLAGS OXM_OF_TCP_FLAGS ONFOXM_ET_TCP_FLAGS", &[(BASIC, 42), (NXM_NX, 34)], TcpFlags, 12, Flags(TCP_FLAGS)),
    spec("pkt_mark NXM_NX_PKT_MARK", &[(NXM_NX, 33)], Mark, 32, Number),
    spec("conj_id NXM_NX_CONJ_ID", &[(NXM_NX, 37)], ConjId, 32, Number),
    spec("ct_state NXM_NX_CT_STATE", &[(NXM_NX, 105)], CtState, 32, Flags(CT_STATES)),
    spec("ct_zone NXM_NX_CT_ZONE", &[(NXM_NX, 106)], CtZone, 16, Number),
    spec("ct_mark NXM_NX_CT_MARK", &[(NXM_NX, 107)], CtMark, 32, Number),
    spec("ct_label NXM_NX_CT_LABEL", &[(NXM_NX, 108)], CtLabel, 128, Number),
    spec("xxreg0", &[], Registers0, 128, Number),
    spec("xxreg1", &[], Registers1, 128, Number),
    spec("xxreg2", &[], Registers2, 128, Number),
    spec("xxreg3", &[], Registers3, 128, Number),
    // A field that is not listed may steer a packet, so those that surely do not are.
    spec("nw_ttl ip_ttl NXM_NX_IP_TTL ipv6_label NXM_NX_IPV6_LABEL OXM_OF_IPV6_FLABEL arp_tha NXM_NX_ARP_THA OXM_OF_ARP_THA \
        nd_sll NXM_NX_ND_SLL OXM_OF_IPV6_ND_SLL nd_tll NXM_NX_ND_TLL OXM_OF_IPV6_ND_TLL nd_reserved nd_options_type mpls_label \
        OXM_OF_MPLS_LABEL mpls_tc OXM_OF_MPLS_TC mpls_ttl NXM_NX_MPLS_TTL skb_priority",
        &[(NXM_NX, 29), (BASIC, 28), (NXM_NX, 27), (BASIC, 25), (NXM_NX, 18), (BASIC, 32), (NXM_NX, 24), (BASIC, 33), (NXM_NX, 25), (BASIC, 34), (BASIC, 35), (NXM_NX, 30)],
        Other, 128, Number),
    OTHER,
    TUNNEL,
];
