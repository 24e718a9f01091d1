//! What the target of a rule does.

use deltanet_engine::Field;

use super::extensions::is_harmless;
use super::rule::{Extension, Setting};
use super::values::{Gap, address_range, port_range, service_type, sized, subnet, with_mask};
use crate::error::quote;
use crate::routers::firewall::names::port;
use crate::routers::firewall::steps::{change_mark, translate, write};
use crate::routers::model::{End, Family, Mark, NewAddress, Step, Written, dscp_by_name};

/// The steps of a target that is no chain. The error says why the rule is malformed.
pub(super) fn steps(own: &Extension, family: Family) -> Result<Vec<Step>, String> {
    match known(own, family) {
        Ok(steps) => Ok(steps),
        Err(Gap::Malformed(cause)) => Err(cause),
        Err(Gap::Unknown(cause)) => Ok(with_unknown_value(&own.name, cause)),
    }
}

/// What a target does if nothing is known of its options.
pub(in crate::routers::firewall) fn with_unknown_value(target: &str, cause: String) -> Vec<Step> {
    let any = |field: Field| Step::WriteUnknown(Written::Field(field), cause.clone());
    let nat = |end: End, address| translate(end, address, None, false);
    match target {
        _ if is_harmless(target) => Vec::new(),
        "REJECT" => vec![Step::Drop],
        "NOTRACK" => vec![Step::Untrack],
        "MARK" | "HMARK" | "SET" => vec![any(Field::Mark)],
        "CONNMARK" => {
            vec![any(Field::Mark), Step::WriteUnknown(Written::ConnectionMark, cause.clone())]
        }
        "CT" => vec![Step::Maybe(cause), Step::Untrack],
        "DSCP" | "TOS" => vec![any(Field::Dscp)],
        "TTL" | "HL" => vec![any(Field::Ttl)],
        "DNAT" => vec![any(Field::Dst), any(Field::Dport), nat(End::Destination, NewAddress::Same)],
        "SNAT" => vec![any(Field::Src), any(Field::Sport), nat(End::Source, NewAddress::Same)],
        "REDIRECT" => vec![any(Field::Dport), nat(End::Destination, NewAddress::Interface)],
        "MASQUERADE" => vec![any(Field::Sport), nat(End::Source, NewAddress::Interface)],
        // These rewrite an address, which an unknown action alone does not.
        "NETMAP" | "DNPT" | "SNPT" => {
            vec![any(Field::Src), any(Field::Dst), Step::Unknown(cause.clone())]
        }
        _ => vec![Step::Unknown(cause)],
    }
}

fn known(own: &Extension, family: Family) -> Result<Vec<Step>, Gap> {
    let name = own.name.as_str();
    let one_of = |options: &[&str]| {
        let mut found = own.settings.iter().filter(|setting| options.contains(&setting.name));
        (found.next().filter(|_| found.next().is_none())).ok_or_else(|| {
            Gap::Malformed(format!("{name} takes one of --{}", options.join(", --")))
        })
    };
    let read = |options: &[&str], steps: &dyn Fn(&Setting) -> Option<Vec<Step>>| {
        one_of(options).and_then(|setting| steps(setting).ok_or_else(|| setting.gap(family)))
    };
    let unknown = || Gap::Unknown(format!("what the target {} does is not known", quote(name)));
    let is_random = own.has("random") || own.has("random-fully");
    let end = if matches!(name, "SNAT" | "MASQUERADE") { End::Source } else { End::Destination };
    match name {
        _ if own.options.is_none() => Err(unknown()),
        _ if is_harmless(name) => Ok(Vec::new()),
        "ACCEPT" => Ok(vec![Step::Accept]),
        "DROP" | "REJECT" | "TARPIT" => Ok(vec![Step::Drop]),
        "RETURN" => Ok(vec![Step::Return]),
        "NOTRACK" => Ok(vec![Step::Untrack]),
        "CT" => Ok(Vec::from_iter(own.has("notrack").then_some(Step::Untrack))),
        "SET" if own.has("map-mark") => Err(Gap::Unknown("it takes the mark from an ipset".into())),
        "SET" => Ok(Vec::new()),
        "MARK" => read(&MARK_OPTIONS, &|setting| set_mark(Mark::Packet, setting)),
        "CONNMARK" if own.has("left-shift-mark") || own.has("right-shift-mark") => {
            Err(Gap::Unknown("it shifts a mark".into()))
        }
        "CONNMARK" => {
            read(&[&MARK_OPTIONS[..], &["save-mark", "restore-mark"]].concat(), &|setting| {
                connection_mark(own, setting)
            })
        }
        "DSCP" => read(&["set-dscp", "set-dscp-class"], &|setting| {
            let dscp: u8 = sized(setting.value()).or(dscp_by_name(setting.value()))?;
            (dscp < 64).then(|| vec![write(Field::Dscp, dscp)])
        }),
        "TOS" => read(&["set-tos", "and-tos", "or-tos", "xor-tos"], &set_service_type),
        "TTL" | "HL" => {
            read(&["ttl-set", "ttl-dec", "ttl-inc", "hl-set", "hl-dec", "hl-inc"], &|setting| {
                let step = write(Field::Ttl, sized::<u8>(setting.value())?);
                Some(Vec::from_iter(setting.name.ends_with("-set").then_some(step)))
            })
        }
        "DNAT" | "SNAT" => {
            if own.settings.iter().any(|own| own.value().rsplit_once('/').is_some()) {
                return Err(Gap::Unknown("it shifts a range of ports".into()));
            }
            read(&["to-destination", "to-source"], &|setting| {
                let (address, ports) = endpoint(setting.value(), family)?;
                Some(vec![translate(end, address, ports, is_random)])
            })
        }
        "REDIRECT" | "MASQUERADE" => {
            let ports = own.get("to-ports");
            let ports = ports.map(|own| new_ports(own.value()).ok_or_else(|| own.gap(family)));
            Ok(vec![translate(end, NewAddress::Interface, ports.transpose()?, is_random)])
        }
        "NETMAP" => read(&["to"], &|setting| {
            Some(vec![translate(
                end,
                NewAddress::Subnet(subnet(setting.value(), family)?),
                None,
                false,
            )])
        }),
        "TPROXY" => {
            let mark = own.get("tproxy-mark");
            let mark = mark.map(|own| with_mask(own.value()).ok_or_else(|| own.gap(family)));
            let (value, mask) = mark.transpose()?.unwrap_or_default();
            let taken = [change_mark(Mark::Packet, !mask, 0, value), vec![Step::Accept]].concat();
            let cause = "TPROXY depends on the router's sockets".into();
            Ok(vec![Step::Either(cause, vec![taken, vec![Step::Drop]])])
        }
        _ => Err(unknown()),
    }
}

