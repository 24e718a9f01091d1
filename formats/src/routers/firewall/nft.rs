//! The tables, chains and statements of `nft -j list ruleset`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use deltanet_engine::Field;

use super::expression::{Operand, Sets, bounds, name_of};
use super::extensions::alternatives;
use super::{Parts, Steps};
use crate::error::{Place, quote};
use crate::routers::model::{
    Atom, Chain, ChainKind, Family, FilterRule, Hook, Nat, Point, Step, Test, number,
};
use crate::routers::show::Json;

/// One table's chains, and what its rules refer to.
#[derive(Default)]
struct Table<'a> {
    is_dormant: bool,
    chains: Vec<Chain>,
    positions: BTreeMap<&'a str, usize>,
    sets: Sets<'a>,
}

/// Returns whether `document` is a ruleset.
pub(in crate::routers) fn read_json(
    document: &Json<'_>,
    place: &Place,
    parts: &mut Parts,
) -> Result<bool, String> {
    if !document.has("nftables") {
        return Ok(false);
    }
    let mut tables: indexmap::IndexMap<(&str, &str), Table<'_>> = indexmap::IndexMap::new();
    let objects =
        || document.each("nftables").flat_map(Json::pairs).filter(|(kind, _)| *kind != "metainfo");
    for (kind, object) in objects().filter(|(kind, _)| *kind != "rule") {
        let (name, table) = (
            text(object, "name"),
            if kind == "table" { text(object, "name") } else { text(object, "table") },
        );
        let Ok(key) = text(object, "family").and_then(|family| Ok((family, table?))) else {
            continue;
        };
        let table = tables.entry(key).or_default();
        match kind {
            // Some versions cut the flag's name short.
            "table" => {
                table.is_dormant =
                    object.each("flags").any(|flag| matches!(flag.as_text(), Some("dormant" | "d")))
            }
            "set" | "map" => _ = table.sets.insert(name?, object),
            "chain" => {
                table.positions.insert(name.clone()?, table.chains.len());
                table.chains.push(chain(object, key, name?)?);
            }
            _ => {}
        }
    }
    for (_, rule) in objects().filter(|(kind, _)| *kind == "rule") {
        let (key, name) = ((text(rule, "family")?, text(rule, "table")?), text(rule, "chain")?);
        let table = tables.get_mut(&key).filter(|table| table.positions.contains_key(name));
        let table = table.ok_or_else(|| {
            format!("a rule is in the chain {}, which is not listed", quote(name))
        })?;
        let steps = table.steps(rule.get("expr").ok_or("a rule has no `expr`")?.items());
        let comment =
            rule.text("comment").map(|comment| format!(" {}", quote(comment))).unwrap_or_default();
        let text = format!("handle {}{comment}", rule.get("handle").unwrap_or(&Json::Null));
        table.chains[table.positions[name]].rules.extend((!steps.is_empty()).then(|| FilterRule {
            place: place.whole(),
            text,
            steps,
        }));
    }
    let live = tables.into_iter().filter(|(_, table)| !table.is_dormant);
    parts.nft =
        Some(live.map(|((family, _), table)| at_frames(family, table.chains, place)).collect());
    Ok(true)
}

fn text<'a>(object: &'a Json<'_>, key: &str) -> Result<&'a str, String> {
    object.text(key).ok_or_else(|| format!("an object of the ruleset has no `{key}`"))
}

