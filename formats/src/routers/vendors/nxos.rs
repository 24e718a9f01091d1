//! The routing tables of NX-OS as text, and what one of its paths means.

use std::net::IpAddr;

use ipnet::IpNet;

use super::names::is_numbered;
use super::parts::Fact;
use super::tables::{Entry, Rank, Tables, hop};
use super::words::{Unknown, Words, distance, is_among, is_number, unknown_hop};
use super::wrapped;
use crate::error::{Error, quote};
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Family, Hop, Name, Origin, System, Tunnel, parse_net};
use crate::routers::show::{Line, Reader, Section};

pub(in crate::routers) static ROUTES: Reader = Reader {
    starts: |line, _| heading(line).is_some() || is_prefix(line),
    owns: Some(|line| is_prefix(line) || line.trim_start().starts_with("*via ")),
    read,
};

pub(super) const CLIENTS: &str = "bgp ospf ospfv3 direct local static isis eigrp rip am hmm adjmgr icmpv6 broadcast hsrp vrrp \
    vrrp_engine vrrp_eng vrrpv3 glbp";
/// The kinds of route within a protocol.
pub(super) const TYPES: &str =
    "internal external intra inter type-1 type-2 L1 L2 discard summary local direct rip";

const AFTER_PREFIX: [&str; 3] = ["attached|time|pending|direct", "all-best (<n>)", "all-best"];
const AFTER_PATH: [&str; 4] =
    ["tag|tunnelid: <n>", "(evpn|hidden|Asymmetric|stale)", "nssa type-1|type-2", "eLB"];
/// The lines that `detail` adds under a path.
const DETAILS: [&str; 5] = [
    "recursive next hop: <name>",
    "client-specific data: <name>",
    "extended route information: BGP origin AS <n> BGP peer AS <n>",
    "BGP-EVPN: <name> (EVPN)",
    "Route not found",
];

fn heading(line: &str) -> Option<(Family, &str)> {
    let starts = [(Family::V4, "IP Route Table for "), (Family::V6, "IPv6 Routing Table for ")];
    let (family, rest) = starts
        .into_iter()
        .find_map(|(family, start)| Some((family, line.trim_start().strip_prefix(start)?)))?;
    let mut words = Words::of(rest);
    let [name] = words.capture("VRF|Context <name>")?;
    words.is_empty().then(|| (family, name.trim_matches('"')))
}

fn is_prefix(line: &str) -> bool {
    line.contains(", ubest/mbest: ")
}

fn is_legend(line: &str) -> bool {
    line.starts_with('\'') && line.contains(" denotes ") || line == "Route not found"
}

/// A gateway or an interface, and the VRF after its `%`.
pub(super) fn with_vrf(text: &str) -> (&str, Option<&str>) {
    text.split_once('%').map_or((text, None), |(next, vrf)| {
        (next, Some(vrf.trim_end_matches(":IPv4").trim_end_matches(":IPv6")))
    })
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
    pub has_label: bool,
    pub vni: Option<u32>,
}

impl Path<'_> {
    /// The client without the name of its process.
    pub fn protocol(&self) -> &str {
        self.client.split('-').next().unwrap_or_default()
    }

    pub fn hop(&self, prefix: IpNet, draft: &mut Draft) -> Result<Hop, String> {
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
            _ if self.is_tunnel || self.has_label && self.interface.is_none() => {
                let end = self.gateway.ok_or("a tunnel has no end point")?.to_canonical();
                Ok(Hop::Tunnel(Tunnel { end: Some(end), vni: self.vni, ..Tunnel::default() }))
            }
            ("static", _) if self.has_label => {
                Ok(unknown_hop("the outputs do not say where its labels lead"))
            }
            _ => hop(self.interface, self.gateway, self.vrf, origin),
        }
    }
}

/// Reads what follows `via`. Also tells whether the path is a backup.
fn path<'a>(mut words: Words<'a>, unknown: &mut Unknown) -> Result<(Path<'a>, bool), String> {
    let (mut path, mut is_backup) = (Path::default(), false);
    if let Some([vrf]) = words.capture("vrf <name>") {
        path.vrf = Some(vrf);
    } else {
        let next;
        (next, path.vrf) = with_vrf(words.next().unwrap_or_default());
        match parse_net(next) {
            Some(gateway) => path.gateway = Some(gateway.addr()),
            None if is_numbered(next) => path.interface = Some(next),
            None => return Err(format!("{} is neither a gateway nor an interface", quote(next))),
        }
    }
    path.interface =
        path.interface.or_else(|| words.parse(|word| is_numbered(word).then_some(word)));
    words.parse(distance).ok_or("expected [preference/metric]")?;
    words.accept("<age>");
    path.client = words.next().ok_or("the path names no protocol, as if it was cut off")?;
    while !words.is_empty() {
        if let Some(kind) = words.parse(|word| is_among(word, TYPES).then_some(word)) {
            path.is_internal |= kind == "internal";
        } else if words.accept_any(&AFTER_PATH) {
        } else if let Some([vni]) = words.capture("segid|segid: <n>") {
            (path.vni, path.is_tunnel) = (vni.parse().ok(), true);
        } else if words.accept_any(&["encap: VXLAN", "(mpls-vpn)"]) {
            path.is_tunnel = true;
        } else if words.accept("(mpls)") {
            path.has_label = true;
        } else if words.accept("(backup)") {
            is_backup = true;
        } else {
            words.pass(&[], unknown);
        }
    }
    Ok((path, is_backup))
}

