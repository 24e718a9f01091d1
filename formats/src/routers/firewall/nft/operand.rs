//! What an nftables rule looks at, and the values that it compares that with.

use deltanet_engine::Field;

use super::shape::{Value, bare, inside, known, name_of, tagged};
use crate::routers::firewall::names::{
    SYN, TCP_FLAGS, icmp_code, icmp_message, integer, is_among, look_up, port, protocol_number,
};
use crate::routers::firewall::steps::{protocol, test};
use crate::routers::model::{
    Atom, Connection, Direction, Family, RouteTest, Step, Values, dscp_by_name, number, parse_net,
};
use crate::routers::show::Json;

const STATES: &str = "1 invalid, 2 established, 4 related, 8 new, 64 untracked";
const STATUSES: &str =
    "1 expected, 2 seen-reply, 4 assured, 8 confirmed, 16 snat, 32 dnat, 512 dying";

pub(super) struct Operand {
    pub kind: Kind,
    /// What a packet has to be in order to have it. Otherwise the rule ends, even if the comparison is negated.
    pub needs: Vec<Atom>,
    pub mask: Option<u128>,
}

pub(super) enum Kind {
    Field(Field),
    /// The field before any translation.
    Original(Field),
    ConnectionMark,
    /// A number that follows from what is known of a first packet: the names of its values, and each case.
    Cases(&'static str, Vec<(Vec<Atom>, u128)>),
    Status,
    Several(Vec<Operand>),
    /// With whether it is compared by index.
    Interface(Direction, bool),
    Family,
    PacketType,
    AddressType(Field, Option<Direction>),
    /// Whether a route exists.
    Route(RouteTest),
    /// Any number from the first to the second, as from `numgen`.
    Random(u128, u128),
}

pub(super) fn largest(field: Field) -> u128 {
    match field {
        Field::Dscp => 0x3f,
        Field::Proto | Field::IcmpType | Field::IcmpCode | Field::Ttl => 0xff,
        Field::Sport | Field::Dport => 0xffff,
        Field::Mark => 0xffff_ffff,
        _ => u128::MAX,
    }
}

/// What a packet has to be in order to have a header.
pub(super) fn header(name: &str) -> Option<Vec<Atom>> {
    Some(match name {
        "ip" => vec![Atom::Family(Family::V4)],
        "ip6" => vec![Atom::Family(Family::V6)],
        "icmp" => vec![Atom::Family(Family::V4), protocol(1)],
        "icmpv6" => vec![Atom::Family(Family::V6), protocol(58)],
        "arp" => vec![Atom::Arp],
        "th" | "ether" => Vec::new(),
        _ if is_among(name, "tcp udp udplite sctp dccp igmp esp ah comp gre") => {
            vec![protocol(protocol_number(name)?)]
        }
        _ => return None,
    })
}

/// What a packet has to be in order to have some value, even if that is not modelled.
pub(super) fn needs_of(expression: &Value) -> Vec<Step> {
    let needs = match tagged(expression) {
        Some(("payload", value)) => value.text("protocol").and_then(header),
        Some(("tcp option", value)) if value.has("field") => header("tcp"),
        Some(("&" | "concat", parts)) => {
            let is_list = matches!(parts, Json::List(_));
            return parts.items().iter().filter(|_| is_list).flat_map(needs_of).collect();
        }
        _ => None,
    };
    Vec::from_iter(needs.filter(|own| !own.is_empty()).map(|needs| test(vec![needs], false)))
}

impl Operand {
    pub fn of(expression: &Value) -> Result<Self, String> {
        let unknown = || format!("it tests {}", name_of(expression));
        let (kind, value) = tagged(expression).ok_or_else(unknown)?;
        let found = match kind {
            "payload" => Self::payload(known(value, "protocol field base offset len")?),
            "meta" => known(value, "key")?.text("key").and_then(Self::meta),
            "ct" => Self::connection(known(value, "key dir family")?),
            "fib" => Self::route(known(value, "result flags")?),
            "numgen" => Self::random(known(value, "mode mod offset")?)
                .filter(|_| value.text("mode").is_some_and(|own| is_among(own, "inc random"))),
            "jhash" | "symhash" => {
                value.get("expr").map(Self::of).transpose()?;
                Self::random(known(value, "mod offset seed expr")?)
            }
            // A first packet is no fragment, and has no routing header.
            "exthdr" => (known(value, "name field")?.text("name"))
                .filter(|name| is_among(name, "frag rt rt0 rt2 srh"))
                .map(|_| Vec::from_iter((!value.has("field")).then_some((Vec::new(), 0))))
                .filter(|_| value.text("field").is_none_or(|own| is_among(own, EXTENSION_FIELDS)))
                .map(|cases| Self::new(Kind::Cases("", cases), vec![Atom::Family(Family::V6)])),
            "concat" => {
                let all: Vec<Self> =
                    value.items().iter().map(Self::of).collect::<Result<_, _>>()?;
                let needs = all.iter().flat_map(|own| own.needs.clone()).collect();
                Some(Self::new(Kind::Several(all), needs))
            }
            "&" => match value.items() {
                [inner, mask] => Some(Self::masked(inner, mask)?),
                _ => None,
            },
            _ => None,
        };
        found.ok_or_else(unknown)
    }

