//! What the matches of a rule ask of the first packet of a connection.

use deltanet_engine::Field;

use super::rule::{Extension, Setting};
use super::values::{Gap, address_range, addresses, port_range, service_type, sized, with_mask};
use crate::error::quote;
use crate::routers::firewall::ipset::Ipsets;
use crate::routers::firewall::names::{
    SYN, TCP_FLAGS, address_type, icmp_message, look_up, packet_type, protocol_number,
};
use crate::routers::firewall::steps::{Ways, both, constant, masked, only, protocol, test};
use crate::routers::model::{
    Atom, Connection, Direction, Family, RouteTest, Step, Values, Written, dscp_by_name,
};

/// The tests of one match. The error says why the rule is malformed.
pub(super) fn steps(own: &Extension, family: Family, sets: &Ipsets) -> Result<Vec<Step>, String> {
    let maybe = |cause: String| Ok(vec![Step::Maybe(cause)]);
    let mut steps = Vec::new();
    match (own.name.as_str(), &own.unknown) {
        (name, _) if own.options.is_none() => {
            return maybe(format!("it uses the match {}", quote(name)));
        }
        ("", Some(word)) => steps.push(Step::Maybe(format!("it has the option {}", quote(word)))),
        (name, Some(word)) => return maybe(format!("`-m {name}` has the option {}", quote(word))),
        ("comment" | "nfacct", _) => return Ok(steps),
        // A first packet is no fragment, and has no routing header.
        ("frag" | "rt", _) => return Ok(vec![test(constant(false), false)]),
        ("recent", _) if own.has("set") => {
            let is_negated = own.settings.iter().any(|setting| setting.is_negated);
            return Ok(vec![test(constant(true), is_negated)]);
        }
        (name @ ("recent" | "limit" | "hashlimit" | "connlimit"), _) => {
            return maybe(format!("`-m {name}` depends on earlier packets"));
        }
        (name @ ("owner" | "socket"), _) => {
            let cause = format!("`-m {name}` depends on the router's sockets");
            let mark = Step::WriteUnknown(Written::Field(Field::Mark), cause.clone());
            steps.push(Step::Maybe(cause));
            steps.extend(own.has("restore-skmark").then_some(mark));
            return Ok(steps);
        }
        ("rpfilter", _) => return Ok(vec![reverse_path(own)]),
        ("statistic", _) => return Ok(vec![statistic(own)]),
        ("set", _) => return Ok(vec![set(own, family, sets).unwrap_or_else(Step::Maybe)]),
        // Without a connection only `--ctstate` can hold, and then the other options are not looked at.
        ("conntrack", _) if own.settings.len() > 1 && may_hold_untracked(own) => {
            return maybe("it tests the connection of a packet that may have none".into());
        }
        ("conntrack", _) if own.has("ctstate") => {}
        ("conntrack" | "connmark", _) => steps.push(test(connection(Connection::New), false)),
        _ => {}
    }
    for setting in &own.settings {
        steps.push(match ways(own, setting, family) {
            Ok(ways) => test(ways, setting.is_negated),
            Err(Gap::Unknown(cause)) => Step::Maybe(cause),
            Err(Gap::Malformed(cause)) => return Err(cause),
        });
    }
    Ok(steps)
}

fn connection(state: Connection) -> Ways {
    only(Atom::Connection(state))
}

fn may_hold_untracked(conntrack: &Extension) -> bool {
    conntrack.get("ctstate").is_some_and(|states| {
        let has = |name| states.value().split(',').any(|own| own.eq_ignore_ascii_case(name));
        ["invalid", "untracked"].into_iter().any(|name| has(name) != states.is_negated)
    })
}

fn reverse_path(own: &Extension) -> Step {
    let route = RouteTest {
        field: Field::Src,
        uses_mark: own.has("validmark"),
        by: (!own.has("loose")).then_some(Direction::Input),
        accepts_local: own.has("accept-local"),
    };
    test(only(Atom::Route(route)), own.has("invert"))
}

