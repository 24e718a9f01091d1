//! The entries of `ip rule`.

use deltanet_engine::Field;
use ipnet::IpNet;

use super::routes::{table_name, tos};
use super::words::{UNKNOWN, unknown};
use crate::error::quote;
use crate::routers::model::{
    Atom, Family, PolicyAction, PolicyRule, Test, Values, dscp_by_name, parse_net, protocol_by_name,
};
use crate::routers::show::{Fields, Json};

/// Keys that are understood, or that have no bearing on where a packet goes.
const KEYS: &str = "priority not src srclen dst dstlen tos dscp dscp_mask fwmark fwmask iif iif_detached oif oif_detached l3mdev \
    uid_start uid_end ipproto sport sport_start sport_end sport_mask dport dport_start dport_end dport_mask table \
    suppress_prefixlen flow_from flow_to goto unresolved nop action protocol \
    tun_id flowlabel flowlabel_mask suppress_ifgroup";

/// Those that decide whether a rule counts, by something that is not modelled.
const UNKNOWN_SELECTORS: [&str; 3] = ["tun_id", "flowlabel", "suppress_ifgroup"];

/// The family that a rule's addresses give away.
pub(super) fn family(entry: Fields<'_>) -> Option<Family> {
    ["src", "dst"].iter().find_map(|key| Some(Family::of(parse_net(entry.0.text(key)?)?.addr())))
}

fn prefix(entry: Fields<'_>, key: &str, family: Family) -> Result<Option<IpNet>, String> {
    let Some(text) = entry.text(key)?.filter(|text| *text != "all") else { return Ok(None) };
    // Old versions print an address of all zeros as `0`.
    let address = parse_net(text).or((text == "0").then(|| family.everything()));
    let prefix = match entry.number(&format!("{key}len"))? {
        Some(length) => address.and_then(|address| IpNet::new(address.addr(), length).ok()),
        None => address,
    };
    prefix
        .map(Some)
        .ok_or_else(|| format!("`{key}` is {}: expected a prefix or `all`", quote(text)))
}

fn masked(
    entry: Fields<'_>,
    value: Option<u32>,
    mask: &str,
    all: u32,
) -> Result<Option<Values>, String> {
    let mask: Option<u32> = entry.number(mask)?;
    let values =
        |value: u32, mask: u32| Values::Masked { value: (value & mask).into(), mask: mask.into() };
    Ok(value.map(|value| values(value, mask.unwrap_or(all) & all)))
}

fn ports(entry: Fields<'_>, key: &str) -> Result<Option<Values>, String> {
    let bounds = entry
        .number::<u16>(&format!("{key}_start"))?
        .zip(entry.number::<u16>(&format!("{key}_end"))?);
    let one = masked(
        entry,
        entry.number::<u16>(key)?.map(u32::from),
        &format!("{key}_mask"),
        u16::MAX.into(),
    )?;
    Ok(bounds.map(|(low, high)| Values::Range(low.min(high).into(), high.into())).or(one))
}

fn selectors(entry: Fields<'_>, family: Family) -> Result<Vec<Atom>, String> {
    let mut atoms = Vec::new();
    for (key, field) in [("src", Field::Src), ("dst", Field::Dst)] {
        atoms.extend(
            prefix(entry, key, family)?
                .filter(|prefix| prefix.prefix_len() > 0)
                .into_iter()
                .flat_map(|prefix| Atom::within(field, prefix)),
        );
    }
    let protocol = entry.get("ipproto", "a protocol", |value| {
        value
            .as_number()
            .and_then(|number| number.try_into().ok())
            .or_else(|| protocol_by_name(value.as_text()?))
    })?;
    let dscp = entry
        .0
        .text("dscp")
        .and_then(dscp_by_name)
        .map_or_else(|| entry.number("dscp"), |dscp| Ok(Some(dscp)))?;
    let fields = [
        (
            Field::Dscp,
            masked(entry, dscp.map(u32::from), "dscp_mask", 0x3f)?.or(tos(entry, family)?),
        ),
        (Field::Mark, masked(entry, entry.number("fwmark")?, "fwmask", u32::MAX)?),
        (Field::Proto, protocol.map(Values::one)),
        (Field::Sport, ports(entry, "sport")?),
        (Field::Dport, ports(entry, "dport")?),
    ];
    atoms
        .extend(fields.into_iter().filter_map(|(field, values)| Some(Atom::Field(field, values?))));
    let literal = |name: &str| name.replace('*', "\\*");
    atoms.extend(entry.text("iif")?.map(literal).map(Atom::Input));
    atoms.extend(entry.text("oif")?.map(literal).map(Atom::Output));
    Ok(atoms)
}

