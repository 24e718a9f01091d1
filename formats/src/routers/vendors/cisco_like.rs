//! The routing tables of IOS, IOS XE, IOS XR, EOS and FRR as text. They share a grammar: codes, a prefix, a
//! distance, and a next hop on each line.

use std::net::IpAddr;

use ipnet::IpNet;

use super::next_hop::{self, NextHop};
use super::tables::{Entry, Rank, Tables, hop};
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Family, Hop, Name, Origin, System, Tunnel, parse_net};
use crate::routers::show::{Line, Reader, Section, next_line};

pub(in crate::routers) static ROUTES: Reader = Reader { starts, owns: Some(is_route), read };

/// Lines that say nothing about a route.
const REMARKS: [&str; 14] = [
    "Gateway of last resort",
    "% No matching routes",
    "% Network not in table",
    "% IP routing table",
    "% IPv6 routing table",
    "WARNING: Some of the routes",
    "kernel, and they are marked",
    "hardware, and they are marked",
    "Displaying ",
    "IPv4 unicast",
    "IPv6 unicast",
    "Extended Host Mode",
    "ICMP redirect cache",
    "Host  ",
];

fn is_legend(line: &str) -> bool {
    let start = ["Codes:", "Source Codes:"].iter().find_map(|start| line.strip_prefix(start));
    let names = |rest: &str| {
        ["C - connected", "C - Connected", "K - kernel route", "I - IGRP derived"]
            .iter()
            .any(|code| rest.contains(code))
    };
    start.is_some_and(|rest| rest.trim().is_empty() && line.starts_with('S') || names(rest))
}

/// The VRF that a line starts the table of.
fn heading(line: &str) -> Option<&str> {
    let named = ["Routing Table: ", "VRF: ", "VRF name: "]
        .iter()
        .find_map(|start| line.strip_prefix(start));
    let ipv6 = || {
        line.strip_prefix("IPv6 Routing Table - ")
            .map(|rest| rest.rsplit_once(" - ").map_or(DEFAULT_VRF, |(vrf, _)| vrf))
    };
    let frr = || {
        line.trim_start_matches("IPv4 unicast ")
            .trim_start_matches("IPv6 unicast ")
            .strip_prefix("VRF ")?
            .strip_suffix(':')
    };
    let name = named.or_else(ipv6).or_else(frr)?.trim().trim_matches('"');
    Some(if name.eq_ignore_ascii_case(DEFAULT_VRF) || name == "Default-IP-Routing-Table" {
        DEFAULT_VRF
    } else {
        name
    })
    .filter(|name| !name.contains(' '))
}

fn starts(line: &str, after: &str) -> bool {
    let opens = |line: &str| {
        is_legend(line)
            || is_route(line)
            || ["Gateway of last resort", "Routing entry for ", "Default gateway is "]
                .iter()
                .any(|start| line.starts_with(start))
    };
    let is_before_table = || {
        opens(next_line(after)) || REMARKS.iter().any(|start| next_line(after).starts_with(start))
    };
    opens(line)
        || line.ends_with(" subnets") && line.contains(" subnetted")
        || heading(line).is_some() && is_before_table()
}

/// The codes that a line starts with, and the rest.
fn codes(line: &str) -> (&str, &str) {
    let is_code = |word: &str| {
        word.len() <= 6
            && !word.starts_with(|c: char| c.is_ascii_digit() || c == '[')
            && !word.contains([':', '/', '.', ','])
            && !matches!(word, "via" | "is")
    };
    let mut rest = line.trim_start();
    for _ in 0..4 {
        match rest.split_once(' ') {
            Some((word, after)) if is_code(word) => rest = after.trim_start(),
            _ => break,
        }
    }
    (line[..line.len() - rest.len()].trim(), rest)
}

fn is_route(line: &str) -> bool {
    let (codes, rest) = codes(line);
    let Some((prefix, rest)) = rest.split_once(' ').filter(|_| !codes.is_empty()) else {
        return false;
    };
    let (distance, rest) = distance(rest.trim_start());
    let has_hop =
        rest.starts_with("is directly connected") || distance.is_some() && rest.starts_with("via ");
    has_hop && prefix.bytes().all(|byte| byte.is_ascii_hexdigit() || b".:/".contains(&byte))
}

