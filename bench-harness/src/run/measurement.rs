//! What one process reports.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::baseline::Impact;
use crate::shuffle::{mix, mix_text};

/// The result of one run of a job.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Measurement {
    pub job: String,
    /// What is real in the workload and what is generated.
    pub origin: String,
    /// How many operations were timed.
    pub operations: u64,
    /// Time over operations: the inverse of a rate, and not a latency. The latency mode has none.
    pub ns_per_operation: Option<f64>,
    /// The same for the operations that fill the tables.
    pub load_ns_per_operation: Option<f64>,
    /// The same for those that follow.
    pub change_ns_per_operation: Option<f64>,
    pub verdicts: Verdicts,
    /// The network when its tables are full.
    pub census: Option<Census>,
    /// The peak resident memory of the whole process, where the system tells it.
    pub peak_bytes: Option<u64>,
    pub latency: Option<Latency>,
    pub sweep: Option<SweepTimes>,
    /// How many versions the pipeline published.
    pub versions: Option<u64>,
    /// From start to end, generation included.
    pub wall_seconds: f64,
    /// Seconds since 1970.
    pub finished_at: u64,
}

impl Measurement {
    pub fn bytes_per_rule(&self) -> Option<f64> {
        Some(self.peak_bytes? as f64 / self.census?.rules as f64)
    }
}

/// The set of operations that introduce a loop.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq, Serialize)]
pub struct Verdicts {
    pub looping: u64,
    /// The sum of a hash of each index. The process mode prints only the count.
    pub digest: Option<u64>,
}

impl Verdicts {
    pub const NONE_LOOPING: Self = Self { looping: 0, digest: Some(0) };

    pub fn add(&mut self, index: u64) {
        self.looping += 1;
        self.digest = self.digest.map(|digest| digest.wrapping_add(mix(index)));
    }
}

/// The size of a network, as far as a system keeps count.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub struct Census {
    pub rules: u64,
    pub atoms: Option<u64>,
    pub nodes: Option<u64>,
    pub links: Option<u64>,
}

/// The time of single operations, with one reading of the clock in each.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Latency {
    pub samples: u64,
    pub median_ns: u64,
    pub mean_ns: f64,
    pub p99_ns: u64,
    pub p999_ns: u64,
    pub max_ns: u64,
    pub share_under_250_us: f64,
    /// Nanoseconds, and the share of operations that took no longer.
    pub cdf: Vec<(u64, f64)>,
}

impl Latency {
    pub fn of(histogram: &Histogram<u64>) -> Self {
        let hundredths = (0..100).map(|hundredth| f64::from(hundredth) / 100.0);
        let shares = hundredths.chain([0.995, 0.999, 0.9999]);
        Self {
            samples: histogram.len(),
            median_ns: histogram.value_at_quantile(0.5),
            mean_ns: histogram.mean(),
            p99_ns: histogram.value_at_quantile(0.99),
            p999_ns: histogram.value_at_quantile(0.999),
            max_ns: histogram.max(),
            share_under_250_us: histogram.quantile_below(249_999),
            cdf: shares.map(|share| (histogram.value_at_quantile(share), share)).collect(),
        }
    }
}

/// The failure of each directed link.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct SweepTimes {
    /// For all links, loop checks included.
    pub seconds: f64,
    /// The part spent on affected subgraphs, for the system that builds them.
    pub subgraph_seconds: Option<f64>,
    pub answers: SweepAnswers,
}

/// The answers for the links that carry packets.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq, Serialize)]
pub struct SweepAnswers {
    pub links: u64,
    /// How many of them strand packets.
    pub stranding: u64,
    /// How many of them cause loops.
    pub looping: u64,
    /// The sum of a hash of each link's names and its three address counts.
    pub digest: u64,
}

impl SweepAnswers {
    pub fn add(&mut self, from: &str, to: &str, impact: Impact) {
        let Impact { affected, stranded, looping } = impact;
        if affected > 0 {
            self.links += 1;
            self.stranding += u64::from(stranded > 0);
            self.looping += u64::from(looping > 0);
            let answer = format!("{from},{to},{affected},{stranded},{looping}");
            self.digest = self.digest.wrapping_add(mix_text(&answer));
        }
    }
}
