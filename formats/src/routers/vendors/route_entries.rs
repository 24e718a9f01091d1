//! The answers of IOS and IOS XR about one prefix, which start with `Routing entry for`.

use std::net::IpAddr;

use super::cisco_like::{REMARKS, heading};
use super::names::is_interface;
use super::tables::{Entry, Rank, Tables, hop, tunnel_to};
use super::words::{Unknown, Words, is_among};
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Hop, Name, Origin, System, describe, parse_net};
use crate::routers::show::{Line, Section};

pub(super) const START: &str = "Routing entry for ";

const HARMLESS: [&str; 53] = [
    "supernet",
    "distance|metric|Tag <n>",
    "(connected)",
    "(connected via interface)",
    "candidate default path",
    "type intra|inter area",
    "type extern <n>",
    "type NSSA extern <n>",
    "type internal|external|level-1|level-2|inter-area|local|locally",
    "forward metric <n>",
    "labeled SR",
    "Redistributing via <text>",
    "Advertised by <text>",
    "Last update from <ip> on <name> <age> ago",
    "Last update from <ip> <age> ago",
    "Installed <name> <n> <age> for <age>",
    "SR Incoming Label: <n>",
    "Routing Descriptor Blocks|Blocks:",
    "from <ip>",
    "<age> ago",
    "BGP external|internal",
    "BGP multi path",
    "Protected|merge-labels|prefer-non-rib-labels",
    "Route metric is <n>",
    "traffic share count is <n>",
    "Wt is <n>",
    "Total delay is <n> microseconds minimum bandwidth is <n> Kbit",
    "Reliability <name> minimum MTU <n> bytes",
    "Loading <name> Hops <n>",
    "AS Hops <n>",
    "Route tag <n>",
    "MPLS Flags: NSF",
    "MPLS Flags: MPLS Required",
    "opaque_ptr <n>",
    "Repair Node(s): <ip>",
    "Repair Path: <ip> via <name>",
    "Table: <name> IPv4|IPv6 Unicast Table Id: <n>",
    "No advertising protos.",
    "Redist Advertisers:",
    "<name> (<name> <name>)",
    "Tunnel ID: None",
    "Binding Label: None",
    "Extended communities count: <n>",
    "<name>(Ref:0)",
    "Path Grouping ID: <n>",
    "Route version is <n> (<n>)",
    "No local label",
    "Local Label: <n> (<n>)",
    "IP Precedence: Not Set",
    "QoS Group ID: Not Set",
    "Flow-tag:|Fwd-class: Not Set",
    "Route Priority: <name> (<n>) SVD Type <name>",
    "Download Priority <n> Download Version <n>",
];

#[derive(Default)]
struct Path<'a> {
    gateway: Option<IpAddr>,
    interface: Option<&'a str>,
    vrf: Option<&'a str>,
    labels: usize,
    is_backup: bool,
}

#[derive(Default)]
struct Answer<'a> {
    protocol: &'a str,
    is_internal: bool,
    paths: Vec<Path<'a>>,
    /// The gateways that another path names as its repair path.
    repairs: Vec<IpAddr>,
    unknown: Unknown,
}

pub(super) fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Excerpt, draft);
    let mut vrf: Name = section.vrf().unwrap_or(DEFAULT_VRF).into();
    let is_start = |line: &Line<'_>| {
        line.text.starts_with(START)
            || heading(line.text).is_some()
            || Words::of(line.text).is_any(&REMARKS)
    };
    for block in section.lines().chunk_by(|_, next| !is_start(next)) {
        let Some(rest) = block[0].text.strip_prefix(START) else {
            vrf = heading(block[0].text).map_or(vrf, |(name, _)| name.into());
            match block.iter().find(|line| !is_start(line)) {
                Some(&line) => {
                    return Err(section.not_understood(line, "expected `Routing entry for`"));
                }
                None => continue,
            }
        };
        let invalid = |cause: &str| section.not_understood(block[0], cause);
        let (mut words, mut answer) = (Words::of(rest), Answer::default());
        let prefix = words.parse(parse_net).ok_or_else(|| invalid("expected a prefix"))?;
        words.finish(&HARMLESS, &mut answer.unknown);
        block[1..].iter().for_each(|line| answer.line(Words::of(line.text)));
        let (is_connected, protocol) = (answer.protocol == "connected", answer.protocol);
        for (hops, metric) in answer.hops().map_err(|cause| invalid(&cause))?.iter().zip(0..) {
            let (line, text) =
                (block[0].number, &|| format!("{} ({protocol})", describe(prefix, hops)));
            tables.add(&vrf, Entry { prefix, hops, metric, is_connected, line, text });
        }
    }
    tables.commit(System::Ios, draft);
    Ok(())
}

