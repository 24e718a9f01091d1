//! `deltanet trace`: every path of one packet.

use std::io;
use std::net::IpAddr;

use anyhow::Result;
use clap::Args;
use console::Alignment::{Left, Right};
use deltanet_engine::{Node, PacketSet, Step};
use deltanet_formats::{Devices, Disposition, Entry};
use ipnet::IpNet;
use serde::Serialize;

use crate::feed::State;
use crate::flags::{Global, Inputs, Match, Vrf};
use crate::output::dot::{self, Drawing, Role};
use crate::output::table::Table;
use crate::output::{Output, Tone, json, wording};

#[derive(Args)]
pub struct Trace {
    #[command(flatten)]
    inputs: Inputs,
    /// The node or device where the packet starts
    #[arg(long, value_name = "A")]
    from: String,
    /// The packet's destination address
    #[arg(long, value_name = "ADDRESS")]
    dst: IpAddr,
    #[command(flatten)]
    vrf: Vrf,
    #[command(flatten)]
    headers: Match,
    /// Draw the paths for Graphviz
    #[arg(long, conflicts_with = "json")]
    dot: bool,
}

#[derive(Serialize)]
struct TraceLine<'a> {
    from: &'a str,
    dst: IpAddr,
    endings: Vec<&'static str>,
    dispositions: Vec<&'static str>,
    hops: Vec<Hop<'a>>,
    loops: Vec<json::Loop<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    depends_on: Vec<String>,
}

#[derive(Serialize)]
struct Hop<'a> {
    node: &'a str,
    rule: Option<json::Rule<'a>>,
    endings: Vec<&'static str>,
    packets: json::Packets<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    device: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    table: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    entry: Option<&'a str>,
    /// How the paths end that end here.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    dispositions: Vec<&'static str>,
}

impl<'a> Hop<'a> {
    fn new(step: &'a Step, devices: &'a Devices) -> Self {
        let entry = entry(step, devices);
        Self {
            node: step.node.as_str(),
            rule: step.rule.as_ref().map(json::Rule::from),
            endings: json::endings(&step.fate),
            packets: (&step.packets).into(),
            device: devices.device_of(step.node.as_str()),
            table: entry.map(Entry::table),
            entry: entry.map(Entry::text),
            dispositions: devices
                .dispositions(step.rule.as_ref())
                .into_iter()
                .map(Disposition::name)
                .collect(),
        }
    }
}

/// The device's own entry for a step, unless the step only joins two stages.
fn entry<'a>(step: &Step, devices: &'a Devices) -> Option<&'a Entry> {
    devices.entry(step.rule.as_ref()?).filter(|entry| !entry.text().is_empty())
}

impl Trace {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        let destination = PacketSet::from(IpNet::from(self.dst));
        self.headers.require_some(destination.clone())?;
        let packets = self.headers.narrow(destination);
        let (state, devices) = State::load(&self.inputs.with_entries(true), global, output)?;
        let sources = self.vrf.sources(&self.from, &devices, &state.network)?;
        let trace = state.network.query().within(packets.clone()).trace(&sources, self.dst)?;
        let uncertainty = devices.uncertainty(&state.network, &sources, &packets)?;
        output.note_findings(&trace.loops, &[]);
        output.note_uncertainty(uncertainty.as_ref());
        output.keep_doubts(|doubt| doubt.bears_on(&trace, &devices));

        let mut endings = json::endings(&trace.fate());
        endings.sort_unstable();
        let dispositions = devices.dispositions_of(&trace);
        if dispositions.len() > endings.len() {
            // Forks may decide between two dispositions with one ending, which the rules do not tell apart.
            output.note_forks(trace.steps.iter().map(|step| &step.node));
        }
        let has_entries = trace.steps.iter().any(|step| entry(step, &devices).is_some());
        let mut outcome = endings.join(" or ").replace('_', " ");
        let how = wording::list(&dispositions, usize::MAX);
        if has_entries && how != outcome {
            outcome = format!("{outcome} ({how})");
        }
        let verdict = format!(
            "{} from {}{}{}: {outcome}",
            self.dst,
            self.from,
            self.vrf.phrase(),
            self.headers.phrase()
        );
        if self.dot {
            output.drawing(draw(&trace, &devices), &devices, &verdict)?;
        } else if output.is_json() {
            let (hops, loops) = (
                trace.steps.iter().map(|step| Hop::new(step, &devices)).collect(),
                json::Loop::all(&trace.loops, &output.causes),
            );
            let dispositions = dispositions.into_iter().map(Disposition::name).collect();
            output.record(
                "trace",
                TraceLine {
                    from: &self.from,
                    dst: self.dst,
                    endings,
                    dispositions,
                    hops,
                    loops,
                    depends_on: output.deciding_places(),
                },
            )?;
        } else {
            let tone = match endings.as_slice() {
                ["delivered"] => Tone::Good,
                _ if trace.loops.is_empty() => Tone::Plain,
                _ => Tone::Bad,
            };
            output.headline(tone, verdict)?;
            describe(&trace, &packets, has_entries.then_some(&devices), output)?;
        }
        Ok(())
    }
}

