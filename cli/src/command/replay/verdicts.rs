//! What `replay` prints.

use std::io;
use std::time::Duration;

use deltanet_engine::{Check, Counts, Loop, Operation, PacketSet, Rule, Transitions, Violation};
use deltanet_formats::Chunk;
use indicatif::HumanCount;
use serde::Serialize;

use crate::feed::State;
use crate::output::wording::{self, counted};
use crate::output::{Output, Tone, json, verdict};

#[derive(Serialize)]
struct LoopLine<'a> {
    line: u64,
    file: &'a str,
    loops: Vec<json::Loop<'a>>,
    #[serde(flatten)]
    uncertain: Option<json::Uncertain<'a>>,
}

#[derive(Serialize)]
struct ViolationLine<'a> {
    state: &'a str,
    line: u64,
    file: &'a str,
    #[serde(flatten)]
    violation: json::Violation<'a>,
}

#[derive(Serialize)]
struct SummaryLine {
    #[serde(flatten)]
    summary: json::Summary,
    looping_operations: u64,
    #[serde(flatten)]
    policies: Option<PolicyCounts>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    scope: Vec<String>,
}

#[derive(Serialize)]
struct PolicyCounts {
    violations_started: u64,
    violations_ended: u64,
    violations: usize,
}

/// Prints verdicts as they come, until the list is long enough.
pub struct Verdicts {
    summary_only: bool,
    /// How many more verdicts fit in the list.
    room: usize,
    endless: bool,
    left_out: u64,
    started: u64,
    ended: u64,
}

impl Verdicts {
    pub fn new(summary_only: bool, output: &Output) -> Self {
        let room = if output.is_json() { usize::MAX } else { output.limit() };
        Self { summary_only, room, endless: false, left_out: 0, started: 0, ended: 0 }
    }

    /// An endless input may never reach the count of what was left out, so its list is not cut.
    pub fn set_endless(&mut self, endless: bool) {
        self.endless = endless;
    }

    fn is_listing(&self) -> bool {
        !self.summary_only && (self.room > 0 || self.endless)
    }

    /// Whether verdicts are being listed, in a list that has an end.
    pub fn may_fill(&self) -> bool {
        self.is_listing() && !self.endless && self.room < usize::MAX / 2
    }

    /// The check that the next batch needs: witnesses only while they are printed.
    pub fn check(&self) -> Check {
        if self.is_listing() { Check::Witness } else { Check::Detect }
    }

    /// Takes a place in the list for one verdict, if there is one.
    fn admit(&mut self) -> bool {
        let admitted = self.is_listing();
        self.room = self.room.saturating_sub(1);
        self.left_out += u64::from(!admitted && !self.summary_only);
        admitted
    }

    /// Reports that the change at `index` of `chunk` introduces `loops`.
    pub fn looping(
        &mut self,
        chunk: &Chunk,
        index: usize,
        loops: &[Loop],
        output: &mut Output,
    ) -> io::Result<()> {
        output.note_violation(true);
        output.note_findings(loops, &[]);
        if !self.admit() {
            return Ok(());
        }
        if output.is_json() {
            let (line, file) = (chunk.line(index), chunk.file());
            let uncertain = json::Uncertain::of_all(loops, &[], &output.causes);
            let loops = json::Loop::all(loops, &output.causes);
            return output.record("loop", LoopLine { line, file, loops, uncertain });
        }
        let what = match (loops.len(), loops.iter().filter(|own| own.is_possible()).count()) {
            (1, 0) => "a loop".to_owned(),
            (1, _) => "a possible loop".to_owned(),
            (all, possible) => verdict::count("loop", all, possible),
        };
        let change = loops.first().map_or_else(
            || chunk.place(index).to_string(),
            |found| offender(chunk, index, &found.rules, &found.packets),
        );
        output.headline(Tone::Bad, format_args!("{change} introduces {what}"))?;
        output.first_entries(loops, |output, found| {
            output.field("loop", wording::cycle(&found.cycle))?;
            output.loop_evidence(found)
        })?;
        output.line("")
    }