impl<'a> Answer<'a> {
    fn line(&mut self, mut words: Words<'a>) {
        words.accept("*");
        if let Some([source]) = words.capture("Known via <name>") {
            let mut source = Words::of(source.trim_matches('"'));
            self.protocol = source.next().unwrap_or_default();
            if is_among(self.protocol, "bgp ospf ospfv3 eigrp isis rip application") {
                source.next();
            } else {
                self.unknown
                    .unless_among(self.protocol, "static connected local nhrp odr mobile ND");
            }
            source.finish(&[], &mut self.unknown);
        } else if let Some(gateway) = words.parse(|word| word.parse().ok()) {
            let vrf = words.capture("(<name>)").map(|[vrf]| vrf);
            self.paths.push(Path { gateway: Some(gateway), vrf, ..Path::default() });
        } else if words.accept("directly connected") {
            self.paths.push(Path::default());
        } else if let Some([gateway]) = { words }.capture("Repair Path: <ip>") {
            self.repairs.extend(gateway.parse::<IpAddr>());
        }
        while !words.is_empty() {
            self.is_internal |= { words }.accept("type internal");
            if !self.paths.last_mut().is_some_and(|path| path.detail(&mut words)) {
                words.pass(&HARMLESS, &mut self.unknown);
            }
        }
    }

    /// Those in use, and the backups.
    fn hops(mut self) -> Result<[Vec<Hop>; 2], String> {
        let origin = match self.protocol {
            "static" => Origin::Static,
            "bgp" if self.is_internal => Origin::InternalBgp,
            "bgp" => Origin::ExternalBgp,
            _ => Origin::Other,
        };
        let mut hops: [Vec<Hop>; 2] = Default::default();
        // Two paths in use may repair each other.
        let is_repair =
            |path: &Path<'_>| path.gateway.is_some_and(|own| self.repairs.contains(&own));
        let has_primary = !self.paths.iter().all(is_repair);
        for path in &self.paths {
            hops[usize::from(path.is_backup)].push(match (path.gateway, path.interface) {
                (_, interface) if self.protocol == "local" => {
                    Hop::Accept(interface.map(Name::from))
                }
                (Some(end), None) if path.labels > 0 => tunnel_to(end),
                (gateway, interface) => hop(interface, gateway, path.vrf, origin)?,
            });
        }
        if has_primary && self.paths.iter().any(is_repair) {
            let cause = "a repair path is listed among those in use; add `show ip route`";
            hops[0].push(Hop::Either(cause.into()));
        }
        if self.paths.is_empty() {
            self.unknown.because(|| "it shows no path".into());
        }
        hops[0].extend(self.unknown.hop());
        Ok(hops)
    }
}

impl<'a> Path<'a> {
    /// Takes one thing that bears on the path, if that comes next.
    fn detail(&mut self, words: &mut Words<'a>) -> bool {
        let mut rest = *words;
        if self.interface.is_none() && rest.accept("via") {
            self.interface = rest.next().filter(|name| is_interface(name));
            if self.interface.is_none() {
                return false;
            }
        } else if let Some([vrf]) = rest.capture("Nexthop in Vrf: <name>") {
            self.vrf = Some(vrf.trim_matches('"'));
        } else if rest.accept_any(&["MPLS label:", "Label:"]) {
            self.labels += rest.labels();
        } else if rest.accept_any(&["Backup (<name>)", "Backup", "BGP backup path", "repair-path"])
        {
            self.is_backup = true;
        } else {
            return false;
        }
        *words = rest;
        true
    }
}
