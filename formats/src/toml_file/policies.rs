//! The policy file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use deltanet_engine::{Conditions, PacketSet, Pattern, Policy, Requirement};
use ipnet::IpNet;

use super::entry::{Entry, Value, load, read_entries};
use crate::decode::prefix::parse_prefix;
use crate::devices::{Delivery, Devices, Role};
use crate::error::{Error, Place, quote, suggestion};
use crate::limits;

const KEYS: [&str; 10] =
    ["name", "kind", "prefixes", "match", "vrf", "from", "to", "via", "edges", "max-hops"];
const SHARED_KEYS: [&str; 5] = ["name", "kind", "prefixes", "match", "vrf"];

struct Kind {
    name: &'static str,
    /// Those that it takes beyond [`SHARED_KEYS`].
    keys: &'static [&'static str],
    read: fn(&Keys<'_>) -> Result<Vec<Policy>, Error>,
}

const KINDS: [Kind; 7] = [
    Kind {
        name: "reachable",
        keys: &["from", "to"],
        read: |keys| keys.one(Requirement::reachable(keys.nodes("from")?, keys.nodes("to")?)),
    },
    Kind {
        name: "always-reachable",
        keys: &["from", "to"],
        read: |keys| {
            keys.one(Requirement::always_reachable(keys.nodes("from")?, keys.nodes("to")?))
        },
    },
    Kind {
        name: "isolated",
        keys: &["from", "to"],
        read: |keys| keys.one(Requirement::isolated(keys.nodes("from")?, keys.nodes("to")?)),
    },
    Kind {
        name: "waypoint",
        keys: &["from", "to", "via"],
        read: |keys| {
            keys.one(Requirement::waypoint(
                keys.nodes("from")?,
                keys.nodes("to")?,
                keys.nodes("via")?,
            ))
        },
    },
    Kind {
        name: "no-black-hole",
        keys: &["from", "edges"],
        read: |keys| {
            let requirement =
                Requirement::no_black_hole(keys.optional("from")?, keys.optional("edges")?);
            keys.one(requirement.not_counting(keys.devices.relays()))
        },
    },
    Kind {
        name: "hop-limit",
        keys: &["from", "max-hops"],
        read: |keys| {
            let max_hops = keys.entry.require("max-hops")?.number()?;
            keys.one(
                Requirement::hop_limit(keys.optional("from")?, max_hops)
                    .not_counting(keys.devices.inner_nodes()),
            )
        },
    },
    Kind { name: "delivery", keys: &["from", "to"], read: |keys| keys.deliveries() },
];

/// Reads a file of policies. A name or pattern that fits one of the `devices` stands for its nodes.
///
/// ```toml
/// [[policy]]
/// name = "web goes through the firewall"
/// kind = "waypoint"
/// from = "edge-*"
/// to = ["web1", "web2"]
/// via = "firewall"
/// prefixes = "10.1.0.0/16"
/// match = "proto=tcp dport=443"
/// ```
///
/// | `kind` | Needs | May have |
/// | --- | --- | --- |
/// | `reachable`, `always-reachable`, `isolated` | `from`, `to` | |
/// | `waypoint` | `from`, `to`, `via` | |
/// | `no-black-hole` | | `from`, `edges` |
/// | `hop-limit` | `max-hops` | `from` |
/// | `delivery` | | `from`, `to` |
///
/// Every kind may have `prefixes` and `match`, which narrow its packets, and `vrf`, in which they start. A
/// `delivery` gives one policy for each holder of [addresses](Devices::deliveries), all under its name.
///
/// Whether the patterns match any node depends on the network: see [`Policy::validate`].
///
/// # Errors
///
/// On whatever might make a policy check less than its author meant: an unknown key, a key that its kind
/// does not use, an empty list, a repeated name, or a file without policies.
pub fn read_policies(path: impl AsRef<Path>, devices: &Devices) -> Result<Vec<Policy>, Error> {
    let (place, text) = load(path.as_ref())?;
    policies(place, &text, devices)
}

/// [`read_policies`] from a string, which messages call `name`.
///
/// # Errors
///
/// As for a file.
pub fn parse_policies(name: &str, text: &str, devices: &Devices) -> Result<Vec<Policy>, Error> {
    let (place, most) = (Place::named(name), limits::TOML_BYTES);
    if text.len() > most {
        return Err(place.limit(format!("the text holds over {most} bytes")));
    }
    policies(place, text, devices)
}

fn policies(place: Place, text: &str, devices: &Devices) -> Result<Vec<Policy>, Error> {
    let entries = read_entries(place, text, "policy", &KEYS, |entry| {
        let kind = kind(entry.require("kind")?)?;
        if let Some((key, place)) = entry.first_key_beyond(&[&SHARED_KEYS, kind.keys].concat()) {
            let (key, name, keys) = (quote(key), quote(kind.name), kind.keys.join(", "));
            return Err(place.invalid(format!(
                "{key} does not apply to the kind {name}, which takes {keys}, vrf, prefixes and match"
            )));
        }
        let policies = (kind.read)(&Keys { entry, devices })?;
        let destinations = entry.get("prefixes").map(packets).transpose()?;
        let scope = match entry.get("match") {
            Some(conditions) => Some(matching(conditions, destinations)?),
            None => destinations,
        };
        let narrowed = policies
            .into_iter()
            .map(|policy| scope.clone().into_iter().fold(policy, Policy::within));
        let narrowed: Vec<Policy> =
            narrowed.filter(|policy| !policy.packets().is_empty()).collect();
        if narrowed.is_empty() {
            return Err(
                entry.invalid("no loopback or host address fits it, so it would check nothing")
            );
        }
        Ok(narrowed)
    })?;
    Ok(entries.concat())
}

