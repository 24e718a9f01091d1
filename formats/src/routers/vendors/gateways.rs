//! The virtual gateways that a router answers for: HSRP, VRRP, GLBP and EOS's virtual routers.

use std::net::IpAddr;

use super::names::is_interface;
use super::parts::Fact;
use super::words::Words;
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::parse_net;
use crate::routers::show::{Line, Reader, Section};

pub(in crate::routers) static BRIEF: Reader =
    Reader { starts: |line, _| is_heading(line), owns: None, read: brief };
pub(in crate::routers) static FULL: Reader =
    Reader { starts: |line, _| group(line).is_some(), owns: None, read: full };

/// What comes before a group's address.
const ADDRESSES: [&str; 8] = [
    "Virtual IP|IPv4|IPv6 address is",
    "Virtual IP|IPv4|IPv6 address",
    "Secondary virtual|Virtual IP|IPv4|IPv6 address is",
    "Secondary virtual|Virtual IP|IPv4|IPv6 address",
    "Link-Local Virtual IPv6 address is",
    "Hot standby IP address is",
    "Secondary standby IP address is",
    "Secondary VIP(s):",
];

fn is_heading(line: &str) -> bool {
    let addresses = ["Virtual IP", "Virtual Ip", "Group addr", "VRouter addr", "VR IP addr"];
    line.trim_start().starts_with("Interface ")
        && line.contains("State")
        && addresses.iter().any(|column| line.contains(column))
}

fn is_active(state: &str) -> bool {
    ["active", "master"].iter().any(|own| state.eq_ignore_ascii_case(own))
}

fn address(word: &str) -> Option<IpAddr> {
    parse_net(word).map(|net| net.addr())
}

/// A row starts with its interface, and long words push the rest to further lines. The group's primary address comes
/// last, and its others are left out.
fn brief(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let interface = |line: &Line<'_>| {
        let first = Words::of(line.text).peek().unwrap_or_default();
        (is_interface(first) && first.contains(char::is_numeric) && address(first).is_none())
            .then(|| first.to_owned())
    };
    for row in section.lines().chunk_by(|_, next| interface(next).is_none()) {
        let words = || row.iter().flat_map(|line| Words::of(line.text));
        let last = words().filter(|word| *word == "unknown" || address(word).is_some()).last();
        let Some((name, own)) = interface(&row[0]).zip(last.and_then(address)) else { continue };
        if words().any(is_active) {
            let facts = [Fact::Shares(own), Fact::Primary(own)];
            draft.vendor.facts.extend(facts.map(|fact| (name.clone(), fact)));
        } else {
            draft.vendor.idle_gateways.push((name, own));
        }
    }
    draft.router.lists_gateways = true;
    Ok(())
}

/// The interface of a heading such as `Vlan10 - Group 1`.
fn group(line: &str) -> Option<&str> {
    let (name, rest) = line.trim_start().split_once(" - ")?;
    let is_group = Words::of(rest).accept_any(&["Group <n>", "IPv4|IPv6 Group|vrID <n>"]);
    (is_group && is_interface(name)).then_some(name)
}

fn full(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    for block in section.lines().chunk_by(|_, next| group(next.text).is_none()) {
        let lines = || block[1..].iter().map(|line| Words::of(line.text));
        let state = |mut words: Words<'_>| {
            words.accept_any(&["State is", "Local state is"]) && words.next().is_some_and(is_active)
        };
        let Some(name) = group(block[0].text) else { continue };
        // Further addresses may have lines to themselves.
        let addresses = lines().filter_map(|mut words| {
            let is_named = words.accept_any(&ADDRESSES);
            words.parse(address).filter(|_| is_named || words.is_empty())
        });
        let is_held = lines().any(state);
        for own in addresses {
            draft.vendor.whole_groups.insert(own);
            match is_held {
                true => draft.vendor.facts.push((name.to_owned(), Fact::Shares(own))),
                false => draft.vendor.idle_gateways.push((name.to_owned(), own)),
            }
        }
    }
    draft.router.lists_gateways = true;
    Ok(())
}
