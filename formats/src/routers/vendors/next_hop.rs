//! One next hop in the words that IOS, IOS XR, EOS and FRR share.

use std::net::IpAddr;

use super::tables::hop;
use crate::error::quote;
use crate::routers::model::{Hop, Origin, Tunnel, parse_net};

#[derive(Debug)]
pub(super) struct NextHop {
    pub hop: Hop,
    /// Installed for a fast reroute, and not in use.
    pub is_backup: bool,
    pub is_inactive: bool,
    /// FRR lists what it resolves to in the next lines.
    pub is_recursive: bool,
    /// Its gateway, if packets are sent with a label toward one in the default VRF.
    pub label_to: Option<IpAddr>,
}

#[derive(Default)]
struct Words<'a> {
    gateway: Option<IpAddr>,
    interface: Option<&'a str>,
    vrf: Option<&'a str>,
    special: Option<Hop>,
    is_backup: bool,
    is_inactive: bool,
    is_recursive: bool,
    has_label: bool,
    is_local: bool,
}

/// How long a route has been there: `00:12:01`, `1d18h`, `2w0d` or `01w2d03h`.
pub(super) fn is_age(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit())
        && word.chars().all(|c| c.is_ascii_digit() || ":.ywdhms".contains(c))
        && word.parse::<std::net::Ipv4Addr>().is_err()
}

/// Reads what follows a prefix and its distance.
pub(super) fn read(
    text: &str,
    code: &str,
    distance: Option<u32>,
    is_local: bool,
) -> Result<NextHop, String> {
    let mut words = Words { is_local, ..Words::default() };
    for (index, field) in text.split(',').map(str::trim).enumerate() {
        if index == 0 { words.head(field) } else { words.field(field) }?;
    }
    let origin = match code.as_bytes() {
        [b'S' | b'U', ..] => Origin::Static,
        [b'B', ..] if distance == Some(200) => Origin::InternalBgp,
        [b'B', ..] => Origin::ExternalBgp,
        _ => Origin::Other,
    };
    let Words {
        gateway,
        interface,
        vrf,
        special,
        is_backup,
        is_inactive,
        is_recursive,
        has_label,
        is_local,
    } = words;
    let hop = match special {
        Some(hop) => hop,
        None if is_local => {
            Hop::Accept(interface.filter(|name| !super::names::is_null(name)).map(Into::into))
        }
        None => hop(interface, gateway, vrf, origin)?,
    };
    Ok(NextHop {
        hop,
        is_backup,
        is_inactive,
        is_recursive,
        label_to: gateway.filter(|_| has_label && vrf == Some("default")),
    })
}

impl<'a> Words<'a> {
    /// Takes the remarks in brackets off the end of a field.
    fn remarks(&mut self, field: &'a str) -> Result<&'a str, String> {
        let Some((before, remarks)) =
            field.split_once('(').filter(|_| field.ends_with(')') || field.contains(") "))
        else {
            return Ok(field);
        };
        for remark in remarks.split(['(', ')']).map(str::trim).filter(|remark| !remark.is_empty()) {
            let vrf = ["nexthop in vrf ", "vrf ", "egress VRF "]
                .iter()
                .find_map(|start| remark.strip_prefix(start));
            match remark {
                _ if vrf.is_some() => self.vrf = vrf,
                "!" => self.is_backup = true,
                "recursive" => self.is_recursive = true,
                ">" | "onlink" | "blackhole" | "dup" | "Protected" => {}
                "inactive" | "linkdown" => self.is_inactive = true,
                _ if remark.starts_with("ICMP") || remark.starts_with("source VRF") => {}
                // IOS gives the VRF of a leaked gateway by its bare name.
                _ if !remark.contains(' ') && self.vrf.is_none() => self.vrf = Some(remark),
                _ => return Err(format!("the remark {} is unknown", quote(remark))),
            }
        }
        Ok(before.trim())
    }

    fn head(&mut self, field: &'a str) -> Result<(), String> {
        let field = self.remarks(field)?;
        let words: Vec<&str> = field.split_whitespace().collect();
        let address = |text: &str| {
            text.parse::<IpAddr>().map_err(|_| format!("{} is no address", quote(text)))
        };
        match words[..] {
            []
            | ["is", "directly", "connected"]
            | ["directly", "connected"]
            | ["is", "a", "summary"]
            | ["is", "possibly", "down"] => {}
            ["unreachable" | "blackhole", ..] => self.special = Some(Hop::Discard),
            ["via", "VTEP", end, "VNI", vni, ..] => {
                self.special = Some(Hop::Tunnel(Tunnel {
                    end: Some(address(end)?),
                    vni: vni.parse().ok(),
                    ..Tunnel::default()
                }));
            }
            [.., "Nexthop", "Group", _]
            | ["via", "Nexthop", "Group", ..]
            | ["Nexthop", "Group", ..] => {
                self.special =
                    Some(Hop::Unknown("it goes to a nexthop group, which may encapsulate".into()));
            }
            ["via", next, ref flags @ ..]
                if flags.iter().all(|flag| matches!(*flag, "onlink" | "inactive" | "linkdown")) =>
            {
                self.is_inactive |= flags.contains(&"inactive");
                let (next, vrf) =
                    next.split_once('%').map_or((next, None), |(next, vrf)| (next, Some(vrf)));
                self.vrf = self.vrf.or(vrf);
                match parse_net(next) {
                    // EOS names a tunnel by its end point's prefix.
                    Some(end) if next.contains('/') => {
                        self.special =
                            Some(Hop::Tunnel(Tunnel { end: Some(end.addr()), ..Tunnel::default() }))
                    }
                    Some(gateway) => self.gateway = Some(gateway.addr()),
                    None if is_interface(next) => self.interface = Some(next),
                    None => {
                        return Err(format!(
                            "{} is neither a gateway nor an interface",
                            quote(next)
                        ));
                    }
                }
            }
            _ => return Err("expected `via` or `is directly connected`".into()),
        }
        Ok(())
    }

    fn field(&mut self, field: &'a str) -> Result<(), String> {
        if field.starts_with("label") {
            self.has_label = true;
            return Ok(());
        }
        let field = self.remarks(field)?;
        let (first, rest) = field.split_once(' ').unwrap_or((field, ""));
        match first {
            "" | "weight" | "src" | "dst" | "rmapsrc" | "backup" | "nh" | "key" | "ttl" | "tos"
            | "from" => {}
            "directly" | "indirectly" if rest == "connected" => {}
            "receive" => self.is_local = true,
            "routing" => return self.head(rest),
            "seg6" | "seg6local" => {
                self.special = Some(Hop::Unknown("it encapsulates packets".into()))
            }
            _ if field.contains(" index ") || rest.is_empty() && is_age(first) => {}
            _ if self.interface.is_none()
                && is_interface(first)
                && rest
                    .split_whitespace()
                    .all(|flag| matches!(flag, "onlink" | "inactive" | "linkdown")) =>
            {
                self.is_inactive |= rest.contains("inactive");
                let (name, vrf) =
                    first.split_once('%').map_or((first, None), |(name, vrf)| (name, Some(vrf)));
                (self.interface, self.vrf) = (Some(name), self.vrf.or(vrf));
            }
            _ => return Err(format!("{} is neither an age nor an interface", quote(field))),
        }
        Ok(())
    }
}

pub(super) fn is_interface(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphabetic())
        && word.chars().all(|c| c.is_ascii_alphanumeric() || "/.:-_%@".contains(c))
        && !word.contains("::")
}
