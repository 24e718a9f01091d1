//! `deltanet trace`: every path of one packet.

use std::io;
use std::net::IpAddr;

use anyhow::Result;
use clap::Args;
use console::Alignment::{Left, Right};
use deltanet_engine::{Node, PacketSet, Step};
use ipnet::IpNet;
use serde::Serialize;

use crate::feed::State;
use crate::flags::{Global, Inputs, Match};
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
    hops: Vec<Hop<'a>>,
    loops: Vec<json::Loop<'a>>,
}

#[derive(Serialize)]
struct Hop<'a> {
    node: &'a str,
    rule: Option<json::Rule<'a>>,
    endings: Vec<&'static str>,
    packets: json::Packets<'a>,
}

impl<'a> From<&'a Step> for Hop<'a> {
    fn from(step: &'a Step) -> Self {
        let rule = step.rule.as_ref().map(json::Rule::from);
        Self {
            node: step.node.as_str(),
            rule,
            endings: json::endings(&step.fate),
            packets: (&step.packets).into(),
        }
    }
}

impl Trace {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        let destination = PacketSet::from(IpNet::from(self.dst));
        self.headers.require_some(destination.clone())?;
        let packets = self.headers.narrow(destination);
        let (state, devices) = State::load(&self.inputs, global, output)?;
        let sources = devices.sources(&self.from, &state.network)?;
        let trace = state.network.query().within(packets.clone()).trace(&sources, self.dst)?;
        output.note_violation(!trace.loops.is_empty());

        let mut endings: Vec<_> =
            trace.steps.iter().flat_map(|step| json::endings(&step.fate)).collect();
        endings.sort_unstable();
        endings.dedup();
        if trace.steps.is_empty() {
            // A device that no rule names has no node to start from.
            endings.push("no_route");
        }
        let outcome = endings.join(" or ").replace('_', " ");
        let verdict =
            format!("{} from {}{}: {outcome}", self.dst, self.from, self.headers.phrase());
        if self.dot {
            output.drawing(&draw(&trace), &verdict)?;
        } else if output.is_json() {
            let (hops, loops) = (json::each(&trace.steps), json::each(&trace.loops));
            output.record(
                "trace",
                TraceLine { from: &self.from, dst: self.dst, endings, hops, loops },
            )?;
        } else {
            let tone = match endings.as_slice() {
                ["delivered"] => Tone::Good,
                _ if trace.loops.is_empty() => Tone::Plain,
                _ => Tone::Bad,
            };
            output.headline(tone, verdict)?;
            describe(&trace, &packets, output)?;
        }
        Ok(())
    }
}

fn next_hops(step: &Step) -> &[Node] {
    step.rule.as_ref().map_or(&[], |rule| rule.action().hops())
}

fn describe(
    trace: &deltanet_engine::Trace,
    packets: &PacketSet,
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
        output
            .field("path", wording::path(steps.iter().map(|step| &step.node).chain(last_hops)))?;
    }
    output.first_entries(&trace.loops, |output, found| {
        output.field("loop", wording::cycle(&found.cycle))
    })?;
    output.line("")?;

    let onward = if is_one_path { "" } else { "Paths from here" };
    let mut columns =
        vec![("Node", Left), ("Rule", Left), ("Priority", Right), ("Next hops", Left)];
    let packets_differ = steps.iter().any(|step| step.packets != *packets);
    columns.extend(packets_differ.then_some(("Packets", Left)));
    columns.push((onward, Left));
    let mut table = Table::new(&columns);
    for step in steps {
        let [prefix, priority, action] = match &step.rule {
            Some(rule) => {
                [wording::matched(rule), rule.priority().0.to_string(), rule.action().to_string()]
            }
            None => ["no route".to_owned(), String::new(), String::new()],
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

fn draw(trace: &deltanet_engine::Trace) -> Drawing {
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
        drawing.node(&step.node, role, Some(note));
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
