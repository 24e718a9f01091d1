//! Junos as text, and what its routes mean.

use std::net::IpAddr;

use ipnet::IpNet;

use super::parts::Fact;
use super::tables::{Entry, Rank, Tables, hop};
use crate::error::{Error, quote};
use crate::routers::draft::Draft;
use crate::routers::model::{
    Address, DEFAULT_VRF, Family, Hop, Interface, Name, Origin, System, Tunnel, parse_mac,
    parse_net,
};
use crate::routers::show::{Line, Reader, Section, starts_with_words};

pub(in crate::routers) static ROUTES: Reader = Reader {
    starts: |line, _| heading(line).is_some(),
    owns: Some(|line| line.starts_with("     ")),
    read: routes,
};
pub(in crate::routers) static INTERFACES: Reader = Reader {
    starts: |line, _| {
        line.starts_with("Physical interface: ")
            || starts_with_words(line, "Interface Admin Link Proto")
    },
    owns: None,
    read: interfaces,
};

/// One protocol's route to a destination.
#[derive(Default)]
pub(super) struct Offer<'a> {
    /// `*` is active, `@` is so for routing only, and `#` for forwarding only.
    pub tag: &'a str,
    pub protocol: &'a str,
    pub from: Option<IpAddr>,
    /// Such as `Discard`, for a route without next hops.
    pub kind: Option<&'a str>,
    pub next: Vec<Next<'a>>,
    /// What BGP gave as the next hops, which only `detail` shows.
    pub ends: Vec<IpAddr>,
}

#[derive(Default)]
pub(super) struct Next<'a> {
    pub gateway: Option<IpAddr>,
    pub interface: Option<&'a str>,
    pub table: Option<&'a str>,
    pub has_label: bool,
}

/// The family and the VRF of a unicast table.
pub(super) fn table(name: &str) -> Option<(Family, Name)> {
    let (family, instance) = [(Family::V4, "inet.0"), (Family::V6, "inet6.0")]
        .into_iter()
        .find_map(|(family, end)| Some((family, name.strip_suffix(end)?)))?;
    let vrf = if instance.is_empty() { DEFAULT_VRF } else { instance.strip_suffix('.')? };
    (!vrf.starts_with(':') && !vrf.starts_with("__")).then(|| (family, vrf.into()))
}

/// Adds the route that forwards.
pub(super) fn add(
    tables: &mut Tables,
    vrf: &Name,
    prefix: IpNet,
    offers: &[Offer<'_>],
    (line, text): (u32, Option<&dyn Fn() -> String>),
) -> Result<(), String> {
    let tagged =
        |tags: &[&str]| tags.iter().find_map(|tag| offers.iter().find(|offer| offer.tag == *tag));
    let (Some(used), Some(chosen)) = (tagged(&["#", "*", "@", "+"]), tagged(&["*", "@", "+", "#"]))
    else {
        return Ok(());
    };
    let is_vpn = chosen.protocol == "EVPN" && used.next.iter().any(|next| next.gateway.is_some())
        || matches!(chosen.protocol, "BGP" | "VPN") && used.next.iter().any(|next| next.has_label);
    let one = |next: &Next<'_>| match next.table {
        Some(name) => Ok(table(name).map_or_else(
            || Hop::Unknown(format!("it goes to the table {}", quote(name)).into()),
            |(_, vrf)| Hop::Vrf(vrf),
        )),
        None => hop(next.interface, next.gateway, None, Origin::Other),
    };
    let hops: Vec<Hop> = match used.kind {
        _ if is_vpn => {
            let equals = offers.iter().filter(|offer| {
                std::ptr::eq(*offer, chosen)
                    || used.protocol == "Multipath" && offer.protocol == chosen.protocol
            });
            let ends: Vec<Option<IpAddr>> =
                equals.flat_map(|offer| &offer.ends).copied().map(Some).collect();
            let ends = if ends.is_empty() { vec![None] } else { ends };
            ends.into_iter()
                .map(|end| {
                    Hop::Tunnel(Tunnel {
                        end: end.map(|end| end.to_canonical()),
                        announcer: chosen.from,
                        ..Tunnel::default()
                    })
                })
                .collect()
        }
        Some("Discard" | "Reject") => vec![Hop::Discard],
        Some("Local" | "Receive" | "MultiRecv" | "Broadcast") => {
            vec![Hop::Accept(used.next.iter().find_map(|next| next.interface).map(Name::from))]
        }
        _ if used.protocol == "Local" => {
            vec![Hop::Accept(used.next.iter().find_map(|next| next.interface).map(Name::from))]
        }
        Some(kind) if used.next.is_empty() => {
            vec![Hop::Unknown(format!("its next hop is of the type {}", quote(kind)).into())]
        }
        _ if used.next.is_empty() => {
            return Err("the route has no next hop, as if it was cut off".into());
        }
        _ => used.next.iter().map(one).collect::<Result<_, _>>()?,
    };
    let is_connected = used.protocol == "Direct";
    match text {
        Some(text) => {
            tables.add(vrf, Entry { prefix, hops: &hops, metric: 0, is_connected, line, text })
        }
        None => tables.add_hops(vrf, prefix, &hops, chosen.protocol, is_connected),
    }
    Ok(())
}