    /// Reports the violations that the change at `index` of `chunk` ends and starts.
    pub fn policy_changes(
        &mut self,
        chunk: &Chunk,
        index: usize,
        changes: &Transitions<Violation>,
        output: &mut Output,
    ) -> io::Result<()> {
        self.started += changes.started.len() as u64;
        self.ended += changes.ended.len() as u64;
        output.note_findings(&[], &changes.started);
        let ended = changes.ended.iter().map(|violation| (false, violation));
        for (starts, violation) in
            ended.chain(changes.started.iter().map(|violation| (true, violation)))
        {
            if !self.admit() {
                continue;
            }
            if output.is_json() {
                let state = if starts { "started" } else { "ended" };
                let (line, file, violation) = (
                    chunk.line(index),
                    chunk.file(),
                    json::Violation::new(violation, &output.causes),
                );
                output.record("violation", ViolationLine { state, line, file, violation })?;
                continue;
            }
            let change = offender(chunk, index, &violation.rules, &violation.packets);
            let policy = format!("policy {} from {}", violation.policy, violation.source);
            if starts {
                output.headline(Tone::Bad, format_args!("{change} breaks {policy}"))?;
                output.violation_evidence(violation)?;
            } else {
                output.headline(Tone::Good, format_args!("{change} restores {policy}"))?;
                output.field("packets", wording::packets(&violation.packets))?;
            }
            output.line("")?;
        }
        Ok(())
    }

    /// Ends with the summary. `standing` holds the final violations, if policies were checked.
    pub fn summarize(
        &self,
        state: &State,
        standing: Option<&[Violation]>,
        elapsed: Duration,
        output: &mut Output,
    ) -> io::Result<()> {
        output.note_findings(&[], standing.unwrap_or_default());
        let stats = state.network.stats();
        let Counts { operations, inserted, replaced, removed, absent, looping, .. } = state.counts;
        if output.is_json() {
            let policies = standing.map(|standing| PolicyCounts {
                violations_started: self.started,
                violations_ended: self.ended,
                violations: standing.len(),
            });
            let summary = json::Summary::new(state.counts, &stats);
            return output.record(
                "summary",
                SummaryLine {
                    summary,
                    looping_operations: looping,
                    policies,
                    scope: output.scope().to_vec(),
                },
            );
        }

        if self.left_out > 0 {
            output.left_out(self.left_out)?;
            output.line("")?;
        }
        let all = counted(operations, "operation");
        match looping {
            0 => output.headline(Tone::Good, format_args!("No loop in {all}."))?,
            _ => output.headline(
                Tone::Bad,
                format_args!("{} of {all} introduced a loop.", HumanCount(looping)),
            )?,
        }
        if let Some(standing) = standing {
            self.summarize_policies(standing, output)?;
        }
        let [inserted, replaced, removed, absent] =
            [inserted, replaced, removed, absent].map(HumanCount);
        output.field(
            "applied",
            format_args!(
                "{inserted} inserted, {replaced} replaced, {removed} removed, {absent} absent"
            ),
        )?;
        output.field("left", wording::size(&stats))?;
        let rate = HumanCount((operations as f64 / elapsed.as_secs_f64()) as u64);
        output.field("rate", format_args!("{rate} operations a second ({elapsed:.2?} in all)"))
    }

    fn summarize_policies(&self, standing: &[Violation], output: &mut Output) -> io::Result<()> {
        if self.started == 0 && standing.is_empty() {
            return output.headline(Tone::Good, "No policy was ever broken.");
        }
        let mut broken: Vec<&str> =
            standing.iter().map(|violation| violation.policy.as_str()).collect();
        broken.dedup();
        let end = match broken.as_slice() {
            [] => "all policies hold at the end".to_owned(),
            broken => format!("still broken: {}", wording::list(broken, wording::ITEMS_IN_A_LINE)),
        };
        let (started, ended) = (counted(self.started, "policy violation"), HumanCount(self.ended));
        output.headline(Tone::Bad, format_args!("{started} started and {ended} ended; {end}."))
    }
}

/// `rules.csv:12: +10.0.0.0/8,a,b,8`. Of a change with several operations it shows the one that
/// best explains the witness: one of its `rules`, or else one that matches its `packets`.
fn offender(chunk: &Chunk, index: usize, rules: &[Rule], packets: &PacketSet) -> String {
    let batch = chunk.batch();
    let change = (index..batch.len()).take_while(|&next| chunk.line(next) == chunk.line(index));
    let operations: Vec<Operation> = change.filter_map(|next| batch.get(next)).collect();
    let in_witness = |operation: &&Operation| rules.contains(operation.rule());
    let address = packets.first();
    let matches = |operation: &&Operation| {
        address.is_some_and(|address| operation.rule().prefix().contains(&address))
    };
    let shown = operations.iter().find(in_witness).or_else(|| operations.iter().find(matches));
    let shown = shown.or(operations.first()).map(Operation::to_string).unwrap_or_default();
    match operations.len().saturating_sub(1) {
        0 => format!("{}: {shown}", chunk.place(index)),
        more => {
            format!("{}: {shown} (with {})", chunk.place(index), counted(more as u64, "more rule"))
        }
    }
}
