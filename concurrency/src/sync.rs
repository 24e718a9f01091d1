//! Every primitive that threads meet through. Under `--cfg loom` each is replaced by a stand-in that
//! loom can see into, and the rest of the crate is compiled unchanged.

#[cfg(loom)]
mod stand_ins;
#[cfg(not(loom))]
pub(crate) use {
    arc_swap::ArcSwap,
    crossbeam::queue::SegQueue,
    parking_lot::{Condvar, Mutex},
    std::thread::{Builder, JoinHandle, ThreadId, current},
    std::thread_local,
};
#[cfg(loom)]
pub(crate) use {
    loom::thread::{Builder, JoinHandle, ThreadId, current},
    loom::thread_local,
    stand_ins::{ArcSwap, Condvar, Mutex, SegQueue, ThreadPool, thread_pool},
};

#[cfg(not(loom))]
pub(crate) type ThreadPool = std::sync::Arc<rayon::ThreadPool>;

/// The supplied pool, or a new one. Zero threads means one for each core.
#[cfg(not(loom))]
pub(crate) fn thread_pool(
    supplied: Option<ThreadPool>,
    threads: usize,
) -> std::io::Result<ThreadPool> {
    if let Some(pool) = supplied {
        return Ok(pool);
    }
    let builder =
        rayon::ThreadPoolBuilder::new().thread_name(|index| format!("deltanet-pool-{index}"));
    builder.num_threads(threads).build().map(ThreadPool::new).map_err(std::io::Error::other)
}

/// Starts a named thread.
pub(crate) fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> std::io::Result<JoinHandle<()>> {
    let builder = Builder::new().name(name.to_owned());
    // loom's default stack is a few pages, too small for the engine.
    #[cfg(loom)]
    let builder = builder.stack_size(1 << 16);
    builder.spawn(work)
}

pub(crate) fn current_thread() -> ThreadId {
    current().id()
}

/// Whether the calling thread belongs to any rayon pool.
pub(crate) fn is_pool_worker() -> bool {
    rayon::current_thread_index().is_some()
}
