//! Maps of routers, and shortest paths across them.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::shuffle::Draws;

/// Two routers that are joined, the lower index first.
pub type Cable = (u32, u32);

/// One direction of a cable, between named routers.
#[derive(Clone, Debug)]
pub struct Edge {
    pub from: String,
    pub to: String,
    pub weight: u64,
}

#[derive(Clone, Copy, Debug)]
struct Arrival {
    from: u32,
    weight: u64,
}

/// A weighted graph in which every router can reach every other.
#[derive(Clone, Debug)]
pub struct Topology {
    /// Sorted.
    pub names: Vec<String>,
    arrivals: Vec<Vec<Arrival>>,
}

impl Topology {
    /// The connected part of `edges` that holds most of the routers.
    pub fn new(edges: &[Edge]) -> Result<Self> {
        let whole = Self::index(edges);
        for egress in 0..whole.len() {
            let hops = whole.next_hops(egress, &[]);
            if 2 * (hops.iter().flatten().count() + 1) <= hops.len() {
                continue;
            }
            let inside = |name: &String| {
                let found = whole.names.binary_search(name);
                found.is_ok_and(|router| router == egress as usize || hops[router].is_some())
            };
            let kept = edges.iter().filter(|edge| inside(&edge.from) && inside(&edge.to));
            return Ok(Self::index(&kept.cloned().collect::<Vec<_>>()));
        }
        bail!("expected a map in which most routers are connected")
    }

    /// Reads a Rocketfuel map: `from to weight` on each line.
    pub fn rocketfuel(path: &Path) -> Result<Self> {
        let place = path.display();
        let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {place}"))?;
        let edges = text.lines().zip(1..).map(|(line, number)| {
            rocketfuel_edge(line).with_context(|| {
                format!("{place}:{number}: expected `from to weight`, found {line:?}")
            })
        });
        Self::new(&edges.collect::<Result<Vec<_>>>()?).with_context(|| place.to_string())
    }

    /// A random tree, with further random cables up to the number asked for.
    pub fn stand_in(routers: u32, cables: usize, seed: u64) -> Self {
        let draws = Draws::new(seed, "topology");
        let mut chosen = BTreeSet::new();
        for attempt in 0.. {
            if chosen.len() >= cables {
                break;
            }
            let high = 1 + attempt % (routers - 1);
            chosen.insert((draws.below(attempt.into(), high), high));
        }
        Self::of_cables(chosen)
    }

    pub fn ring(routers: u32) -> Self {
        Self::of_cables((1..routers).map(|high| (high - 1, high)).chain([(0, routers - 1)]))
    }

    fn of_cables(cables: impl IntoIterator<Item = Cable>) -> Self {
        let edge = |from, to| Edge { from: format!("s{from}"), to: format!("s{to}"), weight: 1 };
        let edges = cables.into_iter().flat_map(|(low, high)| [edge(low, high), edge(high, low)]);
        Self::index(&edges.collect::<Vec<_>>())
    }

    fn index(edges: &[Edge]) -> Self {
        let names: BTreeSet<&String> =
            edges.iter().flat_map(|edge| [&edge.from, &edge.to]).collect();
        let names: Vec<String> = names.into_iter().cloned().collect();
        let router = |name: &String| names.partition_point(|other| other < name);
        let mut arrivals = vec![Vec::new(); names.len()];
        for Edge { from, to, weight } in edges {
            arrivals[router(to)].push(Arrival { from: router(from) as u32, weight: *weight });
        }
        Self { names, arrivals }
    }

    /// The number of routers.
    pub fn len(&self) -> u32 {
        self.names.len() as u32
    }

    /// Sorted.
    pub fn cables(&self) -> Vec<Cable> {
        let cables = (0..)
            .zip(&self.arrivals)
            .flat_map(|(to, arrivals)| arrivals.iter().map(move |arrival| cable(arrival.from, to)));
        cables.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Each router's next hop on a shortest path to `egress` that avoids the cables in `down`.
    /// The egress has none, and nor has a router that is cut off.
    pub fn next_hops(&self, egress: u32, down: &[Cable]) -> Vec<Option<u32>> {
        let mut hops = vec![None; self.names.len()];
        let mut distances = vec![u64::MAX; self.names.len()];
        distances[egress as usize] = 0;
        let mut frontier = BinaryHeap::from([Reverse((0_u64, egress))]);
        while let Some(Reverse((distance, router))) = frontier.pop() {
            for &Arrival { from, weight } in &self.arrivals[router as usize] {
                let through = distance.saturating_add(weight);
                if through < distances[from as usize] && !down.contains(&cable(from, router)) {
                    distances[from as usize] = through;
                    hops[from as usize] = Some(router);
                    frontier.push(Reverse((through, from)));
                }
            }
        }
        hops
    }
}

fn cable(one: u32, other: u32) -> Cable {
    (one.min(other), one.max(other))
}

fn rocketfuel_edge(line: &str) -> Option<Edge> {
    let [from, to, weight] = line.split_whitespace().collect::<Vec<_>>()[..] else { return None };
    let weight = weight.parse::<f64>().ok().filter(|weight| *weight > 0.0)?;
    Some(Edge { from: plain(from), to: plain(to), weight: (weight * 1000.0).ceil() as u64 })
}

/// Turns `New+York,+NY239` into `New-York-NY239`, which Delta-net text can hold unquoted.
fn plain(name: &str) -> String {
    name.split([',', '+']).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Topology> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, text)?;
        Topology::rocketfuel(file.path())
    }

    #[test]
    fn paths_follow_weights_and_avoid_failed_cables() {
        let map = read("a b 1\nb a 1\nb c 1.5\nc b 1.5\na c 3\nc a 3\n").unwrap();
        assert_eq!(map.next_hops(2, &[]), [Some(1), Some(2), None]);
        assert_eq!(map.next_hops(2, &[(1, 2)]), [Some(2), Some(0), None]);
        assert_eq!(map.next_hops(2, &[(1, 2), (0, 2)]), [None, None, None]);
    }

    #[test]
    fn a_map_keeps_its_main_part_under_plain_names() {
        let map = read("A B 1\nB A 1\nx y 1\ny x 1\ny Old+Town,+Z9 1\nOld+Town,+Z9 y 1\n").unwrap();
        assert_eq!(map.names, ["Old-Town-Z9", "x", "y"]);
    }

    #[test]
    fn a_bad_line_is_named() {
        let error = read("a b 1\nb a heavy\n").unwrap_err().to_string();
        assert!(error.contains(":2: expected `from to weight`"), "{error}");
    }

    #[test]
    fn a_stand_in_is_connected_and_of_the_size_asked_for() {
        let map = Topology::stand_in(87, 161, 3);
        assert_eq!((map.len(), map.cables().len()), (87, 161));
        assert_eq!(map.next_hops(5, &[]).iter().flatten().count(), 86);
    }
}
