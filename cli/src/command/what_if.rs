//! `deltanet what-if`: one scenario of failures and rule changes.

use std::cell::LazyCell;
use std::io;
use std::path::PathBuf;
use std::slice;

use anyhow::Result;
use clap::{ArgGroup, Args};
use console::Alignment::Left;
use deltanet_engine::{
    BriefImpact, Count, Detail, Failure, Impact, Loop, Loss, Network, Scenario, Violation,
};
use deltanet_formats::Devices;
use serde::Serialize;

use crate::feed::{Feed, LARGE_BATCH, State, ensure_one_stdin};
use crate::flags::{Global, Inputs, Policies, Reading, Within};
use crate::output::causes::Causes;
use crate::output::dot::{Drawing, Role};
use crate::output::pairs::{Pair, PairFields};
use crate::output::{Output, Tone, json, verdict, wording};
use crate::scenario::{self, Failed, Failing};

#[derive(Args)]
#[command(group(ArgGroup::new("scenario").required(true).multiple(true)))]
pub struct WhatIf {
    #[command(flatten)]
    inputs: Inputs,
    /// Fail the link or cable between two nodes, devices or ports (repeatable)
    #[arg(long, value_name = "A,B", value_parser = parse_ends, group = "scenario")]
    fail: Vec<[String; 2]>,
    /// Fail a node or a device, with all its links (repeatable)
    #[arg(long, value_name = "N", group = "scenario")]
    fail_node: Vec<String>,
    /// Try the rule changes in this file
    #[arg(long, value_name = "FILE", group = "scenario")]
    apply: Option<PathBuf>,
    #[command(flatten)]
    failing: Failing,
    #[command(flatten)]
    policies: Policies,
    #[command(flatten)]
    within: Within,
    /// Give only the counts, the loops and the violations, which is much faster on a large network
    #[arg(long, conflicts_with = "dot")]
    brief: bool,
    /// Draw the affected subgraph for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
}

fn parse_ends(text: &str) -> Result<[String; 2], &'static str> {
    match text.split(',').map(str::trim).collect::<Vec<_>>()[..] {
        [a, b] if !a.is_empty() && !b.is_empty() => Ok([a.to_owned(), b.to_owned()]),
        _ => Err("expected two names with a comma between them, such as r1,r2"),
    }
}

#[derive(Serialize)]
struct ScenarioLine<'a> {
    #[serde(flatten)]
    failed: Failed,
    affected: json::Packets<'a>,
    stranded: json::Packets<'a>,
    looping: json::Packets<'a>,
    loops: Vec<json::Loop<'a>>,
    violations: Vec<json::Violation<'a>>,
    #[serde(flatten)]
    uncertain: Option<json::Uncertain<'a>>,
    #[serde(flatten)]
    depth: Option<Depth<'a>>,
}

#[derive(Serialize)]
struct Depth<'a> {
    stranded_at: Vec<AtNode<'a>>,
    lost: Vec<AtNode<'a>>,
    subgraph: Vec<PairFields<'a>>,
}

#[derive(Serialize)]
struct AtNode<'a> {
    node: &'a str,
    packets: json::Packets<'a>,
}

impl<'a> From<&'a Loss> for AtNode<'a> {
    fn from(loss: &'a Loss) -> Self {
        Self { node: loss.node.as_str(), packets: (&loss.packets).into() }
    }
}

