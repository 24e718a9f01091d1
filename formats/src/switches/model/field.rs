//! OpenFlow's fields, by their names in `ovs-fields(7)`.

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
    Ttl,
    /// `pkt_mark`. It counts as part of the header, since it crosses a patch port.
    Mark,
    /// Any other field. Writing it has no effect here, and what is read from it is unknown.
    Other,
    InPort,
    /// No field: the number of some port that a packet once came in by.
    SomePort,
    TunId,
    TunSrc,
    TunDst,
    TunMetadata,
    Metadata,
    Registers0,
    Registers1,
    Registers2,
    Registers3,
    CtState,
    CtZone,
    CtMark,
    CtLabel,
    ConjId,
}

impl Slot {
    pub const COUNT: usize = Self::ConjId as usize + 1;
    pub const TUNNEL: [Self; 4] = [TunId, TunSrc, TunDst, TunMetadata];
    pub const REGISTERS: [Self; 5] = [Metadata, Registers0, Registers1, Registers2, Registers3];
    pub const CONNECTION: [Self; 4] = [CtState, CtZone, CtMark, CtLabel];

    /// Whether it is set anew when a packet comes in, and never leaves the switch.
    pub fn is_metadata(self) -> bool {
        self >= Self::InPort
    }

    pub fn is_tracked(self) -> bool {
        self != Self::Other
    }

    pub fn width(self) -> u32 {
        Spec::whole(self, 0).bits.width
    }