fn chain(object: &Json<'_>, (family, table): (&str, &str), name: &str) -> Result<Chain, String> {
    let hook = object.text("hook").map(|hook| {
        let point = match hook {
            "ingress" => Point::Ingress,
            "prerouting" => Point::Prerouting,
            "input" => Point::Input,
            "forward" => Point::Forward,
            "output" => Point::Output,
            "postrouting" => Point::Postrouting,
            "egress" => Point::Egress,
            other => return Err(format!("{} is no hook", quote(other))),
        };
        let kind = match text(object, "type")? {
            "filter" => ChainKind::Filter,
            "nat" => ChainKind::Nat,
            "route" => ChainKind::Route,
            other => return Err(format!("{} is no type of chain", quote(other))),
        };
        let drops = match object.text("policy") {
            None | Some("accept") => false,
            Some("drop") => true,
            Some(other) => return Err(format!("{} is no policy", quote(other))),
        };
        let devices = object.each("dev").filter_map(Json::as_text).map(str::to_owned).collect();
        Ok(Hook {
            point,
            priority: object.number("prio").ok_or("a base chain has no `prio`")?,
            kind,
            drops,
            devices,
        })
    });
    let own = match family {
        "ip" | "arp" => Some(Family::V4),
        "ip6" => Some(Family::V6),
        "inet" | "netdev" | "bridge" => None,
        other => return Err(format!("{} is no family of tables", quote(other))),
    };
    Ok(Chain {
        table: format!("{family} {table}"),
        name: name.to_owned(),
        family: own,
        hook: hook.transpose()?,
        rules: Vec::new(),
    })
}

/// A chain that sees frames, or whose interface is not shown, cannot be modelled if it does anything.
fn at_frames(family: &str, mut chains: Vec<Chain>, place: &Place) -> Vec<Chain> {
    for chain in &mut chains {
        let Some(hook) = &mut chain.hook else { continue };
        let cause = match family {
            "bridge" | "arp" => "it filters frames",
            _ if matches!(hook.point, Point::Ingress | Point::Egress)
                && hook.devices.is_empty() =>
            {
                "this version of nft does not show its interface"
            }
            _ => continue,
        };
        let acts = hook.drops
            || chain
                .rules
                .iter()
                .flat_map(|rule| &rule.steps)
                .any(|step| step.has(&|step| !matches!(step, Step::Test(_) | Step::Accept)));
        (hook.point, hook.drops, hook.kind) = (
            if hook.point == Point::Egress { Point::Egress } else { Point::Ingress },
            false,
            ChainKind::Filter,
        );
        chain.rules = Vec::from_iter(acts.then(|| FilterRule {
            place: place.whole(),
            text: "the chain".into(),
            steps: vec![Step::Unknown(cause.into())],
        }));
    }
    chains
}

