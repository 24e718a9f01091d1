//! The settings of a verifier.

use std::sync::Arc;

use deltanet_engine::Check;

use crate::guard::Guard;
use crate::snapshot::Version;

/// The settings of a [`Verifier`](crate::Verifier). Apart from its guards, none of them changes a verdict.
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    pub(crate) queue_capacity: usize,
    pub(crate) version_operations: usize,
    pub(crate) check: Check,
    pub(crate) threads: usize,
    pub(crate) pool: Option<Arc<rayon::ThreadPool>>,
    pub(crate) reclaim_backlog: usize,
    pub(crate) guards: Vec<Guard>,
    pub(crate) first_version: Version,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            queue_capacity: 1024,
            version_operations: 65_536,
            check: Check::Witness,
            threads: 0,
            pool: None,
            reclaim_backlog: 4,
            guards: Vec::new(),
            first_version: Version(0),
        }
    }
}

impl Config {
    /// Adds a guard for every submission. These run in the order given, before a submission's own.
    pub fn guard(mut self, guard: Guard) -> Self {
        self.guards.push(guard);
        self
    }

    /// The version of the starting network, as after restoring a saved one: 0 by default, and at most
    /// `i64::MAX`.
    pub fn first_version(self, version: Version) -> Self {
        Self { first_version: version, ..self }
    }

    /// How many submissions may wait for the writer: at least one, and 1,024 by default. Only those
    /// that do wait take memory.
    pub fn queue_capacity(self, submissions: usize) -> Self {
        Self { queue_capacity: submissions.max(1), ..self }
    }

    /// The most operations that one version takes from the queue: 65,536 by default. More gives
    /// throughput, and fewer gives latency under load.
    ///
    /// A submission is never split, so a larger one gets a version to itself. With 1, every
    /// submission does.
    pub fn version_operations(self, operations: usize) -> Self {
        Self { version_operations: operations.max(1), ..self }
    }

    /// What receipts say about loops: [`Check::Witness`] by default. Guards work at every level.
    pub fn check(self, check: Check) -> Self {
        Self { check, ..self }
    }

    /// The size of the writer's own rayon pool. The default, 0, is rayon's:
    /// one thread for each core. Queries run on other pools, so they cannot take these workers.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Applies large changes and runs custom guards on `pool`, and starts no pool of its own.
    ///
    /// Other work on that pool can delay the writer, and must never wait for this verifier.
    pub fn pool(self, pool: Arc<rayon::ThreadPool>) -> Self {
        Self { pool: Some(pool), ..self }
    }

    /// How many replaced versions may wait for the thread that frees them: 4 by default. The writer
    /// frees any more itself, which bounds memory. With 0 there is no such thread.
    pub fn reclaim_backlog(self, versions: usize) -> Self {
        Self { reclaim_backlog: versions, ..self }
    }
}
