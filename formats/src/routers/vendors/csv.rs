//! The neutral tables of routes and of interface addresses, for any other vendor.

use std::collections::BTreeMap;

use ipnet::IpNet;

use super::tables::{Entry, Rank, Tables, hop};
use crate::error::{Error, Place, quote, suggestion};
use crate::routers::folder::Drafts;
use crate::routers::model::{
    Address, DEFAULT_VRF, Hop, Interface, Name, Origin, System, Tunnel, describe, parse_net,
};

const ROUTES: [&str; 8] =
    ["device", "vrf", "prefix", "next_hop", "interface", "next_hop_vrf", "tunnel", "metric"];
const INTERFACES: [&str; 5] = ["device", "vrf", "interface", "address", "state"];

/// The first line and the hops of each VRF, prefix and metric.
type Routes = BTreeMap<(Name, IpNet, u32), (u32, Vec<Hop>)>;

/// The text from its header on, and how many lines come before that: a title, or a spreadsheet's `sep=`.
fn from_header(text: &str) -> Option<(&str, u64)> {
    let starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
    let is_header = |rest: &str| {
        let columns = columns(&rest[..rest.floor_char_boundary(4096)]);
        let has = |name: &str| columns.iter().any(|own| own == name);
        has("prefix") && (has("next_hop") || has("interface")) || has("interface") && has("address")
    };
    // A row with an address in it is data, which must not be passed over.
    let is_title = |before: &str| {
        before.split([',', ';', '\t', ' ', '"', '\n']).all(|word| parse_net(word).is_none())
    };
    let starts = starts.take(4).take_while(|&at| is_title(&text[..at]));
    starts.zip(0..).map(|(at, lines)| (&text[at..], lines)).find(|(rest, _)| is_header(rest))
}

fn reader(text: &str) -> csv::Reader<&[u8]> {
    let header = text
        .lines()
        .find(|line| !line.trim().is_empty() && !line.starts_with('#'))
        .unwrap_or_default();
    let separator =
        [b';', b'\t'].into_iter().find(|&own| header.as_bytes().contains(&own)).unwrap_or(b',');
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .comment(Some(b'#'))
        .trim(csv::Trim::All)
        .flexible(true)
        .has_headers(false)
        .from_reader(text.as_bytes())
}

fn is_blank(record: &csv::StringRecord) -> bool {
    record.iter().all(str::is_empty)
}

/// The header's names in lower case, with `_` between their words.
fn columns(text: &str) -> Vec<String> {
    let header = reader(text)
        .into_records()
        .map_while(Result::ok)
        .find(|record| !is_blank(record))
        .unwrap_or_default();
    header
        .iter()
        .map(|name| {
            name.trim_matches('"')
                .to_lowercase()
                .replace([' ', '-'], "_")
                .replace("nexthop", "next_hop")
        })
        .collect()
}

pub(in crate::routers) fn is_table(text: &str) -> bool {
    from_header(text).is_some()
}

/// One row, by the names of its columns.
struct Row<'a>(&'a [String], &'a csv::StringRecord);

impl Row<'_> {
    fn get(&self, column: &str) -> Option<&str> {
        self.1
            .get(self.0.iter().position(|own| own == column)?)
            .map(|text| text.trim_matches('"'))
            .filter(|text| !text.is_empty())
    }

    fn parse<T>(
        &self,
        column: &str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        self.get(column)
            .map(|text| {
                parse(text)
                    .ok_or_else(|| format!("the {column} is {}: expected {expected}", quote(text)))
            })
            .transpose()
    }

    fn route(&self) -> Result<(IpNet, u32, Hop), String> {
        let prefix =
            self.parse("prefix", "a prefix", parse_net)?.ok_or("the route has no prefix")?;
        let metric = self.parse("metric", "a number", |text| text.parse().ok())?.unwrap_or(0);
        let end = self.parse("tunnel", "the address of an end point", |text| text.parse().ok())?;
        let hop = match self
            .get("next_hop")
            .map(|text| text.trim_start_matches('@').to_lowercase())
            .as_deref()
        {
            Some(_) if end.is_some() => {
                return Err("a route has a next hop or a tunnel, not both".into());
            }
            Some("drop") => Hop::Discard,
            Some("local") => Hop::Accept(self.get("interface").map(Name::from)),
            None if end.is_some() => Hop::Tunnel(Tunnel { end, ..Tunnel::default() }),
            _ => hop(
                self.get("interface"),
                self.parse("next_hop", "an address, drop or local", |text| text.parse().ok())?,
                self.get("next_hop_vrf"),
                Origin::Other,
            )?,
        };
        Ok((prefix.trunc(), metric, hop))
    }

    fn interface(&self) -> Result<(&str, Interface), String> {
        let up = self.parse("state", "up or down", |text| {
            ["down", "up"].iter().position(|state| state.eq_ignore_ascii_case(text))
        })? != Some(0);
        let address =
            self.parse("address", "an address with its length, such as 10.0.0.1/24", |text| {
                parse_net(text).filter(|_| text.contains('/'))
            })?;
        let vrf = Some(self.get("vrf").unwrap_or(DEFAULT_VRF).into());
        Ok((
            self.get("interface").ok_or("the row has no interface")?,
            Interface {
                up,
                vrf,
                addresses: Vec::from_iter(address.map(Address::of)),
                ..Interface::default()
            },
        ))
    }
}