/// Takes `[110/20]` off the start.
fn distance(text: &str) -> (Option<u32>, &str) {
    let parsed =
        text.strip_prefix('[').and_then(|rest| rest.split_once(']')).and_then(|(inner, rest)| {
            let mut numbers = inner.split('/').map(str::parse::<u64>);
            let first = numbers.next()?.ok().filter(|_| numbers.all(|number| number.is_ok()))?;
            Some((Some(first as u32), rest.trim_start()))
        });
    parsed.unwrap_or((None, text))
}

/// The route whose lines are being read.
struct Open<'a> {
    prefix: IpNet,
    codes: &'a str,
    distance: Option<u32>,
    /// Its first line and all later ones, of which so many are its own.
    lines: &'a [Line<'a>],
    length: usize,
    /// Those in use, and the backups.
    hops: [Vec<Hop>; 2],
    has_next_hop: bool,
    /// The column of a tunnel, whose own next hops follow further in.
    tunnel_at: Option<usize>,
}

struct Parser<'a> {
    section: &'a Section<'a>,
    tables: Tables,
    system: System,
    vrf: Name,
    family: Family,
    /// Whether the VRF was named since the last route, so that a legend belongs to it.
    is_named: bool,
    has_heading: bool,
    is_in_legend: bool,
    /// The network of an `is subnetted` heading, with the length that its routes leave out.
    subnetted: Option<IpNet>,
    open: Option<Open<'a>>,
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let lines = section.lines();
    if lines.iter().take(64).any(|line| line.text.starts_with("Routing entry for "))
        && !lines.iter().any(|line| is_route(line.text))
    {
        return excerpts(section, draft);
    }
    let mentions = |words: &[&str]| {
        lines.iter().take(64).any(|line| words.iter().any(|word| line.text.contains(word)))
    };
    let system = match () {
        () if mentions(&["K - kernel route", ">* "]) => System::Frr,
        () if mentions(&["K - kernel,", "B I - iBGP", "Source Codes:", " B E ", " B I "]) => {
            System::Eos
        }
        () if mentions(&["FRR Backup path", "DAGR", "(nexthop in vrf"]) => System::IosXr,
        () => System::Ios,
    };
    let family = if section.is_ipv6() { Family::V6 } else { Family::V4 };
    let (tables, vrf) = (
        Tables::new(&section.place, Rank::Text, draft),
        section.vrf().unwrap_or(DEFAULT_VRF).into(),
    );
    let mut parser = Parser {
        section,
        tables,
        system,
        vrf,
        family,
        is_named: true,
        has_heading: false,
        is_in_legend: false,
        subnetted: None,
        open: None,
    };
    for (index, &line) in lines.iter().enumerate() {
        parser
            .line(&lines[index..], draft)
            .map_err(|cause| section.not_understood(line, &cause))
            .and_then(|closed| closed)?;
    }
    parser.close_table()?;
    parser.tables.commit(system, draft);
    Ok(())
}

