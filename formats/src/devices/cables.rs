//! The cable list that goes with a folder of routers or switches.
//!
//! A line is `device port device port`. In place of the second end, `-` stands for machines that were not
//! captured. Prefixes after the ends say which destinations the first end sends to the second, on a tunnel
//! with several peers.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use crate::decode::Lines;
use crate::devices::Port;
use crate::error::{Error, Place, quote};
use crate::limits;

/// Cables, each usable in both directions.
#[derive(Debug, Default)]
pub(crate) struct Cables {
    ends: BTreeMap<Port, End>,
}

/// What is plugged into one port.
#[derive(Debug)]
pub(crate) struct End {
    pub peers: Vec<Port>,
    /// Whether machines that were not captured are on the link.
    pub has_strangers: bool,
    /// The destinations that go to each peer, or to a stranger.
    pub shares: Vec<(IpNet, Option<Port>)>,
    /// The last line that adds a peer.
    pub place: Place,
}

impl Cables {
    pub fn is_list(path: &Path) -> bool {
        path.file_name().is_some_and(|name| {
            ["cables", "cables.txt", "cables.csv"].iter().any(|list| name == *list)
        })
    }

    /// Reads every cable list among `files`.
    pub fn among(files: &[PathBuf]) -> Result<Self, Error> {
        let mut cables = Self::default();
        files.iter().filter(|file| Self::is_list(file)).try_for_each(|file| cables.read(file))?;
        Ok(cables)
    }

    pub fn read(&mut self, path: &Path) -> Result<(), Error> {
        let mut lines = Lines::open(path)?;
        while let Some((place, line)) = lines.next_line()? {
            let expected = || format!("expected `device port device port`, found {}", quote(line));
            let Some((a, b, prefixes)) = parse(line) else { return Err(place.invalid(expected())) };
            if Some(&a) == b.as_ref() {
                return Err(
                    place.invalid(format!("the cable joins {} to itself", quote(&a.to_string())))
                );
            }
            if self.ends.len() > limits::CABLES {
                return Err(place.limit(format!("the list has over {} ports", limits::CABLES)));
            }
            let near = self.end(&a, &place);
            near.has_strangers |= b.is_none();
            near.shares.extend(prefixes.into_iter().map(|prefix| (prefix.trunc(), b.clone())));
            b.iter().try_for_each(|b| self.add(&a, b, &place))?;
        }
        Ok(())
    }

    pub fn add(&mut self, a: &Port, b: &Port, place: &Place) -> Result<(), Error> {
        for (from, to) in [(a, b), (b, a)] {
            let end = self.end(from, place);
            if end.peers.len() >= limits::NEXT_HOPS {
                return Err(
                    place.limit(format!("a port has more than {} cables", limits::NEXT_HOPS))
                );
            }
            if !end.peers.contains(to) {
                end.peers.push(to.clone());
                end.place = place.clone();
            }
        }
        Ok(())
    }

    /// Lists `port`, with no cable if it has none yet.
    pub fn end(&mut self, port: &Port, place: &Place) -> &mut End {
        self.ends.entry(port.clone()).or_insert_with(|| End {
            peers: Vec::new(),
            has_strangers: false,
            shares: Vec::new(),
            place: place.clone(),
        })
    }

    pub fn ends(&self) -> impl Iterator<Item = (&Port, &End)> {
        self.ends.iter()
    }
}

fn parse(line: &str) -> Option<(Port, Option<Port>, Vec<IpNet>)> {
    let fields = line.split([' ', '\t', ',', ';']).map(|field| field.trim_matches('"'));
    let fields: Vec<_> = fields
        .filter(|field| !field.is_empty())
        .take_while(|field| !field.starts_with('#'))
        .collect();
    let joined = |text: &str| {
        let (device, port) =
            text.split_once(':').filter(|(device, port)| !device.is_empty() && !port.is_empty())?;
        Some(Port::new(device, port))
    };
    let mut prefixes: Vec<IpNet> =
        fields.iter().rev().map_while(|field| field.parse().ok()).collect();
    prefixes.reverse();
    let (a, b) = match fields[..fields.len() - prefixes.len()] {
        [a, a_port, "-"] | [a, a_port, "-", "-"] => (Port::new(a, a_port), None),
        [a, a_port, b, b_port] => (Port::new(a, a_port), Some(Port::new(b, b_port))),
        [a, "-"] => (joined(a)?, None),
        [a, b] => (joined(a)?, Some(joined(b)?)),
        _ => return None,
    };
    Some((a, b, prefixes))
}
