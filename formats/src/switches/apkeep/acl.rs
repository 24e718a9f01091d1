//! ACL entries, as the rules of the filters that use their list.

use std::net::Ipv4Addr;
use std::path::Path;

use deltanet_engine::{Action, Conditions, Operation, Priority, Rule};
use foldhash::{HashMap, HashSet};
use ipnet::{IpNet, Ipv4Net};

use super::filters::Filter;
use super::words::{address, number, words};
use crate::decode::Lines;
use crate::error::{Error, Fault, Place, quote};
use crate::stream::import::Import;

const SHAPE: &str = "expected + or -, then acl LIST access-list NAME permit|deny PROTO_LOW PROTO_HIGH \
                     SRC WILDCARD SPORT_LOW SPORT_HIGH DST WILDCARD DPORT_LOW DPORT_HIGH PRIORITY";

/// One entry of a list.
pub(super) struct Entry {
    list: String,
    permits: bool,
    prefix: IpNet,
    priority: Priority,
    conditions: Conditions,
}

impl Entry {
    /// From the words after `acl`.
    pub fn parse(words: &[&str], line: &str) -> Result<Self, Fault> {
        let misshapen = || Fault::invalid(format!("found {}; {SHAPE}", quote(line)));
        let &[list, _, _, verdict @ ("permit" | "deny"), ref headers @ .., priority] = words else {
            return Err(misshapen());
        };
        let (&[proto, src, sport, dst, dport], []) = headers.as_chunks::<2>() else {
            return Err(misshapen());
        };
        let ((source, source_mask), (destination, mask)) = (wildcard(src)?, wildcard(dst)?);
        let length = mask.to_bits().leading_ones();
        let terms = [
            range("proto", proto, u8::MAX.into())?,
            range("sport", sport, u16::MAX.into())?,
            range("dport", dport, u16::MAX.into())?,
            (!source_mask.is_unspecified()).then(|| format!("src={source}/{source_mask}")),
            (mask.to_bits().count_ones() > length).then(|| format!("dst={destination}/{mask}")),
        ];
        let conditions =
            terms.into_iter().flatten().collect::<Vec<_>>().join(" ").parse::<Conditions>();
        Ok(Self {
            list: list.to_owned(),
            permits: verdict == "permit",
            prefix: Ipv4Net::new_assert(destination, length as u8).trunc().into(),
            priority: Priority(number(priority, "a priority", u32::MAX)?),
            conditions: conditions.map_err(|error| Fault::invalid(error.to_string()))?,
        })
    }

    /// What a list does with the packets that no entry matches.
    fn implicit_deny() -> Self {
        let (prefix, conditions) = (IpNet::default(), Conditions::default());
        Self { list: String::new(), permits: false, prefix, priority: Priority(0), conditions }
    }

    fn has_key_of_implicit_deny(&self) -> bool {
        self.prefix.prefix_len() == 0 && self.priority.0 == 0 && self.conditions.is_empty()
    }

    fn rules<'a>(&'a self, filters: &'a [Filter]) -> impl Iterator<Item = Rule> + 'a {
        filters.iter().filter_map(|filter| {
            let action = if self.permits { filter.permit.clone() } else { Action::drop() };
            let rule = Rule::new(&filter.node, self.prefix, action).with_priority(self.priority);
            // All addresses here are IPv4, so this never fails.
            rule.with_conditions(self.conditions.clone()).ok()
        })
    }
}

/// An address and the mask of the bits that count.
fn wildcard([base, wildcard]: [&str; 2]) -> Result<(Ipv4Addr, Ipv4Addr), Fault> {
    if matches!(base, "any" | "null") {
        return Ok((Ipv4Addr::UNSPECIFIED, Ipv4Addr::UNSPECIFIED));
    }
    let mask = if wildcard == "null" { Ipv4Addr::BROADCAST } else { !address(wildcard)? };
    Ok((address(base)? & mask, mask))
}

