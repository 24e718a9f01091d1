//! Cisco's forwarding tables: `show ip cef` and `show ipv6 cef`, with or without `detail`, and NX-OS's
//! `show forwarding ipv4 route`.

use std::net::IpAddr;

use ipnet::IpNet;

use super::names::{is_interface, is_numbered};
use super::tables::{Entry, Rank, Tables, hop, one_line, tunnel_to};
use super::words::{Unknown, Words};
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Family, Hop, Name, Origin, System, is_host, parse_net};
use crate::routers::show::{Line, Reader, Section, next_line};

pub(in crate::routers) static ROUTES: Reader = Reader { starts, owns: Some(|_| false), read };

const COLUMNS: [&str; 2] =
    ["Prefix Next Hop Interface", "Prefix <name> Next-hop <name> Interface <text>"];
const SUMMARIES: [&str; 2] = ["IPv4|IPv6 CEF is enabled <text>", "IP CEF with switching <text>"];

/// What `detail` puts after a prefix.
const FLAGS: [&str; 12] = [
    "epoch|version <n>",
    "flags|attached|connected|receive|local|subtree|context",
    "cached adjacency <ip>",
    "cached adjacency to <name>",
    "default route handler",
    "default route",
    "rib only nolabel",
    "rib defined all labels",
    "source eligible",
    "cover dependents",
    "need deagg",
    "per-destination|per-packet sharing",
];

/// The lines of `detail` that say how an entry came about.
const BOOKKEEPING: [&str; 18] = [
    "<n> packets <n> bytes",
    "Flow: AS <n> mask <n>",
    "NetFlow: Origin AS <n> Peer AS <n> Mask Bits <n>",
    "valid cached|glean|punt adjacency",
    "valid adjacency",
    "traffic share <n>",
    "Special|DefNet source: <name>",
    "Interface|Adj source: <text>",
    "Interest List:",
    "- <text>",
    "BFD state <text>",
    "Dependent covered prefix type <text>",
    "Covered dependent prefixes: <n>",
    "need deagg: <n>",
    "notify cover updated:|spupdated: <n>",
    "<n> IPL|RR source|sources <text>",
    "sr|dflt local label info: <text>",
    "local label info: <text>",
];
const DEPENDENCIES: &str = "<n> dependencies|dependency";

fn starts(line: &str, after: &str) -> bool {
    let is_detail = line.contains(", epoch ") && prefix(line).is_some();
    let is_before_path = || {
        Words::of(next_line(after)).accept_any(&[
            "nexthop <ip>",
            "attached|receive|discard|drop",
            "no route",
        ])
    };
    is_detail
        || line.starts_with(['P', 'I']) && (is_heading(line) || Words::of(line).is_any(&SUMMARIES))
        || !line.contains(' ') && prefix(line).is_some() && is_before_path()
}

fn is_heading(line: &str) -> bool {
    Words::of(line).is_any(&COLUMNS[..1]) || table(line).is_some()
}

fn table(line: &str) -> Option<&str> {
    let mut words = Words::of(line);
    let [name] = words.capture("IPv4|IPv6 routes for table <name>")?;
    name.split('/').next().filter(|_| words.is_empty())
}