fn statistic(own: &Extension) -> Step {
    let setting = match own.get("mode").map(Setting::value) {
        Some("random") => own.get("probability"),
        Some("nth") => own.get("every"),
        _ => None,
    };
    match setting.and_then(|own| Some((own.value().parse::<f64>().ok()?, own.is_negated))) {
        Some((0.0, is_negated)) => test(constant(false), is_negated),
        Some((1.0, is_negated)) => test(constant(true), is_negated),
        Some(_) => Step::Chance,
        None => Step::Maybe("`-m statistic` has no mode that is known".into()),
    }
}

fn set(own: &Extension, family: Family, sets: &Ipsets) -> Result<Step, String> {
    let is_idle = |name| matches!(name, "match-set" | "update-counters" | "update-subcounters");
    if let Some(other) = own.settings.iter().find(|setting| !is_idle(setting.name)) {
        return Err(format!("it tests {}", other.quoted()));
    }
    let setting = own.get("match-set").ok_or("`-m set` names no set")?;
    let is_source = |end: &str| match end {
        "src" | "dst" => Ok(end == "src"),
        _ => Err(format!("it tests {}", setting.quoted())),
    };
    let ends = setting.values.iter().skip(1).flat_map(|list| list.split(','));
    let sources: Vec<bool> = ends.map(is_source).collect::<Result<_, _>>()?;
    Ok(test(sets.ways(setting.value(), &sources, family)?, setting.is_negated))
}

