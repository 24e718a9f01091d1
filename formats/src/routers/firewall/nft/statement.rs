//! The statements of an nftables rule, as steps.

use deltanet_engine::Field;
use ipnet::IpNet;

use super::Context;
use super::comparison::{coverage, is_catch_all};
use super::operand::{Kind, Operand, Span, header, largest, needs_of};
use super::shape::{Value, inside, known, name_of, tagged};
use crate::error::quote;
use crate::routers::firewall::iptables::with_unknown_value;
use crate::routers::firewall::names::is_among;
use crate::routers::firewall::steps::{Steps, change_mark, constant, test, translate};
use crate::routers::model::{End, Mark, NewAddress, Step, Written};
use crate::routers::show::Json;

type StepsOf<'a> = &'a dyn Fn(&Value) -> Result<Vec<Step>, String>;

/// A random mark is followed exactly up to this many values.
const MOST_MARKS: u128 = 256;

impl Context<'_> {
    pub fn steps(&self, statements: &[Value]) -> Vec<Step> {
        let mut steps = Steps::default();
        for statement in statements {
            steps.add(self.statement(statement).unwrap_or_else(|cause| vec![Step::Unknown(cause)]));
        }
        steps.finish()
    }

    fn statement(&self, statement: &Value) -> Result<Vec<Step>, String> {
        let unknown = || format!("it has the statement {}", name_of(statement));
        let (kind, value) = tagged(statement).ok_or_else(unknown)?;
        let harmless = |keys: &str| known(value, keys).map(|_| Vec::new());
        let stateful = || vec![Step::Maybe(format!("`{kind}` depends on earlier packets"))];
        let chain = || {
            let name = known(value, "target")?.text("target").unwrap_or_default();
            let chain = self.table.chains.get_index_of(name);
            chain.ok_or_else(|| format!("the chain {} is not listed", quote(name)))
        };
        Ok(match kind {
            "match" => self.comparison(value),
            "accept" if *value == Json::Null => vec![Step::Accept],
            "drop" if *value == Json::Null => vec![Step::Drop],
            "return" if *value == Json::Null => vec![Step::Return],
            "notrack" if *value == Json::Null => vec![Step::Untrack],
            "continue" if *value == Json::Null => Vec::new(),
            "jump" => vec![Step::Jump(chain()?)],
            "goto" => vec![Step::Goto(chain()?)],
            "reject" => reject(known(value, "type expr")?).ok_or_else(unknown)?,
            "vmap" => self.by_map(value, &|verdict| self.statement(verdict))?,
            "mangle" => self.mangle(known(value, "key value")?)?,
            "dnat" | "snat" | "redirect" | "masquerade" => self.nat(kind, value),
            "limit" | "quota" | "ct count" | "meter" => stateful(),
            // The statements of an element are conditions of the rule.
            "set" => match known(value, "op elem set stmt")?
                .each("stmt")
                .all(|own| inside(own, "counter").is_some())
            {
                true => {
                    let element = super::shape::bare(value.get("elem").unwrap_or(&Json::Null))?;
                    Operand::of(element)
                        .map_or_else(|cause| vec![Step::Maybe(cause)], |own| own.needed())
                }
                false => stateful(),
            },
            "map" => stateful(),
            "tproxy" => {
                let cause = "`tproxy` depends on the router's sockets".to_owned();
                vec![
                    Step::Maybe(cause.clone()),
                    Step::Either(cause, vec![Vec::new(), vec![Step::Drop]]),
                ]
            }
            "xt" => hidden(known(value, "type name")?),
            "counter" => harmless("packets bytes")?,
            "log" => harmless("prefix level flags group snaplen queue-threshold")?,
            "flow" => harmless("op flowtable")?,
            "last" => harmless("used")?,
            "ct helper" | "ct timeout" | "ct expectation" | "secmark" => match value {
                Json::Text(_) => Vec::new(),
                _ => vec![Step::Maybe(format!("it looks up its `{kind}`"))],
            },
            "reset" if inside(value, "tcp option").is_some() => Vec::new(),
            _ => return Err(unknown()),
        })
    }

    /// The steps that `steps_of` makes of what a map gives. A key that it lacks ends the rule.
    fn by_map(&self, map: &Value, steps_of: StepsOf<'_>) -> Result<Vec<Step>, String> {
        let parts = known(map, "key data")?.get("key").zip(map.get("data"));
        let (key, data) = parts.ok_or("a map has no `key` or no `data`")?;
        let mut pairs: Vec<(&Value, Vec<Step>)> = Vec::new();
        for element in self.elements(data)?.ok_or_else(|| format!("{} is no map", name_of(data)))? {
            let [key, value] = element.items() else {
                return Err("a map's element is no pair".into());
            };
            pairs.push((key, steps_of(value)?));
        }
        pairs.sort_by_key(|pair| is_catch_all(pair.0));
        Ok(self.cases(key, &pairs).unwrap_or_else(|cause| {
            let ways = pairs.into_iter().map(|pair| pair.1);
            let ways = ways.chain([vec![test(constant(false), false)]]).collect();
            needs_of(key).into_iter().chain([Step::Either(cause, ways)]).collect()
        }))
    }

    fn cases(&self, key: &Value, pairs: &[(&Value, Vec<Step>)]) -> Result<Vec<Step>, String> {
        let operand = Operand::of(key)?;
        if let (Kind::Random(..), None) = (&operand.kind, operand.mask) {
            let (mut spans, mut ways) = (Vec::new(), Vec::new());
            for (key, steps) in pairs {
                spans.push(operand.span(key)?);
                ways.extend(
                    (coverage(&operand, &spans[spans.len() - 1..]).0 > 0).then(|| steps.clone()),
                );
            }
            let (some, all) = coverage(&operand, &spans);
            ways.extend((some < all).then(|| vec![test(constant(false), false)]));
            return Ok(vec![Step::Any(ways)]);
        }
        let mut cases = Vec::new();
        for (key, steps) in pairs {
            let ways = if is_catch_all(key) { constant(true) } else { self.equals(&operand, key)? };
            cases.extend(ways.into_iter().map(|atoms| (atoms, steps.clone())));
        }
        Ok(operand.needed().into_iter().chain([Step::Choose(cases)]).collect())
    }

    /// The steps of a value that may come from a map.
    fn with_value(&self, value: &Value, steps_of: StepsOf<'_>) -> Result<Vec<Step>, String> {
        inside(value, "map").map_or_else(|| steps_of(value), |map| self.by_map(map, steps_of))
    }

    fn mangle(&self, statement: &Value) -> Result<Vec<Step>, String> {
        let sides = statement.get("key").zip(statement.get("value"));
        let (key, value) = sides.ok_or("a mangle has no `key` or no `value`")?;
        if is_idle(key) {
            let is_sure = tagged(value).is_none_or(|(kind, own)| {
                kind == "rt" && known(own, "key").is_ok_and(|own| own.text("key") == Some("mtu"))
            }) && value.pairs().count() < 2;
            let cause = || Step::Maybe(format!("it may find no value for {}", name_of(key)));
            return Ok(needs_of(key).into_iter().chain((!is_sure).then(cause)).collect());
        }
        let unknown = || format!("it sets {}", name_of(key));
        let operand = Operand::of(key).ok().filter(|own| own.mask.is_none()).ok_or_else(unknown)?;
        let written = match operand.kind {
            Kind::ConnectionMark => Written::ConnectionMark,
            Kind::Field(field) if field != Field::Proto => Written::Field(field),
            _ => return Err(unknown()),
        };
        let steps = self.with_value(value, &|value| write(written, &operand, value));
        let steps = steps.unwrap_or_else(|cause| match inside(value, "map") {
            Some(_) => vec![Step::Maybe(cause.clone()), Step::WriteUnknown(written, cause)],
            None => vec![Step::WriteUnknown(written, cause)],
        });
        // Without a connection, its mark is not written and the rule goes on.
        let needs = if written == Written::ConnectionMark { Vec::new() } else { operand.needed() };
        Ok([needs, steps].concat())
    }

    fn nat(&self, kind: &str, statement: &Value) -> Vec<Step> {
        let needs = statement.text("family").and_then(header).map(|own| test(vec![own], false));
        let steps = self.known_nat(kind, statement).unwrap_or_else(|cause| {
            [vec![Step::Maybe(cause.clone())], with_unknown_value(&kind.to_uppercase(), cause)]
                .concat()
        });
        needs.into_iter().chain(steps).collect()
    }

    fn known_nat(&self, kind: &str, statement: &Value) -> Result<Vec<Step>, String> {
        known(statement, "addr port family flags type_flags")?;
        let (mut is_random, mut is_netmap) = (false, false);
        for flag in statement.each("flags").chain(statement.each("type_flags")) {
            match flag.as_text().unwrap_or_default() {
                "random" | "fully-random" => is_random = true,
                "netmap" | "prefix" => is_netmap = true,
                "persistent" | "interval" | "concat" => {}
                _ => return Err(format!("it has the flag {flag}")),
            }
        }
        let end = if is_among(kind, "snat masquerade") { End::Source } else { End::Destination };
        let to = |address: Option<&Value>, port: Option<&Value>| {
            let (address, port) =
                match address.and_then(|own| inside(own, "concat")).map(Json::items) {
                    Some([address, port]) => (Some(address), Some(port)),
                    _ => (address, port),
                };
            let ports = port.map(|port| Span::of_field(port, Field::Dport, None)).transpose()?;
            let address = match address {
                Some(address) => {
                    new_address(Span::of_field(address, Field::Dst, None)?, is_netmap)?
                }
                None if is_among(kind, "dnat snat") => NewAddress::Same,
                None => NewAddress::Interface,
            };
            Ok(vec![translate(
                end,
                address,
                ports.map(|own| (own.low as u16, own.high as u16)),
                is_random,
            )])
        };
        match [statement.get("addr"), statement.get("port")] {
            [Some(address), Some(port)] => self.with_value(address, &|address| {
                self.with_value(port, &|port| to(Some(address), Some(port)))
            }),
            [Some(address), None] => self.with_value(address, &|address| to(Some(address), None)),
            [None, Some(port)] => self.with_value(port, &|port| to(None, Some(port))),
            [None, None] => to(None, None),
        }
    }
}

