//! Routing tables.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use smallvec::SmallVec;

use super::{Name, Values, around, is_routed};
use crate::error::Place;

/// All that a route does with a packet. A table holds each distinct one once.
pub(in crate::routers) type Via = Arc<[Hop]>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::routers) enum Hop {
    /// Out of an interface, to a gateway or to the destination itself.
    Link {
        interface: Name,
        gateway: Option<IpAddr>,
        carrier: Carrier,
    },
    /// To a gateway that is looked up in turn, in this VRF or another.
    Recursive {
        gateway: IpAddr,
        vrf: Option<Name>,
        origin: Origin,
    },
    Tunnel(Tunnel),
    /// On to the table of another VRF.
    Vrf(Name),
    /// A Linux nexthop object, until it is looked up.
    Object(u32),
    /// For the router itself, at an address of this interface.
    Accept(Option<Name>),
    Discard,
    /// On to the next policy rule. Among other hops, no route.
    Throw,
    /// To where the outputs do not say, for this reason.
    Unresolved(Arc<str>),
    /// What is not known, for this reason.
    Unknown(Arc<str>),
    /// No hop of its own. It says that the outputs leave open, for this reason, which of the route's others are in use.
    Either(Arc<str>),
}

impl Hop {
    pub fn link(interface: &str, gateway: Option<IpAddr>) -> Self {
        Self::Link { interface: interface.into(), gateway, carrier: Carrier::Up }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::routers) enum Carrier {
    Up,
    /// The interface has no carrier, but the router still picks the hop.
    Down,
    /// The router passes over the hop.
    Dead,
}

/// Where a route came from, as far as that bears on how its gateway is resolved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::routers) enum Origin {
    Static,
    ExternalBgp,
    InternalBgp,
    /// Internal BGP, where an output shows that packets to the gateway get no label.
    UnlabelledBgp,
    Other,
}

/// A VXLAN or MPLS tunnel.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::routers) struct Tunnel {
    /// Its end point in the default VRF, if the output gives it.
    pub end: Option<IpAddr>,
    pub vni: Option<u32>,
    /// The router that announced the route. It may be only a reflector.
    pub announcer: Option<IpAddr>,
    /// The routers that may be at the end, each with the VRF that packets come out in.
    pub far: Vec<(String, Name)>,
    pub doubt: Option<Arc<str>>,
}

/// The entries of a router's table of labels that send packets on with no label.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::routers) struct Unlabelled {
    /// The addresses in the default VRF whose label-switched paths break off here.
    pub ends: BTreeSet<IpAddr>,
    /// The prefixes in VRFs that have a label of their own, each with its interface.
    pub prefixes: BTreeSet<(IpNet, Name)>,
}

#[derive(Clone, Debug)]
pub(in crate::routers) struct Route {
    pub via: Via,
    /// Among the routes to one prefix, the lowest wins.
    pub metric: u32,
    /// The IPv6 router preference: -1, 0 or 1.
    pub preference: i8,
    /// Whether IPv6 would add a further gateway to it. Not so if it has a nexthop object.
    pub has_siblings: bool,
    pub line: u32,
    pub extra: Option<Box<(Selector, Box<str>)>>,
}

/// What a route asks of a packet beside its destination.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::routers) struct Selector {
    pub source: Option<IpNet>,
    pub dscp: Option<Values>,
}

impl Route {
    pub fn new(via: Via) -> Self {
        Self { via, metric: 0, preference: 0, has_siblings: false, line: 0, extra: None }
    }

    /// The same with a selector, and the text that the device printed if that is to be kept.
    pub fn with(self, selector: Selector, text: &str) -> Self {
        let is_bare = selector == Selector::default() && text.is_empty();
        Self { extra: (!is_bare).then(|| Box::new((selector, text.into()))), ..self }
    }

    pub fn selector(&self) -> Selector {
        self.extra.as_ref().map_or_else(Selector::default, |extra| extra.0)
    }

    pub fn text(&self, prefix: IpNet) -> String {
        match self.extra.as_ref().filter(|extra| !extra.1.is_empty()) {
            Some(extra) => extra.1.to_string(),
            None if self.metric == 0 => describe(prefix, &self.via),
            None => format!("{} metric {}", describe(prefix, &self.via), self.metric),
        }
    }

    /// Whether the two compete for one place in the table.
    pub fn is_rival(&self, other: &Self) -> bool {
        self.metric == other.metric && self.selector() == other.selector()
    }
}

/// Where a route was read does not matter.
impl PartialEq for Route {
    fn eq(&self, other: &Self) -> bool {
        self.via == other.via && self.preference == other.preference && self.is_rival(other)
    }
}

