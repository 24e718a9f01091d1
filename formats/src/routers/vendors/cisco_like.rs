//! The routing tables of IOS, IOS XE, IOS XR, EOS and FRR as text: their headings, and what lies between the routes.

use std::net::IpAddr;

use ipnet::IpNet;

use super::coded_route::{CodedRoute, codes, is_frr_flags};
use super::tables::{Entry, Rank, Tables, one_line};
use super::words::{Words, distance};
use super::{route_entries, wrapped};
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Family, Hop, Name, Origin, System, parse_net};
use crate::routers::show::{Line, Reader, Section, next_line};

pub(in crate::routers) static ROUTES: Reader = Reader { starts, owns: Some(is_route), read };

/// Lines that say nothing about a route.
pub(super) const REMARKS: [&str; 11] = [
    NO_LAST_RESORT,
    "Gateway of last resort:",
    "% No matching routes found",
    "% Network|Subnet not in table",
    "% IP|IPv6 routing table <text>",
    "WARNING: Some of the routes are not programmed in",
    "kernel|hardware and they are marked with <name>",
    "IPv4|IPv6 unicast|unicast:|Unicast:",
    "Extended Host Mode is enabled",
    "ICMP redirect cache is empty",
    "Host Gateway Last Use Total Uses Interface",
];
const NO_LAST_RESORT: &str = "Gateway of last resort is not set";
const LAST_RESORT: &str = "Gateway of last resort is <ip> to network <ip>";
const DISPLAYING: &str = "Displaying <n> of <n> IPv6|IPv4|IP routing table entries";

fn is_legend(line: &str) -> bool {
    let start = ["Codes:", "Source Codes:"].iter().find_map(|start| line.strip_prefix(start));
    let names = |rest: &str| {
        ["C - connected", "C - Connected", "K - kernel route", "I - IGRP derived"]
            .iter()
            .any(|code| rest.contains(code))
    };
    start.is_some_and(|rest| rest.trim().is_empty() && line.starts_with('S') || names(rest))
}

/// The VRF that a line starts the table of, and the number of its routes if the line gives it.
pub(super) fn heading(line: &str) -> Option<(&str, Option<usize>)> {
    let named = ["Routing Table: ", "VRF: ", "VRF name: "]
        .iter()
        .find_map(|start| Some((line.strip_prefix(start)?, None)));
    let ipv6 = || {
        let rest = line.strip_prefix("IPv6 Routing Table - ")?;
        let (vrf, count) = rest.rsplit_once(" - ").unwrap_or((DEFAULT_VRF, rest));
        Some((vrf, Some(count.strip_suffix(" entries")?.parse().ok()?)))
    };
    let frr = || {
        let line = line.trim_start_matches("IPv4 unicast ").trim_start_matches("IPv6 unicast ");
        Some((line.strip_prefix("VRF ")?.strip_suffix(':')?, None))
    };
    let (name, count) = named.or_else(ipv6).or_else(frr)?;
    let name = name.trim().trim_matches('"');
    let is_default = name.eq_ignore_ascii_case(DEFAULT_VRF) || name == "Default-IP-Routing-Table";
    (!name.contains(' ')).then_some((if is_default { DEFAULT_VRF } else { name }, count))
}

fn starts(line: &str, after: &str) -> bool {
    let opens = |line: &str| {
        is_legend(line)
            || is_route(line)
            || [route_entries::START, "Gateway of last resort", "Default gateway is "]
                .iter()
                .any(|start| line.starts_with(start))
            || line.starts_with("Displaying ") && Words::of(line).is_any(&[DISPLAYING])
    };
    let is_before_hop = |mut words: Words<'_>| {
        let mut next = Words::of(next_line(after));
        (words.parse(distance).is_some() || next.parse(distance).is_some())
            && (words.is_empty() || words.accept("SRv6"))
            && next.accept("via|directly")
    };
    let is_before_table =
        || opens(next_line(after)) || Words::of(next_line(after)).is_any(&REMARKS);
    opens(line)
        || after_prefix(line).is_some_and(is_before_hop)
        || line.ends_with(" subnets") && line.contains(" subnetted")
        || line.ends_with(" masks") && line.contains(" subnetted")
        || heading(line).is_some() && is_before_table()
}

/// What follows the codes and the prefix, if the line starts with them.
fn after_prefix(line: &str) -> Option<Words<'_>> {
    let (codes, rest) = codes(line);
    let mut words = Words::of(rest);
    let is_prefix = |word: &str| {
        word.contains(['.', ':'])
            && word.bytes().all(|byte| byte.is_ascii_hexdigit() || b".:/".contains(&byte))
    };
    (!codes.is_empty() && words.next().is_some_and(is_prefix)).then_some(())?;
    words.parse(mask_length);
    Some(words)
}