/// The prefix that a line starts an entry for, and the rest of it.
fn prefix(line: &str) -> Option<(IpNet, Words<'_>)> {
    let mut words = Words::of(line.trim_start_matches('*'));
    let prefix = words.parse(|word| parse_net(word).filter(|_| word.contains('/')))?;
    Some((prefix, words))
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Forwarding, draft);
    let (mut vrf, mut system): (Name, System) =
        (section.vrf().unwrap_or(DEFAULT_VRF).into(), System::Ios);
    let is_summary = |line: &Line<'_>| Words::of(line.text).is_any(&SUMMARIES);
    let is_frame = |line: &Line<'_>| {
        line.text.bytes().all(|byte| b"-+".contains(&byte)) || Words::of(line.text).is_any(&COLUMNS)
    };
    let is_start = |line: &Line<'_>| {
        prefix(line.text).is_some()
            || table(line.text).is_some()
            || is_frame(line)
            || is_summary(line)
    };
    let blocks: Vec<&[Line<'_>]> = section.lines().chunk_by(|_, next| !is_start(next)).collect();
    for (index, &block) in blocks.iter().enumerate() {
        if let Some((prefix, words)) = prefix(block[0].text) {
            let mut paths = Paths::new(prefix, &vrf);
            paths.first_line(words).map_err(|cause| section.not_understood(block[0], &cause))?;
            for &line in &block[1..] {
                paths
                    .line(Words::of(line.text))
                    .map_err(|cause| section.not_understood(line, &cause))?;
            }
            let hops = paths.finish().map_err(|cause| section.not_understood(block[0], cause))?;
            for (hops, metric) in hops.iter().zip(0..) {
                let (is_connected, line, text) =
                    (!is_host(prefix), block[0].number, &|| one_line(block));
                tables.add(&vrf, Entry { prefix, hops, metric, is_connected, line, text });
            }
        } else if is_summary(&block[0]) {
            // Statistics follow, up to the first entry.
            let family = if block[0].text.starts_with("IPv6") { Family::V6 } else { Family::V4 };
            let listed =
                blocks[index + 1..].iter().take_while(|next| !is_summary(&next[0])).count();
            for line in block {
                if let Some([name]) =
                    Words::of(line.text.trim_end_matches(':')).capture("VRF <name>")
                {
                    vrf =
                        if matches!(name, "Default" | "base") { DEFAULT_VRF } else { name }.into();
                }
                let count = Words::of(line.text).capture("<n> prefixes (");
                if let Some(promised) = count.and_then(|[count]| count.parse().ok()) {
                    tables.expect(family, &vrf, line.number, promised, listed);
                }
            }
        } else if let Some(&line) = block.get(1) {
            return Err(section.not_understood(line, "expected a prefix"));
        } else if let Some(name) = table(block[0].text) {
            (vrf, system) = (name.into(), System::Nxos);
        }
    }
    tables.commit(system, draft);
    Ok(())
}

/// The paths of one entry.
#[derive(Default)]
struct Paths {
    is_host: bool,
    is_in_default_vrf: bool,
    is_detail: bool,
    /// Those in use, and the repair paths.
    hops: [Vec<Hop>; 2],
    /// Whether any line says what becomes of packets.
    is_settled: bool,
    recursion: Option<Recursion>,
    unknown: Unknown,
}

/// A gateway whose own paths follow.
#[derive(Clone, Copy)]
struct Recursion {
    gateway: IpAddr,
    has_label: bool,
    is_repair: bool,
}

impl Paths {
    fn new(prefix: IpNet, vrf: &str) -> Self {
        Self { is_host: is_host(prefix), is_in_default_vrf: vrf == DEFAULT_VRF, ..Self::default() }
    }

    fn add(&mut self, hop: Option<Hop>, is_repair: bool) {
        let hops = &mut self.hops[usize::from(is_repair)];
        if let Some(hop) = hop.filter(|hop| !hops.contains(hop)) {
            hops.push(hop);
        }
        self.is_settled = true;
    }

    fn first_line(&mut self, mut words: Words<'_>) -> Result<(), String> {
        self.is_detail = { words }.accept("epoch|version");
        if !self.is_detail {
            return self.line(words);
        }
        // IOS 12 says so only here.
        if { words }.accept("version") && words.last() == Some("receive") {
            self.add(Some(Hop::Accept(None)), false);
        }
        let flags: Vec<&str> = words.by_ref().map(|word| word.trim_matches(['[', ']'])).collect();
        Words::of(&flags.join(" ")).finish(&FLAGS, &mut self.unknown);
        Ok(())
    }

