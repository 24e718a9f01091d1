//! The words of a line, and the values in them.

use std::net::Ipv4Addr;

use crate::decode::prefix::whole_number;
use crate::error::{Fault, quote};

/// The words before any comment.
pub(super) fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split_whitespace().take_while(|&word| word != "#")
}

pub(super) fn number(word: &str, what: &str, most: u32) -> Result<u32, Fault> {
    whole_number(word).filter(|&number| number <= most).ok_or_else(|| {
        let word = quote(word);
        Fault::invalid(format!("{word} is not {what}: expected a whole number from 0 to {most}"))
    })
}

/// ACL and NAT entries have dotted addresses, and routes whole numbers. Either is read here.
pub(super) fn address(word: &str) -> Result<Ipv4Addr, Fault> {
    let address = word.parse().ok().or_else(|| whole_number(word).map(Ipv4Addr::from_bits));
    address.ok_or_else(|| Fault::invalid(format!("{} is not an IPv4 address", quote(word))))
}