fn next_hops(step: &Step) -> &[Node] {
    step.rule.as_ref().map_or(&[], |rule| rule.action().hops())
}

/// With `devices`, the steps show their own entries.
fn describe(
    trace: &deltanet_engine::Trace,
    packets: &PacketSet,
    devices: Option<&Devices>,
    output: &mut Output,
) -> io::Result<()> {
    let steps = trace.steps.as_slice();
    if steps.is_empty() {
        return Ok(());
    }
    let last_hops = steps.last().map_or(&[][..], next_hops);
    let is_one_path = last_hops.len() <= 1
        && steps.windows(2).all(|pair| next_hops(&pair[0]) == std::slice::from_ref(&pair[1].node));
    if is_one_path {
        let is_hop = |node: &&Node| !devices.is_some_and(|devices| devices.is_inner(node.as_str()));
        output.field(
            "path",
            wording::path(steps.iter().map(|step| &step.node).chain(last_hops).filter(is_hop)),
        )?;
    }
    output.first_entries(&trace.loops, |output, found| {
        output.field("loop", wording::cycle(&found.cycle))
    })?;
    output.line("")?;

    let onward = if is_one_path { "" } else { "Paths from here" };
    let middle = if devices.is_some() {
        [("Table", Left), ("Entry", Left)]
    } else {
        [("Rule", Left), ("Priority", Right)]
    };
    let mut columns = vec![("Node", Left), middle[0], middle[1], ("Next hops", Left)];
    let packets_differ = steps.iter().any(|step| step.packets != *packets);
    columns.extend(packets_differ.then_some(("Packets", Left)));
    columns.push((onward, Left));
    let mut table = Table::new(&columns);
    for step in steps {
        let [prefix, priority, action] = match (&step.rule, devices) {
            (Some(rule), Some(devices)) => {
                let [table, text] =
                    entry(step, devices).map_or(["", ""], |entry| [entry.table(), entry.text()]);
                let ends = wording::list(devices.dispositions(Some(rule)), usize::MAX);
                let is_end = rule.action().hops().is_empty() && !ends.is_empty();
                [
                    table.to_owned(),
                    text.to_owned(),
                    if is_end { ends } else { rule.action().to_string() },
                ]
            }
            (Some(rule), None) => {
                [wording::matched(rule), rule.priority().0.to_string(), rule.action().to_string()]
            }
            (None, _) => ["no route".to_owned(), String::new(), String::new()],
        };
        let fate = if is_one_path { String::new() } else { step.fate.to_string() };
        let packets = packets_differ.then(|| wording::prefixes(&step.packets, 1));
        table.push(
            [step.node.to_string(), prefix, priority, action]
                .into_iter()
                .chain(packets)
                .chain([fate]),
        );
    }
    output.table(&table)
}

fn draw(trace: &deltanet_engine::Trace, devices: &Devices) -> Drawing {
    let mut drawing = Drawing::default();
    for step in &trace.steps {
        let (role, note) = match &step.rule {
            None => (Role::Loss, "no route".to_owned()),
            Some(rule) if rule.action().is_drop() => {
                (Role::Loss, format!("{} dropped", wording::matched(rule)))
            }
            Some(rule) if rule.action().is_local() => {
                (Role::Delivery, format!("{} delivered", wording::matched(rule)))
            }
            Some(rule) => (Role::Plain, wording::matched(rule)),
        };
        let only_joins = step
            .rule
            .as_ref()
            .and_then(|rule| devices.entry(rule))
            .is_some_and(|entry| entry.text().is_empty());
        drawing.node(&step.node, role, Some(note).filter(|_| !only_joins));
        for next in next_hops(step) {
            let is_inside = |nodes: &[Node]| {
                [&step.node, next].iter().all(|end| nodes.binary_search(end).is_ok())
            };
            let role = if trace.loops.iter().any(|found| is_inside(&found.nodes)) {
                Role::Loop
            } else {
                Role::Plain
            };
            drawing.node(&step.node, role, None);
            drawing.edge(&step.node, next, role, step.rule.as_ref().and_then(dot::rewrites));
        }
    }
    drawing
}