fn heading(line: &str) -> Option<&str> {
    line.rsplit_once(": ")
        .filter(|(_, counts)| counts.contains(" destinations, ") && counts.contains(" routes ("))
        .map(|(name, _)| name)
}

fn routes(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Text, draft);
    for lines in section.lines().chunk_by(|_, next| heading(next.text).is_none()) {
        let Some((family, vrf)) = heading(lines[0].text).and_then(table) else { continue };
        tables.open(family, &vrf);
        let is_legend = |line: &&Line<'_>| {
            ["+ = Active", "@ = Routing", "Restart ", "Limit/Threshold"]
                .iter()
                .any(|start| line.text.starts_with(start))
        };
        let lines = &lines[1 + lines[1..].iter().take_while(is_legend).count()..];
        for block in lines.chunk_by(|_, next| next.text.starts_with(' ')) {
            let (first, rest) = block[0].text.split_once(' ').unwrap_or((block[0].text, ""));
            let cause = if rest.contains(" announced)") {
                "use `show route` without `detail`, or with `| display json`"
            } else {
                "expected a prefix"
            };
            let prefix = parse_net(first)
                .filter(|_| !rest.contains(" announced)"))
                .ok_or_else(|| section.not_understood(block[0], cause))?;
            let mut offers: Vec<Offer<'_>> = Vec::new();
            for (index, &line) in block.iter().enumerate() {
                detail(if index == 0 { rest } else { line.text }.trim(), &mut offers)
                    .map_err(|cause| section.not_understood(line, &cause))?;
            }
            let text = || {
                let is_other = |line: &&Line<'_>| !line.text.trim_start().starts_with('[');
                block[..1]
                    .iter()
                    .chain(block[1..].iter().take_while(is_other))
                    .flat_map(|line| line.text.split_whitespace())
                    .collect::<Vec<_>>()
                    .join(" ")
            };
            let added = if offers.is_empty() {
                Err("the prefix has no route, as if it was cut off".into())
            } else {
                add(&mut tables, &vrf, prefix, &offers, (block[0].number, Some(&text)))
            };
            added.map_err(|cause| section.not_understood(block[0], &cause))?;
        }
    }
    tables.commit(System::Junos, draft);
    Ok(())
}

