//! A run of operations from one file, with their lines.

use deltanet_engine::{Batch, Operation};

use crate::error::{Notice, Place};

/// Operations that follow each other in one file, and the notices about that stretch of the input.
#[derive(Clone, Debug)]
pub struct Chunk {
    pub(crate) batch: Batch,
    pub(crate) notices: Vec<Notice>,
    file: Place,
    /// Sorted by `first`. A clean text file needs one run for the whole chunk.
    runs: Vec<Run>,
}

/// The lines of the operations from index `first` up to the next run.
#[derive(Clone, Copy, Debug)]
struct Run {
    first: u32,
    line: u64,
    /// Each operation has a line of its own, instead of all sharing `line`.
    counts_up: bool,
}

impl Chunk {
    /// The operations. It can be empty, in a chunk that only brings notices.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// The operations, without their lines.
    pub fn into_batch(self) -> Batch {
        self.batch
    }

    /// The file that the operations come from.
    pub fn file(&self) -> &str {
        self.file.file()
    }

    /// The line, counted from 1, of the batch's operation at `index`. The operations of one change to a
    /// device share a line. Logarithmic.
    pub fn line(&self, index: usize) -> u64 {
        let runs = &self.runs[..self.runs.partition_point(|run| run.first as usize <= index)];
        runs.last().map_or(0, |run| {
            run.line + if run.counts_up { index as u64 - u64::from(run.first) } else { 0 }
        })
    }

    /// The file and line of the batch's operation at `index`.
    pub fn place(&self, index: usize) -> Place {
        self.file.at(self.line(index))
    }

    /// What the user should be told.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    pub(crate) fn whole_file(&self) -> Place {
        self.file.whole()
    }

    pub(crate) fn new(file: &Place, batch: Batch) -> Self {
        Self { batch, notices: Vec::new(), file: file.clone(), runs: Vec::new() }
    }

    /// The operations pushed from now on stand one to a line, starting at `line`.
    pub(crate) fn count_from(&mut self, line: u64) {
        self.start_run(line, true);
    }

    pub(crate) fn push_change(&mut self, line: u64, operations: &[Operation]) {
        self.start_run(line, false);
        self.batch.push_atomic(operations);
    }

    fn start_run(&mut self, line: u64, counts_up: bool) {
        let first = self.batch.len() as u32;
        self.runs.pop_if(|run| run.first == first);
        self.runs.push(Run { first, line, counts_up });
    }
}