const MARK_OPTIONS: [&str; 5] = ["set-xmark", "set-mark", "and-mark", "or-mark", "xor-mark"];

fn set_mark(mark: Mark, setting: &Setting) -> Option<Vec<Step>> {
    let text = setting.value();
    let (keep, flip) = match setting.name {
        "set-xmark" => with_mask(text).map(|(value, mask)| (!mask, value))?,
        "set-mark" => with_mask(text).map(|(value, mask)| (!(mask | value), value))?,
        "and-mark" => (sized(text)?, 0),
        "or-mark" => sized(text).map(|bits: u32| (!bits, bits))?,
        _ => (u32::MAX, sized(text)?),
    };
    Some(change_mark(mark, keep, 0, flip))
}

fn connection_mark(own: &Extension, setting: &Setting) -> Option<Vec<Step>> {
    let mask = |name| own.get(name).or(own.get("mask")).map_or(Some(!0), |own| sized(own.value()));
    let (of_packet, of_connection): (u32, u32) = (mask("nfmask")?, mask("ctmask")?);
    match setting.name {
        "save-mark" => Some(change_mark(Mark::Connection, !of_connection, of_packet, 0)),
        "restore-mark" => Some(change_mark(Mark::Packet, !of_packet, of_connection, 0)),
        _ => set_mark(Mark::Connection, setting),
    }
}

fn set_service_type(setting: &Setting) -> Option<Vec<Step>> {
    let (value, mask) = service_type(setting.value())?;
    let (value, mask) = match setting.name {
        "set-tos" => (value, mask),
        "and-tos" => (0, !value & 0xff),
        "or-tos" => (value, value),
        _ => (value, 0),
    };
    let parts = [(Field::Dscp, value >> 2, mask >> 2), (Field::Ecn, value & 3, mask & 3)];
    let step = |(field, value, mask): (Field, u32, u32)| match value & !mask {
        0 => (mask != 0).then_some(Step::Write { field, value: value.into(), mask: mask.into() }),
        _ => Some(Step::WriteUnknown(Written::Field(field), "it flips bits of the TOS".into())),
    };
    Some(parts.into_iter().filter_map(step).collect())
}

/// `80`, `http` or `80-90`.
fn new_ports(text: &str) -> Option<(u16, u16)> {
    let one = port(text).map(|own| (own, own));
    one.or_else(|| port_range(&text.replacen('-', ":", 1))).filter(|(low, high)| low <= high)
}

/// `10.0.0.1`, `10.0.0.1-10.0.0.3:80-81`, `[::1]:80` or `:80`.
fn endpoint(text: &str, family: Family) -> Option<(NewAddress, Option<(u16, u16)>)> {
    let with_ports = text.rsplit_once("]:");
    let with_ports = with_ports.or(text.split_once(':').filter(|(_, rest)| !rest.contains(':')));
    let (addresses, ports) = match with_ports {
        Some((addresses, ports)) => (addresses, Some(new_ports(ports)?)),
        None => (text, None),
    };
    if addresses.is_empty() {
        return Some((NewAddress::Same, ports));
    }
    let (low, high) = address_range(addresses, family).filter(|(low, high)| low <= high)?;
    Some((NewAddress::Range(low, high), ports))
}