impl Table<'_> {
    fn steps(&self, statements: &[Json<'_>]) -> Vec<Step> {
        let mut steps = Steps::default();
        for (kind, value) in statements.iter().flat_map(Json::pairs) {
            match kind {
                "match" => {
                    // Neighbour discovery is told by its type. That its hop limit is full adds nothing.
                    let is_hop_limit =
                        value.get("left").and_then(|left| left.get("payload")?.text("field"))
                            == Some("hoplimit");
                    if !(is_hop_limit
                        && steps
                            .steps
                            .iter()
                            .flat_map(Step::atoms)
                            .any(|atom| matches!(atom, Atom::Field(Field::IcmpType, _))))
                    {
                        steps.test(super::expression::test(value, &self.sets));
                    }
                }
                "limit" => steps.test(Ok(vec![Step::Chance])),
                "xt" if value.text("type") == Some("match") => {
                    steps.test(if value.text("name") == Some("comment") {
                        Ok(Vec::new())
                    } else {
                        Err(hidden(value))
                    });
                }
                "quota" | "meter" | "ct count" => steps.test(Err(format!("it has `{kind}`"))),
                "set" if value.has("stmt") => {
                    steps.test(Err("it limits the elements of a set".into()))
                }
                _ => steps.act(self.action(kind, value)),
            }
        }
        for other in statements.iter().filter(|statement| !matches!(statement, Json::Object(_))) {
            steps.act(Err(format!("it has the statement {other}")));
        }
        steps.finish()
    }

    fn action(&self, kind: &str, value: &Json<'_>) -> Result<Vec<Step>, String> {
        let target = || {
            let name = value.text("target").unwrap_or_default();
            self.positions
                .get(name)
                .copied()
                .ok_or_else(|| format!("the chain {} is not listed", quote(name)))
        };
        Ok(vec![match kind {
            "accept" => Step::Accept,
            "drop" | "reject" => Step::Drop,
            "return" => Step::Return,
            "jump" => Step::Jump(target()?),
            "goto" => Step::Goto(target()?),
            "notrack" => Step::Untrack,
            "vmap" => {
                return self.by_map(value, &|verdict| {
                    verdict
                        .pairs()
                        .next()
                        .map_or(Err("a verdict is empty".into()), |(kind, value)| {
                            self.action(kind, value)
                        })
                });
            }
            "mangle" => return self.mangle(value),
            "dnat" | "snat" | "redirect" | "masquerade" => return self.nat(kind, value),
            "xt" => match value.text("name") {
                Some("REJECT") => Step::Drop,
                Some("MASQUERADE") => Step::Nat(Nat::Masquerade(None)),
                Some("LOG" | "NFLOG" | "TCPMSS" | "CHECKSUM" | "TRACE") => return Ok(Vec::new()),
                _ => return Err(hidden(value)),
            },
            "continue" | "counter" | "log" | "set" | "flow" | "ct helper" | "ct timeout"
            | "ct expectation" | "secmark" | "last" => return Ok(Vec::new()),
            other => return Err(format!("it has the statement {}", quote(other))),
        }])
    }

    /// The steps that `steps_for` makes of what a map gives.
    fn by_map(
        &self,
        map: &Json<'_>,
        steps_for: &dyn Fn(&Json<'_>) -> Result<Vec<Step>, String>,
    ) -> Result<Vec<Step>, String> {
        let (key, data) =
            map.get("key").zip(map.get("data")).ok_or("a map has no `key` or no `data`")?;
        let elements = super::expression::elements(data, &self.sets)?;
        let pairs = elements.iter().map(|element| {
            if let [key, value] = element.items() {
                Ok((key, value))
            } else {
                Err("a map's element is no pair".to_owned())
            }
        });
        if key.has("numgen") || key.has("jhash") || key.has("symhash") {
            let ways = pairs.map(|pair| steps_for(pair?.1)).collect::<Result<Vec<_>, _>>()?;
            let modulus = key.pairs().find_map(|(_, own)| own.number::<u128>("mod"));
            let covered: Option<u128> = elements
                .iter()
                .map(|own| {
                    bounds(&own.items()[0], Field::Mark).ok().map(|(_, low, high)| high - low + 1)
                })
                .sum();
            return Ok((covered < modulus)
                .then_some(Step::Chance)
                .into_iter()
                .chain([Step::Any(ways)])
                .collect());
        }
        let (operand, mut cases) = (Operand::of(key)?, Vec::new());
        for pair in pairs {
            let (key, value) = pair?;
            let steps = steps_for(value)?;
            cases
                .extend(operand.alternatives(key)?.into_iter().map(|atoms| (atoms, steps.clone())));
        }
        Ok(operand.needs().into_iter().chain([Step::Choose(cases)]).collect())
    }

    fn mangle(&self, statement: &Json<'_>) -> Result<Vec<Step>, String> {
        let (key, value) = statement
            .get("key")
            .zip(statement.get("value"))
            .ok_or("a mangle has no `key` or no `value`")?;
        let is_idle = |word: &str| {
            matches!(
                word,
                "ttl"
                    | "hoplimit"
                    | "ecn"
                    | "flowlabel"
                    | "priority"
                    | "nftrace"
                    | "secmark"
                    | "helper"
                    | "label"
                    | "zone"
            )
        };
        if key.has("tcp option")
            || key
                .pairs()
                .any(|(_, own)| own.text("key").or(own.text("field")).is_some_and(is_idle))
        {
            return Ok(Vec::new());
        }
        let operand = Operand::of(key).map_err(|_| format!("it sets {}", name_of(key)))?;
        let field = match operand {
            Operand::ConnectionMark => return Ok(vec![Step::WritesConnectionMark]),
            Operand::Field(field, _) if field != Field::Proto => field,
            _ => return Err(format!("it sets {}", name_of(key))),
        };
        let write = |value: &Json<'_>| {
            let (kept, set, reads) = super::expression::bits(value, field)?;
            let all = super::expression::largest(field);
            if kept & set != 0 {
                return Err("it flips bits".to_owned());
            }
            let write = Step::Write {
                field,
                value: set & all,
                mask: if kept & all == 0 { u128::MAX } else { !kept & all },
            };
            Ok(reads
                .then_some(Step::ReadsConnectionMark)
                .into_iter()
                .chain((!kept & all != 0).then_some(write))
                .collect())
        };
        let steps =
            value.get("map").map_or_else(|| write(value), |map| self.by_map(map, &write))?;
        Ok(if steps.is_empty() {
            steps
        } else {
            operand.needs().into_iter().chain(steps).collect()
        })
    }

    fn nat(&self, kind: &str, statement: &Json<'_>) -> Result<Vec<Step>, String> {
        if statement
            .each("flags")
            .chain(statement.each("type_flags"))
            .any(|flag| matches!(flag.as_text(), Some("netmap" | "prefix")))
        {
            return Err("it maps one subnet onto another".into());
        }
        let to = |address: Option<&Json<'_>>, port: Option<&Json<'_>>| {
            let (address, port) =
                match address.and_then(|address| address.get("concat")).map(Json::items) {
                    Some([address, port]) => (Some(address), Some(port)),
                    _ => (address, port),
                };
            let addresses = address.map(|address| bounds(address, Field::Dst)).transpose()?;
            let ports = port
                .map(|port| bounds(port, Field::Dport))
                .transpose()?
                .map(|(_, low, high)| (low as u16, high as u16));
            let address = |(family, low, high): (Option<Family>, u128, u128)| {
                family.map(|family| (family.address(low), family.address(high)))
            };
            translation(kind, addresses.and_then(address), ports)
        };
        let [address, port] = ["addr", "port"].map(|key| statement.get(key));
        match [address, port].map(|value| value.and_then(|value| value.get("map"))) {
            [Some(map), None] => self.by_map(map, &|value| to(Some(value), port)),
            [None, Some(map)] => self.by_map(map, &|value| to(address, Some(value))),
            _ => to(address, port),
        }
    }
}

