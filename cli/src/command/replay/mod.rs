//! `deltanet replay`: a verdict for every operation.

mod piece;
mod verdicts;

use std::num::NonZeroUsize;
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use deltanet_engine::{Batch, Check, DeltaGraph, Network, Policy};

use self::piece::Piece;
use self::verdicts::Verdicts;
use crate::feed::{Feed, LARGE_BATCH, State};
use crate::flags::{Global, Inputs, Policies};
use crate::output::Output;

/// A batch holds all its witnesses until it ends, so it is smaller when they are wanted.
const WITNESS_BATCH: usize = 1 << 17;

#[derive(Args)]
pub struct Replay {
    #[command(flatten)]
    inputs: Inputs,
    /// Apply at most this many operations at once; the output stays the same
    #[arg(long, value_name = "N")]
    batch: Option<NonZeroUsize>,
    /// Print only the summary (fastest)
    #[arg(long)]
    summary: bool,
    #[command(flatten)]
    policies: Policies,
}

impl Replay {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        let started = Instant::now();
        let mut feed = Feed::open(&self.inputs.paths, self.inputs.reading, global.until)?;
        let policies = self.policies.read(feed.devices())?;
        let mut state = State::new(Network::new(), self.inputs.reading);
        let mut verdicts = Verdicts::new(self.summary, output);

        while let Some(chunks) = feed.next(self.wanted(verdicts.check()), output)? {
            verdicts.set_endless(feed.is_stream());
            // A policy's verdict needs the states on both sides of a single change.
            let most =
                if policies.is_empty() { self.batch.map_or(usize::MAX, usize::from) } else { 1 };
            for pieces in piece::batches(&chunks, most) {
                apply(&pieces, &policies, &mut state, &mut verdicts, output)?;
            }
        }

        self.policies.validate(&policies, &state.network)?;
        let standing = match policies.as_slice() {
            [] => None,
            policies => Some(state.network.query().violations(policies)?),
        };
        Ok(verdicts.summarize(&state, standing.as_deref(), started.elapsed(), output)?)
    }

    /// How many operations to gather from the reader, if they are ready.
    fn wanted(&self, check: Check) -> usize {
        let default = if matches!(check, Check::Witness) { WITNESS_BATCH } else { LARGE_BATCH };
        self.batch.map_or(default, usize::from)
    }
}

/// Applies `pieces` as one batch and prints its verdicts, up to a line that `--strict` refuses.
fn apply(
    pieces: &[Piece<'_>],
    policies: &[Policy],
    state: &mut State,
    verdicts: &mut Verdicts,
    output: &mut Output,
) -> Result<()> {
    let before = (!policies.is_empty()).then(|| Network::clone(&state.network));
    let batches: Vec<&Batch> = pieces.iter().map(Piece::batch).collect();
    let reports = state.network.apply_batches(&batches, verdicts.check());
    for (piece, report) in pieces.iter().zip(&reports) {
        let fatal = state.fatal_line(piece.chunk, piece.start, report);
        let line = |index: usize| piece.chunk.line(piece.start + index);
        let looping =
            report.looping().take_while(|&index| fatal.is_none_or(|fatal| line(index) < fatal));
        for index in looping {
            verdicts.looping(piece.chunk, piece.start + index, report.loops(index), output)?;
        }
        state.count(piece.chunk, piece.start, report, output)?;
    }
    if let (Some(before), [piece]) = (before, pieces) {
        let changes = DeltaGraph::between(&before, &state.network).policy_changes(policies);
        verdicts.policy_changes(piece.chunk, piece.start, &changes, output)?;
    }
    Ok(())
}