    fn new(kind: Kind, needs: Vec<Atom>) -> Self {
        Self { kind, needs, mask: None }
    }

    fn masked(inner: &Value, mask: &Value) -> Result<Self, String> {
        let offset = inside(inner, "payload").filter(|own| own.text("field") == Some("frag-off"));
        // Of these bits only "don't fragment" can be set in a first packet.
        if offset.map(|own| known(own, "protocol field")).transpose()?.is_some()
            && Span::of(mask, 0xffff, &|_| None)
                .is_ok_and(|own| own.low == own.high && own.low & 0x4000 == 0)
        {
            let cases = Kind::Cases("", vec![(Vec::new(), 0)]);
            return Ok(Self::new(cases, vec![Atom::Family(Family::V4)]));
        }
        let operand = Self::of(inner)?;
        let mask = operand.number(mask)? & operand.mask.unwrap_or(u128::MAX);
        Ok(Self { mask: Some(mask), ..operand })
    }

    fn payload(value: &Value) -> Option<Self> {
        if value.has("base") {
            let place = (value.text("base")?, value.number("offset")?, value.number("len")?);
            let field = match place {
                ("th", 0, 16) => Field::Sport,
                ("th", 16, 16) => Field::Dport,
                _ => return None,
            };
            return Some(Self::new(Kind::Field(field), Vec::new()));
        }
        let (protocol, field) = value.text("protocol").zip(value.text("field"))?;
        let has_ports = is_among(protocol, "th tcp udp udplite sctp dccp");
        let kind = match (protocol, field) {
            ("ip" | "ip6", "saddr") => Kind::Field(Field::Src),
            ("ip" | "ip6", "daddr") => Kind::Field(Field::Dst),
            ("ip", "protocol") | ("ip6", "nexthdr") => Kind::Field(Field::Proto),
            ("ip" | "ip6", "dscp") => Kind::Field(Field::Dscp),
            ("ip", "ttl") | ("ip6", "hoplimit") => Kind::Field(Field::Ttl),
            ("ip", "version") => Kind::Cases("", vec![(Vec::new(), 4)]),
            ("ip6", "version") => Kind::Cases("", vec![(Vec::new(), 6)]),
            ("icmp" | "icmpv6", "type") => Kind::Field(Field::IcmpType),
            ("icmp" | "icmpv6", "code") => Kind::Field(Field::IcmpCode),
            ("tcp", "flags") => Kind::Cases(TCP_FLAGS, vec![(Vec::new(), SYN)]),
            ("ether", "type") => Kind::Family,
            (_, "sport") if has_ports => Kind::Field(Field::Sport),
            (_, "dport") if has_ports => Kind::Field(Field::Dport),
            _ => return None,
        };
        Some(Self::new(kind, header(protocol)?))
    }

