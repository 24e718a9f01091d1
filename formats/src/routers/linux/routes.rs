//! The kernel's routes and nexthop objects.

use ipnet::IpNet;

use super::words::{FEATURES, METRICS, unknown};
use crate::error::{Place, quote};
use crate::routers::model::{
    Carrier, Family, Hop, Name, Route, Router, Selector, Table, Values, dscp_by_name, is_routed,
    parse_net,
};
use crate::routers::show::{Fields, Json};

/// Keys that are understood, or that have no bearing on where a packet goes.
const KEYS: &str = "type dst from tos gateway via dev table protocol scope prefsrc metric flags pref expires error \
    metrics flow nhid nh_info nexthops weight users used age ttl-propagate";
const PATH_KEYS: &str = "gateway via dev weight flags flow";
const OBJECT_KEYS: &str = "id gateway via dev group blackhole type resilient_args scope protocol flags hw_stats group_stats";

/// Why a route cannot be modelled, in the same words for captures and netlink.
pub(in crate::routers) mod obstacle {
    pub const ENCAP: &str = "it encapsulates packets";
}

#[derive(Clone, Debug)]
pub(in crate::routers) struct RouteEntry {
    pub prefix: IpNet,
    pub table: Name,
    pub hops: Vec<Hop>,
    pub metric: u32,
    pub preference: i8,
    pub selector: Selector,
    /// Whether IPv6 makes one multipath route of this and its equals. Old kernels list them one by one.
    pub has_siblings: bool,
}

impl RouteEntry {
    pub fn table<'a>(&self, router: &'a mut Router, place: &Place) -> &'a mut Table {
        router
            .tables
            .entry((Family::of(self.prefix.addr()), self.table.clone()))
            .or_insert_with(|| Table::new(place.whole()))
    }

    pub fn complete(&self, route: Route, text: &str) -> Route {
        Route {
            metric: self.metric,
            preference: self.preference,
            has_siblings: self.has_siblings,
            ..route
        }
        .with(self.selector, text)
    }

    /// Whether `other` is of the kind that this one would join.
    pub fn joins(&self, other: &Route) -> bool {
        let has_gateways =
            |hops: &[Hop]| hops.iter().all(|hop| matches!(hop, Hop::Link { gateway: Some(_), .. }));
        self.has_siblings
            && other.has_siblings
            && has_gateways(&self.hops)
            && has_gateways(&other.via)
            && other.metric == self.metric
            && other.selector() == self.selector
    }

    pub fn add_to(mut self, router: &mut Router, place: &Place, text: &str) {
        if !is_routed(self.prefix) {
            return;
        }
        let (table, line) = (self.table(router, place), place.line().unwrap_or(0) as u32);
        let rivals = table.routes.get_mut(&self.prefix).filter(|_| self.has_siblings);
        if let Some((at, rivals)) = rivals
            .and_then(|rivals| Some((rivals.iter().position(|other| self.joins(other))?, rivals)))
        {
            let mut hops = rivals.remove(at).via.to_vec();
            self.hops.retain(|hop| !hops.contains(hop));
            hops.append(&mut self.hops);
            self.hops = hops;
        }
        table.add(self.prefix, &self.hops, |route| self.complete(Route { line, ..route }, text));
    }
}

/// The built-in tables go by their names.
pub(in crate::routers) fn table_name(name: &str) -> Name {
    match name {
        "255" => "local",
        "254" => "main",
        "253" => "default",
        other => other,
    }
    .into()
}

/// A type of service, as a number or by a name of `rt_dsfield`.
pub(super) fn tos(entry: Fields<'_>, family: Family) -> Result<Option<Values>, String> {
    let named = match entry.0.text("tos") {
        Some("lowdelay") => Some(0x10),
        Some("throughput") => Some(0x08),
        Some("reliability") => Some(0x04),
        name => name.and_then(dscp_by_name).map(|dscp| dscp << 2),
    };
    Ok(named
        .map_or_else(|| entry.number("tos"), |tos| Ok(Some(tos)))?
        .filter(|&tos| tos != 0)
        .map(|tos| Values::of_tos(tos, family)))
}