/// The steps of `dnat`, `snat`, `redirect` or `masquerade` to any of some addresses and ports.
pub(super) fn translation(
    kind: &str,
    addresses: Option<(IpAddr, IpAddr)>,
    ports: Option<(u16, u16)>,
) -> Result<Vec<Step>, String> {
    // A source port stays as it is where it can.
    let ports = ports.filter(|(low, high)| low == high || matches!(kind, "dnat" | "redirect"));
    let family = addresses.map(|(low, _)| Family::of(low));
    let addresses = alternatives(addresses.map(|(low, high)| (number(low), number(high))))?;
    let ports = alternatives(ports.map(|(low, high)| (low.into(), high.into())))?;
    let nat = |address: Option<u128>, port: Option<u128>| {
        let (address, port) = (
            family.zip(address).map(|(family, address)| family.address(address)),
            port.map(|port| port as u16),
        );
        vec![Step::Nat(match kind {
            "dnat" => Nat::Destination(address, port),
            "snat" => Nat::Source(address, port),
            "redirect" => Nat::Redirect(port),
            _ => Nat::Masquerade(port),
        })]
    };
    let mut ways: Vec<Vec<Step>> = addresses
        .iter()
        .flat_map(|&address| ports.iter().map(move |&port| nat(address, port)))
        .collect();
    let steps = if ways.len() == 1 { ways.remove(0) } else { vec![Step::Any(ways)] };
    Ok(family
        .map(|family| Step::Test(Test::all(vec![Atom::Family(family)])))
        .into_iter()
        .chain(steps)
        .collect())
}

fn hidden(extension: &Json<'_>) -> String {
    let name = extension
        .text("name")
        .map_or("an extension".to_owned(), |name| format!("the extension {}", quote(name)));
    format!(
        "nft does not show the settings of {name}; add the output of `iptables-save` and `ip6tables-save`"
    )
}