pub(in crate::routers) fn rule(entry: Fields<'_>, family: Family) -> Result<PolicyRule, String> {
    let unknown = unknown(entry.0, KEYS);
    let selector = UNKNOWN_SELECTORS.into_iter().find(|key| entry.has(key));
    let action = match (entry.text("action")?, entry.text("table")?) {
        _ if unknown.is_some() => PolicyAction::Unknown(unknown.clone().unwrap_or_default()),
        _ if entry.has("nop") => PolicyAction::Nothing,
        _ if entry.text("goto").is_ok_and(|target| target == Some("none")) => PolicyAction::Nothing,
        _ if entry.has("goto") => {
            entry.number("goto")?.map_or(PolicyAction::Nothing, PolicyAction::Goto)
        }
        (Some("blackhole" | "unreachable" | "prohibit" | "6" | "7" | "8"), _) => {
            PolicyAction::Discard
        }
        (Some(other), _) => PolicyAction::Unknown(format!("it has the action {}", quote(other))),
        (None, None) if !entry.has("l3mdev") => PolicyAction::Unknown("it names no table".into()),
        (None, table) => {
            let suppress = entry.number::<i64>("suppress_prefixlen")?.filter(|&length| length >= 0);
            PolicyAction::Lookup {
                table: table.map(table_name),
                suppress: suppress.map(|length| length.min(128) as u8),
            }
        }
    };
    let test = Test::all(selectors(entry, family)?).negated(entry.has("not"));
    // Under `not`, a further selector makes the rule select more, and an unknown word may be one.
    let is_open = test.is_negated && (unknown.is_some() || selector.is_some());
    Ok(PolicyRule {
        priority: entry.number("priority")?.unwrap_or(0),
        test: if is_open { Test::constant(true) } else { test },
        users: entry.number("uid_start")?.zip(entry.number("uid_end")?).filter(|_| !is_open),
        needs_vrf: entry.has("l3mdev") && !is_open,
        unknown_selector: selector.map(|key| format!("it has `{key}`, which is not modelled")),
        action,
        text: text(entry.0),
    })
}

/// The rule in the words of `ip rule`.
fn text(entry: &Json<'_>) -> String {
    let word = |(key, value): (&str, &Json<'_>)| {
        let value = if let Json::Null = value {
            String::new()
        } else {
            value.as_text().map_or_else(|| value.to_string(), str::to_owned)
        };
        match key {
            "priority" => format!("{value}:"),
            "src" => format!(" from {value}"),
            "dst" => format!(" to {value}"),
            "srclen" | "dstlen" | "fwmask" | "sport_mask" | "dport_mask" | "dscp_mask" => {
                format!("/{value}")
            }
            "sport_start" | "dport_start" => format!(" {} {value}", &key[..5]),
            "uid_start" => format!(" uidrange {value}"),
            "sport_end" | "dport_end" | "uid_end" => format!("-{value}"),
            "table" => format!(" lookup {value}"),
            "l3mdev" => " lookup [l3mdev-table]".to_owned(),
            "suppress_prefixlen" => format!(" suppress_prefixlength {value}"),
            "action" | UNKNOWN => format!(" {value}"),
            "protocol" | "iif_detached" | "oif_detached" | "unresolved" => String::new(),
            _ => format!(" {key} {value}").trim_end().to_owned(),
        }
    };
    entry.pairs().map(word).collect()
}
