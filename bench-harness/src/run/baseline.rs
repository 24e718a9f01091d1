//! Drives a baseline.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::measurement::{Census, SweepAnswers, SweepTimes};
use super::subject::{Recorder, SINGLE_BLOCK, Subject};
use crate::baseline::{Address, Change, Links, Verifier};
use crate::trace::{Trace, blocks};

pub struct BaselineSubject<'a, A, V> {
    trace: &'a Trace,
    verifier: V,
    links: Links,
    block: Vec<Change<A>>,
}

impl<'a, A, V: Verifier<A>> BaselineSubject<'a, A, V> {
    pub fn new(trace: &'a Trace) -> Self {
        let nodes = trace.names.nodes.len();
        Self { trace, verifier: V::new(nodes), links: Links::new(nodes), block: Vec::new() }
    }
}

impl<A: Address, V: Verifier<A>> Subject for BaselineSubject<'_, A, V> {
    fn apply(&mut self, indexes: Range<u64>, recorder: &mut Recorder) -> Result<Duration> {
        let mut time = Duration::ZERO;
        for indexes in blocks(indexes, SINGLE_BLOCK) {
            self.block.clear();
            for update in self.trace.updates(indexes.clone()) {
                self.block.push(self.links.encode(update)?);
            }
            let apply = |change: &Change<A>| self.verifier.apply(change, &self.links);
            time += recorder.one_at_a_time(indexes.start, &self.block, apply);
        }
        Ok(time)
    }

    fn census(&self) -> Census {
        Census { rules: self.verifier.rules(), atoms: self.verifier.atoms(), ..Census::default() }
    }

    /// One link at a time, as in the paper's section 4.3.2.
    fn sweep(&mut self) -> Result<SweepTimes> {
        let names = &self.trace.names;
        let mut sweep =
            SweepTimes { seconds: 0.0, subgraph_seconds: None, answers: SweepAnswers::default() };
        for from in 0..names.nodes.len() as u32 {
            for exit in self.links.exits(from) {
                let start = Instant::now();
                if std::hint::black_box(self.verifier.affected_subgraph(exit.link)).is_some() {
                    *sweep.subgraph_seconds.get_or_insert(0.0) += start.elapsed().as_secs_f64();
                }
                let impact = self.verifier.fail(exit.link, &self.links);
                sweep.seconds += start.elapsed().as_secs_f64();
                sweep.answers.add(names.node(from), names.node(exit.to), impact);
            }
        }
        Ok(sweep)
    }
}
