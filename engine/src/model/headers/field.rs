//! The fields, and where each lies in a header.

use std::fmt;

use crate::model::address::Family;

/// A field of a packet's header. Fields are independent: a port says nothing about the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Field {
    /// `dst`, the destination address.
    Dst,
    /// `src`, the source address, of the same family.
    Src,
    /// `proto`, the IP protocol.
    Proto,
    /// `sport`, the source port.
    Sport,
    /// `dport`, the destination port.
    Dport,
    /// `dscp`, the six bits of differentiated services.
    Dscp,
    /// `mark`, 32 bits that a device attaches to the packet.
    Mark,
    /// `vlan`, the twelve bits of the VLAN identifier.
    Vlan,
    /// `eth_src`, the source MAC address.
    EthSrc,
    /// `eth_dst`, the destination MAC address.
    EthDst,
    /// `eth_type`, the EtherType.
    EthType,
    /// `icmp_type`, the type of an ICMP or ICMPv6 message.
    IcmpType,
    /// `icmp_code`, its code.
    IcmpCode,
    /// `ecn`, the two bits of explicit congestion notification.
    Ecn,
    /// `frag`: 0 for a whole IP packet, 1 for a first fragment and 3 for a later one.
    Frag,
    /// `tcp_flags`, twelve bits with FIN as the lowest.
    TcpFlags,
    /// `vlan_pcp`, the three bits of a VLAN tag's priority.
    VlanPcp,
    /// `ttl`, the time to live or hop limit. No hop lowers it, so it hides no loop.
    Ttl,
}

/// A header is this many words. An address fills one from the top, whatever its family.
pub(crate) const WORDS: usize = 4;

/// A bit's position in a header, which is also its place in the order of a decision diagram.
pub(crate) type Position = u32;

impl Field {
    /// Every field.
    pub const ALL: &[Self] = &[
        Self::Dst,
        Self::Src,
        Self::Proto,
        Self::Sport,
        Self::Dport,
        Self::Dscp,
        Self::Mark,
        Self::Vlan,
        Self::EthSrc,
        Self::EthDst,
        Self::EthType,
        Self::IcmpType,
        Self::IcmpCode,
        Self::Ecn,
        Self::Frag,
        Self::TcpFlags,
        Self::VlanPcp,
        Self::Ttl,
    ];

    /// The name in conditions and rewrites.
    pub fn name(self) -> &'static str {
        self.layout().0
    }

    /// The name, the first bit and the width. Ports take few values and sources many, so diagrams are
    /// smallest with the ports first.
    fn layout(self) -> (&'static str, Position, u32) {
        match self {
            Self::Dst => ("dst", 0, 128),
            Self::Proto => ("proto", 128, 8),
            Self::Dport => ("dport", 136, 16),
            Self::Sport => ("sport", 152, 16),
            Self::Dscp => ("dscp", 168, 6),
            Self::Mark => ("mark", 174, 32),
            Self::Vlan => ("vlan", 206, 12),
            Self::EthType => ("eth_type", 218, 16),
            Self::IcmpType => ("icmp_type", 234, 8),
            Self::IcmpCode => ("icmp_code", 242, 8),
            Self::Ecn => ("ecn", 250, 2),
            Self::Frag => ("frag", 252, 2),
            Self::Src => ("src", 256, 128),
            Self::EthSrc => ("eth_src", 384, 48),
            Self::EthDst => ("eth_dst", 432, 48),
            Self::TcpFlags => ("tcp_flags", 480, 12),
            Self::VlanPcp => ("vlan_pcp", 492, 3),
            Self::Ttl => ("ttl", 495, 8),
        }
    }

    pub(crate) fn start(self) -> Position {
        self.layout().1
    }

    /// How many bits it has. An address has 128, of which IPv4 uses 32.
    pub fn width(self) -> u32 {
        self.layout().2
    }

    pub(crate) fn is_address(self) -> bool {
        matches!(self, Self::Dst | Self::Src)
    }

    /// The largest value.
    pub(crate) fn all_ones(self) -> u128 {
        u128::MAX >> (u128::BITS - self.width())
    }

    /// The bits that the field has in a packet of this family.
    pub(crate) fn bits_in(self, family: Option<Family>) -> u128 {
        match family {
            Some(family) if self.is_address() => family.align(u128::MAX),
            _ => self.all_ones(),
        }
    }

    /// The word that holds the field, and how far up in it the field lies.
    pub(crate) fn place(self) -> (usize, u32) {
        let start = self.start();
        ((start / u128::BITS) as usize, u128::BITS - start % u128::BITS - self.width())
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
