//! `deltanet sweep`: every failure, or every combination of failures.

use std::io;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use console::Alignment::{Left, Right};
use deltanet_engine::{Scenario, SweepResult};
use deltanet_formats::read_groups;
use indicatif::HumanCount;
use serde::Serialize;

use crate::feed::State;
use crate::flags::{Global, Inputs, Policies, Prefixes, Within};
use crate::output::table::Table;
use crate::output::wording::{self, counted};
use crate::output::{Output, Tone, json};
use crate::scenario::{self, Failed, Failing, Ranking};

#[derive(Args)]
pub struct Sweep {
    #[command(flatten)]
    inputs: Inputs,
    /// How many fail together
    #[arg(short, value_name = "N", default_value = "1")]
    k: NonZeroUsize,
    /// Fail nodes and devices instead of links
    #[arg(long, conflicts_with = "groups")]
    nodes: bool,
    /// Fail the shared-risk groups in this TOML file instead of single links
    #[arg(long, value_name = "FILE")]
    groups: Option<PathBuf>,
    #[command(flatten)]
    failing: Failing,
    #[command(flatten)]
    policies: Policies,
    #[command(flatten)]
    within: Within,
    #[command(flatten)]
    prefixes: Prefixes,
}

#[derive(Serialize)]
struct ScenarioLine<'a> {
    #[serde(flatten)]
    failed: Failed,
    affected: json::Packets<'a>,
    stranded: json::Packets<'a>,
    looping: json::Packets<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    broken: Option<&'a [String]>,
    #[serde(flatten)]
    uncertain: Option<json::Uncertain<'a>>,
}

impl Sweep {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        self.within.require_some()?;
        let (state, devices) = State::load(&self.inputs, global, output)?;
        self.failing.mention_assumptions(&state.formats, &devices, output);
        let policies = self.policies.read_for(&state.network, &devices)?;
        let has_policies = !policies.is_empty();
        let failures = devices.failures(&state.network);
        let (candidates, noun) = match &self.groups {
            Some(file) => (read_groups(file, &failures, self.failing.directed)?, "group"),
            None if self.nodes => (failures.every_node(), "node"),
            None => (failures.every_link(self.failing.directed), "link"),
        };
        if candidates.len() < self.k.get() {
            let few = counted(candidates.len() as u64, noun);
            output.notice("note", format_args!("nothing to sweep: -k is {}, with {few}", self.k));
        }
        let query = self.within.query(&state.network);
        scenario::mention_standing_violations(&query, &policies, output)?;
        let fails_nodes = candidates.iter().any(|failure| !failure.nodes().is_empty());
        let links = if fails_nodes { state.network.links() } else { Vec::new() };
        scenario::weigh_forks(&state.network, &devices, &self.within.packets(), output)?;
        // A sweep only counts its findings. Where forks may decide them, a what-if tells which are certain.
        let closer_look = (!scenario::forks(&state.network).is_empty()).then(|| {
            Scenario::new()
                .reaction(self.failing.reaction())
                .falling_back_at(devices.failovers())
                .policies(policies.clone())
        });
        let sweep = deltanet_engine::Sweep::new(candidates)
            .combinations(self.k.get())
            .reaction(self.failing.reaction())
            .falling_back_at(devices.failovers())
            .detail(self.prefixes.detail())
            .policies(policies);