impl<'a> Parser<'a> {
    /// Reads the first of `lines`. The outer error is about that line, and the inner about the route before it.
    fn line(
        &mut self,
        lines: &'a [Line<'a>],
        draft: &mut Draft,
    ) -> Result<Result<(), Error>, String> {
        let text = lines[0].text;
        let (trimmed, (codes, rest)) = (text.trim_start(), codes(text));
        let (first, after) = rest.split_once(' ').unwrap_or((rest, ""));
        let (first, has_comma) =
            first.strip_suffix(',').map_or((first, false), |first| (first, true));
        if let Some(net) =
            parse_net(first).filter(|_| !trimmed.starts_with("Gateway") && !has_comma)
        {
            let closed = self.close();
            self.is_in_legend = false;
            match after.trim_start() {
                heading if codes.is_empty() && heading.starts_with("is subnetted") => {
                    self.subnetted = Some(net)
                }
                heading if codes.is_empty() && heading.starts_with("is variably subnetted") => {
                    self.subnetted = None
                }
                _ if codes.is_empty() => {
                    return Err("a route starts with the code of its protocol".into());
                }
                rest => self.start(net, first.contains('/'), codes, rest, lines)?,
            }
            return Ok(closed);
        }
        if let Some(vrf) = heading(trimmed) {
            // What comes before the first heading is a table only if it has routes.
            let closed =
                if self.has_heading || !self.is_named { self.close_table() } else { Ok(()) };
            self.family = if trimmed.starts_with("IPv6") { Family::V6 } else { self.family };
            (self.vrf, self.is_named, self.is_in_legend) = (vrf.into(), true, false);
            self.has_heading = true;
            return Ok(closed);
        }
        if is_legend(trimmed) {
            let closed = if self.is_named { Ok(()) } else { self.close_table() };
            self.vrf = if self.is_named { self.vrf.clone() } else { DEFAULT_VRF.into() };
            (self.is_named, self.is_in_legend) = (true, true);
            return Ok(closed);
        }
        if let Some(gateway) = trimmed.strip_prefix("Default gateway is ") {
            let default = gateway.parse().ok().map(|gateway| Hop::Recursive {
                gateway,
                vrf: None,
                origin: Origin::Other,
            });
            self.tables.add_hops(
                &self.vrf,
                Family::V4.everything(),
                &Vec::from_iter(default),
                "default gateway",
                false,
            );
            draft.vendor.implies_subnets = true;
            draft.vendor.not_routing.insert((Family::V4, self.vrf.clone()));
        } else if trimmed.starts_with("! IP") && trimmed.ends_with("routing not enabled") {
            draft.vendor.not_routing.insert((
                if trimmed.contains("IPv6") { Family::V6 } else { Family::V4 },
                self.vrf.clone(),
            ));
        } else if !(self.is_in_legend
            && (trimmed.contains(" - ") || !trimmed.contains(|c: char| c.is_ascii_digit()))
            || REMARKS.iter().any(|start| trimmed.starts_with(start)))
        {
            // Only FRR marks a later hop, and then with flags.
            let is_flagged = self.system == System::Frr && codes.len() <= 2;
            self.next_hop(
                if is_flagged { codes } else { "" },
                if is_flagged { rest } else { trimmed },
                text.len() - trimmed.len(),
            )?;
            self.open.iter_mut().for_each(|open| open.length += 1);
        }
        Ok(Ok(()))
    }

    fn start(
        &mut self,
        net: IpNet,
        has_length: bool,
        codes: &'a str,
        rest: &'a str,
        lines: &'a [Line<'a>],
    ) -> Result<(), String> {
        let (mask, rest) = match rest
            .split_once(' ')
            .and_then(|(mask, rest)| Some((mask.parse::<IpAddr>().ok()?, rest)))
        {
            Some((mask, rest)) => {
                (Some(ipnet::ip_mask_to_prefix(mask).map_err(|_| "the mask is no prefix")?), rest)
            }
            None => (None, rest),
        };
        let prefix = match mask.or(self.subnetted.map(|heading| heading.prefix_len())) {
            _ if has_length => net,
            Some(length) => {
                IpNet::new(net.addr(), length).map_err(|_| "the heading's mask does not fit")?
            }
            None => {
                return Err(
                    "the prefix has no length, and no `is subnetted` heading gives one".into()
                );
            }
        };
        (self.is_named, self.family) = (false, Family::of(prefix.addr()));
        self.open = Some(Open {
            prefix,
            codes,
            distance: None,
            lines,
            length: 1,
            hops: Default::default(),
            has_next_hop: false,
            tunnel_at: None,
        });
        self.next_hop(codes, rest, lines[0].text.find("via ").unwrap_or(0))
    }

    fn next_hop(&mut self, flags: &str, text: &str, column: usize) -> Result<(), String> {
        let open = self.open.as_mut().ok_or("expected a route")?;
        let (own, text) = distance(text);
        open.distance = own.or(open.distance);
        // IOS XR gives the number of a path's group, and FRR that of its next hop.
        let text = text
            .strip_prefix('(')
            .and_then(|rest| rest.split_once(") "))
            .filter(|(id, _)| id.parse::<u32>().is_ok())
            .map_or(text, |(_, rest)| rest);
        if text.is_empty()
            || text.starts_with(", tag ")
            || text
                .strip_prefix(", ")
                .is_some_and(|rest| open.prefix.addr().is_ipv6() && next_hop::is_age(rest))
        {
            return Ok(());
        }
        if matches!(text, "is directly connected" | "is directly connected,") {
            return Ok(());
        }
        if self.system == System::Eos && open.tunnel_at.is_some_and(|at| column > at) {
            return Ok(());
        }
        // For EOS, `L` is a leaked route.
        let is_local = self.system != System::Eos
            && open.codes.starts_with('L')
            && !open.codes.starts_with("LC")
            && !open.codes.starts_with("Lp");
        let text = if !open.has_next_hop && next_hop::is_age(text.split(',').next().unwrap_or(text))
        {
            &format!(",{text}")
        } else {
            text
        };
        let NextHop { mut hop, is_backup, is_inactive, is_recursive, label_to } =
            next_hop::read(text, open.codes, open.distance, is_local)?;
        let is_first = !std::mem::replace(&mut open.has_next_hop, true);
        let mut is_used = !is_inactive;
        if self.system == System::Frr {
            let vpn = label_to.filter(|_| {
                &*self.vrf != DEFAULT_VRF && (is_recursive || open.tunnel_at.is_none())
            });
            let flags = if is_first { &flags[flags.len().min(1)..] } else { flags };
            is_used &= if vpn.is_some() {
                open.codes.contains('>')
            } else {
                flags.contains('*') && open.tunnel_at.is_none()
            };
            open.tunnel_at = if is_recursive { vpn.map(|_| 0) } else { open.tunnel_at };
            hop =
                vpn.map_or(hop, |end| Hop::Tunnel(Tunnel { end: Some(end), ..Tunnel::default() }));
        } else {
            open.tunnel_at = matches!(hop, Hop::Tunnel(Tunnel { vni: None, .. })).then_some(column);
        }
        if is_used && !open.hops[usize::from(is_backup)].contains(&hop) {
            open.hops[usize::from(is_backup)].push(hop);
        }
        Ok(())
    }

    fn close(&mut self) -> Result<(), Error> {
        let Some(Open { prefix, codes, lines, length, hops, has_next_hop, .. }) = self.open.take()
        else {
            return Ok(());
        };
        if !has_next_hop {
            return Err(self
                .section
                .not_understood(lines[0], "the route has no next hop, as if it was cut off"));
        }
        let text = || {
            lines[..length]
                .iter()
                .flat_map(|line| line.text.split_whitespace())
                .collect::<Vec<_>>()
                .join(" ")
        };
        // FRR keeps a route that it did not select in the kernel, if the kernel had it first.
        let first_metric = u32::from(self.system == System::Frr && !codes.contains('>'));
        let is_connected = codes.starts_with('C') && !codes.contains(['L', '+']);
        for (hops, metric) in hops.iter().zip(first_metric..) {
            self.tables.add(
                &self.vrf,
                Entry { prefix, hops, metric, is_connected, line: lines[0].number, text: &text },
            );
        }
        Ok(())
    }

    fn close_table(&mut self) -> Result<(), Error> {
        self.close()?;
        self.subnetted = None;
        if !self.tables.has(&self.vrf) && !self.vrf.starts_with("**") {
            self.tables.open(self.family, &self.vrf);
        }
        Ok(())
    }
}

