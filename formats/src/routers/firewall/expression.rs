//! What an nftables rule looks at, and the values that it compares that with.

use std::collections::BTreeMap;

use deltanet_engine::Field;

use super::extensions::{SYN, address_type, connection_state, icmp_type, tcp_flags};
use crate::error::quote;
use crate::routers::model::{
    Atom, Family, Step, Test, Values, dscp_by_name, number, parse_net, protocol_by_name,
};
use crate::routers::show::Json;

pub(super) type Sets<'a> = BTreeMap<&'a str, &'a Json<'a>>;

pub(super) enum Operand {
    /// With what a packet has to be in order to have the field.
    Field(Field, Vec<Atom>),
    Masked(Field, Vec<Atom>, u128),
    Several(Vec<Operand>),
    Input,
    Output,
    Family,
    PacketType,
    /// Its state, its status or its direction.
    Connection,
    ConnectionMark,
    /// Those among a mask.
    TcpFlags(u128),
    AddressType(Field, bool),
    /// Something that is not in the packet, such as a random number.
    Chance,
}

pub(super) fn largest(field: Field) -> u128 {
    match field {
        Field::Dscp => 0x3f,
        Field::Proto | Field::IcmpType | Field::IcmpCode => 0xff,
        Field::Sport | Field::Dport => 0xffff,
        Field::Mark => 0xffff_ffff,
        _ => u128::MAX,
    }
}

/// An expression in a few words, for a message.
pub(super) fn name_of(expression: &Json<'_>) -> String {
    let Some((kind, value)) = expression.pairs().next() else { return expression.to_string() };
    let words =
        ["protocol", "field", "dir", "key", "result"].iter().filter_map(|key| value.text(key));
    quote(
        &(kind != "payload").then_some(kind).into_iter().chain(words).collect::<Vec<_>>().join(" "),
    )
}

impl Operand {
    pub fn of(expression: &Json<'_>) -> Result<Self, String> {
        let unknown = || format!("it tests {}", name_of(expression));
        let (kind, value) = expression.pairs().next().ok_or_else(unknown)?;
        Ok(match (kind, value.text("key").unwrap_or_default()) {
            ("payload", _) => value
                .text("protocol")
                .zip(value.text("field"))
                .and_then(Self::payload)
                .ok_or_else(unknown)?,
            ("meta", "iif" | "iifname") => Self::Input,
            ("meta", "oif" | "oifname") => Self::Output,
            ("meta", "nfproto" | "protocol") => Self::Family,
            ("meta", "l4proto") => Self::Field(Field::Proto, Vec::new()),
            ("meta", "mark") => Self::Field(Field::Mark, Vec::new()),
            ("meta", "pkttype") => Self::PacketType,
            ("meta", "skuid" | "skgid" | "cgroup" | "random") | ("numgen", _) => Self::Chance,
            ("ct", "state" | "status" | "direction") => Self::Connection,
            ("ct", "mark") => Self::ConnectionMark,
            ("concat", _) => {
                Self::Several(value.items().iter().map(Self::of).collect::<Result<_, _>>()?)
            }
            ("fib", _) if value.text("result") == Some("type") => {
                match value.each("flags").filter_map(Json::as_text).collect::<Vec<_>>()[..] {
                    [end @ ("saddr" | "daddr"), ref rest @ ..] if matches!(rest, [] | ["iif"]) => {
                        Self::AddressType(
                            if end == "saddr" { Field::Src } else { Field::Dst },
                            !rest.is_empty(),
                        )
                    }
                    _ => return Err(unknown()),
                }
            }
            ("&", _) => match value.items() {
                [inner, mask] => match Self::of(inner)? {
                    Self::Field(field, needs) => Self::Masked(field, needs, bounds(mask, field)?.1),
                    Self::TcpFlags(_) => Self::TcpFlags(flags(mask)?),
                    own @ (Self::ConnectionMark | Self::Connection) => own,
                    _ => return Err(unknown()),
                },
                _ => return Err(unknown()),
            },
            _ => return Err(unknown()),
        })
    }

    fn payload((protocol, field): (&str, &str)) -> Option<Self> {
        let needs = match protocol {
            "ip" => vec![Atom::Family(Family::V4)],
            "ip6" => vec![Atom::Family(Family::V6)],
            "th" | "ether" => Vec::new(),
            other => {
                let family = [("icmp", Family::V4), ("icmpv6", Family::V6)]
                    .into_iter()
                    .find(|own| own.0 == other);
                family
                    .map(|own| Atom::Family(own.1))
                    .into_iter()
                    .chain([Atom::Field(Field::Proto, Values::one(protocol_by_name(other)?))])
                    .collect()
            }
        };
        let field = match (protocol, field) {
            ("ip" | "ip6", "saddr") => Field::Src,
            ("ip" | "ip6", "daddr") => Field::Dst,
            ("ip", "protocol") | ("ip6", "nexthdr") => Field::Proto,
            ("ip" | "ip6", "dscp") => Field::Dscp,
            ("icmp" | "icmpv6", "type") => Field::IcmpType,
            ("icmp" | "icmpv6", "code") => Field::IcmpCode,
            ("tcp", "flags") => return Some(Self::TcpFlags(0xff)),
            ("ether", "type") => return Some(Self::Family),
            (_, "sport") => Field::Sport,
            (_, "dport") => Field::Dport,
            _ => return None,
        };
        Some(Self::Field(field, needs))
    }

