//! The routing tables of one output.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use super::names::is_null;
use crate::error::Place;
use crate::routers::draft::Draft;
use crate::routers::model::{
    Family, Hop, Name, Origin, Route, Selector, System, Table, Tunnel, describe,
};
use crate::routers::show::Line;

/// How far an output is to be trusted over another of the same table and size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// The answer about one prefix.
    Excerpt,
    /// A forwarding table, which does not show tunnels.
    Forwarding,
    Text,
    Json,
    Detail,
}

pub(super) struct Listing {
    pub table: Table,
    pub rank: Rank,
    /// The subnets of the router's own interfaces in this VRF.
    pub connected: Vec<(Name, IpNet)>,
    /// What shows that some routes are missing.
    pub gap: Option<String>,
}

/// One route, with the text that it was read from.
pub(super) struct Entry<'a> {
    pub prefix: IpNet,
    pub hops: &'a [Hop],
    /// Zero for a route in use, and more for a backup.
    pub metric: u32,
    pub is_connected: bool,
    pub line: u32,
    pub text: &'a dyn Fn() -> String,
}

pub(super) struct Tables {
    place: Place,
    rank: Rank,
    keeps_text: bool,
    all: BTreeMap<(Family, Name), Listing>,
}

impl Tables {
    pub fn new(place: &Place, rank: Rank, draft: &Draft) -> Self {
        Self { place: place.whole(), rank, keeps_text: draft.keeps_text, all: BTreeMap::new() }
    }

    /// Notes that a table was listed, even if it is empty.
    pub fn open(&mut self, family: Family, vrf: &Name) -> &mut Listing {
        let new = || Listing {
            table: Table::new(self.place.clone()),
            rank: self.rank,
            connected: Vec::new(),
            gap: None,
        };
        self.all.entry((family, vrf.clone())).or_insert_with(new)
    }

    /// Holds the number of entries that `line` promises against those that were listed.
    pub fn expect(
        &mut self,
        family: Family,
        vrf: &Name,
        line: u32,
        promised: usize,
        listed: usize,
    ) {
        if listed < promised {
            let place = if line == 0 { "its heading".into() } else { format!("line {line}") };
            let gap = format!("{place} counts {promised} entries, and the output has {listed}");
            self.open(family, vrf).gap.get_or_insert(gap);
        }
    }

    pub fn has(&self, vrf: &Name) -> bool {
        Family::BOTH.into_iter().any(|family| self.has_table(family, vrf))
    }

    pub fn has_table(&self, family: Family, vrf: &Name) -> bool {
        self.all.contains_key(&(family, vrf.clone()))
    }

    pub fn add(
        &mut self,
        vrf: &Name,
        Entry { prefix, hops, metric, is_connected, line, text }: Entry<'_>,
    ) {
        let text = if self.keeps_text { text() } else { String::new() };
        let listing = self.open(Family::of(prefix.addr()), vrf);
        for hop in hops.iter().filter(|_| is_connected) {
            if let Hop::Link { interface, gateway: None, .. } = hop {
                listing.connected.push((interface.clone(), prefix.trunc()));
            }
        }
        listing.table.add(prefix, hops, |route| {
            Route { metric, line, ..route }.with(Selector::default(), &text)
        });
    }

    /// Adds a route that was not read from text.
    pub fn add_hops(
        &mut self,
        vrf: &Name,
        prefix: IpNet,
        hops: &[Hop],
        protocol: &str,
        is_connected: bool,
    ) {
        let text = || format!("{} ({protocol})", describe(prefix, hops));
        self.add(vrf, Entry { prefix, hops, metric: 0, is_connected, line: 0, text: &text });
    }

    pub fn commit(self, system: System, draft: &mut Draft) {
        if !self.all.is_empty() && !draft.vendor.has_routes() {
            draft.router.place = self.place;
        }
        // A legend tells the system apart. Without one, any other output knows better.
        if system != System::Ios || draft.vendor.system.is_none() {
            draft.vendor.system = Some(system);
        }
        self.all.into_iter().for_each(|(key, listing)| draft.vendor.offer(key, listing));
    }
}

/// The hop out of `interface`, or to `gateway`, or both. An unspecified gateway is none.
pub(super) fn hop(
    interface: Option<&str>,
    gateway: Option<IpAddr>,
    vrf: Option<&str>,
    origin: Origin,
) -> Result<Hop, String> {
    match (
        interface.filter(|name| !name.is_empty()),
        gateway.filter(|gateway| !gateway.is_unspecified()),
    ) {
        (Some(name), _) if is_null(name) => Ok(Hop::Discard),
        // FRR leaks a route by way of the device that stands for the other VRF.
        (Some(name), None) if vrf == Some(name) => Ok(Hop::Vrf(name.into())),
        (Some(name), gateway) => Ok(Hop::link(name, gateway)),
        (None, Some(gateway)) => Ok(Hop::Recursive { gateway, vrf: vrf.map(Name::from), origin }),
        (None, None) => vrf
            .map(|vrf| Hop::Vrf(vrf.into()))
            .ok_or_else(|| "it names neither a gateway nor an interface".to_owned()),
    }
}

pub(super) fn tunnel_to(end: IpAddr) -> Hop {
    Hop::Tunnel(Tunnel { end: Some(end.to_canonical()), ..Tunnel::default() })
}

/// The words of a route's lines, with single blanks between them.
pub(super) fn one_line(lines: &[Line<'_>]) -> String {
    lines.iter().flat_map(|line| line.text.split_whitespace()).collect::<Vec<_>>().join(" ")
}
