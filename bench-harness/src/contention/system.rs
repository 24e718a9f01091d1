//! Three ways for threads to share one engine.

use anyhow::Result;
use deltanet_concurrency::{Config, Reader, Submitter, Verifier};
use deltanet_engine::{Batch, Check, Network, Operation};
use parking_lot::{RwLock, RwLockWriteGuard};
use rayon::{ThreadPool, ThreadPoolBuilder};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    Pipeline,
    /// Readers hold the read lock for the whole query.
    Lock,
    /// Readers hold it only to clone the network: the best that a lock can do with this engine.
    LockAndClone,
}

impl Sharing {
    pub const ALL: [Self; 3] = [Self::Pipeline, Self::Lock, Self::LockAndClone];

    pub fn title(self) -> &'static str {
        match self {
            Self::Pipeline => "pipeline",
            Self::Lock => "RwLock, query under the lock",
            Self::LockAndClone => "RwLock, query on a clone",
        }
    }
}

/// A shared network. Every write gets a loop check, on a pool that queries do not use.
#[expect(clippy::large_enum_variant, reason = "only one exists at a time")]
pub enum System {
    Pipeline { verifier: Verifier, submitter: Submitter, reader: Reader },
    Lock { network: RwLock<Network>, pool: ThreadPool, clones: bool },
}

impl System {
    pub fn start(sharing: Sharing, network: Network) -> Result<Self> {
        if sharing == Sharing::Pipeline {
            let verifier = Verifier::with_config(network, Config::default().check(Check::Detect))?;
            return Ok(Self::Pipeline {
                submitter: verifier.submitter(),
                reader: verifier.reader(),
                verifier,
            });
        }
        let pool = ThreadPoolBuilder::new().build()?;
        Ok(Self::Lock {
            network: RwLock::new(network),
            pool,
            clones: sharing == Sharing::LockAndClone,
        })
    }

    /// Returns once the operation has its verdict and readers can see it.
    pub fn write(&self, operation: Operation) -> Result<()> {
        match self {
            Self::Pipeline { submitter, .. } => drop(submitter.submit(operation)?.wait()?),
            Self::Lock { network, .. } => drop(network.write().apply(&operation, Check::Detect)),
        }
        Ok(())
    }

    /// Applies batches back to back, each visible by itself.
    pub fn write_batches<'a>(&self, batches: impl Iterator<Item = &'a Batch> + Send) -> Result<()> {
        match self {
            Self::Pipeline { submitter, .. } => {
                for batch in batches {
                    submitter.submit(batch.clone())?.wait()?;
                }
            }
            Self::Lock { network, pool, .. } => {
                pool.install(|| {
                    for batch in batches {
                        let mut network = network.write();
                        network.apply_batch(batch, Check::Detect);
                        // A plain unlock lets the writer back in first, for many batches in a row.
                        RwLockWriteGuard::unlock_fair(network);
                    }
                });
            }
        }
        Ok(())
    }

    /// Calls `query` as soon as it has a consistent network.
    pub fn read<T>(&self, query: impl FnOnce(&Network) -> T) -> T {
        match self {
            Self::Pipeline { reader, .. } => query(&reader.snapshot()),
            Self::Lock { network, clones: false, .. } => query(&network.read()),
            Self::Lock { network, clones: true, .. } => {
                let clone = network.read().clone();
                query(&clone)
            }
        }
    }

    pub fn into_network(self) -> Network {
        match self {
            Self::Pipeline { verifier, .. } => verifier.shutdown().network().clone(),
            Self::Lock { network, .. } => network.into_inner(),
        }
    }
}
