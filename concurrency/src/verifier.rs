//! The owner's role: starting the writer and shutting it down.

use std::io;
use std::sync::Arc;

use deltanet_engine::Network;

use crate::board::Board;
use crate::config::Config;
use crate::metrics::Metrics;
use crate::queue::Queue;
use crate::reader::Reader;
use crate::reclaimer::Reclaimer;
use crate::snapshot::{Snapshot, Version};
use crate::submitter::Submitter;
use crate::sync::{self, JoinHandle, Mutex, ThreadPool};
use crate::writer::Writer;

/// A running writer. Dropping it [shuts it down](Self::shutdown).
#[derive(Debug)]
pub struct Verifier {
    queue: Arc<Queue>,
    board: Arc<Board>,
    metrics: Arc<Mutex<Metrics>>,
    pool: ThreadPool,
    writer: Option<JoinHandle<()>>,
}

impl Verifier {
    /// Starts a writer with the default [`Config`], and publishes `network` as version 0.
    ///
    /// # Errors
    ///
    /// If the system refuses to start a thread.
    pub fn start(network: Network) -> io::Result<Self> {
        Self::with_config(network, Config::default())
    }

    /// Like [`start`](Self::start), with other settings.
    pub fn with_config(network: Network, config: Config) -> io::Result<Self> {
        let queue = Arc::new(Queue::new(config.queue_capacity));
        let board = Arc::new(Board::new(Snapshot::new(Version(0), network)));
        let metrics = Arc::new(Mutex::new(Metrics::default()));
        let owns_pool = config.pool.is_none();
        let pool = sync::thread_pool(config.pool, config.threads)?;
        let writer = Writer {
            queue: Arc::clone(&queue),
            board: Arc::clone(&board),
            metrics: Arc::clone(&metrics),
            reclaimer: Reclaimer::start(config.reclaim_backlog)?,
            check: config.check,
            version_operations: config.version_operations,
        };
        let workers = pool.clone();
        // Living inside its own pool saves the writer two thread switches a version. In a supplied
        // pool it would hold a worker while idle, so there it enters for each version.
        let run = move || {
            if owns_pool { workers.install(|| writer.run(&workers)) } else { writer.run(&workers) }
        };
        let writer = Some(sync::spawn("deltanet-writer", run)?);
        Ok(Self { queue, board, metrics, pool, writer })
    }

    /// A handle for submitting changes.
    pub fn submitter(&self) -> Submitter {
        Submitter::new(Arc::clone(&self.queue))
    }

    /// A handle for taking snapshots and subscribing.
    pub fn reader(&self) -> Reader {
        Reader::new(Arc::clone(&self.board))
    }

    /// The counters as they stand. Never waits for a commit.
    pub fn metrics(&self) -> Metrics {
        let counters = *self.metrics.lock();
        Metrics { queue_depth: self.queue.depth(), ..counters }
    }

    /// Closes the queue, blocks until everything that it accepted is committed or refused, and
    /// returns the last version. A call already blocked on a full queue still gets in.
    ///
    /// On a thread of the writer's pool, as in a guard, waiting could deadlock. There it returns the
    /// newest version at once, and the writer finishes by itself.
    pub fn shutdown(self) -> Snapshot {
        let reader = self.reader();
        drop(self);
        reader.snapshot()
    }
}

impl Drop for Verifier {
    fn drop(&mut self) {
        self.queue.close();
        if let Some(writer) = self.writer.take()
            && self.pool.current_thread_index().is_none()
        {
            drop(writer.join());
        }
    }
}
