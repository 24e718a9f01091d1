//! Reads the JSON that `ip -j` prints: any number of lists, each entry known by its keys.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::router::{
    Address, Family, Hop, Interface, Kind, NexthopObject, PolicyRule, Route, Router, Table,
    obstacle,
};

/// Route keys that are understood, or that have no bearing on where a packet goes.
const ROUTE_KEYS: &[&str] = &[
    "type", "dst", "gateway", "via", "dev", "table", "protocol", "scope", "prefsrc", "metric",
    "flags", "pref", "expires", "error", "metrics", "flow", "nhid", "nh_info", "nexthops",
    "weight", "users", "used", "age",
];

/// Adds every list in `text` to `router`, and counts the lists.
pub(super) fn read(text: &str, router: &mut Router) -> Result<usize, serde_json::Error> {
    let mut lists = 0;
    for list in serde_json::Deserializer::from_str(text).into_iter() {
        let List(mut part) = list?;
        lists += 1;
        // `ip -4 addr` and `ip -6 addr` each list an interface with some of its addresses.
        for (name, mut interface) in part.interfaces {
            if let Some(known) = router.interfaces.remove(&name) {
                interface.addresses.extend(known.addresses);
            }
            router.interfaces.insert(name, interface);
        }
        router.routes.append(&mut part.routes);
        router.nexthops.append(&mut part.nexthops);
        router.policy.append(&mut part.policy);
        router.not_forwarding.append(&mut part.not_forwarding);
        router.proxying.append(&mut part.proxying);
    }
    Ok(lists)
}

/// The output of one `ip` command, converted entry by entry so that no JSON tree is kept.
struct List(Router);

impl<'de> Deserialize<'de> for List {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(List(Router::default()))
    }
}

impl<'de> Visitor<'de> for List {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list, as `ip -j` prints")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        let mut rules = Vec::new();
        let mut number = 0_u64;
        while let Some(entry) = entries.next_element()? {
            number += 1;
            add(&entry, &mut self.0, &mut rules)
                .map_err(|cause| de::Error::custom(format_args!("entry {number}: {cause}")))?;
        }
        self.0.add_policy_rules(&rules);
        Ok(self)
    }
}

/// One object of a list. The first of two equal keys counts: `ip` prints a tunnel's `dst` after
/// the route's own.
#[derive(Default)]
struct Entry {
    keys: Map<String, Value>,
    /// Whether `id` is the first key, as in a nexthop object. A tunnel's `id` comes later.
    starts_with_id: bool,
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Entry::default())
    }
}

impl<'de> Visitor<'de> for Entry {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object, as `ip -j` prints")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut keys: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = keys.next_entry::<String, Value>()? {
            self.starts_with_id |= self.keys.is_empty() && key == "id";
            self.keys.entry(key).or_insert(value);
        }
        Ok(self)
    }
}

fn add(entry: &Entry, router: &mut Router, rules: &mut Vec<PolicyRule>) -> Result<(), String> {
    let is_nexthop = entry.starts_with_id || !entry.keys.contains_key("dst");
    let entry = Fields(&entry.keys);
    if let Some(name) = entry.text("ifname")? {
        router.interfaces.insert(name.to_owned(), interface(entry)?);
    } else if let Some(priority) = entry.number("priority")? {
        let selects_all = entry.text("src")? == Some("all")
            && entry
                .0
                .keys()
                .all(|key| matches!(&**key, "priority" | "src" | "table" | "protocol"));
        let lookup = entry.text("table")?.and_then(table).filter(|_| selects_all);
        rules.push(PolicyRule { priority, lookup });
    } else if let Some(name) = entry.text("interface")? {
        let setting = entry.family()?.map(|family| (family, name.to_owned()));
        if entry.switch("forwarding")? == Some(false) {
            router.not_forwarding.extend(setting.clone());
        }
        if entry.switch("proxy_neigh")? == Some(true) {
            router.proxying.extend(setting);
        }
    } else if is_nexthop && let Some(id) = entry.number("id")? {
        router.nexthops.insert(id, nexthop_object(entry)?);
    } else if let Some(destination) = entry.text("dst")? {
        // An MPLS route has a label here. Packets only get to it through an `encap` route.
        if destination.parse::<u32>().is_err() {
            router.routes.push(route(entry, destination)?);
        }
    } else if !entry.0.is_empty() {
        return Err(
            "expected an entry of `ip -j addr`, `route`, `rule`, `nexthop` or `netconf`".into()
        );
    }
    Ok(())
}