fn is_route(line: &str) -> bool {
    after_prefix(line).is_some_and(|mut words| {
        words.parse(distance).is_some() && words.accept("via")
            || words.accept_any(&["is directly connected", "is possibly down"])
    })
}

/// Whether a line of a table may begin as this one does.
fn can_start(line: &str) -> bool {
    let words = Words::of(line);
    let is_route = || {
        let first = Words::of(codes(line).1).peek();
        after_prefix(line).is_some() && first.and_then(parse_net).is_some()
    };
    is_route()
        || line.contains(" - ")
        || line.contains(" subnetted")
        || words.peek().and_then(distance).is_some()
        || line.starts_with(['!', '%'])
        || { words }.accept("Gateway|Codes:|Source|Displaying|Default")
        || heading(line).is_some()
        || words.is_any(&REMARKS)
}

fn system_of(lines: &[Line<'_>]) -> System {
    let mentions = |words: &[&str]| {
        lines.iter().take(64).any(|line| words.iter().any(|word| line.text.contains(word)))
    };
    match () {
        () if mentions(&["K - kernel route", ">* "]) => System::Frr,
        () if mentions(&["K - kernel,", "B I - iBGP", "Source Codes:", " B E ", " B I "]) => {
            System::Eos
        }
        () if mentions(&["FRR Backup path", "DAGR", "(nexthop in vrf"]) => System::IosXr,
        () => System::Ios,
    }
}

/// A heading's number of routes, against those that follow it.
struct Count {
    line: u32,
    promised: usize,
    listed: usize,
}

/// An `is subnetted` heading.
struct Subnets {
    count: Count,
    /// The classful network that they are in.
    network: IpNet,
    /// The length that its routes leave out.
    length: Option<u8>,
}

/// The class A, B or C network of an IPv4 address.
fn classful(address: IpAddr) -> Option<IpNet> {
    let IpAddr::V4(own) = address else { return None };
    Some(IpNet::new_assert(address, 8 * (1 + own.to_bits().leading_ones().min(2) as u8)).trunc())
}

/// What the headings of one table say.
#[derive(Default)]
struct Headings {
    entries: Option<Count>,
    subnets: Option<Subnets>,
    /// The line that names the gateway of last resort, that gateway, and the network whose route leads to it.
    last_resort: Option<(u32, IpAddr, IpAddr)>,
    /// The hops of that route.
    to_last_resort: Vec<Hop>,
}

struct Parser<'a> {
    section: &'a Section<'a>,
    lines: &'a [Line<'a>],
    tables: Tables,
    system: System,
    vrf: Name,
    family: Family,
    /// Whether the VRF was named since the last route, so that a legend belongs to it.
    is_named: bool,
    has_heading: bool,
    is_in_legend: bool,
    headings: Headings,
    /// The route whose lines are being read, and their indices.
    open: Option<(CodedRoute<'a>, std::ops::Range<usize>)>,
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let lines = section.lines();
    if lines.iter().take(64).any(|line| line.text.starts_with(route_entries::START))
        && !lines.iter().any(|line| is_route(line.text))
    {
        return route_entries::read(section, draft);
    }
    wrapped::whole(lines, can_start, |lines| {
        let mut parser = Parser {
            section,
            lines,
            tables: Tables::new(&section.place, Rank::Text, draft),
            system: system_of(lines),
            vrf: section.vrf().unwrap_or(DEFAULT_VRF).into(),
            family: if section.is_ipv6() { Family::V6 } else { Family::V4 },
            is_named: true,
            has_heading: false,
            is_in_legend: false,
            headings: Headings::default(),
            open: None,
        };
        (0..lines.len()).try_for_each(|index| parser.line(index, draft))?;
        parser.close_table()?;
        parser.tables.commit(parser.system, draft);
        Ok(())
    })
}

impl<'a> Parser<'a> {
    fn line(&mut self, index: usize, draft: &mut Draft) -> Result<(), Error> {
        let (line, section) = (self.lines[index], self.section);
        let invalid = |cause: String| section.not_understood(line, &cause);
        let (trimmed, (codes, rest)) = (line.text.trim_start(), codes(line.text));
        let (first, after) = rest.split_once(' ').unwrap_or((rest, ""));
        if let Some(net) = parse_net(first.trim_end_matches(',')) {
            self.close_route()?;
            self.is_in_legend = false;
            return match codes {
                "" => self.subnets(net, after, line.number),
                _ => {
                    self.start(net, first.contains('/'), (codes, after.trim_start()), index, draft)
                }
            }
            .map_err(invalid);
        }
        let is_hop = trimmed.starts_with('[')
            || trimmed.starts_with("via ")
            || trimmed.starts_with("routing via ");
        if !is_hop && self.between_routes(line, draft)? {
            return Ok(());
        }
        let (route, lines) =
            self.open.as_mut().ok_or_else(|| invalid("expected a route".into()))?;
        lines.end = index + 1;
        let (flags, text) = if self.system == System::Frr && is_frr_flags(codes) {
            (codes, rest)
        } else {
            ("", trimmed)
        };
        route.line(flags, text, line.text.len() - trimmed.len()).map_err(invalid)
    }

