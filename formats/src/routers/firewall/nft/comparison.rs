//! The `match` statement, and the sets that it looks in.

use super::Context;
use super::operand::{Kind, Operand, Span, largest, needs_of};
use super::shape::{Value, bare, inside, known, name_of};
use crate::error::quote;
use crate::routers::firewall::names::{address_type, integer, packet_type};
use crate::routers::firewall::steps::{Ways, both, constant, masked, only, test};
use crate::routers::model::{Atom, Connection, Direction, Family, Step, Values};
use crate::routers::show::Json;

/// The element of a set or a map that stands for all the rest.
pub(super) fn is_catch_all(element: &Value) -> bool {
    bare(element).is_ok_and(|own| own.as_text() == Some("*"))
}

impl Context<'_> {
    /// The elements of a set or a map, named or not. `None` for any other value.
    pub fn elements<'v>(&'v self, value: &'v Value) -> Result<Option<Vec<&'v Value>>, String> {
        let Some(name) = value.as_text().and_then(|text| text.strip_prefix('@')) else {
            return Ok(inside(value, "set").map(|set| set.items().iter().collect()));
        };
        let about = |cause: &str| format!("it looks in the set {}, {cause}", quote(name));
        let set = self.table.sets.get(name).ok_or_else(|| about("which is not listed"))?;
        match &set.unknown {
            Some(cause) => Err(about(&format!("and {cause}"))),
            None if self.changed.contains(name) => Err(about("which a rule changes")),
            None => Ok(Some(set.elements.iter().collect())),
        }
    }

    pub fn comparison(&self, statement: &Value) -> Vec<Step> {
        self.known_comparison(statement).unwrap_or_else(|cause| {
            let needs = statement.get("left").map(needs_of).unwrap_or_default();
            needs.into_iter().chain([Step::Maybe(cause)]).collect()
        })
    }

    fn known_comparison(&self, statement: &Value) -> Result<Vec<Step>, String> {
        let sides = known(statement, "op left right")?.get("left").zip(statement.get("right"));
        let (left, right) = sides.ok_or("a match has no `left` or no `right`")?;
        let operator = statement.get("op").map_or(Some("=="), Json::as_text).unwrap_or_default();
        let (operand, elements) = (Operand::of(left)?, self.elements(right)?);
        let unknown = || format!("it compares {} by {}", name_of(left), quote(operator));
        let is_bit_test = operand.has_flags() && elements.is_none() && !right.has("range");
        // The numbers that pass an inequality are those that fail its opposite.
        let is_negated = matches!(operator, "!=" | "!" | "<" | ">");
        let step = match (&operand.kind, operator) {
            (Kind::Status, _) if is_bit_test => {
                status(&operand, operator, right)?.ok_or_else(unknown)?
            }
            (Kind::Cases(_, cases), "in" | "!") if is_bit_test => {
                let bits = operand.number(right)? & operand.mask.unwrap_or(u128::MAX);
                let passing = cases.iter().filter(|case| (case.1 & bits == 0) == is_negated);
                test(passing.map(|case| case.0.clone()).collect(), false)
            }
            (Kind::Route(route), "==" | "!=" | "in") => {
                let exists = match (right, right.as_text()) {
                    (Json::Bool(true), _) | (_, Some("exists")) => true,
                    (Json::Bool(false) | Json::Number(0), _) | (_, Some("missing" | "0")) => false,
                    _ => return Err(format!("it asks whether a route is by {}", name_of(right))),
                };
                test(only(Atom::Route(route.clone())), exists == is_negated)
            }
            (_, "==" | "!=" | "in" | "<" | "<=" | ">" | ">=") => {
                let values = elements.clone().unwrap_or_else(|| vec![right]);
                let bound = || operand.span(right).map(|own| (own.family, own.low));
                let range = match operator {
                    "<" | ">=" => {
                        Some(bound().map(|(family, low)| Span { family, low, high: u128::MAX })?)
                    }
                    ">" | "<=" => {
                        Some(bound().map(|(family, high)| Span { family, low: 0, high })?)
                    }
                    _ => None,
                };
                if let Kind::Random(..) = operand.kind {
                    let spans =
                        values.iter().map(|value| range.map_or_else(|| operand.span(value), Ok));
                    chance(&operand, &spans.collect::<Result<Vec<_>, _>>()?, is_negated)
                } else {
                    let ways = match range {
                        Some(range) => within(&operand, range).ok_or_else(unknown)?,
                        None if elements.is_some()
                            && values.iter().any(|own| is_catch_all(own)) =>
                        {
                            constant(true)
                        }
                        None => (values.iter().map(|value| self.equals(&operand, value)))
                            .collect::<Result<Vec<_>, _>>()?
                            .concat(),
                    };
                    // Where there is no case, the header is not there to be compared.
                    let is_absent =
                        matches!(&operand.kind, Kind::Cases(_, cases) if cases.is_empty());
                    test(ways, is_negated && !is_absent)
                }
            }
            _ => return Err(unknown()),
        };
        Ok(operand.needed().into_iter().chain([step]).collect())
    }

    /// The ways in which an operand can equal a value.
    pub fn equals(&self, operand: &Operand, value: &Value) -> Result<Ways, String> {
        let value = bare(value)?;
        let digits = value.as_number().map(|number| number.to_string());
        let word = value.as_text().or(digits.as_deref()).unwrap_or_default();
        let found = match &operand.kind {
            Kind::Several(all) => {
                let parts = inside(value, "concat").map(Json::items);
                let parts = parts.filter(|parts| parts.len() == all.len());
                let add = |ways, (own, part)| self.equals(own, part).map(|more| both(&ways, &more));
                parts
                    .map(|parts| all.iter().zip(parts).try_fold(constant(true), add))
                    .transpose()?
            }
            Kind::Interface(direction, is_by_index) => {
                let atom = if *direction == Direction::Input { Atom::Input } else { Atom::Output };
                let index = value.as_number().filter(|_| *is_by_index);
                let mut interfaces = self.router.interfaces.iter();
                match index.filter(|_| !self.router.interfaces.contains_key(word)) {
                    // An interface that no longer exists is shown by its number.
                    Some(1..) => Some(Vec::from_iter(
                        interfaces
                            .find(|(_, own)| Some(own.index.into()) == index)
                            .map(|(name, _)| vec![atom(name.to_string())]),
                    )),
                    None if !word.is_empty() && !word.starts_with('$') => {
                        Some(only(atom(word.to_owned())))
                    }
                    _ => None,
                }
            }
            Kind::Family => match (word, integer(word)) {
                ("ipv4" | "ip", _) | (_, Some(2 | 0x0800)) => Some(only(Atom::Family(Family::V4))),
                ("ipv6" | "ip6", _) | (_, Some(10 | 0x86dd)) => {
                    Some(only(Atom::Family(Family::V6)))
                }
                ("arp", _) | (_, Some(0x0806)) => Some(only(Atom::Arp)),
                _ => None,
            },
            Kind::PacketType => packet_type(word),
            Kind::AddressType(field, on) => address_type(word, *field, *on),
            _ if matches!(value, Json::List(_)) || value.has("|") => {
                let number = operand.number(value)?;
                within(operand, Span { family: None, low: number, high: number })
            }
            _ => within(operand, operand.span(value)?),
        };
        found.ok_or_else(|| format!("it compares with {}", name_of(value)))
    }
}

