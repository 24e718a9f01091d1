//! Neighbours by LLDP and CDP as text, and as lldpd's JSON.

use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::Sighting;
use crate::routers::show::{Json, Reader, Section, starts_with_words};

pub(in crate::routers) static TABLE: Reader =
    Reader { starts: |line, _| layout(line).is_some(), owns: None, read: table };
pub(in crate::routers) static DETAIL: Reader = Reader {
    starts: |line, _| {
        OPENERS.iter().any(|start| line.starts_with(start)) || detected(line).is_some()
    },
    owns: None,
    read: detail,
};

const OPENERS: [&str; 7] = [
    "Local Intf:",
    "Chassis id:",
    "Local Interface:",
    "Device ID:",
    "LLDP neighbors:",
    "LLDP Neighbor Information:",
    "Local Port id:",
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    /// The device, the local port, and last the far port.
    Cisco,
    /// The local port, the device and the far port.
    Eos,
    /// The local port, and last the far port and the device.
    Junos,
}

fn layout(line: &str) -> Option<Layout> {
    let headings = [
        ("Device ID Local", Layout::Cisco),
        ("Device-ID Local", Layout::Cisco),
        ("Port Neighbor Device ID", Layout::Eos),
        ("Local Interface Parent Interface", Layout::Junos),
    ];
    headings.into_iter().find(|(words, _)| starts_with_words(line, words)).map(|(_, layout)| layout)
}

fn table(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let (mut own, mut column, mut wrapped): (Layout, usize, Option<&str>) =
        (Layout::Cisco, 0, None);
    for line in section.lines() {
        if let Some(found) = layout(line.text) {
            (own, column) = (found, line.text.find("Local").unwrap_or(0));
            continue;
        }
        // A long name has a line of its own, or runs into the next column.
        let is_glued = own == Layout::Cisco
            && line
                .text
                .split(' ')
                .next()
                .is_some_and(|first| first.len() > column && first.len() < line.text.len());
        let (before, after) =
            line.text.split_at_checked(column).filter(|_| is_glued).unwrap_or(("", line.text));
        let mut words: Vec<String> = wrapped
            .take()
            .into_iter()
            .chain(before.split_whitespace())
            .chain(after.split_whitespace())
            .map(str::to_owned)
            .collect();
        // CDP puts a blank inside a port's name.
        for at in (1..words.len()).rev() {
            if own == Layout::Cisco
                && at > 1
                && words[at].starts_with(|c: char| c.is_ascii_digit())
                && words[at - 1].chars().all(char::is_alphabetic)
                && (words[at].contains('/') || at + 1 == words.len())
            {
                let number = words.remove(at);
                words[at - 1].push_str(&number);
            }
        }
        let [port, device, far] = match (own, &words[..]) {
            (Layout::Cisco, [_]) => {
                wrapped = Some(line.text.trim());
                continue;
            }
            (Layout::Cisco, [device, port, _, .., far])
            | (Layout::Eos, [port, device, far, _])
            | (Layout::Junos, [port, _, _, .., far, device]) => {
                [port, device, far].map(String::clone)
            }
            _ => continue,
        };
        draft.router.sightings.push(Sighting { port, device, names: vec![far] });
    }
    Ok(())
}

/// EOS's `Interface Ethernet1 detected 1 LLDP neighbors:`.
fn detected(line: &str) -> Option<&str> {
    line.strip_prefix("Interface ")?.split_once(" detected ").map(|(port, _)| port)
}

/// Each neighbour gives its local port, its name and its own port, in an order that differs by system.
fn detail(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut found: [Option<&str>; 3] = [None; 3];
    for line in section.lines() {
        if line.text.starts_with("---")
            || line.text.starts_with("LLDP Neighbor Information")
            || detected(line.text).is_some()
        {
            found = [detected(line.text), None, None];
        }
        for (key, value) in line.text.split(',').filter_map(|field| field.split_once(':')) {
            let slot = match key.trim_matches([' ', '-']).to_ascii_lowercase().as_str() {
                "local intf" | "local interface" | "interface" => 0,
                "local port id" if found[0].is_none() => 0,
                "system name" | "sysname" | "device id" => 1,
                "port id" | "portid" | "port id (outgoing port)" => 2,
                _ => continue,
            };
            found[slot] = value.split_whitespace().last().map(|word| word.trim_matches('"'));
        }
        if let [Some(port), Some(device), Some(far)] = found {
            draft.router.sightings.push(Sighting {
                port: port.into(),
                device: device.into(),
                names: vec![far.into()],
            });
            found = [None; 3];
        }
    }
    Ok(())
}

/// `lldpctl -f json0`, which Cumulus prints too, and `lldpctl -f json`, which puts each object under its name.
pub(super) fn read_json(
    document: &Json<'_>,
    _: &Section<'_>,
    draft: &mut Draft,
) -> Result<bool, String> {
    fn value<'a>(object: &'a Json<'a>, key: &'static str) -> Option<&'a str> {
        object.each(key).find_map(|own| own.as_text().or(own.text("value")))
    }
    for entry in document.each("lldp").flat_map(|own| own.each("interface")) {
        let named: Vec<(&str, &Json<'_>)> =
            entry.text("name").map_or_else(|| entry.pairs().collect(), |name| vec![(name, entry)]);
        draft.router.sightings.extend(named.into_iter().filter_map(|(port, own)| {
            let (chassis, far) = (own.each("chassis").next()?, own.each("port").next()?);
            let device = value(chassis, "name").or(chassis.pairs().next().map(|(name, _)| name))?;
            Some(Sighting {
                port: port.into(),
                device: device.into(),
                names: ["id", "descr"]
                    .into_iter()
                    .filter_map(|key| Some(value(far, key)?.to_owned()))
                    .collect(),
            })
        }));
    }
    Ok(document.has("lldp"))
}
