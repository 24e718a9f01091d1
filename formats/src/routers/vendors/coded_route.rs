//! One route in the grammar that IOS, IOS XE, IOS XR, EOS and FRR share: codes, a prefix, a distance, and a next hop
//! on each line.

use ipnet::IpNet;

use super::names::is_null;
use super::next_hop::NextHop;
use super::tables::{hop, tunnel_to};
use super::words::{Unknown, Words, distance, is_among};
use crate::routers::model::{DEFAULT_VRF, Hop, Origin, System, Tunnel};

/// The protocols and kinds of route that forward as their next hops say. Those of NAT and SD-WAN do not.
const CODES: &str = "B O C L S D i E I IA E1 E2 EX N1 N2 L1 L2 ia su R K A M U P H G g l a o r s T V v F f t \
    OI OE1 OE2 ON1 ON2 I1 I2 IS LC ND NDp NDr DCE RL HA MR NM NH SI BI O3 DH NG DP RC CL Lp lr ld la le lA ls N";

/// The codes that a line starts with, and the rest.
pub(super) fn codes(line: &str) -> (&str, &str) {
    let is_code = |word: &str| {
        word.len() <= 6
            && !word.starts_with(|c: char| c.is_ascii_digit() || c == '[' || c == '(')
            && !word.contains([':', '/', '.', ','])
            && !matches!(word, "via" | "is" | "backup")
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

/// FRR's marks on a next hop: selected, in the FIB, queued, rejected, backup, trapped, offload failed, duplicate.
pub(super) fn is_frr_flags(text: &str) -> bool {
    text.bytes().all(|byte| b">*qrbto= ".contains(&byte))
}

/// What one line adds to.
pub(super) struct CodedRoute<'a> {
    pub prefix: IpNet,
    codes: &'a str,
    system: System,
    is_in_default_vrf: bool,
    distance: Option<u32>,
    in_use: Vec<Hop>,
    backups: Vec<Hop>,
    /// NHRP's shortcuts, which take the place of those in use.
    overrides: Vec<Hop>,
    has_next_hop: bool,
    /// The column of a tunnel, whose own next hops follow further in.
    tunnel_at: Option<usize>,
    /// The gateway that FRR's next lines resolve.
    resolving: Option<std::net::IpAddr>,
    unknown: Unknown,
}

impl<'a> CodedRoute<'a> {
    pub fn new(prefix: IpNet, codes: &'a str, system: System, vrf: &str) -> Self {
        let mut unknown = Unknown::default();
        match system {
            System::Frr if codes.get(1..).is_some_and(is_frr_flags) => {
                unknown.unless_among(&codes[..1], CODES);
            }
            _ => codes
                .split([' ', '*', '>', '+', '%', '&'])
                .filter(|code| !code.is_empty() && !is_among(code, CODES))
                .for_each(|code| unknown.word(code)),
        }
        if system == System::Eos && codes.contains('*') {
            unknown.because(|| "it is not programmed in hardware".into());
        }
        Self {
            prefix,
            codes,
            system,
            is_in_default_vrf: vrf == DEFAULT_VRF,
            distance: None,
            in_use: Vec::new(),
            backups: Vec::new(),
            overrides: Vec::new(),
            has_next_hop: false,
            tunnel_at: None,
            resolving: None,
            unknown,
        }
    }

    pub fn is_connected(&self) -> bool {
        self.codes.starts_with('C') && !self.codes.contains(['L', '+'])
    }

    pub fn is_candidate_default(&self) -> bool {
        matches!(self.system, System::Ios | System::IosXr) && self.codes.contains('*')
    }

    /// FRR keeps a route that it did not select in the kernel, if the kernel had it first.
    pub fn is_selected(&self) -> bool {
        self.system != System::Frr || self.codes.contains('>')
    }

    /// For EOS, `L` is a leaked route.
    fn is_local(&self) -> bool {
        self.system != System::Eos
            && self.codes.starts_with('L')
            && !self.codes.starts_with("LC")
            && !self.codes.starts_with("Lp")
    }

    fn origin(&self) -> Origin {
        match self.codes.as_bytes() {
            [b'S' | b'U', ..] => Origin::Static,
            [b'B', ..] if self.distance == Some(200) => Origin::InternalBgp,
            [b'B', ..] => Origin::ExternalBgp,
            _ => Origin::Other,
        }
    }

    /// Reads what follows the prefix, or a later line. `flags` are FRR's, and `column` is where the hop starts.
    pub fn line(&mut self, flags: &str, text: &str, column: usize) -> Result<(), String> {
        let (is_override, text) =
            text.strip_prefix("[NHO]").map_or((false, text), |rest| (true, rest));
        let (is_repair, text) =
            text.strip_prefix("[RPR]").map_or((false, text), |rest| (true, rest));
        let mut words = Words::of(text);
        // RIP and IGRP go on using a route while they hold it down.
        words.accept("is possibly down");
        words.accept("routing");
        self.distance = words.parse(distance).or(self.distance);
        if words.peek() != Some("via") {
            // IOS XR gives the number of a path's group, and FRR that of its next hop.
            while words.accept_any(&["(<n>)", "(source VRF <name>)", "tag <n>"]) {}
            if words.accept("SRv6 <text>") {
                self.unknown.because(|| "it is an SRv6 segment".into());
            }
            let later = ["is directly connected", "Last updated <age> <n> <name> <n>", "<age>"];
            if words.is_empty() || words.is_any(&later) {
                return Ok(());
            }
        }
        let next = NextHop::read(words, self.system, &mut self.unknown)?;
        self.has_next_hop = true;
        let is_backup = next.is_backup || is_repair;
        let hop = match self.system {
            System::Frr => self.hop_of_frr(next, flags)?,
            _ => self.hop_of_others(next, column)?,
        };
        let hops = match () {
            () if is_backup => &mut self.backups,
            () if is_override => &mut self.overrides,
            () => &mut self.in_use,
        };
        if let Some(hop) = hop.filter(|hop| !hops.contains(hop)) {
            hops.push(hop);
        }
        Ok(())
    }

    fn plain(&mut self, next: NextHop<'_>) -> Result<Hop, String> {
        if next.labels > 0 && self.origin() == Origin::Static && next.special.is_none() {
            self.unknown.because(|| "the outputs do not say where its labels lead".into());
        }
        match next.special {
            Some(hop) => Ok(hop),
            None if next.is_local || self.is_local() => {
                Ok(Hop::Accept(next.interface.filter(|name| !is_null(name)).map(Into::into)))
            }
            None => hop(next.interface, next.gateway, next.vrf, self.origin()),
        }
    }

    fn hop_of_others(&mut self, next: NextHop<'_>, column: usize) -> Result<Option<Hop>, String> {
        if next.is_inactive
            || self.system == System::Eos && self.tunnel_at.is_some_and(|at| column > at)
        {
            return Ok(None);
        }
        let hop = match (next.gateway, next.interface) {
            (Some(end), None) if next.labels > 0 => tunnel_to(end),
            _ => self.plain(next)?,
        };
        self.tunnel_at = matches!(hop, Hop::Tunnel(Tunnel { vni: None, .. })).then_some(column);
        Ok(Some(hop))
    }

    fn hop_of_frr(&mut self, next: NextHop<'_>, flags: &str) -> Result<Option<Hop>, String> {
        let is_vpn = next.labels > 0 && !self.is_in_default_vrf && next.vrf == Some(DEFAULT_VRF);
        let is_under_tunnel = self.tunnel_at.is_some() && !next.is_recursive;
        if next.is_recursive {
            (self.tunnel_at, self.resolving) = (is_vpn.then_some(0), next.gateway);
        }
        let is_used = !next.is_inactive && !is_under_tunnel;
        Ok(match (next.gateway, self.resolving) {
            (Some(end), _) if is_vpn => (is_used && self.is_selected()).then(|| tunnel_to(end)),
            _ if !is_used || !flags.contains('*') => None,
            // The label is that of the gateway, so the routers on the way never look at the destination.
            (_, Some(end)) if next.labels > 0 => Some(tunnel_to(end)),
            _ => Some(self.plain(next)?),
        })
    }

    /// The hops in use, and the backups.
    pub fn finish(mut self) -> Result<[Vec<Hop>; 2], &'static str> {
        if !self.has_next_hop {
            return Err("the route has no next hop, as if it was cut off");
        }
        if !self.overrides.is_empty() {
            self.in_use = self.overrides;
        } else if self.system == System::Ios && self.codes.contains('%') {
            let cause = "its next hop is overridden; add `show ip route next-hop-override`";
            self.in_use.push(Hop::Unknown(cause.into()));
        }
        self.in_use.extend(self.unknown.hop());
        Ok([self.in_use, self.backups])
    }
}
