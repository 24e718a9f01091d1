//! The output of `ipset save`, and what it takes for a packet to be in one of its sets.

use std::collections::BTreeMap;
use std::net::IpAddr;

use deltanet_engine::Field;

use super::iptables::words;
use super::names::{icmp_message, integer, is_among, port, protocol_number};
use super::steps::{Ways, both, constant, masked, only, protocol};
use crate::error::{Error, quote};
use crate::routers::draft::Draft;
use crate::routers::model::{Atom, Family, Values, number, parse_net};
use crate::routers::show::{Reader, Section};

pub(in crate::routers) static IPSET: Reader = Reader {
    starts: |line, _| {
        let mut words = line.split_whitespace().filter(|word| !word.starts_with('-'));
        words.next() == Some("create")
            && words
                .nth(1)
                .and_then(|kind| kind.split_once(':'))
                .is_some_and(|(method, _)| is_among(method, "hash bitmap list"))
    },
    owns: Some(|line| line.starts_with("add ") || line.starts_with("create ")),
    read,
};

/// Exceptions are cut out of entries only up to this many pairs of the two.
const MOST_PAIRS: usize = 10_000_000;

#[derive(Default)]
pub(super) struct Ipsets(BTreeMap<String, Set>);

#[derive(Default)]
struct Set {
    /// `ip`, `net`, `port` and so on.
    dimensions: Vec<String>,
    is_bitmap: bool,
    is_ipv6: bool,
    netmask: Option<u8>,
    markmask: Option<u32>,
    entries: Vec<Entry>,
    /// Why its members are not known.
    unknown: Option<String>,
}

struct Entry {
    text: String,
    is_exception: bool,
    is_wildcard: bool,
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    for &line in section.lines().iter().filter(|line| !line.text.trim_start().starts_with('#')) {
        let done = words(line.text).and_then(|words| {
            let words = words.iter().map(|word| word.text.as_str());
            let words: Vec<&str> = words.filter(|word| !is_among(word, "-exist -!")).collect();
            draft.firewall.ipsets.run(&words)
        });
        done.map_err(|cause| section.not_understood(line, &cause))?;
    }
    Ok(())
}

impl Ipsets {
    fn run(&mut self, command: &[&str]) -> Result<(), String> {
        let missing = |name: &str| format!("the set {} has not been created", quote(name));
        match *command {
            ["create", name, kind, ref options @ ..] => {
                self.0.insert(name.to_owned(), Set::new(kind, options));
            }
            ["add", name, entry, ref options @ ..] => {
                self.0.get_mut(name).ok_or_else(|| missing(name))?.add(entry, options);
            }
            ["flush", name] => self.0.get_mut(name).ok_or_else(|| missing(name))?.entries.clear(),
            ["destroy", name] => _ = self.0.remove(name),
            ["swap", first, second] => {
                let one = self.0.remove(first).ok_or_else(|| missing(first))?;
                let other = self.0.insert(second.to_owned(), one).ok_or_else(|| missing(second))?;
                self.0.insert(first.to_owned(), other);
            }
            ["COMMIT"] => {}
            _ => return Err("expected `create SET TYPE` or `add SET ENTRY`".into()),
        }
        Ok(())
    }

    /// Notes that a rule adds to a set or deletes from it, which the packet's own rules may then see.
    pub fn note_changes(&mut self, name: &str) {
        let lists = self.0.get(name).filter(|set| set.is_list());
        let members = lists.into_iter().flat_map(|set| &set.entries).map(|own| own.text.clone());
        for name in members.chain([name.to_owned()]).collect::<Vec<_>>() {
            if let Some(set) = self.0.get_mut(&name) {
                set.unknown = Some("is changed by a rule".into());
            }
        }
    }

    /// The ways in which a packet is in a set. `sources` says for each dimension whether it is of the source.
    pub fn ways(&self, name: &str, sources: &[bool], family: Family) -> Result<Ways, String> {
        let set = self.known(name)?;
        if !set.is_list() {
            return set.ways(sources, family).map_err(|cause| about(name, &cause));
        }
        let of_member = |entry: &Entry| {
            self.known(&entry.text)?.ways(sources, family).map_err(|cause| about(name, &cause))
        };
        Ok(set.entries.iter().map(of_member).collect::<Result<Vec<_>, _>>()?.concat())
    }

    fn known(&self, name: &str) -> Result<&Set, String> {
        let set = self.0.get(name);
        let set =
            set.ok_or_else(|| about(name, "is not listed; add the output of `ipset save`"))?;
        set.unknown.as_ref().map_or(Ok(set), |cause| Err(about(name, cause)))
    }
}

