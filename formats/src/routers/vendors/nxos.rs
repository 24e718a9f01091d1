//! The routing tables of NX-OS as text, and what one of its paths means.

use std::net::IpAddr;

use super::next_hop::{is_age, is_interface};
use super::parts::Fact;
use super::tables::{Entry, Rank, Tables, hop};
use crate::error::{Error, quote};
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Family, Hop, Name, Origin, System, Tunnel, parse_net};
use crate::routers::show::{Line, Reader, Section};

pub(in crate::routers) static ROUTES: Reader = Reader {
    starts: |line, _| heading(line).is_some() || is_prefix(line),
    owns: Some(|line| is_prefix(line) || line.trim_start().starts_with("*via ")),
    read,
};

/// The lines that `detail` adds under a path.
const DETAILS: [&str; 7] = [
    "recursive next hop:",
    "client-specific data:",
    "extended route information:",
    "BGP-EVPN:",
    "MPLS[",
    "VPN Label",
    "Route not found",
];

fn heading(line: &str) -> Option<(Family, &str)> {
    let starts = [(Family::V4, "IP Route Table for "), (Family::V6, "IPv6 Routing Table for ")];
    starts
        .into_iter()
        .find_map(|(family, start)| Some((family, line.strip_prefix(start)?.split('"').nth(1)?)))
}

fn is_prefix(line: &str) -> bool {
    line.contains(", ubest/mbest: ")
}

/// One way to a prefix.
#[derive(Default)]
pub(super) struct Path<'a> {
    pub gateway: Option<IpAddr>,
    pub vrf: Option<&'a str>,
    pub interface: Option<&'a str>,
    /// Such as `direct` or `bgp-65000`.
    pub client: &'a str,
    pub is_internal: bool,
    pub is_tunnel: bool,
    pub vni: Option<u32>,
}

impl Path<'_> {
    pub fn hop(&self, prefix: ipnet::IpNet, draft: &mut Draft) -> Result<Hop, String> {
        let origin = match self.client {
            "static" => Origin::Static,
            client if client.starts_with("bgp") && self.is_internal => Origin::InternalBgp,
            client if client.starts_with("bgp") => Origin::ExternalBgp,
            _ => Origin::Other,
        };
        match (self.client, self.interface) {
            ("local", interface) => Ok(Hop::Accept(interface.map(Name::from))),
            ("broadcast", _) => Ok(Hop::Accept(None)),
            ("hsrp" | "vrrp" | "vrrp_engine" | "vrrp_eng" | "vrrpv3" | "glbp", interface) => {
                draft
                    .vendor
                    .facts
                    .extend(interface.map(|name| (name.to_owned(), Fact::Shares(prefix.addr()))));
                Ok(Hop::Accept(interface.map(Name::from)))
            }
            // These name the router's own address, or the host's, where a gateway would be.
            ("direct" | "am" | "hmm" | "adjmgr", Some(_)) => {
                hop(self.interface, None, None, origin)
            }
            _ if self.is_tunnel => {
                let end = self.gateway.ok_or("a tunnel has no end point")?.to_canonical();
                Ok(Hop::Tunnel(Tunnel { end: Some(end), vni: self.vni, ..Tunnel::default() }))
            }
            _ => hop(self.interface, self.gateway, self.vrf, origin),
        }
    }
}

fn path(text: &str) -> Result<Path<'_>, String> {
    let (mut fields, mut path) = (text.split(',').map(str::trim), Path::default());
    let next = fields.next().unwrap_or_default();
    let (next, vrf) =
        next.split_once('%').map_or((next, None), |(next, vrf)| (next, vrf.split(':').next()));
    path.vrf = vrf;
    match parse_net(next) {
        Some(gateway) => path.gateway = Some(gateway.addr()),
        None if is_interface(next) => path.interface = Some(next),
        None => return Err(format!("{} is neither a gateway nor an interface", quote(next))),
    }
    let mut fields = fields.peekable();
    path.interface = fields.next_if(|field| is_interface(field)).or(path.interface);
    fields
        .next()
        .filter(|field| field.starts_with('[') && field.ends_with(']'))
        .ok_or("expected [preference/metric]")?;
    fields.next_if(|field| is_age(field));
    path.client = fields
        .next()
        .and_then(|field| field.split(' ').next())
        .ok_or("the path names no protocol, as if it was cut off")?;
    path.is_internal = text.contains(", internal");
    path.is_tunnel =
        text.contains("encap: VXLAN") || text.contains("(mpls-vpn)") || text.contains("segid");
    path.vni = text.split_once("segid").and_then(|(_, rest)| {
        rest.split([':', ' ', ',']).find(|word| !word.is_empty())?.parse().ok()
    });
    Ok(path)
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Text, draft);
    let mut vrf: Name = section.vrf().unwrap_or(DEFAULT_VRF).into();
    for block in
        section.lines().chunk_by(|_, next| heading(next.text).is_none() && !is_prefix(next.text))
    {
        if let Some((family, name)) = heading(block[0].text) {
            vrf = name.into();
            tables.open(family, &vrf);
            let is_legend = |line: &&Line<'_>| {
                line.text.contains(" denotes ") || line.text == "Route not found"
            };
            block[1..]
                .iter()
                .find(|line| !is_legend(line))
                .map_or(Ok(()), |&line| Err(section.not_understood(line, "expected a prefix")))?;
            continue;
        }
        let (prefix, counts) =
            block[0].text.trim().split_once(", ubest/mbest: ").unwrap_or_default();
        let prefix = parse_net(prefix)
            .ok_or_else(|| section.not_understood(block[0], "expected a prefix"))?;
        let (mut hops, mut used, mut is_connected) = (Vec::new(), Vec::new(), false);
        for &line in &block[1..] {
            let text = line.text.trim_start();
            let (stars, rest) = text
                .split_once("via ")
                .filter(|(stars, _)| stars.bytes().all(|byte| byte == b'*'))
                .unzip();
            let Some(rest) = rest else {
                DETAILS
                    .iter()
                    .any(|start| text.starts_with(start))
                    .then_some(())
                    .ok_or_else(|| section.not_understood(line, "expected a path, as `*via`"))?;
                continue;
            };
            let path = path(rest).map_err(|cause| section.not_understood(line, &cause))?;
            // Two stars mark the best path for multicast.
            if stars.is_some_and(|stars| stars.len() % 2 == 1) {
                hops.push(
                    path.hop(prefix, draft)
                        .map_err(|cause| section.not_understood(line, &cause))?,
                );
                is_connected |= path.client == "direct";
                used.push(text);
            }
        }
        if hops.is_empty() && !counts.starts_with('0') {
            return Err(section
                .not_understood(block[0], "the prefix has no path in use, as if it was cut off"));
        }
        let text = || format!("{prefix}, {}", used.join("; "));
        tables.add(
            &vrf,
            Entry {
                prefix,
                hops: &distinct(hops),
                metric: 0,
                is_connected,
                line: block[0].number,
                text: &text,
            },
        );
    }
    tables.commit(System::Nxos, draft);
    Ok(())
}

/// A loopback's address is both `direct` and `local`, and is the router's own.
pub(super) fn distinct(mut hops: Vec<Hop>) -> Vec<Hop> {
    if hops.iter().any(|hop| matches!(hop, Hop::Accept(_))) {
        hops.retain(|hop| matches!(hop, Hop::Accept(_)));
    }
    hops.dedup();
    hops
}