    fn meta(key: &str) -> Option<Self> {
        let kind = match key {
            "iif" | "iifname" => Kind::Interface(Direction::Input, key == "iif"),
            "oif" | "oifname" => Kind::Interface(Direction::Output, key == "oif"),
            "nfproto" | "protocol" => Kind::Family,
            "l4proto" => Kind::Field(Field::Proto),
            "mark" => Kind::Field(Field::Mark),
            "pkttype" => Kind::PacketType,
            "random" => Kind::Random(0, u32::MAX.into()),
            _ => return None,
        };
        Some(Self::new(kind, Vec::new()))
    }

    fn connection(value: &Value) -> Option<Self> {
        let key = value.text("key")?;
        let (family, key) =
            key.split_once(' ').map_or((value.text("family"), key), |own| (Some(own.0), own.1));
        let mut needs = family.map_or(Some(Vec::new()), header)?;
        let kind = match (value.text("dir"), key) {
            (None, "state") => {
                let states =
                    [(Connection::New, 8), (Connection::Invalid, 1), (Connection::Untracked, 64)];
                let cases = states.map(|(state, bit)| (vec![Atom::Connection(state)], bit));
                return Some(Self::new(Kind::Cases(STATES, cases.into()), needs));
            }
            (None, "status") => Kind::Status,
            (None, "direction") => Kind::Cases("0 original, 1 reply", vec![(Vec::new(), 0)]),
            (None, "mark") => Kind::ConnectionMark,
            (None | Some("original" | "reply"), "protocol") => Kind::Field(Field::Proto),
            (None | Some("original" | "reply"), "l3proto") => Kind::Family,
            (Some("original"), "saddr") => Kind::Original(Field::Src),
            (Some("original"), "daddr") => Kind::Original(Field::Dst),
            (Some("original"), "proto-src") => Kind::Original(Field::Sport),
            (Some("original"), "proto-dst") => Kind::Original(Field::Dport),
            _ => return None,
        };
        needs.push(Atom::Connection(Connection::New));
        Some(Self::new(kind, needs))
    }

    fn route(value: &Value) -> Option<Self> {
        let flags: Vec<&str> = value.each("flags").map(Json::as_text).collect::<Option<_>>()?;
        let has = |flag| flags.contains(&flag);
        if has("saddr") == has("daddr")
            || !flags.iter().all(|own| is_among(own, "saddr daddr mark iif oif"))
        {
            return None;
        }
        let field = if has("saddr") { Field::Src } else { Field::Dst };
        let by = has("iif").then_some(Direction::Input).or(has("oif").then_some(Direction::Output));
        let kind = match value.text("result")? {
            "type" if !has("mark") => Kind::AddressType(field, by),
            "oif" | "oifname" | "check" => {
                Kind::Route(RouteTest { field, uses_mark: has("mark"), by, accepts_local: false })
            }
            _ => return None,
        };
        Some(Self::new(kind, Vec::new()))
    }

    fn random(value: &Value) -> Option<Self> {
        let offset: u32 = if value.has("offset") { value.number("offset")? } else { 0 };
        let last = value.number::<u32>("mod")?.checked_sub(1)?;
        let kind = Kind::Random(offset.into(), u128::from(offset) + u128::from(last));
        Some(Self::new(kind, Vec::new()))
    }

    pub fn needed(&self) -> Vec<Step> {
        Vec::from_iter((!self.needs.is_empty()).then(|| test(vec![self.needs.clone()], false)))
    }

    /// Whether its values are sets of flags, of which a comparison without an operator asks for any.
    pub fn has_flags(&self) -> bool {
        matches!(self.kind, Kind::Status | Kind::Cases(STATES | TCP_FLAGS, _))
    }

    /// For a number in the packet or its connection: the field whose values it has, and its atom.
    pub fn as_field(&self) -> Option<(Field, impl Fn(Values) -> Atom)> {
        let field = match self.kind {
            Kind::Field(field) | Kind::Original(field) => field,
            Kind::ConnectionMark => Field::Mark,
            _ => return None,
        };
        Some((field, move |values| match self.kind {
            Kind::Original(_) => Atom::Original(field, values),
            Kind::ConnectionMark => Atom::ConnectionMark(values),
            _ => Atom::Field(field, values),
        }))
    }