/// The answers of `show ip route PREFIX`, one after another.
fn excerpts(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Excerpt, draft);
    let mut vrf: Name = section.vrf().unwrap_or(DEFAULT_VRF).into();
    for block in section.lines().chunk_by(|_, next| next.text.starts_with(' ')) {
        vrf = heading(block[0].text).map_or(vrf, Name::from);
        let Some(rest) = block[0].text.strip_prefix("Routing entry for ") else { continue };
        let prefix = parse_net(rest.split(',').next().unwrap_or(rest))
            .ok_or_else(|| section.not_understood(block[0], "expected a prefix"))?;
        let paths = block
            .iter()
            .skip_while(|line| !line.text.contains("Routing Descriptor Blocks"))
            .skip(1)
            .filter_map(|line| {
                let text = line.text.trim_start_matches([' ', '*']);
                let gateway = text.split([',', ' ']).next()?.parse::<IpAddr>().ok();
                let interface = text.split(", ").find_map(|field| field.strip_prefix("via "));
                (gateway.is_some() || text.starts_with("directly")).then(|| {
                    hop(interface, gateway, None, Origin::Other)
                        .map_err(|cause| section.not_understood(*line, &cause))
                })
            });
        tables.add_hops(
            &vrf,
            prefix,
            &paths.collect::<Result<Vec<Hop>, Error>>()?,
            "routing entry",
            false,
        );
    }
    tables.commit(System::Ios, draft);
    Ok(())
}