/// Reads a table. Without a `device` column, it is that of `router`.
pub(in crate::routers) fn read(
    text: &str,
    place: &Place,
    router: &str,
    drafts: &mut Drafts,
) -> Result<(), Error> {
    let (text, titles) = from_header(text).unwrap_or((text, 0));
    let columns = columns(text);
    let known: &[&str] =
        if columns.iter().any(|name| name == "prefix") { &ROUTES } else { &INTERFACES };
    if let Some(name) =
        columns.iter().find(|name| !known.contains(&name.as_str()) && !name.is_empty())
    {
        return Err(place.at(titles + 1).invalid(format!(
            "{} is not a column ({}){}",
            quote(name),
            known.join(", "),
            suggestion(name, known.iter().copied())
        )));
    }
    let is_repeated =
        |at: &usize| !columns[*at].is_empty() && columns[..*at].contains(&columns[*at]);
    if let Some(at) = (0..columns.len()).find(is_repeated) {
        return Err(place
            .at(titles + 1)
            .invalid(format!("the column {} comes twice", quote(&columns[at]))));
    }
    let mut routes: BTreeMap<String, Routes> = BTreeMap::new();
    for record in
        reader(text).into_records().filter(|record| !record.as_ref().is_ok_and(is_blank)).skip(1)
    {
        let record = record.map_err(|error| place.invalid(error.to_string()))?;
        // A record's position is that of the blank lines before it.
        let start = record
            .position()
            .map_or((0, 1), |position| (position.byte() as usize, position.line()));
        let line = titles
            + start.1
            + text[start.0..]
                .lines()
                .take_while(|line| line.is_empty() || line.starts_with('#'))
                .count() as u64;
        let (row, invalid) =
            (Row(&columns, &record), |cause: String| place.at(line).invalid(cause));
        if record
            .iter()
            .enumerate()
            .any(|(at, text)| !text.is_empty() && columns.get(at).is_none_or(String::is_empty))
        {
            return Err(invalid("the row has more fields than the header".into()));
        }
        let device = row
            .get("device")
            .or((!columns.iter().any(|name| name == "device")).then_some(router))
            .ok_or_else(|| invalid("the row has no device".into()))?;
        if known.len() == ROUTES.len() {
            let (prefix, metric, hop) = row.route().map_err(invalid)?;
            let key = (row.get("vrf").unwrap_or(DEFAULT_VRF).into(), prefix, metric);
            routes
                .entry(device.to_owned())
                .or_default()
                .entry(key)
                .or_insert((line as u32, Vec::new()))
                .1
                .push(hop);
        } else {
            let ((name, interface), vendor) =
                (row.interface().map_err(invalid)?, &mut drafts.of(device, place).vendor);
            vendor.add_interface(name, interface);
            vendor.system = vendor.system.or(Some(System::Other));
        }
    }
    for (device, own) in routes {
        let draft = drafts.of(&device, place);
        let mut tables = Tables::new(place, Rank::Text, draft);
        for ((vrf, prefix, metric), (line, hops)) in own {
            tables.add(
                &vrf,
                Entry {
                    prefix,
                    hops: &hops,
                    metric,
                    is_connected: false,
                    line,
                    text: &|| describe(prefix, &hops),
                },
            );
        }
        tables.commit(System::Other, draft);
        draft.vendor.implies_subnets = true;
    }
    Ok(())
}