    /// One value, or the union of some flags.
    pub fn number(&self, value: &Value) -> Result<u128, String> {
        if let Json::List(parts) = inside(value, "|").unwrap_or(value) {
            return parts.iter().try_fold(0, |all, part| Ok(all | self.number(part)?));
        }
        let Span { low, high, .. } = self.span(value)?;
        if low == high { Ok(low) } else { Err("it has a range in place of one value".into()) }
    }

    pub fn span(&self, value: &Value) -> Result<Span, String> {
        let family = self.needs.iter().find_map(|atom| match atom {
            Atom::Family(family) => Some(*family),
            _ => None,
        });
        match (self.as_field(), &self.kind) {
            (Some((field, _)), _) => Span::of_field(value, field, family),
            (_, Kind::Cases(names, _)) => Span::of(value, u128::MAX, &|name| {
                look_up(names, name).or(look_up("0 missing, 1 exists", name)).map(Span::one)
            }),
            (_, Kind::Status) => {
                Span::of(value, u128::MAX, &|own| look_up(STATUSES, own).map(Span::one))
            }
            (_, Kind::Random(..)) => Span::of(value, u128::MAX, &|_| None),
            _ => Err(format!("it takes {} for a number", name_of(value))),
        }
    }
}

const EXTENSION_FIELDS: &str =
    "nexthdr hdrlength type seg-left frag-off more-fragments id reserved reserved2";

/// A value, a range or a prefix.
#[derive(Clone, Copy)]
pub(super) struct Span {
    /// That of an address.
    pub family: Option<Family>,
    pub low: u128,
    pub high: u128,
}

impl Span {
    fn one(value: impl Into<u128>) -> Self {
        let value = value.into();
        Self { family: None, low: value, high: value }
    }

    /// `family` is that of ICMP's names.
    pub fn of_field(value: &Value, field: Field, family: Option<Family>) -> Result<Self, String> {
        let found = Self::of(value, largest(field), &|name| match field {
            Field::Src | Field::Dst => parse_net(name).map(|net| Self {
                family: Some(Family::of(net.addr())),
                low: number(net.network()),
                high: number(net.broadcast()),
            }),
            Field::Proto => protocol_number(name).map(Self::one),
            Field::Sport | Field::Dport => port(name).map(Self::one),
            Field::Dscp => dscp_by_name(name).map(Self::one),
            Field::IcmpType => icmp_message(name, family?)
                .filter(|own| own.1.is_none())
                .map(|own| Self::one(own.0)),
            Field::IcmpCode => icmp_code(name, family?).map(Self::one),
            _ => None,
        })?;
        let fits = found.family.is_some() == matches!(field, Field::Src | Field::Dst);
        fits.then_some(found)
            .ok_or_else(|| format!("{} is no known value of {field}", name_of(value)))
    }

    fn of(
        value: &Value,
        largest: u128,
        named: &dyn Fn(&str) -> Option<Self>,
    ) -> Result<Self, String> {
        let value = bare(value)?;
        let found = match (value, tagged(value)) {
            (_, Some(("range", Json::List(ends)))) if ends.len() == 2 => {
                let (low, high) =
                    (Self::of(&ends[0], largest, named)?, Self::of(&ends[1], largest, named)?);
                (low.family == high.family && low.low <= high.high)
                    .then_some(Self { high: high.high, ..low })
            }
            (_, Some(("prefix", prefix))) => {
                let start = known(prefix, "addr len")?.get("addr").unwrap_or(&Json::Null);
                let start = Self::of(start, largest, named)?;
                let all = start.family.map_or(largest, |own| number(own.everything().broadcast()));
                (prefix.number("len").filter(|&length| length <= all.count_ones()))
                    .map(|length| all.checked_shr(length).unwrap_or(0))
                    .map(|rest| Self { low: start.low & !rest, high: start.low | rest, ..start })
            }
            (Json::Bool(value), _) => Some(Self::one(*value)),
            (Json::Number(number), _) => u128::try_from(*number).ok().map(Self::one),
            (Json::Text(text), _) => integer(text).map(Self::one).or_else(|| named(text)),
            _ => None,
        };
        found
            .filter(|own| own.high <= largest)
            .ok_or_else(|| format!("the value {} is not known", name_of(value)))
    }
}
