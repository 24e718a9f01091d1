//! What the routes of Junos mean, as text or as JSON.

use std::net::IpAddr;

use ipnet::IpNet;

use super::tables::{Entry, Tables, hop};
use super::words::{Unknown, is_among, unknown_hop};
use crate::error::quote;
use crate::routers::model::{DEFAULT_VRF, Family, Hop, Name, Origin, Tunnel, describe};

const PROTOCOLS: &str = "BGP Direct Local Static OSPF OSPF3 IS-IS Aggregate Multipath EVPN VPN LDP RSVP L-OSPF L-ISIS \
    SPRING-TE MPLS RIP RIPng RIPNG INET6 Access Access-internal Kernel PIM IGMP MLD ARP Anchor";
/// A label from one of these stands for the prefix itself, and takes the way of its routes.
const LABELS_BY_PREFIX: &str = "LDP L-OSPF L-ISIS OSPF OSPF3 IS-IS";

/// One protocol's route to a destination.
#[derive(Default)]
pub(super) struct Offer<'a> {
    /// `*` is active, `@` is so for routing only, and `#` for forwarding only.
    pub tag: &'a str,
    pub protocol: &'a str,
    pub from: Option<IpAddr>,
    /// Such as `Discard`, for a route without next hops.
    pub kind: Option<&'a str>,
    pub next: Vec<Next<'a>>,
    /// What BGP gave as the next hops, which only `detail` shows.
    pub ends: Vec<IpAddr>,
    /// Whether backups would show by their weights.
    pub is_detailed: bool,
}

#[derive(Default)]
pub(super) struct Next<'a> {
    pub gateway: Option<IpAddr>,
    pub interface: Option<&'a str>,
    pub table: Option<&'a str>,
    pub has_label: bool,
    /// Whether it enters a label-switched path that has a name.
    pub is_named_path: bool,
    /// The lowest are in use, and the others are backups.
    pub weight: Option<u32>,
}

/// The family and the VRF of a unicast table.
pub(super) fn table(name: &str) -> Option<(Family, Name)> {
    let (family, instance) = [(Family::V4, "inet.0"), (Family::V6, "inet6.0")]
        .into_iter()
        .find_map(|(family, end)| Some((family, name.strip_suffix(end)?)))?;
    let vrf = if instance.is_empty() { DEFAULT_VRF } else { instance.strip_suffix('.')? };
    (!vrf.starts_with(':') && !vrf.starts_with("__")).then(|| (family, vrf.into()))
}

/// The least number of destinations that a table lists. Those with only hidden or withdrawn routes may be left out.
pub(super) fn least_listed(destinations: usize, holddown: usize, hidden: usize) -> usize {
    destinations.saturating_sub(holddown).saturating_sub(hidden)
}

/// All that an output says of one prefix.
#[derive(Default)]
pub(super) struct Destination<'a> {
    pub offers: Vec<Offer<'a>>,
    pub unknown: Unknown,
}

impl Destination<'_> {
    /// Adds the route that forwards, with its line and its text if it was read from text.
    pub fn add(
        mut self,
        tables: &mut Tables,
        vrf: &Name,
        prefix: IpNet,
        source: Option<(u32, &dyn Fn() -> String)>,
    ) -> Result<(), String> {
        if self.offers.is_empty() {
            return Err("the prefix has no route, as if it was cut off".into());
        }
        for offer in &self.offers {
            self.unknown.unless_among(offer.protocol, PROTOCOLS);
            if !matches!(offer.tag, "" | "*" | "@" | "#" | "+" | "-") {
                self.unknown.word(offer.tag);
            }
        }
        let tagged = |tags: [&str; 4]| {
            tags.iter().find_map(|tag| self.offers.iter().find(|offer| offer.tag == *tag))
        };
        let active = tagged(["#", "*", "@", "+"]).zip(tagged(["*", "@", "+", "#"]));
        let mut hops = match active {
            Some((used, chosen)) if used.is_tunnel(chosen) => {
                [self.tunnels(used, chosen), Vec::new()]
            }
            Some((used, chosen)) => used.hops(chosen)?,
            None => Default::default(),
        };
        hops[0].extend(self.unknown.hop());
        let is_connected = active.is_some_and(|(used, _)| used.protocol == "Direct");
        let protocol = active.map_or("inactive", |(_, chosen)| chosen.protocol);
        for (hops, metric) in hops.iter().zip(0..).filter(|(hops, _)| !hops.is_empty()) {
            let described = || format!("{} ({protocol})", describe(prefix, hops));
            let (line, text) = source.unwrap_or((0, &described));
            tables.add(vrf, Entry { prefix, hops, metric, is_connected, line, text });
        }
        Ok(())
    }

    fn tunnels(&self, used: &Offer<'_>, chosen: &Offer<'_>) -> Vec<Hop> {
        let equals = self.offers.iter().filter(|offer| {
            std::ptr::eq(*offer, chosen)
                || used.protocol == "Multipath" && offer.protocol == chosen.protocol
        });
        let ends: Vec<Option<IpAddr>> =
            equals.flat_map(|offer| &offer.ends).map(|end| Some(end.to_canonical())).collect();
        let ends = if ends.is_empty() { vec![None] } else { ends };
        let tunnel = |end| Hop::Tunnel(Tunnel { end, announcer: chosen.from, ..Tunnel::default() });
        ends.into_iter().map(tunnel).collect()
    }
}

