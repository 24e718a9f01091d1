//! What one process measures.

use std::fmt;

use clap::{Args, ValueEnum, value_parser};

use crate::value_name::value_name;
use crate::workload::Workload;

pub const DEFAULT_BATCH: u64 = 1 << 20;

/// A verifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum System {
    /// This project's
    Engine,
    /// The paper's algorithm
    DeltaNet,
    /// The paper's re-implementation of Veriflow
    VeriflowRi,
}

impl System {
    pub const BASELINES: [Self; 2] = [Self::DeltaNet, Self::VeriflowRi];
    pub const ALL: [Self; 3] = [Self::Engine, Self::DeltaNet, Self::VeriflowRi];

    pub fn title(self) -> &'static str {
        match self {
            Self::Engine => "Engine",
            Self::DeltaNet => "Delta-net",
            Self::VeriflowRi => "Veriflow-RI",
        }
    }
}

/// How operations reach a verifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Mode {
    /// One at a time
    Single,
    /// One at a time, reading the clock around each
    Latency,
    /// In batches (engine only)
    Batch,
    /// In batches, with each version kept until the next exists (engine only)
    Kept,
    /// Through the concurrent pipeline, one published version a batch (engine only)
    Pipeline,
    /// From a file, by the whole `deltanet replay --summary` process (engine only)
    Process,
}

/// One system on one workload in one mode.
#[derive(Args, Clone, Copy, Debug, PartialEq, Eq)]
pub struct Job {
    #[command(flatten)]
    pub workload: Workload,
    /// The verifier to measure
    #[arg(long, default_value = "engine")]
    pub system: System,
    /// How operations reach it
    #[arg(long, default_value = "single")]
    pub mode: Mode,
    /// Operations in a batch [default: 1048576; kept: 65536; pipeline: 1024]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1 << 26))]
    pub batch: Option<u64>,
    /// The engine's worker threads; the baselines have one, and the process mode its own default
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: u16,
    /// In the pipeline mode, threads that each hold a snapshot and renew it every millisecond
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(..=1024))]
    pub readers: u16,
    /// In the engine's latency mode, time one block of 65,536 operations in N, and batch the rest
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    pub sample: u16,
    /// Once the tables are full, fail each directed link and check for loops
    #[arg(long)]
    pub sweep: bool,
    /// Have the engine answer that sweep one link at a time, as the baselines do, with brief what-ifs
    #[arg(long, requires = "sweep")]
    pub by_link: bool,
}

impl Job {
    /// A job with the command line's defaults.
    pub fn new(workload: Workload, system: System, mode: Mode) -> Self {
        Self {
            workload,
            system,
            mode,
            batch: None,
            threads: 2,
            readers: 1,
            sample: 1,
            sweep: false,
            by_link: false,
        }
    }

    pub fn batch(&self) -> u64 {
        self.batch.unwrap_or(match self.mode {
            Mode::Kept => 1 << 16,
            Mode::Pipeline => 1 << 10,
            _ => DEFAULT_BATCH,
        })
    }

    /// The flags that select this job.
    pub fn arguments(&self) -> Vec<String> {
        let mut arguments = self.workload.arguments();
        arguments.extend([
            format!("--system={}", value_name(&self.system)),
            format!("--mode={}", value_name(&self.mode)),
            format!("--threads={}", self.threads),
            format!("--readers={}", self.readers),
            format!("--sample={}", self.sample),
        ]);
        arguments.extend(self.batch.map(|batch| format!("--batch={batch}")));
        arguments.extend(self.sweep.then(|| "--sweep".to_owned()));
        arguments.extend(self.by_link.then(|| "--by-link".to_owned()));
        arguments
    }
}

/// Equal exactly for jobs that measure the same, and fit for a file name.
impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.workload, value_name(&self.system), value_name(&self.mode))?;
        match self.mode {
            Mode::Batch | Mode::Kept => write!(f, "-{}", self.batch())?,
            Mode::Pipeline => write!(f, "-{}.readers-{}", self.batch(), self.readers)?,
            Mode::Latency if self.sample > 1 => write!(f, ".sample-{}", self.sample)?,
            Mode::Single | Mode::Latency | Mode::Process => {}
        }
        if self.system == System::Engine && self.mode != Mode::Process {
            write!(f, ".threads-{}", self.threads)?;
        }
        f.write_str(if self.sweep { ".sweep" } else { "" })?;
        f.write_str(if self.by_link { "-by-link" } else { "" })
    }
}