    /// What has to hold before it is looked at, whether or not the comparison is negated.
    pub fn needs(&self) -> Vec<Step> {
        match self {
            Self::Field(_, needs) | Self::Masked(_, needs, _) if !needs.is_empty() => {
                vec![Step::Test(Test::all(needs.clone()))]
            }
            Self::TcpFlags(_) => {
                vec![Step::Test(Test::all(vec![Atom::Field(Field::Proto, Values::one(6_u8))]))]
            }
            Self::ConnectionMark => vec![Step::ReadsConnectionMark],
            Self::Several(all) => all.iter().flat_map(Self::needs).collect(),
            _ => Vec::new(),
        }
    }

    /// The ways in which it can equal `value`.
    pub fn alternatives(&self, value: &Json<'_>) -> Result<Vec<Vec<Atom>>, String> {
        let value = value.get("elem").and_then(|element| element.get("val")).unwrap_or(value);
        let (word, unknown) =
            (value.as_text().unwrap_or_default(), || format!("it compares with {value}"));
        let constant = |holds: bool| Vec::from_iter(holds.then(Vec::new));
        Ok(match self {
            Self::Field(Field::IcmpType, needs) if !word.is_empty() => {
                let kind = icmp_type(word, needs.contains(&Atom::Family(Family::V6)))
                    .ok_or_else(unknown)?;
                vec![vec![Atom::Field(Field::IcmpType, Values::one(kind))]]
            }
            Self::Field(field, _) => {
                let (family, low, high) = bounds(value, *field)?;
                vec![
                    family
                        .map(Atom::Family)
                        .into_iter()
                        .chain([Atom::Field(*field, Values::Range(low, high))])
                        .collect(),
                ]
            }
            Self::Masked(field, _, mask) => match bounds(value, *field)? {
                (_, value, high) if value == high => Vec::from_iter(
                    (value & !mask == 0)
                        .then(|| vec![Atom::Field(*field, Values::Masked { value, mask: *mask })]),
                ),
                _ => return Err(unknown()),
            },
            Self::Several(all) => {
                let parts = value
                    .get("concat")
                    .map(Json::items)
                    .filter(|parts| parts.len() == all.len())
                    .ok_or_else(unknown)?;
                let mut ways = constant(true);
                for (operand, part) in all.iter().zip(parts) {
                    let own = operand.alternatives(part)?;
                    ways = ways
                        .iter()
                        .flat_map(|way| own.iter().map(move |more| [&way[..], more].concat()))
                        .collect();
                }
                ways
            }
            // An interface that no longer exists is shown by its number.
            Self::Input | Self::Output if word.is_empty() => constant(false),
            Self::Input => vec![vec![Atom::Input(word.to_owned())]],
            Self::Output => vec![vec![Atom::Output(word.to_owned())]],
            Self::Family => match word {
                "ipv4" | "ip" => vec![vec![Atom::Family(Family::V4)]],
                "ipv6" | "ip6" => vec![vec![Atom::Family(Family::V6)]],
                "arp" | "vlan" | "8021q" | "8021ad" => constant(false),
                _ => return Err(unknown()),
            },
            Self::PacketType => constant(matches!(word, "host" | "unicast")),
            Self::Connection => connection_state(word).ok_or_else(unknown)?,
            Self::ConnectionMark => constant(bounds(value, Field::Mark)?.1 == 0),
            Self::TcpFlags(mask) => constant(SYN & mask == flags(value)?),
            Self::AddressType(field, is_of_input) => {
                address_type(word, *field, *is_of_input).ok_or_else(unknown)?
            }
            Self::Chance => return Err(unknown()),
        })
    }
}

fn flags(value: &Json<'_>) -> Result<u128, String> {
    match value {
        Json::Number(bits) => Ok(*bits as u128),
        Json::Text(name) => tcp_flags(name).ok_or_else(|| format!("{value} is no TCP flag")),
        other => other
            .get("|")
            .unwrap_or(other)
            .items()
            .iter()
            .filter(|item| *item != other)
            .try_fold(0, |all, item| Ok(all | flags(item)?)),
    }
}

