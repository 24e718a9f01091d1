//! The interfaces in a running configuration of IOS, IOS XR, NX-OS, EOS or FRR. Routes are never taken from it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use super::cisco_like::mask_length;
use super::names::is_interface;
use super::parts::Fact;
use super::words::Words;
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{Address, DEFAULT_VRF, Family, Interface, parse_net};
use crate::routers::show::{Line, Reader, Section, next_line};

pub(in crate::routers) static READER: Reader = Reader { starts, owns: None, read };

#[derive(Default)]
pub(super) struct Configuration {
    pub interfaces: Vec<(String, Interface)>,
    pub facts: Vec<(String, Fact)>,
    /// Each virtual gateway's interface and addresses.
    pub groups: Vec<(String, Vec<IpAddr>)>,
}

const VRFS: [&str; 3] = ["vrf forwarding|member <name>", "ip vrf forwarding <name>", "vrf <name>"];

/// What comes before a virtual gateway's address, in an interface or in a group under it.
const GATEWAYS: [&str; 7] = [
    "standby|vrrp|glbp <n> ip|ipv4|ipv6",
    "standby ip|ipv6",
    "ip|ipv6 virtual-router address",
    "address global|linklocal",
    "address",
    "vrrp <n> address",
    "ip|ipv6",
];

/// The name after `interface`, and the VRF that FRR puts after it.
fn heading(line: &str) -> Option<(&str, Option<&str>)> {
    let mut words = Words::of(line.strip_prefix("interface ")?);
    let name = words.parse(|word| is_interface(word).then_some(word))?;
    let vrf = words.capture("vrf <name>").map(|[vrf]| vrf);
    words.accept("point-to-point|multipoint|l2transport");
    words.is_empty().then_some((name, vrf))
}

fn starts(line: &str, after: &str) -> bool {
    line.starts_with("Building configuration")
        || heading(line).is_some() && (after.starts_with(' ') || next_line(after) == "!")
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut found = Configuration::default();
    for block in section.lines().chunk_by(|_, next| next.text.starts_with(' ')) {
        if let Some((name, vrf)) = heading(block[0].text) {
            let mut interface =
                Interface { up: true, vrf: vrf.map(Into::into), ..Interface::default() };
            let mut facts: Vec<Fact> = Vec::new();
            for &line in &block[1..] {
                let fact = setting(Words::of(line.text), &mut interface);
                facts.extend(fact.map_err(|cause| section.not_understood(line, cause))?);
            }
            facts.push(Fact::Vrf(interface.vrf.clone().unwrap_or(DEFAULT_VRF.into())));
            found.facts.extend(facts.into_iter().map(|fact| (name.to_owned(), fact)));
            found.interfaces.push((name.to_owned(), interface));
            found.groups.extend(groups(block));
        } else if Words::of(block[0].text).is_any(&["router hsrp|vrrp"]) {
            found.groups.extend(groups(&block[1..]));
        } else if Words::of(block[0].text).is_any(&["no ip classless"]) {
            let doubt = "with `no ip classless`, a router passes over a wider route for a network that it has subnets of, which is not modelled";
            draft.router.doubts.push((doubt.to_owned(), Family::V4.everything()));
        }
    }
    if !found.interfaces.is_empty() {
        let known = draft.vendor.configuration.get_or_insert_default();
        known.interfaces.extend(found.interfaces);
        known.facts.extend(found.facts);
        known.groups.extend(found.groups);
    }
    Ok(())
}

/// A group is named on each of its lines, or on one above them. IOS XR keeps groups apart from the interfaces.
fn groups(lines: &[Line<'_>]) -> Vec<(String, Vec<IpAddr>)> {
    let mut all: BTreeMap<_, Vec<IpAddr>> = BTreeMap::new();
    let (mut interface, mut group) = (None, ("", ""));
    for line in lines {
        interface = heading(line.text.trim_start()).map(|(name, _)| name).or(interface);
        let mut start = line.text.split_whitespace();
        match (start.next(), start.next()) {
            (Some(protocol @ ("standby" | "hsrp" | "vrrp" | "vrrpv3" | "glbp")), Some(number)) => {
                group = (protocol, number);
            }
            (_, Some("virtual-router")) => group = ("", ""),
            _ => {}
        }
        let mut words = Words::of(line.text);
        let own = words.accept_any(&GATEWAYS).then(|| words.parse(parse_net)).flatten();
        if let Some((name, own)) = interface.zip(own) {
            all.entry((name, group, own.addr().is_ipv4())).or_default().push(own.addr());
        }
    }
    all.into_iter().map(|((name, ..), addresses)| (name.to_owned(), addresses)).collect()
}

/// An address that the router makes up or is given shows in its local routes.
fn setting(mut words: Words<'_>, interface: &mut Interface) -> Result<Option<Fact>, &'static str> {
    let vrf = VRFS.iter().find(|phrase| words.is_any(&[phrase])).and_then(|_| words.last());
    if let Some(vrf) = vrf {
        interface.vrf = Some(vrf.into());
    } else if words.is_any(&["shutdown", "no shutdown"]) {
        interface.up = words.accept("no");
    } else if words.accept("ip|ipv4|ipv6 address") {
        let is_shared = words.accept("virtual");
        if words.peek().is_some_and(|word| word.starts_with(char::is_numeric) || word.contains(':'))
            && !{ words }.any(|word| word == "eui-64")
        {
            let own = address(&mut words).ok_or("expected an address and its mask")?;
            interface.add(Address {
                is_shared: is_shared || words.accept("anycast"),
                ..Address::of(own)
            });
        }
    } else if words.accept("ip|ipv4 unnumbered") {
        return Ok(words.next().map(|other| Fact::Borrows(other.into())));
    } else if words.is_any(&["ip proxy-arp", "proxy-arp", "no ip proxy-arp"]) {
        return Ok(Some(Fact::Proxies(!words.accept("no"))));
    }
    Ok(None)
}

fn address(words: &mut Words<'_>) -> Option<IpNet> {
    let word = words.next()?;
    match word.parse::<IpAddr>() {
        Ok(own @ IpAddr::V4(_)) => IpNet::new(own, words.parse(mask_length)?).ok(),
        _ => parse_net(word),
    }
}
