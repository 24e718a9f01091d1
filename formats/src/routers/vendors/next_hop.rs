//! One next hop in the words that IOS, IOS XR, EOS and FRR share.

use std::net::IpAddr;

use super::names::is_interface;
use super::words::{Unknown, Words, is_age, is_number};
use crate::error::quote;
use crate::routers::model::{Hop, System, Tunnel, parse_net};

const HARMLESS: [&str; 17] = [
    "weight <n>",
    "tag <n>",
    "directly|indirectly connected",
    "onlink",
    "(>|onlink|blackhole|dup|Protected)",
    "(ICMP unreachable|admin-prohibited)",
    "(source VRF <name>)",
    "src|dst|rmapsrc <ip>",
    "key|ttl|tos <n>",
    "router-mac <name>",
    "local-interface <name>",
    "Static Interface GRE|IPsec|IPSec tunnel index <n>",
    "LDP|BGP-LU|RSVP|SR-TE|Static tunnel index <n>",
    "IS-IS|OSPF SR tunnel index <n>",
    "BGP LU tunnel index <n>",
    "RSVP LER tunnel index <n>",
    "SR-TE Policy tunnel index <n>",
];

#[derive(Debug, Default)]
pub(super) struct NextHop<'a> {
    pub gateway: Option<IpAddr>,
    pub interface: Option<&'a str>,
    pub vrf: Option<&'a str>,
    /// What it is, if it leads to neither a gateway nor an interface.
    pub special: Option<Hop>,
    /// Installed for a fast reroute, and not in use.
    pub is_backup: bool,
    pub is_inactive: bool,
    /// FRR lists what it resolves to in the next lines.
    pub is_recursive: bool,
    pub is_local: bool,
    pub labels: usize,
}

impl<'a> NextHop<'a> {
    /// Reads what follows a prefix and its distance.
    pub fn read(
        mut words: Words<'a>,
        system: System,
        unknown: &mut Unknown,
    ) -> Result<Self, String> {
        let mut next = Self::default();
        next.head(&mut words, unknown)?;
        while !words.is_empty() {
            if !next.detail(&mut words, system) {
                words.pass(&HARMLESS, unknown);
            }
        }
        // Nothing else looks at the interface of such a hop, so it must be sure to be one.
        let is_idle = next.is_recursive || next.is_inactive && next.gateway.is_some();
        if let Some(word) =
            next.interface.filter(|name| is_idle && !name.contains(char::is_numeric))
        {
            unknown.word(word);
        }
        Ok(next)
    }

    fn head(&mut self, words: &mut Words<'a>, unknown: &mut Unknown) -> Result<(), String> {
        if words.accept("via") || words.accept("is possibly down routing via") {
            return self.via(words, unknown);
        }
        if words.accept("backup via") {
            self.is_backup = true;
            return self.via(words, unknown);
        }
        if words.accept("unreachable|blackhole") {
            self.special = Some(Hop::Discard);
        } else if words.accept_any(&["Nexthop Group <text>", "connected by VPN <text>"]) {
            self.special = Some(super::words::unknown_hop("it may encapsulate packets"));
        } else if !words.accept_any(&[
            "is directly connected",
            "directly connected",
            "is a summary",
            "<age>",
        ]) {
            return Err("expected `via` or `is directly connected`".into());
        }
        Ok(())
    }

    fn via(&mut self, words: &mut Words<'a>, unknown: &mut Unknown) -> Result<(), String> {
        let tunnel =
            |end: IpAddr, vni| Hop::Tunnel(Tunnel { end: Some(end), vni, ..Tunnel::default() });
        if let Some([end, vni]) = words.capture("VTEP <ip> VNI <n>") {
            self.special = parse_net(end).map(|end| tunnel(end.addr(), vni.parse().ok()));
            return Ok(());
        }
        let word = words.next().ok_or("the next hop is missing, as if it was cut off")?;
        let next = self.without_vrf(word);
        match parse_net(next) {
            // EOS names a tunnel by its end point's prefix.
            Some(end) if next.contains('/') => self.special = Some(tunnel(end.addr(), None)),
            Some(gateway) => self.gateway = Some(gateway.addr()),
            None if next == "Nexthop" => {
                unknown.because(|| "it goes to a nexthop group, which may encapsulate".into());
                self.interface = Some(next);
            }
            None if is_interface(next) => self.interface = Some(next),
            None => return Err(format!("{} is neither a gateway nor an interface", quote(next))),
        }
        Ok(())
    }

    fn without_vrf(&mut self, word: &'a str) -> &'a str {
        let Some((name, vrf)) = word.split_once('%') else { return word };
        self.vrf = self.vrf.or(Some(vrf));
        name
    }

    /// Takes one thing that bears on the hop, if that comes next.
    fn detail(&mut self, words: &mut Words<'a>, system: System) -> bool {
        let mut rest = *words;
        match rest.next().unwrap_or_default() {
            word if is_age(word) => {}
            "(" => return self.remark(words, system),
            "receive" => self.is_local = true,
            "inactive" | "linkdown" => self.is_inactive = true,
            "label" => self.labels += rest.labels(),
            // FRR gives the numbers of a hop's backups.
            "backup" if rest.peek().is_some_and(is_number) => while rest.accept("<n>") {},
            "backup" => self.is_backup = true,
            "seg6" | "seg6local" => return false,
            word if self.interface.is_none()
                && self.special.is_none()
                && is_interface(word)
                && (word.contains(|c: char| c.is_ascii_digit())
                    || !{ *words }.accept_any(&HARMLESS)) =>
            {
                self.interface = Some(self.without_vrf(word));
            }
            _ => return false,
        }
        *words = rest;
        true
    }

    fn remark(&mut self, words: &mut Words<'a>, system: System) -> bool {
        let named = ["(nexthop in vrf <name>)", "(vrf <name>)", "(egress VRF <name>)"];
        if let Some([vrf]) = named.iter().find_map(|phrase| words.capture(phrase)) {
            self.vrf = Some(vrf);
        } else if words.accept("(!)") {
            self.is_backup = true;
        } else if words.accept("(recursive)") {
            self.is_recursive = true;
        } else if words.accept("(inactive|linkdown)") {
            self.is_inactive = true;
        } else if system != System::Ios || self.vrf.is_some() || { *words }.accept_any(&HARMLESS) {
            return false;
        } else {
            // IOS gives the VRF of a leaked gateway by its bare name.
            let Some([vrf]) = words.capture("(<name>)") else { return false };
            self.vrf = Some(vrf.trim_end_matches(":ipv6").trim_end_matches(":ipv4"));
        }
        true
    }
}