/// Whether a line is like `MPLS[0]: Label=21 E=0 TTL=0 S=0 (VPN)`. The path's own line tells of the label too.
fn is_label(mut words: Words<'_>) -> bool {
    let is_field = |word: &str| word.split_once('=').is_some_and(|(_, value)| is_number(value));
    let is_first =
        words.next().is_some_and(|word| word.starts_with("MPLS[") && word.ends_with("]:"));
    while words.parse(|word| is_field(word).then_some(())).is_some() {}
    is_first && (words.is_empty() || words.is_any(&["(VPN)"]))
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Text, draft);
    let mut vrf: Name = section.vrf().unwrap_or(DEFAULT_VRF).into();
    let can_start = |line: &str| {
        line.contains("ubest")
            || line.contains("via ")
            || heading(line).is_some()
            || is_legend(line)
    };
    wrapped::whole(section.lines(), can_start, |lines| {
        for block in lines.chunk_by(|_, next| heading(next.text).is_none() && !is_prefix(next.text))
        {
            let Some((family, name)) = heading(block[0].text) else {
                route(block, &vrf, section, &mut tables, draft)?;
                continue;
            };
            vrf = name.into();
            tables.open(family, &vrf);
            if let Some(&line) = block[1..].iter().find(|line| !is_legend(line.text.trim_start())) {
                return Err(section.not_understood(line, "expected a prefix"));
            }
        }
        Ok(())
    })?;
    tables.commit(System::Nxos, draft);
    Ok(())
}

fn route(
    block: &[Line<'_>],
    vrf: &Name,
    section: &Section<'_>,
    tables: &mut Tables,
    draft: &mut Draft,
) -> Result<(), Error> {
    let (mut words, mut unknown) = (Words::of(block[0].text), Unknown::default());
    let (prefix, promised) = words
        .capture("<name> ubest/mbest: <name>")
        .and_then(|[prefix, counts]| {
            Some((parse_net(prefix)?, counts.split_once('/')?.0.parse::<usize>().ok()?))
        })
        .ok_or_else(|| {
            section.not_understood(block[0], "expected a prefix, and its number of paths")
        })?;
    words.finish(&AFTER_PREFIX, &mut unknown);
    let (mut hops, mut used, mut is_connected) = ([Vec::new(), Vec::new()], Vec::new(), false);
    for &line in &block[1..] {
        let (mut words, invalid) =
            (Words::of(line.text), |cause: String| section.not_understood(line, &cause));
        // Two stars mark the best path for multicast.
        let is_best = words.accept("*via|***via");
        if !is_best && !words.accept("via|**via") {
            if words.is_any(&DETAILS) || is_label(words) {
                continue;
            }
            return Err(invalid("expected a path, as `*via`".into()));
        }
        if line.text.trim_start().starts_with("**via") {
            continue;
        }
        let (path, is_backup) = path(words, &mut unknown).map_err(invalid)?;
        unknown.unless_among(path.protocol(), CLIENTS);
        if is_best || is_backup {
            hops[usize::from(is_backup)].push(path.hop(prefix, draft).map_err(invalid)?);
            is_connected |= path.client == "direct";
            used.push(line.text.trim_start());
        }
    }
    if used.is_empty() && promised > 0 {
        return Err(
            section.not_understood(block[0], "the prefix has no path in use, as if it was cut off")
        );
    }
    tables.expect(Family::of(prefix.addr()), vrf, block[0].number, promised, used.len());
    let [in_use, backups] = hops.map(distinct);
    let in_use = in_use.into_iter().chain(unknown.hop()).collect();
    for (hops, metric) in [in_use, backups].iter().zip(0..).filter(|(hops, _)| !hops.is_empty()) {
        let (line, text) = (block[0].number, &|| format!("{prefix}, {}", used.join("; ")));
        tables.add(vrf, Entry { prefix, hops, metric, is_connected, line, text });
    }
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
