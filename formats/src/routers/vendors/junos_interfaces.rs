//! The interfaces of Junos as text.

use ipnet::IpNet;

use super::parts::Fact;
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{Address, Interface, System, parse_mac, parse_net};
use crate::routers::show::{Reader, Section, starts_with_words};

pub(in crate::routers) static INTERFACES: Reader = Reader {
    starts: |line, _| {
        line.starts_with("Physical interface: ")
            || starts_with_words(line, "Interface Admin Link Proto")
    },
    owns: None,
    read: interfaces,
};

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
