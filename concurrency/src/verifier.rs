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
#[must_use = "dropping the verifier shuts it down"]
pub struct Verifier {
    writer: Arc<Writer>,
    pool: ThreadPool,
    thread: Option<JoinHandle<()>>,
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
    ///
    /// # Errors
    ///
    /// Also if [`Config::first_version`] is too high.
    pub fn with_config(network: Network, mut config: Config) -> io::Result<Self> {
        let (first, most) = (config.first_version, Version::HIGHEST_START);
        if first > most {
            let message = format!("the first version is {first}; expected at most {most}");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let owns_pool = config.pool.is_none();
        let pool = sync::thread_pool(config.pool.take(), config.threads)?;
        let reclaimer = Reclaimer::start(config.reclaim_backlog)?;
        let writer = Arc::new(Writer {
            queue: Queue::new(config.queue_capacity),
            board: Arc::new(Board::new(Snapshot::new(first, network))),
            metrics: Mutex::new(Metrics::default()),
            reclaimer: Mutex::new(Some(reclaimer)),
            owns_pool,
            config,
        });
        let (running, workers) = (Arc::clone(&writer), pool.clone());
        let thread = Some(sync::spawn("deltanet-writer", move || running.run(&workers))?);
        Ok(Self { writer, pool, thread })
    }

    /// A handle for submitting changes.
    pub fn submitter(&self) -> Submitter {
        Submitter::new(Arc::clone(&self.writer))
    }

    /// A handle for taking snapshots and subscribing.
    pub fn reader(&self) -> Reader {
        Reader::new(Arc::clone(&self.writer.board))
    }

    /// The counters as they stand. Never waits for a commit.
    pub fn metrics(&self) -> Metrics {
        let counters = *self.writer.metrics.lock();
        Metrics { queue_depth: self.writer.queue.waiting().jobs, ..counters }
    }

    /// Closes the queue, blocks until everything that it accepted is committed or refused, and
    /// returns the last version. A call already blocked on a full queue still gets in.
    ///
    /// On the writer or its pool, as in a guard or a waker, waiting could deadlock. There it returns the
    /// newest version at once, and the writer finishes by itself.
    pub fn shutdown(self) -> Snapshot {
        let reader = self.reader();
        drop(self);
        reader.snapshot()
    }
}

impl Drop for Verifier {
    fn drop(&mut self) {
        let has_turn = self.writer.queue.close();
        if let Some(thread) = self.thread.take()
            && !has_turn
            && self.pool.current_thread_index().is_none()
        {
            drop(thread.join());
        }
    }
}