impl WhatIf {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        self.within.require_some()?;
        ensure_one_stdin(self.inputs.paths.iter().chain(&self.apply))?;
        let (state, devices) = State::load(&self.inputs, global, output)?;
        self.failing.mention_assumptions(&state.formats, &devices, output);
        let policies = self.policies.read_for(&state.network, &devices)?;
        let scenario = Scenario::new()
            .reaction(self.failing.reaction())
            .falling_back_at(devices.failovers())
            .policies(policies.clone());
        let (scenario, changed) = self.with_changes(scenario, &state.network, &devices, output)?;
        // A node or link that only the changes bring can fail too.
        let (failures, added) =
            (devices.failures(&state.network), LazyCell::new(|| devices.failures(&changed)));
        let directed = self.failing.directed;
        let link = |[a, b]: &[String; 2]| {
            failures.link(a, b, directed).or_else(|_| added.link(a, b, directed))
        };
        let nodes =
            self.fail_node.iter().map(|name| failures.node(name).or_else(|_| added.node(name)));
        let failed =
            self.fail.iter().map(link).chain(nodes).collect::<Result<Vec<Failure>, _>>()?;
        let scenario = failed.iter().cloned().fold(scenario, Scenario::fail);
        let query = self.within.query(&state.network);
        let conclude =
            |affected: Count, loops: &[Loop], violations: &[Violation], output: &mut Output| {
                output.note_findings(loops, violations);
                if !affected.is_zero() {
                    scenario::weigh_forks(&changed, &devices, &self.within.packets(), output)?;
                }
                scenario::mention_standing_violations(&query, &policies, output)
            };
        if self.brief {
            let brief = query.what_if_brief(&scenario)?;
            conclude(brief.affected.count, &brief.loops, &brief.violations, output)?;
            return Ok(if output.is_json() {
                output.record(
                    "scenario",
                    brief_line(
                        Failed::new(&failed, &failures, &brief.failed),
                        &brief,
                        &output.causes,
                    ),
                )
            } else {
                describe_briefly(&self.title(&failed), &brief, !policies.is_empty(), output)
            }?);
        }
        let detail = if output.is_json() { Detail::Sets } else { Detail::Counts };
        let mut impact = query.what_if(&scenario.subgraph(detail))?;
        // No packet starts inside a device.
        impact.lost.retain(|loss| !devices.is_inner(loss.node.as_str()));
        conclude(impact.affected.count(), &impact.loops, &impact.violations, output)?;

        if self.dot {
            output.drawing(draw(&failed, &impact), &devices, &self.title(&failed))?;
        } else if output.is_json() {
            let failed = Failed::new(&failed, &failures, &impact.failed);
            output.record("scenario", scenario_line(failed, &impact, &output.causes))?;
        } else {
            describe(&self.title(&failed), &impact, !policies.is_empty(), output)?;
        }
        Ok(())
    }

    /// Adds the operations of `--apply`. A trial on a clone, which is returned, finds their absent removals.
    fn with_changes(
        &self,
        mut scenario: Scenario,
        network: &Network,
        devices: &Devices,
        output: &mut Output,
    ) -> Result<(Scenario, Network)> {
        let Some(file) = &self.apply else { return Ok((scenario, network.clone())) };
        let reading = &Reading { format: None, ..self.inputs.reading.clone() };
        let mut feed = Feed::after(devices.clone(), slice::from_ref(file), reading, None)?;
        let mut trial = State::new(network.clone(), reading);
        while let Some(chunks) = feed.next(LARGE_BATCH, output)? {
            trial.apply_unchecked(&chunks, output)?;
            scenario = chunks
                .into_iter()
                .fold(scenario, |scenario, chunk| scenario.apply(chunk.into_batch()));
        }
        Ok((scenario, Network::clone(&trial.network)))
    }

    fn title(&self, failed: &[Failure]) -> String {
        let verb = if failed.len() == 1 { "fails" } else { "fail" };
        let failing = (!failed.is_empty()).then(|| format!("{} {verb}", scenario::title(failed)));
        let applying = self.apply.as_ref().map(|file| format!("{} is applied", file.display()));
        let events: Vec<String> = applying.into_iter().chain(failing).collect();
        format!("If {}{}", events.join(" and "), self.within.phrase())
    }
}

fn scenario_line<'a>(failed: Failed, impact: &'a Impact, causes: &Causes) -> ScenarioLine<'a> {
    ScenarioLine {
        failed,
        affected: (&impact.affected).into(),
        stranded: (&impact.stranded).into(),
        looping: (&impact.looping).into(),
        loops: json::Loop::all(&impact.loops, causes),
        violations: json::Violation::all(&impact.violations, causes),
        uncertain: json::Uncertain::of_all(&impact.loops, &impact.violations, causes),
        depth: Some(Depth {
            stranded_at: json::each(&impact.stranded_at),
            lost: json::each(&impact.lost),
            subgraph: impact
                .subgraph
                .iter()
                .map(|flow| PairFields::from(&Pair::from(flow)))
                .collect(),
        }),
    }
}