/// `None` for an entry that no packet is looked up in.
pub(super) fn route(entry: Fields<'_>, destination: &str) -> Result<Option<RouteEntry>, String> {
    let outer = without_tunnel(entry.0);
    let entry = outer.as_ref().map_or(entry, Fields);
    let (table, kind) =
        (entry.text("table")?.unwrap_or("main"), entry.text("type")?.unwrap_or("unicast"));
    // An MPLS route has a label here. Packets only get to it through an `encap` route.
    let is_label = destination.parse::<u32>().is_ok();
    let has_expired = entry.number::<i64>("expires")?.is_some_and(|left| left < 0);
    if is_label || has_expired || table == "unspec" || entry.has("cache") {
        return Ok(None);
    }
    let prefix = prefix(entry, destination)?.trunc();
    let paths = if entry.has("nexthops") { entry.objects("nexthops")? } else { vec![entry] };
    let of_path = |path: &Json<'_>| obstacle(path, PATH_KEYS);
    let obstacle = obstacle(entry.0, KEYS).or_else(|| entry.0.each("nexthops").find_map(of_path));
    let hops = match kind {
        _ if obstacle.is_some() => Vec::from_iter(obstacle.map(|cause| Hop::Unknown(cause.into()))),
        "unicast" => {
            paths.into_iter().filter_map(|path| hop(path).transpose()).collect::<Result<_, _>>()?
        }
        "local" | "broadcast" | "anycast" => vec![Hop::Accept(entry.text("dev")?.map(Name::from))],
        "blackhole" | "unreachable" | "prohibit" => vec![Hop::Discard],
        "throw" => vec![Hop::Throw],
        other => vec![Hop::Unknown(format!("it has the type {other}").into())],
    };
    let without_hops =
        || Hop::Unknown("it shows no next hop, as BusyBox does for several; use iproute2".into());
    let object: Option<u32> = entry.number("nhid")?;
    let source = entry.get("from", "a prefix", |value| {
        value
            .as_text()
            .filter(|text| *text == "all")
            .map(|_| None)
            .or(parse_net(value.as_text()?).map(Some))
    })?;
    let is_ipv4 = prefix.addr().is_ipv4();
    Ok(Some(RouteEntry {
        prefix,
        table: table_name(table),
        hops: if hops.is_empty() {
            vec![object.map_or_else(without_hops, Hop::Object)]
        } else {
            hops
        },
        metric: entry.number("metric")?.unwrap_or(0),
        preference: match entry.text("pref")? {
            None | Some("medium") => 0,
            Some("high") => 1,
            Some("low") => -1,
            Some(other) => {
                return Err(format!("`pref` is {}: expected low, medium or high", quote(other)));
            }
        },
        selector: Selector {
            source: source.flatten().map(|source| source.trunc()),
            dscp: if is_ipv4 { tos(entry, Family::V4)? } else { None },
        },
        has_siblings: !is_ipv4 && object.is_none() && entry.0.text("protocol") != Some("ra"),
    }))
}

/// Old versions put the settings of an `encap` among the route's own, under the same keys, up to its next hop.
fn without_tunnel<'a>(entry: &'a Json<'a>) -> Option<Json<'a>> {
    entry.text("encap")?;
    let mut is_inside = false;
    let own = entry.pairs().filter(|&(key, _)| {
        is_inside &= !matches!(key, "gateway" | "via" | "dev" | "nexthops");
        !is_inside && {
            is_inside = key == "encap";
            true
        }
    });
    Some(Json::Object(own.map(|(key, value)| (key.into(), value.clone())).collect()))
}

/// Why a route, one of its paths or a nexthop object is not understood.
fn obstacle(entry: &Json<'_>, keys: &str) -> Option<String> {
    if entry.has("encap") || entry.has("fdb") {
        return Some(obstacle::ENCAP.to_owned());
    }
    let within = |key: &'static str, keys: &str| entry.each(key).find_map(|own| unknown(own, keys));
    unknown(entry, keys)
        .or_else(|| {
            entry.has("metrics").then(|| within("metrics", &format!("{METRICS} {FEATURES}")))?
        })
        .or_else(|| within("via", "family host"))
        .or_else(|| within("group", "id weight"))
        .or_else(|| entry.each("nh_info").find_map(|own| obstacle(own, OBJECT_KEYS)))
}

fn prefix(entry: Fields<'_>, destination: &str) -> Result<IpNet, String> {
    if destination != "default" {
        return parse_net(destination).ok_or_else(|| {
            format!("`dst` is {}: expected a prefix or `default`", quote(destination))
        });
    }
    // `default` does not name its family. Every IPv6 route has a `pref`, and an IPv4 route's IPv6 gateway is under
    // `via`.
    let mut ipv6 = entry.has("pref") || entry.has("from");
    for path in entry.objects("nexthops")?.into_iter().chain([entry]) {
        ipv6 |= path.address("gateway")?.is_some_and(|gateway| gateway.is_ipv6());
    }
    Ok(if ipv6 { Family::V6 } else { Family::V4 }.everything())
}

fn hop(path: Fields<'_>) -> Result<Option<Hop>, String> {
    let gateway = match path.0.get("via") {
        Some(via @ Json::Object(_)) => {
            Some(Fields(via).address("host")?.ok_or("`via` has no `host`")?)
        }
        Some(_) => return Err("`via` is not an object".into()),
        None => path.address("gateway")?,
    };
    let Some(interface) = path.text("dev")? else {
        return gateway
            .map_or(Ok(None), |gateway| Err(format!("the gateway {gateway} has no `dev`")));
    };
    let carrier = match (path.flag("dead"), path.flag("linkdown")) {
        (true, _) => Carrier::Dead,
        (_, true) => Carrier::Down,
        _ => Carrier::Up,
    };
    Ok(Some(Hop::Link { interface: interface.into(), gateway, carrier }))
}

pub(super) fn nexthop(entry: Fields<'_>) -> Result<Vec<Hop>, String> {
    if let Some(cause) = obstacle(entry.0, OBJECT_KEYS) {
        Ok(vec![Hop::Unknown(cause.into())])
    } else if entry.has("group") {
        let member = |member: Fields<'_>| {
            member.number("id")?.map(Hop::Object).ok_or("a group member has no `id`".to_owned())
        };
        entry.objects("group")?.into_iter().map(member).collect()
    } else if entry.has("blackhole") {
        Ok(vec![Hop::Discard])
    } else {
        Ok(vec![hop(entry)?.ok_or("a nexthop has no `dev`")?])
    }
}