/// A route in the words of `ip route`.
pub(in crate::routers) fn describe(prefix: IpNet, hops: &[Hop]) -> String {
    let mut text = if prefix.prefix_len() == 0 { "default".to_owned() } else { prefix.to_string() };
    let hops: Vec<&Hop> =
        hops.iter().filter(|hop| !matches!(hop, Hop::Unknown(_) | Hop::Either(_))).collect();
    for &hop in &hops {
        text.push_str(if hops.len() > 1 { " nexthop" } else { "" });
        // Writing to a string cannot fail.
        let _ = match hop {
            Hop::Link { interface, gateway: Some(gateway), .. } => {
                write!(text, " via {gateway} dev {interface}")
            }
            Hop::Link { interface, .. } => write!(text, " dev {interface}"),
            Hop::Recursive { gateway, vrf: Some(vrf), .. } => {
                write!(text, " via {gateway} in VRF {vrf}")
            }
            Hop::Recursive { gateway, .. } => write!(text, " via {gateway}"),
            Hop::Tunnel(Tunnel { end: Some(end), .. }) => write!(text, " via a tunnel to {end}"),
            Hop::Tunnel(_) => write!(text, " via a tunnel"),
            Hop::Vrf(vrf) => write!(text, " to VRF {vrf}"),
            Hop::Object(id) => write!(text, " nhid {id}"),
            Hop::Accept(_) => write!(text, " local"),
            Hop::Discard => write!(text, " discard"),
            Hop::Throw => write!(text, " throw"),
            Hop::Unresolved(_) | Hop::Unknown(_) | Hop::Either(_) => Ok(()),
        };
    }
    text
}

#[derive(Clone, Debug)]
pub(in crate::routers) struct Table {
    pub place: Place,
    /// The routes to one prefix are in the router's order, which breaks ties.
    pub routes: BTreeMap<IpNet, SmallVec<[Route; 1]>>,
    /// What its routes do. A full table has a million routes and a handful of these. Removals leave it as it is.
    pub vias: BTreeSet<Via>,
    /// The prefixes that are reached with no gateway, by interface. Removals leave it as it is.
    pub on_link: BTreeSet<(Name, IpNet)>,
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.routes == other.routes
    }
}

impl Table {
    pub fn new(place: Place) -> Self {
        Self { place, routes: BTreeMap::new(), vias: BTreeSet::new(), on_link: BTreeSet::new() }
    }

    /// The shared form of `hops`, for a route to `prefix`.
    pub fn via(&mut self, prefix: IpNet, hops: &[Hop]) -> Via {
        for hop in hops {
            if let Hop::Link { interface, gateway: None, .. } = hop {
                self.on_link.insert((interface.clone(), prefix.trunc()));
            }
        }
        self.vias.get(hops).cloned().unwrap_or_else(|| {
            let via: Via = hops.into();
            self.vias.insert(via.clone());
            via
        })
    }

    /// Adds the route that `complete` makes of a bare one, unless it is there or can carry nothing.
    pub fn add(&mut self, prefix: IpNet, hops: &[Hop], complete: impl FnOnce(Route) -> Route) {
        if hops.is_empty() || !is_routed(prefix) {
            return;
        }
        let route = complete(Route::new(self.via(prefix, hops)));
        let rivals = self.routes.entry(prefix.trunc()).or_default();
        // One past the limit is enough to be refused.
        if rivals.len() <= crate::limits::ROUTES_TO_A_PREFIX && !rivals.contains(&route) {
            rivals.push(route);
        }
    }

    /// Replaces what each route does, where `change` gives something. A route left with no hop goes.
    pub fn rewrite(&mut self, mut change: impl FnMut(IpNet, &Via) -> Option<Via>) {
        let mut routes = std::mem::take(&mut self.routes);
        self.vias.clear();
        self.on_link.clear();
        routes.retain(|&prefix, rivals| {
            rivals.retain(|route| {
                let changed = change(prefix, &route.via);
                route.via = self.via(prefix, changed.as_deref().unwrap_or(&route.via));
                !route.via.is_empty()
            });
            for at in (1..rivals.len()).rev() {
                if rivals[..at].contains(&rivals[at]) {
                    rivals.remove(at);
                }
            }
            !rivals.is_empty()
        });
        self.routes = routes;
    }

    pub fn has(&self, test: impl Fn(&Hop) -> bool) -> bool {
        self.vias.iter().any(|via| via.iter().any(&test))
    }

    /// The best route to exactly `prefix`.
    pub fn best(&self, prefix: IpNet) -> Option<&Route> {
        self.routes.get(&prefix)?.iter().min_by_key(|route| route.metric)
    }

    /// The best route to each prefix around `prefix`, longest first.
    pub fn covering(&self, prefix: IpNet) -> impl Iterator<Item = (IpNet, &Route)> {
        around(prefix).filter_map(|prefix| Some((prefix, self.best(prefix)?)))
    }
}
