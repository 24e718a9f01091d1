//! What the commands about failures share: flags, the `scenario` line and the ranking.

use std::cmp::Reverse;
use std::collections::HashSet;

use anyhow::Result;
use clap::{Args, ValueEnum};
use deltanet_engine::{
    Failure, Link, Network, Node, PacketSet, Policy, Query, Reaction, SweepResult,
};
use deltanet_formats::{Devices, Failures, Format};
use serde::Serialize;

use crate::output::Output;
use crate::output::wording::counted;

/// How links fail.
#[derive(Args)]
pub struct Failing {
    /// Whether a rule with no next hop left stays the winner (none) or yields to the next [default: fallback]
    #[arg(long, value_enum, display_order = 70)]
    reaction: Option<ReactionName>,
    /// Fail one direction of a link at a time, not both together
    #[arg(long, display_order = 71)]
    pub directed: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum ReactionName {
    None,
    Fallback,
}

impl Failing {
    /// The chosen reaction.
    pub fn reaction(&self) -> Reaction {
        match self.reaction {
            Some(ReactionName::None) => Reaction::None,
            Some(ReactionName::Fallback) | None => Reaction::Fallback,
        }
    }

    /// Says so if the default reaction is more hopeful than the software behind one of the `formats`, and what
    /// is assumed of tunnels.
    pub fn mention_assumptions(&self, formats: &[Format], devices: &Devices, output: &mut Output) {
        if devices.has_tunnels() {
            output.notice("note", "assuming that VXLAN and MPLS VPN tunnels stay up unless a device at an end fails; a failure that cuts one shows as its end point's address being stranded");
        }
        for (format, condition) in [
            (Format::Linux, "Linux does only with ignore_routes_with_linkdown or a routing daemon"),
            (Format::Ovs, "a switch does only if its controller withdraws the flow"),
        ] {
            if self.reaction.is_none() && formats.contains(&format) {
                let advice = "otherwise use --reaction none";
                output.notice(
                    "note",
                    format_args!("assuming that backup rules take over, as {condition}; {advice}"),
                );
            }
        }
    }
}

/// The fields of a `scenario` line that say what failed.
#[derive(Serialize)]
pub struct Failed {
    failed: Vec<[String; 2]>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    failed_nodes: Vec<String>,
    names: Vec<String>,
}

impl Failed {
    /// Describes `failed`. A failed node stands for those of the network's `links` that touch it.
    pub fn new(failed: &[Failure], failures: &Failures<'_>, links: &[Link]) -> Self {
        let nodes: Vec<_> = failed.iter().flat_map(Failure::nodes).collect();
        let named = failed.iter().flat_map(|failure| failures.between(failure));
        let candidates = if nodes.is_empty() { &[] } else { links };
        let touched = candidates
            .iter()
            .filter(|link| nodes.contains(&&link.from) || nodes.contains(&&link.to));
        let mut seen = HashSet::new();
        Self {
            failed: named
                .chain(touched.cloned())
                .map(|link| [link.from.to_string(), link.to.to_string()])
                .filter(|ends| seen.insert(ends.clone()))
                .collect(),
            failed_nodes: nodes.iter().map(|node| node.to_string()).collect(),
            names: failed.iter().map(|failure| failure.name().to_owned()).collect(),
        }
    }
}

/// The names of failures that happen together.
pub fn title(failures: &[Failure]) -> String {
    failures.iter().map(Failure::name).collect::<Vec<_>>().join(" + ")
}

/// A scenario reports only what it breaks, so this says what is broken without it.
pub fn mention_standing_violations(
    query: &Query<'_>,
    policies: &[Policy],
    output: &mut Output,
) -> Result<()> {
    let standing =
        [(query.loops().len(), "loop"), (query.violations(policies)?.len(), "policy violation")];
    let standing: Vec<String> = standing
        .into_iter()
        .filter(|&(count, _)| count > 0)
        .map(|(count, noun)| counted(count as u64, noun))
        .collect();
    if !standing.is_empty() {
        let standing = standing.join(" and ");
        let rest = "only new ones count here; see `deltanet check`";
        output.notice("note", format_args!("the network already has {standing}: {rest}"));
    }
    Ok(())
}

/// Marks the result as approximate if unknowns decide what becomes of some of `packets`. A failure may send them to a
/// fork that none gets to now, so each fork counts as a source.
pub fn weigh_forks(
    network: &Network,
    devices: &Devices,
    packets: &PacketSet,
    output: &mut Output,
) -> Result<()> {
    output.note_uncertainty(devices.uncertainty(network, &forks(network), packets)?.as_ref());
    Ok(())
}

/// The forks among the nodes.
pub fn forks(network: &Network) -> Vec<Node> {
    network.nodes().into_iter().filter(Node::is_fork).collect()
}

/// The worst results of a sweep, in bounded memory.
///
/// Equals keep the sweep's order.
pub struct Ranking {
    results: Vec<SweepResult>,
    size: usize,
}

impl Ranking {
    /// A ranking that keeps `size` results.
    pub fn new(size: usize) -> Self {
        Self { results: Vec::new(), size }
    }

    /// Enters one result.
    pub fn push(&mut self, result: SweepResult) {
        self.results.push(result);
        if self.results.len() / 2 > self.size {
            self.settle();
        }
    }

    /// The kept results, worst first.
    pub fn into_worst(mut self) -> Vec<SweepResult> {
        self.settle();
        self.results
    }

    fn settle(&mut self) {
        self.results.sort_by_key(|result| Reverse(result.severity()));
        self.results.truncate(self.size);
    }
}