/// Reads one line of a destination.
fn detail<'a>(text: &'a str, offers: &mut Vec<Offer<'a>>) -> Result<(), String> {
    if let Some((tag, rest)) = text.split_once('[').filter(|(tag, _)| tag.len() <= 1) {
        let protocol = rest.split_once('/').ok_or("expected [protocol/preference]")?.0;
        let from = rest.split(", ").find_map(|field| field.strip_prefix("from ")?.parse().ok());
        offers.push(Offer { tag, protocol, from, ..Offer::default() });
        return Ok(());
    }
    if text.is_empty()
        || ["AS path:", "validation-state:"].iter().any(|start| text.starts_with(start))
    {
        return Ok(());
    }
    let offer = offers.last_mut().ok_or("expected [protocol/preference]")?;
    let (head, labels) = text.split_once(',').unwrap_or((text, ""));
    let address =
        |text: &str| text.parse().map(Some).map_err(|_| format!("{} is no address", quote(text)));
    let (has_label, words) = (
        labels.contains("Push") || labels.contains("label-switched-path"),
        head.trim_start_matches('>').split_whitespace().collect::<Vec<_>>(),
    );
    offer.next.extend(match words[..] {
        ["to", "table", name] => Some(Next { table: Some(name), ..Next::default() }),
        ["to", gateway, "via", name, ..] => {
            Some(Next { gateway: address(gateway)?, interface: Some(name), has_label, table: None })
        }
        ["via", name, ..] => Some(Next { interface: Some(name), has_label, ..Next::default() }),
        [kind @ "Local", "via", name] => {
            offer.kind = Some(kind);
            Some(Next { interface: Some(name), ..Next::default() })
        }
        [
            kind @ ("Discard" | "Reject" | "Receive" | "MultiRecv" | "Local" | "Indirect"
            | "Unusable" | "Service"),
            ..,
        ] => {
            offer.kind = Some(kind);
            None
        }
        _ => return Err("expected a next hop".into()),
    });
    Ok(())
}

/// An address with its `Destination`, which leaves out the zeros at its end, as in `10.0.0/24`.
pub(super) fn address(local: &str, destination: Option<&str>) -> Option<Address> {
    let local = parse_net(local)?;
    let length = destination.and_then(|text| text.split_once('/')?.1.parse().ok());
    match (length, destination.and_then(parse_net)) {
        (Some(length), _) => IpNet::new(local.addr(), length).ok().map(Address::of),
        (None, Some(peer)) if !peer.addr().is_unspecified() => {
            Some(Address { subnet: peer, ..Address::of(local) })
        }
        _ => Some(Address::of(local)),
    }
}

/// `show interfaces` and `show interfaces terse`.
fn interfaces(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut all: Vec<(&str, Interface)> = Vec::new();
    let (mut is_terse, mut physical) = (false, Interface::default());
    for line in section.lines() {
        let (text, words) =
            (line.text.trim_start(), line.text.split_whitespace().collect::<Vec<&str>>());
        let value = |key: &str| {
            text.split(", ").find_map(|field| field.strip_prefix(key)?.split(' ').next())
        };
        is_terse = starts_with_words(text, "Interface Admin Link Proto")
            || is_terse && !text.starts_with("Physical interface: ");
        match words[..] {
            ["Physical", "interface:", name, ..] => {
                physical = Interface { up: text.ends_with("is Up"), ..Interface::default() };
                all.push((name.trim_end_matches(','), physical.clone()));
            }
            ["Logical", "interface", name, ..] => all.push((name, physical.clone())),
            [name, admin @ ("up" | "down"), link @ ("up" | "down"), ..] if is_terse => all.push((
                name,
                Interface { up: admin == "up" && link == "up", ..Interface::default() },
            )),
            _ => physical.mac = value("Current address: ").and_then(parse_mac).or(physical.mac),
        }
        let Some((name, interface)) = all.last_mut() else { continue };
        interface.up &= !(text.starts_with("Flags:")
            && (text.contains("Device-Down") || text.contains("Hardware-Down")));
        let listed = words
            .iter()
            .find(|word| parse_net(word).is_some())
            .filter(|_| is_terse)
            .and_then(|local| address(local, None));
        interface
            .addresses
            .extend(listed.or_else(|| address(value("Local: ")?, value("Destination: "))));
        draft.vendor.facts.extend(
            value("Donor interface: ")
                .map(|other| ((*name).to_owned(), Fact::Borrows(other.into()))),
        );
    }
    all.into_iter().for_each(|(name, interface)| draft.vendor.add_interface(name, interface));
    draft.vendor.system = Some(System::Junos);
    Ok(())
}
