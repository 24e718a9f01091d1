//! `deltanet replay`: a verdict for every operation.

mod piece;
mod verdicts;

use std::num::NonZeroUsize;
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use deltanet_engine::{Batch, Check, Monitor, Network, Node, Policy, Review};
use deltanet_formats::Chunk;

use self::piece::Piece;
use self::verdicts::Verdicts;
use crate::feed::{Feed, LARGE_BATCH, State};
use crate::flags::{Global, Inputs, Policies};
use crate::output::Output;

/// A batch holds all its witnesses until it ends, so it is smaller when they are wanted.
const WITNESS_BATCH: usize = 1 << 17;

/// The witnesses of ACL entries cost far more than their verdicts, so few are made beyond a list's end.
const WITNESS_BATCH_WITH_FIELDS: usize = 32;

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
        let mut feed = Feed::open(&self.inputs.paths, &self.inputs.reading, global.until)?;
        let policies = self.policies.read(feed.devices())?;
        let mut state = State::new(Network::new(), &self.inputs.reading);
        let mut verdicts = Verdicts::new(self.summary, output);
        let mut monitor = Monitor::new().policies(policies.as_slice());
        let mut has_forks = false;

        while let Some(chunks) = feed.next(self.wanted(verdicts.check()), output)? {
            verdicts.set_endless(feed.is_stream());
            // Only a closer look at a change tells whether its loops are certain.
            has_forks |= chunks.iter().flat_map(|chunk| chunk.batch().nodes()).any(Node::is_fork);
            if has_forks || !policies.is_empty() {
                for chunk in &chunks {
                    apply_each(chunk, &policies, &mut monitor, &mut state, &mut verdicts, output)?;
                }
                continue;
            }
            for pieces in piece::batches(&chunks, self.batch.map_or(usize::MAX, usize::from)) {
                apply(&pieces, &mut state, &mut verdicts, output)?;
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
    state: &mut State,
    verdicts: &mut Verdicts,
    output: &mut Output,
) -> Result<()> {
    if !verdicts.may_fill() || pieces.iter().all(|piece| piece.batch().is_plain()) {
        return apply_together(pieces, state, verdicts, output);
    }
    for piece in pieces {
        let most = if piece.batch().is_plain() { usize::MAX } else { WITNESS_BATCH_WITH_FIELDS };
        piece.parts(most).try_for_each(|part| apply_together(&[part], state, verdicts, output))?;
    }
    Ok(())
}

fn apply_together(
    pieces: &[Piece<'_>],
    state: &mut State,
    verdicts: &mut Verdicts,
    output: &mut Output,
) -> Result<()> {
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
    Ok(())
}

/// A policy's verdict needs the states on both sides of a single change.
fn apply_each(
    chunk: &Chunk,
    policies: &[Policy],
    monitor: &mut Monitor,
    state: &mut State,
    verdicts: &mut Verdicts,
    output: &mut Output,
) -> Result<()> {
    let review = |state: &mut State, Review { change, delta, loops, report, .. }: Review<'_>| {
        if let Some(index) = state.first_absent(report) {
            state.object_to_absent(chunk, index, output)?;
        }
        if !loops.is_empty() {
            verdicts.looping(chunk, change.start, loops, output)?;
        }
        verdicts.policy_changes(chunk, change.start, &delta.policy_changes(policies), output)?;
        Ok(true)
    };
    let report = state.apply_each(chunk.batch(), monitor, review)?;
    state.count(chunk, 0, &report, output)
}