fn ways(own: &Extension, setting: &Setting, family: Family) -> Result<Ways, Gap> {
    let text = setting.value();
    let field = |field: Field, values: Values| only(Atom::Field(field, values));
    let original = |field: Field, values: Values| only(Atom::Original(field, values));
    let each = |item: &dyn Fn(&str) -> Option<Ways>| {
        Some(text.split(',').map(item).collect::<Option<Vec<_>>>()?.concat())
    };
    let ports = |atom: fn(Field, Values) -> Atom, field: Field| {
        each(&|item| {
            let (low, high) = port_range(item)?;
            let values = Values::Range(low.into(), high.into());
            Some(if low <= high { only(atom(field, values)) } else { constant(false) })
        })
    };
    let range = |field: Field| {
        let (low, high) = address_range(text, family)?;
        Some(if low <= high { vec![Atom::between(field, low, high)] } else { constant(false) })
    };
    let interface = || match text.strip_suffix('+') {
        Some(stem) => format!("{stem}*"),
        None => text.replace('*', "\\*"),
    };
    let on = [("limit-iface-in", Direction::Input), ("limit-iface-out", Direction::Output)]
        .into_iter()
        .find_map(|(name, direction)| own.has(name).then_some(direction));
    let ttl = |range: fn(u8) -> Option<(u8, u8)>| {
        let values = range(sized(text)?).map(|(low, high)| Values::Range(low.into(), high.into()));
        Some(values.map_or(constant(false), |values| field(Field::Ttl, values)))
    };
    let found = match setting.name {
        "source" => addresses(text, family).map(|own| field(Field::Src, own)),
        "destination" => addresses(text, family).map(|own| field(Field::Dst, own)),
        "src-range" => range(Field::Src),
        "dst-range" => range(Field::Dst),
        "in-interface" | "out-interface" if text == "+" => Some(constant(true)),
        "in-interface" => Some(only(Atom::Input(interface()))),
        "out-interface" => Some(only(Atom::Output(interface()))),
        "protocol" | "ctproto" if text.eq_ignore_ascii_case("all") => Some(constant(true)),
        "protocol" | "ctproto" => protocol_number(text)
            .map(|own| if own == 0 { constant(true) } else { only(protocol(own)) }),
        // A routed first packet is no later fragment, no helper expects it, and it does not just cross a bridge.
        "fragment" | "helper" | "physdev-is-bridged" => Some(constant(false)),
        "ipv4" | "ipv6" => Some(constant((setting.name == "ipv4") == (family == Family::V4))),
        "sport" | "sports" => ports(Atom::Field, Field::Sport),
        "dport" | "dports" => ports(Atom::Field, Field::Dport),
        "ports" => (ports(Atom::Field, Field::Sport).zip(ports(Atom::Field, Field::Dport)))
            .map(|(sources, destinations)| [sources, destinations].concat()),
        "syn" => Some(constant(true)),
        "tcp-flags" => tcp_flags(&setting.values),
        "icmp-type" | "icmpv6-type" => icmp(text, family),
        "state" | "ctstate" => each(&state),
        "ctstatus" => each(&|name| {
            look_up("0 none expected seen_reply assured confirmed", name).map(|_| constant(false))
        }),
        "ctdir" => look_up("1 original, 0 reply", text).map(|own| constant(own == 1)),
        "ctorigsrc" => addresses(text, family).map(|own| original(Field::Src, own)),
        "ctorigdst" => addresses(text, family).map(|own| original(Field::Dst, own)),
        "ctorigsrcport" => ports(Atom::Original, Field::Sport),
        "ctorigdstport" => ports(Atom::Original, Field::Dport),
        "src-type" => each(&|name| address_type(name, Field::Src, on)),
        "dst-type" => each(&|name| address_type(name, Field::Dst, on)),
        "limit-iface-in" | "limit-iface-out" => Some(constant(true)),
        "pkt-type" => packet_type(text),
        "mark" => with_mask(text).map(|(value, mask)| {
            masked(value.into(), mask.into(), |values| match own.name.as_str() {
                "connmark" => Atom::ConnectionMark(values),
                _ => Atom::Field(Field::Mark, values),
            })
        }),
        "dscp" | "dscp-class" => {
            (sized(text).or(dscp_by_name(text)).filter(|&dscp: &u8| dscp < 64))
                .map(|dscp| field(Field::Dscp, Values::one(dscp)))
        }
        "tos" => service_type(text).map(|(value, mask)| {
            let part = |own: Field, value: u32, mask: u32| match (value, mask) {
                (0, 0) => constant(true),
                _ => masked(value.into(), mask.into(), |values| Atom::Field(own, values)),
            };
            both(&part(Field::Dscp, value >> 2, mask >> 2), &part(Field::Ecn, value & 3, mask & 3))
        }),
        "ttl-eq" | "hl-eq" => ttl(|own| Some((own, own))),
        "ttl-lt" | "hl-lt" => ttl(|own| Some((0, own.checked_sub(1)?))),
        "ttl-gt" | "hl-gt" => ttl(|own| Some((own.checked_add(1)?, u8::MAX))),
        _ => return Err(Gap::Unknown(format!("it tests {}", setting.quoted()))),
    };
    found.ok_or_else(|| setting.gap(family))
}

fn tcp_flags(values: &[String]) -> Option<Ways> {
    let bits = |list: &String| {
        list.split(',').try_fold(0, |all, name| Some(all | look_up(TCP_FLAGS, name)?))
    };
    Some(constant(SYN & bits(values.first()?)? == bits(values.get(1)?)?))
}

fn icmp(text: &str, family: Family) -> Option<Ways> {
    if family == Family::V4 && matches!(text, "any" | "255") {
        return Some(constant(true));
    }
    let (kind, code) = icmp_message(text, family)?;
    let code = code.map(|code| Atom::Field(Field::IcmpCode, Values::one(code)));
    Some(vec![[Atom::Field(Field::IcmpType, Values::one(kind))].into_iter().chain(code).collect()])
}

fn state(name: &str) -> Option<Ways> {
    Some(match name.trim().to_ascii_lowercase().as_str() {
        "new" => connection(Connection::New),
        "invalid" => connection(Connection::Invalid),
        "untracked" => connection(Connection::Untracked),
        "snat" => connection(Connection::SourceTranslated),
        "dnat" => connection(Connection::DestinationTranslated),
        "established" | "related" => constant(false),
        _ => return None,
    })
}
