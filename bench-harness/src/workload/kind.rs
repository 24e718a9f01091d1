//! The catalogue of workloads.

use clap::ValueEnum;

/// A network and what happens to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Kind {
    /// Shortest paths on Rocketfuel AS 1755, inserted and then removed
    Rf1755,
    /// The same on AS 3257
    Rf3257,
    /// The same on AS 6461
    Rf6461,
    /// The same on AS 1239
    Inet,
    /// The paper's Airtel snapshot, inserted
    Airtel,
    /// The Airtel map, with each cable failing and recovering
    AirtelLinks,
    /// The Airtel map, with each pair of cables failing and recovering
    AirtelPairs,
    /// A ring of four switches, inserted
    Ring,
    /// The Stanford backbone with VLAN flooding, inserted and then removed
    Stanford,
    /// IPv6 prefixes on AS 1755, inserted and then removed
    Ipv6,
    /// A k = 48 fat tree with ECMP, inserted and then removed
    FatTree,
    /// A default route that flaps over a full table, on the ring; only the flaps are timed
    Flap,
    /// 10,000 nodes with each prefix on 10, inserted and then removed
    Sparse,
}

/// A Rocketfuel map, and the size of its connected part.
#[derive(Clone, Copy, Debug)]
pub struct Map {
    pub system: u32,
    pub routers: u32,
    pub cables: usize,
}

impl Kind {
    /// The paper's synthetic data sets.
    pub const ROCKETFUEL: [Self; 4] = [Self::Rf1755, Self::Rf3257, Self::Rf6461, Self::Inet];

    pub fn map(self) -> Option<Map> {
        match self {
            Self::Rf1755 | Self::Ipv6 => Some(Map { system: 1755, routers: 87, cables: 161 }),
            Self::Rf3257 => Some(Map { system: 3257, routers: 161, cables: 328 }),
            Self::Rf6461 => Some(Map { system: 6461, routers: 138, cables: 372 }),
            Self::Inet => Some(Map { system: 1239, routers: 315, cables: 972 }),
            _ => None,
        }
    }

    /// The number of prefixes at full size. On the Rocketfuel maps it gives the paper's rule counts.
    pub fn full_prefixes(self) -> u32 {
        match self {
            Self::Rf1755 => 392_000,
            Self::Rf3257 => 465_581,
            Self::Rf6461 => 547_488,
            Self::Inet => 397_241,
            Self::Airtel => 1_400,
            Self::AirtelLinks | Self::AirtelPairs => 1_600,
            Self::Ring => 280_000,
            Self::Stanford => 1_581,
            Self::Ipv6 => 27_693,
            Self::FatTree => 1_152,
            Self::Flap => 606_138,
            Self::Sparse => 100_000,
        }
    }

    /// Roughly how many rules a prefix has in the full table.
    pub fn rules_per_prefix(self) -> u64 {
        match self {
            Self::Airtel | Self::AirtelLinks | Self::AirtelPairs => 30,
            Self::Ring | Self::Flap => 4,
            Self::Stanford => 12,
            Self::FatTree => 2_880,
            Self::Sparse => 10,
            _ => self.map().map_or(0, |map| u64::from(map.routers) - 1),
        }
    }

    /// Whether every rule has one next hop, so that the baselines can express it.
    pub fn has_single_hops(self) -> bool {
        !matches!(self, Self::Stanford | Self::FatTree)
    }

    /// Whether the priorities and the order of insertion can be chosen.
    pub fn is_table(self) -> bool {
        !matches!(self, Self::Airtel | Self::AirtelLinks | Self::AirtelPairs | Self::Stanford)
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Rf1755 => "RF 1755",
            Self::Rf3257 => "RF 3257",
            Self::Rf6461 => "RF 6461",
            Self::Inet => "INET",
            Self::Airtel => "Airtel snapshot",
            Self::AirtelLinks => "Airtel, each link fails",
            Self::AirtelPairs => "Airtel, each pair fails",
            Self::Ring => "4-switch ring",
            Self::Stanford => "Stanford",
            Self::Ipv6 => "IPv6 on RF 1755",
            Self::FatTree => "Fat tree, k = 48",
            Self::Flap => "Flapping default route",
            Self::Sparse => "10,000 nodes",
        }
    }

    /// What is real and what is generated.
    pub fn origin(self, has_data: bool) -> &'static str {
        match self {
            Self::FatTree => "generated",
            _ if !has_data => "generated stand-in",
            Self::Airtel | Self::Stanford => "real",
            Self::Ring | Self::Flap | Self::Sparse => "generated from real prefixes",
            _ => "generated from a real map and real prefixes",
        }
    }
}