fn within(operand: &Operand, Span { family, low, high }: Span) -> Option<Ways> {
    if let Kind::Cases(_, cases) = &operand.kind {
        let mask = operand.mask.unwrap_or(u128::MAX);
        let passing = cases.iter().filter(|case| (low..=high).contains(&(case.1 & mask)));
        return Some(passing.map(|case| case.0.clone()).collect());
    }
    let (field, atom) = operand.as_field()?;
    let largest = if family == Some(Family::V4) { u32::MAX.into() } else { largest(field) };
    let ways = match operand.mask {
        Some(mask) if low == high => masked(low, mask, atom),
        Some(_) => return None,
        None => only(atom(Values::Range(low, high.min(largest)))),
    };
    Some(both(&vec![Vec::from_iter(family.map(Atom::Family))], &ways))
}

/// Of a new connection's status, only the bits for the two translations can be set.
fn status(operand: &Operand, operator: &str, right: &Value) -> Result<Option<Step>, String> {
    const NAMED: u128 = 0x23f;
    let value = operand.number(right)?;
    let atoms = |bits: u128| {
        [(16, Connection::SourceTranslated), (32, Connection::DestinationTranslated)]
            .into_iter()
            .filter(move |own| own.0 & bits != 0)
            .map(|own| Atom::Connection(own.1))
    };
    let any = |bits: u128| atoms(bits).map(|atom| vec![atom]).collect();
    Ok(match (operator, operand.mask) {
        (_, mask) if mask.unwrap_or(value) & !NAMED != 0 => None,
        ("in" | "!", mask) => Some(test(any(value & mask.unwrap_or(NAMED)), operator == "!")),
        ("==" | "!=", Some(mask)) if value == 0 => Some(test(any(mask), operator == "==")),
        ("==" | "!=", Some(mask)) if value == mask => {
            let all = Vec::from_iter((mask & !48 == 0).then(|| atoms(mask).collect()));
            Some(test(all, operator == "!="))
        }
        _ => None,
    })
}

/// How many of a random operand's numbers lie in `spans`, and how many it has.
pub(super) fn coverage(operand: &Operand, spans: &[Span]) -> (u128, u128) {
    let Kind::Random(first, last) = operand.kind else { return (0, 0) };
    let count = |span: &Span| (span.high.min(last) + 1).saturating_sub(span.low.max(first));
    (spans.iter().map(count).sum(), last - first + 1)
}

fn chance(operand: &Operand, spans: &[Span], is_negated: bool) -> Step {
    match coverage(operand, spans) {
        _ if operand.mask.is_some() => Step::Chance,
        (0, _) => test(constant(false), is_negated),
        (some, all) if some == all => test(constant(true), is_negated),
        _ => Step::Chance,
    }
}