fn about(name: &str, cause: &str) -> String {
    format!("it tests the ipset {}, which {cause}", quote(name))
}

/// An entry, as the ranges of its addresses and the atoms of all else.
#[derive(Clone)]
struct Member {
    addresses: Vec<(u128, u128)>,
    rest: Ways,
}

impl Set {
    fn new(kind: &str, mut options: &[&str]) -> Self {
        let (method, dimensions) = kind.split_once(':').unwrap_or_default();
        let mut set = Self {
            dimensions: dimensions.split(',').map(str::to_owned).collect(),
            is_bitmap: method == "bitmap",
            ..Self::default()
        };
        if !is_among(method, "hash bitmap list") {
            set.has_unknown(kind);
        }
        const SIZES: &str = "hashsize maxelem bucketsize initval timeout size probes resize";
        while let [option, rest @ ..] = options {
            let value = rest.first().copied().unwrap_or_default();
            let count = match (*option, integer(value)) {
                ("counters" | "comment" | "skbinfo" | "forceadd", _) => 0,
                ("family", _) if is_among(value, "inet inet6") => {
                    set.is_ipv6 = value == "inet6";
                    1
                }
                ("netmask", Some(length @ 1..=128)) => {
                    set.netmask = Some(length as u8);
                    1
                }
                ("markmask", Some(mask @ 0..=0xffff_ffff)) => {
                    set.markmask = Some(mask as u32);
                    1
                }
                ("range", _) if value.starts_with(|c: char| c.is_ascii_digit()) => 1,
                (_, Some(_)) if is_among(option, SIZES) => 1,
                _ => {
                    set.has_unknown(option);
                    0
                }
            };
            options = &rest[count..];
        }
        set
    }

    fn add(&mut self, text: &str, mut options: &[&str]) {
        let mut entry = Entry { text: text.to_owned(), is_exception: false, is_wildcard: false };
        const NOTES: &str = "timeout packets bytes comment skbmark skbprio skbqueue";
        while let [option, rest @ ..] = options {
            options = rest;
            match *option {
                "nomatch" => entry.is_exception = true,
                "wildcard" => entry.is_wildcard = true,
                _ if is_among(option, NOTES) && !rest.is_empty() => options = &rest[1..],
                _ => self.has_unknown(option),
            }
        }
        self.entries.push(entry);
    }

    fn has_unknown(&mut self, word: &str) {
        self.unknown.get_or_insert_with(|| format!("has the word {}", quote(word)));
    }

    fn is_list(&self) -> bool {
        self.dimensions == ["set"]
    }

    fn ways(&self, sources: &[bool], family: Family) -> Result<Ways, String> {
        let is_address = |dimension: &&String| is_among(dimension, "ip net");
        let is_foreign = self.dimensions.iter().any(|own| is_address(&own))
            && self.is_ipv6 != (family == Family::V6);
        if is_foreign || sources.len() < self.dimensions.len() {
            return Ok(constant(false));
        }
        let [mut members, mut exceptions] = [Vec::new(), Vec::new()];
        for entry in &self.entries {
            let member = self.member(entry, sources, family);
            let member = member.ok_or_else(|| format!("has the entry {}", quote(&entry.text)))?;
            if entry.is_exception { &mut exceptions } else { &mut members }.push(member);
        }
        if members.len() * exceptions.len() > MOST_PAIRS {
            return Err("has too many `nomatch` entries".into());
        }
        let fields: Vec<Field> = (self.dimensions.iter().zip(sources))
            .filter(|(dimension, _)| is_address(dimension))
            .map(|(_, &is_source)| if is_source { Field::Src } else { Field::Dst })
            .collect();
        let mut ways = Vec::new();
        for member in &members {
            for piece in member.without(&exceptions)? {
                let atom = |(&field, (low, high))| Atom::Field(field, Values::Range(low, high));
                ways.extend(both(
                    &vec![fields.iter().zip(piece).map(atom).collect()],
                    &member.rest,
                ));
            }
        }
        Ok(ways)
    }

    fn member(&self, entry: &Entry, sources: &[bool], family: Family) -> Option<Member> {
        let mut member = Member { addresses: Vec::new(), rest: constant(true) };
        let mut parts = entry.text.split(',');
        for (dimension, &is_source) in self.dimensions.iter().zip(sources) {
            let part = parts.next()?;
            let ways = match dimension.as_str() {
                "ip" | "net" => {
                    member.addresses.push(self.addresses(part, family)?);
                    continue;
                }
                "port" => {
                    self.service(part, if is_source { Field::Sport } else { Field::Dport })?
                }
                "mark" => {
                    let mask = self.markmask.unwrap_or(u32::MAX).into();
                    masked(integer(part)? & mask, mask, |values| Atom::Field(Field::Mark, values))
                }
                "iface" if !part.starts_with("physdev:") => {
                    let name = format!("{part}{}", if entry.is_wildcard { "*" } else { "" });
                    only(if is_source { Atom::Input(name) } else { Atom::Output(name) })
                }
                _ => return None,
            };
            member.rest = both(&member.rest, &ways);
        }
        parts.next().is_none().then_some(member)
    }

