//! What a policy rule or a filter asks of a packet.

use std::net::IpAddr;

use deltanet_engine::{Conditions, Field, PacketSet};
use ipnet::IpNet;

use super::{Family, number};

/// Some values of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::routers) enum Values {
    Range(u128, u128),
    Masked { value: u128, mask: u128 },
}

impl Values {
    pub fn one(value: impl Into<u128>) -> Self {
        let value: u128 = value.into();
        Self::Range(value, value)
    }

    pub fn contains(self, candidate: u128) -> bool {
        match self {
            Self::Range(low, high) => (low..=high).contains(&candidate),
            Self::Masked { value, mask } => candidate & mask == value,
        }
    }

    /// The DSCP values that a type of service selects. For IPv4, Linux looks at only three bits.
    pub fn of_tos(tos: u8, family: Family) -> Self {
        let mask: u128 = if family == Family::V4 { 0x07 } else { 0x3f };
        Self::Masked { value: u128::from(tos >> 2), mask }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::routers) enum Atom {
    Family(Family),
    Field(Field, Values),
    /// The name of the interface that the packet came in by. A last `*` stands for any rest.
    Input(String),
    /// The same for the one that it leaves by.
    Output(String),
    Connection(Connection),
    /// Fails for a packet without a connection.
    ConnectionMark(Values),
    /// The field as it was before any translation. Fails for a packet without a connection.
    Original(Field, Values),
    /// What the routing tables make of the address in this field, on any interface or on one.
    AddressType(Field, AddressType, Option<Direction>),
    /// How the frame was addressed: `Unicast`, `Broadcast` or `Multicast`.
    PacketType(AddressType),
    Route(RouteTest),
    /// The frame is an ARP message.
    Arp,
}

/// What connection tracking says of the first packet of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) enum Connection {
    New,
    /// Tracking has not seen it yet.
    Invalid,
    /// It is kept from tracking.
    Untracked,
    SourceTranslated,
    DestinationTranslated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) enum AddressType {
    Unicast,
    Local,
    Broadcast,
    Anycast,
    Multicast,
}

/// One of the two interfaces of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::routers) enum Direction {
    Input,
    Output,
}

/// That a unicast route leads to the address in `field`. For the source, this is the reverse path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::routers) struct RouteTest {
    pub field: Field,
    /// Whether policy rules see the packet's mark, or zero.
    pub uses_mark: bool,
    /// The interface that the route has to use. `None` for any.
    pub by: Option<Direction>,
    /// Whether one of the router's own addresses passes too.
    pub accepts_local: bool,
}

impl Atom {
    pub fn is_about_connection(&self) -> bool {
        matches!(self, Self::Connection(_) | Self::ConnectionMark(_) | Self::Original(..))
    }

    /// That the address in `field` lies between two of one family.
    pub fn between(field: Field, low: IpAddr, high: IpAddr) -> Vec<Self> {
        vec![
            Self::Family(Family::of(low)),
            Self::Field(field, Values::Range(number(low), number(high))),
        ]
    }

    pub fn within(field: Field, prefix: IpNet) -> Vec<Self> {
        Self::between(field, prefix.network(), prefix.broadcast())
    }
}

/// Holds if all atoms of some alternative do, or the opposite.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::routers) struct Test {
    pub any: Vec<Vec<Atom>>,
    pub is_negated: bool,
}

impl Test {
    pub fn all(atoms: Vec<Atom>) -> Self {
        Self { any: vec![atoms], is_negated: false }
    }

    pub fn constant(holds: bool) -> Self {
        Self::all(Vec::new()).negated(!holds)
    }

    pub fn negated(self, negates: bool) -> Self {
        Self { is_negated: self.is_negated != negates, ..self }
    }

    pub fn atoms(&self) -> impl Iterator<Item = &Atom> {
        self.any.iter().flatten()
    }
}

/// A protocol's number, by any name that the engine knows, or that `ip` makes up.
pub(in crate::routers) fn protocol_by_name(name: &str) -> Option<u8> {
    let name = match name.strip_prefix("ipproto-").unwrap_or(name) {
        "ipencap" => "4",
        "ipv6" => "41",
        "comp" | "ipcomp" => "108",
        "ospfigp" => "ospf",
        other if other.contains(|c: char| c.is_whitespace() || c == '/') => return None,
        other => other,
    };
    let conditions: Conditions = format!("proto={name}").parse().ok()?;
    PacketSet::matching(&conditions).example()?.get(Field::Proto).try_into().ok()
}

/// `cs1`, `af21`, `ef` and the like.
pub(in crate::routers) fn dscp_by_name(name: &str) -> Option<u8> {
    match name.to_ascii_lowercase().as_bytes() {
        [b'c', b's', class @ b'0'..=b'7'] => Some((class - b'0') * 8),
        [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
            Some((class - b'0') * 8 + (drop - b'0') * 2)
        }
        b"be" | b"df" | b"default" => Some(0),
        b"lephb" => Some(1),
        b"va" => Some(44),
        b"ef" => Some(46),
        _ => None,
    }
}
