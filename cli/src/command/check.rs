//! `deltanet check`: loops and broken policies in the final state.

use anyhow::{Result, ensure};
use clap::Args;
use deltanet_formats::Format;
use serde::Serialize;

use crate::feed::State;
use crate::flags::{Global, Inputs, Policies, Within};
use crate::output::delivery::Deliveries;
use crate::output::dot::Drawing;
use crate::output::wording::{self, counted};
use crate::output::{Output, Tone, json, verdict};

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    policies: Policies,
    #[command(flatten)]
    within: Within,
    /// Also report each router's loopback or host address that another router of its VRF fails to deliver to
    #[arg(long)]
    delivery: bool,
    /// Also list the rules that can never win, with the rules that hide them
    #[arg(long, conflicts_with = "dot")]
    shadowed: bool,
    /// Draw the loops and broken policies for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
}

#[derive(Serialize)]
struct SummaryLine<'a> {
    #[serde(flatten)]
    summary: json::Summary,
    #[serde(skip_serializing_if = "Option::is_none")]
    violations: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shadowed: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    undelivered: Option<usize>,
    #[serde(skip_serializing_if = "<[String]>::is_empty")]
    scope: &'a [String],
}

#[derive(Serialize)]
struct ShadowedLine<'a> {
    rule: json::Rule<'a>,
    hidden_by: Vec<json::Rule<'a>>,
}

impl Check {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        self.within.require_some()?;
        let (state, devices) =
            State::load(&self.inputs.with_entries(self.delivery), global, output)?;
        let policies = self.policies.read_for(&state.network, &devices)?;
        let query = self.within.query(&state.network);
        let (loops, violations) = (query.loops(), query.violations(&policies)?);
        ensure!(
            !self.delivery
                || state.formats.iter().any(|own| matches!(own, Format::Linux | Format::Routers)),
            "--delivery needs a folder of routers, which gives their addresses"
        );
        let deliveries = self
            .delivery
            .then(|| Deliveries::check(&state.network, &devices, &self.within.packets()))
            .transpose()?;
        let undelivered = deliveries.as_ref().map(Deliveries::missed);
        output.note_findings(&loops, &violations);
        deliveries.iter().for_each(|all| all.note(output));

        let shadowed = self.shadowed.then(|| query.shadowed());
        let within = self.within.phrase();
        let (loop_tone, loop_verdict) = verdict::on_loops(&loops);
        let policy_verdict = verdict::on_policies(&policies, &violations);
        if self.dot {
            let mut drawing = Drawing::default();
            loops.iter().for_each(|found| drawing.add_loop(found));
            violations.iter().for_each(|violation| drawing.add_violation(violation));
            deliveries.iter().for_each(|all| all.draw(&mut drawing));
            let others =
                policy_verdict.into_iter().chain(deliveries.iter().map(Deliveries::verdict));
            let others: String = others.map(|(_, verdict)| format!(". {verdict}")).collect();
            output.drawing(drawing, &devices, &format!("{loop_verdict}{others}{within}"))?;
        } else if output.is_json() {
            for found in &loops {
                output.record("loop", json::Loop::new(found, &output.causes))?;
            }
            for violation in &violations {
                output.record("violation", json::Violation::new(violation, &output.causes))?;
            }
            deliveries.iter().try_for_each(|all| all.write(output))?;
            for dead in shadowed.iter().flatten() {
                let (rule, hidden_by) = ((&dead.rule).into(), json::each(&dead.hidden_by));
                output.record("shadowed", ShadowedLine { rule, hidden_by })?;
            }
            let summary = json::Summary::new(state.counts, &state.network.stats());
            let violations = policy_verdict.map(|_| violations.len());
            let shadowed = shadowed.map(|all| all.len());
            output.record(
                "summary",
                SummaryLine { summary, violations, shadowed, undelivered, scope: devices.scope() },
            )?;
        } else {
            output.loops(Tone::Bad, "Loop", &loops)?;
            output.violations(&violations)?;
            deliveries.iter().try_for_each(|all| all.write(output))?;
            output.shadowed(shadowed.as_deref().unwrap_or_default())?;
            let on_shadowed = shadowed.map(|all| match all.len() {
                0 => (Tone::Good, "Every rule wins some packet".to_owned()),
                count => (Tone::Plain, format!("{} can never win", counted(count as u64, "rule"))),
            });
            for (tone, verdict) in [(loop_tone, loop_verdict)]
                .into_iter()
                .chain(policy_verdict)
                .chain(deliveries.iter().map(Deliveries::verdict))
                .chain(on_shadowed)
            {
                output.headline(tone, format_args!("{verdict}{within}."))?;
            }
            output.field("network", wording::size(&state.network.stats()))?;
            output.take_scope().iter().try_for_each(|scope| output.field("scope", scope))?;
            if state.counts.absent > 0 {
                output.field("ignored", counted(state.counts.absent, "absent removal"))?;
            }
        }
        Ok(())
    }
}