    /// Whether it is one of those that tell connections apart.
    pub fn is_in_tuple(self) -> bool {
        matches!(self, Ipv4Dst | Ipv4Src | Ipv6Dst | Ipv6Src | Sport | Dport)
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
    pub const SOME_PORT: Self = Self { slot: SomePort, offset: 0, width: 16, protocol: 0 };

    pub fn all_of(slot: Slot) -> Self {
        Self { slot, offset: 0, width: u128::BITS, protocol: 0 }
    }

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

#[derive(Clone, Copy, Debug)]
pub(crate) struct Spec {
    /// With spaces between them.
    names: &'static str,
    pub bits: Bits,
    pub syntax: Syntax,
    /// Those of its bits that count.
    pub usable: u128,
}

const fn spec(names: &'static str, slot: Slot, width: u32, syntax: Syntax) -> Spec {
    Spec { names, bits: Bits { slot, offset: 0, width, protocol: 0 }, syntax, usable: u128::MAX }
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
        let option = || numbered(&["tun_metadata", "NXM_NX_TUN_METADATA"]).filter(|&at| at < 64);
        listed()
            .or_else(|| {
                registers.into_iter().find_map(|(starts, width)| register(numbered(starts)?, width))
            })
            .or_else(|| option().map(|_| OTHER))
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
    Some(spec("", slot, width, Number).at(u128::BITS - width * (index % each + 1)))
}

use Slot::*;
use Syntax::{Flags, Ipv4, Ipv6, Mac, Number};

pub(crate) const OTHER: Spec = spec("other", Other, 128, Number);

const TCP_FLAGS: &[&str] =
    &["fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr", "ns", "[200]", "[400]", "[800]"];
const CT_STATES: &[&str] = &["new", "est", "rel", "rpl", "inv", "trk", "snat", "dnat"];

/// The first of a slot has all its bits.
#[rustfmt::skip]
const SPECS: &[Spec] = &[
    spec("in_port_oxm OXM_OF_IN_PORT", InPort, 32, Syntax::Port),
    spec("in_port NXM_OF_IN_PORT", InPort, 16, Syntax::Port),
    spec("metadata OXM_OF_METADATA", Metadata, 64, Number),
    spec("dl_dst eth_dst NXM_OF_ETH_DST OXM_OF_ETH_DST", EthDst, 48, Mac),
    spec("dl_src eth_src NXM_OF_ETH_SRC OXM_OF_ETH_SRC", EthSrc, 48, Mac),
    spec("dl_type eth_type NXM_OF_ETH_TYPE OXM_OF_ETH_TYPE", EthType, 16, Number),
    spec("vlan_tci NXM_OF_VLAN_TCI", Tci, 16, Number),
    spec("vlan_vid OXM_OF_VLAN_VID", Tci, 13, Number),
    spec("vlan_pcp OXM_OF_VLAN_PCP", Tci, 3, Number).at(13),
    Spec { usable: 0xfc, ..spec("nw_tos NXM_OF_IP_TOS", Tos, 8, Number) },
    spec("ip_dscp OXM_OF_IP_DSCP", Tos, 6, Number).at(2),
    spec("nw_ecn ip_ecn NXM_NX_IP_ECN OXM_OF_IP_ECN", Tos, 2, Number),
    spec("nw_proto ip_proto NXM_OF_IP_PROTO OXM_OF_IP_PROTO", Proto, 8, Number),
    spec("nw_src ip_src NXM_OF_IP_SRC OXM_OF_IPV4_SRC", Ipv4Src, 32, Ipv4),
    spec("nw_dst ip_dst NXM_OF_IP_DST OXM_OF_IPV4_DST", Ipv4Dst, 32, Ipv4),
    spec("tp_src", Sport, 16, Number),
    spec("tp_dst", Dport, 16, Number),
    spec("tcp_src NXM_OF_TCP_SRC OXM_OF_TCP_SRC", Sport, 16, Number).of(6),
    spec("tcp_dst NXM_OF_TCP_DST OXM_OF_TCP_DST", Dport, 16, Number).of(6),
    spec("udp_src NXM_OF_UDP_SRC OXM_OF_UDP_SRC", Sport, 16, Number).of(17),
    spec("udp_dst NXM_OF_UDP_DST OXM_OF_UDP_DST", Dport, 16, Number).of(17),
    spec("sctp_src OXM_OF_SCTP_SRC", Sport, 16, Number).of(132),
    spec("sctp_dst OXM_OF_SCTP_DST", Dport, 16, Number).of(132),
    spec("icmp_type icmpv6_type NXM_OF_ICMP_TYPE NXM_NX_ICMPV6_TYPE OXM_OF_ICMPV4_TYPE OXM_OF_ICMPV6_TYPE", IcmpType, 8, Number),
    spec("icmp_code icmpv6_code NXM_OF_ICMP_CODE NXM_NX_ICMPV6_CODE OXM_OF_ICMPV4_CODE OXM_OF_ICMPV6_CODE", IcmpCode, 8, Number),
    spec("arp_op NXM_OF_ARP_OP OXM_OF_ARP_OP", ArpOp, 16, Number),
    spec("arp_spa NXM_OF_ARP_SPA OXM_OF_ARP_SPA", ArpSpa, 32, Ipv4),
    spec("arp_tpa NXM_OF_ARP_TPA OXM_OF_ARP_TPA", ArpTpa, 32, Ipv4),
    spec("arp_sha NXM_NX_ARP_SHA OXM_OF_ARP_SHA", ArpSha, 48, Mac),
    spec("ipv6_src NXM_NX_IPV6_SRC OXM_OF_IPV6_SRC", Ipv6Src, 128, Ipv6),
    spec("ipv6_dst NXM_NX_IPV6_DST OXM_OF_IPV6_DST", Ipv6Dst, 128, Ipv6),
    spec("nd_target NXM_NX_ND_TARGET OXM_OF_IPV6_ND_TARGET", NdTarget, 128, Ipv6),
    spec("nw_frag ip_frag NXM_NX_IP_FRAG", Frag, 2, Syntax::Frag),
    spec("tcp_flags NXM_NX_TCP_FLAGS OXM_OF_TCP_FLAGS ONFOXM_ET_TCP_FLAGS", TcpFlags, 12, Flags(TCP_FLAGS)),
    spec("pkt_mark NXM_NX_PKT_MARK", Mark, 32, Number),
    spec("conj_id NXM_NX_CONJ_ID", ConjId, 32, Number),
    spec("ct_state NXM_NX_CT_STATE", CtState, 32, Flags(CT_STATES)),
    spec("ct_zone NXM_NX_CT_ZONE", CtZone, 16, Number),
    spec("ct_mark NXM_NX_CT_MARK", CtMark, 32, Number),
    spec("ct_label NXM_NX_CT_LABEL", CtLabel, 128, Number),
    spec("xxreg0", Registers0, 128, Number),
    spec("xxreg1", Registers1, 128, Number),
    spec("xxreg2", Registers2, 128, Number),
    spec("xxreg3", Registers3, 128, Number),
    spec("nw_ttl ip_ttl NXM_NX_IP_TTL", Ttl, 8, Number),
    spec("tun_id tunnel_id NXM_NX_TUN_ID OXM_OF_TUNNEL_ID", TunId, 64, Number),
    spec("tun_src NXM_NX_TUN_IPV4_SRC", TunSrc, 32, Ipv4),
    spec("tun_dst NXM_NX_TUN_IPV4_DST", TunDst, 32, Ipv4),
    spec("tun_metadata0 NXM_NX_TUN_METADATA0", TunMetadata, 128, Number),
    // A field that is not listed may steer a packet, so those that surely do not are.
    spec("ipv6_label NXM_NX_IPV6_LABEL OXM_OF_IPV6_FLABEL arp_tha NXM_NX_ARP_THA OXM_OF_ARP_THA nd_sll NXM_NX_ND_SLL \
        OXM_OF_IPV6_ND_SLL nd_tll NXM_NX_ND_TLL OXM_OF_IPV6_ND_TLL nd_reserved nd_options_type mpls_label OXM_OF_MPLS_LABEL \
        mpls_tc OXM_OF_MPLS_TC mpls_ttl NXM_NX_MPLS_TTL skb_priority tun_ipv6_src NXM_NX_TUN_IPV6_SRC tun_ipv6_dst \
        NXM_NX_TUN_IPV6_DST tun_flags NXM_NX_TUN_FLAGS tun_gbp_id NXM_NX_TUN_GBP_ID tun_gbp_flags NXM_NX_TUN_GBP_FLAGS tun_tos \
        tun_ttl tun_erspan_ver tun_erspan_idx tun_erspan_dir tun_erspan_hwid tun_gtpu_flags tun_gtpu_msgtype",
        Other, 128, Number),
    OTHER,
];