    /// Reads a line if it is no part of a route.
    fn between_routes(&mut self, line: Line<'a>, draft: &mut Draft) -> Result<bool, Error> {
        let (text, words) = (line.text.trim_start(), Words::of(line.text));
        let count = |promised: usize| Count { line: line.number, promised, listed: 0 };
        let is_all = |phrase: &str| words.is_any(&[phrase]);
        if let Some((vrf, entries)) = heading(text) {
            // What comes before the first heading is a table only if it has routes, or says that it has none.
            if self.has_heading || !self.is_named {
                self.close_table()?;
            }
            self.family = if text.starts_with("IPv6") { Family::V6 } else { self.family };
            (self.vrf, self.is_named, self.is_in_legend) = (vrf.into(), true, false);
            (self.has_heading, self.headings.entries) = (true, entries.map(count));
        } else if is_legend(text) {
            if !self.is_named {
                self.close_table()?;
                self.vrf = DEFAULT_VRF.into();
            }
            (self.is_named, self.is_in_legend) = (true, true);
        } else if let Some([gateway, network]) =
            { words }.capture(LAST_RESORT).filter(|_| is_all(LAST_RESORT))
        {
            let address = |text: &str| parse_net(text).map(|net| net.addr());
            self.headings.last_resort = address(gateway)
                .zip(address(network))
                .map(|(gateway, net)| (line.number, gateway, net));
        } else if let Some([shown]) = { words }.capture(DISPLAYING).filter(|_| is_all(DISPLAYING)) {
            self.headings.entries = shown.parse().ok().map(count);
        } else if is_all("Default gateway is <ip>") || is_all("Default gateway is not set") {
            let gateway = words.last().and_then(|word| word.parse().ok());
            let hop =
                gateway.map(|gateway| Hop::Recursive { gateway, vrf: None, origin: Origin::Other });
            self.tables.add_hops(
                &self.vrf,
                Family::V4.everything(),
                hop.as_slice(),
                "default gateway",
                false,
            );
            draft.vendor.implies_subnets = true;
            draft.vendor.not_routing.insert((Family::V4, self.vrf.clone()));
        } else if words
            .is_any(&["! IP|IPv6 routing not enabled", "! IPv6 unicast routing not enabled"])
        {
            let family = if text.contains("IPv6") { Family::V6 } else { Family::V4 };
            draft.vendor.not_routing.insert((family, self.vrf.clone()));
        } else {
            self.has_heading |= is_all(NO_LAST_RESORT);
            let explains = text.contains(" - ") || !text.contains(|c: char| c.is_ascii_digit());
            return Ok(self.is_in_legend && explains || words.is_any(&REMARKS));
        }
        Ok(true)
    }

    fn subnets(&mut self, net: IpNet, text: &str, line: u32) -> Result<(), String> {
        let mut words = Words::of(text);
        let mask = words.parse(mask_length);
        let (promised, length) = match words.capture("is subnetted <n> subnets") {
            Some([count]) => (Some(count), Some(mask.unwrap_or(net.prefix_len()))),
            None => (
                words.capture("is variably subnetted <n> subnets <n> masks").map(|[count]| count),
                None,
            ),
        };
        let (Some(promised), Some(network), true) =
            (promised.and_then(|count| count.parse().ok()), classful(net.addr()), words.is_empty())
        else {
            return Err("a route starts with the code of its protocol".into());
        };
        self.close_subnets();
        self.headings.subnets =
            Some(Subnets { count: Count { line, promised, listed: 0 }, network, length });
        Ok(())
    }