fn interface(entry: Fields<'_>) -> Result<Interface, String> {
    if !entry.has("addr_info") {
        return Err(
            "an interface has no `addr_info`: expected `ip -j addr`, not `ip -j link`".into()
        );
    }
    let mut addresses = Vec::new();
    for address in entry.objects("addr_info")? {
        if address.family()?.is_none() || address.has("dadfailed") {
            continue;
        }
        let local = address.address("local")?.ok_or("an address has no `local`")?;
        let length = address.number("prefixlen")?.ok_or("an address has no `prefixlen`")?;
        let on_link = address.address("address")?.unwrap_or(local);
        let subnet = u8::try_from(length).ok().and_then(|length| IpNet::new(on_link, length).ok());
        let subnet = subnet.ok_or_else(|| format!("{length} is no prefix length for {local}"))?;
        addresses.push(Address { local, subnet: subnet.trunc() });
    }
    Ok(Interface {
        index: entry.number("ifindex")?.unwrap_or(0),
        peer_index: entry.number("link_index")?.filter(|_| entry.has("link_netnsid")),
        up: (entry.flag("UP")? || !entry.has("flags")) && !entry.flag("NO-CARRIER")?,
        loopback: entry.flag("LOOPBACK")?,
        point_to_point: entry.flag("POINTOPOINT")?,
        addresses,
    })
}

fn route(entry: Fields<'_>, destination: &str) -> Result<Route, String> {
    let mut route = Route::new(prefix(entry, destination)?);
    route.metric = entry.number("metric")?.unwrap_or(0);
    route.object = entry.number("nhid")?;
    route.preference = match entry.text("pref")? {
        None | Some("medium") => 0,
        Some("high") => 1,
        Some("low") => -1,
        Some(other) => return Err(format!("`pref` is {other:?}: expected low, medium or high")),
    };
    let paths = if entry.has("nexthops") { entry.objects("nexthops")? } else { vec![entry] };
    route.obstacle = paths.iter().chain([&entry]).find_map(|&fields| route_obstacle(fields));
    for path in paths {
        route.hops.extend(hop(path)?);
    }
    match entry.text("type")?.unwrap_or("unicast") {
        "unicast" => {}
        "local" | "broadcast" | "anycast" => route.kind = Kind::Deliver,
        "blackhole" | "unreachable" | "prohibit" | "throw" => route.kind = Kind::Discard,
        other => route.obstacle = Some(format!("it has the type {other}")),
    }
    let name = entry.text("table")?.unwrap_or("main");
    match table(name) {
        Some(table @ (Table::Local | Table::Main)) => route.table = table,
        _ => route.obstacle = Some(obstacle::table(name)),
    }
    Ok(route)
}

fn route_obstacle(fields: Fields<'_>) -> Option<String> {
    let known = [("encap", obstacle::ENCAP), ("tos", obstacle::TOS), ("from", obstacle::SOURCE)];
    if let Some((_, cause)) = known.into_iter().find(|(key, _)| fields.has(key)) {
        return Some(cause.to_owned());
    }
    let unknown = fields.0.keys().find(|key| !ROUTE_KEYS.contains(&key.as_str()))?;
    Some(format!("it has the attribute {unknown:?}"))
}

