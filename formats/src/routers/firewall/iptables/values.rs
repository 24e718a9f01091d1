//! The values of options, in every spelling that iptables takes.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::rule::Setting;
use crate::routers::firewall::names::{integer, look_up, port};
use crate::routers::model::{Family, Values, number};

/// Why a part of a rule has no steps.
pub(super) enum Gap {
    /// iptables may take it, as it takes a host's name.
    Unknown(String),
    Malformed(String),
}

impl Setting {
    /// A value of digits and signs has to be valid. One with letters may be a name that only the router knows.
    pub fn gap(&self, family: Family) -> Gap {
        let is_digit = |c: char| c.is_ascii_digit() || ".:,/-".contains(c);
        let first = self.value().split(['/', '-']).next().unwrap_or_default();
        if first.parse().is_ok_and(|own| Family::of(own) != family) {
            let own = if family == Family::V4 { 4 } else { 6 };
            Gap::Malformed(format!("{} does not fit a table of IPv{own}", self.quoted()))
        } else if self.values.iter().all(|value| value.chars().all(is_digit)) {
            Gap::Malformed(format!("{} has no valid value", self.quoted()))
        } else {
            Gap::Unknown(format!("the value of {} is not known", self.quoted()))
        }
    }
}

pub(super) fn sized<T: TryFrom<u128>>(text: &str) -> Option<T> {
    integer(text)?.try_into().ok()
}

/// `VALUE` or `VALUE/MASK`.
pub(super) fn with_mask(text: &str) -> Option<(u32, u32)> {
    match text.split_once('/') {
        Some((value, mask)) => sized(value).zip(sized(mask)),
        None => Some((sized(text)?, u32::MAX)),
    }
}

/// The value and the mask of a type of service.
pub(super) fn service_type(text: &str) -> Option<(u32, u32)> {
    const NAMES: &str = "16 minimize-delay, 8 maximize-throughput, 4 maximize-reliability, 2 minimize-cost, \
        0 normal-service";
    let (value, mask) = look_up(NAMES, text).map(|own| (own as u32, 0x3f)).or(with_mask(text))?;
    (value < 256).then_some((value, mask & 0xff))
}

/// An IPv4 address may lack its last bytes, which are then zero.
pub(super) fn address(text: &str, family: Family) -> Option<IpAddr> {
    if family == Family::V6 {
        return text.parse().ok().map(IpAddr::V6);
    }
    let mut bytes = [0; 4];
    for (at, part) in text.split('.').enumerate() {
        *bytes.get_mut(at)? = sized(part)?;
    }
    Some(Ipv4Addr::from(bytes).into())
}

/// An address and its mask, which is written as a length or as an address.
fn address_and_mask(text: &str, family: Family) -> Option<(IpAddr, IpAddr)> {
    let everything = family.everything();
    let Some((text, mask)) = text.split_once('/') else {
        return Some((address(text, family)?, everything.broadcast()));
    };
    let mask = match sized(mask) {
        Some(0) => return Some((everything.addr(), everything.addr())),
        Some(length) => IpNet::new(everything.addr(), length).ok()?.netmask(),
        None => mask.parse().ok().filter(|&mask| Family::of(mask) == family)?,
    };
    Some((address(text, family)?, mask))
}

pub(super) fn subnet(text: &str, family: Family) -> Option<IpNet> {
    let (address, mask) = address_and_mask(text, family)?;
    IpNet::with_netmask(address, mask).ok().map(|net| net.trunc())
}

pub(super) fn addresses(text: &str, family: Family) -> Option<Values> {
    let (address, mask) = address_and_mask(text, family)?;
    Some(match IpNet::with_netmask(address, mask) {
        Ok(net) => Values::Range(number(net.network()), number(net.broadcast())),
        Err(_) => Values::Masked { value: number(address) & number(mask), mask: number(mask) },
    })
}

/// `ADDRESS` or `ADDRESS-ADDRESS`.
pub(super) fn address_range(text: &str, family: Family) -> Option<(IpAddr, IpAddr)> {
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    let end = |text: &str| address(text.trim_matches(['[', ']']), family);
    end(low).zip(end(high))
}

/// `22`, `ssh`, `20:21`, `:1023` or `1024:`.
pub(super) fn port_range(text: &str) -> Option<(u16, u16)> {
    let end = |text: &str, default| if text.is_empty() { Some(default) } else { port(text) };
    match text.split_once(':') {
        Some((low, high)) => end(low, 0).zip(end(high, u16::MAX)),
        None => port(text).map(|own| (own, own)),
    }
}