fn new_address(span: Span, is_netmap: bool) -> Result<NewAddress, String> {
    let family = span.family.ok_or("it translates to no address")?;
    let (low, high) = (family.address(span.low), family.address(span.high));
    if !is_netmap {
        return Ok(NewAddress::Range(low, high));
    }
    let length = family.everything().max_prefix_len() - (span.high - span.low).count_ones() as u8;
    let subnet =
        IpNet::new(low, length).ok().filter(|own| (own.network(), own.broadcast()) == (low, high));
    subnet.map(NewAddress::Subnet).ok_or_else(|| "it maps onto a range that is no subnet".into())
}

/// The kind of answer implies which packets can get it.
fn reject(statement: &Value) -> Option<Vec<Step>> {
    let needs = match statement.text("type") {
        None | Some("icmpx") => Vec::new(),
        Some("icmp") => header("ip")?,
        Some("icmpv6") => header("ip6")?,
        Some("tcp reset") => header("tcp")?,
        Some(_) => return None,
    };
    Some(vec![test(vec![needs], false), Step::Drop])
}

/// An extension of iptables, which nft shows by its name at most.
fn hidden(extension: &Value) -> Vec<Step> {
    let name = extension.text("name");
    let cause = format!(
        "nft does not show the settings of {}; add the output of `iptables-save` and `ip6tables-save`",
        name.map_or("an extension".to_owned(), |name| format!("the extension {}", quote(name)))
    );
    match (extension.text("type"), name.unwrap_or_default()) {
        (Some("match"), "comment" | "nfacct") => Vec::new(),
        (Some("match"), _) => vec![Step::Maybe(cause)],
        (Some("target"), name) => with_unknown_value(name, cause),
        _ => [with_unknown_value("CONNMARK", cause.clone()), with_unknown_value("NETMAP", cause)]
            .concat(),
    }
}