fn prefix(entry: Fields<'_>, destination: &str) -> Result<IpNet, String> {
    if destination != "default" {
        return (destination.parse::<IpNet>().ok())
            .or_else(|| destination.parse::<IpAddr>().ok().map(IpNet::from))
            .ok_or_else(|| format!("`dst` is {destination:?}: expected a prefix or `default`"));
    }
    // `default` does not name its family. Every IPv6 route has a `pref`, and an IPv4 route's IPv6
    // gateway is under `via`.
    let mut ipv6 = entry.has("pref");
    for path in entry.objects("nexthops")?.into_iter().chain([entry]) {
        ipv6 |= path.address("gateway")?.is_some_and(|gateway| gateway.is_ipv6());
    }
    Ok(if ipv6 { Family::V6 } else { Family::V4 }.everything())
}

fn table(name: &str) -> Option<Table> {
    match name {
        "local" | "255" => Some(Table::Local),
        "main" | "254" => Some(Table::Main),
        "default" | "253" => Some(Table::Default),
        _ => None,
    }
}

fn hop(path: Fields<'_>) -> Result<Option<Hop>, String> {
    let gateway = match path.0.get("via") {
        Some(Value::Object(via)) => {
            Some(Fields(via).address("host")?.ok_or("`via` has no `host`")?)
        }
        Some(_) => return Err("`via` is not an object".into()),
        None => path.address("gateway")?,
    };
    let Some(interface) = path.text("dev")? else {
        return gateway
            .map_or(Ok(None), |gateway| Err(format!("the gateway {gateway} has no `dev`")));
    };
    Ok(Some(Hop {
        interface: interface.to_owned(),
        gateway,
        dead: path.flag("dead")?,
        link_down: path.flag("linkdown")?,
    }))
}

fn nexthop_object(entry: Fields<'_>) -> Result<NexthopObject, String> {
    if entry.has("encap") || entry.has("fdb") {
        Ok(NexthopObject::Encapsulating)
    } else if entry.has("group") {
        let id = |member: Fields<'_>| {
            member.number("id")?.ok_or("a group member has no `id`".to_owned())
        };
        entry
            .objects("group")?
            .into_iter()
            .map(id)
            .collect::<Result<_, _>>()
            .map(NexthopObject::Group)
    } else if entry.has("blackhole") {
        Ok(NexthopObject::Blackhole)
    } else {
        Ok(NexthopObject::Hop(hop(entry)?.ok_or("a nexthop has no `dev`")?))
    }
}

/// Typed access to an object's keys. A key of the wrong type is an error, never a default.
#[derive(Clone, Copy)]
struct Fields<'a>(&'a Map<String, Value>);

impl<'a> Fields<'a> {
    fn has(self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    fn get<T>(
        self,
        key: &str,
        expected: &str,
        convert: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let Some(value) = self.0.get(key) else { return Ok(None) };
        let wrong = || format!("`{key}` is {:.60}: expected {expected}", value.to_string());
        convert(value).map(Some).ok_or_else(wrong)
    }

    fn text(self, key: &str) -> Result<Option<&'a str>, String> {
        self.get(key, "a string", Value::as_str)
    }

    fn number(self, key: &str) -> Result<Option<u32>, String> {
        self.get(key, "a 32-bit number", |value| value.as_u64()?.try_into().ok())
    }

    fn switch(self, key: &str) -> Result<Option<bool>, String> {
        self.get(key, "true or false", Value::as_bool)
    }

    fn address(self, key: &str) -> Result<Option<IpAddr>, String> {
        self.get(key, "an IP address", |value| value.as_str()?.parse().ok())
    }

    fn objects(self, key: &str) -> Result<Vec<Fields<'a>>, String> {
        let objects = |value: &'a Value| {
            value.as_array()?.iter().map(|v| v.as_object().map(Fields)).collect()
        };
        Ok(self.get(key, "a list of objects", objects)?.unwrap_or_default())
    }

    fn flag(self, name: &str) -> Result<bool, String> {
        let flags = self.get("flags", "a list", Value::as_array)?;
        Ok(flags.is_some_and(|flags| flags.iter().any(|flag| flag == name)))
    }

    fn family(self) -> Result<Option<Family>, String> {
        Ok(match self.text("family")? {
            Some("inet") => Some(Family::V4),
            Some("inet6") => Some(Family::V6),
            _ => None,
        })
    }
}