/// The family, the lowest and the highest of a value, a range or a prefix.
pub(super) fn bounds(
    value: &Json<'_>,
    field: Field,
) -> Result<(Option<Family>, u128, u128), String> {
    let (value, is_address) = (
        value.get("elem").and_then(|own| own.get("val")).unwrap_or(value),
        matches!(field, Field::Src | Field::Dst),
    );
    let of_net = |net: ipnet::IpNet| {
        (Some(Family::of(net.addr())), number(net.network()), number(net.broadcast()))
    };
    let found = match (value, value.get("range").map(Json::items), value.get("prefix")) {
        (_, Some([low, high]), _) => {
            let ((family, low, _), (other, _, high)) = (bounds(low, field)?, bounds(high, field)?);
            (family == other && low <= high).then_some((family, low, high))
        }
        (_, _, Some(prefix)) if is_address => prefix
            .text("addr")
            .zip(prefix.number("len"))
            .and_then(|(address, length)| ipnet::IpNet::new(address.parse().ok()?, length).ok())
            .map(of_net),
        (Json::Text(text), ..) if is_address => parse_net(text).map(of_net),
        (Json::Text(name), ..) if field == Field::Proto => {
            protocol_by_name(name).map(|own| (None, own.into(), own.into()))
        }
        (Json::Text(name), ..) if field == Field::Dscp => {
            dscp_by_name(name).map(|own| (None, own.into(), own.into()))
        }
        _ => value
            .as_number()
            .and_then(|own| u128::try_from(own).ok())
            .filter(|&own| !is_address && own <= largest(field))
            .map(|own| (None, own, own)),
    };
    found.ok_or_else(|| format!("{} is no value of {field}", name_of(value)))
}

/// The elements of a set, named or not, or of a list of flags. Any other value is its own only element.
pub(super) fn elements<'a>(value: &'a Json<'a>, sets: &Sets<'a>) -> Result<&'a [Json<'a>], String> {
    match value.as_text().and_then(|text| text.strip_prefix('@')) {
        Some(name) => Ok(sets
            .get(name)
            .ok_or_else(|| format!("the set {} is not listed", quote(name)))?
            .get("elem")
            .map_or(&[], Json::items)),
        None => Ok(value.get("set").or(value.get("|")).unwrap_or(value).items()),
    }
}

/// The steps of a `match` statement.
pub(super) fn test(statement: &Json<'_>, sets: &Sets<'_>) -> Result<Vec<Step>, String> {
    let (left, right) = statement
        .get("left")
        .zip(statement.get("right"))
        .ok_or("a match has no `left` or no `right`")?;
    let (operand, operator) = (Operand::of(left)?, statement.text("op").unwrap_or("=="));
    let mut is_negated = matches!(operator, "!=" | "!");
    let mut any: Vec<Vec<Atom>> = Vec::new();
    match (&operand, operator, left.get("&").map(Json::items)) {
        (Operand::Chance, ..) => return Ok(vec![Step::Chance]),
        (Operand::TcpFlags(mask), "in" | "!", _) => {
            any.extend((SYN & mask & flags(right)? != 0).then(Vec::new))
        }
        (Operand::TcpFlags(_), "==" | "!=", _) if !right.has("set") => {
            any = operand.alternatives(right)?
        }
        (Operand::Connection, "==" | "!=", Some([_, mask])) if right.as_number() == Some(0) => {
            is_negated = !is_negated;
            for flag in elements(mask, sets)? {
                any.extend(operand.alternatives(flag)?);
            }
        }
        (Operand::Field(field, _), "<" | "<=" | ">" | ">=", _)
            if !matches!(field, Field::Src | Field::Dst) =>
        {
            let value = bounds(right, *field)?.1;
            let (low, high) =
                if matches!(operator, "<" | ">=") { (value, largest(*field)) } else { (0, value) };
            is_negated = matches!(operator, "<" | ">");
            any.push(vec![Atom::Field(*field, Values::Range(low, high))]);
        }
        (_, "==" | "!=" | "in" | "!", _) => {
            for element in elements(right, sets)? {
                any.extend(operand.alternatives(element)?);
            }
        }
        _ => return Err(format!("it compares {} by {}", name_of(left), quote(operator))),
    }
    Ok(operand.needs().into_iter().chain([Step::Test(Test { any, is_negated })]).collect())
}

/// What an expression makes of `field`: the bits that it keeps, those that it then flips, and whether it reads the
/// connection's mark.
pub(super) fn bits(value: &Json<'_>, field: Field) -> Result<(u128, u128, bool), String> {
    if let Ok((_, low, high)) = bounds(value, field) {
        return if low == high { Ok((0, low, false)) } else { Err("it sets a range".into()) };
    }
    if let Some((operator @ ("&" | "|" | "^"), Json::List(parts))) = value.pairs().next()
        && let [left, right] = &parts[..]
        && let ((kept, set, reads), (0, constant, also_reads)) =
            (bits(left, field)?, bits(right, field)?)
    {
        let (kept, set) = match operator {
            "&" => (kept & constant, set & constant),
            "|" => (kept & !constant, set | constant),
            _ => (kept, set ^ constant),
        };
        return Ok((kept, set, reads || also_reads));
    }
    match Operand::of(value) {
        Ok(Operand::Field(own, _)) if own == field => Ok((u128::MAX, 0, false)),
        Ok(Operand::ConnectionMark) if value.has("ct") => Ok((0, 0, true)),
        _ => Err(format!("it sets {field} to {}", name_of(value))),
    }
}