    fn line(&mut self, mut words: Words<'_>) -> Result<(), String> {
        if words.is_empty() || words.is_any(&BOOKKEEPING) {
            return Ok(());
        }
        let is_repair = words.accept("repair:");
        if words.accept("recursive via") {
            let gateway = words.parse(|word| word.split(['[', '/']).next()?.parse().ok());
            let gateway = gateway.ok_or("expected the address of a gateway")?;
            let has_label = words.accept("label") && words.labels() > 0;
            let is_repair = is_repair | words.accept("repair");
            // Of several levels, the one with a label is the end of the tunnel.
            let outer = self.recursion.filter(|outer| outer.has_label && !has_label);
            self.recursion = outer.or(Some(Recursion { gateway, has_label, is_repair }));
        } else if words.accept("receive|Receive") {
            // The table does not tell the router's address from its subnet's broadcast address.
            words.accept("for");
            words.parse(|word| is_numbered(word).then_some(()));
            self.add(Some(Hop::Accept(None)), false);
        } else if words
            .accept_any(&["drop|Drop|discard|broadcast", "valid drop|null|discard adjacency"])
        {
            words.accept("Null0");
            self.add(Some(Hop::Discard), false);
        } else if words.accept_any(&["no route", "multicast"]) {
            self.add(None, false);
        } else if words.accept_any(&["via <ip>", "next hop 0.0.0.0"]) {
            // IOS 12 has the path itself on the next line.
            while words.accept("recursive|Null0") || words.accept(DEPENDENCIES) {}
            words.parse(|word| is_numbered(word).then_some(()));
        } else if words.accept_any(&["attached to", "attached|Attached|via"]) {
            self.path(None, &mut words, is_repair)?;
        } else {
            let is_named = words.accept_any(&["nexthop|attached-nexthop", "next hop"]);
            match words.parse(|word| word.parse().ok()) {
                Some(gateway) => self.path(Some(gateway), &mut words, is_repair)?,
                None if is_named || !self.is_detail && words.peek() != Some("unresolved") => {
                    return Err("expected a gateway, attached, receive or drop".into());
                }
                None => self.is_settled = true,
            }
        }
        words.finish(&["via <ip>", DEPENDENCIES], &mut self.unknown);
        Ok(())
    }

    fn path(
        &mut self,
        gateway: Option<IpAddr>,
        words: &mut Words<'_>,
        is_repair: bool,
    ) -> Result<(), String> {
        let interface = words.parse(|word| is_interface(word).then_some(word));
        let labels = if words.accept("label") { words.labels() } else { 0 };
        let is_repair =
            is_repair | words.accept("repair") | self.recursion.is_some_and(|own| own.is_repair);
        let hop = match (self.recursion, gateway, interface) {
            (Some(outer), ..) if outer.has_label || labels > 0 => tunnel_to(outer.gateway),
            (None, None, None) => Hop::Unresolved(
                "a forwarding table names no interface for a subnet; add `show ip route vrf all`"
                    .into(),
            ),
            (outer, ..) => {
                hop(interface, gateway.or(outer.map(|own| own.gateway)), None, Origin::Other)?
            }
        };
        // A prefix's own label takes the way of its routes. Any other leads to a router that is not named.
        let is_own = labels == 1 && self.is_in_default_vrf && (self.is_detail || self.is_host);
        if labels > 0 && !is_own && !is_repair && self.recursion.is_none() {
            let cause = "it does not show where its labels lead; add `show ip route`";
            self.add(Some(Hop::Unknown(cause.into())), false);
        }
        self.add(Some(hop), is_repair);
        Ok(())
    }

    fn finish(mut self) -> Result<[Vec<Hop>; 2], &'static str> {
        self.hops[0].extend(self.unknown.hop());
        self.is_settled.then_some(self.hops).ok_or("the prefix has no path, as if it was cut off")
    }
}