    fn start(
        &mut self,
        net: IpNet,
        has_length: bool,
        (codes, rest): (&'a str, &str),
        index: usize,
        draft: &mut Draft,
    ) -> Result<(), String> {
        let (first, after) = rest.split_once(' ').unwrap_or((rest, ""));
        let mask = if has_length { None } else { mask_length(first) };
        draft.vendor.has_dotted_masks |= mask.is_some();
        // Past the last route of a heading, an old IOS gives a whole classful network without its length.
        let is_past = |own: &Subnets| {
            own.count.listed >= own.count.promised && !own.network.contains(&net.addr())
        };
        let mask_of_class = classful(net.addr())
            .filter(|own| {
                own.addr() == net.addr() && self.headings.subnets.as_ref().is_some_and(is_past)
            })
            .map(|own| own.prefix_len());
        let subnets = self.headings.subnets.as_mut().filter(|own| !is_past(own));
        let prefix = match mask.or(mask_of_class).or(subnets.as_ref().and_then(|own| own.length)) {
            _ if has_length => net,
            Some(length) => IpNet::new(net.addr(), length).map_err(|_| "the mask does not fit")?,
            None => {
                return Err(
                    "the prefix has no length, and no `is subnetted` heading gives one".into()
                );
            }
        };
        let subnets =
            subnets.filter(|own| own.network.contains(&prefix) || !has_length && mask.is_none());
        for count in subnets.map(|own| &mut own.count).into_iter().chain(&mut self.headings.entries)
        {
            count.listed += 1;
        }
        (self.is_named, self.family) = (false, Family::of(prefix.addr()));
        let route = CodedRoute::new(prefix, codes, self.system, &self.vrf);
        let column =
            if self.system == System::Eos { self.lines[index].text.find("via ") } else { None };
        let (route, _) = self.open.insert((route, index..index + 1));
        route.line(codes, if mask.is_some() { after } else { rest }, column.unwrap_or(0))
    }

    fn close_route(&mut self) -> Result<(), Error> {
        let Some((route, lines)) = self.open.take() else { return Ok(()) };
        let (lines, prefix, is_connected) =
            (&self.lines[lines], route.prefix, route.is_connected());
        let is_last_resort = route.is_candidate_default()
            && self.headings.last_resort.is_some_and(|(_, _, network)| network == prefix.addr());
        let first_metric = u32::from(!route.is_selected());
        let hops = route.finish().map_err(|cause| self.section.not_understood(lines[0], cause))?;
        if is_last_resort {
            self.headings.to_last_resort.clone_from(&hops[0]);
        }
        for (hops, metric) in
            hops.iter().zip(first_metric..).filter(|(hops, at)| *at == 0 || !hops.is_empty())
        {
            let (line, text) = (lines[0].number, &|| one_line(lines));
            self.tables.add(&self.vrf, Entry { prefix, hops, metric, is_connected, line, text });
        }
        Ok(())
    }

    fn check(&mut self, Count { line, promised, listed }: Count) {
        self.tables.expect(self.family, &self.vrf, line, promised, listed);
    }

    fn close_subnets(&mut self) {
        self.headings.subnets.take().into_iter().for_each(|subnets| self.check(subnets.count));
    }

    fn close_table(&mut self) -> Result<(), Error> {
        self.close_route()?;
        self.close_subnets();
        let Headings { entries, last_resort, to_last_resort, .. } =
            std::mem::take(&mut self.headings);
        entries.into_iter().for_each(|count| self.check(count));
        if let Some((line, gateway, network)) = last_resort {
            self.last_resort(line, gateway, network, to_last_resort);
        }
        if !self.tables.has(&self.vrf) && !self.vrf.starts_with("**") {
            self.tables.open(self.family, &self.vrf);
        }
        Ok(())
    }

    /// Packets that match no route take that of a candidate default network.
    fn last_resort(&mut self, line: u32, gateway: IpAddr, network: IpAddr, mut hops: Vec<Hop>) {
        let prefix = Family::of(network).everything();
        let listing = self.tables.open(Family::of(network), &self.vrf);
        if network.is_unspecified() || hops.is_empty() {
            if !listing.table.routes.contains_key(&prefix) {
                listing.gap = Some(format!("line {line} names a default route, and none follows"));
            }
            if network.is_unspecified() || gateway.is_unspecified() {
                return;
            }
            hops.push(Hop::Recursive { gateway, vrf: None, origin: Origin::Other });
        }
        if let Some(rivals) = listing.table.routes.remove(&prefix) {
            let cause = "there is a default route and a default network; give `show ip cef` in place of the routes";
            hops.extend(rivals[0].via.iter().cloned().chain([Hop::Either(cause.into())]));
        }
        let text = &|| format!("Gateway of last resort is {gateway} to network {network}");
        self.tables.add(
            &self.vrf,
            Entry { prefix, hops: &hops, metric: 0, is_connected: false, line, text },
        );
    }
}

pub(super) fn mask_length(word: &str) -> Option<u8> {
    ipnet::ipv4_mask_to_prefix(word.parse().ok()?).ok()
}