    fn addresses(&self, text: &str, family: Family) -> Option<(u128, u128)> {
        let (low, high) = text.split_once('-').unwrap_or((text, text));
        let (low, high) = (parse_net(low)?.network(), parse_net(high)?.broadcast());
        let around = |address: IpAddr| match self.netmask {
            _ if Family::of(address) != family => None,
            Some(length) => ipnet::IpNet::new(address, length).ok(),
            None => Some(address.into()),
        };
        Some((number(around(low)?.network()), number(around(high)?.broadcast())))
            .filter(|(low, high)| low <= high)
    }

    /// `80`, `udp:53`, `tcp:20-21`, `icmp:echo-request` or `gre:0`.
    fn service(&self, text: &str, field: Field) -> Option<Ways> {
        let (name, text) = text.split_once(':').unwrap_or(("tcp", text));
        let ports = || {
            let range = || text.split_once('-').and_then(|(low, high)| port(low).zip(port(high)));
            let (low, high) = port(text).map(|own| (own, own)).or_else(range)?;
            (low <= high).then(|| only(Atom::Field(field, Values::Range(low.into(), high.into()))))
        };
        if self.is_bitmap {
            return Some(both(&vec![vec![protocol(6)], vec![protocol(17)]], &ports()?));
        }
        let number = protocol_number(name)?;
        let rest = match number {
            6 | 17 | 132 | 136 => ports()?,
            1 | 58 => {
                let family = if number == 1 { Family::V4 } else { Family::V6 };
                let (kind, code) = icmp_message(text, family)?;
                vec![vec![
                    Atom::Field(Field::IcmpType, Values::one(kind)),
                    Atom::Field(Field::IcmpCode, Values::one(code.unwrap_or(0))),
                ]]
            }
            _ => (text == "0").then(|| constant(true))?,
        };
        Some(both(&only(protocol(number)), &rest))
    }
}

impl Member {
    /// The pieces of its addresses that no `nomatch` entry takes. The entry with the narrowest first address decides,
    /// and among those the one with the narrowest second.
    fn without(&self, exceptions: &[Self]) -> Result<Vec<Vec<(u128, u128)>>, String> {
        let widths = |own: &Self| own.addresses.iter().map(|(low, high)| high - low).collect();
        let (own_widths, mut pieces): (Vec<u128>, _) = (widths(self), vec![self.addresses.clone()]);
        for exception in exceptions {
            if !overlap(&self.addresses, &exception.addresses) || widths(exception) > own_widths {
                continue;
            }
            if exception.rest == self.rest {
                pieces =
                    pieces.into_iter().flat_map(|own| cut(own, &exception.addresses)).collect();
            } else if self.is_loose() || exception.is_loose() {
                return Err(
                    "has a `nomatch` entry beside one for several ports or interfaces".into()
                );
            }
        }
        Ok(pieces)
    }

    /// Whether its ports or interfaces can overlap those of an entry without being the same.
    fn is_loose(&self) -> bool {
        self.rest.iter().flatten().any(|atom| match atom {
            Atom::Field(_, Values::Range(low, high)) => low != high,
            Atom::Input(name) | Atom::Output(name) => name.ends_with('*'),
            _ => false,
        })
    }
}

fn overlap(first: &[(u128, u128)], second: &[(u128, u128)]) -> bool {
    first.iter().zip(second).all(|(one, other)| one.0 <= other.1 && other.0 <= one.1)
}

/// The boxes that make up what `piece` has outside `hole`.
fn cut(mut piece: Vec<(u128, u128)>, hole: &[(u128, u128)]) -> Vec<Vec<(u128, u128)>> {
    if !overlap(&piece, hole) {
        return vec![piece];
    }
    let mut outside = Vec::new();
    for (axis, &(start, end)) in hole.iter().enumerate() {
        let (low, high) = piece[axis];
        let sides =
            [(low < start).then(|| (low, start - 1)), (end < high).then(|| (end + 1, high))];
        for side in sides.into_iter().flatten() {
            piece[axis] = side;
            outside.push(piece.clone());
        }
        piece[axis] = (low.max(start), high.min(end));
    }
    outside
}
