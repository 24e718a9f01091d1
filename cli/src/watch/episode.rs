//! Since when each packet has been in each loop or violation.

use std::collections::HashMap;
use std::hash::Hash;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use deltanet_engine::PacketSet;
use ipnet::{IpSubnets, Ipv4Subnets, Ipv6Subnets};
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
    /// A fault with no packets has no entry.
    standing: HashMap<Key, Stays>,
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
        self.standing.entry(key).or_default().add(packets, at);
    }

    pub fn end(&mut self, key: Key, packets: &PacketSet, at: Instant) -> Ending {
        self.ended += 1;
        let stays = self.standing.entry(key.clone()).or_default();
        let (earliest, partial) = (stays.remove(packets).unwrap_or(at), !stays.is_empty());
        if !partial {
            self.standing.remove(&key);
        }
        Ending { duration: at - earliest, partial }
    }
}

/// When each packet of one fault came in.
#[derive(Default)]
struct Stays {
    /// For IPv4 and for IPv6: the destinations whose packets all came in together.
    whole: [RangeInclusiveMap<u128, Instant>; 2],
    /// The other packets.
    partial: Vec<(PacketSet, Instant)>,
}

impl Stays {
    fn is_empty(&self) -> bool {
        self.whole.iter().all(RangeInclusiveMap::is_empty) && self.partial.is_empty()
    }

    fn add(&mut self, packets: &PacketSet, at: Instant) {
        if packets.is_partial() {
            return self.partial.push((packets.clone(), at));
        }
        packets
            .ranges()
            .map(numbers)
            .for_each(|(family, range)| self.whole[family].insert(range, at));
    }

    /// Returns when the first of `packets` came in.
    fn remove(&mut self, packets: &PacketSet) -> Option<Instant> {
        let mut times: Vec<Instant> = Vec::new();
        for (family, range) in packets.ranges().map(numbers) {
            for (stay, &since) in self.whole[family].overlapping(&range) {
                times.push(since);
                if packets.is_partial() {
                    let common = *stay.start().max(range.start())..=*stay.end().min(range.end());
                    self.partial.push((destinations(family, common), since));
                }
            }
            self.whole[family].remove(range);
        }
        self.partial.retain_mut(|(staying, since)| {
            let rest = staying.difference(packets);
            times.extend((rest != *staying).then_some(*since));
            *staying = rest;
            !staying.is_empty()
        });
        times.into_iter().min()
    }
}

fn destinations(family: usize, range: RangeInclusive<u128>) -> PacketSet {
    let (first, last) = range.into_inner();
    let prefixes: IpSubnets = match family {
        0 => Ipv4Subnets::new((first as u32).into(), (last as u32).into(), 0).into(),
        _ => Ipv6Subnets::new(first.into(), last.into(), 0).into(),
    };
    prefixes.collect()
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
    fn a_fault_stands_while_any_header_is_in_it() {
        let (zero, mut episodes) = (Instant::now(), Episodes::new());
        let at = |seconds| zero + Duration::from_secs(seconds);
        let ending = |seconds, partial| Ending { duration: Duration::from_secs(seconds), partial };
        for all in [set("0.0.0.0/0"), set("::/0"), set("10.0.0.0/8")] {
            let tcp = all.intersection(&PacketSet::matching(&"proto=tcp".parse().unwrap()));
            episodes.start("loop", &all, at(0));
            assert_eq!(episodes.end("loop", &tcp, at(5)), ending(5, true));
            episodes.start("loop", &tcp, at(7));
            assert_eq!(episodes.end("loop", &all.difference(&tcp), at(8)), ending(8, true));
            assert_eq!(episodes.end("loop", &tcp, at(9)), ending(2, false));
        }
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
