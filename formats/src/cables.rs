//! The cable list that goes with a folder of routers or switches: `device port device port` a line.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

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
            let Some((a, b)) = parse(line) else { return Err(place.invalid(expected())) };
            if a == b {
                return Err(
                    place.invalid(format!("the cable joins {} to itself", quote(&a.to_string())))
                );
            }
            if self.ends.len() > limits::CABLES {
                return Err(place.limit(format!("the list has over {} ports", limits::CABLES)));
            }
            for (from, to) in [(a.clone(), b.clone()), (b, a)] {
                let end = self
                    .ends
                    .entry(from)
                    .or_insert_with(|| End { peers: Vec::new(), place: place.clone() });
                if end.peers.len() >= limits::NEXT_HOPS {
                    return Err(
                        place.limit(format!("a port has more than {} cables", limits::NEXT_HOPS))
                    );
                }
                if !end.peers.contains(&to) {
                    end.peers.push(to);
                    end.place = place.clone();
                }
            }
        }
        Ok(())
    }

    pub fn peers(&self, device: &str, port: &str) -> &[Port] {
        self.ends.get(&Port::new(device, port)).map_or(&[], |end| &end.peers)
    }

    pub fn ends(&self) -> impl Iterator<Item = (&Port, &End)> {
        self.ends.iter()
    }
}

fn parse(line: &str) -> Option<(Port, Port)> {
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
    match fields[..] {
        [a, a_port, b, b_port] => Some((Port::new(a, a_port), Port::new(b, b_port))),
        [a, b] => joined(a).zip(joined(b)),
        _ => None,
    }
}