/// A condition, unless every value meets it.
fn range(field: &str, [low, high]: [&str; 2], most: u32) -> Result<Option<String>, Fault> {
    if matches!(low, "any" | "null") {
        return Ok(None);
    }
    let what = if field == "proto" { "a protocol" } else { "a port" };
    let low = number(low, what, most)?;
    let high = if high == "null" { most } else { number(high, what, most)? };
    Ok(((low, high) != (0, most)).then(|| format!("{field}={low}-{high}")))
}

/// The filters that use each list.
#[derive(Default)]
pub(super) struct Lists {
    filters: HashMap<String, Vec<Filter>>,
    /// Whether the entry permits, for each list in which one stands in for the implicit deny.
    last_entries: HashMap<String, bool>,
}

impl Lists {
    /// Gives each filter the longest list in `updates` that its name starts with, and its implicit deny.
    pub fn new(
        filters: Vec<Filter>,
        updates: &Path,
        cables: &Place,
        import: &mut Import,
    ) -> Result<Self, Error> {
        let mut lists = Self::default();
        if filters.is_empty() {
            return Ok(lists);
        }
        import.insert(cables, Entry::implicit_deny().rules(&filters).collect());
        let (names, mut empty) = (list_names(updates)?, Vec::new());
        for filter in filters {
            let mut starts = filter.name.rmatch_indices('_').map(|(end, _)| &filter.name[..end]);
            match starts.find(|&start| names.contains(start)) {
                Some(list) => lists.filters.entry(list.to_owned()).or_default().push(filter),
                None => empty.push(filter.name),
            }
        }
        if let [first, others @ ..] = &empty[..] {
            let others = if others.is_empty() {
                String::new()
            } else {
                format!(" and {} more", others.len())
            };
            let first = quote(first);
            import.notice(cables.notice(format!(
                "no entry is for the ACL {first}{others}; such an ACL denies everything"
            )));
        }
        Ok(lists)
    }

    /// The operations of one change. `None` if no cable uses the list, the first time.
    pub fn apply(&mut self, entry: &Entry, is_removal: bool) -> Option<Vec<Operation>> {
        let Some(filters) = self.filters.get(&entry.list) else {
            self.filters.insert(entry.list.clone(), Vec::new());
            return None;
        };
        if !is_removal {
            self.last_entries.extend(
                entry.has_key_of_implicit_deny().then(|| (entry.list.clone(), entry.permits)),
            );
            return Some(entry.rules(filters).map(Operation::Insert).collect());
        }
        if !entry.has_key_of_implicit_deny() {
            return Some(entry.rules(filters).map(Operation::Remove).collect());
        }
        if self.last_entries.get(&entry.list) != Some(&entry.permits) {
            // No filter forwards to itself at this key, so the removal is absent, as it should be.
            let absent = |filter: &Filter| {
                Rule::new(&filter.node, entry.prefix, Action::forward(&filter.node))
            };
            return Some(filters.iter().take(1).map(absent).map(Operation::Remove).collect());
        }
        self.last_entries.remove(&entry.list);
        Some(Entry::implicit_deny().rules(filters).map(Operation::Insert).collect())
    }

    /// The notice for an entry whose list is on no cable.
    pub fn unused(entry: &Entry) -> String {
        format!(
            "topo.txt puts the list {} on no cable, so its entries have no effect",
            quote(&entry.list)
        )
    }
}

/// A bad line ends the look. It is reported when its turn comes.
fn list_names(updates: &Path) -> Result<HashSet<String>, Error> {
    let (mut lines, mut names) = (Lines::open(updates)?, HashSet::default());
    while let Ok(Some((_, line))) = lines.next_line() {
        let mut words = words(line).skip(1);
        if let (Some("acl"), Some(list)) = (words.next(), words.next()) {
            names.insert(list.to_owned());
        }
    }
    Ok(names)
}
