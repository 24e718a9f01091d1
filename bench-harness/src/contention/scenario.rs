//! What is timed, and what the other threads do meanwhile.

use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use deltanet_engine::{Batch, Operation, PacketSet};
use hdrhistogram::Histogram;

use super::system::System;

const BATCH: usize = 1024;
/// Between two samples, so that they spread over the other thread's whole cycle. Back to back, they
/// would keep that thread from the lock and then find it free.
const PAUSE: Duration = Duration::from_micros(100);

#[derive(Clone, Copy, Debug)]
pub enum Scenario {
    LoneWriter,
    WriterBesideQueries,
    SnapshotBesideWriter,
}

impl Scenario {
    pub const ALL: [Self; 3] =
        [Self::LoneWriter, Self::WriterBesideQueries, Self::SnapshotBesideWriter];

    pub fn title(self) -> &'static str {
        match self {
            Self::LoneWriter => "Submission to receipt, no reader",
            Self::WriterBesideQueries => "Submission to receipt, a reader checking loops",
            Self::SnapshotBesideWriter => "Snapshot, a busy writer",
        }
    }

    /// Takes samples in nanoseconds for `time`, going round `churn`.
    pub fn measure(
        self,
        system: &System,
        churn: &[Operation],
        time: Duration,
    ) -> Result<Histogram<u64>> {
        let writes = || {
            let mut operations = churn.iter().cycle().cloned();
            sample(time, || {
                let operation = operations.next().expect("the churn is not empty");
                let start = Instant::now();
                system.write(operation).map(|()| start.elapsed())
            })
        };
        match self {
            Self::LoneWriter => writes(),
            Self::WriterBesideQueries => beside(|done| check_loops(system, churn, done), writes),
            Self::SnapshotBesideWriter => {
                let batches: Vec<Batch> =
                    churn.chunks(BATCH).map(|part| part.iter().cloned().collect()).collect();
                let write = |done: &AtomicBool| {
                    system.write_batches(
                        batches.iter().cycle().take_while(|_| !done.load(Ordering::Relaxed)),
                    )
                };
                beside(write, || sample(time, || Ok(time_snapshot(system))))
            }
        }
    }
}

fn time_snapshot(system: &System) -> Duration {
    let start = Instant::now();
    system.read(|_| start.elapsed())
}

/// Checks one /8 after another for loops, without a break.
fn check_loops(system: &System, churn: &[Operation], done: &AtomicBool) -> Result<()> {
    for operation in churn.iter().cycle().take_while(|_| !done.load(Ordering::Relaxed)) {
        let packets =
            PacketSet::from(ipnet::IpNet::new(operation.rule().prefix().addr(), 8)?.trunc());
        black_box(system.read(|network| network.query().within(packets).loops()));
    }
    Ok(())
}

fn sample(time: Duration, mut once: impl FnMut() -> Result<Duration>) -> Result<Histogram<u64>> {
    let (mut histogram, start) = (Histogram::new(3)?, Instant::now());
    while histogram.is_empty() || start.elapsed() < time {
        thread::sleep(PAUSE);
        histogram.record(once()?.as_nanos().try_into()?)?;
    }
    Ok(histogram)
}

/// Runs `background` on another thread until `foreground` is done.
fn beside<T>(
    background: impl FnOnce(&AtomicBool) -> Result<()> + Send,
    foreground: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let background = scope.spawn(|| background(&done));
        let result = foreground();
        done.store(true, Ordering::Relaxed);
        background.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        result
    })
}