fn brief_line<'a>(failed: Failed, brief: &'a BriefImpact, causes: &Causes) -> ScenarioLine<'a> {
    let [affected, stranded, looping] =
        [&brief.affected, &brief.stranded, &brief.looping].map(Into::into);
    let (loops, violations) =
        (json::Loop::all(&brief.loops, causes), json::Violation::all(&brief.violations, causes));
    let uncertain = json::Uncertain::of_all(&brief.loops, &brief.violations, causes);
    ScenarioLine { failed, affected, stranded, looping, loops, violations, uncertain, depth: None }
}

fn describe_briefly(
    title: &str,
    brief: &BriefImpact,
    has_policies: bool,
    output: &mut Output,
) -> io::Result<()> {
    output.headline(Tone::Plain, format_args!("{title}:"))?;
    for (name, packets) in
        [("affected", &brief.affected), ("stranded", &brief.stranded), ("looping", &brief.looping)]
    {
        let some = if packets.partial_example.is_some() { "some packets to " } else { "" };
        output.field(
            name,
            if packets.count.is_zero() {
                "none".to_owned()
            } else {
                format!("{some}{}", wording::addresses(packets.count))
            },
        )?;
    }
    output.line("")?;
    give_verdicts(&brief.loops, &brief.violations, has_policies, output)
}

fn describe(
    title: &str,
    impact: &Impact,
    has_policies: bool,
    output: &mut Output,
) -> io::Result<()> {
    output.headline(Tone::Plain, format_args!("{title}:"))?;
    output.field("affected", wording::packets(&impact.affected))?;
    output.field("stranded", wording::packets(&impact.stranded))?;
    output.field("looping", wording::packets(&impact.looping))?;
    if !impact.subgraph.is_empty() {
        let links = impact.subgraph.iter().map(|flow| &flow.link);
        output.field("subgraph", wording::list(links, wording::ITEMS_IN_A_LINE))?;
    }
    output.line("")?;
    for (heading, losses) in
        [("Stranded at", &impact.stranded_at), ("No longer delivered from", &impact.lost)]
    {
        if !losses.is_empty() {
            output.first_rows([(heading, Left), ("Packets", Left)], losses, |loss| {
                [loss.node.to_string(), wording::packets_up_to(&loss.packets, 3)]
            })?;
            output.line("")?;
        }
    }
    give_verdicts(&impact.loops, &impact.violations, has_policies, output)
}

fn give_verdicts(
    loops: &[Loop],
    violations: &[Violation],
    has_policies: bool,
    output: &mut Output,
) -> io::Result<()> {
    output.loops(Tone::Bad, "New loop", loops)?;
    output.violations(violations)?;

    let new = |noun: &str, all: usize, possible: usize| match all {
        0 => (Tone::Good, format!("No new {noun}.")),
        _ => (Tone::Bad, verdict::count(&format!("new {noun}"), all, possible) + "."),
    };
    let possible = violations.iter().filter(|own| own.is_possible()).count();
    let on_policies = has_policies.then(|| new("policy violation", violations.len(), possible));
    let possible = loops.iter().filter(|own| own.is_possible()).count();
    let mut verdicts = [new("loop", loops.len(), possible)].into_iter().chain(on_policies);
    verdicts.try_for_each(|(tone, verdict)| output.headline(tone, verdict))
}

fn draw(failed: &[Failure], impact: &Impact) -> Drawing {
    let mut drawing = Drawing::default();
    for flow in &impact.subgraph {
        drawing.edge(&flow.link.from, &flow.link.to, Role::Plain, None);
    }
    for link in &impact.failed {
        drawing.edge(&link.from, &link.to, Role::Failed, Some("failed".to_owned()));
    }
    for node in failed.iter().flat_map(Failure::nodes) {
        drawing.node(node, Role::Failed, Some("failed".to_owned()));
    }
    for loss in &impact.stranded_at {
        let note = format!("strands {}", wording::prefixes(&loss.packets, 1));
        drawing.node(&loss.node, Role::Loss, Some(note));
    }
    impact.loops.iter().for_each(|found| drawing.add_loop(found));
    impact.violations.iter().for_each(|violation| drawing.add_violation(violation));
    drawing
}