/// Whether writing this changes no field of the model.
fn is_idle(key: &Value) -> bool {
    let has = |value: &Value, keys: &str, key: &str, names: &str| {
        known(value, keys).is_ok_and(|own| own.text(key).is_some_and(|own| is_among(own, names)))
    };
    match tagged(key) {
        Some(("tcp option", value)) => has(value, "name field", "name", "maxseg window timestamp"),
        Some(("meta", value)) => has(value, "key", "key", "priority nftrace secmark"),
        Some(("ct", value)) => has(value, "key dir", "key", "helper label zone event secmark"),
        Some(("payload", value)) => has(value, "protocol field", "field", "ecn flowlabel window"),
        _ => false,
    }
}

/// A value as `(the written one & keep) ^ (the other mark & copy) ^ flip`.
#[derive(Clone, Copy, Default)]
struct Bits {
    keep: u128,
    copy: u128,
    flip: u128,
}

fn write(written: Written, operand: &Operand, value: &Value) -> Result<Vec<Step>, String> {
    let mark = match written {
        Written::ConnectionMark => Mark::Connection,
        Written::Field(Field::Mark) => Mark::Packet,
        Written::Field(field) => {
            let (Bits { keep, flip, .. }, all) = (bits(value, written, operand)?, largest(field));
            if keep & flip != 0 {
                return Err(format!("it flips bits of {field}"));
            }
            let mask = if keep & all == 0 { u128::MAX } else { !keep & all };
            return Ok(Vec::from_iter((mask != 0).then_some(Step::Write {
                field,
                value: flip & all,
                mask,
            })));
        }
    };
    if let Ok(Operand { kind: Kind::Random(low, high), mask: None, .. }) = Operand::of(value)
        && high - low < MOST_MARKS
    {
        return Ok(vec![Step::Any(
            (low..=high).map(|own| change_mark(mark, 0, 0, own as u32)).collect(),
        )]);
    }
    let Bits { keep, copy, flip } = bits(value, written, operand)?;
    let needs = reads_connection(value).into_iter().flat_map(|own| own.needed());
    Ok(needs.chain(change_mark(mark, keep as u32, copy as u32, flip as u32)).collect())
}

