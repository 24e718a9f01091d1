//! Since when each packet has been in each loop or violation.

use std::collections::HashMap;
use std::hash::Hash;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use deltanet_engine::PacketSet;
use rangemap::RangeInclusiveMap;

/// How some packets' stay in a fault ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ending {
    /// The longest that any of them was in it.
    pub duration: Duration,
    /// Whether other packets are still in it.
    pub partial: bool,
}

/// How often packets entered a fault and left one, and how many faults stand now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tally {
    pub started: u64,
    pub ended: u64,
    pub standing: u64,
}

/// The faults that stand, by `Key`: a loop's nodes, or a policy and its source.
pub struct Episodes<Key> {
    /// For IPv4 and for IPv6, when each address came in. A fault with no packets has no entry.
    standing: HashMap<Key, [RangeInclusiveMap<u128, Instant>; 2]>,
    started: u64,
    ended: u64,
}

impl<Key: Clone + Eq + Hash> Episodes<Key> {
    pub fn new() -> Self {
        Self { standing: HashMap::new(), started: 0, ended: 0 }
    }

    pub fn tally(&self) -> Tally {
        Tally { started: self.started, ended: self.ended, standing: self.standing.len() as u64 }
    }

    pub fn start(&mut self, key: Key, packets: &PacketSet, at: Instant) {
        self.started += 1;
        let families = self.standing.entry(key).or_default();
        packets
            .ranges()
            .map(numbers)
            .for_each(|(family, range)| families[family].insert(range, at));
    }

    pub fn end(&mut self, key: Key, packets: &PacketSet, at: Instant) -> Ending {
        self.ended += 1;
        let (families, mut earliest) = (self.standing.entry(key.clone()).or_default(), at);
        for (family, range) in packets.ranges().map(numbers) {
            earliest = families[family]
                .overlapping(&range)
                .fold(earliest, |first, (_, &since)| first.min(since));
            families[family].remove(range);
        }
        let partial = families.iter().any(|family| !family.is_empty());
        if !partial {
            self.standing.remove(&key);
        }
        Ending { duration: at - earliest, partial }
    }
}

fn numbers(range: RangeInclusive<IpAddr>) -> (usize, RangeInclusive<u128>) {
    let number = |address: &IpAddr| match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    };
    (usize::from(range.start().is_ipv6()), number(range.start())..=number(range.end()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(prefix: &str) -> PacketSet {
        prefix.parse::<ipnet::IpNet>().unwrap().into()
    }

    #[test]
    fn a_duration_belongs_to_the_packets_that_leave() {
        let (zero, mut episodes) = (Instant::now(), Episodes::new());
        let at = |seconds| zero + Duration::from_secs(seconds);
        let ending = |seconds, partial| Ending { duration: Duration::from_secs(seconds), partial };
        episodes.start("loop", &set("0.0.0.0/1"), at(0));
        episodes.start("loop", &set("128.0.0.0/1"), at(10));
        episodes.start("loop", &set("::/0"), at(20));
        episodes.start("other", &set("0.0.0.0/0"), at(25));
        assert_eq!(episodes.end("loop", &set("192.0.0.0/2"), at(30)), ending(20, true));
        assert_eq!(episodes.end("loop", &set("::/0"), at(31)), ending(11, true));
        let rest = set("0.0.0.0/0").difference(&set("192.0.0.0/2"));
        assert_eq!(episodes.end("loop", &rest, at(40)), ending(40, false));
        assert_eq!(episodes.tally(), Tally { started: 4, ended: 3, standing: 1 });

        episodes.start("loop", &set("0.0.0.0/1"), at(50));
        assert_eq!(episodes.end("loop", &set("0.0.0.0/1"), at(51)), ending(1, false));
    }
}
