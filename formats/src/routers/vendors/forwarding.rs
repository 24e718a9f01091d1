//! Forwarding tables: `show ip cef` with or without `detail`, and NX-OS's `show forwarding ipv4 route`.

use super::next_hop::is_interface;
use super::tables::{Entry, Rank, Tables, hop};
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Hop, Name, Origin, System, is_host, parse_net};
use crate::routers::show::{Line, Reader, Section, starts_with_words};

pub(in crate::routers) static ROUTES: Reader =
    Reader { starts: |line, _| is_heading(line) || is_detail(line), owns: Some(|_| false), read };

fn is_heading(line: &str) -> bool {
    starts_with_words(line, "Prefix Next Hop Interface") || table(line).is_some()
}

fn table(line: &str) -> Option<&str> {
    ["IPv4", "IPv6"].iter().find_map(|family| {
        line.strip_prefix(family)?.strip_prefix(" routes for table ")?.split('/').next()
    })
}

fn is_detail(line: &str) -> bool {
    line.contains(", epoch ")
        && line.split_once(',').is_some_and(|(prefix, _)| parse_net(prefix).is_some())
}

/// `None` for a line that gives no next hop.
fn next_hop(words: &[&str]) -> Result<Option<Hop>, String> {
    let (first, interface) = (
        words.first().map(|word| word.to_ascii_lowercase()).unwrap_or_default(),
        words.get(1).copied().filter(|word| is_interface(word)),
    );
    match (first.as_str(), first.parse()) {
        (_, Ok(gateway)) => hop(interface, Some(gateway), None, Origin::Other).map(Some),
        // The table does not tell the router's address from its subnet's broadcast address.
        ("receive", _) => Ok(Some(Hop::Accept(None))),
        ("drop" | "discard" | "broadcast", _) => Ok(Some(Hop::Discard)),
        ("attached", _) if interface.is_none() => Ok(Some(Hop::Unresolved(
            "a forwarding table names no interface for a subnet; add `show ip route vrf all`"
                .into(),
        ))),
        ("attached", _) => hop(interface, None, None, Origin::Other).map(Some),
        ("no" | "multicast" | "unresolved", _) => Ok(None),
        _ => Err("expected a gateway, attached, receive or drop".into()),
    }
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Forwarding, draft);
    let (mut vrf, mut system): (Name, System) =
        (section.vrf().unwrap_or(DEFAULT_VRF).into(), System::Ios);
    for block in section
        .lines()
        .chunk_by(|_, next| next.text.starts_with(' ') || next.text.contains(" packets, "))
    {
        let first = block[0].text.trim_start_matches('*');
        if let Some(name) = table(first) {
            (vrf, system) = (name.into(), System::Nxos);
        }
        if table(first).is_some() || first.starts_with("Prefix") || first.starts_with("---") {
            continue;
        }
        let prefix = first
            .split([' ', ','])
            .next()
            .and_then(parse_net)
            .ok_or_else(|| section.not_understood(block[0], "expected a prefix"))?;
        let (mut hops, mut gateway): (Vec<Hop>, Option<&str>) = (Vec::new(), None);
        for (index, &line) in block.iter().enumerate() {
            let mut words: Vec<&str> =
                line.text.split_whitespace().skip(usize::from(index == 0)).collect();
            if is_detail(first) {
                // A gateway that is resolved in turn has its own next hops on the lines below.
                words = words
                    .into_iter()
                    .map(|word| word.trim_end_matches(','))
                    .filter(|word| !matches!(*word, "to" | "for" | "hop"))
                    .collect();
                match words[..] {
                    ["nexthop" | "next", gateway, ..] if gateway != "0.0.0.0" => {
                        _ = words.remove(0)
                    }
                    ["recursive", "via", address, ..] => {
                        gateway = address.split(['[', '/']).next();
                        continue;
                    }
                    ["attached", name, ..] => words = vec![gateway.unwrap_or("attached"), name],
                    // The forms of IOS 12.
                    ["version", .., "receive"] => words = vec!["receive"],
                    ["via", name, ..] if is_interface(name) => words = vec!["attached", name],
                    ["valid", "drop" | "null" | "discard", "adjacency"] => words = vec!["drop"],
                    ["receive" | "drop" | "discard", ..] if index > 0 => {}
                    _ => continue,
                }
            }
            hops.extend(
                (!words.is_empty())
                    .then(|| next_hop(&words))
                    .transpose()
                    .map_err(|cause| section.not_understood(line, &cause))?
                    .flatten(),
            );
        }
        let text = || {
            block
                .iter()
                .flat_map(|line: &Line<'_>| line.text.split_whitespace())
                .collect::<Vec<_>>()
                .join(" ")
        };
        tables.add(
            &vrf,
            Entry {
                prefix,
                hops: &hops,
                metric: 0,
                is_connected: !is_host(prefix),
                line: block[0].number,
                text: &text,
            },
        );
    }
    tables.commit(system, draft);
    Ok(())
}
