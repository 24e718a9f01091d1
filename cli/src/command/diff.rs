//! `deltanet diff`: which packets changed their fate between two states, and where.

use std::io;
use std::path::PathBuf;
use std::slice;

use anyhow::Result;
use clap::Args;
use console::Alignment::Left;
use deltanet_engine::{Action, Change, DeltaGraph, FateChange, Loop, PacketSet, Transitions};
use serde::Serialize;

use crate::feed::{Feed, State, ensure_one_stdin};
use crate::flags::{Global, Reading, Within};
use crate::output::causes::Causes;
use crate::output::wording::{self, counted};
use crate::output::{Output, Tone, json};

#[derive(Args)]
pub struct Diff {
    /// The input that builds the earlier state
    before: PathBuf,
    /// The input that builds the later state
    after: PathBuf,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    within: Within,
}

#[derive(Serialize)]
struct AtNode<'a, T> {
    node: &'a str,
    before: T,
    after: T,
    packets: json::Packets<'a>,
}

#[derive(Serialize)]
struct ChangeLine<'a> {
    #[serde(flatten)]
    hops: AtNode<'a, Option<Vec<String>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    set_before: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    set_after: Option<String>,
}

#[derive(Serialize)]
struct LoopLine<'a> {
    state: &'a str,
    #[serde(flatten)]
    found: json::Loop<'a>,
}

#[derive(Serialize)]
struct DiffLine<'a> {
    rerouted: json::Packets<'a>,
    changed_fate: json::Packets<'a>,
}

struct Difference {
    changes: Vec<Change>,
    fates: Vec<FateChange>,
    loops: Transitions<Loop>,
    rerouted: PacketSet,
    changed_fate: PacketSet,
    /// What the forks of the earlier state stand for. The later one uses the same names for others.
    earlier_causes: Causes,
}

impl Diff {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        self.within.require_some()?;
        ensure_one_stdin([&self.before, &self.after])?;
        let load = |path: &PathBuf, until: Option<u64>, output: &mut Output| -> Result<State> {
            let mut feed = Feed::open(slice::from_ref(path), &self.reading, until)?;
            let state = State::drain(&mut feed, &self.reading, output)?;
            state.weigh_unknowns(feed.devices(), &self.within.packets(), output)?;
            Ok(state)
        };
        let before = load(&self.before, None, output)?;
        let earlier_causes = std::mem::take(&mut output.causes);
        let after = load(&self.after, global.until, output)?;
        let delta =
            DeltaGraph::between(&before.network, &after.network).within(self.within.packets());
        let fates = delta.fates();
        let difference = Difference {
            changes: delta.changes(),
            loops: delta.loop_changes(),
            rerouted: delta.packets(),
            changed_fate: fates.iter().fold(PacketSet::new(), |all, fate| all.union(&fate.packets)),
            fates,
            earlier_causes,
        };
        output.note_findings(&delta.loops(), &[]);
        if output.is_json() {
            Ok(difference.record(output)?)
        } else {
            Ok(difference.describe(&self.within.phrase(), output)?)
        }
    }
}

impl Difference {
    fn record(&self, output: &mut Output) -> io::Result<()> {
        for Change { node, before, after, packets, .. } in &self.changes {
            let [set_before, set_after] =
                [before, after].map(|action| Some(action.as_ref()?.rewrites()?.to_string()));
            let [before, after] =
                [before, after].map(|action| action.as_ref().map(json::next_hops));
            let hops = AtNode { node: node.as_str(), before, after, packets: packets.into() };
            output.record("change", ChangeLine { hops, set_before, set_after })?;
        }
        for FateChange { node, before, after, packets, .. } in &self.fates {
            let [before, after] = [before, after].map(json::endings);
            output.record(
                "fate",
                AtNode { node: node.as_str(), before, after, packets: packets.into() },
            )?;
        }
        for (state, loops) in [("ended", &self.loops.ended), ("started", &self.loops.started)] {
            for found in loops {
                let causes = if state == "ended" { &self.earlier_causes } else { &output.causes };
                output.record("loop", LoopLine { state, found: json::Loop::new(found, causes) })?;
            }
        }
        let (rerouted, changed_fate) = ((&self.rerouted).into(), (&self.changed_fate).into());
        output.record("diff", DiffLine { rerouted, changed_fate })
    }

    fn describe(&self, within: &str, output: &mut Output) -> io::Result<()> {
        if self.changes.is_empty() {
            return output.headline(
                Tone::Good,
                format_args!("Both states forward every packet alike{within}."),
            );
        }
        let hops =
            |action: &Option<Action>| action.as_ref().map_or("no route".into(), wording::action);
        let few = |packets: &PacketSet| wording::packets_up_to(packets, 2);
        let columns =
            [("At", Left), ("Next hops before", Left), ("After", Left), ("Packets", Left)];
        output.first_rows(columns, &self.changes, |change| {
            [
                change.node.to_string(),
                hops(&change.before),
                hops(&change.after),
                few(&change.packets),
            ]
        })?;
        output.line("")?;
        if !self.fates.is_empty() {
            let columns =
                [("From", Left), ("Fate before", Left), ("After", Left), ("Packets", Left)];
            output.first_rows(columns, &self.fates, |fate| {
                [
                    fate.node.to_string(),
                    fate.before.to_string(),
                    fate.after.to_string(),
                    few(&fate.packets),
                ]
            })?;
            output.line("")?;
        }
        let later_causes = std::mem::replace(&mut output.causes, self.earlier_causes.clone());
        output.loops(Tone::Good, "Loop gone", &self.loops.ended)?;
        output.causes = later_causes;
        output.loops(Tone::Bad, "New loop", &self.loops.started)?;

        let mut nodes: Vec<_> = self.changes.iter().map(|change| &change.node).collect();
        nodes.sort_unstable();
        nodes.dedup();
        let nodes = counted(nodes.len() as u64, "node");
        output.headline(Tone::Plain, format_args!("Forwarding differs at {nodes}{within}."))?;
        output.field("rerouted", wording::packets(&self.rerouted))?;
        output.field("new fate", wording::packets(&self.changed_fate))
    }
}