impl Offer<'_> {
    fn is_tunnel(&self, chosen: &Self) -> bool {
        chosen.protocol == "EVPN" && self.next.iter().any(|next| next.gateway.is_some())
            || matches!(chosen.protocol, "BGP" | "VPN")
                && self.next.iter().any(|next| next.has_label || next.is_named_path)
    }

    /// Whether some of its next hops may be backups. Those of static routes and of BGP peers on a link are equals.
    fn may_list_backups(&self) -> bool {
        let is_peer_on_link =
            self.from.is_none() || self.next.iter().any(|next| next.gateway == self.from);
        self.next.len() > 1
            && !self.is_detailed
            && self.next.iter().all(|next| next.weight.is_none())
            && !matches!(self.protocol, "Static" | "Direct")
            && !(self.protocol == "BGP" && is_peer_on_link)
    }

    /// Those in use, and the backups.
    fn hops(&self, chosen: &Self) -> Result<[Vec<Hop>; 2], String> {
        let own = || Hop::Accept(self.next.iter().find_map(|next| next.interface).map(Name::from));
        let alone = |hop: Hop| Ok([vec![hop], Vec::new()]);
        match self.kind {
            Some("Discard" | "Reject") => return alone(Hop::Discard),
            Some("Local" | "Receive" | "MultiRecv" | "Broadcast") => return alone(own()),
            None | Some("Interface") if self.protocol == "Local" => return alone(own()),
            Some(kind)
                if self.next.is_empty()
                    || !is_among(kind, "Router Interface Indirect List Table") =>
            {
                return alone(unknown_hop(&format!("its next hop is of the type {}", quote(kind))));
            }
            _ if self.next.is_empty() => {
                return Err("the route has no next hop, as if it was cut off".into());
            }
            _ => {}
        }
        let lightest = self.next.iter().filter_map(|next| next.weight).min();
        let mut hops: [Vec<Hop>; 2] = Default::default();
        for next in &self.next {
            let own = &mut hops[usize::from(next.weight > lightest)];
            own.push(match next.table {
                Some(name) => table(name).map_or_else(
                    || unknown_hop(&format!("it goes to the table {}", quote(name))),
                    |(_, vrf)| Hop::Vrf(vrf),
                ),
                None => hop(next.interface, next.gateway, None, Origin::Other)?,
            });
            if next.is_named_path || next.has_label && !is_among(chosen.protocol, LABELS_BY_PREFIX)
            {
                own.push(unknown_hop("the outputs do not say where its labels lead"));
            }
        }
        if self.may_list_backups() {
            let cause =
                "Junos lists backups like next hops in use; add `show route detail | display json`";
            hops[0].push(Hop::Either(cause.into()));
        } else if hops[0].len() > 1 {
            let cause = "Junos installs just one unless a policy balances the load; give `show route forwarding-table` in place of the routes";
            hops[0].push(Hop::Either(cause.into()));
        }
        Ok(hops)
    }
}
