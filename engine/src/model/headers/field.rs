//! The fields, and where each lies in a header.

use std::fmt;

use crate::model::address::Family;

/// How the values of a field are read and written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Notation {
    /// An IP address, of the packet's family.
    Address,
    Mac,
    /// A name such as `tcp`, or a number.
    Protocol,
    Hexadecimal,
    /// A number, of which a block reads best as a range.
    Counting,
    /// A number, of which a block reads best as `VALUE/MASK`.
    Number,
}

macro_rules! fields {
    ($($(#[$doc:meta])* $field:ident = $layout:expr,)*) => {
        /// A field of a packet's header. Fields are independent: a port says nothing about the protocol.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Field {
            $($(#[$doc])* $field,)*
        }

        impl Field {
            /// Every field.
            pub const ALL: &[Self] = &[$(Self::$field,)*];

            const fn layout(self) -> (&'static str, Position, u32, Notation) {
                use Notation::*;
                match self {
                    $(Self::$field => $layout,)*
                }
            }
        }
    };
}

// Each field's name, first bit, width and notation. A new one needs a row at the end, and bits that no other has: 254 to
// 255 and 503 to 511 are free, and past those `WORDS` has to grow, with every header. Ports take few values and sources
// many, so diagrams are smallest with the bits of the ports first.
fields! {
    /// `dst`, the destination address.
    Dst = ("dst", 0, 128, Address),
    /// `src`, the source address, of the same family.
    Src = ("src", 256, 128, Address),
    /// `proto`, the IP protocol.
    Proto = ("proto", 128, 8, Protocol),
    /// `sport`, the source port.
    Sport = ("sport", 152, 16, Counting),
    /// `dport`, the destination port.
    Dport = ("dport", 136, 16, Counting),
    /// `dscp`, the six bits of differentiated services.
    Dscp = ("dscp", 168, 6, Number),
    /// `mark`, 32 bits that a device attaches to the packet.
    Mark = ("mark", 174, 32, Number),
    /// `vlan`, the twelve bits of the VLAN identifier.
    Vlan = ("vlan", 206, 12, Counting),
    /// `eth_src`, the source MAC address.
    EthSrc = ("eth_src", 384, 48, Mac),
    /// `eth_dst`, the destination MAC address.
    EthDst = ("eth_dst", 432, 48, Mac),
    /// `eth_type`, the EtherType.
    EthType = ("eth_type", 218, 16, Hexadecimal),
    /// `icmp_type`, the type of an ICMP or ICMPv6 message.
    IcmpType = ("icmp_type", 234, 8, Number),
    /// `icmp_code`, its code.
    IcmpCode = ("icmp_code", 242, 8, Number),
    /// `ecn`, the two bits of explicit congestion notification.
    Ecn = ("ecn", 250, 2, Number),
    /// `frag`: 0 for a whole IP packet, 1 for a first fragment and 3 for a later one.
    Frag = ("frag", 252, 2, Number),
    /// `tcp_flags`, twelve bits with FIN as the lowest.
    TcpFlags = ("tcp_flags", 480, 12, Number),
    /// `vlan_pcp`, the three bits of a VLAN tag's priority.
    VlanPcp = ("vlan_pcp", 492, 3, Number),
    /// `ttl`, the time to live or hop limit. No hop lowers it, so it hides no loop.
    Ttl = ("ttl", 495, 8, Counting),
}

const _: () = {
    let (mut taken, mut at) = ([0_u128; WORDS], 0);
    while at < Field::ALL.len() {
        let (_, start, width, _) = Field::ALL[at].layout();
        let (word, offset) = ((start / u128::BITS) as usize, start % u128::BITS);
        assert!(word < WORDS, "a field lies past the end of the header: raise `WORDS`");
        assert!(
            offset + width <= u128::BITS,
            "a field lies in two words: start it at the next multiple of 128"
        );
        let bits = u128::MAX >> (u128::BITS - width) << offset;
        assert!(taken[word] & bits == 0, "two fields share a bit");
        (taken[word], at) = (taken[word] | bits, at + 1);
    }
};

/// A header is this many words. An address fills one from the top, whatever its family.
pub(crate) const WORDS: usize = 4;

/// A bit's position in a header, which is also its place in the order of a decision diagram.
pub(crate) type Position = u32;

impl Field {
    /// The name in conditions and rewrites.
    pub fn name(self) -> &'static str {
        self.layout().0
    }

    pub(crate) fn start(self) -> Position {
        self.layout().1
    }

    /// How many bits it has. An address has 128, of which IPv4 uses 32.
    pub fn width(self) -> u32 {
        self.layout().2
    }

    pub(crate) fn notation(self) -> Notation {
        self.layout().3
    }

    pub(crate) fn is_address(self) -> bool {
        self.notation() == Notation::Address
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
