//! Collects what a reader of devices finds, under the one rule for what cannot be modelled.

use std::collections::VecDeque;
use std::fmt::Display;

use deltanet_engine::{Batch, Operation, PacketSet, Rule};

use crate::devices::{AnyValue, Devices, Samples, Unknown};
use crate::error::{Error, Notice, Place};
use crate::limits;
use crate::stream::chunk::Chunk;
use crate::stream::doubt::Doubt;
use crate::stream::options::Options;

/// A chunk is closed once it has this many operations.
pub(crate) const CHUNK_OPERATIONS: usize = 1 << 15;

/// Skipped entries past this many are counted without a notice each.
const LISTED_SKIPS: u64 = 100;

/// The changes and notices of a folder, cut into chunks.
pub(crate) struct Import {
    options: Options,
    chunks: VecDeque<Chunk>,
    skipped: u64,
    doubts: Vec<Doubt>,
}

impl Import {
    pub fn new(options: &Options) -> Self {
        Self { options: options.clone(), chunks: VecDeque::new(), skipped: 0, doubts: Vec::new() }
    }

    /// Adds one atomic change.
    pub fn push(&mut self, place: &Place, operations: &[Operation]) {
        let line = place.line().unwrap_or(1);
        if line <= self.options.last_line && !operations.is_empty() {
            self.chunk(place).push_change(line, operations);
        }
    }

    /// Adds one atomic change that inserts `rules`.
    pub fn insert(&mut self, place: &Place, rules: Vec<Rule>) {
        self.push(place, &rules.into_iter().map(Operation::Insert).collect::<Vec<_>>());
    }

    /// Adds the rules of nodes that write any value. Call it when all other rules are in, since those decide which
    /// values differ.
    pub fn write_any_values(&mut self, place: &Place, all: &[AnyValue], devices: &mut Devices) {
        if all.is_empty() {
            return;
        }
        let mut samples = Samples::default();
        all.iter().for_each(|any| _ = samples.watch(any));
        for operation in self.chunks.iter().flat_map(|chunk| chunk.batch.iter()) {
            samples.observe(operation.rule());
        }
        for any in all {
            let rules = samples.rules(any).unwrap_or_else(|| {
                let at = devices.unknown(&any.node).map_or(place, Unknown::place);
                let message = format!(
                    "any value may be written to {}, and the rules tell over {} kinds of value apart; only the packet's own is followed",
                    any.field,
                    limits::NEXT_HOPS
                );
                let device = devices.device_of(any.node.as_str()).unwrap_or_default();
                self.doubt(at.notice(message), device, PacketSet::all());
                vec![Rule::new(&any.node, any.everything, any.next.clone())]
            });
            rules.iter().for_each(|rule| devices.add_relay(&any.node, rule.node()));
            self.insert(place, rules);
        }
        devices.samples.push(samples.into());
    }

    /// Refuses an entry that cannot be modelled, or skips it if the user asked for that.
    pub fn unsupported(&mut self, place: &Place, what: impl Display) -> Result<(), Error> {
        if !self.options.skip_unsupported {
            let error = place.unsupported(format!("{what} cannot be modelled"));
            return Err(error.settled_by("skip_unsupported"));
        }
        self.skipped += 1;
        if self.skipped <= LISTED_SKIPS {
            self.notice(place.notice(format!("skipped {what}, which cannot be modelled")));
        } else if self.skipped == LISTED_SKIPS + 1 {
            self.notice(place.notice("skipped more entries, which are counted but not listed"));
        }
        Ok(())
    }

    pub fn notice(&mut self, notice: Notice) {
        self.chunk(notice.place()).notices.push(notice);
    }

    /// Marks the result as approximate for `packets` at `device`.
    pub fn doubt(&mut self, notice: Notice, device: &str, packets: PacketSet) {
        self.doubts.push(Doubt { notice, device: device.to_owned(), packets });
    }

    pub fn doubts(&self) -> &[Doubt] {
        &self.doubts
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn last_line(&self) -> u64 {
        self.options.last_line
    }

    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// The oldest chunk that has not been taken.
    pub fn take_chunk(&mut self) -> Option<Chunk> {
        self.chunks.pop_front()
    }

    /// Every chunk that has not been taken.
    pub fn take_chunks(&mut self) -> Vec<Chunk> {
        self.chunks.drain(..).collect()
    }

    fn chunk(&mut self, place: &Place) -> &mut Chunk {
        let fits =
            |last: &Chunk| last.file() == place.file() && last.batch.len() < CHUNK_OPERATIONS;
        if !self.chunks.back().is_some_and(fits) {
            self.chunks.push_back(Chunk::new(place, Batch::new()));
        }
        let last = self.chunks.len() - 1;
        &mut self.chunks[last]
    }
}