fn kind(value: Value<'_>) -> Result<&'static Kind, Error> {
    let (text, names) = (value.text()?, KINDS.map(|kind| kind.name));
    // The engine spells kinds with underscores, and a user may copy one from its output.
    KINDS.iter().find(|kind| kind.name == text.replace('_', "-")).ok_or_else(|| {
        let (found, near, names) = (quote(text), suggestion(text, names), names.join(", "));
        value.place().invalid(format!("{found} is not a kind of policy ({names}){near}"))
    })
}

fn packets(prefixes: Value<'_>) -> Result<PacketSet, Error> {
    let parse = |item: Value<'_>| {
        parse_prefix(item.text()?).map_err(|error| item.place().invalid(error.to_string()))
    };
    prefixes.some_items()?.into_iter().map(parse).collect()
}

fn matching(text: Value<'_>, destinations: Option<PacketSet>) -> Result<PacketSet, Error> {
    let place = text.place();
    let conditions =
        text.text()?.parse::<Conditions>().map_err(|error| place.invalid(error.to_string()))?;
    if conditions.is_empty() {
        return Err(
            place.invalid("the match is empty; expected conditions such as proto=tcp dport=22")
        );
    }
    let packets = PacketSet::matching(&conditions);
    let packets =
        destinations.map_or(packets.clone(), |destinations| destinations.intersection(&packets));
    if packets.is_empty() {
        return Err(place.invalid(
            "no packet to the prefixes meets the match, so the policy would check nothing",
        ));
    }
    Ok(packets)
}

/// The keys of one policy that name nodes.
struct Keys<'a> {
    entry: &'a Entry<'a>,
    devices: &'a Devices,
}

impl Keys<'_> {
    fn nodes(&self, key: &str) -> Result<Vec<Pattern>, Error> {
        let role = if key == "from" { Role::Source } else { Role::Target };
        let mut patterns = Vec::new();
        for item in self.entry.require(key)?.some_items()? {
            let (text, most) = (item.text()?, limits::NAME_BYTES);
            if text.len() > most {
                return Err(item.place().limit(format!("a pattern is over {most} bytes long")));
            }
            match self.vrf()?.filter(|_| role == Role::Source) {
                Some(vrf) => patterns.push(self.in_vrf(text.trim(), vrf, item)?),
                None => patterns.extend(self.devices.pattern(text.trim(), role)),
            }
        }
        Ok(patterns)
    }

    fn optional(&self, key: &str) -> Result<Vec<Pattern>, Error> {
        match (self.entry.get(key), self.entry.get("vrf")) {
            (Some(_), _) => self.nodes(key),
            (None, Some(vrf)) if key == "from" => Ok(vec![self.in_vrf("*", vrf.text()?, vrf)?]),
            (None, _) => Ok(Vec::new()),
        }
    }

    fn vrf(&self) -> Result<Option<&str>, Error> {
        self.entry.get("vrf").map(|vrf| vrf.text()).transpose()
    }

    fn in_vrf(&self, text: &str, vrf: &str, value: Value<'_>) -> Result<Pattern, Error> {
        self.devices.pattern_in(text, vrf).ok_or_else(|| {
            value.place().invalid(format!(
                "no device that fits {} has the VRF {}",
                quote(text),
                quote(vrf)
            ))
        })
    }

    fn one(&self, requirement: Requirement) -> Result<Vec<Policy>, Error> {
        Ok(vec![Policy::new(self.entry.name, requirement)])
    }

    /// The devices under `key`, or all of them.
    fn devices(&self, key: &str) -> Result<BTreeSet<&str>, Error> {
        let Some(value) = self.entry.get(key) else { return Ok(self.devices.names().collect()) };
        let mut all = BTreeSet::new();
        for item in value.some_items()? {
            let (text, names) = (item.text()?.trim(), self.devices.names());
            let fitting = self.devices.fitting(text);
            if fitting.is_empty() {
                return Err(item.place().invalid(format!(
                    "{} fits no device{}",
                    quote(text),
                    suggestion(text, names)
                )));
            }
            all.extend(fitting);
        }
        Ok(all)
    }

    fn deliveries(&self) -> Result<Vec<Policy>, Error> {
        let (from, to, vrf) = (self.devices("from")?, self.devices("to")?, self.vrf()?);
        let mut alike: BTreeMap<(String, bool, Vec<String>), Vec<Delivery>> = BTreeMap::new();
        for delivery in self.devices.deliveries() {
            let Delivery { vrf: own, address, holders } = &delivery;
            if vrf.is_none_or(|vrf| vrf == own)
                && holders.iter().any(|name| to.contains(name.as_str()))
            {
                alike
                    .entry((own.clone(), address.is_ipv6(), holders.clone()))
                    .or_default()
                    .push(delivery);
            }
        }
        let policies = |group: &Vec<Delivery>| {
            let packets = group.iter().map(|delivery| IpNet::from(delivery.address)).collect();
            self.devices
                .policies_among(self.entry.name, &group[0], packets, |name| from.contains(name))
        };
        Ok(alike.values().flat_map(policies).collect())
    }
}