/// The `ct mark` in an expression, without which the rule ends.
fn reads_connection(value: &Value) -> Option<Operand> {
    match tagged(value)? {
        ("ct", _) => Operand::of(value).ok(),
        (_, Json::List(parts)) => parts.iter().find_map(reads_connection),
        _ => None,
    }
}

fn bits(value: &Value, written: Written, operand: &Operand) -> Result<Bits, String> {
    let unknown = || format!("it writes {}", name_of(value));
    let (operator, parts) = match tagged(value) {
        None => return Ok(Bits { flip: operand.number(value)?, ..Bits::default() }),
        Some((operator @ ("&" | "|" | "^"), Json::List(parts))) => (operator, parts),
        Some(_) => {
            let read = match Operand::of(value).map_err(|_| unknown())?.kind {
                Kind::Field(field) => Written::Field(field),
                Kind::ConnectionMark => Written::ConnectionMark,
                _ => return Err(unknown()),
            };
            let is_mark =
                |own| matches!(own, Written::ConnectionMark | Written::Field(Field::Mark));
            return match read == written {
                true => Ok(Bits { keep: u128::MAX, ..Bits::default() }),
                false if is_mark(read) && is_mark(written) => {
                    Ok(Bits { copy: u128::MAX, ..Bits::default() })
                }
                false => Err(unknown()),
            };
        }
    };
    let combine = |one: Bits, other: Bits| {
        let varying = |own: Bits| own.keep | own.copy;
        // Where both vary, only XOR keeps this form.
        if operator != "^" && varying(one) & varying(other) != 0 {
            return Err(unknown());
        }
        let [ones, other_ones] = [one, other].map(|own| own.flip & !varying(own));
        let [zeros, other_zeros] = [one, other].map(|own| !own.flip & !varying(own));
        let (cleared, set, inverted) = match operator {
            "&" => (zeros | other_zeros, 0, u128::MAX),
            "|" => (0, ones | other_ones, 0),
            _ => (0, 0, 0),
        };
        let free = !(cleared | set);
        Ok(Bits {
            keep: (one.keep ^ other.keep) & free,
            copy: (one.copy ^ other.copy) & free,
            flip: (one.flip ^ other.flip ^ inverted) & free | set,
        })
    };
    let mut all = parts.iter().map(|part| bits(part, written, operand));
    let first = all.next().ok_or_else(unknown)??;
    all.try_fold(first, |one, other| combine(one, other?))
}