        let started = Instant::now();
        let progress = output.start_progress(Some(sweep.len()));
        progress.set_message(counted(sweep.len(), "scenario"));
        let mut totals = Totals::new(output.limit());
        let mut tell = |mut result: SweepResult| -> Result<()> {
            result.broken.dedup();
            progress.inc(1);
            let is_violation = result.is_violation();
            output.note_violation(is_violation);
            let mut uncertain = None;
            if let Some(base) = closer_look.as_ref().filter(|_| is_violation) {
                let scenario = result.failures.iter().cloned().fold(base.clone(), Scenario::fail);
                let brief = query.what_if_brief(&scenario)?;
                output.note_findings(&brief.loops, &brief.violations);
                uncertain =
                    json::Uncertain::of_all(&brief.loops, &brief.violations, &output.causes);
            }
            if output.is_json() {
                let failed = Failed::new(&result.failures, &failures, &links);
                return Ok(record(failed, &result, has_policies, uncertain, output)?);
            }
            Ok(totals.add(result, uncertain.is_some_and(|own| own.is_possible()), output)?)
        };
        let mut written = Ok(());
        query.sweep(&sweep, |result| {
            written = tell(result);
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        written?;
        output.end_progress();
        if !output.is_json() {
            totals.describe(has_policies, &self.within.phrase(), started.elapsed(), output)?;
        }
        Ok(())
    }
}

fn record(
    failed: Failed,
    result: &SweepResult,
    has_policies: bool,
    uncertain: Option<json::Uncertain<'_>>,
    output: &mut Output,
) -> io::Result<()> {
    let line = ScenarioLine {
        failed,
        affected: (&result.affected).into(),
        stranded: (&result.stranded).into(),
        looping: (&result.looping).into(),
        broken: has_policies.then_some(&result.broken),
        uncertain,
    };
    output.record("scenario", line)?;
    output.flush()
}

/// What people see of a sweep: violations as they are found, then counts and the worst failures.
struct Totals {
    scenarios: u64,
    violating: u64,
    looping: u64,
    breaking: u64,
    stranding: u64,
    ranking: Ranking,
}

impl Totals {
    fn new(rows: usize) -> Self {
        Self {
            scenarios: 0,
            violating: 0,
            looping: 0,
            breaking: 0,
            stranding: 0,
            ranking: Ranking::new(rows),
        }
    }

    fn add(
        &mut self,
        result: SweepResult,
        is_possible: bool,
        output: &mut Output,
    ) -> io::Result<()> {
        let (loops, breaks) = (!result.looping.count.is_zero(), !result.broken.is_empty());
        self.scenarios += 1;
        self.looping += u64::from(loops);
        self.breaking += u64::from(breaks);
        self.stranding += u64::from(!result.stranded.count.is_zero());
        self.violating += u64::from(loops || breaks);
        if (loops || breaks) && self.violating <= output.limit() as u64 {
            let some =
                if result.looping.partial_example.is_some() { "some packets to " } else { "" };
            let loops =
                loops.then(|| format!("loops {some}{}", wording::addresses(result.looping.count)));
            let breaks = breaks.then(|| format!("breaks {}", wording::list(&result.broken, 3)));
            let effects: Vec<String> = loops.into_iter().chain(breaks).collect();
            let title = scenario::title(&result.failures);
            let adverb = if is_possible { "possibly " } else { "" };
            output.line(format_args!("Failing {title} {adverb}{}", effects.join(" and ")))?;
            output.flush()?;
        }
        self.ranking.push(result);
        Ok(())
    }

    fn describe(
        self,
        has_policies: bool,
        within: &str,
        elapsed: Duration,
        output: &mut Output,
    ) -> io::Result<()> {
        if self.violating > 0 {
            output.left_out(self.violating.saturating_sub(output.limit() as u64))?;
            output.line("")?;
        }
        let tone = if self.violating > 0 { Tone::Bad } else { Tone::Good };
        let [looping, stranding, breaking] =
            [self.looping, self.stranding, self.breaking].map(HumanCount);
        let breaking =
            if has_policies { format!(", {breaking} with a broken policy") } else { String::new() };
        let scenarios = counted(self.scenarios, "scenario");
        output.headline(
            tone,
            format_args!("{scenarios}{within} in {elapsed:.2?}: {looping} with a loop{breaking}, {stranding} with stranded packets."),
        )?;
        let worst = self.ranking.into_worst();
        if worst.is_empty() {
            return Ok(());
        }

        let has_sets = worst[0].stranded.set.is_some();
        let mut columns = vec![
            ("Worst failures", Left),
            ("Looping", Right),
            ("Stranded", Right),
            ("Affected", Right),
        ];
        columns.extend(has_policies.then_some(("Broken policies", Left)));
        columns.extend(has_sets.then_some(("Stranded prefixes", Left)));
        let mut table = Table::new(&columns);
        for result in &worst {
            let amounts =
                [&result.looping, &result.stranded, &result.affected].map(wording::tallied);
            let broken = has_policies.then(|| wording::list(&result.broken, 3));
            let prefixes = result.stranded.set.as_ref().map(|set| wording::prefixes(set, 3));
            table.push(
                [scenario::title(&result.failures)]
                    .into_iter()
                    .chain(amounts)
                    .chain(broken)
                    .chain(prefixes),
            );
        }
        output.line("")?;
        output.table(&table)?;
        output.left_out(self.scenarios - worst.len() as u64)
    }
}
