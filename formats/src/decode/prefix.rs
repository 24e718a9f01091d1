//! Prefixes and whole numbers, as people write them.

use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;

use crate::decode::name::trim;
use crate::error::quote;

/// A text that is no IPv4 or IPv6 prefix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{found} is not a prefix: {expected}")]
pub struct InvalidPrefix {
    found: String,
    expected: &'static str,
}

/// Reads `10.0.0.0/8`, `2001:db8::/32` or a bare address, which is a host route. Masks the host bits.
///
/// # Errors
///
/// On anything else. That includes `10/8`, and `010.0.0.0/8`, which some programs read as octal.
pub fn parse_prefix(text: &str) -> Result<IpNet, InvalidPrefix> {
    let refuse = |expected| InvalidPrefix { found: quote(text), expected };
    let (address, length) = text.split_once('/').map_or((text, None), |(a, l)| (a, Some(l)));
    let address: IpAddr = trim(address).parse().map_err(|_| {
        refuse(if address.split('.').count() == 4 && !address.contains([':', ' ']) {
            "an IPv4 address is four numbers from 0 to 255, without leading zeros"
        } else {
            "expected one such as 10.0.0.0/8 or 2001:db8::/32"
        })
    })?;
    let Some(length) = length else { return Ok(address.into()) };
    let prefix = whole_number(trim(length)).and_then(|length| IpNet::new(address, length).ok());
    prefix.as_ref().map(IpNet::trunc).ok_or_else(|| {
        refuse(match address {
            IpAddr::V4(_) => "the length must be from 0 to 32",
            IpAddr::V6(_) => "the length must be from 0 to 128",
        })
    })
}

/// Digits alone: `str::parse` would also take a sign.
pub(crate) fn whole_number<N: FromStr>(text: &str) -> Option<N> {
    text.starts_with(|c: char| c.is_ascii_digit()).then(|| text.parse().ok()).flatten()
}
